"""The exchange of ghost values."""

from __future__ import annotations

from typing import Any

from mpi4py import MPI

import numpy as np

from .parallel import offset


class Halo:
    """Distributed nodes, owned ones first, and the exchange of arrays with a row per node.

    Unlike a DOLFINx scatterer it takes rows of any width and creates no communicator.
    """

    def __init__(self, comm: MPI.Comm, owned: int, ghosts: np.ndarray | None = None) -> None:
        ghosts = np.zeros(0, np.int64) if ghosts is None else np.asarray(ghosts, np.int64)
        self.comm, self.owned, self.size = comm, owned, owned + len(ghosts)
        offsets = np.cumsum([0, *comm.allgather(owned)])
        self.indices = np.concatenate([offsets[comm.rank] + np.arange(owned), ghosts])
        owners = np.searchsorted(offsets, ghosts, side="right") - 1
        wanted = [ghosts[owners == rank] for rank in range(comm.size)]
        requests = comm.alltoall(wanted)
        self._ghosts = owned + np.argsort(owners, kind="stable"), np.array([*map(len, wanted)])
        self._shared = (
            np.concatenate(requests) - offsets[comm.rank],
            np.array([*map(len, requests)]),
        )

    @classmethod
    def of(cls, comm: MPI.Comm, index_map: Any) -> Halo:
        """The halo of a DOLFINx index map."""
        return cls(comm, index_map.size_local, index_map.ghosts)

    def _send(self, array: np.ndarray, source: tuple, target: tuple) -> np.ndarray:
        width = int(np.prod(array.shape[1:]))
        sent = np.ascontiguousarray(array[source[0]], dtype=float)
        received = np.empty((len(target[0]), *array.shape[1:]))
        self.comm.Alltoallv([sent, source[1] * width], [received, target[1] * width])
        return received

    def broadcast(self, array: np.ndarray) -> np.ndarray:
        """Copy the owners' rows to the ghosts, in place."""
        if self.comm.size > 1:
            array[self._ghosts[0]] = self._send(array, self._shared, self._ghosts)
        return array

    def accumulate(self, array: np.ndarray, operation: np.ufunc = np.add) -> np.ndarray:
        """Combine the ghosts' rows into the owners', in place."""
        if self.comm.size > 1:
            operation.at(array, self._shared[0], self._send(array, self._ghosts, self._shared))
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
        return Halo(self.comm, count, self.broadcast(numbers)[self.owned :][mask[self.owned :]])
