"""Cuts the lines into segments on which the contact's integrand is smooth.

The cuts lie at the edge of contact, at the edge of stick, and at the edges and corners of the
primary side. Except at a corner the integrand is continuous there, so the motion of a cut adds
nothing to a derivative, and the quadrature points can be held fixed in the kernels.

A piece of a line is sampled, and polynomials stand for its trial tractions. It is divided until
they are accurate wherever they decide a cut. Nothing here communicates.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..deformable.kinematics import DeformableKinematics
from ..primary import ContactKinematics
from . import corners, polynomials
from .corners import Corners
from .lines import Pieces
from .pieces import PieceCutter, Segments, Verdict
from .polynomials import INSET, SAMPLES
from .probe import Probe, Sighting

_SHORTEST = 1e-5  # Of a line: a piece that is not divided further.
_ROUNDS = 12
_MOST_PIECES = 40  # Of a line, in one round. Only a Newton step that has gone astray needs more.
_MOST_TEARS = 2  # Likewise.
_QUARTERS = np.array([-0.5, 0.0, 0.5])

Places = tuple[np.ndarray, np.ndarray]  # The row of a piece, and a coordinate on it.


class Cuts(NamedTuple):
    """What the lines are cut into.

    Attributes:
        segments: Those that touch.
        corners: The primary's, between them.
        finite: Whether every trial was.
        depths: For each line that was sampled, its largest trial pressure as a length.
    """

    segments: Segments
    corners: Corners
    finite: bool
    depths: np.ndarray


def _mask(rows: np.ndarray, count: int) -> np.ndarray:
    return np.bincount(rows, minlength=count) > 0


def _merged(cuts: Sequence[Places]) -> Places:
    rows, s = zip(*cuts, strict=True)
    return np.concatenate(rows), np.concatenate(s)


def _inside(rows: np.ndarray, s: np.ndarray) -> Places:
    """The cuts that do not lie at an end of their piece."""
    inside = np.abs(s) < 1 - 2 * INSET
    return rows[inside], s[inside]


def edge_crossings(
    kinematics: DeformableKinematics, wanted: np.ndarray, samples: np.ndarray = SAMPLES
) -> Places:
    """Where a mask of the pieces that were last searched from pass over the primary's edges."""
    positions = kinematics.positions
    fits = polynomials.fit(positions.reshape(len(wanted), len(samples), positions.shape[-1]))
    return _inside(*kinematics.crossings(samples, wanted, fits))


def _close_by_multipliers(seen: Sighting, hair: float) -> None:
    """Take the multipliers for the trial pressure on pieces that are open by less than a hair."""
    gaps = (seen.multiplier - seen.pressure) / seen.stiffness
    lifted = (gaps.mean(axis=1, keepdims=True) > 0) & (gaps.max(axis=1, keepdims=True) < hair)
    pushes = seen.multiplier.mean(axis=1, keepdims=True) > 0
    seen.pressure[:] = np.where(lifted & pushes, seen.multiplier, seen.pressure)


class Cutter:
    """Finds the segments of one contact. Its creation and its first use are collective.

    Attributes:
        round_off: That of a gap.
    """

    def __init__(self, probe: Probe) -> None:
        self._probe = probe
        self._pieces = PieceCutter(probe.lines.points.mesh.comm, probe.vector_columns)
        self.round_off = 0.0

    def reset(self, round_off: float) -> None:
        """Begin an analysis, in which gaps have some round-off."""
        self.round_off = round_off
        self._pieces.reset(round_off)

    def cut(self, facets: np.ndarray, slack: float = 0.0, hair: float = 0.0) -> Cuts:
        """The segments on a mask of the facets, at the present unknowns.

        The gaps count as smaller by the ``slack``. Up to the ``hair``, they do not count at all
        where the multipliers push.
        """
        probe = self._probe
        pieces, seen = probe.on_whole_lines(facets)
        depths = (seen.pressure / seen.stiffness).max(axis=(1, 2))
        segments = []
        found = []
        finite = True
        tears = np.zeros(len(probe.lines.facets), int)
        for count in range(_ROUNDS):
            if slack:
                seen.pressure[:] += slack * seen.stiffness
            if hair:
                _close_by_multipliers(seen, hair)
            finite &= bool(np.isfinite(seen.pressure).all())
            verdicts = self._pieces.judge(pieces, seen)
            near = verdicts != Verdict.OPEN
            divisible = near & (pieces.lengths > _SHORTEST) & (count < _ROUNDS - 1)
            if count:
                divisible &= np.bincount(pieces.lines, near)[pieces.lines] <= _MOST_PIECES
                divisible &= tears[pieces.lines] < _MOST_TEARS
            (rows, s), new_corners = self._divisions(pieces, seen, verdicts * divisible)
            if new_corners:
                found.append(new_corners)
                np.add.at(tears, new_corners.lines, new_corners.tears)
            near[rows] = False
            segments.append(self._pieces.segments(pieces, seen, near))
            if not len(rows):
                break
            divided, own_rows = np.unique(rows, return_inverse=True)
            pieces = pieces.rows(divided).split(own_rows, s)[0]
            seen = probe.along(pieces.lines, pieces.places(SAMPLES))
        all_corners = corners.joined(found, seen.position.shape[2])
        return Cuts(Segments.of(np.concatenate(segments)), all_corners, finite, depths)

    def _divisions(
        self, pieces: Pieces, seen: Sighting, verdicts: np.ndarray
    ) -> tuple[Places, Corners | None]:
        """Where to divide the pieces that are not open, and any corners among those places."""
        if not verdicts.any():
            return (verdicts[:0], SAMPLES[:0]), None
        cuts = [self._kinks(seen, verdicts != Verdict.OPEN)]
        verdicts[cuts[-1][0]] = Verdict.ACCURATE
        found = None
        if len(rough := np.flatnonzero(verdicts == Verdict.ROUGH)):
            at_corners, found = self._corners(pieces, seen, rough)
            cuts.append(at_corners)
            verdicts[at_corners[0]] = Verdict.ACCURATE
        if len(quartered := np.flatnonzero(verdicts > Verdict.ACCURATE)):
            cuts.append((np.repeat(quartered, len(_QUARTERS)), np.tile(_QUARTERS, len(quartered))))
        return _merged(cuts), found

    def _kinks(self, seen: Sighting, wanted: np.ndarray) -> Places:
        """At the primary's edges, also as they are drawn, and where friction meets its cap."""
        kinematics = self._probe.kinematics
        kinks = [self._at_edges(kinematics, wanted)]
        if kinematics.drawn:
            kinks.append(self._at_edges(kinematics.drawn, wanted))
        if seen.over_cap.size:
            smooth = np.flatnonzero(wanted & ~_mask(_merged(kinks)[0], len(wanted)))
            kinks.append(self._zeros(smooth, seen.over_cap[smooth, :, 0]))
        return _merged(kinks)

    def _at_edges(self, kinematics: ContactKinematics, wanted: np.ndarray) -> Places:
        """Those of another body's facets, or the places at which a tool's curvature jumps."""
        if isinstance(kinematics, DeformableKinematics):
            return edge_crossings(kinematics, wanted)
        return self._zeros(*kinematics.borders(len(SAMPLES), wanted))

    def _zeros(self, rows: np.ndarray, samples: np.ndarray) -> Places:
        """Those of some functions, each with the row of its piece."""
        if not len(rows):
            return rows, SAMPLES[:0]
        functions, s = self._pieces.roots(samples)
        return _inside(rows[functions], s)

    def _corners(self, pieces: Pieces, seen: Sighting, rough: np.ndarray) -> tuple[Places, Corners]:
        """The sharpest corner of the primary on each of some pieces, if there is one."""
        own = pieces.rows(rough)
        rows, brackets, tears = corners.locate(
            self._probe, own.lines, own.places(SAMPLES), seen.rows(rough)
        )
        own = own.rows(rows)
        s = 2 * (brackets.mean(axis=1) - own.starts) / own.lengths - 1
        slopes = polynomials.slopes_at(polynomials.fit(seen.position[rough[rows]]), s)
        directions = slopes * 2 / own.lengths[:, None]
        return (rough[rows], s), Corners(own.lines, brackets, directions, tears)
