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


def summed(parts: Sequence[Tiles], owned: range, width: int) -> tuple[np.ndarray, Rows]:
    """The non-zero entries of some tiles and the diagonal: their rows in order, and those.

    Args:
        parts: The tiles.
        owned: Rows that are listed even without a tile.
        width: The number of the matrix's columns.
    """
    arrays = [
        [np.ascontiguousarray(values, float), *(np.ascontiguousarray(a, np.int64) for a in places)]
        for values, *places in parts
    ]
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


def rows_of(matrix: Any) -> Rows:
    """Those of a PETSc matrix on one rank, whose pattern stays. The next call overwrites them.

    PETSc hands them out row by row. It is ten times faster to copy it into a twin that shares them.
    """
    rows, twin = matrix.getAttr(__name__) or (None, None)
    if rows is None:
        rows = Rows(*matrix.getValuesCSR())
    else:
        twin = twin or PETSc.Mat().createAIJWithArrays(matrix.size, rows, comm=matrix.comm)
        matrix.copy(twin, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
    matrix.setAttr(__name__, (rows, twin))
    return rows
