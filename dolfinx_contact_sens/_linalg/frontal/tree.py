"""The tree of fronts for a matrix's pattern, from the routines of tree.c."""

from pathlib import Path
from typing import Any, NamedTuple

from mpi4py import MPI

import numpy as np

from ..._assembly.loops import indices, routine

_SOURCES = (Path(__file__).with_name("tree.c"),)
_NONE = -1


def _run(name: str, *arguments: Any) -> None:
    routine(MPI.COMM_SELF, name, _SOURCES)(*arguments)


def _sorted_by(keys: np.ndarray, kinds: int) -> tuple[np.ndarray, np.ndarray]:
    """Where the items of each key start, and the items in the order of their keys."""
    starts = np.empty(kinds + 2, np.int32)
    items = np.empty(len(keys), np.int32)
    _run("sort_by", len(keys), kinds, indices(keys), starts, items)
    return starts[:-1], items


class Tree(NamedTuple):
    """The fronts, each after its children. Each list of theirs comes with its starts.

    Attributes:
        children: Their number for each front.
        depths: The number of its ancestors.
        own: The unknowns that it eliminates.
        borders: Those on which it leaves a Schur complement.
        pairs: For each own unknown, the matrix's entries in its row and column, as in fronts.c.
        rows: The row of the matrix that holds the equation of each unknown.
        parents: That of each front; negative for a root.
        front_of_entry: That which takes each of the matrix's values.
    """

    children: np.ndarray
    depths: np.ndarray
    own_starts: np.ndarray
    own: np.ndarray
    border_starts: np.ndarray
    borders: np.ndarray
    pair_starts: np.ndarray
    pairs: np.ndarray
    rows: np.ndarray
    parents: np.ndarray
    front_of_entry: np.ndarray

    def for_factor(self) -> tuple[np.ndarray, ...]:
        """What factor.c takes."""
        members = self.own_starts, self.own, self.border_starts, self.borders
        return self.children, self.depths, *members, self.pair_starts, self.pairs, self.rows

    def with_ancestors(self, fronts: np.ndarray) -> np.ndarray:
        """A mask of some fronts and of all above them."""
        marks = np.zeros(len(self.parents), bool)
        marks[fronts] = True
        _run("mark_ancestors", len(marks), self.parents, marks)
        return marks

    def sizes(self) -> tuple[np.ndarray, np.ndarray]:
        """For each front, the number of its own unknowns, and that of all."""
        own = np.diff(self.own_starts).astype(float)
        return own, own + np.diff(self.border_starts)

    def factor_entries(self) -> float:
        """Their number, if no pivot is delayed."""
        own, whole = self.sizes()
        return float(np.sum(whole**2 - (whole - own) ** 2))

    def operations(self) -> float:
        """Those of such a factorisation."""
        own, whole = self.sizes()
        return float(np.sum(whole**3 - (whole - own) ** 3)) * 2 / 3


def tree_of(
    row_starts: np.ndarray, columns: np.ndarray, order: np.ndarray, rows: np.ndarray
) -> Tree:
    """That of a square matrix in compressed rows, given the order of elimination and ``rows``."""
    size = len(order)
    order = indices(order)
    turn, turn_of_row = np.empty((2, size), np.int32)
    turn[order] = turn_of_row[rows[order]] = np.arange(size)
    ends = np.repeat(turn_of_row, np.diff(row_starts)), turn.take(columns)
    first = np.minimum(*ends)
    starts, by_later = _sorted_by(np.maximum(*ends), size)
    neighbours = starts, first.take(by_later)

    parent, border, last, work = np.empty((4, size), np.int32)
    _run("eliminate", size, *neighbours, parent, border, work)
    _run("amalgamate", size, parent, border, work, last)
    tops = np.flatnonzero(last == np.arange(size))
    count = len(tops)
    unsorted = np.searchsorted(tops, last)
    number, depths = np.empty((2, count), np.int32)
    _run("postorder", count, _parents(unsorted, parent[tops]), work, number, depths)
    front_of = number[unsorted]
    by_number = np.argsort(number)
    tops = tops[by_number]
    parents = _parents(front_of, parent[tops])

    border_starts = indices(np.append(0, np.cumsum(border[tops])))
    borders = np.empty(border_starts[-1], np.int32)
    work[:] = _NONE
    _run("list_borders", size, *neighbours, front_of, parents, border_starts.copy(), borders, work)
    own_starts, own = _sorted_by(front_of, count)
    members = own_starts, own, border_starts, borders
    pair_starts, pairs = np.empty(size + 1, np.int32), np.empty((len(first), 3), np.int32)
    work[:] = _NONE
    entries = *_sorted_by(first, size), *ends
    _run("pair_entries", count, *members, *entries, pair_starts, pairs, last, work)
    members = own_starts, order[own], border_starts, order[borders]
    children = indices(np.bincount(parents[parents != _NONE], minlength=count))
    pairs = pairs[: pair_starts[-1]]
    for_factor = children, depths[by_number], *members, pair_starts, pairs, indices(rows)
    return Tree(*for_factor, parents, front_of.take(first))


def _parents(front_of: np.ndarray, next_unknowns: np.ndarray) -> np.ndarray:
    """That of each front, given the first unknown of its border."""
    return indices(np.where(next_unknowns == _NONE, _NONE, front_of[next_unknowns]))
