"""Chooses the active set: the branches of the contact law on which Newton's method steps.

The solution does not depend on these choices, but the number of iterations does.
"""

import numpy as np

from ..._common.parallel import largest
from ..status import OPEN, SLIP, STICK
from ..surface import Surface

# Of a fresh overlap, the part that is deeper than this share of its depth closes at first.
_DEEP = 0.45


class ActiveSetStrategy:
    """The choices for one contact. Its methods are collective.

    Args:
        surface: The surface that carries the tractions.
        stiffness: For each node, the law's constant r for the pressure.
        noise: For each node, the round-off in its trial tractions.
    """

    def __init__(self, surface: Surface, stiffness: np.ndarray, noise: np.ndarray) -> None:
        self._surface = surface
        self._stiffness = stiffness
        self._noise = noise
        self._comm = surface.space.comm
        self._closed = np.zeros(len(noise), dtype=bool)
        self._slipped = np.zeros((len(noise), 1))  # The trial shear of nodes that last slipped.
        self._lands = False  # Whether a free body has just been moved, and may touch here now.

    def note_landing(self) -> None:
        """Let the nodes that a free body's approach has closed stick in the next step.

        Their pressure is still next to nothing, so all seem to slip, and nothing holds the body.
        """
        self._lands = True

    def begin(
        self,
        trial: np.ndarray,
        active: np.ndarray,
        pressure: np.ndarray,
        opposed: np.ndarray,
        safeguarded: bool,
    ) -> np.ndarray:
        """The branches for the first step from a guess, given its pressures."""
        unloaded = pressure <= self._noise
        if safeguarded:
            return self._noted(trial, self._only_peaks(trial, active, unloaded))
        active = self._close_touching(trial, active, opposed)
        # Of an overlap, only the deeper half ends up in contact, if it is Hertz's. The rest would
        # have to come off again ring by ring, in more iterations the finer the mesh is.
        fresh = unloaded & (trial[:, 0] > self._noise)
        depth = self._depths(trial, fresh)
        shallow = fresh & (depth < _DEEP * largest(self._comm, depth))
        return self._noted(trial, np.where(shallow, OPEN, active))

    def proceed(self, trial: np.ndarray, active: np.ndarray, safeguarded: bool) -> np.ndarray:
        """The branches for a later step."""
        active = self._stick_before_reversal(trial, active)
        if self._lands:
            active = np.where((active == SLIP) & ~self._closed & (trial[:, 1] > 0), STICK, active)
        if safeguarded:
            active = self._only_peaks(trial, active, ~self._closed)
        return self._noted(trial, active)

    def _close_touching(
        self, trial: np.ndarray, active: np.ndarray, opposed: np.ndarray
    ) -> np.ndarray:
        """Close the nodes whose gap is zero to round-off.

        Bodies that touch from the start would otherwise pass through each other in the first step.
        """
        touching = (active == OPEN) & (trial[:, 0] > -self._noise) & opposed
        return np.where(touching, np.where(trial[:, 1] > 0, STICK, SLIP), active)

    def _stick_before_reversal(self, trial: np.ndarray, active: np.ndarray) -> np.ndarray:
        """Let a node whose shear would reverse stick first.

        Between slipping one way and slipping the other lies a narrow range of stick, over which
        the iteration would jump to and fro.
        """
        reverses = np.sum(trial[:, 2:] * self._slipped, axis=1) < 0
        return np.where((active == SLIP) & reverses, STICK, active)

    def _depths(self, trial: np.ndarray, mask: np.ndarray) -> np.ndarray:
        return np.where(mask, trial[:, 0] / self._stiffness, 0)

    def _only_peaks(
        self, trial: np.ndarray, active: np.ndarray, were_open: np.ndarray
    ) -> np.ndarray:
        """Of the nodes that would close, let only the deepest around do so.

        A slender body that is closed along a length comes off again by one node in each iteration.
        """
        closing = (active != OPEN) & were_open
        surface = self._surface
        depths = self._depths(trial, closing) * surface.tilt()
        peaks = depths >= surface.largest_around(depths[surface.facet_nodes].max(axis=1))
        return np.where(closing & ~peaks, OPEN, active)

    def _noted(self, trial: np.ndarray, active: np.ndarray) -> np.ndarray:
        self._closed = active != OPEN
        self._lands = False
        self._slipped = trial[:, 2:] * ((active == SLIP) & (trial[:, 0] * trial[:, 1] > 0))[:, None]
        return active.astype(np.int8)
