"""Turns a tape into machine code, which is cached on disk beside DOLFINx's forms."""

import ctypes
import functools
import logging
import math
import os
import platform
import shlex
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from mpi4py import MPI

import dolfinx
import numpy as np

from .._parallel import on_root, together
from .tape import COMPARISONS, Tape

_log = logging.getLogger("dolfinx_contact_sens")
_FLAGS = ["-O1", "-fno-math-errno", "-fPIC", "-shared"]
_LOADED: dict[str, Any] = {}
_SLOW = 3000  # Operations whose compilation takes a second, so that the user is told.
# Part of every file's name. Raise it when the same request would give other code.
_VERSION = 2


def _expression(node: tuple[Any, ...]) -> str:
    operation, *operands = node
    if operation == "input":
        return f"x[{operands[0]}]"
    if operation == "number":
        value = operands[0]
        return (
            repr(value) if math.isfinite(value) else repr(value).upper().replace("INF", "INFINITY")
        )
    names = [f"t{operand}" for operand in operands]
    if operation in ("+", "*", "/", *COMPARISONS):
        return f" {operation} ".join(names)
    if operation == "frozen":
        return names[0]
    if operation == "?":
        return "{} ? {} : {}".format(*names)
    return f"{'-' if operation == 'neg' else operation}({', '.join(names)})"


def _source(tape: Tape, outputs: Sequence[int]) -> str:
    stores: dict[int, str] = {}
    for column, node in enumerate(outputs):
        stores[node] = stores.get(node, "") + f" y[{column}] = t{node};"
    lines = [
        f"double t{i} = {_expression(tape.nodes[i])};{stores.get(i, '')}"
        for i in tape.needed(outputs)
    ]
    return "\n".join([
        "#include <math.h>",
        "void kernel(long n, long width, const double* restrict x, double* restrict y) {",
        f"for (; n > 0; n--, x += width, y += {len(outputs)}) {{",
        *lines,
        "}}\n",
    ])  # fmt: skip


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


def _build(path: Path, program: Callable[[], tuple[Tape, Sequence[int]]]) -> None:
    if path.exists():
        return
    source = _source(*program())
    _log.info("Compiling %s", path)
    if source.count("\n") > _SLOW:
        _announce()
    path.parent.mkdir(parents=True, exist_ok=True)
    # The finished file appears in one step, so neither a rival nor a killed process does harm.
    with tempfile.TemporaryDirectory(dir=path.parent) as folder:
        code, draft = Path(folder, "kernel.c"), Path(folder, "kernel.so")
        code.write_text(source)
        command = [*_compiler(), *_FLAGS, str(code), "-o", str(draft), "-lm"]
        run = subprocess.run(command, capture_output=True, text=True)
        if run.returncode:
            raise OSError(f"The C compiler failed: {shlex.join(command)}\n{run.stderr[-2000:]}")
        draft.replace(path)


def compiled(
    comm: MPI.Comm, key: str, count: int, program: Callable[[], tuple[Tape, Sequence[int]]]
) -> Callable[[np.ndarray], np.ndarray]:
    """The function that maps (points, inputs) to (points, count). Collective.

    Args:
        comm: The ranks that want it.
        key: A name that identifies the program.
        count: The number of its outputs.
        program: Gives the tape and its outputs. It is called only if nothing is cached.
    """
    if not comm.allreduce(key in _LOADED, MPI.LAND):
        name = f"{key}-{platform.machine()}-{_VERSION}.so"
        path = dolfinx.jit.get_options()["cache_dir"] / "dolfinx_contact_sens" / name
        on_root(comm, lambda: _build(path, program))
        with together(comm):
            _build(path, program)  # Does nothing where the ranks share a file system.
            function = ctypes.CDLL(str(path)).kernel
        function.argtypes, function.restype = [ctypes.c_long] * 2 + [ctypes.c_void_p] * 2, None
        _LOADED[key] = function
    function = _LOADED[key]

    def run(inputs: np.ndarray) -> np.ndarray:
        assert inputs.flags.c_contiguous and inputs.dtype == np.float64
        outputs = np.empty((len(inputs), count))
        function(*inputs.shape, inputs.ctypes.data, outputs.ctypes.data)
        return outputs

    return run
