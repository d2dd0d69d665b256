"""Starts gmsh's library, or a private copy of it, without a trace in the process."""

import contextlib
import ctypes
import functools
import locale
import os
import shutil
import signal
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

# gmsh and its window toolkit create and delete files in the folders that these name.
_HOME_VARIABLES = ("HOME", "GMSH_HOME")
# gmsh appends the interpreter's folder to these.
_PATH_VARIABLES = ("PATH", "PYTHONPATH")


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
    """Give C code another home folder, and undo its changes to the search paths."""
    getenv = ctypes.CDLL(None).getenv  # os.environ does not see what C code has set.
    getenv.restype = ctypes.c_char_p
    saved = {name: getenv(name.encode()) for name in _HOME_VARIABLES + _PATH_VARIABLES}
    for name in _HOME_VARIABLES:
        os.putenv(name, str(folder))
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


@contextlib.contextmanager
def started() -> Iterator[None]:
    """A quiet gmsh with its default options. The library must not be in use."""
    gmsh = api()
    with contextlib.ExitStack() as stack:
        home = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        stack.callback(locale.setlocale, locale.LC_ALL, locale.setlocale(locale.LC_ALL))
        with _home_in(home):
            gmsh.initialize(readConfigFiles=False, interruptible=False)
        stack.callback(lambda: gmsh.isInitialized() and gmsh.finalize())
        gmsh.option.setNumber("General.Terminal", 0)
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
