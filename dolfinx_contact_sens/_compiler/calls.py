"""Turns the routines of compiled libraries into functions, with calls.c."""

import ctypes
import functools
import sys
import sysconfig
from collections.abc import Callable
from pathlib import Path

from mpi4py import MPI

import numpy as np

from .libraries import compiled, key_of

Routine = Callable[..., None]


@functools.cache
def _function_at() -> Callable[[int | None, type], Routine]:
    text = Path(__file__).with_name("calls.c").read_text()
    flags = ["-O2", f"-I{sysconfig.get_path('include')}"]
    if sys.platform == "darwin":  # Python's own functions are found when the library is loaded.
        flags += ["-undefined", "dynamic_lookup"]
    library = compiled(MPI.COMM_SELF, key_of(text + sys.version), lambda: text, flags)
    return ctypes.PYFUNCTYPE(*[ctypes.py_object] * 3)(("function_at", library))


@functools.cache
def function_of(library: ctypes.CDLL, name: str) -> Routine:
    """A routine that takes integers, arrays and bytes.

    An integer may stand for an array: its address.
    """
    return _function_at()(ctypes.cast(library[name], ctypes.c_void_p).value, np.ndarray)
