"""Starts gmsh's library, or a private copy of it, without a trace in the process."""

import contextlib
import ctypes
import functools
import locale
import os
import shutil
import signal
import tempfile
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any

# The last two are those to which gmsh appends the interpreter's folder.
_VARIABLES = ("HOME", "GMSH_HOME", "PATH", "PYTHONPATH")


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
def _home_in(folder: Path) -> Iterator[None]:
    """Have gmsh's window toolkit write its settings elsewhere, and keep the search paths.

    gmsh's own home stays, as the library remembers it for the user's later sessions.
    """
    getenv = ctypes.CDLL(None).getenv  # os.environ does not see what C code has set.
    getenv.restype = ctypes.c_char_p
    saved = {name: getenv(name.encode()) for name in _VARIABLES}
    if saved["HOME"]:
        os.putenv("GMSH_HOME", saved["GMSH_HOME"] or saved["HOME"])
        os.putenv("HOME", str(folder))
    try:
        yield
    finally:
        for name, value in saved.items():
            if value is None:
                os.unsetenv(name)
            else:
                os.putenv(name, value)


@contextlib.contextmanager
def interrupt_handler_kept() -> Iterator[None]:
    """Put the handler of Ctrl-C back, which ``gmsh.initialize()`` in a user's function removes."""
    handler = signal.getsignal(signal.SIGINT)
    try:
        yield
    finally:
        if handler is not None and signal.getsignal(signal.SIGINT) is not handler:
            signal.signal(signal.SIGINT, handler)


def _spare_home() -> None:
    """Rename the file that gmsh deletes from the home folder when it is cleared or ended."""
    api().option.setString("General.TmpFileName", f".gmsh-tmp-{uuid.uuid4().hex}")


def _finalize() -> None:
    if api().isInitialized():
        _spare_home()  # A script may have reset the options.
        api().finalize()


@contextlib.contextmanager
def started() -> Iterator[None]:
    """A quiet gmsh with its default options. The library must not be in use."""
    gmsh = api()
    with contextlib.ExitStack() as stack:
        home = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        stack.callback(locale.setlocale, locale.LC_ALL, locale.setlocale(locale.LC_ALL))
        with _home_in(home):
            gmsh.initialize(readConfigFiles=False, interruptible=False)
        stack.callback(_finalize)
        gmsh.option.setNumber("General.Terminal", 0)
        _spare_home()
        yield


@functools.cache
def _copy_of(library: str) -> ctypes.CDLL:
    """The library loaded from another file, which gives it global variables of its own."""
    if not Path(library).is_file():  # The system found it by name.
        mapped = Path("/proc/self/maps").read_text().splitlines()
        library = next(line[line.index("/") :] for line in mapped if library in line)
    try:
        with tempfile.TemporaryDirectory() as folder:
            return ctypes.CDLL(shutil.copy(library, folder))
    except OSError:  # The temporary folder is full, or may hold no programs.
        in_memory = f"/proc/self/fd/{os.memfd_create('gmsh')}"
        return ctypes.CDLL(shutil.copyfile(library, in_memory))


@contextlib.contextmanager
def private_copy() -> Iterator[None]:
    """Point the gmsh module at a second gmsh, which shares nothing with the user's."""
    gmsh = api()
    users = gmsh.lib
    gmsh.lib = _copy_of(gmsh.libpath)
    try:
        with started():
            yield
    finally:
        gmsh.lib = users
