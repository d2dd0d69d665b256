"""Which LU factorisation to use on this PETSc, and why one has failed."""

import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse
import scipy.sparse.linalg
from petsc4py import PETSc

# Those that run in parallel and that pivot, the best first. PETSc's own LU does neither.
_PACKAGES = ("mumps", "superlu_dist")
# SuperLU_DIST answers a transposed solve with the plain one, so each must be known to do better.
_TRANSPOSING = ("mumps", "petsc", "superlu", "umfpack", "klu")
# MUMPS's INFOG(1), by its users' guide.
MUMPS_UNDERESTIMATED = (-8, -9, -11, -12, -14, -15, -17, -20)
_MUMPS_OUT_OF_MEMORY = (-5, -7, -13, -19)
_MUMPS_SINGULAR = (-6, -10)
_PETSC_OUT_OF_MEMORY = 55
# MUMPS's ICNTL for a surface: no matching, minimum degree, no scaling, and room for pivoting.
_ZONE_CONTROLS = {6: 0, 7: 0, 8: 0, 14: 200}
PYTHON_LU: dict[str, Any] = {"ksp_type": "preonly", "pc_type": "python"}


class SingularError(ArithmeticError):
    """A linear solve failed for a numerical reason, on every rank."""


class DivergedError(SingularError):
    """An iterative linear solve did not converge, on every rank."""


class ScipyLU:
    """The context of a preconditioner of the type "python": SciPy's LU of the whole matrix.

    Every rank factors it, so this is only for a PETSc that has none of the packages.
    """

    def setUp(self, pc: Any) -> None:
        """Factor the matrix."""
        matrix = pc.getOperators()[1]
        self._comm = matrix.comm.tompi4py()
        self._rows = slice(*matrix.getOwnershipRange())
        starts, columns, values = matrix.getValuesCSR()
        own = scipy.sparse.csr_array((values, columns, starts), (len(starts) - 1, matrix.size[1]))
        whole = scipy.sparse.vstack(self._comm.allgather(own), format="csc")
        self._factors = None
        try:
            self._factors = scipy.sparse.linalg.splu(whole)
        except RuntimeError:
            pc.setFailedReason(PETSc.PC.FailedReason.FACTOR_NUMERIC_ZEROPIVOT)

    def _solve(self, b: Any, x: Any, transposed: str) -> None:
        whole = np.concatenate(self._comm.allgather(b.array_r))
        x.array[:] = self._factors.solve(whole, transposed)[self._rows] if self._factors else np.nan

    def apply(self, pc: Any, b: Any, x: Any) -> None:
        """Solve with the matrix."""
        self._solve(b, x, "N")

    def applyTranspose(self, pc: Any, b: Any, x: Any) -> None:
        """Solve with its transpose."""
        self._solve(b, x, "T")


def _has_package(name: str) -> bool:
    return bool(PETSc.Sys.hasExternalPackage(name))


def best_package() -> str | None:
    """The name of the best factorisation in this PETSc, if it has a suitable one."""
    return next(filter(_has_package, _PACKAGES), None)


def lu_options() -> dict[str, Any]:
    """PETSc's options for a direct solve."""
    if (package := best_package()) is None:
        return PYTHON_LU
    return {
        "ksp_type": "preonly",
        "pc_type": "lu",
        "pc_factor_mat_solver_type": package,
        # The analysis is done once, so it must not look at the first matrix's values.
        "mat_mumps_icntl_6": 0,
        "mat_mumps_icntl_14": 50,
        "mat_mumps_icntl_8": 0,  # The matrix is scaled already.
        # SuperLU_DIST pivots only beforehand, and the pivots change with the active set.
        "mat_superlu_dist_fact": "SamePattern",
    }


def can_transpose(pc: Any) -> bool:
    """Whether a preconditioner is known to apply its own transpose."""
    if pc.getType() == "python":
        return hasattr(pc.getPythonContext(), "applyTranspose")
    return pc.getType() == "lu" and pc.getFactorSolverType() in _TRANSPOSING


def exact_preconditioner(matrix: Any) -> Any:
    """A factorisation that also solves with the transpose, whatever the user's options."""
    pc = PETSc.PC().create(matrix.comm)
    pc.setOperators(matrix)
    if best_package() == "mumps":  # For one use, the frontal LU's ordering costs too much.
        pc.setType("lu")
        pc.setFactorSolverType("mumps")
        pc.setFactorSetUpSolverType()
        for control, value in _ZONE_CONTROLS.items():
            pc.getFactorMatrix().setMumpsIcntl(control, value)
    else:
        pc.setType("python")
        pc.setPythonContext(ScipyLU())
    pc.setUp()
    return pc


def is_mumps(pc: Any) -> bool:
    """Whether a preconditioner is a factorisation by that."""
    return pc.getType() in ("lu", "cholesky") and pc.getFactorSolverType() == "mumps"


def mumps_code(pc: Any) -> int:
    """MUMPS's error code, or 0 if the preconditioner is another."""
    return min(0, pc.getFactorMatrix().getMumpsInfog(1)) if is_mumps(pc) else 0


def operations_per_entry(pc: Any) -> float:
    """Those of a factorisation by MUMPS, for each entry of its factors."""
    factor = pc.getFactorMatrix()
    entries = factor.getMumpsInfog(29)
    if entries < 0:  # It then counts millions.
        entries *= -1e6
    return factor.getMumpsRinfog(3) / max(entries, 1)


def out_of_memory(unknowns: int, detail: str) -> MemoryError:
    """The error for a factorisation that does not fit."""
    return MemoryError(
        f"The linear solver ran out of memory for {unknowns:,} unknowns ({detail}). Use more ranks "
        'or memory, a coarser mesh or solver="iterative", and lift any limit in petsc_options.'
    )


def is_out_of_memory(error: Any) -> bool:
    """Whether an error that PETSc raised is a lack of memory."""
    return error.ierr == _PETSC_OUT_OF_MEMORY or isinstance(error.__cause__, MemoryError)


@contextlib.contextmanager
def naming_memory(matrix: Any) -> Iterator[None]:
    """Turn PETSc's error for a lack of memory into Python's."""
    try:
        yield
    except PETSc.Error as error:
        if is_out_of_memory(error):
            raise out_of_memory(matrix.size[0], "PETSc reports it") from error
        raise


def divergence(ksp: Any) -> DivergedError:
    """The error for an iteration that has failed."""
    reasons = vars(PETSc.KSP.ConvergedReason)
    names = {number: name for name, number in reasons.items() if name.isupper()}
    name = names[ksp.getConvergedReason()]
    return DivergedError(f"PETSc reports {name} after {ksp.getIterationNumber()} iterations.")


def failure(reason: int, code: int, unknowns: int) -> Exception:
    """The error for a preconditioner's failed reason, and MUMPS's code."""
    reasons = PETSc.PC.FailedReason
    if code in MUMPS_UNDERESTIMATED + _MUMPS_OUT_OF_MEMORY:
        return out_of_memory(unknowns, f"MUMPS reports INFOG(1) = {code}")
    if reason == reasons.FACTOR_OUTMEMORY:
        return out_of_memory(unknowns, "PETSc reports FACTOR_OUTMEMORY")
    if code and code not in _MUMPS_SINGULAR:
        return RuntimeError(
            f"The linear solver failed: MUMPS reports INFOG(1) = {code}, which its users' guide "
            "explains. Check petsc_options."
        )
    return SingularError()
