"""Compiles the routines of loops.c. Each function here is collective."""

import ctypes
import functools
import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from .._compiler.libraries import compiled


@functools.cache
def _source(definitions: str) -> tuple[str, str]:
    text = definitions + Path(__file__).with_suffix(".c").read_text()
    return hashlib.sha256(text.encode()).hexdigest()[:32], text


def routine(comm: MPI.Comm, name: str, **sizes: int) -> Callable[..., None]:
    """A routine that takes integers and arrays, compiled for some fixed sizes."""
    key, text = _source("".join(f"#define {macro} {size}\n" for macro, size in sizes.items()))
    function = getattr(compiled(comm, key, lambda: text, ["-O3"]), name)
    word = ctypes.c_void_p  # As wide as a long.

    def call(*arguments: Any) -> None:
        function(*[word(a.ctypes.data if type(a) is np.ndarray else int(a)) for a in arguments])

    return call
