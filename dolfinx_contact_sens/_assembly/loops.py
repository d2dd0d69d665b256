"""Compiles the routines of the package's C files."""

import ctypes
import functools
import hashlib
import struct
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from .._compiler.libraries import address, compiled

_KEY_LENGTH = 32  # The hexadecimal digits of a hash that name a library.
_LOOPS = (Path(__file__).with_name("loops.c"),)
DOUBLE = 8  # Bytes.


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
    return hashlib.sha256(text.encode()).hexdigest()[:_KEY_LENGTH], text


def routine(
    comm: MPI.Comm, name: str, files: Sequence[Path] = _LOOPS, **sizes: int
) -> Callable[..., None]:
    """A routine that takes integers, arrays and bytes, compiled for some fixed sizes. Collective.

    An integer may stand for an array: its address, which is quicker to pass.
    """
    definitions = "".join(f"#define {macro} {size}\n" for macro, size in sizes.items())
    key, text = _source(tuple(files), definitions)
    function = getattr(compiled(comm, key, lambda: text, ["-O3"]), name)
    function.restype = None

    def call(*arguments: Any) -> None:
        if function.argtypes is None:
            word = ctypes.c_ssize_t  # As wide as a pointer.
            function.argtypes = [ctypes.c_char_p if type(a) is bytes else word for a in arguments]
        function(*[address(a) if type(a) is np.ndarray else a for a in arguments])

    return call
