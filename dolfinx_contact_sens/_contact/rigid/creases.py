"""Tells the flat faces and the sharp edges of a triangulated tool from its curved parts.

A CAD program covers a flat face with a few huge triangles, and a fillet with many small ones. The
flat face must stay flat when the surface is smoothed, and the fillet must meet it at a tangent.
"""

from typing import NamedTuple

import numpy as np

from ..._common.halo import components
from ..topology import twins as matching_edges

EDGES = np.array([[1, 2], [2, 0], [0, 1]])  # Each lies opposite the corner of its index.
_COPLANAR = 5e-7  # Of the largest coordinate: the round-off of single precision.
_FLAT_ANGLE = 1e-3  # No larger kink is round-off, however thin the triangles are.
# A flat piece with this many times the area of its neighbour is a face of its own, and no facet.
_LARGE = 5.0
# Where a fillet leaves a face, it kinks by half as much as between its own facets.
_TANGENT = 1.5
# A piece is one triangle wide if its width squared is under this many of its largest triangle.
_ROW = 3.0
_SHORT = 0.05  # Of the longest edge at a vertex: a shorter one's direction may be round-off.
_LEVELS = 8  # The values to which a corner's weight is rounded, in each factor of two.


def neighbours(triangles: np.ndarray) -> np.ndarray:
    """For each triangle's edges, the index of the same edge in another triangle, or -1."""
    return matching_edges(triangles[:, EDGES])


def oriented(triangles: np.ndarray) -> np.ndarray:
    """The triangles, wound in each connected piece as most of that piece's are."""
    count = len(triangles)
    twins = neighbours(triangles).ravel()
    edges = np.flatnonzero(twins >= 0)
    starts = triangles[:, EDGES[:, 0]].ravel()
    opposed = starts[edges] == starts[twins[edges]]
    # Node t of this graph is a triangle as it is, and t + count is the same one reversed.
    first = np.concatenate([edges // 3, edges // 3 + count])
    across = twins[edges] // 3
    second = np.concatenate([across + count * opposed, across + count * ~opposed])
    labels = components(first, second, 2 * count)
    votes = np.bincount(labels[:count], minlength=2 * count) + 1 / (2 + np.arange(2 * count))
    reverse = votes[labels[:count]] < votes[labels[count:]]
    return np.where(reverse[:, None], triangles[:, ::-1], triangles)


class Smoothing(NamedTuple):
    """How a surface is smoothed.

    Attributes:
        beyond: (triangles, edges): the triangle across each edge, or -1 at a crease or a border.
        fans: For each corner, a label for the corners that share its normal.
        weights: For each corner, what its own triangle's normal counts in that, per unit of the
            triangle's area and of the corner's angle.
    """

    beyond: np.ndarray
    fans: np.ndarray
    weights: np.ndarray


def smoothing(x: np.ndarray, twins: np.ndarray, crease: float) -> Smoothing:
    """The smoothing of triangles with corners x, whose edges are sharp beyond an angle."""
    vectors = np.cross(x[:, 1] - x[:, 0], x[:, 2] - x[:, 0])
    areas = np.linalg.norm(vectors, axis=1)
    normals = vectors / areas[:, None]
    mine, edge = np.nonzero(twins >= 0)
    theirs, their_edge = np.divmod(twins[mine, edge], 3)
    kinks = 2 * np.arcsin(
        np.minimum(np.linalg.norm(normals[mine] - normals[theirs], axis=1) / 2, 1)
    )

    heights = np.abs(np.sum((x[theirs, their_edge] - x[mine, EDGES[edge, 0]]) * normals[mine], 1))
    flat = (heights < _COPLANAR * np.abs(x).max()) & (kinks < _FLAT_ANGLE)
    pieces = components(mine[flat], theirs[flat], len(x))
    inner = np.zeros(twins.shape, dtype=bool)
    inner[mine[flat], edge[flat]] = True
    piece_areas = _piece_areas(x, areas / 2, pieces, inner)
    smooth = kinks < crease
    curved = smooth & (pieces[mine] != pieces[theirs])
    smooth[curved] = _continues(
        pieces[mine[curved]], pieces[theirs[curved]], kinks[curved], piece_areas
    )

    first = 3 * mine + EDGES[edge, 0]
    second = 3 * theirs + EDGES[their_edge, 1]
    fans = components(first[smooth], second[smooth], 3 * len(x))
    sizes = np.repeat(piece_areas[pieces], 3)
    leading = _LARGE * sizes > _largest(fans, sizes)[fans]
    beyond = np.full(twins.shape, -1)
    beyond[mine[smooth], edge[smooth]] = theirs[smooth]
    return Smoothing(beyond, fans, leading * _corner_weights(x, fans, leading))


def _largest(labels: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The largest of the values, none of them negative, that have each label."""
    largest = np.zeros(labels.max() + 1)
    np.maximum.at(largest, labels, values)
    return largest


def _piece_areas(
    x: np.ndarray, areas: np.ndarray, pieces: np.ndarray, inner: np.ndarray
) -> np.ndarray:
    """The area by which each flat piece is compared with its neighbours.

    A mesher lays rows of coplanar triangles along a cylinder. However long, such a row is no flat
    face, so it counts as two of its triangles. ``inner`` marks the edges within a piece.
    """
    lengths = np.linalg.norm(x[:, EDGES[:, 1]] - x[:, EDGES[:, 0]], axis=2)
    perimeters = np.bincount(pieces, np.sum(lengths * ~inner, axis=1))
    whole = np.bincount(pieces, areas)
    largest = _largest(pieces, areas)
    is_row = (2 * whole) ** 2 < _ROW * largest * perimeters**2
    return np.where(is_row, np.minimum(whole, 2 * largest), whole)


def _corner_weights(x: np.ndarray, fans: np.ndarray, leading: np.ndarray) -> np.ndarray:
    """Factors that keep a corner with a very short edge from ruling the normal at its vertex.

    They are 1 elsewhere, and stay as they are when the vertices move. They are rounded, so that a
    tool which is loaded at a nearby design has the same ones.
    """
    lengths = np.linalg.norm(x[:, EDGES] - x[:, :, None], axis=3).reshape(-1, 2)
    longest = _largest(fans, leading * lengths.max(axis=1))[fans]
    factors = np.minimum(lengths / (_SHORT * longest[:, None]), 1).prod(axis=1) ** 2
    return 2 ** (np.rint(_LEVELS * np.log2(factors)) / _LEVELS)


def _continues(a: np.ndarray, b: np.ndarray, kinks: np.ndarray, areas: np.ndarray) -> np.ndarray:
    """Whether each kink between the flat pieces a and b belongs to a curved surface.

    It does if one of them kinks against a third piece of like size too. Otherwise it is the edge
    of a wedge or a chamfer.
    """
    count = len(areas)
    alike = np.maximum(areas[a] / areas[b], areas[b] / areas[a]) < _LARGE
    pairs = np.unique(a[alike].astype(np.int64) * count + b[alike])
    like_neighbours = np.bincount(pairs // count, minlength=count)
    curvature = np.zeros(count)
    np.maximum.at(curvature, a[alike], kinks[alike])
    # A triangle with an edge on the fillet's border may lie level with both its neighbours.
    np.maximum.at(curvature, a[alike], curvature[b[alike]])
    smaller = np.where(areas[a] < areas[b], a, b)
    among_facets = np.maximum(like_neighbours[a], like_neighbours[b]) > 1
    return np.where(alike, among_facets, kinks < _TANGENT * curvature[smaller])
