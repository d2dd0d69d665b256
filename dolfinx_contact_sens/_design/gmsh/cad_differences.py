"""Differentiates a CAD model's motion by differences, with a step that suits the parameter.

A parameter may be a length in any unit, an angle or a ratio, and it may be zero. So a step is
judged by how far it moves the nodes, as a share of the model's size.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..._errors import InputError

# Booleans are only as exact as the CAD kernel's tolerance, so the step cannot be small.
# Fourth-order differences make up for that.
_RELATIVE_STEP = 1e-4
# Motions of the nodes, as shares of the model's size.
_ROUND_OFF = 1e-14
_NOISE = 1e-10
_LEAST_MOTION = 1e-7
_AIMED_MOTION = 1e-5
_MOST_MOTION = 1e-3
_MOST_BEND = 0.01  # The share by which the motions ahead and behind may differ.
_SHRINK = 0.1
_TRIES = 4
_STRAIGHT = 1e-8  # Of the least motion: how far a linear one may be from what is foretold.
_GOLDEN = (5**0.5 - 1) / 2  # Its multiples spread evenly, and no simple sum of them cancels.

Motion = Callable[[Mapping[str, float]], np.ndarray]  # Of the nodes, for changes of parameters.


class AtAnyStepError(InputError):
    """A fault of the motion that a shorter step would only hide."""


@dataclass(frozen=True)
class _Probe:
    """The motions for a step ahead and a step behind."""

    step: float
    ahead: np.ndarray
    behind: np.ndarray

    @property
    def reach(self) -> float:
        return np.abs(self.ahead - self.behind).max() / 2

    @property
    def bend(self) -> float:
        return np.abs(self.ahead + self.behind).max()


class _Differences:
    """The derivative of a motion by one parameter.

    Args:
        moved: The motion.
        name: The parameter's name.
        value: Its present value.
        size: The size of the model.
    """

    def __init__(self, moved: Motion, name: str, value: float, size: float) -> None:
        self._moved = moved
        self._name = name
        self._value = value
        self._size = size

    def _probe(self, step: float) -> _Probe:
        ahead = self._moved({self._name: step})
        behind = self._moved({self._name: -step})
        taken = ((self._value + step) - (self._value - step)) / 2  # The values are rounded.
        return _Probe(step, ahead * (step / taken), behind * (step / taken))

    def _first_buildable(self, step: float) -> _Probe:
        """A probe that is short enough to leave the CAD's topology as it is."""
        try:
            return self._probe(step)
        except AtAnyStepError:
            raise
        except InputError:
            for power in range(1, _TRIES):
                with contextlib.suppress(InputError):
                    return self._probe(step * _SHRINK**power)
            raise

    def _resized(self, probe: _Probe) -> _Probe:
        """A probe whose motion is neither lost in round-off nor large."""
        longest = _RELATIVE_STEP * max(abs(self._value), self._size, 1.0)
        for _ in range(_TRIES):
            share = probe.reach / self._size
            if share <= _ROUND_OFF or _LEAST_MOTION <= share <= _MOST_MOTION:
                break
            step = min(probe.step * _AIMED_MOTION / share, longest)
            if step == probe.step:
                break
            try:
                probe = self._probe(step)
            except AtAnyStepError:
                raise
            except InputError:
                break
        return probe

    def _smooth(self, probe: _Probe) -> _Probe:
        """A probe over which the motion is nearly linear, or else has no kink."""
        if probe.bend <= _MOST_BEND * probe.reach + _NOISE * self._size:
            return probe
        for _ in range(1, _TRIES):
            longer = probe
            probe = self._probe(longer.step * _SHRINK)
            # A smooth motion bends with the square of the step, and a kink in proportion.
            is_smooth = probe.bend <= 2 * _SHRINK**2 * longer.bend
            is_still = probe.bend <= _NOISE * self._size
            if probe.bend <= _MOST_BEND * probe.reach or (is_smooth and is_still):
                return probe
        raise InputError(
            f"The CAD is not smooth in {self._name!r} at {self._value:g}: its motions "
            "for a larger and a smaller value differ. Start from a slightly different value, "
            "and keep the bounds of an optimisation off this one."
        )

    def derivative(self, first_value: float) -> np.ndarray:
        """The velocity of the nodes. The value at which the CAD was meshed hints at the scale."""
        scale = max(abs(self._value), abs(first_value)) or min(self._size, 1.0)
        least_scale = min(1e-2, self._size / 10)  # A value near zero says nothing of the scale.
        probe = self._first_buildable(_RELATIVE_STEP * max(scale, least_scale))
        probe = self._smooth(self._resized(probe))
        half = self._probe(probe.step / 2)
        return (8 * (half.ahead - half.behind) - (probe.ahead - probe.behind)) / (6 * probe.step)


def _foretell(
    slopes: Sequence[np.ndarray], moved: Motion, changes: Mapping[str, float], least: float
) -> bool:
    """Whether some velocities give the motion for changes of all parameters."""
    foretold = sum(slope * change for slope, change in zip(slopes, changes.values(), strict=True))
    return np.abs(moved(changes) - foretold).max() <= _STRAIGHT * least


class Velocities:
    """Finds the derivatives of one CAD's motion by its parameters.

    Where that is linear in several, this takes a quarter of the builds, and at the next design two.

    Args:
        first_values: The parameters at which the CAD was meshed.
        size: The size of the model.
    """

    def __init__(self, first_values: Mapping[str, float], size: float) -> None:
        self._first_values = first_values
        self._size = size
        self._linear: dict[str, np.ndarray] = {}  # Those that were last found to be.

    def _step(self, value: float, factor: float = 1.0) -> float:
        """A change of a value, as it is after rounding."""
        return (value + factor * _RELATIVE_STEP * max(abs(value), min(self._size, 1.0))) - value

    def _hold(
        self, slopes: list[np.ndarray], moved: Motion, values: Mapping[str, float], sign: int
    ) -> bool:
        """Whether some velocities foretell uneven steps in all parameters, ahead or behind."""
        steps = map(self._step, values.values())
        least = min(np.abs(v).max() * step or np.inf for v, step in zip(slopes, steps, strict=True))
        if not _LEAST_MOTION * self._size <= least < np.inf:
            return False
        changes = {
            name: self._step(value, sign * (1 + k * _GOLDEN % 1))
            for k, (name, value) in enumerate(values.items())
        }
        return _foretell(slopes, moved, changes, least)

    def _if_linear(self, moved: Motion, values: Mapping[str, float]) -> list[np.ndarray] | None:
        if self._linear.keys() >= values.keys():
            known = [self._linear[name] for name in values]
            if self._hold(known, moved, values, 1) and self._hold(known, moved, values, -1):
                return known
        slopes = [moved({name: self._step(x)}) / self._step(x) for name, x in values.items()]
        if not self._hold(slopes, moved, values, -1):
            return None
        self._linear = dict(zip(values, slopes, strict=True))
        return slopes

    def __call__(self, moved: Motion, values: Mapping[str, float]) -> list[np.ndarray]:
        """That by each of some parameters, given their present values."""
        if len(values) > 1:
            with contextlib.suppress(InputError):  # Shorter steps may mend it, or it comes again.
                if slopes := self._if_linear(moved, values):
                    return slopes
        return [
            _Differences(moved, name, value, self._size).derivative(self._first_values[name])
            for name, value in values.items()
        ]
