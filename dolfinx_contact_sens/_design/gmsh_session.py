"""Lends gmsh to this package, and returns it to the user as it was."""

import contextlib
import logging
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from .._errors import InputError

_log = logging.getLogger("dolfinx_contact_sens")


def api() -> Any:
    """The gmsh module. It is imported late, as it needs libraries that clusters often lack."""
    try:
        import gmsh
    except OSError as error:
        raise ImportError(
            f"gmsh cannot start ({error}). On Debian or Ubuntu: sudo apt-get install "
            "libglu1-mesa libopengl0 libxcursor1 libxft2 libxinerama1"
        ) from error
    return gmsh


@contextlib.contextmanager
def _users_state(gmsh: Any, folder: Path) -> Iterator[None]:
    current, onelab = gmsh.model.getCurrent(), gmsh.onelab.get()
    numbers = {name: gmsh.parser.getNumber(name) for name in gmsh.parser.getNames()}
    strings = {name: gmsh.parser.getString(name) for name in gmsh.parser.getNames()}
    terminal = gmsh.option.getNumber("General.Terminal")
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.write(str(folder / "user.opt"))
    try:
        yield
    finally:
        gmsh.option.restoreDefaults()
        gmsh.option.setNumber("General.Terminal", 0)
        with scratch_model():
            gmsh.merge(str(folder / "user.opt"))
        gmsh.option.setNumber("General.Terminal", terminal)
        gmsh.onelab.clear()
        gmsh.onelab.set(onelab)
        gmsh.parser.clear()
        for name, value in numbers.items():
            if strings[name]:
                gmsh.parser.setString(name, strings[name])
            else:
                gmsh.parser.setNumber(name, value)
        if current in gmsh.model.list():
            gmsh.model.setCurrent(current)


@contextlib.contextmanager
def session() -> Iterator[Path]:
    """A quiet gmsh, and an empty folder to work in."""
    gmsh = api()
    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        if gmsh.isInitialized():
            stack.enter_context(_users_state(gmsh, folder))
        else:
            gmsh.initialize(readConfigFiles=False, interruptible=False)
            stack.callback(lambda: gmsh.isInitialized() and gmsh.finalize())
        gmsh.option.setNumber("General.Terminal", 0)
        yield folder


@contextlib.contextmanager
def scratch_model() -> Iterator[None]:
    """An empty current model. It is removed afterwards, with any that the block added."""
    gmsh = api()
    count = len(gmsh.model.list())
    gmsh.model.add("dolfinx_contact_sens")
    try:
        yield
    finally:
        # Of several models with one name, gmsh selects the newest.
        for name in reversed(gmsh.model.list()[count:] if gmsh.isInitialized() else []):
            gmsh.model.setCurrent(name)
            gmsh.model.remove()


def checked(action: Callable[[], None], context: str, paths: dict[str, str]) -> list[str]:
    """Run a gmsh command, raise its errors as an InputError, and return its warnings.

    An exception thrown through gmsh's parser would spoil the next file too, so errors are
    read from the log. ``paths`` maps working copies to the user's files.
    """
    gmsh = api()
    abort = gmsh.option.getNumber("General.AbortOnError")
    gmsh.option.setNumber("General.AbortOnError", 0)
    gmsh.option.setNumber("General.Verbosity", 2)
    gmsh.logger.start()
    failure = []
    try:
        action()
    except Exception as error:  # gmsh raises nothing more specific.
        failure = [str(error)]
    finally:
        try:
            messages = gmsh.logger.get()
        except UnicodeDecodeError as error:
            messages = [bytes(error.object).decode(errors="replace")]
        gmsh.logger.stop()
        gmsh.option.setNumber("General.AbortOnError", abort)
    for copy, original in paths.items():
        messages, failure = ([m.replace(copy, original) for m in ms] for ms in (messages, failure))
    errors = [m.removeprefix("Error: ") for m in messages if m.startswith("Error")] or failure
    if errors:
        raise InputError(f"gmsh could not {context}: {'; '.join(errors[:3])}")
    warnings = [m.removeprefix("Warning: ") for m in messages if m.startswith("Warning")]
    for warning in warnings:
        _log.debug("gmsh: %s", warning)
    return warnings
