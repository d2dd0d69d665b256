"""Turns the routines of compiled libraries into functions, with calls.c."""

import ctypes
import functools
import sys
import sysconfig
from collections.abc import Callable
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from .libraries import address, compiled, key_of

Routine = Callable[..., None]


@functools.cache
def _function_at() -> Callable[[int, type], Routine] | None:
    """That of calls.c; None without Python's headers, or where it would have to be linked."""
    headers = Path(sysconfig.get_path("include"))
    if sys.platform != "linux" or not (headers / "Python.h").exists():
        return None
    text = Path(__file__).with_name("calls.c").read_text()
    key = key_of(text + sys.version)
    library = compiled(MPI.COMM_SELF, key, lambda: text, ["-O2", f"-I{headers}"])
    return ctypes.PYFUNCTYPE(*[ctypes.py_object] * 3)(("function_at", library))


def _word(argument: Any) -> Any:
    if type(argument) is bytes:
        return argument
    return ctypes.c_ssize_t(address(argument) if type(argument) is np.ndarray else argument)


def address_of(library: ctypes.CDLL, name: str) -> int:
    """That of a routine."""
    return ctypes.cast(library[name], ctypes.c_void_p).value or 0


@functools.cache
def function_of(library: ctypes.CDLL, name: str) -> Routine:
    """A routine that takes integers, arrays and bytes. An integer may be an array's address."""
    if function_at := _function_at():
        return function_at(address_of(library, name), np.ndarray)
    routine = library[name]
    routine.restype = None
    return lambda *arguments: routine(*map(_word, arguments))
