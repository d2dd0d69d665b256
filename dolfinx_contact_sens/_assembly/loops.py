"""Compiles the routines of the package's C files. Each function here is collective."""

import ctypes
import functools
import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from .._compiler.libraries import compiled

_KEY_LENGTH = 32  # The hexadecimal digits of a hash that name a library.
LOOPS = Path(__file__).with_name("loops.c")


@functools.cache
def _source(file: Path, definitions: str) -> tuple[str, str]:
    """The key of a C file with some macros before it, and that text."""
    text = definitions + file.read_text()
    return hashlib.sha256(text.encode()).hexdigest()[:_KEY_LENGTH], text


def routine(comm: MPI.Comm, name: str, file: Path = LOOPS, **sizes: int) -> Callable[..., None]:
    """A routine that takes integers and arrays, compiled for some fixed sizes."""
    definitions = "".join(f"#define {macro} {size}\n" for macro, size in sizes.items())
    key, text = _source(file, definitions)
    function = getattr(compiled(comm, key, lambda: text, ["-O3"]), name)
    word = ctypes.c_void_p  # As wide as a long.

    def call(*arguments: Any) -> None:
        function(*[word(a.ctypes.data if type(a) is np.ndarray else int(a)) for a in arguments])

    return call
