"""The convergence test of Newton's method, which says why an iteration ends."""

import enum
from typing import NamedTuple

import numpy as np

from .._equations.system import System, SystemState
from .._equations.term import Obstructs
from .settings import NewtonSettings

ROUND_OFF = 1e-14  # A residual that no iteration could lower.
# After a step below this share of the unknowns, or below the second number, no error is left.
_TINY_STEP, _TINY_ANYWAY = 1e-10, 1e-12
# Round-off can keep the steps from shrinking to less than half, once they are this small.
_NOISY_STEP = 1e-6
_FORCE_BALANCE = 1e-6  # The largest residual that large displacements excuse, against the forces.
_PROGRESS = 0.9  # A residual below this share of the best so far is progress.
_MOST_IDLE = 9  # Iterations without progress.
_MOST_INVERSIONS = 3  # Steps that had to be shortened, as they inverted cells.
_MOST_PULLS = 4  # Iterations in a row after which a contact pulls.
_CYCLE = 0.5  # An active set that returns with more than this share of its residual is a cycle.


class Reason(enum.Enum):
    """Why an iteration has ended. The value is what a result reports."""

    RESIDUAL = "residual at round-off"
    ERROR = "error below tolerance"
    STEP = "step below tolerance"
    NOISE = "step at round-off"
    CHECKPOINT = "checkpoint"
    NO_PROGRESS = "no progress"
    INVERSIONS = "cells invert"

    @property
    def converged(self) -> bool:
        """Whether it is a success."""
        return self not in (Reason.NO_PROGRESS, Reason.INVERSIONS)


class Progress(NamedTuple):
    """What one iteration has done.

    Attributes:
        state: Where it has led.
        size: The largest entry of Newton's step.
        complete: Whether that step was taken in full, with no load left unresisted.
        inverted: Whether it had to be shortened, as it inverted cells.
        error: An estimate of the error that is left; infinite if there is none.
    """

    state: SystemState
    size: float
    complete: bool
    inverted: bool
    error: float


class ConvergenceTest:
    """Follows one attempt from its first guess. Every method is collective.

    Args:
        system: The system.
        settings: The tolerances.
        guess: The first guess.
        forces: A mask of the unknowns that are forces or stresses.
        largest: The largest unknown in the earlier steps.
    """

    def __init__(
        self,
        system: System,
        settings: NewtonSettings,
        guess: SystemState,
        forces: np.ndarray,
        largest: float,
    ) -> None:
        self._system = system
        self._peak = system.unknowns.peak
        self._settings = settings
        self._forces = forces
        self._largest = largest
        self._first_norm = guess.norm
        self._best_norm = np.inf
        self._last_size = np.inf
        self._idle = 0
        self._inversions = 0
        self._pulls = 0
        self._visited: dict[int, float] = {}  # The residual with which each active set was met.

    def at_round_off(self, state: SystemState) -> bool:
        """Whether a state needs no step at all."""
        return self._peak(state.residual) <= ROUND_OFF

    def cycles(self, prepared: SystemState, norm: float, changed: bool) -> bool:
        """Whether the active set has changed back to an earlier one, with a residual no smaller."""
        key = self._system.checksum(prepared)
        before = _CYCLE * self._visited.get(key, np.inf)
        # The first guess has the residual of the new load, which says nothing of its active set.
        self._visited[key] = norm if self._visited else np.inf
        return changed and norm > before > self._settings.residual_tolerance

    def keeps_pulling(self, state: SystemState) -> bool:
        """Whether a contact has been closed so far that it lets go only facet by facet."""
        pulls = any(term.pulls(state.terms[term]) for term in self._system.terms_that(Obstructs))
        self._pulls = self._pulls + 1 if pulls else 0
        return self._pulls > _MOST_PULLS

    def check(self, progress: Progress) -> Reason | None:
        """The reason to stop after an iteration, if there is one."""
        reason = self._convergence(progress) if progress.complete else None
        self._last_size = progress.size
        return reason or self._divergence(progress)

    def _reference(self, state: SystemState) -> float:
        return max(self._peak(state.z), self._largest)

    def allowed(self, state: SystemState) -> float:
        """The error that a state may have."""
        return self._settings.tolerance * self._reference(state)

    def is_tiny(self, state: SystemState, size: float) -> bool:
        """Whether a step that has led to a state was too small to leave an error."""
        share = max(self._settings.tolerance, _TINY_STEP)
        return size < max(share * self._reference(state), _TINY_ANYWAY)

    def _convergence(self, progress: Progress) -> Reason | None:
        reference = self._reference(progress.state)
        if progress.error <= self.allowed(progress.state):
            reason = Reason.ERROR
        elif self.is_tiny(progress.state, progress.size):
            reason = Reason.STEP
        elif self._last_size / 2 < progress.size < _NOISY_STEP * reference:
            reason = Reason.NOISE
        else:
            return None
        return reason if self._is_balanced(progress.state, reference) else None

    def _is_balanced(self, state: SystemState, reference: float) -> bool:
        """Whether the residual is small. A body that flows away cannot excuse a large one."""
        tolerance = self._settings.residual_tolerance
        forces = max(self._peak(state.z * self._forces), self._first_norm)
        excused = min(tolerance * reference, _FORCE_BALANCE * forces)
        return self._peak(state.residual) < max(tolerance + excused, self._system.noise)

    def _divergence(self, progress: Progress) -> Reason | None:
        norm = progress.state.norm
        self._idle = 0 if norm < _PROGRESS * self._best_norm else self._idle + 1
        self._best_norm = min(self._best_norm, norm)
        self._inversions += progress.inverted
        if self._inversions > _MOST_INVERSIONS:
            return Reason.INVERSIONS
        return Reason.NO_PROGRESS if self._idle > _MOST_IDLE else None
