"""The tangent as a PETSc matrix, and the KSP that solves with it."""

import logging
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._linalg.condensation import CondensedSolver
from .._linalg.factors import SingularError
from .._linalg.interrupts import interrupts_deferred
from .._linalg.kept_factors import KeptFactors
from .._linalg.krylov import FAIR, Gmres
from .._linalg.ksp import LinearSolver
from .._linalg.layout import Layout, Symmetry
from .._linalg.matrix import Matrix
from .._linalg.matrix_sum import MatrixSum
from .._linalg.multigrid import MultigridSolver
from .._linalg.options import Options
from .._linalg.unit_size import at_unit_size
from .assembler import Assembler
from .system import System, SystemState
from .term import Constrains, Term

_log = logging.getLogger("dolfinx_contact_sens")

_MOST_ITERATIONS = 100  # Of GMRES on old factors.

Solver = LinearSolver | KeptFactors | MultigridSolver | CondensedSolver


class SolverChoice(NamedTuple):
    """Which linear solver to use.

    Attributes:
        layout: What a preconditioner needs. Without it, every matrix is factored.
        iterative: Whether to use multigrid.
        may_factor: Whether a factorisation may replace that, if it fails.
    """

    layout: Layout | None = None
    iterative: bool = False
    may_factor: bool = True


class Stiffness:
    """The matrix of a system whose scales are not yet set. Every method is collective.

    Args:
        system: The system.
        bulk: The terms whose pattern stays, if the others' zeros are to be dropped in each matrix.
        options: PETSc's options.

    Attributes:
        order: The row of the matrix that holds each equation.
        regular: A mask of the equations that stand on the diagonal of their own unknown.
        solver: The linear solver, once a matrix has been factored.
        choice: Which kind that is.
        matrix: That which was last assembled.
    """

    matrix: Matrix | MatrixSum

    def __init__(self, system: System, bulk: Sequence[Term], options: Options) -> None:
        self._system = system
        self._unknowns = unknowns = system.unknowns
        self._options = options
        constraints = list(system.terms_that(Constrains))
        self.order = np.arange(unknowns.size)
        signs = np.ones(unknowns.size)
        for swap in (swap for term in constraints for swap in term.swaps()):
            first = unknowns.slices[swap.first].start + swap.first_rows
            second = unknowns.slices[swap.second].start + swap.second_rows
            self.order[first] = second
            self.order[second] = first
            signs[second] = -1  # A reaction enters its node's equation so.
        # Weighted by their unknowns' scales, the equations are virtual works.
        self._symmetry = Symmetry(
            self.order, lambda: signs * unknowns.scales * unknowns.equation_scales
        )
        self.regular = self.order == np.arange(unknowns.size)
        self._moved = np.flatnonzero(~self.regular)
        self._ties = self._tied_rows(constraints)
        self._assembler = Assembler(unknowns, self.order)
        self._bulk = () if self._ties else bulk
        self.solver: Solver | None = None
        self._gmres: Gmres | None = None
        self.choice = SolverChoice()
        self._earlier_setups = 0

    def _tied_rows(self, constraints: list[Constrains]) -> tuple[np.ndarray, np.ndarray] | None:
        """The rows of all tied unknowns, and those of their multipliers."""
        ties = [tie for term in constraints for tie in term.ties()]
        if not ties:
            return None
        rows = {field: self.order[part] for field, part in self._unknowns.slices.items()}
        tied = [rows[tie.field].reshape(-1, tie.field.width)[tie.nodes].ravel() for tie in ties]
        return np.concatenate(tied), np.concatenate([rows[tie.multipliers] for tie in ties])

    def assemble(self, state: SystemState) -> None:
        """Assemble the tangent at a state. The solver keeps what it has factored."""
        system = self._system
        assembler = self._assembler
        if not self._bulk:
            self.matrix = assembler.with_all_entries(system.tangent(state))
            return
        rest = [term for term in system.terms if term not in self._bulk]
        self.matrix = MatrixSum(
            assembler.with_all_entries(system.tangent(state, self._bulk)),
            assembler.without_zeros(system.tangent(state, rest)),
        )

    def _swapped(self, block: np.ndarray) -> np.ndarray:
        """Go between the order of the equations and that of the matrix's rows, in place."""
        block[self._moved] = block[self.order[self._moved]]
        return block

    def _in_rows(self, block: np.ndarray) -> np.ndarray:
        """A block of equations in the order of the matrix's rows. It may be the block itself."""
        return self._swapped(block.copy("K")) if len(self._moved) else block

    def choose(self, choice: SolverChoice) -> None:
        """Begin an analysis with a solver. A KSP of the same kind is kept."""
        if choice.iterative != self.choice.iterative:
            self.solver = None
        self.choice = choice
        self._earlier_setups = 0
        if isinstance(self.solver, KeptFactors | MultigridSolver):
            assert choice.layout
            self.solver.restart(choice.layout)
        elif self.solver:
            self.solver.restart()

    @property
    def factorizations(self) -> int:
        """Their number in this analysis, with that of multigrid's hierarchies."""
        return self._earlier_setups + (self.solver.setups if self.solver else 0)

    @property
    def substitutes(self) -> bool:
        """Whether a solve is only a substitution, so that many are cheap."""
        solver = self.solver
        if not isinstance(solver, LinearSolver | CondensedSolver):
            return False
        return solver.ksp.getType() == "preonly"

    def _new_solver(self) -> Solver:
        matrix = self.matrix.petsc
        layout = self.choice.layout
        if self._ties:
            return CondensedSolver(matrix, self._ties, self._options)
        if layout is None:
            return LinearSolver(matrix, self._options, self._symmetry)
        if self.choice.iterative:
            return MultigridSolver(matrix, self._options, layout)
        return KeptFactors(matrix, self._options, layout, self._symmetry)

    def _fall_back(self, error: SingularError) -> None:
        """Factor the matrix on which the iterative solver has failed, if that is possible."""
        if not (self.choice.iterative and self.choice.may_factor):
            raise error
        if self._system.comm.rank == 0:
            _log.info("The iterative solver failed, so the tangent is factored from now on.")
        setups = self.factorizations
        self.choose(self.choice._replace(iterative=False))
        self._earlier_setups = setups
        self.factor()

    @interrupts_deferred()
    def factor(self) -> None:
        """Get ready to solve with the matrix. That may keep old factors, as a preconditioner."""
        self.solver = self.solver or self._new_solver()
        try:
            self.solver.factor(self.matrix.petsc)
        except SingularError as error:
            self._fall_back(error)
        if (unread := self._options.newly_unread()) and self._system.comm.rank == 0:
            _log.warning(
                "PETSc has not read the petsc_options %s. They are misspelt, or belong to another "
                "solver than this model's.",
                unread,
            )

    @interrupts_deferred()
    def solve(
        self, block: np.ndarray, transposed: bool = False, accuracy: float = FAIR
    ) -> np.ndarray:
        """Apply the inverse of the matrix as it was when it was last factored."""

        def solve(rhs: np.ndarray) -> np.ndarray:
            assert self.solver is not None
            try:
                return self.solver.solve(rhs, transposed, accuracy)
            except SingularError as error:
                self._fall_back(error)
                return self.solver.solve(rhs, transposed)

        block = block if transposed else self._in_rows(block)
        has_no_tolerance = self._options.are_open and self.substitutes
        comm = self._system.comm
        solution = solve(block) if has_no_tolerance else at_unit_size(comm, solve, block)
        return self._swapped(solution) if transposed else solution

    @interrupts_deferred()
    def iterate(
        self, block: np.ndarray, transposed: bool = False, accuracy: float = FAIR
    ) -> np.ndarray:
        """Solve with the present matrix by GMRES on the old factors, or raise a DivergedError."""
        assert isinstance(self.solver, LinearSolver) and self.regular.all()
        solver = self.solver
        self._gmres = self._gmres or Gmres(self.matrix.petsc, Options())
        self._gmres.follow(self.matrix.petsc, None)

        def inverse(vector: np.ndarray, transposed: bool) -> np.ndarray:
            return solver.solve(vector[:, None], transposed)[:, 0]

        settings = transposed, accuracy, _MOST_ITERATIONS
        return np.column_stack([self._gmres.solve(inverse, b, *settings)[0] for b in block.T])

    def multiply(self, block: np.ndarray, transposed: bool = False) -> np.ndarray:
        """Apply the matrix."""
        if transposed:
            return self.matrix.multiply(self._in_rows(block), True)
        return self._swapped(self.matrix.multiply(block))
