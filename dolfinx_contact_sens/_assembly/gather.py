"""Copies of a distributed array's rows, on the ranks that need them."""

from typing import Any

import numpy as np

from .._common.halo import Halo
from .._common.parallel import offset, total


class Gather:
    """Copies some owned rows of a distributed array to every rank.

    Args:
        comm: The ranks.
        rows: This rank's rows. One may occur several times.
        local: The number of all its rows, with ghosts.
    """

    def __init__(self, comm: Any, rows: np.ndarray, local: int) -> None:
        self._comm = comm
        self._rows = rows
        self._local = local
        self._start = offset(comm, len(rows))
        self.size = total(comm, len(rows))

    def __call__(self, array: np.ndarray) -> np.ndarray:
        """All ranks' rows."""
        return np.concatenate(self._comm.allgather(array[self._rows]))

    def vjp(self, shares: np.ndarray) -> np.ndarray:
        """The sum of all ranks' shares, in the rows of their owner."""
        array = np.zeros((self._local, *shares.shape[1:]))
        own = total(self._comm, shares)[self._start : self._start + len(self._rows)]
        np.add.at(array, self._rows, own)
        return array


class NearGather(Gather):
    """A Gather that brings only some of all ranks' rows to this one, and leaves zeros elsewhere."""

    _halo: Halo

    def want(self, rows: np.ndarray) -> None:
        """Take the sorted rows that this rank needs beside its own. Collective."""
        is_own = (rows >= self._start) & (rows < self._start + len(self._rows))
        self._halo = Halo(self._comm, len(self._rows), rows[~is_own])

    def __call__(self, array: np.ndarray) -> np.ndarray:
        if self._comm.size == 1:
            return array[self._rows]
        whole = np.zeros((self.size, *array.shape[1:]))
        whole[self._halo.indices] = self._halo.with_ghosts(array[self._rows])
        return whole

    def vjp(self, shares: np.ndarray) -> np.ndarray:
        halo = self._halo
        array = np.zeros((self._local, *shares.shape[1:]))
        np.add.at(array, self._rows, halo.accumulate(shares[halo.indices])[: halo.owned])
        return array
