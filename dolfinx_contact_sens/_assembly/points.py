"""Sets of points that are fixed in the reference cells, and so move with the mesh."""

from __future__ import annotations

import itertools
from dataclasses import dataclass, replace
from typing import Any

import basix
import numpy as np
import ufl
from ufl.classes import QuadratureWeight, ReferenceNormal

# The rule for facets that lie opposite another mesh is a Gauss rule on each of equal pieces.
_PIECE_DEGREE = 3  # Two points along each piece.
_INTERVAL_PIECES = 12
_QUADRILATERAL_PIECES = 4  # Along each side, for each degree of the shape functions.
# A triangle takes one high rule: of this degree, and so much more for each of the functions'.
_TRIANGLE_DEGREE = 7
_TRIANGLE_DEGREE_STEP = 6


@dataclass(frozen=True)
class Group:
    """Cells that share their reference points, and the local facet on which these lie."""

    cells: np.ndarray
    points: np.ndarray
    weights: np.ndarray
    facet: int | None = None


def _rule(cell: Any, degree: int) -> tuple[np.ndarray, np.ndarray]:
    # The default rules for tetrahedra have negative weights at some degrees.
    simplex = cell in (basix.CellType.triangle, basix.CellType.tetrahedron)
    kind = basix.QuadratureType.xiao_gimbutas if simplex else basix.QuadratureType.gauss_jacobi
    return basix.make_quadrature(cell, degree, rule=kind)


def _composite_rule(pieces: int, dim: int) -> tuple[np.ndarray, np.ndarray]:
    """A Gauss rule on each of the equal pieces of the unit interval or square."""
    x, w = _rule(basix.CellType.interval, _PIECE_DEGREE)
    x = (x[:, 0] + np.arange(pieces)[:, None]).ravel() / pieces
    w = np.tile(w, pieces) / pieces
    points = np.array(list(itertools.product(x, repeat=dim)))
    weights = np.array(list(itertools.product(w, repeat=dim))).prod(axis=1)
    return points, weights


def facet_type(mesh: Any) -> Any:
    """The Basix cell type of a mesh's facets."""
    return basix.cell.subentity_types(mesh.basix_cell())[-2][0]


class Points:
    """The same number of points in each of a list of cells, numbered cell by cell."""

    def __init__(self, mesh: Any, groups: list[Group]) -> None:
        self.mesh = mesh
        self.groups = groups
        self.cells = np.concatenate([group.cells for group in groups]).astype(np.int32)
        self.per_cell = len(groups[0].points)
        self.size = len(self.cells) * self.per_cell
        self.on_facets = groups[0].facet is not None

    @classmethod
    def in_cells(cls, mesh: Any, cells: np.ndarray, degree: int) -> Points:
        """A quadrature rule on cells."""
        return cls(mesh, [Group(cells, *_rule(mesh.basix_cell(), degree))])

    @classmethod
    def in_facets(cls, mesh: Any, facets: np.ndarray, degree: int) -> Points:
        """A quadrature rule on facets, given as rows (cell, local facet)."""
        return cls.on_each_facet(mesh, facets, *_rule(facet_type(mesh), degree))

    @classmethod
    def spread_on_facets(cls, mesh: Any, facets: np.ndarray, degree: int) -> Points:
        """A rule for products of two meshes' shape functions of a degree, which have kinks.

        Its error falls with the square of the widest spacing, so the points are many and even.
        """
        cell = facet_type(mesh)
        if cell == basix.CellType.triangle:
            return cls.in_facets(mesh, facets, _TRIANGLE_DEGREE + _TRIANGLE_DEGREE_STEP * degree)
        if cell == basix.CellType.interval:
            pieces = _INTERVAL_PIECES
        else:
            pieces = _QUADRILATERAL_PIECES * degree
        return cls.on_each_facet(mesh, facets, *_composite_rule(pieces, mesh.topology.dim - 1))

    @classmethod
    def on_each_facet(
        cls, mesh: Any, facets: np.ndarray, points: np.ndarray, weights: np.ndarray
    ) -> Points:
        """Points of the reference facet, on facets that are given as rows (cell, local facet)."""
        cell = mesh.basix_cell()
        dim = mesh.topology.dim
        groups = []
        for index, vertices in enumerate(basix.topology(cell)[dim - 1]):
            corners = basix.geometry(cell)[vertices]
            edges = corners[1:dim] - corners[0]
            scale = np.sqrt(np.linalg.det(edges @ edges.T))
            cells = facets[facets[:, 1] == index, 0]
            groups.append(Group(cells, corners[0] + points @ edges, scale * weights, index))
        return cls(mesh, groups)

    @classmethod
    def scattered(
        cls,
        mesh: Any,
        cells: np.ndarray,
        points: np.ndarray,
        weight: float,
        facets: np.ndarray | None,
    ) -> Points:
        """One reference point in each of a few cells, and perhaps on a local facet of each."""
        weights = np.array([weight])
        # An empty group comes first, so that a rank without cells has a group too.
        origin = np.zeros((1, mesh.topology.dim))
        groups = [Group(cells[:0], origin, weights, None if facets is None else 0)]
        for i in range(len(cells)):
            facet = None if facets is None else int(facets[i])
            groups.append(Group(cells[i : i + 1], points[i : i + 1], weights, facet))
        return cls(mesh, groups)

    @classmethod
    def bare(cls, mesh: Any, count: int) -> Points:
        """Points with no place, for an expression of fields that have no shape functions."""
        origin = np.zeros((1, mesh.topology.dim))
        return cls(mesh, [Group(np.zeros(count, int), origin, np.ones(1))])

    @classmethod
    def at_nodes(cls, space: Any, nodes: np.ndarray) -> tuple[Points, np.ndarray]:
        """Points at nodes of a Lagrange space, and the nodes in the order of the points."""
        dofs = space.dofmap.list
        reference = space.element.interpolation_points
        index_map = space.dofmap.index_map
        # For each node, one of its places in the flattened dofmap.
        places = np.zeros(index_map.size_local + index_map.num_ghosts, int)
        places[dofs.ravel()] = np.arange(dofs.size)
        cells, local = np.divmod(places[nodes], len(reference))
        groups = [Group(cells[local == i], x[None], np.ones(1)) for i, x in enumerate(reference)]
        return cls(space.mesh, groups), nodes[np.argsort(local, kind="stable")]

    def within(self, cells: np.ndarray) -> Points:
        """The points that lie in some cells."""
        groups = [
            replace(group, cells=group.cells[np.isin(group.cells, cells)]) for group in self.groups
        ]
        return Points(self.mesh, groups)

    def nodes(self, space: Any) -> np.ndarray:
        """The nearest node of a Lagrange space to each point."""
        reference = space.element.interpolation_points
        found = []
        for group in self.groups:
            local = np.linalg.norm(group.points[:, None] - reference, axis=2).argmin(axis=1)
            found.append(space.dofmap.list[group.cells][:, local].ravel())
        return np.concatenate(found)

    def weights(self) -> np.ndarray:
        """The value of ``weight`` at each point."""
        return np.concatenate([np.tile(g.weights, len(g.cells)) for g in self.groups])[:, None]

    def reference_normals(self) -> np.ndarray:
        """The outward unit normal of the reference cell at each point."""
        normals = basix.cell.facet_outward_normals(self.mesh.basix_cell())
        counts = [len(group.cells) * self.per_cell for group in self.groups]
        return np.repeat(normals[[group.facet or 0 for group in self.groups]], counts, axis=0)

    @property
    def weight(self) -> Any:
        """A point's weight in the reference cell, in UFL."""
        return QuadratureWeight(self.mesh.ufl_domain())

    @property
    def density(self) -> Any:
        """Undeformed volume, or area on facets, per unit of weight, in UFL."""
        volume = abs(ufl.det(ufl.Jacobian(self.mesh.ufl_domain())))
        if not self.on_facets:
            return volume
        direction = normal_direction(self.mesh)
        return volume * ufl.sqrt(ufl.dot(direction, direction))

    @property
    def measure(self) -> Any:
        """The UFL factor that makes a sum over the points an integral."""
        return self.density * self.weight


def normal_direction(mesh: Any) -> Any:
    """The outward normal of the undeformed facet, not of unit length, in UFL."""
    domain = mesh.ufl_domain()
    return ufl.inv(ufl.Jacobian(domain)).T * ReferenceNormal(domain)
