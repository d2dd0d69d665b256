"""An exact solve on the closed part of the contacts, which follows any approximate inverse.

That is where the tangent changes most between iterations, and where it is a saddle point.
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from petsc4py import PETSc

from .._common.parallel import anywhere, largest
from . import factors
from .layout import Layout, Role
from .matrix import index_set
from .matrix_sum import parts_of, submatrix

_OWN = (Role.NODAL_TRACTION, Role.MORTAR_TRACTION, Role.OTHER)
_GOLDEN_RATIO = (1 + 5**0.5) / 2
_ALIKE = 0.03  # Of the largest force: how far another matrix may differ, and keep the factors.


@functools.lru_cache(maxsize=1)
def _uneven(count: int) -> np.ndarray:
    return 1 + np.arange(count) * _GOLDEN_RATIO % 1


def _forces(matrix: Any, mask: np.ndarray) -> np.ndarray:
    """Those of some unknowns, which are uneven so that their forces on a node do not cancel."""
    unknowns, forces = matrix.createVecs()
    unknowns.array[:] = mask * _uneven(len(mask))
    matrix.mult(unknowns, forces)
    return forces.array_r.copy()


def _in_contact(matrix: Any, layout: Layout) -> np.ndarray:
    """A mask of the contacts' and connections' own unknowns, and of the nodes on which they act."""
    roles = layout.roles
    count = layout.displacements
    mask = np.isin(roles, _OWN)
    felt = _forces(matrix, mask) != 0
    loaded = (felt | felt[layout.order])[:count].reshape(-1, layout.dim).any(axis=1)
    mask[:count] = np.repeat(loaded, layout.dim)
    return mask | mask[layout.order]  # A reaction goes with the displacement that it holds.


class _Block:
    """Some unknowns, and a solver for their own equations."""

    def __init__(self, matrix: Any, mask: np.ndarray, solver: Callable[[Any], Any]) -> None:
        self._mask = mask
        own = index_set(matrix, np.flatnonzero(mask))
        every = PETSc.IS().createStride(len(mask), matrix.owner_range[0], 1, matrix.comm)
        self._rows = [part.createSubMatrix(own, every) for part in parts_of(matrix)]
        block = submatrix(matrix, own, own)
        self._residual, self._correction = block.createVecs()
        self._whole = self._rows[0].createVecRight()
        self._pc = solver(block)

    def correct(self, b: np.ndarray, x: np.ndarray) -> None:
        self._whole.array[:] = -x
        self._residual.array[:] = b[self._mask]
        for rows in self._rows:
            rows.multAdd(self._whole, self._residual, self._residual)
        self._pc.apply(self._residual, self._correction)
        x[self._mask] += self._correction.array_r

    def correct_transposed(self, residual: np.ndarray, x: np.ndarray) -> None:
        self._residual.array[:] = residual[self._mask]
        self._pc.applyTranspose(self._residual, self._correction)
        x[self._mask] += self._correction.array_r
        for rows in self._rows:
            rows.multTranspose(self._correction, self._whole)
            residual -= self._whole.array_r


def _jacobi(matrix: Any) -> Any:
    pc = PETSc.PC().create(matrix.comm)
    pc.setOperators(matrix)
    pc.setType("jacobi")
    return pc


class ContactZone:
    """The factors of one matrix's block of that zone. Every method is collective.

    Normals only follow the displacements, and would make those factors three times as costly.
    So their equations are solved afterwards.
    """

    def __init__(self, matrix: Any, layout: Layout) -> None:
        self._comm = comm = matrix.comm.tompi4py()
        self._layout = layout
        self._mask = _in_contact(matrix, layout)
        self._forces = _forces(matrix, self._mask)
        parts = [(self._mask, factors.exact_preconditioner), (layout.roles == Role.NORMAL, _jacobi)]
        self._blocks = [_Block(matrix, mask, kind) for mask, kind in parts if anywhere(comm, mask)]

    def suits(self, matrix: Any, layout: Layout) -> bool:
        """Whether it serves a later matrix of the same analysis about as well."""
        comm = self._comm
        if layout is not self._layout or anywhere(comm, _in_contact(matrix, layout) != self._mask):
            return False
        change = _forces(matrix, self._mask) - self._forces
        return largest(comm, np.abs(change)) < _ALIKE * largest(comm, np.abs(self._forces))

    def correct(self, b: np.ndarray, x: np.ndarray) -> None:
        """Change an approximate solution in the zone, so that its equations there hold."""
        for block in self._blocks:
            block.correct(b, x)

    def solve_transposed(self, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The transpose of that: a solution in the zone alone, and the residual that it leaves."""
        x = np.zeros_like(b)
        residual = b.copy()
        for block in reversed(self._blocks):
            block.correct_transposed(residual, x)
        return x, residual
