"""The KSP of a direct solve, or of the user's own preconditioner."""

import contextlib
from typing import Any

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from .._common.parallel import anywhere
from . import factors
from .frontal import preconditioner as frontal
from .frontal.ordering import Ordering
from .layout import Symmetry
from .matrix import Blocks
from .options import Options

# The slack is the percentage by which MUMPS may exceed its estimate of the space that it needs.
_SLACK_OPTION = "mat_mumps_icntl_14"
_SLACK_STEP = 50  # Added at each doubling, so that a slack of zero grows too.
_MOST_SLACK = 10_000
# Minimum degree orders a small matrix as well as nested dissection does, in half the time.
_MINIMUM_DEGREE = {"mat_mumps_icntl_7": 6}
_FEW_ROWS = 15_000
_FEW_ENTRIES = 600_000
# A factorisation does about so many operations while a substitution reads one entry of its factors.
_OPERATIONS_PER_ENTRY = 14


class LinearSolver:
    """Solves with a PETSc matrix. Every method is collective.

    The factorisation changes only in ``factor``, so an old one can serve a new matrix.

    Args:
        matrix: The first matrix.
        options: The user's.
        symmetry: What makes most of every matrix symmetric, if it is not so as it stands.

    Attributes:
        setups: The number of factorisations.
    """

    def __init__(self, matrix: Any, options: Options, symmetry: Symmetry | None = None) -> None:
        self._matrix = matrix
        self._ordering = Ordering(symmetry or Symmetry.plain(matrix.local_size[0]))
        self._comm = matrix.comm.tompi4py()
        self._x, self._b = matrix.createVecs()
        self._rhs_blocks = Blocks(matrix.comm)
        self._solution_blocks = Blocks(matrix.comm)
        self._options = options
        self._is_frontal = options.are_open and frontal.suits(matrix)
        self._settings = (factors.PYTHON_LU if self._is_frontal else factors.lu_options()).copy()
        self._settings |= options.given
        small = matrix.size[0] < _FEW_ROWS and matrix.getInfo()["nz_used"] < _FEW_ENTRIES
        if small and self._comm.size == 1:
            self._settings = _MINIMUM_DEGREE | self._settings
        self.ksp = PETSc.KSP().create(matrix.comm)
        self.ksp.setOptionsPrefix(options.prefix)
        self._of_transpose: LinearSolver | None = None  # Where the KSP cannot solve with that.
        self._transpose_is_current = False
        self._fresh = True  # Whether the next set-up reads the options.
        self.setups = 0
        self._renew()

    def restart(self) -> None:
        """Begin an analysis, which must not depend on the last."""
        self.setups = 0
        self._ordering.restart()

    def cost(self) -> float:
        """That of the last factorisation, in substitutions; 0 if it is not known."""
        if lu := frontal.factors_in(self.ksp):
            return lu.tree.operations() / lu.tree.factor_entries() / _OPERATIONS_PER_ENTRY
        if self.ksp.getType() != "preonly" or not factors.is_mumps(self.ksp.getPC()):
            return 0.0
        return factors.operations_per_entry(self.ksp.getPC()) / _OPERATIONS_PER_ENTRY

    def factor(self, matrix: Any) -> None:
        """Factor a matrix, or set up the user's preconditioner. A new pattern is a new object."""
        self.setups += 1
        if matrix is not self._matrix:
            self._matrix = matrix
            self._of_transpose = None
            self._renew()
        pc = self.ksp.getPC()
        self._transpose_is_current = False
        while True:
            pc.setReusePreconditioner(False)
            lent = self._options.lent(self._settings) if self._fresh else contextlib.nullcontext()
            with factors.naming_memory(self._matrix), lent:
                pc.setUp()
                self.ksp.setUp()
                pc.setUpOnBlocks()
            pc.setReusePreconditioner(True)
            self._fresh = False
            if not anywhere(self._comm, pc.getFailedReason()):
                return
            # Pivoting can take more space than MUMPS estimated.
            slack = int(self._settings.get(_SLACK_OPTION, 0))
            if factors.mumps_code(pc) not in factors.MUMPS_UNDERESTIMATED or slack > _MOST_SLACK:
                raise self._failure()
            self._settings[_SLACK_OPTION] = 2 * slack + _SLACK_STEP
            self._renew()

    def _failure(self) -> Exception:
        """The error for a factorisation or a solve that has failed. It starts the KSP afresh."""
        pc = self.ksp.getPC()
        reason = self._comm.allreduce(pc.getFailedReason(), MPI.MAX)
        error = factors.failure(reason, factors.mumps_code(pc), self._matrix.size[0])
        if self.ksp.getConvergedReason() < 0 and not reason and self.ksp.getType() != "preonly":
            error = factors.divergence(self.ksp)
        self._renew()
        return error

    def _renew(self) -> None:
        """Drop the factorisation, which would remember a failure."""
        self.ksp.reset()
        self.ksp.getPC().setFailedReason(0)
        self.ksp.setOperators(self._matrix)
        with self._options.lent(self._settings):
            self.ksp.setFromOptions()
        if self.ksp.getPC().getType() == "python" and "pc_type" not in self._options.given:
            context = frontal.FrontalPreconditioner(self._ordering) if self._is_frontal else None
            self.ksp.getPC().setPythonContext(context or factors.ScipyLU())
        if "ksp_pc_side" not in self._options.given:
            self.ksp.setPCSide(PETSc.PC.Side.LEFT)
        self._fresh = True

    def solve(self, rhs: np.ndarray, transposed: bool = False, accuracy: float = 0.0) -> np.ndarray:
        """Solve for the owned rows of a block of right-hand sides, (rows, columns).

        The ``accuracy`` is that of the other solvers, which iterate. The caller refines.
        """
        if transposed and not factors.can_transpose(self.ksp.getPC()):
            return self._transposed_solver().solve(rhs)
        with factors.naming_memory(self._matrix):
            solution = self._solve(rhs, transposed)
        failed = self.ksp.getConvergedReason() < 0 or not np.isfinite(solution).all()
        if anywhere(self._comm, failed):
            raise self._failure()
        return solution

    def _transposed_solver(self) -> "LinearSolver":
        """A solver with the same options, for a transposed copy of the matrix."""
        if self._of_transpose is None:
            self._transpose = self._matrix.transpose(PETSc.Mat())
            self._of_transpose = LinearSolver(self._transpose, self._options)
        if not self._transpose_is_current:
            self._matrix.transpose(self._transpose)
            self._of_transpose.factor(self._transpose)
            self._transpose_is_current = True
        return self._of_transpose

    def _solve(self, rhs: np.ndarray, transposed: bool) -> np.ndarray:
        if rhs.shape[1] == 1:
            solution = self._solve_one(rhs[:, 0], transposed)[:, None]
        elif lu := frontal.factors_in(self.ksp):  # PETSc would pass it one column at a time.
            solution = lu.solve(rhs, transposed)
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
