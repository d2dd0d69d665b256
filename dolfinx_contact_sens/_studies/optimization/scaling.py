"""The bounds and limits of an optimisation, and the scales that make its numbers of order one."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._design.values import is_number
from ..._errors import InputError
from ..._responses.responses import Response
from .journal import Trial

# An optimiser's first step is the scaled gradient. It moves a parameter by this share of its size.
_FIRST_STEP = 0.25


def _interval(pair: Any, label: str) -> tuple[float, float]:
    if isinstance(pair, tuple | list | np.ndarray) and len(pair) == 2:
        low = -math.inf if pair[0] is None else pair[0]
        high = math.inf if pair[1] is None else pair[1]
        if is_number(low) and is_number(high) and low <= high and low < math.inf > -high:
            return float(low), float(high)
    raise InputError(
        f"{label} must be (lower, upper), with lower <= upper and None for no limit, not {pair!r}."
    )


def read_bounds(bounds: Any) -> tuple[list[str], np.ndarray]:
    """The parameters' names, and (lower or upper, parameters)."""
    if not isinstance(bounds, Mapping) or not bounds:
        raise InputError(f"bounds must be {{parameter: (lower, upper)}}, not {bounds!r}.")
    named: dict[Any, Any] = {getattr(key, "name", key): pair for key, pair in bounds.items()}
    return list(named), np.array([_interval(p, f"The bounds of {n!r}") for n, p in named.items()]).T


def read_constraints(constraints: Any) -> tuple[list[Response], np.ndarray]:
    """The constraints' responses, and (lower or upper, constraints)."""
    listed = list(constraints) if np.iterable(constraints) else [constraints]
    for entry in listed:
        if not (isinstance(entry, tuple | list) and len(entry) == 3):
            raise InputError(
                f"constraints must be a list of (response, lower, upper), but holds {entry!r}."
            )
    limits = [_interval(c[1:], f"The limits of constraint {k}") for k, c in enumerate(listed)]
    return [entry[0] for entry in listed], np.reshape(limits, (-1, 2)).T


class Scaling:
    """Makes the objective and the constraints dimensionless, from their first values.

    Args:
        first: The first trial.
        sizes: The unit of each parameter.
        limits: (lower or upper, constraints).

    Attributes:
        units: That of the objective, and those of the constraints.
    """

    def __init__(self, first: Trial, sizes: np.ndarray, limits: np.ndarray) -> None:
        self._sizes = sizes
        self._limits = limits
        values = np.array(first.values)
        slopes = np.abs(first.gradients * sizes).max(axis=1)
        # A constraint is measured by how far the design can move it, unless its limit is smaller.
        largest = np.abs(np.where(np.isfinite(limits), limits, 0)).max(axis=0)
        span = np.maximum(slopes[1:], 1e-3 * np.abs(values[1:]))
        own = np.where((largest > 1e-3 * span) & (largest < span) | (span == 0), largest, span)
        units = np.array([max(slopes[0] / _FIRST_STEP, 1e-6 * abs(values[0])), *own])
        self.units = np.where(units > 0, units, 1.0)
        self.equal = limits[0] == limits[1]
        self.sides = np.nonzero(np.isfinite(limits) & ~self.equal)

    def objective(self, trial: Trial) -> tuple[float, np.ndarray]:
        """The scaled objective, and its gradient."""
        return trial.values[0] / self.units[0], trial.gradients[0] * self._sizes / self.units[0]

    def margins(self, trial: Trial, equalities: bool) -> tuple[np.ndarray, np.ndarray]:
        """What must be zero, or else what must not be negative; and its gradients."""
        side, k = (0, np.flatnonzero(self.equal)) if equalities else self.sides
        factors = (1 - 2 * side) / self.units[1 + k]
        values = (np.array(trial.values)[1 + k] - self._limits[side, k]) * factors
        return values, np.array(trial.gradients)[1 + k] * self._sizes * factors[:, None]

    def violation(self, trial: Trial) -> float:
        """The largest scaled amount by which a constraint is missed."""
        misses = [np.abs(self.margins(trial, True)[0]), -self.margins(trial, False)[0]]
        return float(np.concatenate(misses).max(initial=0))
