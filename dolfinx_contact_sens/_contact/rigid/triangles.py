"""A smooth obstacle from triangles.

Each triangle is bulged to a quadratic patch that fits the normals at its corners, and carries the
normal that interpolates them. The surface and that normal are both continuous, except at creases.
The gap is measured along the normal.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse
import ufl

from ..._assembly.derivatives import Cotangent, Derivation, Seeds
from ..._assembly.fields import DiscreteField
from ..._assembly.form import RowFunction
from ..._assembly.points import Points
from ..._compiler.symbolic import Number
from .creases import EDGES, neighbours, oriented, smoothing
from .shapes import Shape, View, assign_rows, finite, summed
from .surface_mesh import MovingSurface
from .triangle_tree import TriangleTree

# How far beyond its triangle a patch is used, at a crease or at the edge of the surface.
_OVERHANG = 0.25
_SLIVER = 1e-5  # Of a triangle's height.
_SETTLED = 1e-8  # The step that ends a projection.
_ON_EDGE = 1e-12  # A barycentric weight this far below zero still counts as inside.


def _unit(vector: Any) -> Any:
    return vector / ufl.sqrt(ufl.dot(vector, vector))


def _vectors(numbers: Any, count: int) -> list[Any]:
    return [ufl.as_vector([numbers[3 * i + j] for j in range(3)]) for i in range(count)]


def _weighted_normals(numbers: Any) -> Any:
    """A triangle's area vector, over the squares of the two edges at each corner (Max 1999).

    Summed around a vertex, these give a sphere's own normal, however uneven the triangles are.
    """
    x = _vectors(numbers, 3)
    area = ufl.cross(x[1] - x[0], x[2] - x[0])
    squares = [ufl.dot(x[k] - x[j], x[k] - x[j]) for j, k in EDGES]  # Opposite each corner.
    return ufl.as_vector([area[i] / (squares[j] * squares[k]) for j, k in EDGES for i in range(3)])


def _patch(piece: Any, place: Any) -> tuple[Any, Any]:
    """The point and the unit normal at a place (xi, eta, ...) on a patch."""
    vectors = _vectors(piece, 6)
    x = vectors[:3]
    n = [_unit(v) for v in vectors[3:]]
    weights = [1 - place[0] - place[1], place[0], place[1]]
    point = sum((w * corner for w, corner in zip(weights, x, strict=True)), ufl.zero(3))
    for i, j in EDGES:
        edge = x[j] - x[i]
        point += (
            weights[i] * weights[j] / 2 * (ufl.dot(edge, n[j]) * n[j] - ufl.dot(edge, n[i]) * n[i])
        )
    return point, _unit(weights[0] * n[0] + weights[1] * n[1] + weights[2] * n[2])


def _improved(y: Any, piece: Any, place: Any) -> Any:
    """One Newton step towards the (xi, eta, gap) at which point + gap normal = y."""
    place = ufl.variable(place)
    point, normal = _patch(piece, place)
    miss = point + place[2] * normal - y
    return place - ufl.inv(ufl.diff(miss, place)) * miss


class _Creases:
    """The sharp edges of a triangulated surface.

    Args:
        comm: The ranks.
        surface: Its vertices.
        triangles: Its triangles, all wound alike.
        twins: For each edge of each, the same edge in a neighbour beyond a crease, or -1.
        side: The constant that is 1 if their normals point to the body, and else -1.
    """

    dim = 3

    def __init__(
        self, comm: Any, surface: MovingSurface, triangles: np.ndarray, twins: np.ndarray, side: Any
    ) -> None:
        self._comm = comm
        self._surface = surface
        self._side = side
        mine, edge = np.nonzero(twins > np.arange(twins.size).reshape(twins.shape))
        self._ends = triangles[mine[:, None], EDGES[edge]]
        self._apexes = triangles[mine, edge]
        x = surface.start[triangles[mine]]
        normals = np.cross(x[:, 1] - x[:, 0], x[:, 2] - x[:, 0])
        beyond = surface.start[triangles.ravel()[twins[mine, edge]]]
        self._rises = np.sum((beyond - x[:, 0]) * normals, axis=1)
        self._trees: dict[float, TriangleTree] = {}

    def refresh(self) -> None:
        """Follow the vertices. In a tree, each edge is a sliver of its triangle. Collective."""
        vertices = self._surface.vertices()
        ends = vertices[self._ends]
        tips = (1 - _SLIVER) * ends.mean(axis=1) + _SLIVER * vertices[self._apexes]
        slivers = np.concatenate([ends, tips[:, None]], axis=1)
        self._trees = {
            side: TriangleTree(self._comm, slivers[convex])
            for side in (1.0, -1.0)
            if (convex := side * self._rises < 0).any()
        }

    def vertices(self) -> tuple[np.ndarray, Derivation]:
        return self._surface.vertices(), Derivation(self._surface.jvp, self._surface.vjp)

    def nearest(self, y: np.ndarray) -> np.ndarray:
        side = float(self._side)
        if side not in self._trees:
            return np.full((len(y), 2), -1)
        return self._ends[side * self._rises < 0][self._trees[side].closest(y)]


class Triangles(Shape):
    """The shape of a triangulated surface.

    Args:
        mesh: The body's mesh.
        surface: The triangles, and how their vertices move.
        crease: The angle between facets beyond which their edge stays sharp.
    """

    def __init__(self, mesh: Any, surface: MovingSurface, crease: float) -> None:
        self.pivot = None
        self.axis = None
        self.side = Number(mesh, 1.0)
        self._surface = surface
        self._triangles = oriented(surface.triangles)
        self._weighted = RowFunction(mesh, _weighted_normals, 9)
        self._newton = RowFunction(
            mesh, lambda x: _improved(_vectors(x, 8)[6], x, _vectors(x, 8)[7]), 24
        )
        self._vertices: np.ndarray | None = None

        self._comm = mesh.comm

        twins = neighbours(self._triangles)
        self._beyond, fans, weights = smoothing(surface.start[self._triangles], twins, crease)
        creases = np.where(self._beyond < 0, twins, -1)
        self._creases = _Creases(mesh.comm, surface, self._triangles, creases, self.side)
        self.sharp_edges = self._creases if (creases >= 0).any() else None
        corners = np.arange(len(fans))
        self._sharing = scipy.sparse.csr_array((np.ones(len(fans)), (corners, fans)))
        self._summing = scipy.sparse.csr_array((weights, (fans, corners)))

    def _pieces(self, corners: np.ndarray, weighted: np.ndarray) -> np.ndarray:
        """Each triangle's corners, and then the normals there."""
        normals = self._sharing @ (self._summing @ weighted.reshape(3 * len(corners), -1))
        return np.concatenate([corners, normals.reshape(corners.shape)], axis=1)

    def refresh(self) -> None:
        if (vertices := self._surface.vertices()) is self._vertices:
            return
        self._vertices = vertices
        x = vertices[self._triangles]
        self._table = self._pieces(x.reshape(-1, 9), self._weighted(x.reshape(-1, 9)))
        self._tree = TriangleTree(self._comm, x)
        self._creases.refresh()

    def _jvp(self, seeds: Seeds) -> np.ndarray:
        corners = self._surface.jvp(seeds)[self._triangles].reshape(-1, 9, seeds.count)
        return self._pieces(corners, self._weighted.jacobian(self._table[:, :9]) @ corners)

    def _vjp(self, weights: np.ndarray) -> Cotangent:
        by_normals = weights[:, 9:].reshape(3 * len(weights), -1)
        normals = (self._summing.T @ (self._sharing.T @ by_normals)).reshape(weights[:, 9:].shape)
        slopes = self._weighted.jacobian(self._table[:, :9]).transpose(0, 2, 1)
        corners = (weights[:, :9] + slopes @ normals).reshape(self._triangles.size, 3, -1)
        return self._surface.vjp(summed(corners, self._triangles.ravel(), len(self._surface.start)))

    def _solve(self, y: np.ndarray, pieces: np.ndarray) -> np.ndarray:
        """The (xi, eta, gap) of each point on its piece; NaN where there is none."""
        rows = np.hstack([self._table[pieces], y, np.tile([1 / 3, 1 / 3, 0], (len(y), 1))])
        active = np.arange(len(y))
        for _ in range(12):
            new = self._newton(rows[active])
            moved = np.abs(new - rows[active, 21:])[:, :2].max(axis=1, initial=0)
            rows[active, 21:] = new
            # A point far outside needs no accuracy: it only shows the way to the next triangle.
            active = active[
                (moved > _SETTLED) & (np.abs(new[:, :2] - 0.5).max(axis=1, initial=0) < 2)
            ]
        rows[active, 21:] = np.nan
        return rows[:, 21:]

    def _nearest(self, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Walk from the closest triangle to the patch under each point, across no crease."""
        pieces = self._tree.closest(y)
        best = pieces.copy()
        places = np.zeros((len(y), 4))
        margins = np.full(len(y), -_OVERHANG)
        active = np.arange(len(y))
        last = np.full(len(y), -1)
        for _ in range(30):
            place = self._solve(y[active], pieces[active])
            weights = np.column_stack([1 - place[:, :2].sum(axis=1), place[:, :2]])
            margin = np.nan_to_num(weights.min(axis=1), nan=-np.inf)
            better = margin > margins[active]
            found = active[better]
            best[found] = pieces[found]
            margins[found] = margin[better]
            places[found, :3] = place[better]
            places[found, 3] = 1
            beyond = self._beyond[pieces[active]]
            weights[(beyond < 0) | (beyond == last[active, None])] = np.inf
            onward = np.nan_to_num(weights.min(axis=1)) < -_ON_EDGE
            last[active] = pieces[active]
            pieces[active] = beyond[np.arange(len(active)), weights.argmin(axis=1)]
            if not len(active := active[onward]):
                break
        return best, places

    def view(self, points: Points, y: Any) -> View:
        piece = DiscreteField(points.mesh, points.size, (18,))
        root = DiscreteField(points.mesh, points.size, (4,), fixed=True)

        def search(positions: np.ndarray) -> None:
            with np.errstate(all="ignore"):
                chosen, places = self._nearest(finite(positions))
            root.assign(places)
            assign_rows(piece, self._table, Derivation(self._jvp, self._vjp), chosen)

        # One Newton step from the root has the root's value and its exact first derivatives.
        place = _improved(y, piece.symbol, _vectors(root.symbol, 1)[0])
        # A point that no patch lies under is far away, or beside the surface. It sees a plane.
        x = _vectors(piece.symbol, 3)
        on_patch = ufl.gt(root.symbol[3], 0)
        flat = _unit(ufl.cross(x[1] - x[0], x[2] - x[0]))
        gap = ufl.conditional(on_patch, place[2], ufl.dot(y - x[0], flat))
        normal = ufl.conditional(on_patch, _patch(piece.symbol, place)[1], flat)
        return View(self.side * gap, self.side * normal, search)
