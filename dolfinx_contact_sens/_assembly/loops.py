"""Compiles the routines of the package's C files."""

import functools
import struct
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from .._compiler.calls import Routine, function_of
from .._compiler.libraries import compiled, key_of

_LOOPS = (Path(__file__).with_name("loops.c"),)
DOUBLE = 8  # Bytes.
# The beginning of a Field of loops.c, from its address, width, stride and column.
field_head = struct.Struct("4n").pack


def words(*numbers: int) -> bytes:
    """A part of a C structure of long integers and addresses."""
    return struct.pack(f"{len(numbers)}n", *numbers)


def indices(values: Any) -> np.ndarray:
    """An array of C's integers."""
    return np.ascontiguousarray(values, dtype=np.int32)


@functools.cache
def _source(files: tuple[Path, ...], definitions: str) -> tuple[str, str]:
    """The key of some C files with macros before them, and that text."""
    text = definitions + "".join(file.read_text() for file in files)
    return key_of(text), text


def routine(comm: MPI.Comm, name: str, files: Sequence[Path] = _LOOPS, **sizes: int) -> Routine:
    """One of some C files, compiled for some fixed sizes. Collective."""
    definitions = "".join(f"#define {macro} {size}\n" for macro, size in sizes.items())
    key, text = _source(tuple(files), definitions)
    return function_of(compiled(comm, key, lambda: text, ["-O3"]), name)
