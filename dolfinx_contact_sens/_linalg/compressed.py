"""Matrices in compressed rows, as NumPy's arrays."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from .._assembly.loops import routine

_SOURCES = (Path(__file__).with_name("compressed.c"),)
_WORDS_OF_A_TILE = 5


class Rows(NamedTuple):
    """Where each row starts, and the column and the value of each entry."""

    starts: np.ndarray
    columns: np.ndarray
    values: np.ndarray

    def between(self, first: int, end: int) -> "Rows":
        """A range of the rows, not copied."""
        entries = slice(self.starts[first], self.starts[end])
        starts = self.starts[first : end + 1] - entries.start
        return Rows(starts, self.columns[entries], self.values[entries])


class Tiles(NamedTuple):
    """The entries between pairs of nodes. Nodes that share a row or a column share all of them.

    Attributes:
        values: (pairs, height, width).
        tests: The node of each pair that has its rows.
        trials: That which has its columns.
        rows: (nodes, height): those of each node of the first kind.
        columns: The first of each node of the second kind. The others follow it.
    """

    values: np.ndarray
    tests: np.ndarray
    trials: np.ndarray
    rows: np.ndarray
    columns: np.ndarray


def _run(name: str, *arguments: Any) -> None:
    routine(MPI.COMM_SELF, name, _SOURCES)(*arguments)


def _places(part: Tiles) -> list[np.ndarray]:
    pairs, height, _ = part.values.shape
    assert len(part.tests) == len(part.trials) == pairs and part.rows.shape[1] == height
    return [np.ascontiguousarray(array, np.int64) for array in part[1:]]


def summed(parts: Sequence[Tiles], owned: range, width: int) -> tuple[np.ndarray, Rows]:
    """The non-zero entries of some tiles and the diagonal: their rows in order, and those.

    Args:
        parts: The tiles.
        owned: Rows that are listed even without a tile.
        width: The number of the matrix's columns.
    """
    arrays = [[np.ascontiguousarray(part.values, float), *_places(part)] for part in parts]
    room = sum(len(part.values) for part in parts)
    tiles, keys = np.empty((room, _WORDS_OF_A_TILE), np.int64), np.empty(room, np.int64)
    counts = np.zeros(3, np.int64)  # Of the tiles, of their non-zero entries, and of the rows.
    for own in arrays:
        _run("list_tiles", *own[0].shape, *own, width, counts, tiles, keys)
    order = np.argsort(keys[: counts[0]], kind="stable")
    lines = np.empty((len(owned) + sum(part.rows.size for part in parts), 4), np.int64)
    _run("list_rows", tiles, order, owned.start, len(owned), counts, lines)
    lines = lines.take(np.argsort(lines[: counts[2], 0], kind="stable"), axis=0)
    room = counts[1] + len(lines) + 1
    starts, columns = np.empty(len(lines) + 1, np.int64), np.empty(room, np.int64)
    values = np.empty(room)
    _run("fill_rows", tiles, order, len(lines), lines, starts, columns, values)
    return lines[:, 0], Rows(starts, columns[: starts[-1]], values[: starts[-1]])


def added(whole: Rows, numbers: np.ndarray, part: Rows) -> Rows:
    """The sum of all rows and some with rising numbers. Unlike SciPy's, it keeps zeros."""
    count = len(whole.starts) - 1
    spread = part.starts[np.searchsorted(numbers, np.arange(count + 1))]
    room = len(whole.values) + len(part.values)
    starts, columns, values = np.empty_like(spread), np.empty(room, np.int64), np.empty(room)
    _run("add_rows", count, *whole, spread, *part[1:], starts, columns, values)
    return Rows(starts, columns[: starts[-1]], values[: starts[-1]])


class Pattern:
    """That of some tiles and the diagonal, in a whole square matrix of some size.

    Attributes:
        rows: Those of the last sum.
    """

    def __init__(self, parts: Sequence[Tiles], size: int) -> None:
        ones = [part._replace(values=np.ones(part.values.shape)) for part in parts]
        _, rows = summed(ones, range(size), size)
        self._shapes = [part.values.shape for part in parts]
        self._places = []
        for part in parts:
            pairs, height, _ = part.values.shape
            self._places.append(np.empty((pairs, 1 + 2 * height), np.int32))
            _run("locate", pairs, height, *_places(part), *rows[:2], self._places[-1])
        self.rows = _with_indices_for_petsc(rows)
        self._add = routine(MPI.COMM_SELF, "add_tiles", _SOURCES)

    def sum(self, values: Sequence[np.ndarray], scales: Sequence[np.ndarray]) -> None:
        """Take other values for the tiles, times the scales of the rows and of the columns."""
        self.rows.values[:] = 0
        assert [own.shape for own in values] == self._shapes
        for own, places in zip(values, self._places, strict=True):
            tiles = np.ascontiguousarray(own, float)
            self._add(*tiles.shape, tiles, places, *scales, self.rows.values)


def _with_indices_for_petsc(rows: Rows) -> Rows:
    """The same rows."""
    starts, columns = (array.astype(PETSc.IntType, copy=False) for array in rows[:2])
    return Rows(starts, columns, rows.values)


def matrix_of(comm: MPI.Comm, rows: Rows) -> Any:
    """The square PETSc matrix with each rank's rows. On one rank, it shares their values."""
    owned = len(rows.starts) - 1, None
    rows = _with_indices_for_petsc(rows)
    matrix = PETSc.Mat().createAIJWithArrays((owned, owned), rows, comm=comm)
    if comm.size == 1:
        matrix.setAttr(__name__, rows)
    return matrix


def rows_of(matrix: Any) -> Rows:
    """Those of a PETSc matrix on one rank. They are not copied if it was made from them."""
    return matrix.getAttr(__name__) or Rows(*matrix.getValuesCSR())
