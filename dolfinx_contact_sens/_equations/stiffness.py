"""The tangent as a PETSc matrix, and the KSP that solves with it."""

import logging
from collections.abc import Mapping
from typing import Any

import numpy as np
from petsc4py import PETSc

from .._assembly.fields import nodal
from .._assembly.form import Block
from .._common.parallel import anywhere, offset
from .._linalg.condensation import CondensedSolver
from .._linalg.factors import SingularError
from .._linalg.ksp import FAIR, LinearSolver
from .._linalg.matrix import Matrix
from .._linalg.multigrid import Layout
from .system import System, SystemState
from .term import Constrains

_log = logging.getLogger("dolfinx_contact_sens")


class Stiffness:
    """The matrix of a system whose scales are not yet set. Every method is collective.

    Args:
        system: The system.
        options: PETSc's options.
        prefix: Their prefix.

    Attributes:
        order: The row of the matrix that holds each equation.
        regular: A mask of the equations that stand on the diagonal of their own unknown.
        solver: The linear solver, once a matrix has been assembled.
        layout: That of the iterative solver, while it is in use.
        may_factor: Whether a factorisation may replace the iterative solver.
        factorizations: Their number, or that of the preconditioner's set-ups.
    """

    def __init__(
        self, system: System, options: Mapping[str, Any] | None, prefix: str | None
    ) -> None:
        self._system = system
        self._unknowns = unknowns = system.unknowns
        self._settings = options, prefix
        constraints = list(system.terms_that(Constrains))
        self.order = np.arange(unknowns.size)
        for swap in (swap for term in constraints for swap in term.swaps()):
            first = unknowns.slices[swap.first].start + swap.first_rows
            second = unknowns.slices[swap.second].start + swap.second_rows
            self.order[first] = second
            self.order[second] = first
        self.regular = self.order == np.arange(unknowns.size)
        self._ties = self._tied_rows(constraints)
        start = offset(system.comm, unknowns.size)
        self._columns = unknowns.to_fields(start + np.arange(unknowns.size)[:, None])
        self._rows = unknowns.to_fields(start + self.order[:, None])
        self._pattern: list[tuple[np.ndarray, np.ndarray]] = []
        self.solver: LinearSolver | CondensedSolver | None = None
        self.layout: Layout | None = None
        self.may_factor = True
        self.factorizations = 0

    def _tied_rows(self, constraints: list[Constrains]) -> tuple[np.ndarray, np.ndarray] | None:
        """The rows of all tied unknowns, and those of their multipliers."""
        ties = [tie for term in constraints for tie in term.ties()]
        if not ties:
            return None
        rows = {field: self.order[part] for field, part in self._unknowns.slices.items()}
        tied = [rows[tie.field].reshape(-1, tie.field.width)[tie.nodes].ravel() for tie in ties]
        return np.concatenate(tied), np.concatenate([rows[tie.multipliers] for tie in ties])

    def _has_pattern_of(self, blocks: list[Block]) -> bool:
        same = len(blocks) == len(self._pattern) and all(
            mine is known or np.array_equal(mine, known)
            for block, pattern in zip(blocks, self._pattern, strict=True)
            for mine, known in zip((block.rows, block.columns), pattern, strict=True)
        )
        return not anywhere(self._system.comm, not same)

    def _entries(self, blocks: list[Block]) -> tuple[np.ndarray, np.ndarray]:
        """The global row and column of each number in some blocks."""
        rows = []
        columns = []
        for block in blocks:
            row = nodal(self._rows, block.test).astype(PETSc.IntType)[block.rows]
            column = nodal(self._columns, block.trial).astype(PETSc.IntType)[block.columns]
            rows.append(np.broadcast_to(row, block.values.shape).ravel())
            columns.append(np.broadcast_to(column.transpose(0, 2, 1), block.values.shape).ravel())
        return np.concatenate(rows), np.concatenate(columns)

    def assemble(self, state: SystemState) -> bool:
        """Assemble the tangent at a state. Returns whether its pattern is new."""
        unknowns = self._unknowns
        blocks = self._system.tangent(state)
        is_new = self.solver is None or not self._has_pattern_of(blocks)
        if is_new:
            self.matrix = Matrix(unknowns.comm, unknowns.size, *self._entries(blocks))
            if self._ties:
                self.solver = CondensedSolver(self.matrix, self._ties, *self._settings)
            else:
                self.solver = LinearSolver(self.matrix.petsc, *self._settings, self.layout)
            self._pattern = [(block.rows, block.columns) for block in blocks]
            self._values = np.empty(sum(block.values.size for block in blocks))
        np.concatenate([block.values.ravel() for block in blocks], out=self._values)
        row_factors = 1 / unknowns.equation_scales[self.order]
        self.matrix.assemble(self._values, (row_factors, unknowns.scales))
        return is_new

    def _swapped(self, block: np.ndarray) -> np.ndarray:
        """Go between the order of the equations and that of the matrix's rows, in place."""
        rows = np.flatnonzero(~self.regular)
        block[rows] = block[self.order[rows]]
        return block

    def use_multigrid(self, layout: Layout | None) -> None:
        """Use the iterative solver from now on, or without a layout the factorisation."""
        self.layout = layout
        if isinstance(self.solver, LinearSolver) and (layout or self.solver.layout):
            self.solver.choose(layout)

    def _fall_back(self, error: SingularError) -> None:
        """Factor the matrix on which the iterative solver has failed, if that is possible."""
        assert self.solver is not None
        if not (self.layout and self.may_factor):
            raise error
        if self._system.comm.rank == 0:
            _log.info("The iterative solver failed, so the tangent is factored from now on.")
        self.use_multigrid(None)
        self.solver.factor()

    def factor(self) -> None:
        """Factor the matrix, or set up its preconditioner."""
        assert self.solver is not None
        self.factorizations += 1
        try:
            self.solver.factor()
        except SingularError as error:
            self._fall_back(error)

    def solve(
        self, block: np.ndarray, transposed: bool = False, accuracy: float = FAIR
    ) -> np.ndarray:
        """Apply the inverse of the matrix as it was when it was last factored."""
        assert self.solver is not None
        block = block if transposed else self._swapped(block.copy("K"))
        try:
            solution = self.solver.solve(block, transposed, accuracy)
        except SingularError as error:
            self._fall_back(error)
            solution = self.solver.solve(block, transposed)
        return self._swapped(solution) if transposed else solution

    def multiply(self, block: np.ndarray, transposed: bool = False) -> np.ndarray:
        """Apply the matrix."""
        if transposed:
            return self.matrix.multiply(self._swapped(block.copy("K")), True)
        return self._swapped(self.matrix.multiply(block))
