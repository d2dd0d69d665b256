"""The factors of one pattern, from the routines of the C files beside it."""

import enum
from pathlib import Path

from mpi4py import MPI

import numpy as np

from ..._assembly.loops import DOUBLE, routine
from ..._compiler.libraries import address
from .tree import Tree

_SOURCES = tuple(
    Path(__file__).with_name(f"{name}.c")
    for name in ("panels", "fronts", "eliminate", "factor", "substitute")
)
_LANES = 4
_LINE = 8  # The numbers in a line of the cache, and in the widest vector.
_WORDS_OF_A_FRONT, _WORDS_OF_A_PANEL = 8, 5
_SLACK = 1.5  # The room for delayed pivots, and its growth where that is too little.
_WAITING = 3  # The room for each stack of fronts, in the largest front.


class _Status(enum.IntEnum):
    DONE = 0
    SINGULAR = 1
    OUT_OF_ROOM = 2


def _aligned_zeros(rows: int, width: int) -> np.ndarray:
    """A block that begins with a line of the cache. A vector across two lines is slow to store."""
    room = np.zeros(rows * width + _LINE)
    first = -address(room) // DOUBLE % _LINE
    return room[first : first + rows * width].reshape(rows, width)


class FrontalLU:
    """The LU of any matrix with the pattern of a tree."""

    def __init__(self, tree: Tree) -> None:
        self.tree = tree
        self._size = size = len(tree.own)
        self._factor, self._substitute = (
            routine(MPI.COMM_SELF, name, _SOURCES) for name in ("factor", "substitute")
        )
        self._waiting = np.empty((len(tree.children), _WORDS_OF_A_FRONT), np.int64)
        self._panels = np.empty((size, _WORDS_OF_A_PANEL), np.int64)
        self._places = np.empty((4, size), np.int32)
        self._row = np.empty(size + 2 * _LANES)
        self._row_weights = np.empty((size, 1))
        self._count = 0
        self._is_regular = False
        stack = _WAITING * (tree.sizes()[1].max(initial=0) + 2 * _LANES) ** 2
        self._lengths = np.array([stack, stack, tree.factor_entries() + _LANES])
        self._grow()

    def _grow(self) -> None:
        """Make more room for the two stacks and the panels. Memory that stays unused costs none."""
        self._lengths *= _SLACK
        self._rooms = [(np.empty(n), np.empty(n, np.int32)) for n in self._lengths.astype(int)]
        self._addresses = np.array([(address(a), len(a)) for room in self._rooms for a in room])

    def factor(self, values: np.ndarray, weights: np.ndarray) -> bool:
        """Factor the matrix with some values. Returns whether it is regular.

        The weights of the unknowns' equations only save work, where they make it symmetric.
        """
        self._is_regular = False
        if not np.isfinite(values).all():  # All its rows would wait, in one huge front.
            return False
        outcome = np.zeros(2, np.int64)
        numbers = (np.ascontiguousarray(array, float) for array in (weights, values))
        given = self._size, len(self._waiting), *self.tree, *numbers
        self._row_weights[self.tree.rows, 0] = weights
        work = self._waiting, self._places, self._row, self._panels, outcome
        self._factor(*given, self._addresses, *work)
        while outcome[0] == _Status.OUT_OF_ROOM:
            self._grow()
            self._factor(*given, self._addresses, *work)
        self._is_regular = bool(outcome[0] == _Status.DONE)
        self._count = int(outcome[1])
        return self._is_regular

    def solve(self, rhs: np.ndarray, transposed: bool = False) -> np.ndarray:
        """The solutions for a block of right-hand sides, (rows, columns); NaN if there are none."""
        if not self._is_regular:
            return np.full(rhs.shape, np.nan)
        count = rhs.shape[1]
        width = 1 if count == 1 else -(-count // _LINE) * _LINE
        b, x = _aligned_zeros(self._size, width), _aligned_zeros(self._size, width)
        np.multiply(rhs, 1.0 if transposed else self._row_weights, out=b[:, :count])
        numbers, indices = self._rooms[-1]
        panels = self._count, self._panels, indices, numbers
        self._substitute(*panels, int(transposed), width, b, x, self._row)
        if transposed:
            x *= self._row_weights
        return x[:, :count]
