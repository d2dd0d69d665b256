"""Turns the terms' blocks into one PETSc matrix."""

from collections.abc import Sequence

import numpy as np
from petsc4py import PETSc

from .._assembly.fields import nodal
from .._assembly.form import Block
from .._assembly.loops import routine
from .._common.parallel import anywhere, offset
from .._linalg.matrix import Matrix
from .unknowns import Unknowns


class Assembler:
    """Sums blocks into matrices, in the system's scales. Every method is collective.

    Args:
        unknowns: The system's, whose scales are not yet set.
        order: The row of the matrix that holds each equation.
    """

    def __init__(self, unknowns: Unknowns, order: np.ndarray) -> None:
        self._unknowns = unknowns
        self._order = order
        start = offset(unknowns.comm, unknowns.size)
        self._diagonal = start + np.arange(unknowns.size, dtype=PETSc.IntType)
        self._columns = unknowns.to_fields(self._diagonal[:, None])
        self._rows = unknowns.to_fields(start + order[:, None])
        self._nonzeros = routine(unknowns.comm, "nonzeros")
        self._kept: Matrix | None = None
        self._blocks: Sequence[Block] = ()
        self._scales = self._present_scales()

    def _present_scales(self) -> tuple[np.ndarray, np.ndarray]:
        """The factors of the rows, and of the columns."""
        return 1 / self._unknowns.equation_scales[self._order], self._unknowns.scales.copy()

    def _places(self, block: Block) -> tuple[np.ndarray, np.ndarray]:
        """The global row and column of each number in a block, in the shape of its values."""
        rows = nodal(self._rows, block.test).astype(PETSc.IntType)[block.rows]
        columns = nodal(self._columns, block.trial).astype(PETSc.IntType)[block.columns]
        shape = block.values.shape
        return np.broadcast_to(rows, shape), np.broadcast_to(columns.transpose(0, 2, 1), shape)

    def _has_pattern_of(self, blocks: Sequence[Block]) -> bool:
        same = len(blocks) == len(self._blocks) and all(
            mine is known or np.array_equal(mine, known)
            for new, old in zip(blocks, self._blocks, strict=True)
            for mine, known in ((new.rows, old.rows), (new.columns, old.columns))
        )
        return not anywhere(self._unknowns.comm, not same)

    def _has_values_of(self, blocks: Sequence[Block]) -> bool:
        """Whether they are the very arrays of the last time, as a linear material's are."""
        same = all(new.values is old.values for new, old in zip(blocks, self._blocks, strict=True))
        same = same and all(map(np.array_equal, self._present_scales(), self._scales))
        return not anywhere(self._unknowns.comm, not same)

    def with_all_entries(self, blocks: Sequence[Block]) -> Matrix:
        """Their matrix, zeros included. It is the same object while the pattern stays."""
        unknowns = self._unknowns
        if self._kept is None or not self._has_pattern_of(blocks):
            rows, columns = zip(*map(self._places, blocks), strict=True)
            self._kept = Matrix(unknowns.comm, unknowns.size, _flat(rows), _flat(columns))
        elif not self._kept.is_shifted and self._has_values_of(blocks):
            return self._kept
        self._blocks = blocks
        self._scales = self._present_scales()
        self._kept.assemble(_flat([block.values for block in blocks]), self._scales)
        return self._kept

    def without_zeros(self, blocks: Sequence[Block]) -> Matrix:
        """A new matrix of their non-zero entries, and the diagonal."""
        diagonal = len(self._diagonal)
        size = np.array([diagonal], np.int64)
        room = diagonal + sum(block.values.size for block in blocks)
        rows, columns, values = np.empty(room, np.int64), np.empty(room, np.int64), np.empty(room)
        rows[:diagonal] = columns[:diagonal] = self._diagonal
        values[:diagonal] = 0
        for block in blocks:
            places = nodal(self._rows, block.test), nodal(self._columns, block.trial)
            indices = [
                np.ascontiguousarray(a, np.int64) for a in (block.rows, block.columns, *places)
            ]
            numbers = np.ascontiguousarray(block.values, float)
            self._nonzeros(*numbers.shape, numbers, *indices, size, rows, columns, values)
        entries = [array[: size[0]].astype(PETSc.IntType) for array in (rows, columns)]
        entries.append(values[: size[0]])
        unknowns = self._unknowns
        return Matrix.once(unknowns.comm, unknowns.size, entries, self._present_scales())


def _flat(arrays: Sequence[np.ndarray]) -> np.ndarray:
    flat = [array.ravel() for array in arrays]
    return flat[0] if len(flat) == 1 else np.concatenate(flat)
