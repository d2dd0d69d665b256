"""The distance from points to the nearest convex corner or edge of a tool that is not rounded."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import ufl

from ..._assembly.derivatives import Cotangent, Derivation, Seeds
from ..._assembly.fields import DiscreteField
from ..._assembly.points import Points
from .shapes import SharpEdges, finite, summed

_FAR = 1e30  # The squared distance to an edge, for a tool that has no convex one.
_TINY = 1e-100  # The squared length of a corner, which is an edge whose ends coincide.


class EdgeDistance(NamedTuple):
    """A squared distance in UFL. It is stale until the search is given the points' positions."""

    square: Any
    search: Callable[[np.ndarray], None]


def edge_distance(edges: SharpEdges, points: Points, y: Any) -> EdgeDistance:
    """That of points whose position in the tool's frame is ``y``."""
    dim = edges.dim
    ends = DiscreteField(points.mesh, points.size, (2, dim))
    missing = DiscreteField(points.mesh, points.size, fixed=True)

    def search(positions: np.ndarray) -> None:
        vertices, of_vertices = edges.vertices()
        chosen = edges.nearest(finite(positions[:, :dim]))

        def jvp(seeds: Seeds) -> np.ndarray:
            return of_vertices.jvp(seeds)[chosen].reshape(len(chosen), 2 * dim, seeds.count)

        def vjp(weights: np.ndarray) -> Cotangent:
            rows = weights.reshape(chosen.size, dim, weights.shape[2])
            return of_vertices.vjp(summed(rows, chosen.ravel(), len(vertices)))

        ends.assign(vertices[chosen], Derivation(jvp, vjp))
        missing.assign(chosen[:, 0] < 0)

    first, last = ends.symbol[0, :], ends.symbol[1, :]
    arm = ufl.as_vector(list(y)[:dim]) - first
    edge = last - first
    along = ufl.dot(arm, edge) / (ufl.dot(edge, edge) + _TINY)
    across = arm - ufl.min_value(ufl.max_value(along, 0), 1) * edge
    return EdgeDistance(ufl.dot(across, across) + _FAR * missing.symbol, search)
