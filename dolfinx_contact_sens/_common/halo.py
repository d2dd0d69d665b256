"""The exchange of ghost values."""

from __future__ import annotations

from typing import Any, NamedTuple

from mpi4py import MPI

import numpy as np

from .parallel import offset


class _Rows(NamedTuple):
    """One end of an exchange: local rows in the order of the other ranks, and how many for each."""

    indices: np.ndarray
    counts: np.ndarray


class Halo:
    """Distributed nodes, owned ones first, and the exchange of arrays with a row per node.

    Unlike a DOLFINx scatterer it takes rows of any width and creates no communicator.
    """

    def __init__(self, comm: MPI.Comm, owned: int, ghosts: np.ndarray | None = None) -> None:
        ghosts = np.zeros(0, np.int64) if ghosts is None else np.asarray(ghosts, np.int64)
        self.comm = comm
        self.owned = owned
        self.size = owned + len(ghosts)
        offsets = np.cumsum([0, *comm.allgather(owned)])
        self.indices = np.concatenate([offsets[comm.rank] + np.arange(owned), ghosts])
        owners = np.searchsorted(offsets, ghosts, side="right") - 1
        wanted = [ghosts[owners == rank] for rank in range(comm.size)]
        requests = comm.alltoall(wanted)
        self._ghosts = _Rows(
            indices=owned + np.argsort(owners, kind="stable"),
            counts=np.array([len(rows) for rows in wanted]),
        )
        self._shared = _Rows(
            indices=np.concatenate(requests) - offsets[comm.rank],
            counts=np.array([len(rows) for rows in requests]),
        )

    @classmethod
    def of(cls, comm: MPI.Comm, index_map: Any) -> Halo:
        """The halo of a DOLFINx index map."""
        return cls(comm, index_map.size_local, index_map.ghosts)

    def _send(self, array: np.ndarray, source: _Rows, target: _Rows) -> np.ndarray:
        width = int(np.prod(array.shape[1:]))
        sent = np.ascontiguousarray(array[source.indices], dtype=float)
        received = np.empty((len(target.indices), *array.shape[1:]))
        self.comm.Alltoallv([sent, source.counts * width], [received, target.counts * width])
        return received

    def broadcast(self, array: np.ndarray) -> np.ndarray:
        """Copy the owners' rows to the ghosts, in place."""
        if self.comm.size > 1:
            array[self._ghosts.indices] = self._send(array, self._shared, self._ghosts)
        return array

    def accumulate(self, array: np.ndarray, operation: np.ufunc = np.add) -> np.ndarray:
        """Combine the ghosts' rows into the owners', in place."""
        if self.comm.size > 1:
            received = self._send(array, self._ghosts, self._shared)
            operation.at(array, self._shared.indices, received)
        return array

    def combine(self, array: np.ndarray, operation: np.ufunc = np.add) -> np.ndarray:
        """Give every copy of a row the combination of all its copies, in place."""
        return self.broadcast(self.accumulate(array, operation))

    def mark(self, indices: np.ndarray) -> np.ndarray:
        """A mask of the nodes that any rank lists."""
        marks = np.zeros(self.size)
        marks[indices] = 1.0
        return self.combine(marks) > 0

    def subset(self, mask: np.ndarray) -> Halo:
        """The halo of the nodes in a mask on which all ranks agree, in their present order."""
        owned = mask[: self.owned]
        count = int(owned.sum())
        numbers = np.zeros(self.size)
        numbers[: self.owned][owned] = offset(self.comm, count) + np.arange(count)
        ghosts = self.broadcast(numbers)[self.owned :][mask[self.owned :]]
        return Halo(self.comm, count, ghosts)
