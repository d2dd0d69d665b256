"""Turns C into machine code, which is cached on disk beside DOLFINx's forms."""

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

from .._parallel import on_root, together

_log = logging.getLogger("dolfinx_contact_sens")
_LOADED: dict[str, ctypes.CDLL] = {}
_SLOW = 3000  # Lines whose compilation takes a second, so that the user is told.
# Part of every file's name. Raise it when the same request would give other code.
_VERSION = 3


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


def _build(path: Path, source: Callable[[], str], flags: Sequence[str]) -> None:
    if path.exists():
        return
    text = source()
    _log.info("Compiling %s", path)
    if text.count("\n") > _SLOW:
        _announce()
    path.parent.mkdir(parents=True, exist_ok=True)
    # The finished file appears in one step, so neither a rival nor a killed process does harm.
    with tempfile.TemporaryDirectory(dir=path.parent) as folder:
        code, draft = Path(folder, "code.c"), Path(folder, "code.so")
        code.write_text(text)
        options = [*flags, *_target()[1], "-fno-math-errno", "-fPIC", "-shared"]
        command = [*_compiler(), *options, str(code), "-o", str(draft), "-lm"]
        run = subprocess.run(command, capture_output=True, text=True)
        if run.returncode:
            raise OSError(f"The C compiler failed: {shlex.join(command)}\n{run.stderr[-2000:]}")
        draft.replace(path)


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
    if not comm.allreduce(key in _LOADED, MPI.LAND):
        name = f"{key}-{_target()[0]}-{_VERSION}.so"
        path = dolfinx.jit.get_options()["cache_dir"] / "dolfinx_contact_sens" / name
        on_root(comm, lambda: _build(path, source, flags))
        with together(comm):
            _build(path, source, flags)  # Does nothing where the ranks share a file system.
            _LOADED[key] = ctypes.CDLL(str(path))
    return _LOADED[key]
