"""A preconditioner for large models: algebraic multigrid, with the multipliers condensed.

The tangent is [[K, C], [B, D]] in the displacements and the other unknowns. With a little give
added to D, the multipliers of supports and contacts turn into springs, and GAMG sees the stiffness
K - C D^-1 B. Dilatations are split off, with a diagonal for their Schur complement. Springs are
too soft for tractions that alternate from node to node, so an exact solve on the contact surfaces
follows.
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

    DISPLACEMENT, DILATATION, REACTION, TRACTION, OTHER = range(5)


# In the system's units, in which the stiffness of a node is about one.
_GIVE = {Role.REACTION: 0.01, Role.TRACTION: 0.05}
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


class Multigrid(PythonContext):
    """The context of a PETSc preconditioner of the type "python"."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._count = int(np.sum(layout.roles == Role.DISPLACEMENT))
        self._matrices: dict[str, Any] = {}
        self._amg: Any = None
        self._exact: Any = None
        self._S: Any = None
        self._pace: float | None = None  # Iterations for each digit, with a new hierarchy.
        self._wasted, self.stale = np.inf, False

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
        layout, start = self._layout, A.getOwnershipRange()[0]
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
        if first := self._amg is None:
            self._index(A)
        self.stale = self._wasted < _RENEWAL
        if not self.stale:
            self._condense(A, first)
            self._pace, self._wasted = None, 0.0
        self._rows = self._part(A, "rows", self._sets["surface"], self._sets["all"])
        surface = self._part(A, "surface", self._sets["surface"], self._sets["surface"])
        if first:
            self._create(pc, surface)
        self._amg.setUp()
        self._exact.setUp()

    def _condense(self, A: Any, first: bool) -> None:
        sets, roles = self._sets, self._layout.roles[self._count :]
        K, C, B, D = (
            A.createSubMatrix(sets[f"{rows} rows"], sets[columns])
            for rows in ("u", "rest")
            for columns in ("u", "rest")
        )
        diagonal, scales = D.getDiagonal(), K.createVecLeft()
        self._split, self._condensed = roles == Role.DILATATION, np.isin(roles, list(_GIVE))
        pivots = diagonal.array + np.select([roles == role for role in _GIVE], list(_GIVE.values()))
        if A.comm.tompi4py().allreduce(self._split.any()):
            pivots[self._split] -= self._schur_diagonal(K, C, B)[self._split]
        self._inverse = np.divide(
            1, pivots, np.zeros(len(roles)), where=self._split | self._condensed
        )

        # Only the springs' own rows enter the product, or it would widen the stencil everywhere.
        if first:
            places = (
                sets["rest"].indices[self._condensed],
                sets["rest rows"].indices[self._condensed],
            )
            sets["springs"], sets["spring rows"] = (
                PETSc.IS().createGeneral(p, A.comm) for p in places
            )
        left = self._part(A, "left", sets["u rows"], sets["springs"])
        right = self._part(A, "right", sets["spring rows"], sets["u"])
        stiffnesses = right.createVecLeft()
        stiffnesses.array[:] = -self._inverse[self._condensed]
        right.diagonalScale(stiffnesses)
        springs = self._matrices["springs"] = left.matMult(right, self._matrices.get("springs"))
        self._S = set_sum(self._S, [(1.0, K), (1.0, springs)])
        K.destroy()
        scales.array[:] = self._units = self._layout.units[: self._count].copy()
        self._S.diagonalScale(scales)  # Symmetric again.
        self._B, self._C = B, C
        # Products are bound by memory, and half the matrix in blocks takes a third of it.
        self._S.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        self._half = self._S.convert("sbaij", PETSc.Mat())
        if not first:
            self._amg.setOperators(self._half, self._S)

    @staticmethod
    def _schur_diagonal(K: Any, C: Any, B: Any) -> np.ndarray:
        """The diagonal of B diag(K)^-1 C."""
        scaled, stiffness = C.copy(), K.getDiagonal()
        stiffness.reciprocal()
        scaled.diagonalScale(stiffness)
        return B.matMult(scaled).getDiagonal().array.copy()

    def _create(self, pc: Any, surface: Any) -> None:
        rigid, modes = self._layout.rigid(), []
        for motion in np.moveaxis(rigid, 2, 0):
            modes.append(mode := self._S.createVecRight())
            mode.array[:] = motion.ravel()
            for other in modes[:-1]:
                mode.axpy(-mode.dot(other), other)
            mode.normalize()
        self._S.setNearNullSpace(PETSc.NullSpace().create(vectors=modes, comm=pc.comm))
        self._amg, self._exact = (PETSc.PC().create(pc.comm) for _ in range(2))
        self._amg.setOptionsPrefix(pc.getOptionsPrefix() + "amg_")
        self._amg.setOperators(self._half, self._S)
        self._amg.setUseAmat(True)
        self._amg.setFromOptions()
        self._exact.setOperators(surface)
        # The surfaces are small, and their solver must also solve with the transpose.
        if factors.best_package() == "mumps":
            self._exact.setType("lu")
            self._exact.setFactorSolverType("mumps")
        else:
            self._exact.setType("python")
            self._exact.setPythonContext(factors.ScipyLU())
        self._u, self._v = self._S.createVecs()
        self._other, (self._s, self._t) = self._B.createVecLeft(), surface.createVecs()
        self._whole = self._rows.createVecRight()

    def _cycle(self, r: np.ndarray, transposed: bool) -> np.ndarray:
        """Invert the tangent with springs, with one cycle in place of the stiffness's inverse."""
        n, other, u, v = self._count, self._other, self._u, self._v
        late = self._inverse * self._condensed
        other.array[:] = (late if transposed else self._inverse) * r[n:]
        (self._B.multTranspose if transposed else self._C.mult)(other, v)
        v.array[:] = (r[:n] - v.array_r) * (1 if transposed else self._units)
        self._amg.apply(v, u)
        if transposed:
            u.array[:] *= self._units
        (self._C.multTranspose if transposed else self._B.mult)(u, other)
        rest = self._inverse * r[n:] - (self._inverse if transposed else late) * other.array_r
        return np.concatenate([u.array_r, rest])

    def apply(self, pc: Any, b: Any, x: Any) -> None:
        """Approximate the inverse."""
        surface = self._layout.surface
        x.array[:] = self._cycle(b.array_r[self._layout.order], False)
        self._rows.mult(x, self._s)
        self._s.array[:] = b.array_r[surface] - self._s.array_r
        self._exact.apply(self._s, self._t)
        x.array[surface] += self._t.array_r

    def applyTranspose(self, pc: Any, b: Any, x: Any) -> None:
        """Approximate the transposed inverse."""
        surface = self._layout.surface
        self._s.array[:] = b.array_r[surface]
        self._exact.applyTranspose(self._s, self._t)
        self._rows.multTranspose(self._t, self._whole)
        x.array[:] = self._cycle(b.array_r - self._whole.array_r, True)[self._layout.order]
        x.array[surface] += self._t.array_r
