"""Collective helpers: errors that reach every rank, and the exchange of ghost values."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

from mpi4py import MPI

import numpy as np

from ._errors import InputError

T = TypeVar("T")


@contextlib.contextmanager
def together(comm: MPI.Comm) -> Iterator[None]:
    """Raise on every rank what the block raises on any. The block must not communicate."""
    error: Exception | None = None
    try:
        yield
    except Exception as caught:
        error = caught
    # Only built-in exceptions and our own are sure to survive pickling.
    portable = (
        error is None or isinstance(error, InputError) or type(error).__module__ == "builtins"
    )
    errors = comm.allgather(error if portable else RuntimeError(repr(error)))
    for candidate in [error, *errors]:
        if candidate is not None:
            raise candidate


def on_root(comm: MPI.Comm, function: Callable[[], T]) -> T:
    """Call a function on rank 0, and return its value or raise its error on every rank."""
    value = None
    with together(comm):
        if comm.rank == 0:
            value = function()
    return comm.bcast(value)


def led_by_root(comm: MPI.Comm, lead: Callable[..., T], *tasks: Callable[[Any], Any]) -> T:
    """Run ``lead(*tasks)`` on rank 0 alone, but each call of a task on every rank.

    The ranks then cannot part ways over a last bit. A task must raise on all of them or on none.
    """

    def shared(index: int, argument: Any) -> Any:
        comm.bcast((index, argument))
        return tasks[index](argument)

    def guide() -> T:
        try:
            return lead(*(functools.partial(shared, index) for index in range(len(tasks))))
        finally:
            comm.bcast(None)

    while comm.rank and (order := comm.bcast(None)) is not None:
        with contextlib.suppress(Exception):  # Rank 0 meets the same error, and reports it.
            tasks[order[0]](order[1])
    return on_root(comm, guide)


def total(comm: MPI.Comm, value: Any) -> Any:
    """The sum of a number or an array over the ranks, the same to the last bit on each."""
    return value if comm.size == 1 else comm.allreduce(value)


def largest(comm: MPI.Comm, values: Any, initial: float = 0.0) -> float:
    """The largest entry on any rank; infinite if any is NaN."""
    local = float(np.max(values, initial=initial))
    return comm.allreduce(np.inf if np.isnan(local) else local, MPI.MAX)


def smallest(comm: MPI.Comm, values: Any) -> float:
    """The smallest entry on any rank; infinite if there is none."""
    return -largest(comm, -np.asarray(values, dtype=float), -np.inf)


def offset(comm: MPI.Comm, count: int) -> int:
    """The sum of a count over the lower ranks."""
    return sum(comm.allgather(count)[: comm.rank])


def anywhere(comm: MPI.Comm, flags: Any) -> bool:
    """Whether any flag is set on any rank."""
    return comm.allreduce(bool(np.any(flags)), MPI.LOR)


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
