"""The KSP that solves with a matrix: by factors, or by multigrid."""

import contextlib
import itertools
from collections.abc import Iterator, Mapping
from typing import Any

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from .._errors import InputError
from . import factors, multigrid
from .factors import DivergedError
from .matrix import Blocks

_COUNT = itertools.count()
# The slack is the percentage by which MUMPS may exceed its estimate of the space that it needs.
_SLACK_OPTION = "mat_mumps_icntl_14"
_SLACK_STEP = 50  # Added at each doubling, so that a slack of zero grows too.
_MOST_SLACK = 10_000
# Minimum degree orders a small matrix as well as dissection does, in half the time.
_MINIMUM_DEGREE = {"mat_mumps_icntl_7": 6}
_SMALL_MATRIX = 15_000  # Rows.
# The relative residuals at which an iteration stops. Two fine solves reach round-off.
ROUGH = 1e-2
FAIR = 1e-4
FINE = 2e-7
_ITERATIONS_PER_DIGIT = 50
_FEWEST_DIGITS = 4  # A rougher solve still gets the iterations of so many.


def _reason_name(reason: int) -> str:
    """PETSc's name for why a KSP stopped."""
    reasons = vars(PETSc.KSP.ConvergedReason)
    return {number: name for name, number in reasons.items() if name.isupper()}[reason]


class LinearSolver:
    """Solves with a PETSc matrix.

    The factorisation changes only in ``factor``, so an old one can serve a new matrix.

    Args:
        matrix: The matrix.
        options: PETSc's options.
        prefix: Their prefix.
        layout: With it, GMRES and multigrid stand in for the factorisation.
    """

    def __init__(
        self,
        matrix: Any,
        options: Mapping[str, Any] | None = None,
        prefix: str | None = None,
        layout: multigrid.Layout | None = None,
    ) -> None:
        self._matrix = matrix
        self._comm = matrix.comm.tompi4py()
        self._x, self._b = matrix.createVecs()
        self._rhs_blocks = Blocks(matrix.comm)
        self._solution_blocks = Blocks(matrix.comm)
        self._prefix = prefix or f"contact_sens_{next(_COUNT)}_"
        small = self._comm.size == 1 and matrix.size[0] < _SMALL_MATRIX
        self._ordering = _MINIMUM_DEGREE if small else {}
        self._given = {k.lstrip("-"): v for k, v in (options or {}).items()}
        self.ksp = PETSc.KSP().create(matrix.comm)
        self.ksp.setOptionsPrefix(self._prefix)
        self._fresh = True
        self._of_transpose: LinearSolver | None = None  # Where the KSP cannot solve with that.
        self._transpose_is_current = False
        self.choose(layout)

    def choose(self, layout: multigrid.Layout | None) -> None:
        """Use multigrid from now on, or without a layout the factorisation."""
        self.layout = layout
        defaults = multigrid.OPTIONS if layout else factors.lu_options() | self._ordering
        self._options = defaults | self._given
        self._restart()

    @contextlib.contextmanager
    def _configured(self) -> Iterator[None]:
        """Lend the options to PETSc's database. Those already in it take precedence."""
        database = PETSc.Options(self._prefix)
        added = [key for key in self._options if key not in database]
        for key in added:
            database[key] = self._options[key]
        try:
            yield
        except PETSc.Error as error:
            if factors.is_out_of_memory(error):
                raise
            raise InputError(f"PETSc refused petsc_options={self._options}: {error}") from error
        finally:
            for key in added:
                del database[key]

    @contextlib.contextmanager
    def _naming_memory(self) -> Iterator[None]:
        try:
            yield
        except PETSc.Error as error:
            if factors.is_out_of_memory(error):
                raise factors.out_of_memory(self._matrix.size[0], "PETSc reports it") from error
            raise

    def factor(self) -> None:
        """Factor the present matrix, or set up the user's preconditioner for it."""
        pc = self.ksp.getPC()
        self._transpose_is_current = False
        while True:
            pc.setReusePreconditioner(False)
            configured = self._configured() if self._fresh else contextlib.nullcontext()
            with self._naming_memory(), configured:
                pc.setUp()
                self.ksp.setUp()
                pc.setUpOnBlocks()
            pc.setReusePreconditioner(True)
            self._fresh = False
            if not self._comm.allreduce(pc.getFailedReason() != 0, MPI.LOR):
                return
            # Pivoting can take more space than MUMPS estimated.
            slack = int(self._options.get(_SLACK_OPTION, 0))
            if factors.mumps_code(pc) not in factors.MUMPS_UNDERESTIMATED or slack > _MOST_SLACK:
                raise self._failure()
            self._options[_SLACK_OPTION] = 2 * slack + _SLACK_STEP
            self._restart()

    def _failure(self) -> Exception:
        """The error for a factorisation or a solve that has failed. It starts the KSP afresh."""
        pc = self.ksp.getPC()
        reason = self._comm.allreduce(pc.getFailedReason(), MPI.MAX)
        error = factors.failure(reason, factors.mumps_code(pc), self._matrix.size[0])
        outcome = self.ksp.getConvergedReason()
        if outcome < 0 and not reason and self.ksp.getType() != "preonly":
            count = self.ksp.getIterationNumber()
            name = _reason_name(outcome)
            error = DivergedError(f"PETSc reports {name} after {count} iterations.")
        self._restart()
        return error

    def _restart(self) -> None:
        """Drop the factorisation, which would remember a failure."""
        self.ksp.reset()
        self.ksp.getPC().setFailedReason(0)
        self.ksp.setOperators(self._matrix)
        with self._configured():
            self.ksp.setFromOptions()
        if self.layout:
            self.ksp.getPC().setPythonContext(multigrid.Multigrid(self.layout))
        elif self.ksp.getPC().getType() == "python" and "pc_type" not in self._given:
            self.ksp.getPC().setPythonContext(factors.ScipyLU())
        if not self.layout and "ksp_pc_side" not in self._given:
            self.ksp.setPCSide(PETSc.PC.Side.LEFT)
        self._fresh = True

    def solve(
        self, rhs: np.ndarray, transposed: bool = False, accuracy: float = FAIR
    ) -> np.ndarray:
        """Solve for the owned rows of a block of right-hand sides, (rows, columns).

        An iteration stops at the ``accuracy``. The caller refines.
        """
        if transposed and not factors.can_transpose(self.ksp.getPC()):
            return self._transposed_solver().solve(rhs)
        with self._naming_memory():
            solution = self._solve(rhs, transposed, accuracy)
        failed = self.ksp.getConvergedReason() < 0 or not np.isfinite(solution).all()
        if self._comm.allreduce(failed, MPI.LOR):
            raise self._failure()
        return solution

    def _transposed_solver(self) -> "LinearSolver":
        """A solver with the same options, for a transposed copy of the matrix."""
        if self._of_transpose is None:
            self._transpose = self._matrix.transpose(PETSc.Mat())
            self._of_transpose = LinearSolver(self._transpose, self._given, self._prefix)
        if not self._transpose_is_current:
            self._matrix.transpose(self._transpose)
            self._of_transpose.factor()
            self._transpose_is_current = True
        return self._of_transpose

    def _solve(self, rhs: np.ndarray, transposed: bool, accuracy: float) -> np.ndarray:
        if self.layout:
            columns = [self._iterate(column, transposed, accuracy) for column in rhs.T]
            solution = np.column_stack(columns)
        elif rhs.shape[1] == 1:
            solution = self._solve_one(rhs[:, 0], transposed)[:, None]
        else:
            B = self._rhs_blocks.holding(rhs)
            X = self._solution_blocks.like(rhs)
            solve = self.ksp.matSolveTranspose if transposed else self.ksp.matSolve
            solve(B, X)
            solution = X.getDenseArray().copy("F")
        return solution

    def _solve_one(self, rhs: np.ndarray, transposed: bool) -> np.ndarray:
        self._b.array[:] = rhs
        solve = self.ksp.solveTranspose if transposed else self.ksp.solve
        solve(self._b, self._x)
        return self._x.array_r.copy()

    def _iterate(self, rhs: np.ndarray, transposed: bool, accuracy: float) -> np.ndarray:
        """Solve by GMRES. If that fails with an old multigrid hierarchy, try a new one."""
        if "ksp_rtol" not in self._given:
            self.ksp.setTolerances(rtol=accuracy)
        digits = -np.log10(accuracy)
        if "ksp_max_it" not in self._options:
            self.ksp.setTolerances(max_it=int(_ITERATIONS_PER_DIGIT * max(digits, _FEWEST_DIGITS)))
        solution = self._solve_one(rhs, transposed)
        context = self.ksp.getPC().getPythonContext()
        if self.ksp.getConvergedReason() >= 0:
            context.note(self.ksp.getIterationNumber(), digits)
            return solution
        if not context.stale:
            raise self._failure()
        context.expire()
        self._x.array[:] = 1  # PETSc sets a preconditioner up only for a matrix that has changed.
        self._matrix.diagonalScale(self._x)
        self.factor()
        return self._iterate(rhs, transposed, accuracy)
