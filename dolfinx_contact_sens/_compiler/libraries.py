"""Turns C into machine code, which is cached on disk beside DOLFINx's forms."""

import contextlib
import ctypes
import functools
import hashlib
import logging
import os
import platform
import re
import shlex
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path

from mpi4py import MPI

import dolfinx
import numpy as np

from .._common.parallel import anywhere, together
from . import cache

_log = logging.getLogger("dolfinx_contact_sens")
_LOADED: dict[str, ctypes.CDLL] = {}
_SLOW = 10_000  # Lines whose compilation takes a second, so that the user is told.
# Part of every file's name. Raise it when the same request would give other code.
_VERSION = 8
_KEY_LENGTH = 32  # The hexadecimal digits of a hash that name a library.
_OBJECT_HEAD = object.__basicsize__
_word_at = ctypes.c_size_t.from_address


@functools.cache
def _target() -> tuple[str, list[str]]:
    """A name for this processor's instructions, and the flags that use them."""
    info = Path("/proc/cpuinfo")
    found = re.search(r"^flags.*\bavx2\b.*$", info.read_text(), re.M) if info.exists() else None
    if not found:
        return platform.machine(), []
    return hashlib.sha256(found[0].encode()).hexdigest()[:8], ["-march=native"]


def _compiler() -> list[str]:
    for command in (os.environ.get("CC"), "cc", sysconfig.get_config_var("CC"), "gcc", "clang"):
        if command and shutil.which((words := shlex.split(command))[0]):
            return words
    raise OSError("A C compiler is needed. On Debian or Ubuntu: sudo apt-get install gcc")


@functools.cache
def _announce() -> None:
    print(
        "dolfinx_contact_sens: compiling; later runs reuse the code.", file=sys.stderr, flush=True
    )


@functools.cache
def _warn_of_no_cache(folder: Path) -> None:
    _log.warning(
        "Compiled code cannot be kept in %s, so each run compiles it again. Set XDG_CACHE_HOME "
        "to a folder that you can write to.",
        folder,
    )


def _compile(text: str, flags: Sequence[str], folder: Path) -> Path:
    """Compile C in a scratch folder, and return the library's path."""
    if text.count("\n") > _SLOW:
        _announce()
    code = folder / "code.c"
    library = folder / "code.so"
    code.write_text(text)
    options = [*flags, *_target()[1], "-fno-math-errno", "-fPIC", "-shared"]
    command = [*_compiler(), *options, str(code), "-o", str(library), "-lm"]
    run = subprocess.run(command, capture_output=True, text=True)
    if run.returncode:
        raise OSError(f"The C compiler failed: {shlex.join(command)}\n{run.stderr[-2000:]}")
    return library


def _load(path: Path, source: Callable[[], str], flags: Sequence[str]) -> ctypes.CDLL:
    """The library at a path of the cache. It is compiled unless it is there, and intact."""
    if cache.is_intact(path):
        with contextlib.suppress(OSError):  # It may have been built on another system.
            return ctypes.CDLL(str(path))
    _log.info("Compiling %s", path)
    text = source()
    with contextlib.suppress(OSError), cache.workshop(path.parent) as folder:
        cache.store(_compile(text, flags, folder), path)
        return ctypes.CDLL(str(path))
    # The cache is read-only, full or closed to programs. A loaded library needs its file no more.
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        library = _compile(text, flags, Path(scratch))
        loaded = ctypes.CDLL(str(library.rename(library.with_name(path.name))))
    _warn_of_no_cache(path.parent)
    return loaded


def key_of(description: str) -> str:
    """A name for the source that a text identifies."""
    return hashlib.sha256(description.encode()).hexdigest()[:_KEY_LENGTH]


def compiled(
    comm: MPI.Comm, key: str, source: Callable[[], str], flags: Sequence[str]
) -> ctypes.CDLL:
    """A loaded library. Collective.

    Args:
        comm: The ranks that want it.
        key: A name that identifies the source.
        source: Gives the C source. It is called only if nothing is cached.
        flags: For the compiler.
    """
    if anywhere(comm, key not in _LOADED):
        name = f"{key}-{_target()[0]}-{_VERSION}.so"
        path = dolfinx.jit.get_options()["cache_dir"] / "dolfinx_contact_sens" / name
        # Rank 0 goes first, so that the ranks that share its file system compile nothing.
        for my_turn in (comm.rank == 0, comm.rank > 0):
            with together(comm):
                if my_turn and key not in _LOADED:
                    _LOADED[key] = _load(path, source, flags)
    return _LOADED[key]


def address(array: np.ndarray) -> int:
    """That of its first number, which follows the object's head in NumPy's C interface.

    ``array.ctypes.data`` takes five times as long, which small models would feel.
    """
    return _word_at(id(array) + _OBJECT_HEAD).value
