"""Bounds the iterations that a listed step may spend without getting anywhere."""

from typing import NamedTuple

from .failures import Failure, NoEquilibriumError
from .increment import Patience
from .settings import NewtonSettings

_BUDGET = 5  # In multiples of the limit for one attempt.
_JUMP_AFTER = 3  # After so many setbacks, one that has stalled is taken for a jump.

Stage = tuple[float, float]  # A time, and a load factor.


class Setback(NamedTuple):
    """An increment that has failed."""

    end: Stage
    iterations: int
    cause: Exception
    patience: Patience

    @property
    def stalled(self) -> bool:
        """Whether the iteration did not settle."""
        return isinstance(self.cause, NoEquilibriumError) and self.cause.failure is Failure.STALLED


class Effort:
    """The iterations of the failed increments whose ends have not been reached since.

    A hard step can so take any number of iterations, as long as it gets past what has stopped it.
    """

    def __init__(self, settings: NewtonSettings) -> None:
        self._budget = _BUDGET * max(settings.max_iterations, NewtonSettings.max_iterations)
        self._setbacks: list[Setback] = []

    @property
    def left(self) -> int:
        """The iterations that the next increment may take."""
        return self._budget - sum(setback.iterations for setback in self._setbacks)

    @property
    def telling(self) -> Setback:
        """The last setback but one, if there are two: the last was cut short."""
        return self._setbacks[-2:][0]

    @property
    def unreached(self) -> float:
        """The earliest time at which a setback ends, but for the last."""
        return min(setback.end[0] for setback in self._setbacks[:-1] or self._setbacks)

    def patience(self, finest: bool) -> Patience:
        """That for the next increment. A stabilisation that has failed is not tried again."""
        setbacks = self._setbacks
        if any(setback.patience is Patience.LONG for setback in setbacks):
            return Patience.NONE
        if len(setbacks) >= _JUMP_AFTER and (setbacks[-1].stalled or finest):
            return Patience.LONG
        return Patience.NONE if any(setback.stalled for setback in setbacks) else Patience.BRIEF

    def fail(self, setback: Setback) -> None:
        """Take note of a failed increment."""
        setback.cause.__traceback__ = setback.cause.__context__ = None  # They hold large states.
        self._setbacks.append(setback)

    def reach(self, stage: Stage) -> None:
        """Take note of an equilibrium."""
        self._setbacks = [setback for setback in self._setbacks if setback.end > stage]
