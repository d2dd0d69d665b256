"""Chooses the active set: the branches of the contact law on which Newton's method steps.

The solution does not depend on these choices, but the number of iterations does.
"""

import numpy as np

from ..._common.parallel import anywhere, largest, total
from ..surface import Surface
from .pieces import Segments

# Of a fresh overlap, the part that is deeper than this share of its depth closes at first.
_DEEP = 0.45
_FRESH = 0.1  # An overlap is fresh if its multiplier is below this share of its trial pressure.
_STRONG = 0.5  # A zone with this share of the highest pressure is never peeled off.
_ONE_WAY = 0.5  # A facet slips one way if its mean direction is longer than this.


class ActiveSetStrategy:
    """The choices for one contact, facet by facet. Its methods are collective.

    Args:
        surface: The surface that carries the tractions.
        facets: The facet of each line.
    """

    def __init__(self, surface: Surface, facets: np.ndarray) -> None:
        self._surface = surface
        self._tilt = surface.tilt()[surface.facet_nodes].mean(axis=1)
        self._of_lines = facets
        self._count = len(surface.facets)
        self._closed = np.zeros(self._count, dtype=bool)
        self._bore = self._closed  # Those that were closed in the last equilibrium.
        self._slipped = np.zeros((self._count, 1))  # The way in which each last slipped.
        self._held = False  # Whether any part stuck in the last equilibrium on the path.
        self._holds = False  # The same for that from which the next guess will come.

    def note_equilibrium(self, segments: Segments) -> None:
        """Take note of one on the load path."""
        self.note_solution(segments)
        self._held = self._holds

    def note_solution(self, segments: Segments) -> None:
        """Take note of one on the way to the next. A body that has crept off is not held again."""
        self._holds = self._sticks_anywhere(segments)
        self._bore = self._any_closed(segments)

    def start_step(self) -> None:
        """Go back to the load path."""
        self._holds = self._held

    def closed_facets(self) -> int:
        """Their number in the last step."""
        return total(self._surface.space.comm, int(self._closed.sum()))

    def _sticks_anywhere(self, segments: Segments) -> bool:
        return anywhere(self._surface.space.comm, segments.closed & segments.sticks)

    def _keep_hold(self, segments: Segments) -> Segments:
        """Let a contact that friction held stick again, if all of it slips in the guess.

        A tool that moves on seems to slip over the resting body. In full slip the tangent has no
        stiffness along the tool, and Newton's method would squeeze the body out.
        """
        if self._holds and not self._sticks_anywhere(segments):
            return segments._replace(sticks=segments.closed)
        return segments

    def begin(self, segments: Segments, safeguarded: bool) -> Segments:
        """The branches for the first step from a guess."""
        segments = self._keep_hold(segments)
        facets = self._of_lines[segments.pieces.lines]
        fresh = self._fresh(segments)
        if safeguarded:
            return self._noted(self._only_peaks(segments, fresh))
        # Of an overlap, only the deeper half ends up in contact, if it is Hertz's. The rest would
        # have to come off again ring by ring, in more iterations the finer the mesh is.
        depths = self._largest(segments, segments.depth) * fresh
        shallow = fresh & (depths < _DEEP * largest(self._surface.space.comm, depths))
        # Bodies that touch from the start would pass through each other, so those parts close too.
        return self._noted(segments._replace(closed=~(shallow[facets] & segments.closed)))

    def proceed(self, segments: Segments, safeguarded: bool, tension: float) -> Segments:
        """The branches for a later step, given the largest tension that the last one has left."""
        segments = self._stick_before_reversal(segments)
        if safeguarded:
            segments = self._peel(segments, tension)
            # A step that looked ahead has closed further facets, and given them multipliers.
            were_closed = self._closed | (self._any_closed(segments) & ~self._fresh(segments))
            segments = self._only_peaks(segments, ~were_closed)
        return self._noted(segments)

    def _fresh(self, segments: Segments) -> np.ndarray:
        """A mask of the facets that overlap, but whose multipliers do not push yet."""
        pressures = self._largest(segments, segments.pressure)
        return self._largest(segments, np.abs(segments.multiplier)) < _FRESH * pressures

    def _largest(self, segments: Segments, values: np.ndarray) -> np.ndarray:
        """For each facet, the largest value of a closed segment; else zero."""
        found = np.zeros(self._count)
        np.maximum.at(found, self._of_lines[segments.pieces.lines], values * segments.closed)
        return found

    def _any_closed(self, segments: Segments) -> np.ndarray:
        return self._largest(segments, np.ones(len(segments.closed))) > 0

    def _ways(self, segments: Segments) -> np.ndarray:
        """For each facet, the mean direction of its slip if it slips one way; else zero."""
        facets = self._of_lines[segments.pieces.lines]
        loads = segments.pressure.clip(0) * segments.pieces.lengths * segments.closed
        sizes = np.linalg.norm(segments.shear, axis=1)
        shares = np.divide(loads, sizes, np.zeros(len(sizes)), where=~segments.sticks & (sizes > 0))
        ways = np.zeros((self._count, segments.shear.shape[1]))
        np.add.at(ways, facets, shares[:, None] * segments.shear)
        one_way = np.linalg.norm(ways, axis=1) > _ONE_WAY * np.bincount(facets, loads, self._count)
        return ways * one_way[:, None]

    def _stick_before_reversal(self, segments: Segments) -> Segments:
        """Let a facet whose shear would reverse stick first.

        Between slipping one way and slipping the other lies a narrow range of stick, over which
        the iteration would jump to and fro.
        """
        reverses = np.sum(self._ways(segments) * self._slipped, axis=1) < 0
        return segments._replace(
            sticks=segments.sticks | reverses[self._of_lines[segments.pieces.lines]]
        )

    def _around(self, values: np.ndarray) -> np.ndarray:
        """For each facet, the largest among its value and those of its neighbours."""
        return self._surface.largest_around(values)[self._surface.facet_nodes].max(axis=1)

    def _opened(self, segments: Segments, facets: np.ndarray) -> Segments:
        return segments._replace(
            closed=segments.closed & ~facets[self._of_lines[segments.pieces.lines]]
        )

    def _peel(self, segments: Segments, tension: float) -> Segments:
        """Open the zones whose pressure is less than the tension that is about to be released.

        A sheet that lifts off leaves a train of ever weaker zones, which would travel along it by
        half a facet in each iteration. But a weak zone that bore a load before is a true support.
        """
        peaks = self._largest(segments, segments.pressure)
        strong = _STRONG * largest(self._surface.space.comm, peaks)
        weak = self._around(peaks) < min(tension, strong)
        return self._opened(segments, weak & ~self._bore)

    def _only_peaks(self, segments: Segments, were_open: np.ndarray) -> Segments:
        """Of the facets that would close, let only the deepest around do so.

        A slender body that is closed along a length comes off again by one facet in each iteration.
        A zone that is closed already may spread to the next facets.
        """
        depths = self._largest(segments, segments.depth)
        adjoins = self._around(depths * ~were_open) > 0
        depths *= were_open * self._tilt
        return self._opened(segments, were_open & ~adjoins & (depths < self._around(depths)))

    def _noted(self, segments: Segments) -> Segments:
        self._closed = self._any_closed(segments)
        self._slipped = self._ways(segments)
        return segments
