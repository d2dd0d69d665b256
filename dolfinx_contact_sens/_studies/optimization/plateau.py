"""Tells a design at which a response is flat for want of contact from a true minimum."""

import numpy as np

from ..._errors import ConvergenceError, InputError
from .driver import FEASIBLE
from .journal import Trial
from .study import Study

_FLAT = 1e-10  # A slope that counts as none, relative to the response's numbers at the start.
_PROBE = 1e-2  # The distance at which a plateau must still be flat, relative to a parameter's size.


class Plateaus:
    """A design lies on a plateau if three things hold. Every method is collective.

    1. The objective, or a constraint that it misses, has lost its slope by some parameter.
    2. A contact is open that was closed at the first design.
    3. The slope is also gone a little way off, as it is not around a minimum.

    Where the first design has no slope itself, any idle contact stands in for the second.
    Only the first is free of cost, and it seldom holds.

    Args:
        study: The study, which has started.
        box: (lower or upper, parameters).
        sizes: The unit of each parameter.
    """

    def __init__(self, study: Study, box: np.ndarray, sizes: np.ndarray) -> None:
        self._study = study
        self._box = box
        self._sizes = sizes
        self._free = box[0] < box[1]
        self._first = study.journal.trials[0]
        numbers = np.column_stack([self._first.values, self._first.gradients * sizes])
        self._noise = _FLAT * np.abs(numbers).max(axis=1, keepdims=True)
        self._touching_at_first: np.ndarray | None = None
        self._known: dict[tuple[float, ...], bool] = {}

    def _flat(self, trial: Trial) -> np.ndarray:
        """(responses, free parameters): whether each slope vanishes."""
        return (np.abs(trial.gradients * self._sizes) <= self._noise)[:, self._free]

    def holds(self, trial: Trial) -> bool:
        """Whether a trial lies on a plateau."""
        key = tuple(trial.x)
        if key not in self._known:
            self._known[key] = self._examine(trial)
        return self._known[key]

    def _examine(self, trial: Trial) -> bool:
        if trial.failure or not self._study.has_contact:
            return False
        flat_at_first = self._flat(self._first)
        never_sloped = flat_at_first.all(axis=1, keepdims=True)
        lost = self._flat(trial) & ~flat_at_first
        lost |= never_sloped & self._flat(trial).all(axis=1, keepdims=True)
        if self._study.scaling.violation(trial) <= FEASIBLE:
            lost[1:] = False
        if not lost.any():
            return False
        from_the_start = bool((lost & never_sloped).any())
        return self._is_apart(trial, from_the_start) and self._stays_flat(trial, lost)

    def _is_apart(self, trial: Trial, from_the_start: bool) -> bool:
        try:
            touching = self._study.touching(trial.x)
            if self._touching_at_first is None:
                self._touching_at_first = self._study.touching(self._first.x)
        except (ConvergenceError, InputError):
            return False
        some_idle = not touching.any(axis=0).all()
        all_open_at_the_end = not touching[-1].any()
        if from_the_start and (some_idle or all_open_at_the_end):
            return True
        return bool((self._touching_at_first & ~touching).any())

    def _stays_flat(self, trial: Trial, lost: np.ndarray) -> bool:
        # Unequal shares, so that the probe does not follow a valley such as a + b = constant.
        shares = 1 / np.sqrt(1 + np.arange(len(trial.x)))
        away = np.where(np.less(trial.x, self._first.x), -1, 1)
        step = _PROBE * self._sizes * shares * away
        for sign in (1, -1):  # One side may be in contact, or beyond the bounds.
            x = np.clip(trial.x + sign * step, *self._box)
            if np.abs((x - trial.x) / step).max() < 0.5:
                continue
            probe = self._study.attempt(x.tolist())
            if not probe.failure and (self._flat(probe) & lost).any():
                return True
        return False
