"""One multigrid cycle for a symmetric stiffness.

Quadratic cells are first coarsened to degree 1, which algebraic multigrid cannot find by itself.
GAMG, with the rigid motions, takes it from there.
"""

from typing import Any

import numpy as np
from petsc4py import PETSc

from .compact import compact
from .layout import Coarsening, Layout

# Those that begin "amg_" are for GAMG, and those with "degree_" for the level of degree 2.
_OPTIONS: dict[str, Any] = {
    "amg_pc_type": "gamg",
    "amg_pc_gamg_coarse_eq_limit": 600,
    "amg_mg_levels_ksp_max_it": 1,
    "amg_mg_levels_pc_type": "pbjacobi",
    "amg_mg_coarse_sub_pc_factor_shift_type": "nonzero",
    "degree_mg_levels_ksp_max_it": 2,
    "degree_mg_levels_pc_type": "pbjacobi",
}
# Below a level of degree 2, GAMG's levels are so small that more smoothing costs next to nothing.
_AFTER_DEGREE = {"amg_mg_levels_ksp_max_it": 3}


def options_for(layout: Layout) -> dict[str, Any]:
    """PETSc's options for a model's cycle."""
    return _OPTIONS | (_AFTER_DEGREE if layout.coarsening else {})


def _near_null_space(matrix: Any, rigid: np.ndarray) -> Any:
    """The rigid motions (nodes, dim, motions), made orthonormal by Gram and Schmidt's method."""
    modes: list[Any] = []
    for motion in np.moveaxis(rigid, 2, 0):
        mode = matrix.createVecRight()
        mode.array[:] = motion.ravel()
        for other in modes:
            mode.axpy(-mode.dot(other), other)
        mode.normalize()
        modes.append(mode)
    return PETSc.NullSpace().create(vectors=modes, comm=matrix.comm)


def _algebraic(pc: Any, stiffness: Any, rigid: np.ndarray, prefix: str) -> None:
    stiffness.setNearNullSpace(_near_null_space(stiffness, rigid))
    pc.setOptionsPrefix(prefix + "amg_")
    pc.setOperators(compact(stiffness, symmetric=True), stiffness)
    pc.setUseAmat(True)
    pc.setFromOptions()


def _shrink_interpolation(pc: Any) -> None:
    """GAMG's finest is half as large as the stiffness."""
    if pc.getType() == "gamg" and (finest := pc.getMGLevels() - 1):
        interpolation = compact(pc.getMGInterpolation(finest))
        pc.setMGInterpolation(finest, interpolation)
        pc.setMGRestriction(finest, interpolation)


def _interpolation(stiffness: Any, coarsening: Coarsening, dim: int) -> Any:
    """The matrix from the displacements of the vertices to those of all nodes."""
    components = np.arange(dim)
    rows = stiffness.getOwnershipRange()[0] + dim * coarsening.nodes[:, None] + components
    columns = dim * coarsening.vertices[:, None] + components
    matrix = PETSc.Mat().create(stiffness.comm)
    sizes = (stiffness.local_size[0], None), (dim * int(coarsening.is_vertex.sum()), None)
    matrix.setSizes(sizes, dim)
    matrix.setType("aij")
    matrix.setPreallocationCOO(*(a.ravel().astype(PETSc.IntType) for a in (rows, columns)))
    matrix.setValuesCOO(np.repeat(coarsening.weights, dim))
    return matrix


def cycle_for(stiffness: Any, layout: Layout, prefix: str) -> Any:
    """The cycle, as a PETSc preconditioner. Its options must be in the database. Collective."""
    pc = PETSc.PC().create(stiffness.comm)
    coarsening = layout.coarsening
    if coarsening is None:
        _algebraic(pc, stiffness, layout.rigid(), prefix)
        pc.setUp()
        _shrink_interpolation(pc)
        return pc
    interpolation = _interpolation(stiffness, coarsening, layout.dim)
    pc.setOptionsPrefix(prefix + "degree_")
    pc.setType("mg")
    pc.setMGLevels(2)
    pc.setMGInterpolation(1, interpolation)
    pc.setOperators(compact(stiffness, symmetric=True), stiffness)
    pc.setFromOptions()
    coarse = pc.getMGCoarseSolve().getPC()
    coarse.setType("gamg")
    rigid = layout.rigid()[coarsening.is_vertex]
    _algebraic(coarse, stiffness.ptap(interpolation), rigid, prefix)
    pc.setUp()
    coarse.setUp()
    _shrink_interpolation(coarse)
    return pc
