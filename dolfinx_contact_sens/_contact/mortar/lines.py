"""The lines along which a contact is integrated.

In 2D each facet is one line. In 3D parallel lines cross it at Gauss points. They run askew to its
edges, so that on a regular mesh a straight edge of contact cuts them all.
"""

from __future__ import annotations

from typing import NamedTuple

import basix
import numpy as np

from ..._assembly.points import MovingPoints, facet_type
from ..surface import Surface

# The lines of a facet are parallel to that from its first vertex to this point.
_TOWARDS = {basix.CellType.triangle: (0.4, 0.6), basix.CellType.quadrilateral: (1.0, 1.0)}


def gauss(count: int) -> tuple[np.ndarray, np.ndarray]:
    """The points and the weights of Gauss's rule between 0 and 1."""
    points, weights = np.polynomial.legendre.leggauss(count)
    return (points + 1) / 2, weights / 2


def _pattern(cell: basix.CellType, degree: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The first and the last point of each line on the reference facet, and its weight."""
    if cell == basix.CellType.interval:
        return np.zeros((1, 1)), np.ones((1, 1)), np.ones(1)
    across, weights = gauss(degree + 2 if cell == basix.CellType.triangle else 2 * degree + 1)
    towards = np.array(_TOWARDS[cell])
    # The longest line divides the facet into two triangles, whose apexes are the next vertices.
    firsts = np.vstack([across[:, None] * apex for apex in np.eye(2)])
    shares = np.tile(1 - across, 2)
    doubled_areas = np.repeat(towards[::-1], len(across))
    return firsts, firsts + shares[:, None] * towards, doubled_areas * shares * np.tile(weights, 2)


class Pieces(NamedTuple):
    """Parts of lines, each from a start to an end between 0 and 1. They are sorted."""

    lines: np.ndarray
    starts: np.ndarray
    ends: np.ndarray

    @property
    def lengths(self) -> np.ndarray:
        return self.ends - self.starts

    def rows(self, chosen: np.ndarray) -> Pieces:
        """Some of them."""
        return Pieces(self.lines[chosen], self.starts[chosen], self.ends[chosen])

    def places(self, s: np.ndarray) -> np.ndarray:
        """The places on the lines, for rows of coordinates between -1 and 1 on each piece."""
        return self.starts[:, None] + self.lengths[:, None] * (s + 1) / 2

    def split(self, rows: np.ndarray, s: np.ndarray) -> tuple[Pieces, np.ndarray, np.ndarray]:
        """Cut some at coordinates s. Also gives each part's piece, and its ends' coordinates."""
        count = len(self.lines)
        rows = np.concatenate([np.arange(count), rows])
        s = np.concatenate([np.full(count, -1.0), s])
        order = np.lexsort([s, rows])
        rows, s = rows[order], s[order]
        ends = np.column_stack([s, np.where(np.roll(s, -1) > -1, np.roll(s, -1), 1.0)])
        parents = self.rows(rows)
        return Pieces(parents.lines, *parents.places(ends).T), rows, ends


class Lines:
    """The lines on this rank's facets of a surface.

    Attributes:
        points: Points that can be put on them.
        facets: The facet of each line.
        weights: Its weight, in the reference cell.
    """

    def __init__(self, surface: Surface) -> None:
        mesh = surface.space.mesh
        self.points = MovingPoints(surface.points)
        firsts, lasts, weights = _pattern(facet_type(mesh), surface.space.degree)
        count = len(surface.facets)
        self.facets = np.repeat(np.arange(count), len(weights))
        firsts, lasts = np.tile(firsts, (count, 1)), np.tile(lasts, (count, 1))

        dim = mesh.topology.dim
        cell = mesh.basix_cell()
        corners = basix.geometry(cell)[basix.topology(cell)[dim - 1]]
        edges = corners[:, 1:dim] - corners[:, :1]
        scales = np.sqrt(np.linalg.det(edges @ edges.transpose(0, 2, 1)))
        local = surface.facets[self.facets, 1]
        self._origins = corners[local, 0] + np.einsum("la,lai->li", firsts, edges[local])
        self._directions = np.einsum("la,lai->li", lasts - firsts, edges[local])
        self.weights = np.tile(weights, count) * scales[local]
        self._corners = corners[surface.facets[:, 1]]

    def whole(self, facets: np.ndarray) -> Pieces:
        """All lines on a mask of the facets."""
        lines = np.flatnonzero(facets[self.facets])
        return Pieces(lines, np.zeros(len(lines)), np.ones(len(lines)))

    def place(self, lines: np.ndarray, t: np.ndarray, weights: np.ndarray | float = 1.0) -> None:
        """Put a row of points on each of some lines, with weights along these."""
        points = self._origins[lines, None] + t[:, :, None] * self._directions[lines, None]
        self.points.place(
            np.repeat(self.facets[lines], t.shape[1]),
            points.reshape(t.size, points.shape[2]),
            np.broadcast_to(self.weights[lines, None] * weights, t.shape).ravel(),
        )

    def place_at_vertices(self) -> int:
        """Put points at the vertices of each facet. Returns their number on one."""
        count, vertices, dim = self._corners.shape
        facets = np.repeat(np.arange(count), vertices)
        self.points.place(facets, self._corners.reshape(-1, dim), np.ones(len(facets)))
        return vertices
