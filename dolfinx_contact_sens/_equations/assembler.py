"""Turns the terms' blocks into one PETSc matrix."""

from collections.abc import Sequence

import numpy as np

from .._assembly.fields import nodal
from .._assembly.form import Block
from .._common.parallel import anywhere, offset
from .._linalg.compressed import Tiles
from .._linalg.matrix import Matrix
from .._linalg.tiled import OnOneRank, OnRanks, WithoutZeros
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
        self._columns = unknowns.to_fields(start + np.arange(unknowns.size)[:, None])
        self._rows = unknowns.to_fields(start + order[:, None])
        self._kept: OnOneRank | OnRanks | None = None
        self._blocks: Sequence[Block] = ()
        self._scales = self._present_scales()

    def _present_scales(self) -> tuple[np.ndarray, np.ndarray]:
        """The factors of the rows, and of the columns."""
        return 1 / self._unknowns.equation_scales[self._order], self._unknowns.scales.copy()

    def _tiles(self, block: Block) -> Tiles:
        rows, columns = nodal(self._rows, block.test), nodal(self._columns, block.trial)
        return Tiles(block.values, block.rows, block.columns, rows, columns[:, 0])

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
            kind = OnOneRank if unknowns.comm.size == 1 else OnRanks
            self._kept = kind(unknowns.comm, unknowns.size, list(map(self._tiles, blocks)))
        elif not self._kept.is_shifted and self._has_values_of(blocks):
            return self._kept
        self._blocks = blocks
        self._scales = self._present_scales()
        self._kept.fill([block.values for block in blocks], self._scales)
        return self._kept

    def without_zeros(self, blocks: Sequence[Block]) -> Matrix:
        """A new matrix of their non-zero entries, and the diagonal."""
        tiles = list(map(self._tiles, blocks))
        return WithoutZeros(self._unknowns.comm, self._unknowns.size, tiles, self._present_scales())
