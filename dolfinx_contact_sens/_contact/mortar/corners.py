"""Corners of the primary side: places on a line at which its normal jumps.

The integrand jumps there too, so the motion of such a place is part of every derivative. It lies
where the gaps to the two flanks are equal, and follows from the derivatives of these gaps.
"""

from __future__ import annotations

from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._assembly.channels import PointVectors
from ..._assembly.derivatives import Cotangent, Derivation, Seeds
from ..._assembly.fields import DiscreteField
from ..._assembly.form import Block
from .probe import Probe, Sighting

LEAST_TURN = 0.005  # A smaller change of the unit normal is no corner.
_SHARP = 1e-10  # Of a line: a turn within this length is a jump.
# A bracket may shrink to round-off. It is widened by this, so that its ends stay on their flanks.
_CLEAR = np.array([-2e-9, 2e-9])
_TORN = 0.9  # The jump of the overlap weight at a tear.
REACH = 2  # Times the way between two samples: a larger gap does not close between them.
_ROUNDS = 10
_EVEN = np.linspace(0, 1, 17)
# Further samples lie at these shares of the bracket from where the flanks seem to meet.
_AROUND = np.outer([-1, 1], [1e-2, 1e-4, 1e-6, 1e-8]).ravel()


def _within_reach(seen: Sighting) -> np.ndarray:
    """(lines, samples - 1): whether anything between a sample and the next can touch.

    A gap changes by no more than the way along the surface.
    """
    ways = np.linalg.norm(np.diff(seen.position, axis=1), axis=2)
    depths = np.where(seen.weight > 0, seen.pressure / seen.stiffness, -np.inf)[:, :, 0]
    return np.maximum(depths[:, 1:], depths[:, :-1]) + REACH * ways > 0


def _turns(seen: Sighting) -> np.ndarray:
    """(lines, samples - 1): the change of the weighted normal, where it can matter."""
    return np.linalg.norm(np.diff(seen.weight * seen.normal, axis=1), axis=2) * _within_reach(seen)


def _meeting(seen: Sighting, first: np.ndarray) -> np.ndarray:
    """The share of the way from one sample to the next at which the gap's tangents meet."""
    rows = np.arange(len(first))
    way = seen.position[rows, first + 1] - seen.position[rows, first]
    before, after = (np.sum(seen.normal[rows, i] * way, axis=1) for i in (first, first + 1))
    rise = seen.distance[rows, first + 1, 0] - seen.distance[rows, first, 0]
    with np.errstate(all="ignore"):  # They may be parallel.
        return np.nan_to_num((rise - after) / (before - after))


def locate(
    probe: Probe, lines: np.ndarray, t: np.ndarray, seen: Sighting
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Close in on the sharpest turn in each row of samples.

    Returns:
        The rows in which it is a jump; for each a place just before it and one just after; and
        whether it is a tear, at which the search loses the primary side.
    """
    rows = np.arange(len(lines))
    brackets = np.full((len(lines), 2), np.nan)
    tears = np.zeros(len(lines), dtype=bool)
    for _ in range(_ROUNDS):
        sizes = _turns(seen)
        first = sizes.argmax(axis=1)
        ends = np.take_along_axis(t, np.column_stack([first, first + 1]), axis=1)
        turning = sizes.max(axis=1) > LEAST_TURN
        lengths = np.diff(ends, axis=1)
        sharp = turning & (lengths[:, 0] < _SHARP)
        brackets[rows[sharp]] = ends[sharp]
        fading = np.abs(np.diff(seen.weight[:, :, 0], axis=1))[np.arange(len(rows)), first]
        tears[rows[sharp]] = fading[sharp] > _TORN
        if not (onward := turning & ~sharp).any():
            break
        around = (_meeting(seen, first)[:, None] + _AROUND).clip(0, 1)
        shares = np.sort(np.hstack([np.tile(_EVEN, (len(rows), 1)), around]), axis=1)
        rows = rows[onward]
        t = (ends[:, :1] + lengths * shares)[onward]
        seen = probe.along(lines[rows], t)
    found = np.flatnonzero(~np.isnan(brackets[:, 0]))
    return found, brackets[found] + _CLEAR, tears[found]


class Corners(NamedTuple):
    """The corners on some lines.

    Attributes:
        lines: The line of each.
        places: (corners, 2): a place just before it, and one just after.
        directions: The derivative of the deformed position along the line.
        tears: A mask of those at which the search loses the primary side.
    """

    lines: np.ndarray
    places: np.ndarray
    directions: np.ndarray
    tears: np.ndarray


def joined(parts: Sequence[Corners], dim: int) -> Corners:
    """The corners of any number of searches."""
    none = Corners(np.zeros(0, int), np.zeros((0, 2)), np.zeros((0, dim)), np.zeros(0, bool))
    return Corners(*map(np.concatenate, zip(none, *parts, strict=True))) if parts else none


@dataclass(frozen=True)
class CornerMotion:
    """What the motion of some corners adds to the derivatives of a form's sums.

    Its points are the two sides of each corner, in turn.

    Attributes:
        loads: For each test field, what a unit length of line adds to its sum at each point.
        slopes: For each unknown, the derivative of each point's gap.
        gaps: The derivation of these gaps.
        factors: (corners, 2, 2): the length that each side gains, per rise of each side's gap.
    """

    loads: list[PointVectors]
    slopes: list[PointVectors]
    gaps: Derivation
    factors: np.ndarray

    def blocks(self, without: Container[DiscreteField]) -> list[Block]:
        """Its share of the tangent, but for some test fields."""
        corner, side, other = np.indices(self.factors.shape).reshape(3, -1)
        blocks = []
        for load in (load for load in self.loads if load.field not in without):
            for slope in self.slopes:
                i, j = 2 * corner + side, 2 * corner + other
                values = np.einsum(
                    "p,pfa,pgb->pfgab", self.factors.ravel(), load.values[i], slope.values[j]
                )
                rows, columns = np.broadcast_arrays(load.nodes[i, :, None], slope.nodes[j, None])
                values = values.reshape(rows.size, *values.shape[3:])
                blocks.append(Block(load.field, slope.field, rows.ravel(), columns.ravel(), values))
        return blocks

    def add_jvp(self, seeds: Seeds, rates: list[np.ndarray]) -> None:
        """Add its share to the derivatives of the sums."""
        gaps = self.gaps.jvp(seeds).reshape(-1, 2, seeds.count)
        lengths = (self.factors @ gaps).reshape(-1, 1, 1, seeds.count)
        for load, rate in zip(self.loads, rates, strict=True):
            np.add.at(rate, load.nodes, load.values[..., None] * lengths)

    def vjp(self, weights: Mapping[DiscreteField, np.ndarray]) -> Cotangent:
        """The transpose of that share."""
        count = next(iter(weights.values())).shape[2]
        shares = [load.dot(weights[load.field]) for load in self.loads if load.field in weights]
        by_lengths = np.sum(shares, axis=0).reshape(-1, 2, count)
        return self.gaps.vjp((self.factors.transpose(0, 2, 1) @ by_lengths).reshape(-1, 1, count))
