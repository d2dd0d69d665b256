"""Material points, and the cells in which they lie."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import basix
import numpy as np

from .._assembly.points import Points
from .._assembly.samplers import geometry_basis
from .._common.parallel import smallest, total
from .._errors import InputError
from .values import is_number

# A point on a curved CAD boundary may lie outside the mesh by this share of a cell.
_OUTSIDE = 0.1


@dataclass(frozen=True)
class Point:
    """A material point, which moves with the design. Give its place before any update."""

    x: float
    y: float
    z: float | None = None

    def __post_init__(self) -> None:
        given = (self.x, self.y) if self.z is None else (self.x, self.y, self.z)
        if not all(is_number(c) and math.isfinite(c) for c in given):
            raise InputError(f"The coordinates of a Point must be finite numbers, not {given}.")


def as_point(point: Any, role: str) -> Point:
    """A Point, from itself or from its coordinates."""
    if isinstance(point, Point):
        return point
    if isinstance(point, tuple | list | np.ndarray) and len(point) in (2, 3):
        return Point(*point)
    raise InputError(f"{role} needs a Point(x, y[, z]), not {point!r}.")


def coordinates(point: Point, dim: int) -> np.ndarray:
    """The coordinates of a point in a mesh of a given dimension."""
    if (dim == 3 and point.z is None) or (dim == 2 and point.z):
        raise InputError(f"{point} needs {dim} coordinates, as the mesh is {dim}D.")
    return np.array([point.x, point.y, point.z][:dim], dtype=float)


def _clamp(xi: np.ndarray, simplex: bool) -> np.ndarray:
    if not simplex:
        return np.clip(xi, 0, 1)
    xi = np.maximum(xi, 0)
    return xi / np.maximum(xi.sum(axis=1, keepdims=True), 1)


def locate(
    mesh: Any, X: np.ndarray, point: Point, cells: np.ndarray, facets: np.ndarray | None = None
) -> Points | None:
    """The point in every one of the cells that holds it, with weights that sum to one.

    Args:
        mesh: The mesh.
        X: The node coordinates to which the point refers.
        point: The point.
        cells: The candidate cells.
        facets: For each candidate, the local facet on which the point must lie.

    Returns:
        The points, or None on every rank if no cell is near.
    """
    dim, cell, basis = mesh.topology.dim, mesh.basix_cell(), geometry_basis(mesh)
    target = coordinates(point, dim)
    nodes = X[basis.dofs[cells]]
    low, high = nodes.min(axis=1), nodes.max(axis=1)
    size = np.linalg.norm(high - low, axis=1)
    near = (np.maximum(low - target, target - high) < 0.3 * size[:, None]).all(axis=1)
    cells, nodes, size = cells[near], nodes[near], size[near]

    corners = basix.geometry(cell)
    simplex = len(corners) == dim + 1
    xi = np.tile(corners.mean(axis=0), (len(cells), 1))
    distance = np.zeros(0)
    if len(cells):
        for _ in range(20):
            mapped = np.einsum("acn,cni->cia", basis.tabulate(1, xi), nodes)
            step = np.linalg.pinv(mapped[:, :, 1:]) @ (target - mapped[:, :, 0])[:, :, None]
            xi = np.clip(xi + step[:, :, 0], -0.3, 1.3)
        if facets is not None:
            normals = basix.cell.facet_outward_normals(cell)[facets[near]]
            origins = corners[[f[0] for f in basix.topology(cell)[dim - 1]]][facets[near]]
            xi -= normals * np.sum((xi - origins) * normals, axis=1, keepdims=True)
        xi = _clamp(xi, simplex)
        found = np.einsum("cn,cni->ci", basis.tabulate(0, xi)[0], nodes)
        distance = np.linalg.norm(found - target, axis=1)
    # The margin keeps the choice of cells the same in a model rebuilt at a nearby design.
    chosen = (distance <= smallest(mesh.comm, distance) + 1e-7 * size) & (
        distance < _OUTSIDE * size
    )
    count = total(mesh.comm, int(chosen.sum()))
    on = None if facets is None else facets[near][chosen]
    return Points.scattered(mesh, cells[chosen], xi[chosen], 1 / count, on) if count else None


def outside(point: Point, where: str = "the body") -> InputError:
    """The error for a point that ``locate`` did not find."""
    return InputError(
        f"{point} does not lie on {where}. Give its coordinates in the undeformed design as "
        "first built, before any update."
    )
