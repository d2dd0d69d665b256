"""Finds the marked switches at which a form's integrand jumps, and whether they move.

Two points on either side of a switch are joined by a line in the space of the kernel's inputs.
Bisection finds the switch on that line, and the outputs on its two sides are compared.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.spatial

from .derivatives import Seeds
from .form import PointForm

_CANDIDATES = 300  # Points that each rank offers on each side of a switch.
_BISECTIONS = 28
_SAMPLES = 12  # On each side of the switch, as far apart as the two that enclose it.
_JUMP = 1e-4  # A smaller step, relative to the output beside it, does not count.
_SUDDEN = 30  # A jump is this many times the change over those samples.
_STILL = 1e-2  # Against the fastest node: the speed below which a switch stays in its place.


class Jump(NamedTuple):
    """A switch at which an integrand jumps.

    Attributes:
        description: The expression that holds it.
        moves: Whether the parameters move it through the material.
        follows_shape: Whether some other change of shape would.
    """

    description: str
    moves: bool
    follows_shape: bool


class JumpFinder:
    """Looks at the states of one form that has switches. Its methods are collective.

    Args:
        form: The form.
        seeds: The parameters, with their velocities.
        in_time: Whether a point that crosses a switch between two steps counts too, as it does
            for a history.
    """

    def __init__(self, form: PointForm, seeds: Seeds, in_time: bool) -> None:
        self._form = form
        self._lowered = lowered = form.lowered
        self._comm = form.points.mesh.comm
        self._in_time = in_time
        self._previous: np.ndarray | None = None
        self._of_state = np.zeros(lowered.width, dtype=bool)
        self._of_shape = np.zeros(lowered.width, dtype=bool)
        # (inputs, parameters): the rates of the constants, and the largest of any input.
        self._constant_rates = np.zeros((lowered.width, seeds.count))
        for constant, column in lowered.constants:
            self._constant_rates[column] = seeds.of_constant(constant)
        self._largest_rates = np.abs(self._constant_rates)
        # (points, columns of the geometry, parameters).
        self._node_rates = np.zeros((form.points.size, 0, seeds.count))
        for channel in lowered.inputs:
            if channel.field is not lowered.geometry:
                self._of_state[channel.columns] = not channel.field.fixed
                continue
            self._of_shape[channel.columns] = True
            self._node_rates = np.zeros((form.points.size, channel.width, seeds.count))
            if seeds.velocity is not None:
                channel.sample(seeds.velocity, self._node_rates)
            fastest = np.abs(self._node_rates).max(axis=0, initial=0)
            self._largest_rates[channel.columns] = np.max(self._comm.allgather(fastest), axis=0)

    def find(self) -> Iterator[Jump]:
        """The jumps at the present state."""
        inputs = self._form.sample().inputs
        now = inputs, self._switches(inputs)
        before = now if self._previous is None else (self._previous, self._switches(self._previous))
        self._previous = inputs if self._in_time else None
        for index, description in enumerate(self._lowered.switches):
            if (pairs := self._pairs(index, now, before)) is None:
                continue
            inputs_at_ends, rates_at_ends = pairs
            shares = self._crossings(index, inputs_at_ends)
            found = np.isfinite(shares)
            if found.any():
                places = _between(inputs_at_ends[:, found], shares[found])
                rates = _between(rates_at_ends[:, found], shares[found])
                yield Jump(description, *self._motion(index, places, rates))

    def _switches(self, inputs: np.ndarray) -> np.ndarray:
        """(points, switches, 2): the difference of each one's sides, and whether it holds."""
        values = self._lowered.switch_kernel.values(np.ascontiguousarray(inputs))
        return values.reshape(len(inputs), len(self._lowered.switches), 2)

    def _gathered(self, inputs: np.ndarray, points: np.ndarray) -> list[np.ndarray]:
        """The inputs and the node rates at all ranks' chosen points."""
        arrays = inputs[points], self._node_rates[points]
        return [np.concatenate(self._comm.allgather(array)) for array in arrays]

    def _pairs(self, index: int, now: tuple, before: tuple) -> list[np.ndarray] | None:
        """The inputs and the node rates (2 sides, pairs, ...) of neighbours across a switch."""
        inputs = now[0]
        distance, holds = now[1][:, index].T
        order = np.argsort(np.abs(distance), kind="stable")
        order = order[np.isfinite(distance[order])]
        inside, outside = (
            self._gathered(inputs, order[holds[order] == side][:_CANDIDATES]) for side in (1, 0)
        )
        crossed = np.flatnonzero(holds != before[1][:, index, 1])[:_CANDIDATES]
        first = self._gathered(inputs, crossed)
        second = self._gathered(before[0], crossed)
        if len(inside[0]) and len(outside[0]):
            columns = self._lowered.switch_kernel.columns_read()
            spread = np.ptp(np.vstack([inside[0], outside[0]])[:, columns], axis=0)
            here, there = (side[0][:, columns] / (spread + 1e-300) for side in (inside, outside))
            nearest = scipy.spatial.cKDTree(np.nan_to_num(there)).query(np.nan_to_num(here))[1]
            first = [np.concatenate(both) for both in zip(first, inside, strict=True)]
            second = [np.concatenate([a, b[nearest]]) for a, b in zip(second, outside, strict=True)]
        if not len(first[0]):
            return None
        return [np.stack(both) for both in zip(first, second, strict=True)]

    def _bisect(self, index: int, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The shares of each line between which a switch lies."""
        holds_at_start = self._switches(ends[0])[:, index, 1]
        low, high = np.zeros(ends.shape[1]), np.ones(ends.shape[1])
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            passed = self._switches(_between(ends, middle))[:, index, 1] != holds_at_start
            low = np.where(passed, low, middle)
            high = np.where(passed, middle, high)
        return low, high

    def _crossings(self, index: int, ends: np.ndarray) -> np.ndarray:
        """The share of each line at which the outputs jump; NaN where they do not."""
        low, high = self._bisect(index, ends)
        offsets = np.arange(_SAMPLES)[:, None] * (high - low)
        before, after = (
            np.array([self._lowered.kernel.values(_between(ends, s)) for s in shares.clip(0, 1)])
            for shares in (low - offsets, high + offsets)
        )
        step = np.abs(after[0] - before[0])
        size = np.abs([self._lowered.kernel.values(end) for end in ends]).max(axis=0)
        # Round-off, and a function that is merely steep, change as much beside the switch.
        beside = np.maximum(np.ptp(before, axis=0), np.ptp(after, axis=0))
        jumps = (step > _JUMP * size) & (step > _SUDDEN * beside)
        # The sides of a comparison can also change places through a pole, between two cells.
        far, near = (
            np.abs([self._switches(inputs)[:, index, 0] for inputs in pair]).max(axis=0)
            for pair in (ends, [_between(ends, low), _between(ends, high)])
        )
        return np.where(jumps.any(axis=1) & (near <= _JUMP * far), high, np.nan)

    def _motion(self, index: int, places: np.ndarray, node_rates: np.ndarray) -> tuple[bool, bool]:
        """Whether the parameters move a switch at some places, and whether a shape could."""
        columns = tuple(range(self._lowered.width))
        slopes = self._lowered.switch_kernel.jacobian(places, columns)[:, :, 2 * index]
        if slopes[:, self._of_state].any():
            return True, True
        speed = slopes @ self._constant_rates
        speed += np.einsum("pi,pik->pk", slopes[:, self._of_shape], node_rates)
        bound = np.abs(slopes) @ self._largest_rates
        return bool((np.abs(speed) > _STILL * bound).any()), bool(slopes[:, self._of_shape].any())


def _between(ends: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """The points at some shares of the lines between ends (2, lines, ...)."""
    weights = shares.reshape(-1, *[1] * (ends.ndim - 2))
    return np.where(weights == 1, ends[1], ends[0] + weights * (ends[1] - ends[0]))
