"""The search for the place on a deformable surface that lies opposite a point."""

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


@dataclass
class ClosestPoints:
    """For each point: a facet, the place (xi..., gap / |normal|), and whether it is opposite."""

    facets: np.ndarray
    places: np.ndarray
    found: np.ndarray


def _lagrange(element: basix.finite_element.FiniteElement, xi: Sequence[Any]) -> list[Any]:
    """The shape functions of an equispaced element, in UFL."""
    powers = np.rint(element.points * element.degree).astype(int)
    factors = np.linalg.inv(np.prod(element.points[:, None] ** powers, axis=2)).round(12)
    monomials = [math.prod(x**k for x, k in zip(xi, row, strict=True)) for row in powers.tolist()]
    return _combined(monomials, factors)


def _combined(functions: Sequence[Any], factors: np.ndarray) -> list[Any]:
    return [sum(a * f for a, f in zip(row, functions, strict=True)) for row in factors.T.tolist()]


class PrimaryFacets:
    """A surface that every rank holds whole. Its state is nodal positions and normals.

    Args:
        mesh: The mesh.
        element: The Lagrange element of a facet.
        nodes: (facets, nodes of that element).
        bernstein: The basis of the normals, in terms of that element's.
        twist: Whether a quadrilateral's tables also hold the mixed derivative.
        rounded: For a curve whose shape functions are to be rounded, its undeformed nodes.

    Attributes:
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
        self.nodes, self._element, self._bernstein = nodes, element, bernstein
        corners, inside = EDGES[element.cell_type.name]
        self.inside = np.array(inside, dtype=float)
        shared = twins(nodes[:, corners])
        self.beyond = shared // len(corners)
        self._rounding = None if rounded is None else Rounding(element, nodes, shared, rounded)
        self.support = self._rounding.nodes if self._rounding else nodes
        self._flags = self._rounding.flags if self._rounding else np.zeros((len(nodes), 2))
        self.centre = basix.geometry(element.cell_type).mean(axis=0)
        self._dim = dim = 1 + len(self.centre)
        self.rows = dim + int(twist and element.cell_type == basix.CellType.quadrilateral)
        self._samples = np.vstack(
            [self.centre, (basix.geometry(element.cell_type) * 0.7 + 0.3 * self.centre)]
        )
        self._tabulate = RowFunction(mesh, self._table, dim + 1)
        self._improve = RowFunction(mesh, self._newton, 2 + 2 * dim * (1 + self.support.shape[1]))

    def _functions(self, row: list[Any]) -> tuple[list[Any], list[list[Any]]]:
        """From (flags, xi...): xi, and the shape functions of the positions and of the normals."""
        xi = [ufl.variable(x) for x in row[2 : 1 + self._dim]]
        own, both = _lagrange(self._element, xi), []
        for basis in (np.eye(len(own)), self._bernstein):
            both.append(_combined(own, basis))
            if self._rounding:
                both[-1] = self._rounding.widen(both[-1], basis, xi[0], row[:2])
        return xi, both

    def _table(self, row: Any) -> Any:
        xi, both = self._functions(list(row))
        entries = []
        for functions in map(ufl.as_vector, both):
            slopes = [ufl.diff(functions, x) for x in xi]
            for part in [functions, *slopes, ufl.diff(slopes[0], xi[-1])][: self.rows]:
                entries += list(part)
        return ufl.as_vector(entries)

    def _newton(self, row: Any) -> Any:
        """A step towards y(xi) + gamma m(xi) = x, from (flags, xi..., gamma, x, y, m)."""
        dim, row = self._dim, list(row)
        (xi, both), gamma = self._functions(row), row[1 + dim]
        x, *nodal = (ufl.as_vector(row[i : i + dim]) for i in range(2 + dim, len(row), dim))
        y, m = (
            sum((f * node for f, node in zip(functions, nodes, strict=False)), ufl.zero(dim))
            for functions, nodes in zip(both, (nodal, nodal[len(nodal) // 2 :]), strict=True)
        )
        J = ufl.as_matrix([list(v) for v in (*(ufl.diff(y + gamma * m, a) for a in xi), m)])
        return ufl.inv(J.T) * (x - y - gamma * m)

    def tables(self, xi: np.ndarray, facets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(points, value and derivatives, nodes), for the positions and for the normals."""
        flat = self._tabulate(np.hstack([self._flags[facets], xi]))
        both = flat.reshape(len(xi), 2, self.rows, self.support.shape[1])
        return both[:, 0], both[:, 1]

    def _sampled(self, y: np.ndarray, m: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        table = self._element.tabulate(0, self._samples)[0, :, :, 0]
        x, n = (
            (t @ a[self.nodes]).reshape(-1, y.shape[1])
            for t, a in ((table, y), (table @ self._bernstein, m))
        )
        return x, n / np.linalg.norm(n, axis=1, keepdims=True)

    def nearest(self, y: np.ndarray, m: np.ndarray, x: np.ndarray) -> np.ndarray:
        """The facet that is nearest to each point, whichever way it faces."""
        return scipy.spatial.cKDTree(self._sampled(y, m)[0]).query(x)[1] // len(self._samples)

    def facing(
        self, y: np.ndarray, m: np.ndarray, x: np.ndarray, normals: np.ndarray, depths: np.ndarray
    ) -> np.ndarray:
        """The nearest facet that faces each point of this same surface, or -1.

        The point's own neighbours are nearer still, so the tree is asked along its normal. A
        facet that the point lies behind by more than its ``depths`` is the far side of a wall.
        """
        samples, directions = self._sampled(y, m)
        tree, size = scipy.spatial.cKDTree(samples), np.ptp(y[self.nodes], axis=1).max(axis=1).min()
        doublings = int(np.log2(np.ptp(y, axis=0).max() / size)) + 2
        best, shortest, rows = np.full(len(x), -1), np.full(len(x), np.inf), np.arange(len(x))
        for ahead in [0, *(size * 2.0 ** np.arange(-1, doublings))]:
            near = tree.query(x + ahead * normals, min(4 * len(self._samples), len(samples)))[1]
            arms = x[:, None] - samples[near]
            admissible = np.einsum("pki,pi->pk", directions[near], normals) < -0.3
            admissible &= np.einsum("pki,pki->pk", directions[near], arms) > -depths[:, None]
            distances = np.where(admissible, np.linalg.norm(arms, axis=2), np.inf)
            choice = distances.argmin(axis=1)
            better = distances[rows, choice] < shortest
            best[better], shortest[better] = (
                near[rows, choice][better],
                distances[rows, choice][better],
            )
        return best // len(self._samples)

    def _project(self, table: np.ndarray, x: np.ndarray, facets: np.ndarray) -> np.ndarray:
        """Solve y(xi) + gamma m(xi) = x on one facet for each point; NaN where that fails."""
        dim, rows, active = self._dim, table[facets], np.arange(len(x))
        rows[:, 2 + dim : 2 + 2 * dim] = x
        places = np.full((len(x), dim), np.nan)
        for _ in range(12):
            step = self._improve(rows)
            rows[:, 2 : 2 + dim] += step
            # A point far outside needs no accuracy: it only shows the way to the next facet.
            close = (np.abs(rows[:, 2 : 1 + dim] - 0.5) < 1.5).all(axis=1)
            if not (onward := close & (np.abs(step[:, :-1]) > 1e-8).any(axis=1)).all():
                places[active[~onward]] = rows[~onward, 2 : 2 + dim]
                rows, active = rows[onward], active[onward]
            if not len(active):
                break
        return np.where(np.isfinite(places), places, np.nan)

    def closest_points(
        self, y: np.ndarray, m: np.ndarray, x: np.ndarray, start: np.ndarray
    ) -> ClosestPoints:
        """Walk from a facet to the one opposite each point. A walk cannot jump to another sheet."""
        facets, last = np.maximum(start, 0), np.full(len(x), -1)
        pairs = ClosestPoints(
            facets.copy(), np.tile([*self.centre, 0.0], (len(x), 1)), np.zeros(len(x), bool)
        )
        active, margins = np.flatnonzero(start >= 0), np.full(len(x), -FRINGE)
        guess = np.tile([*self.centre, *[0] * (1 + self._dim)], (count := len(self.nodes), 1))
        table = np.hstack(
            [self._flags, guess, *(a[self.support].reshape(count, -1) for a in (y, m))]
        )
        for _ in range(count):
            if not len(active):
                break
            places = self._project(table, x[active], facets[active])
            inside = np.nan_to_num(
                self.inside[:, 0] + places[:, :-1] @ self.inside[:, 1:].T, nan=-np.inf
            )
            better = inside.min(axis=1) > margins[active]
            chosen = active[better]
            margins[chosen], pairs.found[chosen] = inside.min(axis=1)[better], True
            pairs.facets[chosen], pairs.places[chosen] = facets[chosen], places[better]
            beyond = self.beyond[facets[active]]
            inside[(beyond < 0) | (beyond == last[active, None]) | np.isnan(places[:, :1])] = np.inf
            last[active], facets[active] = (
                facets[active],
                beyond[np.arange(len(active)), inside.argmin(axis=1)],
            )
            active = active[(inside.min(axis=1) < -1e-12) & (facets[active] != start[active])]
        return pairs
