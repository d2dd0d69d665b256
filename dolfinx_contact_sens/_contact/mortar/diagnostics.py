"""What the checks of an equilibrium ask of a mortar contact."""

import functools

import numpy as np

from ..._assembly.derivatives import Seeds
from ..._assembly.form import Pointwise
from ..margins import Margins
from ..surface import Surface
from .pieces import Segments
from .polynomials import INSET
from .probe import Probe

_PLACES = np.array([2 * INSET - 1, 0, 1 - 2 * INSET])  # On a segment, between -1 and 1.
_EDGE_TURN = 0.25  # An edge turns by so many radians,
_EDGE_RADIUS = 0.5  # with a radius below this share of a facet.
_FLAT = 1e-6  # A direction that the normals span by less than this share has no velocity.
_COVERED = 0.5  # The overlap weight of a point that has the primary side opposite.
_CLEAR_RINGS = 2  # A near miss has no smaller gap within so many facets.


def fitted_velocity(spans: np.ndarray, rates: np.ndarray) -> np.ndarray:
    """That which best explains some normal speeds, from the sums of n n^T and of n times those."""
    return np.linalg.pinv(spans, _FLAT, hermitian=True) @ rates


class MortarDiagnostics:
    """Looks at a contact's present unknowns, with the segments that belong to them."""

    def __init__(self, surface: Surface, probe: Probe) -> None:
        self._surface = surface
        self._probe = probe
        self._lines = probe.lines

    @functools.cached_property
    def _measures(self) -> Pointwise:
        return Pointwise(self._surface.points, self._surface.space.measure(self._surface.points))

    def margins(self, segments: Segments, round_off: float) -> Margins:
        """Those at the surface's fixed points, given the round-off of a gap. Collective."""
        self._probe.kinematics.gather()
        seen = self._probe.at_fixed_points()
        areas = (seen.weight * self._measures.values())[:, 0]
        lines = self._lines
        whole = np.bincount(lines.facets, lines.weights)[lines.facets]
        shares = (lines.weights / whole)[segments.pieces.lines] * segments.pieces.lengths
        return Margins(
            pressures=np.where(areas > 0, seen.pressure[:, 0], -np.inf),
            noise=round_off * seen.stiffness[:, 0],
            areas=areas,
            friction=seen.friction[:, 0],
            shears=np.linalg.norm(seen.shear, axis=1),
            closed_facets=float(shares[segments.closed].sum()),
        )

    def _normals(self, segments: Segments) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Put points on the closed segments. Returns the line, the place and the normal of each."""
        pieces = segments.pieces.rows(segments.closed)
        places = pieces.places(_PLACES)
        normals = self._probe.along(pieces.lines, places).normal
        lines = np.repeat(pieces.lines, len(_PLACES))
        return lines, places.ravel(), normals.reshape(len(lines), self._surface.space.dim)

    def edge_facets(self, segments: Segments) -> np.ndarray:
        """Those on whose closed part the primary's normal turns sharply."""
        lines, places, normals = self._normals(segments)
        order = np.lexsort([places, lines])
        lines, places, normals = lines[order], places[order], normals[order]
        turns = np.linalg.norm(np.diff(normals, axis=0), axis=1)
        sharp = (np.diff(lines) == 0) & (turns * _EDGE_RADIUS > np.diff(places))
        sums = np.bincount(lines[1:][sharp], turns[sharp])
        return np.unique(self._lines.facets[np.flatnonzero(sums > _EDGE_TURN)])

    def closes_a_fold(self, segments: Segments) -> bool:
        """Whether any facet of this rank is closed beside a concave crease."""
        patches = self._surface.patches
        concave = ((patches.across >= 0) & ~patches.convex).any(axis=1)
        return bool(concave[self._lines.facets[segments.pieces.lines[segments.closed]]].any())

    @functools.cached_property
    def _distances(self) -> Pointwise:
        kinematics = self._probe.kinematics
        return Pointwise(self._lines.points, kinematics.working_gap / kinematics.steepness)

    def near_misses(self, segments: Segments) -> tuple[np.ndarray, np.ndarray]:
        """The fixed points at which the gap is least, away from closed facets; and those gaps.

        It leaves the points there, for ``gap_rates``. Collective.
        """
        surface = self._surface
        self._probe.kinematics.gather()
        seen = self._probe.at_fixed_points()
        gaps = np.where(seen.weight > _COVERED, seen.distance, np.inf)
        gaps = gaps.reshape(len(surface.facets), surface.points.per_cell)
        least = gaps.min(axis=1)
        least[self._lines.facets[segments.pieces.lines]] = -np.inf
        around = least
        for _ in range(_CLEAR_RINGS):
            around = -surface.largest_around(-around)[surface.facet_nodes].max(axis=1)
        facets = np.flatnonzero((least <= around) & np.isfinite(least) & (least > 0))
        return facets * gaps.shape[1] + gaps[facets].argmin(axis=1), least[facets]

    def gap_rates(self, seeds: Seeds) -> np.ndarray:
        """(points, parameters): the derivatives of the gap where the points are. Collective."""
        return self._distances.derivation().jvp(seeds)[:, 0]

    def edge_velocities(self, segments: Segments, seeds: Seeds) -> np.ndarray:
        """(edge facets, dim, parameters): how an edge moves against them, at fixed unknowns.

        It is the velocity that best explains the change of the gap on all of the edge's flanks.
        Collective.
        """
        chosen = self.edge_facets(segments)
        lines, _, normals = self._normals(segments)
        facets = self._lines.facets[lines]
        approach = -self._distances.derivation().jvp(seeds)
        count, dim = len(self._surface.facets), normals.shape[1]
        matrices, loads = np.zeros((count, dim, dim)), np.zeros((count, dim, seeds.count))
        np.add.at(matrices, facets, normals[:, :, None] * normals[:, None])
        np.add.at(loads, facets, normals[:, :, None] * approach)
        return fitted_velocity(matrices[chosen], loads[chosen])
