"""Sets of points that are fixed in the reference cells, and so move with the mesh."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import basix
import numpy as np
import ufl
from ufl.classes import QuadratureWeight, ReferenceNormal

from .loops import routine

_NEAREST = "nearest fixed points"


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

    def elements(self) -> np.ndarray:
        """For each point, the place of its cell in ``cells``."""
        return np.arange(self.size) // self.per_cell

    def local_facets(self) -> np.ndarray:
        """For each of ``cells``, the facet on which its points lie."""
        counts = [len(group.cells) for group in self.groups]
        return np.repeat([group.facet or 0 for group in self.groups], counts)

    def weights(self) -> np.ndarray:
        """The value of ``weight`` at each point."""
        return np.concatenate([np.tile(g.weights, len(g.cells)) for g in self.groups])[:, None]

    def reference_normals(self) -> np.ndarray:
        """The outward unit normal of the reference cell at each point."""
        normals = basix.cell.facet_outward_normals(self.mesh.basix_cell())
        return normals[self.local_facets()[self.elements()]]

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

    @property
    def facet_size(self) -> Any:
        """The undeformed facet's length, or the root of a square's or twice a triangle's area."""
        # A simplex's slanted facet is larger than the others by this factor.
        slant = sum(abs(component) for component in ReferenceNormal(self.mesh.ufl_domain()))
        return (slant * self.density) ** (1 / (self.mesh.topology.dim - 1))


@dataclass(frozen=True, eq=False)
class Placement:
    """Where moving points are.

    Attributes:
        elements: The place of each point's facet among those of the fixed points.
        local_facets: Which of its cell's facets that is.
        points: (points, dim): the coordinates in the reference cell.
        weights: The weights there.
        tables: What has been found for these places, above all the shape functions.
    """

    elements: np.ndarray
    local_facets: np.ndarray
    points: np.ndarray
    weights: np.ndarray
    tables: dict[Any, Any] = field(default_factory=dict)


class MovingPoints(Points):
    """Any number of points on the facets of some fixed ones. They may be placed anew at any time.

    A form's derivatives hold them where they are.

    Attributes:
        fixed: The fixed points.
        placement: Where these are now.
        tabulators: Those of the shape functions that follow them.
    """

    def __init__(self, fixed: Points) -> None:
        super().__init__(fixed.mesh, fixed.groups)
        self.fixed = fixed
        self.tabulators: dict[Any, Any] = {}
        self._local_facets = fixed.local_facets().astype(np.int64)
        self._normals = basix.cell.facet_outward_normals(fixed.mesh.basix_cell())
        self._fixed_places = np.array([group.points for group in fixed.groups])
        self._nearest = routine(fixed.mesh.comm, "nearest")
        self.place(np.zeros(0, int), np.zeros((0, self.mesh.topology.dim)), np.zeros(0))

    def place(self, elements: np.ndarray, points: np.ndarray, weights: np.ndarray) -> None:
        """Take the entries of a new placement."""
        facets = self._local_facets.take(elements)
        self.return_to(Placement(elements, facets, np.ascontiguousarray(points), weights))

    def return_to(self, placement: Placement) -> None:
        """Take an earlier one."""
        self.placement = placement
        self.size = len(placement.elements)

    def place_at_fixed(self) -> None:
        """Coincide with the fixed points."""
        points = self._fixed_places[self._local_facets].reshape(-1, self.mesh.topology.dim)
        self.place(self.fixed.elements(), points, self.fixed.weights()[:, 0])

    def nearest_fixed(self) -> np.ndarray:
        """The index of the nearest fixed point on each one's facet."""
        placement = self.placement
        if _NEAREST not in placement.tables:
            _, count, dim = self._fixed_places.shape
            nearest = np.empty(self.size, dtype=np.int64)
            given = placement.points, placement.local_facets, self._fixed_places
            self._nearest(self.size, dim, count, *given, nearest)
            placement.tables[_NEAREST] = placement.elements * self.fixed.per_cell + nearest
        return placement.tables[_NEAREST]

    def elements(self) -> np.ndarray:
        return self.placement.elements

    def local_facets(self) -> np.ndarray:
        return self._local_facets

    def weights(self) -> np.ndarray:
        return self.placement.weights[:, None]

    def reference_normals(self) -> np.ndarray:
        return self._normals.take(self.placement.local_facets, axis=0)


def normal_direction(mesh: Any) -> Any:
    """The outward normal of the undeformed facet, not of unit length, in UFL."""
    domain = mesh.ufl_domain()
    return ufl.inv(ufl.Jacobian(domain)).T * ReferenceNormal(domain)
