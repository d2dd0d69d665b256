"""The iterative solver: GMRES, with multigrid for the displacements.

The tangent is [[K, C], [B, D]] in the displacements and the other unknowns. With a little
compliance added to D, the multipliers of supports and of nodal contacts turn into springs, and
multigrid sees the stiffness K - C D^-1 B. A mortar contact needs none, as its constant r is in K.
Dilatations are split off, with a diagonal for their Schur complement.
"""

import functools
import operator
from typing import Any

import numpy as np
from petsc4py import PETSc

from .._common.parallel import anywhere
from . import factors, hierarchy
from .factors import DivergedError
from .krylov import FAIR, Ageing, Gmres
from .layout import Layout, Role
from .matrix import index_set
from .matrix_sum import blocks_of, submatrix, sum_of
from .options import Options

# In the system's units, in which the stiffness of a node is about one.
_COMPLIANCE = {Role.REACTION: 0.01, Role.NODAL_TRACTION: 0.05}
_SETUP_COST = {False: 100, True: 20}  # In iterations: without and with coarsening in degree.
_FEWEST_DIGITS = 4  # A rougher solve still gets the iterations of so many.


def _schur_diagonal(parts: list[Any], C: Any, B: Any) -> np.ndarray:
    """The diagonal of B diag(K)^-1 C, given the parts of K."""
    scaled = C.copy()
    flexibility = functools.reduce(operator.add, (part.getDiagonal() for part in parts))
    flexibility.reciprocal()
    scaled.diagonalScale(flexibility)
    return B.matMult(scaled).getDiagonal().array.copy()


class _SpringInverse:
    """Inverts one tangent with springs, with a multigrid cycle for the stiffness's inverse."""

    def __init__(self, matrix: Any, layout: Layout, prefix: str) -> None:
        self._count = count = layout.displacements
        self._size = len(layout.roles)
        self._u_rows = layout.order[:count]
        self._units = layout.units[:count].copy()
        self._rest = np.flatnonzero(np.isin(layout.roles, [Role.DILATATION, *_COMPLIANCE]))
        self._rest_rows = layout.order[self._rest]
        u, u_rows = (index_set(matrix, i, layout.dim) for i in (np.arange(count), self._u_rows))
        rest, rest_rows = (index_set(matrix, i) for i in (self._rest, self._rest_rows))
        parts = blocks_of(matrix, u_rows, u)  # Of K, the smallest first.
        self._C = submatrix(matrix, u_rows, rest)
        self._B = submatrix(matrix, rest_rows, u)
        self._invert_pivots(parts, submatrix(matrix, rest_rows, rest), layout.roles[self._rest])
        self._u, self._force = parts[0].createVecs()
        self._other = self._B.createVecLeft()

        # Only the springs' own rows enter the product, or it would widen the stencil everywhere.
        springs = self._spring_stiffness != 0
        left = submatrix(matrix, u_rows, index_set(matrix, self._rest[springs]))
        right = submatrix(matrix, index_set(matrix, self._rest_rows[springs]), u)
        stiffnesses = right.createVecLeft()
        stiffnesses.array[:] = self._spring_stiffness[springs]
        right.diagonalScale(stiffnesses)
        parts[0].axpy(-1.0, left.matMult(right), PETSc.Mat.Structure.DIFFERENT_NONZERO_PATTERN)
        K = sum_of(parts)
        self._force.array[:] = self._units
        K.diagonalScale(self._force)  # Symmetric again.
        self._cycle = hierarchy.cycle_for(K, layout, prefix)

    def _invert_pivots(self, parts: list[Any], D: Any, roles: np.ndarray) -> None:
        """Set the diagonal that stands for the inverse of D, or of its Schur complement."""
        split = roles == Role.DILATATION
        compliance = np.select([roles == role for role in _COMPLIANCE], list(_COMPLIANCE.values()))
        diagonal = D.getDiagonal()
        pivots = diagonal.array + compliance
        if anywhere(D.comm.tompi4py(), split):
            pivots[split] -= _schur_diagonal(parts, self._C, self._B)[split]
        self._inverse = 1 / pivots
        self._spring_stiffness = self._inverse * ~split

    def __call__(self, r: np.ndarray, transposed: bool) -> np.ndarray:
        return self._transposed(r) if transposed else self._plain(r)

    def _plain(self, r: np.ndarray) -> np.ndarray:
        x = np.zeros(self._size)
        self._other.array[:] = x[self._rest] = self._inverse * r[self._rest_rows]
        self._C.mult(self._other, self._force)
        self._force.array[:] = (r[self._u_rows] - self._force.array_r) * self._units
        self._cycle.apply(self._force, self._u)
        self._B.mult(self._u, self._other)
        x[: self._count] = self._u.array_r
        x[self._rest] -= self._spring_stiffness * self._other.array_r
        return x

    def _transposed(self, r: np.ndarray) -> np.ndarray:
        x = np.zeros(self._size)
        self._other.array[:] = self._spring_stiffness * r[self._rest]
        self._B.multTranspose(self._other, self._force)
        self._force.array[:] = r[: self._count] - self._force.array_r
        self._cycle.apply(self._force, self._u)
        self._u.array[:] *= self._units
        self._C.multTranspose(self._u, self._other)
        x[self._u_rows] = self._u.array_r
        x[self._rest_rows] = self._inverse * (r[self._rest] - self._other.array_r)
        return x


class MultigridSolver:
    """Every method is collective.

    Args:
        matrix: The first matrix.
        options: The user's, for GMRES and the hierarchy.
        layout: The model's.

    Attributes:
        setups: The number of hierarchies that were built.
    """

    def __init__(self, matrix: Any, options: Options, layout: Layout) -> None:
        self._matrix = matrix
        self._options = options
        self._gmres = Gmres(matrix, options)
        self.ksp = self._gmres.ksp
        self.restart(layout)

    def restart(self, layout: Layout) -> None:
        """Begin an analysis, which must not depend on the last."""
        self._layout = layout
        self._inverse: _SpringInverse | None = None
        self._is_current = False
        self.setups = 0

    def _renew(self) -> None:
        options = self._options
        self.setups += 1
        self._inverse = None  # The new one needs its room.
        settings = hierarchy.options_for(self._layout) | options.given
        with factors.naming_memory(self._matrix), options.lent(settings):
            self._inverse = _SpringInverse(self._matrix, self._layout, options.prefix)
        self._ageing = Ageing(_SETUP_COST[self._layout.coarsening is not None])
        self._is_current = True

    def factor(self, matrix: Any) -> None:
        """Get ready to solve with a matrix."""
        self._matrix = matrix
        self._is_current = False
        with factors.naming_memory(matrix):
            self._gmres.follow(matrix, self._layout)
        if self._inverse is None or self._ageing.is_too_old:
            self._renew()

    def _iterate(self, rhs: np.ndarray, transposed: bool, accuracy: float) -> np.ndarray:
        """If that fails with an old hierarchy, try a new one."""
        assert self._inverse
        limit = self._layout.patience * max(-np.log10(accuracy), _FEWEST_DIGITS)
        try:
            solution, count = self._gmres.solve(self._inverse, rhs, transposed, accuracy, limit)
        except DivergedError:
            if self._is_current:
                raise
            self._renew()
            return self._iterate(rhs, transposed, accuracy)
        self._ageing.note(count, accuracy)
        return solution

    def solve(
        self, rhs: np.ndarray, transposed: bool = False, accuracy: float = FAIR
    ) -> np.ndarray:
        """Solve for a block of right-hand sides, to a relative residual."""
        with factors.naming_memory(self._matrix):
            return np.column_stack([self._iterate(b, transposed, accuracy) for b in rhs.T])
