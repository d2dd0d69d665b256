"""Collective helpers: errors that reach every rank, and reductions."""

from __future__ import annotations

import contextlib
import enum
import functools
import math
from collections.abc import Callable
from typing import Any, TypeVar

from mpi4py import MPI

import numpy as np

from .error_transport import ErrorReport

T = TypeVar("T")


class _Ending(enum.Enum):
    """How the work that rank 0 leads has ended."""

    OF_THE_LEAD = enum.auto()  # With its value, or with an error of its own.
    TASK_FAILED = enum.auto()


class _Together:
    # A generator cannot do this job: it would turn a StopIteration into a RuntimeError.

    def __init__(self, comm: MPI.Comm) -> None:
        self._comm = comm

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: Any, error: BaseException | None, traceback: Any) -> None:
        comm = self._comm
        if comm.size == 1:
            return
        first = comm.allreduce(comm.size if error is None else comm.rank, MPI.MIN)
        if first == comm.size:
            return
        own = ErrorReport.of(error) if error is not None and comm.rank == first else None
        report = comm.bcast(own, first)
        if error is None:
            raise report.rebuild(first)


def together(comm: MPI.Comm) -> _Together:
    """Raise on every rank what the block raises on any. The block must not communicate.

    A rank that raises keeps its own exception. The others get a copy of the lowest such rank's.
    """
    return _Together(comm)


def on_root(comm: MPI.Comm, function: Callable[[], T]) -> T:
    """Call a function on rank 0, and return its value or raise its error on every rank."""
    value = None
    with together(comm):
        if comm.rank == 0:
            value = function()
    return comm.bcast(value)


def led_by_root(comm: MPI.Comm, lead: Callable[..., T], *tasks: Callable[[Any], Any]) -> T:
    """Run ``lead(*tasks)`` on rank 0 alone, but each call of a task on every rank.

    The ranks then cannot part ways over a last bit. A task that raises on some ranks only must
    have finished communicating by then.
    """
    failure: BaseException | None = None  # What the latest task raised on this rank.

    def perform(index: int, argument: Any) -> Any:
        nonlocal failure
        failure = None
        try:
            with together(comm):
                return tasks[index](argument)
        except BaseException as error:
            failure = error
            raise

    def order(index: int, argument: Any) -> Any:
        comm.bcast((index, argument))
        return perform(index, argument)

    def guide() -> T:
        ending = _Ending.OF_THE_LEAD
        try:
            return lead(*(functools.partial(order, index) for index in range(len(tasks))))
        except BaseException as error:
            if error is failure:
                ending = _Ending.TASK_FAILED
            raise
        finally:
            comm.bcast(ending)

    def follow() -> None:
        while not isinstance(message := comm.bcast(None), _Ending):
            with contextlib.suppress(BaseException):  # The lead may yet recover from it.
                perform(*message)
        if message is _Ending.TASK_FAILED and failure is not None:
            raise failure

    value = None
    try:
        with together(comm):
            if comm.rank == 0:
                value = guide()
            else:
                follow()
    finally:
        failure = None  # Its traceback would keep the tasks' models in a reference cycle.
    return comm.bcast(value)


def total(comm: MPI.Comm, value: Any) -> Any:
    """The sum of a number or an array over the ranks, the same to the last bit on each."""
    return value if comm.size == 1 else comm.allreduce(value)


def largest(comm: MPI.Comm, values: Any, initial: float = 0.0) -> float:
    """The largest entry on any rank; infinite if any is NaN."""
    local = float(np.maximum.reduce(values, axis=None, initial=initial))
    local = np.inf if math.isnan(local) else local
    return local if comm.size == 1 else comm.allreduce(local, MPI.MAX)


def smallest(comm: MPI.Comm, values: Any) -> float:
    """The smallest entry on any rank; infinite if there is none."""
    return -largest(comm, -np.asarray(values, dtype=float), -np.inf)


def extent(comm: MPI.Comm, points: np.ndarray) -> np.ndarray:
    """The sides of the box around all ranks' points."""
    return np.array([largest(comm, own, -np.inf) - smallest(comm, own) for own in points.T])


def of_each(comm: MPI.Comm, value: Any) -> list[Any]:
    """Every rank's value, in their order."""
    return [value] if comm.size == 1 else comm.allgather(value)


def of_first(comm: MPI.Comm, value: Any) -> Any:
    """The first rank's value."""
    return value if comm.size == 1 else comm.bcast(value)


def offset(comm: MPI.Comm, count: int) -> int:
    """The sum of a count over the lower ranks."""
    return sum(of_each(comm, count)[: comm.rank])


def anywhere(comm: MPI.Comm, flags: Any) -> bool:
    """Whether any flag is set on any rank."""
    local = bool(np.count_nonzero(flags))
    return local if comm.size == 1 else comm.allreduce(local, MPI.LOR)
