"""Compiles a UFL expression of plain numbers, and evaluates it for many points at once."""

import functools
from collections.abc import Sequence
from typing import Any

from mpi4py import MPI

import dolfinx
import ffcx.naming
import numpy as np
import ufl
from dolfinx import fem

_JIT_OPTIONS = {"cffi_extra_compile_args": ["-O2", "-g0", "-fno-math-errno"], "timeout": 600}
_LOADED: dict[str, Any] = {}


@functools.cache
def _cell() -> Any:
    return dolfinx.mesh.create_unit_interval(MPI.COMM_SELF, 1)


@functools.cache
def _symbols(size: int) -> tuple[Any, Any]:
    space = fem.functionspace(_cell(), ("DG", 0, (size,)))
    return fem.Function(space), ufl.TestFunction(space)


def inputs(size: int) -> Any:
    """The UFL vector that stands for a point's inputs."""
    return _symbols(size)[0]


def outputs(size: int) -> Any:
    """The UFL vector whose factors in an integrand are a point's outputs."""
    return _symbols(size)[1]


def _compiled(comm: MPI.Comm, expression: Any) -> Any:
    point = np.array([[0.5]])
    key = ffcx.naming.compute_signature([(expression, point)], "")
    if not comm.allreduce(key in _LOADED, MPI.LAND):
        _LOADED[key] = fem.Expression(expression, point, comm, None, _JIT_OPTIONS, np.float64)
    return _LOADED[key]


class Kernel:
    """The factors of ``outputs`` in an integrand, or their derivatives by some ``inputs``.

    The inputs are posed as a constant field on a mesh of one cell, so the compiled code
    depends on neither the cell type nor the degree of the real mesh. Creation is collective.
    """

    def __init__(
        self,
        comm: MPI.Comm,
        integrand: Any,
        shape: tuple[int, int],
        columns: Sequence[int] | None = None,
    ) -> None:
        size, count = shape
        self._shape = (count,) if columns is None else (len(columns), count)
        x, tests = inputs(size), outputs(count)
        # An expression that ends up zero, or free of inputs, would change the calling
        # convention. The last input is always zero and prevents both. FFCx also needs to have
        # met a zero before it can take a test function out of a conditional.
        anchor = ufl.conditional(ufl.gt(x[size - 1], 1), 1, 0) * tests[0]
        if columns is None:
            expression = integrand + anchor
        else:
            units = [ufl.as_vector([int(i == j) for i in range(size)]) for j in columns]
            expression = ufl.as_vector([ufl.derivative(integrand, x, e) + anchor for e in units])
        self._expression = _compiled(comm, expression)

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """Map (points, inputs) to (points, outputs), or to (points, columns, outputs)."""
        count = len(values)
        result = np.zeros((count, 1, *self._shape))
        if count:
            # Expression.eval would gather the inputs from a Function, with one cell per point.
            dolfinx.cpp.fem.tabulate_expression(
                result,
                self._expression._cpp_object,
                np.zeros(0),
                values,
                _cell()._cpp_object,
                np.zeros(count, dtype=np.int32),
            )
        return result[:, 0]
