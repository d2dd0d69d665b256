"""Gives this package a gmsh to work in, and turns gmsh's messages into errors."""

import contextlib
import contextvars
import logging
import tempfile
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path

from ..._errors import InputError
from . import gmsh_options
from .gmsh_library import api, interrupt_handler_kept, private_copy, started
from .gmsh_options import Options
from .gmsh_state import borrowed, scratch_model, set_last_error

_log = logging.getLogger("dolfinx_contact_sens")

_WARNINGS = 2  # The verbosity at which gmsh logs errors and warnings.
_SHOWN_ERRORS = 3
_UNIT = "Geometry.OCCTargetUnit"
_DEFAULT_UNIT = "MM"
_STEP_FILE = """ISO-10303-21;
HEADER;
FILE_DESCRIPTION((''),'2;1');
FILE_NAME('','',(''),(''),'','','');
FILE_SCHEMA(('AUTOMOTIVE_DESIGN'));
ENDSEC;
DATA;
#1=CARTESIAN_POINT('',(0.,0.,0.));
ENDSEC;
END-ISO-10303-21;
"""
_in_users_gmsh = contextvars.ContextVar("in_users_gmsh", default=False)


def users_options() -> Options:
    """The options of meshing that the user has set in an open gmsh."""
    if not api().isInitialized():
        return {}
    return gmsh_options.of_meshing(gmsh_options.changed())


@contextlib.contextmanager
def _unit_kept(folder: Path) -> Iterator[None]:
    """Undo a change of the unit of STEP files, which OpenCASCADE keeps even past ``finalize``."""
    gmsh = api()
    unit = gmsh.option.getString(_UNIT)
    try:
        yield
    finally:
        if gmsh.isInitialized() and gmsh.option.getString(_UNIT) != unit:
            gmsh.option.setString(_UNIT, unit or _DEFAULT_UNIT)
            (folder / "unit.step").write_text(_STEP_FILE)  # Only an import passes the unit on.
            quiet = gmsh_options.temporarily({"General.Verbosity": 0})
            with quiet, scratch_model(), contextlib.suppress(Exception):
                gmsh.model.occ.importShapes(str(folder / "unit.step"))


@contextlib.contextmanager
def session(options: Options | None = None, *, private: bool = False) -> Iterator[Path]:
    """A quiet gmsh with an empty current model, and an empty folder to work in.

    Args:
        options: The options of meshing. By default they are the user's.
        private: Whether to keep out of a gmsh that the user has open. A file must, since it
            counts views from zero and may delete everything. A function may need what is there.
    """
    gmsh = api()
    options = users_options() if options is None else options
    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        stack.enter_context(interrupt_handler_kept())
        if gmsh.isInitialized() and not private:
            stack.enter_context(borrowed(options))
            stack.callback(_in_users_gmsh.reset, _in_users_gmsh.set(True))
        else:
            stack.enter_context(private_copy() if gmsh.isInitialized() else started())
            gmsh_options.assign({_UNIT: _DEFAULT_UNIT, **options})
            stack.enter_context(scratch_model())
        stack.enter_context(_unit_kept(folder))
        yield folder


@contextlib.contextmanager
def _messages() -> Iterator[list[str]]:
    """A list that receives gmsh's messages at the end of the block."""
    logger = api().logger
    messages: list[str] = []
    if _in_users_gmsh.get():  # The one log is the user's, so only the last error can be had.
        set_last_error("")
        with gmsh_options.temporarily({"General.Verbosity": 0}):
            yield messages
        if error := logger.getLastError():
            messages.append(f"Error: {error}")
        return
    logger.stop()  # A build function may have left a log running.
    logger.start()
    with gmsh_options.temporarily({"General.Verbosity": _WARNINGS}):
        yield messages
    try:
        messages += logger.get()
    except UnicodeDecodeError as error:
        messages.append(bytes(error.object).decode(errors="replace"))
    logger.stop()


def checked(action: Callable[[], object], context: str, paths: Mapping[str, str]) -> list[str]:
    """Run a gmsh command, raise its errors as an InputError, and return its warnings.

    An exception thrown through gmsh's parser would spoil the next file too, so errors are
    read from the log. ``paths`` maps working copies to the user's files.
    """
    failure = []
    with gmsh_options.temporarily({"General.AbortOnError": 0}), _messages() as messages:
        try:
            action()
        except Exception as error:  # gmsh raises nothing more specific.
            failure = [str(error)]
    errors = [m.removeprefix("Error: ") for m in messages if m.startswith("Error")] or failure
    if errors:
        reason = "; ".join(errors[:_SHOWN_ERRORS])
        for copy, original in paths.items():
            reason = reason.replace(copy, original)
        raise InputError(f"gmsh could not {context}: {reason}")
    warnings = [m.removeprefix("Warning: ") for m in messages if m.startswith("Warning")]
    for warning in warnings:
        _log.debug("gmsh: %s", warning)
    return warnings
