"""Matrices that are sums of tiles, times scales for the owned rows and columns.

Every function and method here is collective.
"""

from collections.abc import Sequence
from typing import Any

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from .communicators import lasting
from .compressed import Pattern, Rows, Tiles, added, matrix_of, summed
from .matrix import ListedMatrix, Matrix

Scales = Sequence[np.ndarray]


def _at_owners(comm: MPI.Comm, starts: np.ndarray, numbers: np.ndarray, rows: Rows) -> Rows:
    """The sum of all ranks' entries in this one's rows.

    Args:
        comm: The ranks.
        starts: The first row of each.
        numbers: Those of the rows that this rank has entries in, which include its own.
        rows: Those rows.
    """
    if comm.size == 1:
        return rows
    bounds = np.searchsorted(numbers, starts)
    parcels: list[Any] = [None] * comm.size
    for rank in np.flatnonzero(np.diff(bounds)):
        first, end = bounds[rank : rank + 2]
        if rank != comm.rank:
            parcels[rank] = numbers[first:end] - starts[rank], rows.between(first, end)
    total = rows.between(*bounds[comm.rank : comm.rank + 2])
    for places, part in filter(None, comm.alltoall(parcels)):
        total = added(total, places, part)
    return total


class WithoutZeros(Matrix):
    """The non-zero entries and the diagonal. It is never assembled again."""

    def __init__(self, comm: MPI.Comm, owned: int, tiles: Sequence[Tiles], scales: Scales) -> None:
        self.comm = lasting(comm, self)
        starts = np.cumsum([0, *comm.allgather(owned)])
        listed = summed(tiles, range(*starts[comm.rank : comm.rank + 2]), int(starts[-1]))
        self.hold(matrix_of(self.comm, _at_owners(comm, starts, *listed)))
        self.scale(scales)


class OnOneRank(Matrix):
    """All entries of the tiles. They go straight into PETSc's memory, in one pass and not four."""

    def __init__(self, comm: MPI.Comm, owned: int, tiles: Sequence[Tiles]) -> None:
        self.comm = lasting(comm, self)
        self._pattern = Pattern(tiles, owned)
        self.hold(matrix_of(self.comm, self._pattern.rows))

    def fill(self, values: Sequence[np.ndarray], scales: Scales) -> None:
        """Take the tiles' values."""
        self.is_shifted = False
        self._pattern.sum(values, scales)
        self.petsc.assemble()  # Tells PETSc of the change.


def _flat(arrays: Sequence[np.ndarray]) -> np.ndarray:
    return arrays[0].ravel() if len(arrays) == 1 else np.concatenate(arrays, axis=None)


def _places(part: Tiles) -> tuple[np.ndarray, np.ndarray]:
    """The row and the column of each number, in the shape of the values."""
    shape = part.values.shape
    rows = part.rows.astype(PETSc.IntType)[part.tests].reshape(*shape[:2], 1)
    firsts = part.columns.astype(PETSc.IntType)[part.trials].reshape(-1, 1, 1)
    columns = firsts + np.arange(shape[2], dtype=PETSc.IntType)
    return np.broadcast_to(rows, shape), np.broadcast_to(columns, shape)


class OnRanks(ListedMatrix):
    """The same on several ranks, where PETSc takes the entries to their owners."""

    def __init__(self, comm: MPI.Comm, owned: int, tiles: Sequence[Tiles]) -> None:
        rows, columns = zip(*map(_places, tiles), strict=True)
        super().__init__(comm, owned, _flat(rows), _flat(columns))

    def fill(self, values: Sequence[np.ndarray], scales: Scales) -> None:
        """Take the tiles' values."""
        self.assemble(_flat(values))
        self.scale(scales)
