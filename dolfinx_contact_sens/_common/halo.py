"""The exchange of ghost values."""

from __future__ import annotations

from typing import Any, NamedTuple

from mpi4py import MPI

import numpy as np
import scipy.sparse
import scipy.sparse.csgraph

from .parallel import anywhere, offset


class _Rows(NamedTuple):
    """One end of an exchange: local rows in the order of the other ranks, and how many for each."""

    indices: np.ndarray
    counts: np.ndarray


def components(first: np.ndarray, second: np.ndarray, count: int) -> np.ndarray:
    """For each of some things, the number of the group that pairs of them join it to."""
    graph = scipy.sparse.coo_array((np.ones(len(first)), (first, second)), shape=(count, count))
    return scipy.sparse.csgraph.connected_components(graph, directed=False)[1]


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

    def with_ghosts(self, owned: np.ndarray) -> np.ndarray:
        """The owned rows, and below them those of the ghosts."""
        array = np.zeros((self.size, *owned.shape[1:]), owned.dtype)
        array[: self.owned] = owned
        return self.broadcast(array)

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

    def groups(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """For each node, the lowest global number in the group that all ranks' pairs join it to."""
        local = components(first, second, self.size)
        labels = self.indices.astype(float)
        while True:
            lowest = np.full(self.size, np.inf)
            np.minimum.at(lowest, local, labels)
            merged = self.combine(lowest[local], np.minimum)
            if not anywhere(self.comm, merged != labels):
                return labels.astype(int)
            labels = merged

    def subset(self, mask: np.ndarray) -> Halo:
        """The halo of the nodes in a mask on which all ranks agree, in their present order."""
        owned = mask[: self.owned]
        count = int(owned.sum())
        numbers = np.zeros(self.size)
        numbers[: self.owned][owned] = offset(self.comm, count) + np.arange(count)
        ghosts = self.broadcast(numbers)[self.owned :][mask[self.owned :]]
        return Halo(self.comm, count, ghosts)


def fetch(comm: MPI.Comm, own: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Some rows of an array, of which each rank has its own. Collective.

    Args:
        comm: The ranks.
        own: This rank's rows.
        wanted: The numbers of those that it needs, counted over all ranks.
    """
    if comm.size == 1:
        return own[wanted]
    distinct, places = np.unique(wanted, return_inverse=True)
    return Halo(comm, len(own), distinct).with_ghosts(own)[len(own) + places]


def deposit(comm: MPI.Comm, owned: int, numbers: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """The transpose of that: this rank's rows, summed from all ranks' shares. Collective."""
    is_alone = comm.size == 1
    distinct, places = np.unique(numbers, return_inverse=True)
    halo = Halo(comm, owned, None if is_alone else distinct)
    sums = np.zeros((halo.size, *shares.shape[1:]))
    np.add.at(sums, numbers if is_alone else owned + places, shares)
    return halo.accumulate(sums)[:owned]
