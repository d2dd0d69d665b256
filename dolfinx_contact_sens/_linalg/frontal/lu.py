"""The factors of one pattern, from the routines of the C files beside it."""

import enum
from pathlib import Path

from mpi4py import MPI

import numpy as np

from ..._assembly.loops import DOUBLE, indices, routine
from ..._compiler.libraries import address
from .tree import Tree
from .unchanged import Unchanged

_SOURCES = tuple(
    Path(__file__).with_name(f"{name}.c")
    for name in ("panels", "fronts", "eliminate", "factor", "substitute")
)
_LANES = 4
_LINE = 8  # The numbers in a line of the cache, and in the widest vector.
_WORDS_OF_A_FRONT, _WORDS_OF_A_PANEL, _WORDS_OF_PROGRESS = 9, 6, 4
_SLACK = 1.5  # The room for delayed pivots, and its growth where that is too little.
_WAITING = 3  # The room for each stack of fronts, in the largest front.


class _Status(enum.IntEnum):
    DONE = 0
    SINGULAR = 1
    OUT_OF_ROOM = 2


class _Task(enum.IntEnum):
    SKIP = 0
    FACTOR = 1
    FACTOR_AND_KEEP = 2
    RECALL = 3


def _tasks(tree: Tree, unchanged: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Those of each front: to factor the unchanged subtrees, and then to factor the rest."""
    tops = unchanged & (tree.parents >= 0) & ~unchanged[tree.parents]
    once = np.select([tops, unchanged], [_Task.FACTOR_AND_KEEP, _Task.FACTOR], _Task.SKIP)
    always = np.select([tops, unchanged], [_Task.RECALL, _Task.SKIP], _Task.FACTOR)
    return indices(once), indices(always)


def _aligned_zeros(rows: int, width: int) -> np.ndarray:
    """A block that begins with a line of the cache. A vector across two lines is slow to store."""
    room = np.zeros(rows * width + _LINE)
    first = -address(room) // DOUBLE % _LINE
    return room[first : first + rows * width].reshape(rows, width)


class FrontalLU:
    """The LU of any matrix with the pattern of a tree. What was kept of the last changes no bit."""

    def __init__(self, tree: Tree) -> None:
        self.tree = tree
        self._size = size = len(tree.own)
        self._factor, self._substitute = (
            routine(MPI.COMM_SELF, name, _SOURCES) for name in ("factor", "substitute")
        )
        self._waiting, self._kept = np.empty((2, len(tree.children), _WORDS_OF_A_FRONT), np.int64)
        self._panels = np.empty((size, _WORDS_OF_A_PANEL), np.int64)
        self._places = np.empty((4, size), np.int32)
        self._row = np.empty(size + 2 * _LANES)
        self._row_weights = np.empty((size, 1))
        self._in_order: np.ndarray | None = None  # The panels of a regular matrix, by their fronts.
        self._unchanged = Unchanged(tree)
        stack = _WAITING * (tree.sizes()[1].max(initial=0) + 2 * _LANES) ** 2
        self._lengths = np.array([stack, stack, tree.factor_entries() + _LANES])
        self._grow()

    def _grow(self) -> None:
        """Make more room for the two stacks and the panels. Memory that stays unused costs none."""
        self._lengths *= _SLACK
        self._rooms = [(np.empty(n), np.empty(n, np.int32)) for n in self._lengths.astype(int)]
        self._addresses = np.array([(address(a), len(a)) for room in self._rooms for a in room])
        self._factored: np.ndarray | None = None  # The mask of unchanged fronts that lie there.

    def factor(self, values: np.ndarray, weights: np.ndarray) -> bool:
        """Factor the matrix with some values. Returns whether it is regular.

        The weights of the unknowns' equations only save work, where they make it symmetric.
        """
        self._in_order = None
        if not np.isfinite(values).all():  # All its rows would wait, in one huge front.
            return False
        values, weights = (np.ascontiguousarray(array, float) for array in (values, weights))
        self._row_weights[self.tree.rows, 0] = weights
        self._unchanged.follow(values, weights)
        while (progress := self._attempt(values, weights))[0] == _Status.OUT_OF_ROOM:
            self._grow()
        status, count, *_ = progress
        if status == _Status.DONE:
            panels = self._panels[:count]
            self._in_order = panels.take(np.argsort(panels[:, 0], kind="stable"), axis=0)
        return self._in_order is not None

    def _attempt(self, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Factor in the present room. Returns a Progress of factor.c."""

        def carry_out(tasks: np.ndarray, progress: np.ndarray) -> np.ndarray:
            given = self._size, len(tasks), *self.tree.for_factor(), weights, values, tasks
            work = self._addresses, self._waiting, self._kept, self._places, self._row
            self._factor(*given, *work, self._panels, progress)
            return progress

        if self._factored is not self._unchanged.fronts:
            self._factored = None
            once, self._always = _tasks(self.tree, self._unchanged.fronts)
            self._after_unchanged = carry_out(once, np.zeros(_WORDS_OF_PROGRESS, np.int64))
            if self._after_unchanged[0] != _Status.DONE:
                return self._after_unchanged
            self._factored = self._unchanged.fronts
        return carry_out(self._always, self._after_unchanged.copy())

    def solve(self, rhs: np.ndarray, transposed: bool = False) -> np.ndarray:
        """The solutions for a block of right-hand sides, (rows, columns); NaN if there are none."""
        if self._in_order is None:
            return np.full(rhs.shape, np.nan)
        count = rhs.shape[1]
        width = 1 if count == 1 else -(-count // _LINE) * _LINE
        b, x = _aligned_zeros(self._size, width), _aligned_zeros(self._size, width)
        np.multiply(rhs, 1.0 if transposed else self._row_weights, out=b[:, :count])
        numbers, lists = self._rooms[-1]
        panels = len(self._in_order), self._in_order, lists, numbers
        self._substitute(*panels, int(transposed), width, b, x, self._row)
        if transposed:
            x *= self._row_weights
        return x[:, :count]
