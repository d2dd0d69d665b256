"""A preconditioner for large models: algebraic multigrid, with the multipliers condensed.

The tangent is [[K, C], [B, D]] in the displacements and the other unknowns. With a little
compliance added to D, the multipliers of supports and contacts turn into springs, and GAMG sees the
stiffness K - C D^-1 B. Dilatations are split off, with a diagonal for their Schur complement.
Springs are too soft for tractions that alternate from node to node, so an exact solve on the
contact surfaces follows.
"""

from __future__ import annotations

import enum
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from petsc4py import PETSc

from . import factors
from .communicators import PythonContext
from .matrix import set_sum


class Role(enum.IntEnum):
    """What an unknown is to the preconditioner."""

    DISPLACEMENT = 0
    DILATATION = 1
    REACTION = 2
    TRACTION = 3
    OTHER = 4


# In the system's units, in which the stiffness of a node is about one.
_COMPLIANCE = {Role.REACTION: 0.01, Role.TRACTION: 0.05}
_RENEWAL = 60  # The cost of a new hierarchy, in iterations.
OPTIONS: dict[str, Any] = {
    "ksp_type": "gmres",
    "ksp_pc_side": "right",
    "ksp_gmres_restart": 100,
    "ksp_gmres_modifiedgramschmidt": True,  # The classical kind breaks down on slender parts.
    "pc_type": "python",
    "amg_pc_type": "gamg",
    "amg_pc_gamg_reuse_interpolation": True,
    "amg_pc_gamg_coarse_eq_limit": 600,
    "amg_mg_levels_ksp_max_it": 1,
    "amg_mg_levels_pc_type": "pbjacobi",
    "amg_mg_coarse_sub_pc_factor_shift_type": "nonzero",
}


@dataclass(frozen=True)
class Layout:
    """This rank's unknowns, of which the displacements come first.

    Attributes:
        roles: The role of each.
        surface: A mask of those on contact surfaces.
        order: The row of the matrix that holds the equation of each.
        units: The units of the equations.
        rigid: Gives the rigid motions of the whole mesh, (nodes, dim, motions).
    """

    roles: np.ndarray
    surface: np.ndarray
    order: np.ndarray
    units: np.ndarray
    rigid: Callable[[], np.ndarray]


def _schur_diagonal(K: Any, C: Any, B: Any) -> np.ndarray:
    """The diagonal of B diag(K)^-1 C."""
    scaled = C.copy()
    flexibility = K.getDiagonal()
    flexibility.reciprocal()
    scaled.diagonalScale(flexibility)
    return B.matMult(scaled).getDiagonal().array.copy()


def _near_null_space(matrix: Any, rigid: np.ndarray, comm: Any) -> Any:
    """The rigid motions (nodes, dim, motions), made orthonormal by Gram and Schmidt's method."""
    modes: list[Any] = []
    for motion in np.moveaxis(rigid, 2, 0):
        mode = matrix.createVecRight()
        mode.array[:] = motion.ravel()
        for other in modes:
            mode.axpy(-mode.dot(other), other)
        mode.normalize()
        modes.append(mode)
    return PETSc.NullSpace().create(vectors=modes, comm=comm)


def _exact_solver(matrix: Any, comm: Any) -> Any:
    """A factorisation for the contact surfaces. It must also solve with the transpose."""
    pc = PETSc.PC().create(comm)
    pc.setOperators(matrix)
    if factors.best_package() == "mumps":
        pc.setType("lu")
        pc.setFactorSolverType("mumps")
    else:
        pc.setType("python")
        pc.setPythonContext(factors.ScipyLU())
    return pc


class Multigrid(PythonContext):
    """The context of a PETSc preconditioner of the type "python"."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._count = int(np.sum(layout.roles == Role.DISPLACEMENT))
        self._matrices: dict[str, Any] = {}
        self._amg: Any = None
        self._exact: Any = None
        self._S: Any = None  # The stiffness with the springs.
        self._pace: float | None = None  # Iterations for each digit, with a new hierarchy.
        self._wasted = np.inf  # Iterations that a new hierarchy would have saved.
        self.stale = False

    def note(self, iterations: int, digits: float) -> None:
        """Take note of a solve. The hierarchy is kept until it has cost as much as a new one."""
        self._pace = self._pace or iterations / digits
        self._wasted += iterations - self._pace * digits

    def expire(self) -> None:
        """Renew the hierarchy at the next set-up."""
        self._wasted = np.inf

    def _part(self, A: Any, name: str, rows: Any, columns: Any) -> Any:
        self._matrices[name] = A.createSubMatrix(rows, columns, self._matrices.get(name))
        return self._matrices[name]

    def _index(self, A: Any) -> None:
        layout = self._layout
        start = A.getOwnershipRange()[0]
        places = start + np.arange(len(layout.order))
        chosen = {
            "u": places[: self._count],
            "rest": places[self._count :],
            "u rows": start + layout.order[: self._count],
            "rest rows": start + layout.order[self._count :],
            "surface": places[layout.surface],
            "all": places,
        }
        self._sets = {
            name: PETSc.IS().createGeneral(indices.astype(PETSc.IntType), A.comm)
            for name, indices in chosen.items()
        }
        for name in ("u", "u rows"):
            self._sets[name].setBlockSize(layout.rigid().shape[1])

    def setUp(self, pc: Any) -> None:
        """Follow the matrix."""
        A = pc.getOperators()[1]
        first = self._amg is None
        if first:
            self._index(A)
        self.stale = self._wasted < _RENEWAL
        if not self.stale:
            self._condense(A, first)
            self._pace = None
            self._wasted = 0.0
        self._rows = self._part(A, "rows", self._sets["surface"], self._sets["all"])
        surface = self._part(A, "surface", self._sets["surface"], self._sets["surface"])
        if first:
            self._create(pc, surface)
        self._amg.setUp()
        self._exact.setUp()

    def _condense(self, A: Any, first: bool) -> None:
        """Form the stiffness with springs, on which the hierarchy is built."""
        sets = self._sets
        K = A.createSubMatrix(sets["u rows"], sets["u"])
        self._C = A.createSubMatrix(sets["u rows"], sets["rest"])
        self._B = A.createSubMatrix(sets["rest rows"], sets["u"])
        D = A.createSubMatrix(sets["rest rows"], sets["rest"])
        self._invert_pivots(K, D)
        self._S = set_sum(self._S, [(1.0, K), (1.0, self._springs(A, first))])
        scales = K.createVecLeft()
        K.destroy()
        self._units = self._layout.units[: self._count].copy()
        scales.array[:] = self._units
        self._S.diagonalScale(scales)  # Symmetric again.
        # Products are bound by memory, and half the matrix in blocks takes a third of it.
        self._S.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        self._half = self._S.convert("sbaij", PETSc.Mat())
        if not first:
            self._amg.setOperators(self._half, self._S)

    def _invert_pivots(self, K: Any, D: Any) -> None:
        """Set the diagonal that stands for the inverse of D, or of its Schur complement."""
        roles = self._layout.roles[self._count :]
        split = roles == Role.DILATATION
        self._condensed = np.isin(roles, list(_COMPLIANCE))
        compliance = np.select([roles == role for role in _COMPLIANCE], list(_COMPLIANCE.values()))
        diagonal = D.getDiagonal()
        pivots = diagonal.array + compliance
        if K.comm.tompi4py().allreduce(split.any()):
            pivots[split] -= _schur_diagonal(K, self._C, self._B)[split]
        self._inverse = np.divide(1, pivots, np.zeros(len(roles)), where=split | self._condensed)

    def _springs(self, A: Any, first: bool) -> Any:
        """-C D^-1 B, for the multipliers that are condensed."""
        sets = self._sets
        # Only the springs' own rows enter the product, or it would widen the stencil everywhere.
        if first:
            columns = sets["rest"].indices[self._condensed]
            rows = sets["rest rows"].indices[self._condensed]
            sets["springs"] = PETSc.IS().createGeneral(columns, A.comm)
            sets["spring rows"] = PETSc.IS().createGeneral(rows, A.comm)
        left = self._part(A, "left", sets["u rows"], sets["springs"])
        right = self._part(A, "right", sets["spring rows"], sets["u"])
        stiffnesses = right.createVecLeft()
        stiffnesses.array[:] = -self._inverse[self._condensed]
        right.diagonalScale(stiffnesses)
        self._matrices["springs"] = left.matMult(right, self._matrices.get("springs"))
        return self._matrices["springs"]

    def _create(self, pc: Any, surface: Any) -> None:
        """Make the two inner solvers, and the work vectors."""
        self._S.setNearNullSpace(_near_null_space(self._S, self._layout.rigid(), pc.comm))
        self._amg = PETSc.PC().create(pc.comm)
        self._amg.setOptionsPrefix(pc.getOptionsPrefix() + "amg_")
        self._amg.setOperators(self._half, self._S)
        self._amg.setUseAmat(True)
        self._amg.setFromOptions()
        self._exact = _exact_solver(surface, pc.comm)
        self._u, self._force = self._S.createVecs()
        self._other = self._B.createVecLeft()
        self._surface_residual, self._surface_correction = surface.createVecs()
        self._whole = self._rows.createVecRight()

    def _cycle(self, r: np.ndarray) -> np.ndarray:
        """Invert the tangent with springs, with one cycle in place of the stiffness's inverse."""
        r_u, r_rest = np.split(r, [self._count])
        spring_stiffness = self._inverse * self._condensed
        self._other.array[:] = self._inverse * r_rest
        self._C.mult(self._other, self._force)
        self._force.array[:] = (r_u - self._force.array_r) * self._units
        self._amg.apply(self._force, self._u)
        self._B.mult(self._u, self._other)
        rest = self._inverse * r_rest - spring_stiffness * self._other.array_r
        return np.concatenate([self._u.array_r, rest])

    def _transposed_cycle(self, r: np.ndarray) -> np.ndarray:
        """The transpose of ``_cycle``."""
        r_u, r_rest = np.split(r, [self._count])
        spring_stiffness = self._inverse * self._condensed
        self._other.array[:] = spring_stiffness * r_rest
        self._B.multTranspose(self._other, self._force)
        self._force.array[:] = r_u - self._force.array_r
        self._amg.apply(self._force, self._u)
        self._u.array[:] *= self._units
        self._C.multTranspose(self._u, self._other)
        rest = self._inverse * r_rest - self._inverse * self._other.array_r
        return np.concatenate([self._u.array_r, rest])

    def apply(self, pc: Any, b: Any, x: Any) -> None:
        """Approximate the inverse."""
        surface = self._layout.surface
        residual = self._surface_residual
        correction = self._surface_correction
        x.array[:] = self._cycle(b.array_r[self._layout.order])
        self._rows.mult(x, residual)
        residual.array[:] = b.array_r[surface] - residual.array_r
        self._exact.apply(residual, correction)
        x.array[surface] += correction.array_r

    def applyTranspose(self, pc: Any, b: Any, x: Any) -> None:
        """Approximate the transposed inverse."""
        surface = self._layout.surface
        residual = self._surface_residual
        correction = self._surface_correction
        residual.array[:] = b.array_r[surface]
        self._exact.applyTranspose(residual, correction)
        self._rows.multTranspose(correction, self._whole)
        x.array[:] = self._transposed_cycle(b.array_r - self._whole.array_r)[self._layout.order]
        x.array[surface] += correction.array_r
