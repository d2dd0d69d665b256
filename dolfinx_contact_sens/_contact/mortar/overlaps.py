"""Integrates exactly over the overlaps of a secondary facet with the primary's facets.

In 3D, the integral along a line is a smooth function of the line's offset, until the line passes a
vertex of an overlap. So a facet is divided into strips at those vertices, each with Gauss's rule.
"""

from __future__ import annotations

import basix
import numpy as np
import scipy.spatial

from ..._assembly.points import facet_type
from ..deformable.kinematics import DeformableKinematics
from ..surface import Surface, facet_element
from .cuts import edge_crossings
from .lines import Lines, Pieces, gauss, offsets_of, segment_rule
from .polynomials import FEW_SAMPLES, SAMPLES

_ROUNDS = 8  # Of cutting. One finds at least a crossing between any two samples.
_PROJECTION_STEPS = 5
_MARGIN = 0.01  # Of a facet: a vertex that lies further outside divides nothing.
_REACH = 1.2  # Times the distance from a facet's centre to its furthest node.
_GRAIN = 2.0**-20  # The error is its square.


class Overlaps:
    """Finds the rules. Its first use is collective, and no later one communicates.

    Args:
        surface: The secondary side.
        lines: Its usual lines, whose points it moves.
        kinematics: Those of these points.
        surplus: The further Gauss points each way, for an integrand that is no polynomial.
        grain: The share of a facet by which a border between strips may be misplaced.
        covered: Whether the primary covers the facets, so that no edge can hide between samples.
    """

    def __init__(
        self,
        surface: Surface,
        lines: Lines,
        kinematics: DeformableKinematics,
        surplus: int = 0,
        grain: float = _GRAIN,
        covered: bool = False,
    ) -> None:
        space = surface.space
        self._grain = grain
        self._lines = lines
        self._kinematics = kinematics
        self._cell = facet_type(space.mesh)
        is_triangle = self._cell == basix.CellType.triangle
        self._samples = FEW_SAMPLES if covered and is_triangle else SAMPLES
        self._vertices = basix.geometry(self._cell)
        self._element = facet_element(space, space.degree)
        along = len(segment_rule(surface)[0])
        across = along - 1
        if is_triangle:  # Its shape functions have the lower degree.
            along = across = space.degree + 1
        self._along, self._across = gauss(along + surplus), gauss(across + surplus)

    def place_exact(self, wanted: np.ndarray) -> None:
        """Put the points of the exact rule on a mask of the facets."""
        lines = self._lines
        if self._cell != basix.CellType.interval:
            lines = self._exact_lines(np.flatnonzero(wanted))
        lines.place_rule(self._pieces(lines, lines.whole(wanted)), self._along)
        self._kinematics.follow()

    def place_difference(self, wanted: np.ndarray) -> None:
        """Put the points of the exact rule, less the usual one, on a mask of the facets."""
        points = self._lines.points
        exact = self._exact_lines(np.flatnonzero(wanted))
        placements = []
        for lines in (exact, self._lines):
            lines.place_rule(self._pieces(lines, lines.whole(wanted)), self._along)
            placements.append(points.placement)
        first, second = placements
        points.place(
            np.concatenate([first.elements, second.elements]),
            np.concatenate([first.points, second.points]),
            np.concatenate([first.weights, -second.weights]),
        )
        self._kinematics.follow()

    def _pieces(self, lines: Lines, pieces: Pieces) -> Pieces:
        """Some pieces of lines, cut at the edges of the primary's facets."""
        finished = []
        for _ in range(_ROUNDS):
            rows, s = self._crossings(lines, pieces)
            parts, parents, _ = pieces.split(rows, s)
            divided = np.isin(parents, rows)
            finished.append(parts.rows(~divided))
            pieces = parts.rows(divided)
            if not len(rows):
                break
        return Pieces(*map(np.concatenate, zip(*finished, pieces, strict=True)))

    def _crossings(self, lines: Lines, pieces: Pieces) -> tuple[np.ndarray, np.ndarray]:
        count = len(pieces.lines)
        lines.place(pieces.lines, pieces.places(self._samples))
        self._kinematics.search()
        return edge_crossings(self._kinematics, np.ones(count, bool), self._samples)

    def _exact_lines(self, facets: np.ndarray) -> Lines:
        """Gauss's rule on each strip between the vertices of some facets' overlaps."""
        found = self._on_edges(facets), self._inside(facets)
        owners, places = map(np.concatenate, zip(*found, strict=True))
        low, high = offsets_of(self._cell, np.eye(2))[::-1]
        offsets = (offsets_of(self._cell, places) / self._grain).round() * self._grain
        offsets = np.concatenate([offsets.clip(low, high), np.tile([low, 0, high], len(facets))])
        owners = np.concatenate([owners, np.repeat(facets, 3)])
        order = np.lexsort([offsets, owners])
        owners, offsets = owners[order], offsets[order]
        strips = np.flatnonzero(np.diff(offsets) > 0)  # A step back starts the next facet.
        widths = np.diff(offsets)[strips, None]
        across, weights = self._across
        return self._lines.parallel(
            np.repeat(owners[strips], len(across)),
            (offsets[strips, None] + widths * across).ravel(),
            (widths * weights).ravel(),
        )

    def _on_edges(self, facets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The facet and the place of each vertex of an overlap that lies on a facet's edge."""
        # A line exactly on an edge of the primary would cross it wherever round-off says.
        vertices = self._vertices + self._grain * (self._vertices.mean(axis=0) - self._vertices)
        firsts, lasts = vertices[basix.topology(self._cell)[1]].transpose(1, 0, 2)
        edges = self._lines.between(facets, firsts, lasts)
        count = len(edges.facets)
        pieces = self._pieces(edges, Pieces(np.arange(count), np.zeros(count), np.ones(count)))
        cuts = pieces.rows(pieces.starts > 0)
        edge, t = cuts.lines % len(firsts), cuts.starts[:, None]
        return edges.facets[cuts.lines], (1 - t) * firsts[edge] + t * lasts[edge]

    def _inside(self, facets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The same of the primary's vertices, each seen along its normal."""
        places = self._element.points
        at_nodes = self._lines.between(facets, places, places)
        count = len(at_nodes.facets)
        at_nodes.place(np.arange(count), np.zeros((count, 1)))
        self._kinematics.search()
        nodes = self._kinematics.positions.reshape(len(facets), len(places), 3)
        centres = nodes.mean(axis=1)
        reach = _REACH * np.linalg.norm(nodes - centres[:, None], axis=2).max(axis=1)
        x, normals = self._kinematics.vertices()
        near = scipy.spatial.cKDTree(np.nan_to_num(x)).query_ball_point(centres, reach)
        rows = np.repeat(np.arange(len(facets)), list(map(len, near)))
        vertices = np.concatenate([[], *near]).astype(int)
        xi = self._hits(nodes[rows], x[vertices], normals[vertices])
        highest = xi.sum(axis=1) if self._cell == basix.CellType.triangle else xi.max(axis=1)
        inside = (xi.min(axis=1) > -_MARGIN) & (highest < 1 + _MARGIN)
        return facets[rows[inside]], xi[inside]

    def _hits(self, nodes: np.ndarray, origins: np.ndarray, rays: np.ndarray) -> np.ndarray:
        """Where rays meet facets with some nodes, by Newton's method and Cramer's rule."""
        xi = np.tile(self._vertices.mean(axis=0), (len(nodes), 1))
        for _ in range(_PROJECTION_STEPS if len(nodes) else 0):
            table = self._element.tabulate(1, xi)[..., 0]
            x, first, second = np.einsum("dpn,pni->dpi", table, nodes)
            duals = np.stack([np.cross(second, rays), np.cross(rays, first)], axis=1)
            volumes = np.sum(first * duals[:, 0], axis=1, keepdims=True)
            with np.errstate(all="ignore"):
                xi = (xi + np.einsum("pai,pi->pa", duals, origins - x) / volumes).clip(-1, 2)
        return xi
