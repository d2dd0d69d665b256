"""A sparse matrix of fixed pattern, and the KSP that solves with it."""

import contextlib
import itertools
from collections.abc import Iterator, Mapping
from typing import Any

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from .._errors import InputError
from . import multigrid

_COUNT = itertools.count()
_MUMPS_OUT_OF_SPACE = (-8, -9, -14, -15, -17, -20)
_ACCURACY = {False: 1e-4, True: 1e-2}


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
    """Solves with a matrix that is given as a sum of entries (rows, columns, values).

    The factorisation changes only in ``factor``, so an old one can serve a new matrix.

    Args:
        comm: The ranks.
        owned: The number of this rank's rows.
        rows: The row of each entry.
        columns: Its column.
        options: PETSc's options.
        prefix: Their prefix.
        layout: With it, GMRES and multigrid stand in for the factorisation.
    """

    def __init__(
        self,
        comm: MPI.Comm,
        owned: int,
        rows: np.ndarray,
        columns: np.ndarray,
        options: Mapping[str, Any] | None = None,
        prefix: str | None = None,
        layout: multigrid.Layout | None = None,
    ) -> None:
        # PETSc frees parallel objects only in a collective call on their communicator, which
        # must therefore outlive the mesh.
        self._comm = MPI.COMM_WORLD if comm.Compare(MPI.COMM_WORLD) == MPI.CONGRUENT else comm
        PETSc.garbage_cleanup(self._comm)
        self.matrix = PETSc.Mat().create(self._comm)
        self.matrix.setSizes(((owned, None), (owned, None)))
        self.matrix.setType("aij")
        self.matrix.setPreallocationCOO(*(np.asarray(a, PETSc.IntType) for a in (rows, columns)))
        self._x, self._b = self.matrix.createVecs()
        self._fresh = True
        self._blocks: dict[int, tuple[Any, Any]] = {}
        self._products: dict[int, Any] = {}
        self._prefix = prefix or f"contact_sens_{next(_COUNT)}_"
        # Minimum degree orders a small matrix as well as dissection does, in half the time.
        small = comm.size == 1 and owned < 15_000
        self._ordering = {"mat_mumps_icntl_7": 6} if small else {}
        self._given = {k.lstrip("-"): v for k, v in (options or {}).items()}
        self.ksp = PETSc.KSP().create(self._comm)
        self.ksp.setOptionsPrefix(self._prefix)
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

    def assemble(self, values: np.ndarray, scales: tuple[np.ndarray, ...] | None = None) -> None:
        """Set the matrix, and multiply its owned rows and columns by ``scales``."""
        self.matrix.setValuesCOO(values, PETSc.InsertMode.INSERT_VALUES)
        if scales is not None:
            self._b.array[:], self._x.array[:] = scales
            self.matrix.diagonalScale(self._b, self._x)

    def add_diagonal(self, values: np.ndarray) -> None:
        """Add to the owned entries of the diagonal, which must be in the pattern."""
        self._x.array[:] = values
        self.matrix.setDiagonal(self._x, PETSc.InsertMode.ADD_VALUES)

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
        self.ksp.setOperators(self.matrix)
        with self._configured():
            self.ksp.setFromOptions()
        if self.layout:
            package = _direct_options()["pc_factor_mat_solver_type"]
            self.ksp.getPC().setPythonContext(multigrid.Multigrid(self.layout, package))
        elif "ksp_pc_side" not in self._given:
            self.ksp.setPCSide(PETSc.PC.Side.LEFT)
        self._fresh = True

    def _block(self, values: np.ndarray) -> tuple[Any, Any]:
        """Two dense matrices, of which the first holds the values."""
        count = values.shape[1]
        if count not in self._blocks:
            size = ((len(values), None), (None, count))
            B, X = (PETSc.Mat().createDense(size, comm=self._comm).setUp() for _ in range(2))
            B.assemble()
            X.assemble()
            self._blocks[count] = B, X
        B, X = self._blocks[count]
        B.getDenseArray()[:] = values
        return B, X

    def solve(self, rhs: np.ndarray, transposed: bool = False, rough: bool = False) -> np.ndarray:
        """Solve for the owned rows of a block of right-hand sides, (rows, columns).

        An iteration stops at a modest accuracy, or a ``rough`` one. The caller refines.
        """
        if self.layout:
            columns = [self._iterate(column, transposed, _ACCURACY[rough]) for column in rhs.T]
            solution = np.column_stack(columns)
        elif rhs.shape[1] == 1:
            solution = self._solve_one(rhs[:, 0], transposed)[:, None]
        else:
            B, X = self._block(rhs)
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
        solution, context = self._solve_one(rhs, transposed), self.ksp.getPC().getPythonContext()
        if self.ksp.getConvergedReason() >= 0:
            context.note(self.ksp.getIterationNumber(), -np.log10(accuracy))
            return solution
        if not context.stale:
            self._restart()
            raise SingularError
        context.expire()
        self._x.array[:] = 1  # PETSc sets a preconditioner up only for a matrix that has changed.
        self.matrix.diagonalScale(self._x)
        self.factor()
        return self._iterate(rhs, transposed, accuracy)

    def multiply(self, values: np.ndarray, transposed: bool = False) -> np.ndarray:
        """The product of the present matrix with a block of owned rows."""
        if values.shape[1] == 1:
            self._x.array[:] = values[:, 0]
            (self.matrix.multTranspose if transposed else self.matrix.mult)(self._x, self._b)
            return self._b.array_r[:, None].copy()
        if transposed:
            return np.hstack([self.multiply(column[:, None], True) for column in values.T])
        B, count = self._block(values)[0], values.shape[1]
        self._products[count] = product = self.matrix.matMult(B, self._products.get(count))
        return product.getDenseArray().copy("F")
