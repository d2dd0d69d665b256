"""GMRES, with a preconditioner that is kept from one matrix to the next while that pays."""

from collections.abc import Callable, Mapping
from typing import Any

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from .._errors import InputError
from .communicators import PythonContext, free_dropped
from .contact_zone import ContactZone
from .factors import divergence
from .layout import Layout
from .options import Options

# The relative residuals at which an iteration stops. Two fine solves reach round-off.
ROUGH = 1e-2
FAIR = 1e-4
FINE = 2e-7
OPTIONS: dict[str, Any] = {
    "ksp_type": "gmres",
    "ksp_pc_side": "right",
    "ksp_gmres_restart": 100,
    "ksp_gmres_modifiedgramschmidt": True,  # The classical kind breaks down on slender parts.
    "pc_type": "python",
}

Inverse = Callable[[np.ndarray, bool], np.ndarray]  # Of a vector, and whether it is transposed.


class Ageing:
    """Tells when a new preconditioner would cost less than the old one.

    That is once the last solve took more iterations for each digit than the average since the
    set-up, with the set-up's own cost counted in. It counts no seconds, so runs repeat exactly.

    Args:
        cost: That of a set-up, in iterations.
    """

    def __init__(self, cost: float) -> None:
        self._iterations = cost
        self._digits = 0.0
        self.is_too_old = False

    def note(self, iterations: int, accuracy: float) -> None:
        """Take note of a solve."""
        digits = -np.log10(accuracy)
        self._iterations += iterations
        self._digits += digits
        self.is_too_old |= iterations / digits > self._iterations / self._digits


class _Preconditioner(PythonContext):
    """An approximate inverse, and then the exact solve on any contact zone."""

    inverse: Inverse
    zone: ContactZone | None = None

    def apply(self, pc: Any, b: Any, x: Any) -> None:
        solution = self.inverse(b.array_r, False)
        if self.zone:
            self.zone.correct(b.array_r, solution)
        x.array[:] = solution

    def applyTranspose(self, pc: Any, b: Any, x: Any) -> None:
        if not self.zone:
            x.array[:] = self.inverse(b.array_r, True)
            return
        in_zone, residual = self.zone.solve_transposed(b.array_r)
        x.array[:] = in_zone + self.inverse(residual, True)


class Gmres:
    """The KSP of an iteration. Every method is collective.

    Args:
        matrix: The first matrix.
        options: The user's.
    """

    def __init__(self, matrix: Any, options: Options) -> None:
        self._options = options
        self._settings: Mapping[str, Any] = OPTIONS | options.given
        self._comm = matrix.comm.tompi4py()
        self._x, self._b = matrix.createVecs()
        self._context = _Preconditioner()
        self.ksp = PETSc.KSP().create(matrix.comm)
        self.ksp.setOptionsPrefix(options.prefix)
        self.ksp.setOperators(matrix)
        try:
            self._set_up(self._settings)
        except InputError:  # Some methods precondition only from the left.
            self._set_up(OPTIONS | {"ksp_pc_side": "left"} | options.given)

    def _set_up(self, settings: Mapping[str, Any]) -> None:
        with self._options.lent(settings):
            self.ksp.setFromOptions()
            self.ksp.getPC().setPythonContext(self._context)
            self.ksp.setUp()

    def follow(self, matrix: Any, layout: Layout | None) -> None:
        """Take a new matrix, and with a layout factor its contact zone if that has changed."""
        context = self._context
        if not (layout and context.zone and context.zone.suits(matrix, layout)):
            context.zone = None
        self.ksp.setOperators(matrix)
        free_dropped(self._comm)
        if layout and not context.zone:
            context.zone = ContactZone(matrix, layout)

    def solve(
        self, inverse: Inverse, rhs: np.ndarray, transposed: bool, accuracy: float, limit: float
    ) -> tuple[np.ndarray, int]:
        """The solution for a vector and its iterations, or beyond a limit a DivergedError."""
        ksp = self.ksp
        self._context.inverse = inverse
        if "ksp_rtol" not in self._settings:
            ksp.setTolerances(rtol=accuracy)
        if "ksp_max_it" not in self._settings:
            ksp.setTolerances(max_it=int(limit))
        self._b.array[:] = rhs
        solve = ksp.solveTranspose if transposed else ksp.solve
        solve(self._b, self._x)
        del self._context.inverse  # It is large, and its owner may replace it.
        solution = self._x.array_r.copy()
        failed = ksp.getConvergedReason() < 0 or not np.isfinite(solution).all()
        if self._comm.allreduce(failed, MPI.LOR):
            ksp.getPC().setFailedReason(0)
            raise divergence(ksp)
        return solution, ksp.getIterationNumber()
