"""Integrates a contact's form over the segments that touch, and linearises that integral."""

from __future__ import annotations

from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._assembly.derivatives import Cotangent, Seeds
from ..._assembly.fields import DiscreteField
from ..._assembly.form import Block, FormState, PointForm, Pointwise
from ..._common.parallel import anywhere, smallest
from ..surface import Surface
from .corners import CornerMotion, Corners
from .cuts import Cutter
from .lines import segment_rule
from .pieces import Segments, sticks
from .probe import Probe

_REACH = 0.75  # Of a facet's diameter: no point on it is further from its nearest vertex.
# Of a line's length. A corner's flanks have gaps that differ by less, and slopes that do by more.
_SAME_GAP = 1e-7
_OTHER_SLOPE = 1e-5


@dataclass(frozen=True)
class IntegralState:
    """The integral at some unknowns.

    Attributes:
        segments: Those that touch, with their branches.
        form: The form's state at their points.
        corners: The motion of the primary's corners, if any rank has one.
        corner_facets: The facet of each.
        finite: Whether all trial tractions were.
        depths: For each line that was sampled, the largest trial pressure as a length.
    """

    segments: Segments
    form: FormState
    corners: CornerMotion | None
    corner_facets: np.ndarray
    finite: bool
    depths: np.ndarray


def _branches(closed: np.ndarray, stuck: np.ndarray, unsettled: bool) -> np.ndarray:
    return np.column_stack([closed, stuck, closed & unsettled])


class ContactIntegral:
    """The sums of a form over the closed part of a surface. Every method is collective.

    Args:
        surface: The surface.
        probe: Reads its trial tractions.
        branches: The field that tells the integrand whether each point is closed, whether it
            sticks, and whether its geometric terms are to take the multipliers.
        integrand: It includes the measure.
        tests: The fields in whose test functions it is linear.
        unknowns: Those by which it is differentiated in the tangent, the displacement first.
    """

    def __init__(
        self,
        surface: Surface,
        probe: Probe,
        branches: DiscreteField,
        integrand: Any,
        tests: Sequence[DiscreteField],
        unknowns: Sequence[DiscreteField],
    ) -> None:
        self._surface = surface
        self._comm = surface.space.comm
        self._probe = probe
        self._lines = probe.lines
        self._cutter = Cutter(probe)
        self._branches = branches
        self._unknowns = unknowns
        self._form = PointForm(self._lines.points, integrand, tests, unknowns)
        self._gaps: Pointwise | None = None
        self._rule = segment_rule(surface)

    def reset(self, round_off: float) -> None:
        """Begin an analysis, in which gaps have some round-off."""
        self._cutter.reset(round_off)
        self._form.forget_pairs()

    def _near_facets(self, multipliers: np.ndarray) -> np.ndarray:
        """A mask of those that may touch. In 2D, it costs less to sample them all."""
        if self._surface.space.dim == 2:
            return np.ones(len(self._surface.facets), dtype=bool)
        seen = self._probe.at_vertices()
        arms = seen.position[:, :, None] - seen.position[:, None]
        reach = _REACH * np.linalg.norm(arms, axis=3).max(axis=(1, 2))
        highest = np.abs(multipliers[self._surface.facet_nodes]).max(axis=1)
        rise = 2 * highest + reach * seen.stiffness.max(axis=(1, 2))
        return ~(seen.pressure.max(axis=(1, 2)) < -rise) | ~seen.weight.all(axis=(1, 2))

    def evaluate(
        self, multipliers: np.ndarray, released: bool, slack: float = 0.0, hair: float = 0.0
    ) -> IntegralState:
        """The state at the present unknowns, which the kinematics have gathered.

        Args:
            multipliers: Those of the pressure among them.
            released: Whether the primary side has let go.
            slack: A gap by which points may be open, and still be on the closed branch.
            hair: The same for points at which the multipliers push.
        """
        segments, corners, finite, depths = self._cutter.cut(
            self._near_facets(multipliers) & (not released), slack, hair
        )
        motion = self._motion_of(corners) if anywhere(self._comm, len(corners.lines)) else None
        self._lines.place_rule(segments.pieces, self._rule)
        self._probe.kinematics.follow()
        self._branches.assign(self._at_points(segments))
        facets = self._lines.facets[corners.lines]
        return IntegralState(segments, self._form.sample(), motion, facets, finite, depths)

    def least_slack(self) -> float:
        """That which closes the nearest of the surface's fixed points, at the present unknowns."""
        seen = self._probe.at_fixed_points()
        slacks = (np.abs(seen.multiplier) - seen.pressure) / seen.stiffness
        return smallest(self._comm, slacks[seen.weight > 0])

    def _at_points(self, segments: Segments, unsettled: bool = False) -> np.ndarray:
        branches = _branches(segments.closed, segments.sticks, unsettled)
        return np.repeat(branches, len(self._rule[0]), 0)

    def _motion_of(self, corners: Corners) -> CornerMotion:
        seen = self._probe.along(corners.lines, corners.places)
        noise = self._cutter.round_off * seen.stiffness
        stuck = (
            sticks(seen.friction * seen.pressure, seen.shear, noise) & (seen.friction > 0)[..., 0]
        )
        self._branches.assign(_branches((seen.pressure > noise).ravel(), stuck.ravel(), False))
        if self._gaps is None:
            self._gaps = Pointwise(self._lines.points, self._probe.kinematics.gap, self._unknowns)
        state = self._gaps.form.sample()
        slopes = self._gaps.form.point_slopes(state)

        # A gap depends on its point only through the position, which the displacement moves.
        [of_u] = (slope for slope in slopes if slope.field is self._unknowns[0])
        gradients = of_u.values.sum(axis=1).reshape(seen.normal.shape)
        along = np.einsum("csi,ci->cs", gradients, corners.directions)
        lengths = np.linalg.norm(corners.directions, axis=1)
        kinks = along[:, 0] - along[:, 1]
        true = np.abs(seen.distance[:, 0, 0] - seen.distance[:, 1, 0]) < _SAME_GAP * lengths
        true &= np.abs(kinks) > _OTHER_SLOPE * lengths * np.linalg.norm(gradients[:, 0], axis=1)
        speeds = np.divide(1, kinks, np.zeros(len(kinks)), where=true)
        factors = speeds[:, None, None] * np.array([[-1, 1], [1, -1]])
        loads = self._form.point_loads(self._form.sample())
        return CornerMotion(loads, slopes, self._gaps.derivation(state), factors)

    def on_branches(
        self, state: IntegralState, segments: Segments, unsettled: bool
    ) -> IntegralState:
        """The state whose segments have other branches, and perhaps other geometric terms."""
        branches = self._at_points(segments, unsettled)
        form = self._form.with_values(state.form, self._branches, branches)
        corners = state.corners
        if corners:
            closed = np.isin(
                state.corner_facets, self._lines.facets[segments.pieces.lines[segments.closed]]
            )
            corners = replace(corners, factors=corners.factors * closed[:, None, None])
        return replace(state, segments=segments, form=form, corners=corners)

    def sums(self, state: IntegralState) -> list[np.ndarray]:
        """This rank's share for each test field."""
        return self._form.sums(state.form)

    def blocks(self, state: IntegralState, without: Container[DiscreteField]) -> list[Block]:
        """The derivative by the unknowns, but for some test fields."""
        blocks = self._form.blocks(state.form, without)
        return blocks + state.corners.blocks(without) if state.corners else blocks

    def jvp(self, state: IntegralState, seeds: Seeds) -> list[np.ndarray]:
        """As for a form."""
        rates = self._form.jvp(state.form, seeds)
        if state.corners:
            state.corners.add_jvp(seeds, rates)
        return rates

    def vjp(
        self,
        state: IntegralState,
        weights: Mapping[DiscreteField, np.ndarray],
        unknowns: bool = True,
    ) -> Cotangent:
        """As for a form."""
        result = self._form.vjp(state.form, weights, unknowns)
        return result + state.corners.vjp(weights) if state.corners else result
