"""The lines along which a contact is integrated.

In 2D each facet is one line. In 3D parallel lines cross it at Gauss points. They run askew to its
edges, so that on a regular mesh a straight edge of contact cuts them all.
"""

from __future__ import annotations

import copy
from typing import NamedTuple

import basix
import numpy as np

from ..._assembly.points import MovingPoints, facet_type
from ..surface import Surface

# The lines of a facet are parallel to that from its first vertex to this point.
_TOWARDS = {basix.CellType.triangle: (0.4, 0.6), basix.CellType.quadrilateral: (1.0, 1.0)}
_EXTRA_POINTS = {2: 4, 3: 3}  # Gauss points on a segment beyond the degree, by the dimension.


def gauss(count: int) -> tuple[np.ndarray, np.ndarray]:
    """The points and the weights of Gauss's rule between 0 and 1."""
    points, weights = np.polynomial.legendre.leggauss(count)
    return (points + 1) / 2, weights / 2


def segment_rule(surface: Surface) -> tuple[np.ndarray, np.ndarray]:
    """Gauss's rule for a part of a line on which the integrand is smooth."""
    return gauss(surface.space.degree + _EXTRA_POINTS[surface.space.dim])


def offsets_of(cell: basix.CellType, points: np.ndarray) -> np.ndarray:
    """How far points of the reference facet lie from the line through its first vertex."""
    x, y = _TOWARDS[cell]
    return points @ (y, -x)


def _at_offsets(
    cell: basix.CellType, offsets: np.ndarray, widths: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The first and the last point of lines that stand for strips of some widths, and weights."""
    towards = np.array(_TOWARDS[cell])
    firsts = np.maximum(np.outer(offsets, (1, -1)), 0) / towards[::-1]
    shares = 1 - firsts.sum(axis=1)
    return firsts, firsts + shares[:, None] * towards, shares * widths


def _pattern(cell: basix.CellType, degree: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The first and the last point of each line on the reference facet, and its weight."""
    if cell == basix.CellType.interval:
        return np.zeros((1, 1)), np.ones((1, 1)), np.ones(1)
    across, weights = gauss(degree + 2 if cell == basix.CellType.triangle else 2 * degree + 1)
    # The longest line divides the facet into two triangles, whose apexes are the next vertices.
    apexes = offsets_of(cell, np.eye(2))
    offsets, widths = np.outer(apexes, across), np.outer(np.abs(apexes), weights)
    return _at_offsets(cell, offsets.ravel(), widths.ravel())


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

    def with_rule(self, rule: tuple[np.ndarray, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """A row of places and one of weights for each, from a rule between 0 and 1."""
        points, weights = rule
        lengths = self.lengths[:, None]
        return self.starts[:, None] + lengths * points, lengths * weights

    def split(self, rows: np.ndarray, s: np.ndarray) -> tuple[Pieces, np.ndarray, np.ndarray]:
        """Cut some at coordinates s. Also gives each part's piece, and its ends' coordinates."""
        count = len(self.lines)
        rows = np.concatenate([np.arange(count), rows])
        s = np.concatenate([np.full(count, -1.0), s])
        order = np.lexsort([s, rows])
        rows, s = rows[order], s[order]
        ends = np.ones((len(s), 2))
        ends[:, 0] = s
        ends[:-1, 1] = np.where(s[1:] > -1, s[1:], 1.0)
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
        self._cell = facet_type(mesh)
        dim = mesh.topology.dim
        cell = mesh.basix_cell()
        corners = basix.geometry(cell)[basix.topology(cell)[dim - 1]]
        self._corners = corners[surface.facets[:, 1]]
        self._edges = self._corners[:, 1:dim] - self._corners[:, :1]
        self._scales = np.sqrt(np.linalg.det(self._edges @ self._edges.transpose(0, 2, 1)))
        self._repeat(np.arange(len(surface.facets)), *_pattern(self._cell, surface.space.degree))

    def _lay(
        self, facets: np.ndarray, firsts: np.ndarray, lasts: np.ndarray, weights: np.ndarray
    ) -> None:
        """Take other lines, each with a facet, its ends on the reference facet, and a weight."""
        edges = self._edges[facets]
        self.facets = facets
        self._origins = self._corners[facets, 0] + np.einsum("la,lai->li", firsts, edges)
        self._directions = np.einsum("la,lai->li", lasts - firsts, edges)
        self.weights = weights * self._scales[facets]

    def _repeat(
        self, facets: np.ndarray, firsts: np.ndarray, lasts: np.ndarray, weights: np.ndarray
    ) -> None:
        """Take the same lines on each of some facets."""
        rows = np.tile(np.arange(len(weights)), len(facets))
        self._lay(np.repeat(facets, len(weights)), firsts[rows], lasts[rows], weights[rows])

    def between(self, facets: np.ndarray, firsts: np.ndarray, lasts: np.ndarray) -> Lines:
        """Other lines for the same points: on each of some facets, those with given ends."""
        other = copy.copy(self)
        other._repeat(facets, firsts, lasts, np.ones(len(firsts)))
        return other

    def parallel(self, facets: np.ndarray, offsets: np.ndarray, widths: np.ndarray) -> Lines:
        """Other lines for the same points, each with a facet, an offset and its strip's width."""
        other = copy.copy(self)
        other._lay(facets, *_at_offsets(self._cell, offsets, widths))
        return other

    def whole(self, facets: np.ndarray) -> Pieces:
        """All lines on a mask of the facets."""
        lines = np.flatnonzero(facets[self.facets])
        return Pieces(lines, np.zeros(len(lines)), np.ones(len(lines)))

    def place(self, lines: np.ndarray, t: np.ndarray, weights: np.ndarray | float = 1.0) -> None:
        """Put a row of points on each of some lines, with weights along these."""
        of_points = lines.repeat(t.shape[1])
        points = self._directions.take(of_points, axis=0)
        points *= t.reshape(-1, 1)
        points += self._origins.take(of_points, axis=0)
        weighted = self.weights.take(of_points).reshape(t.shape) * weights
        self.points.place(self.facets.take(of_points), points, weighted.ravel())

    def place_rule(self, pieces: Pieces, rule: tuple[np.ndarray, np.ndarray]) -> None:
        """Put the points of a rule between 0 and 1 on each of some pieces."""
        self.place(pieces.lines, *pieces.with_rule(rule))

    def place_at_vertices(self) -> int:
        """Put points at the vertices of each facet. Returns their number on one."""
        count, vertices, dim = self._corners.shape
        facets = np.repeat(np.arange(count), vertices)
        self.points.place(facets, self._corners.reshape(-1, dim), np.ones(len(facets)))
        return vertices
