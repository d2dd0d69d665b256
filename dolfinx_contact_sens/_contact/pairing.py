"""The search for the place on a deformable surface that lies opposite a point."""

from dataclasses import dataclass

import basix
import numpy as np
import scipy.spatial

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


def twins(edges: np.ndarray) -> np.ndarray:
    """For (facets, edges, vertices), the flat index of the same edge in another facet, or -1."""
    keys = np.sort(edges.reshape(-1, edges.shape[2]), axis=1)
    order = np.lexsort(keys.T)
    same = (keys[order[1:]] == keys[order[:-1]]).all(axis=1)
    found = np.full(len(keys), -1)
    found[order[1:][same]], found[order[:-1][same]] = order[:-1][same], order[1:][same]
    return found.reshape(edges.shape[:2])


@dataclass
class Pairs:
    """For each point: a facet, the place (xi..., gap / |normal|), and whether it is opposite."""

    facets: np.ndarray
    places: np.ndarray
    found: np.ndarray


class Facets:
    """A surface that every rank holds whole. Its state is nodal positions and normals.

    Args:
        element: The Lagrange element of a facet.
        nodes: (facets, nodes of that element).
        bernstein: The basis of the normals, in terms of that element's.
        twist: Whether a quadrilateral's tables also hold the mixed derivative.
    """

    def __init__(
        self,
        element: basix.finite_element.FiniteElement,
        nodes: np.ndarray,
        bernstein: np.ndarray,
        twist: bool,
    ) -> None:
        self.nodes, self._element, self._bernstein = nodes, element, bernstein
        corners, inside = EDGES[element.cell_type.name]
        self.inside = np.array(inside, dtype=float)
        self.beyond = twins(nodes[:, corners]) // len(corners)
        self.centre = basix.geometry(element.cell_type).mean(axis=0)
        self.rows = list(range(1 + len(self.centre)))
        if twist and element.cell_type == basix.CellType.quadrilateral:
            self.rows.append(basix.index(1, 1))
        self._samples = np.vstack(
            [self.centre, (basix.geometry(element.cell_type) * 0.7 + 0.3 * self.centre)]
        )

    def tables(self, xi: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(points, value and derivatives, nodes), for the positions and for the normals."""
        if not len(xi):
            return (np.zeros((0, len(self.rows), self.nodes.shape[1])),) * 2
        table = self._element.tabulate(2, np.ascontiguousarray(xi))[self.rows, :, :, 0].transpose(
            1, 0, 2
        )
        return table, table @ self._bernstein

    def _sampled(self, y: np.ndarray, m: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        tables = self.tables(self._samples)
        x, n = (
            (t[:, 0] @ a[self.nodes]).reshape(-1, y.shape[1])
            for t, a in zip(tables, (y, m), strict=True)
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
        for reach in [0, *(size * 2.0 ** np.arange(-1, doublings))]:
            near = tree.query(x + reach * normals, min(4 * len(self._samples), len(samples)))[1]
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

    def _project(self, y: np.ndarray, m: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Solve y(xi) + gamma m(xi) = x on one facet for each point; NaN where that fails."""
        places = np.tile([*self.centre, 0.0], (len(x), 1))
        active = np.arange(len(x))
        for _ in range(12):
            if not len(active):
                break
            here, (first, second) = places[active], self.tables(places[active, :-1])
            normal = second @ m[active]
            ray = first @ y[active] + here[:, -1, None, None] * normal
            J = np.concatenate([ray[:, 1 : x.shape[1]], normal[:, :1]], axis=1).transpose(0, 2, 1)
            J[~(np.abs(np.linalg.det(J)) > 0)] = np.nan
            step = np.linalg.solve(J, (x[active] - ray[:, 0])[:, :, None])[:, :, 0]
            places[active] += step
            # A point far outside needs no accuracy: it only shows the way to the next facet.
            close = np.abs(places[active, :-1] - 0.5).max(axis=1) < 1.5
            active = active[close & (np.abs(step[:, :-1]).max(axis=1) > 1e-8)]
        places[active] = np.nan
        return places

    def walk(self, y: np.ndarray, m: np.ndarray, x: np.ndarray, start: np.ndarray) -> Pairs:
        """Walk from a facet to the one opposite each point. A walk cannot jump to another sheet."""
        facets, last = np.maximum(start, 0), np.full(len(x), -1)
        pairs = Pairs(
            facets.copy(), np.tile([*self.centre, 0.0], (len(x), 1)), np.zeros(len(x), bool)
        )
        active, margins = np.flatnonzero(start >= 0), np.full(len(x), -FRINGE)
        for _ in range(len(self.nodes)):
            if not len(active):
                break
            nodes = self.nodes[facets[active]]
            places = self._project(y[nodes], m[nodes], x[active])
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
