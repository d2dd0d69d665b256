"""Copies of multigrid's largest matrices that only multiply, and take little memory.

Products are bound by memory. A preconditioner needs no more than single precision, and of a
stiffness only the upper half.
"""

from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from .._assembly.loops import indices, routine, words
from .._compiler.libraries import address
from .communicators import PythonContext
from .compressed import Rows

_SOURCES = (Path(__file__).with_name("compact.c"),)
_LANES = 4  # As in that file.


def _between_ranks(matrix: Any, rows: Rows) -> Any:
    """The entries of a matrix whose columns are another rank's; None on one rank."""
    if matrix.comm.size == 1:
        return None
    first, end = matrix.getOwnershipRangeColumn()
    foreign = np.flatnonzero((rows.columns < first) | (rows.columns >= end))
    starts = np.searchsorted(foreign, rows.starts).astype(PETSc.IntType)
    arrays = starts, rows.columns[foreign], rows.values[foreign]
    return PETSc.Mat().createAIJ(matrix.getSizes(), csr=arrays, comm=matrix.comm)


class _Compact(PythonContext):
    """The context of a PETSc matrix of the type "python"."""

    def __init__(self, matrix: Any, symmetric: bool) -> None:
        height, width = matrix.getBlockSizes()
        comm: MPI.Comm = matrix.comm.tompi4py()
        names = ["add_both"] * 2 if symmetric else ["add_plain", "add_transposed"]
        pack, self._add_plain, self._add_transposed = (
            routine(comm, name, _SOURCES, HEIGHT=height, WIDTH=width) for name in ("pack", *names)
        )
        rows = Rows(*matrix.getValuesCSR())
        self._rest = _between_ranks(matrix, rows)

        first, end = (column // width for column in matrix.getOwnershipRangeColumn())
        count = matrix.local_size[0] // height
        scalars = rows.starts.astype(np.int64), indices(rows.columns), rows.values
        slots, starts = np.empty(end - first, np.int32), np.empty(count + 1, np.int64)
        # Single precision has too small a range for some systems of units.
        unit = np.array([max(rows.values.max(initial=0), -rows.values.min(initial=0)) or 1.0])
        given = count, words(*map(address, scalars), first, end, symmetric), unit, slots, starts
        pack(*given, 0, 0)
        columns = np.empty(starts[-1], np.int32)
        values = np.zeros(starts[-1] * height * width + _LANES, np.float32)
        pack(*given, columns, values)
        padded = np.zeros((2, end - first, width + -width % _LANES))
        self._arrays = starts, columns, values, unit, *padded
        self._blocks = words(count, end - first, *map(address, self._arrays))

    def mult(self, matrix: Any, x: Any, y: Any) -> None:
        y.zeroEntries()
        self.multAdd(matrix, x, y, y)

    def multTranspose(self, matrix: Any, x: Any, y: Any) -> None:
        y.zeroEntries()
        self.multTransposeAdd(matrix, x, y, y)

    def multAdd(self, matrix: Any, x: Any, addend: Any, y: Any) -> None:
        addend.copy(y)
        if self._rest:
            self._rest.multAdd(x, y, y)
        self._add_plain(self._blocks, x.array_r, y.array)

    def multTransposeAdd(self, matrix: Any, x: Any, addend: Any, y: Any) -> None:
        addend.copy(y)
        if self._rest:
            self._rest.multTransposeAdd(x, y, y)
        self._add_transposed(self._blocks, x.array_r, y.array)


def compact(matrix: Any, symmetric: bool = False) -> Any:
    """Such a copy of a PETSc matrix. Collective."""
    sizes, blocks = matrix.getSizes(), matrix.getBlockSizes()
    copy = PETSc.Mat().create(matrix.comm)
    copy.setSizes(sizes, blocks)
    copy.setType("python")
    copy.setPythonContext(_Compact(matrix, symmetric))
    return copy.setUp()
