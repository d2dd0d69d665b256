"""The KSP that solves with a matrix: by factors, or by multigrid."""

import contextlib
import itertools
from collections.abc import Iterator, Mapping
from typing import Any

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from .._errors import InputError
from . import multigrid
from .matrix import Blocks

_COUNT = itertools.count()
_MUMPS_OUT_OF_SPACE = (-8, -9, -14, -15, -17, -20)
# The relative residuals at which an iteration stops. Two fine solves reach round-off.
ROUGH, FAIR, FINE = 1e-2, 1e-4, 2e-7
_PATIENCE = 50  # Iterations for each digit.


class SingularError(ArithmeticError):
    """A linear solve failed, on every rank."""


def _direct_options() -> dict[str, Any]:
    packages = [name for name in ("mumps", "superlu_dist") if PETSc.Sys.hasExternalPackage(name)]
    return {
        "ksp_type": "preonly",
        "pc_type": "lu",
        "pc_factor_mat_solver_type": packages[0] if packages else "petsc",
        # The analysis is done once, so it must not look at the first matrix's values.
        "mat_mumps_icntl_6": 0,
        "mat_mumps_icntl_14": 50,
        "mat_mumps_icntl_8": 0,  # The matrix is scaled already.
    }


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
        self._matrix, self._comm = matrix, matrix.comm.tompi4py()
        self._x, self._b = matrix.createVecs()
        self._blocks = Blocks(matrix.comm), Blocks(matrix.comm)
        self._prefix = prefix or f"contact_sens_{next(_COUNT)}_"
        # Minimum degree orders a small matrix as well as dissection does, in half the time.
        small = self._comm.size == 1 and matrix.size[0] < 15_000
        self._ordering = {"mat_mumps_icntl_7": 6} if small else {}
        self._given = {k.lstrip("-"): v for k, v in (options or {}).items()}
        self.ksp = PETSc.KSP().create(matrix.comm)
        self.ksp.setOptionsPrefix(self._prefix)
        self._fresh = True
        self.choose(layout)

    def choose(self, layout: multigrid.Layout | None) -> None:
        """Use multigrid from now on, or without a layout the factorisation."""
        self.layout = layout
        self._options = (
            multigrid.OPTIONS if layout else _direct_options() | self._ordering
        ) | self._given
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
            raise InputError(f"PETSc refused petsc_options={self._options}: {error}") from error
        finally:
            for key in added:
                del database[key]

    def factor(self) -> None:
        """Factor the present matrix, or set up the user's preconditioner for it."""
        pc = self.ksp.getPC()
        while True:
            pc.setReusePreconditioner(False)
            with self._configured() if self._fresh else contextlib.nullcontext():
                pc.setUp()
                self.ksp.setUp()
                pc.setUpOnBlocks()
            pc.setReusePreconditioner(True)
            self._fresh = False
            if not self._comm.allreduce(pc.getFailedReason() != 0, MPI.LOR):
                return
            mumps = pc.getType() == "lu" and pc.getFactorSolverType() == "mumps"
            cramped = mumps and pc.getFactorMatrix().getMumpsInfog(1) in _MUMPS_OUT_OF_SPACE
            self._restart()
            # Pivoting can take more space than MUMPS estimated.
            if not cramped or int(self._options["mat_mumps_icntl_14"]) > 10_000:
                raise SingularError
            self._options["mat_mumps_icntl_14"] = 2 * int(self._options["mat_mumps_icntl_14"]) + 50

    def _restart(self) -> None:
        """Drop the factorisation, which would remember a failure."""
        self.ksp.reset()
        self.ksp.getPC().setFailedReason(0)
        self.ksp.setOperators(self._matrix)
        with self._configured():
            self.ksp.setFromOptions()
        if self.layout:
            package = _direct_options()["pc_factor_mat_solver_type"]
            self.ksp.getPC().setPythonContext(multigrid.Multigrid(self.layout, package))
        elif "ksp_pc_side" not in self._given:
            self.ksp.setPCSide(PETSc.PC.Side.LEFT)
        self._fresh = True

    def solve(
        self, rhs: np.ndarray, transposed: bool = False, accuracy: float = FAIR
    ) -> np.ndarray:
        """Solve for the owned rows of a block of right-hand sides, (rows, columns).

        An iteration stops at the ``accuracy``. The caller refines.
        """
        if self.layout:
            columns = [self._iterate(column, transposed, accuracy) for column in rhs.T]
            solution = np.column_stack(columns)
        elif rhs.shape[1] == 1:
            solution = self._solve_one(rhs[:, 0], transposed)[:, None]
        else:
            B, X = self._blocks[0].holding(rhs), self._blocks[1].like(rhs)
            (self.ksp.matSolveTranspose if transposed else self.ksp.matSolve)(B, X)
            solution = X.getDenseArray().copy("F")
        failed = self.ksp.getConvergedReason() < 0 or not np.isfinite(solution).all()
        if self._comm.allreduce(failed, MPI.LOR):
            self._restart()
            raise SingularError
        return solution

    def _solve_one(self, rhs: np.ndarray, transposed: bool) -> np.ndarray:
        self._b.array[:] = rhs
        (self.ksp.solveTranspose if transposed else self.ksp.solve)(self._b, self._x)
        return self._x.array_r.copy()

    def _iterate(self, rhs: np.ndarray, transposed: bool, accuracy: float) -> np.ndarray:
        if "ksp_rtol" not in self._given:
            self.ksp.setTolerances(rtol=accuracy)
        digits = -np.log10(accuracy)
        if "ksp_max_it" not in self._options:
            self.ksp.setTolerances(max_it=int(_PATIENCE * max(digits, 4)))
        solution, context = self._solve_one(rhs, transposed), self.ksp.getPC().getPythonContext()
        if self.ksp.getConvergedReason() >= 0:
            context.note(self.ksp.getIterationNumber(), digits)
            return solution
        if not context.stale:
            self._restart()
            raise SingularError
        context.expire()
        self._x.array[:] = 1  # PETSc sets a preconditioner up only for a matrix that has changed.
        self._matrix.diagonalScale(self._x)
        self.factor()
        return self._iterate(rhs, transposed, accuracy)
