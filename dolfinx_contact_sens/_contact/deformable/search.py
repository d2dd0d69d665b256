"""The contact search: the projection onto the closest point of the primary (master, mortar) side.

A point x of the secondary (slave) side is projected along the primary side's interpolated normal:
y(xi) + gamma m(xi) = x, with the positions y, the normals m and a facet's coordinates xi.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import basix
import numpy as np
import scipy.spatial
import ufl

from ..._assembly.form import RowFunction
from ..topology import twins
from .rounding import Rounding

# For each kind of facet: the corners of each edge, and (a, b...) such that a + b . xi is zero on
# that edge and positive inside.
EDGES = {
    "interval": ([[0], [1]], [[0, 1], [1, -1]]),
    "triangle": ([[1, 2], [0, 2], [0, 1]], [[1, -1, -1], [0, 1, 0], [0, 0, 1]]),
    "quadrilateral": (
        [[0, 1], [0, 2], [1, 3], [2, 3]],
        [[0, 0, 1], [0, 1, 0], [1, -1, 0], [1, 0, -1]],
    ),
}
# Beyond the surface's edge, contact fades out over this share of a facet.
FRINGE = 0.1

_FLAGS = 2  # Each row of inputs starts with whether each end of its facet is rounded.
_DECIMALS = 12  # Rounding to these makes the shape functions' zero coefficients exact.
# A facet is sampled at its centre, and at these mixtures of each corner and the centre.
_CORNER_SHARE = 0.7
_CENTRE_SHARE = 0.3
_CANDIDATE_FACETS = 4  # A query for a facing facet returns as many samples as these have.
_FACING = -0.3  # Two normals face each other if their cosine is below this.
# Newton's method for the projection. Lengths are in a facet's coordinates.
_ITERATIONS = 12
_CONVERGED_STEP = 1e-8
_FAR_OUTSIDE = 1.5  # From the middle, so one facet beyond an edge.
_ON_EDGE = 1e-12  # A point so little outside a facet has arrived.


@dataclass
class ClosestPoints:
    """For each point: a facet, the place (xi..., gap / |normal|), and whether it is opposite."""

    facets: np.ndarray
    places: np.ndarray
    found: np.ndarray


def _lagrange(element: basix.finite_element.FiniteElement, xi: Sequence[Any]) -> list[Any]:
    """The shape functions of an equispaced element, in UFL."""
    powers = np.rint(element.points * element.degree).astype(int)
    vandermonde = np.prod(element.points[:, None] ** powers, axis=2)
    factors = np.linalg.inv(vandermonde).round(_DECIMALS)
    monomials = [math.prod(x**k for x, k in zip(xi, row, strict=True)) for row in powers.tolist()]
    return _combined(monomials, factors)


def _combined(functions: Sequence[Any], factors: np.ndarray) -> list[Any]:
    """A sum of the functions for each column of factors."""
    return [sum(a * f for a, f in zip(row, functions, strict=True)) for row in factors.T.tolist()]


def _interpolated(functions: Sequence[Any], nodal: Sequence[Any]) -> Any:
    """The sum of shape functions times nodal vectors, in UFL."""
    terms = (function * vector for function, vector in zip(functions, nodal, strict=True))
    return sum(terms, ufl.zero(len(nodal[0])))


class PrimaryFacets:
    """The primary side, which every rank holds whole. Its state is nodal positions and normals.

    Args:
        mesh: The mesh.
        element: The Lagrange element of a facet.
        nodes: (facets, nodes of that element).
        bernstein: The basis of the normals, in terms of that element's.
        twist: Whether a quadrilateral's tables also hold the mixed derivative.
        rounded: For a curve whose shape functions are to be rounded, its undeformed nodes.

    Attributes:
        inside: (edges, 1 + xi): the linear function that is zero on each edge, and positive inside.
        beyond: (facets, edges): the facet beyond each edge, or -1.
        centre: The coordinates of a facet's centre.
        support: (facets, nodes): the nodes to which the columns of ``tables`` belong.
        rows: The number of their rows.
    """

    def __init__(
        self,
        mesh: Any,
        element: basix.finite_element.FiniteElement,
        nodes: np.ndarray,
        bernstein: np.ndarray,
        twist: bool,
        rounded: np.ndarray | None,
    ) -> None:
        self.nodes = nodes
        self._element = element
        self._bernstein = bernstein
        corners, inside = EDGES[element.cell_type.name]
        self.inside = np.array(inside, dtype=float)
        shared = twins(nodes[:, corners])
        self.beyond = shared // len(corners)
        self._rounding = None if rounded is None else Rounding(element, nodes, shared, rounded)
        self.support = self._rounding.nodes if self._rounding else nodes
        self._flags = self._rounding.flags if self._rounding else np.zeros((len(nodes), _FLAGS))
        reference = basix.geometry(element.cell_type)
        self.centre = reference.mean(axis=0)
        self._dim = 1 + len(self.centre)
        self.rows = self._dim
        if twist and element.cell_type == basix.CellType.quadrilateral:
            self.rows += 1
        near_corners = reference * _CORNER_SHARE + _CENTRE_SHARE * self.centre
        self._samples = np.vstack([self.centre, near_corners])

        # The columns of a row (flags, xi..., gamma, x, nodal y, nodal m).
        self._xi = slice(_FLAGS, _FLAGS + self._dim - 1)
        self._place = slice(_FLAGS, _FLAGS + self._dim)
        self._point = slice(self._place.stop, self._place.stop + self._dim)
        width = self._point.stop + 2 * self._dim * self.support.shape[1]
        self._tabulate = RowFunction(mesh, self._table, self._xi.stop)
        self._improve = RowFunction(mesh, self._newton, width)

    def _functions(self, row: list[Any]) -> tuple[list[Any], list[list[Any]]]:
        """From (flags, xi...): xi, and the shape functions of the positions and of the normals."""
        xi = [ufl.variable(x) for x in row[self._xi]]
        own = _lagrange(self._element, xi)
        both = []
        for basis in (np.eye(len(own)), self._bernstein):
            functions = _combined(own, basis)
            if self._rounding:
                functions = self._rounding.widen(functions, basis, xi[0], row[:_FLAGS])
            both.append(functions)
        return xi, both

    def _table(self, row: Any) -> Any:
        """From (flags, xi...): a row of ``tables``, flattened."""
        xi, both = self._functions(list(row))
        entries = []
        for functions in map(ufl.as_vector, both):
            slopes = [ufl.diff(functions, x) for x in xi]
            for part in [functions, *slopes, ufl.diff(slopes[0], xi[-1])][: self.rows]:
                entries += list(part)
        return ufl.as_vector(entries)

    def _newton(self, row: Any) -> Any:
        """A step towards y(xi) + gamma m(xi) = x, from (flags, xi..., gamma, x, y, m)."""
        dim = self._dim
        row = list(row)
        xi, (position_functions, normal_functions) = self._functions(row)
        gamma = row[self._xi.stop]
        starts = range(self._point.start, len(row), dim)
        x, *nodal = (ufl.as_vector(row[i : i + dim]) for i in starts)
        count = self.support.shape[1]
        y = _interpolated(position_functions, nodal[:count])
        m = _interpolated(normal_functions, nodal[count:])
        tangents = [ufl.diff(y + gamma * m, a) for a in xi]
        J = ufl.as_matrix([list(v) for v in (*tangents, m)])
        return ufl.inv(J.T) * (x - y - gamma * m)

    def tables(self, xi: np.ndarray, facets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(points, value and derivatives, nodes), for the positions and for the normals."""
        flat = self._tabulate(np.hstack([self._flags[facets], xi]))
        both = flat.reshape(len(xi), 2, self.rows, self.support.shape[1])
        return both[:, 0], both[:, 1]

    def _sampled(self, y: np.ndarray, m: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The positions and unit normals at the samples, facet by facet."""
        table = self._element.tabulate(0, self._samples)[0, :, :, 0]
        x = (table @ y[self.nodes]).reshape(-1, self._dim)
        n = (table @ self._bernstein @ m[self.nodes]).reshape(-1, self._dim)
        return x, n / np.linalg.norm(n, axis=1, keepdims=True)

    def nearest(self, y: np.ndarray, m: np.ndarray, x: np.ndarray) -> np.ndarray:
        """The facet that is nearest to each point, whichever way it faces."""
        samples, _ = self._sampled(y, m)
        _, nearest = scipy.spatial.cKDTree(samples).query(x)
        return nearest // len(self._samples)

    def facing(
        self, y: np.ndarray, m: np.ndarray, x: np.ndarray, normals: np.ndarray, depths: np.ndarray
    ) -> np.ndarray:
        """The nearest facet that faces each point of this same surface, or -1.

        The point's own neighbours are nearer still, so the tree is asked along its normal. A
        facet that the point lies behind by more than its ``depths`` is the far side of a wall.
        """
        samples, directions = self._sampled(y, m)
        tree = scipy.spatial.cKDTree(samples)
        size = np.ptp(y[self.nodes], axis=1).max(axis=1).min()  # Of the smallest facet.
        doublings = int(np.log2(np.ptp(y, axis=0).max() / size)) + 2
        candidates = min(_CANDIDATE_FACETS * len(self._samples), len(samples))
        best = np.full(len(x), -1)
        shortest = np.full(len(x), np.inf)
        rows = np.arange(len(x))
        for ahead in [0, *(size * 2.0 ** np.arange(-1, doublings))]:
            _, near = tree.query(x + ahead * normals, candidates)
            arms = x[:, None] - samples[near]
            admissible = np.einsum("pki,pi->pk", directions[near], normals) < _FACING
            admissible &= np.einsum("pki,pki->pk", directions[near], arms) > -depths[:, None]
            distances = np.where(admissible, np.linalg.norm(arms, axis=2), np.inf)
            choice = distances.argmin(axis=1)
            better = distances[rows, choice] < shortest
            best[better] = near[rows, choice][better]
            shortest[better] = distances[rows, choice][better]
        return best // len(self._samples)

    def _project(self, table: np.ndarray, x: np.ndarray, facets: np.ndarray) -> np.ndarray:
        """Solve y(xi) + gamma m(xi) = x on one facet for each point; NaN where that fails."""
        rows = table[facets]
        rows[:, self._point] = x
        pending = np.arange(len(x))
        places = np.full((len(x), self._dim), np.nan)
        for _ in range(_ITERATIONS):
            step = self._improve(rows)
            rows[:, self._place] += step
            # A point far outside needs no accuracy: it only shows the way to the next facet.
            close = (np.abs(rows[:, self._xi] - 0.5) < _FAR_OUTSIDE).all(axis=1)
            onward = close & (np.abs(step[:, :-1]) > _CONVERGED_STEP).any(axis=1)
            if not onward.all():
                places[pending[~onward]] = rows[~onward, self._place]
                rows = rows[onward]
                pending = pending[onward]
            if not len(pending):
                break
        return np.where(np.isfinite(places), places, np.nan)

    def _first_rows(self, y: np.ndarray, m: np.ndarray) -> np.ndarray:
        """For each facet, the row with which Newton's method starts from its centre, but for x."""
        count = len(self.nodes)
        return np.hstack(
            [
                self._flags,
                np.tile([*self.centre, 0.0], (count, 1)),
                np.zeros((count, self._dim)),
                y[self.support].reshape(count, -1),
                m[self.support].reshape(count, -1),
            ]
        )

    def _edge_distances(self, places: np.ndarray) -> np.ndarray:
        """(points, edges): how far places lie inside each edge; -inf where they were not found."""
        distances = self.inside[:, 0] + places[:, :-1] @ self.inside[:, 1:].T
        return np.nan_to_num(distances, nan=-np.inf)

    def closest_points(
        self, y: np.ndarray, m: np.ndarray, x: np.ndarray, start: np.ndarray
    ) -> ClosestPoints:
        """Walk from a facet to the one opposite each point. A walk cannot jump to another sheet."""
        facets = np.maximum(start, 0)
        previous = np.full(len(x), -1)
        closest = ClosestPoints(
            facets=facets.copy(),
            places=np.tile([*self.centre, 0.0], (len(x), 1)),
            found=np.zeros(len(x), bool),
        )
        margins = np.full(len(x), -FRINGE)  # How far inside its facet the best place so far lies.
        walking = np.flatnonzero(start >= 0)
        table = self._first_rows(y, m)
        for _ in range(len(self.nodes)):
            if not len(walking):
                break
            places = self._project(table, x[walking], facets[walking])
            inside = self._edge_distances(places)
            margin = inside.min(axis=1)
            better = margin > margins[walking]
            chosen = walking[better]
            margins[chosen] = margin[better]
            closest.found[chosen] = True
            closest.facets[chosen] = facets[chosen]
            closest.places[chosen] = places[better]

            # Cross the edge that the point lies furthest beyond, but never go back.
            beyond = self.beyond[facets[walking]]
            barred = (beyond < 0) | (beyond == previous[walking, None]) | np.isnan(places[:, :1])
            inside[barred] = np.inf
            previous[walking] = facets[walking]
            facets[walking] = beyond[np.arange(len(walking)), inside.argmin(axis=1)]
            outside = inside.min(axis=1) < -_ON_EDGE
            walking = walking[outside & (facets[walking] != start[walking])]
        return closest
