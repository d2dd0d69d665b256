"""The term of a contact by the mortar method.

Its unknowns are the multipliers of the law, a field on the secondary surface. Their equations say
that they are the L2 projection of the tractions.
"""

from __future__ import annotations

import functools
from dataclasses import dataclass, replace

import numpy as np
import ufl

from ..._assembly.derivatives import Cotangent, Derivation, Derived, Seeds
from ..._assembly.fields import DiscreteField, nodal
from ..._assembly.form import Block, FormState, PointForm, Pointwise
from ..._assembly.points import Points
from ..._common.parallel import anywhere, largest, smallest, total
from ..._equations.term import (
    Arrays,
    Contributions,
    Place,
    Scales,
    TouchPoints,
    TypicalSizes,
    Updates,
)
from ..._linalg.layout import Role
from ..contact import Contact
from ..deformable.kinematics import DeformableKinematics
from ..deformable.side import DeformableSide
from ..margins import Margins
from ..primary import PrimarySide
from ..status import OPEN, SLIP, STICK
from ..surface import Surface
from ..term import NEGLIGIBLE, ContactState, ContactTerm, Setting
from . import law
from .active_set import ActiveSetStrategy
from .closed import ClosedPart
from .diagnostics import MortarDiagnostics
from .even_load import CorrectionState, EvenLoadCorrection
from .integrand import Integrand
from .integration import ContactIntegral, IntegralState
from .lines import Lines
from .probe import Probe
from .reported import ReportedTractions, combined, side_by_side
from .stiffness import OppositeSoftness, softness
from .touch import TouchSampler

_FORGETS = 0.01  # Of a multiplier: a node with a lower mean pressure forgets its elastic slip.
_STILL_PUSHES = 0.1  # Of the last equilibrium's force, in the multipliers.
_LIFTED = 0.5  # Of the multipliers' force: a contact that bears less has been lifted off.
_CONFORMING = 12  # Facets. A shorter zone travels, and is better found anew.
_UNSETTLED = 0.3  # Of the multipliers' force: a misfit at which the trial tractions are far off.
_HAIR = 0.2  # Of the distance between nodes.
_OVERSHOOT = 1e-3  # Of the distance between nodes: how far a rigid approach goes past first touch.


@dataclass(frozen=True)
class MortarState(ContactState):
    """The state of a mortar contact.

    Attributes:
        integral: That of the integral over the closed part.
        correction: That of the correction for an even load, if any facet has one.
        mass: That of the multipliers' integral over the whole surface.
        sums: This rank's share of the integrals with each node's function. They are those of the
            reported tractions, of the pressure in stick, and of the change of the elastic slip.
        areas: The same of one.
        expected: The same of the pressure's multiplier.
        misfit: This rank's share of the force by which that exceeds the projected pressure.
    """

    integral: IntegralState
    correction: CorrectionState | None
    mass: FormState
    sums: np.ndarray
    areas: np.ndarray
    expected: np.ndarray
    misfit: float


class MortarTerm(ContactTerm[MortarState]):
    """The arguments are those of any contact's term.

    Attributes:
        reported: The tractions that responses read.
        diagnostics: Answers the checks.
    """

    def __init__(
        self, contact: Contact, surface: Surface, primary: PrimarySide, setting: Setting
    ) -> None:
        super().__init__(contact, surface, primary, setting)
        space = self.space
        self.reported = ReportedTractions(surface)
        self.pressure = self.reported.pressure
        self.outputs = [self.reported.field]
        self._lines = Lines(surface)
        kinematics = self.interference.kinematics(self._lines.points)
        kinematics.press_on(surface)
        self._elastic_slip = surface.field(max(self.shears, 1))
        self.remember(kinematics, self._elastic_slip)
        self._in_stick = self.reported.field.width  # The column of that pressure in the sums.
        self._sums = surface.field(self._in_stick + 1 + self.shears)
        self._areas = surface.field(1)

        cell = softness(surface, setting.zones, yielding=True)
        self._opposite: OppositeSoftness | None = None
        if isinstance(primary, DeformableSide):
            assert isinstance(kinematics, DeformableKinematics)
            self._opposite = OppositeSoftness(primary, setting.zones, yielding=True)
            cell += ufl.exp(kinematics.opposite(self._opposite.logarithms)[0])
        self._integrand = integrand = Integrand(self, setting, kinematics, cell, self._elastic_slip)
        normal = primary.rotation * kinematics.normal
        position = space.X + space.u.symbol
        self._probe = Probe(
            self._lines, kinematics, integrand.trial, self.traction.symbol[0], normal, position
        )
        self._moving = integrand.moving
        self.diagnostics = MortarDiagnostics(surface, self._probe)
        branches = DiscreteField(space.mesh, 0, (3,), fixed=True)
        self._integral = ContactIntegral(
            surface,
            self._probe,
            branches,
            integrand.work(self._sums, *branches.symbol) * space.measure(self._lines.points),
            tests=[self._sums, self.traction, *integrand.moving],
            unknowns=integrand.unknowns,
        )
        self._correction: EvenLoadCorrection | None = None
        if space.dim == 3 and isinstance(kinematics, DeformableKinematics):
            self._correction = EvenLoadCorrection(surface, self._lines, kinematics, self.traction)
        mass = ufl.dot(self.traction.symbol, self.traction.test) + self._areas.test[0]
        mass *= space.measure(surface.points)
        self._mass = PointForm(surface.points, mass, [self._areas, self.traction], [self.traction])

    def places(self) -> dict[DiscreteField, Place]:
        return {self.traction: self.surface.place(Role.MORTAR_TRACTION)}

    def reset(self, typical: TypicalSizes) -> dict[DiscreteField, Scales]:
        sizes = self.take_virgin_state(typical)[:, -1]
        self._facet_sizes = sizes[:: self.surface.points.per_cell]
        self._integral.reset(self.round_off)
        if self._correction:
            self._correction.reset()
        self._last_force = self._held_force = 0.0
        self._strategy = ActiveSetStrategy(self.surface, self._lines.facets)
        self.reported.field.assign(np.zeros(self.reported.field.array.shape))
        areas = self.surface.halo.combine(self._mass.sums(self._mass.sample())[0])[:, 0]
        force = typical.stiffness[self.surface.nodes] * typical.length
        return {self.traction: Scales(force / areas, force)}

    def evaluate(self) -> MortarState:
        if self._opposite:
            self._opposite.refresh()
        self._probe.kinematics.gather()
        integral, correction = self._probe.kinematics.in_full_view(self._integrate)
        return self._state(integral, correction, self._mass.sample())

    def _integrate(self) -> tuple[IntegralState, CorrectionState | None]:
        integral = self._integral.evaluate(self.traction.array[:, 0], self.primary.released)
        return integral, self._correction.evaluate() if self._correction else None

    def _state(
        self, integral: IntegralState, correction: CorrectionState | None, mass: FormState
    ) -> MortarState:
        sums, projected, *forces = self._integral.sums(integral)
        areas, multipliers = self._mass.sums(mass)
        misfit = multipliers + projected + (0 if integral.finite else np.nan)
        residual = [(self.traction, misfit), *zip(self._moving, forces, strict=True), *self.grip()]
        if correction:
            residual += correction.residual

        segments = integral.segments
        marks = np.zeros((len(sums), 1))
        marks[
            self.surface.facet_nodes[self._lines.facets[segments.pieces.lines[segments.closed]]]
        ] = 1
        columns = np.hstack([marks, sums[:, [0, self._in_stick]]])
        touches, pressure, in_stick = self.surface.halo.combine(columns).T
        status = np.where(2 * np.abs(in_stick) > np.abs(pressure), STICK, SLIP)
        active_set = np.where(touches > 0, status, OPEN).astype(np.int8)
        normal_forces = pressure[: self.surface.halo.owned]
        return MortarState(
            residual,
            forces[0],
            active_set,
            normal_forces,
            integral,
            correction,
            mass,
            sums,
            areas,
            expected=multipliers[:, 0],
            misfit=float(misfit[:, 0].sum()),
        )

    def prepare_step(self, state: MortarState, first: bool, safeguarded: bool) -> MortarState:
        if first:
            self._held_force = self._last_force
        else:
            state = self._held_down(state)
        state = self._regained(state)
        segments = state.integral.segments
        if first:
            chosen = self._strategy.begin(segments, safeguarded)
        else:
            tension = self._tension(state) if safeguarded else 0.0
            chosen = self._strategy.proceed(segments, safeguarded, tension)
        changed = (chosen.closed != segments.closed) | (chosen.sticks != segments.sticks)
        own = np.array([changed.sum(), state.misfit, state.expected.sum()])
        changes, misfit, expected = total(self.space.comm, own)
        unsettled = bool(abs(misfit) > _UNSETTLED * abs(expected))
        if not (changes or unsettled):
            return state
        integral = self._integral.on_branches(state.integral, chosen, unsettled)
        if not changes:
            return replace(state, integral=integral)
        return self._state(integral, state.correction, state.mass)

    def touch_points(self, state: MortarState) -> TouchPoints | None:
        """In 3D there would be too many, and each would cost an iterative solve."""
        if self.space.dim == 3 or self.primary.released:
            return None
        return self._touch(state.integral, reach=self.length)

    @functools.cached_property
    def _touch(self) -> TouchSampler:
        return TouchSampler(self.surface, self._probe, self._integrand)

    def pulls(self, state: MortarState) -> bool:
        own = np.array([state.expected.sum(), state.integral.segments.closed.sum()])
        force, closed = total(self.space.comm, own)
        return bool(closed and force < 0)  # The multipliers of an open contact are round-off.

    def _held_down(self, state: MortarState) -> MortarState:
        """Close a long contact wherever its multipliers push, if a step has lifted most of it off.

        A band that stretches along a drum leaves it on a straight step, all along its length.
        """
        if self._strategy.closed_facets() < _CONFORMING:
            return state
        expected = total(self.space.comm, state.expected.sum())
        if self.primary.released or not 0 <= self.normal_force(state) < _LIFTED * expected:
            return state
        self._probe.kinematics.gather()
        integral = self._integral.evaluate(
            self.traction.array[:, 0], False, hair=_HAIR * self.length
        )
        return self._state(integral, state.correction, state.mass)

    def _regained(self, state: MortarState) -> MortarState:
        """Close a contact where it is nearest, if it has opened by a hair and should still push.

        A straight step along a curved tool leaves it. A sheet would then spring all the way back.
        """
        comm = self.space.comm
        if not self._held_force or anywhere(comm, state.integral.segments.closed):
            return state
        expected = total(comm, state.expected.sum())
        if self.primary.released or expected < _STILL_PUSHES * self._held_force:
            self._held_force = 0.0  # It has let go, for the rest of this attempt.
            return state
        self._probe.kinematics.gather()
        slack = self._integral.least_slack()
        if not 0 < slack < _HAIR * self.length:
            return state
        integral = self._integral.evaluate(self.traction.array[:, 0], False, slack)
        return self._state(integral, state.correction, state.mass)

    def _tension(self, state: MortarState) -> float:
        """The largest in the multiplier's averages around the nodes. An equilibrium has none."""
        sums = np.column_stack([state.areas, state.expected])
        areas, forces = self.surface.halo.combine(sums).T
        return largest(self.space.comm, -forces / areas)

    def start_step(self) -> None:
        super().start_step()
        self._strategy.start_step()

    def note_solution(self, state: MortarState) -> None:
        self._strategy.note_solution(state.integral.segments)

    def check_step(self, state: MortarState) -> None:
        super().check_step(state)
        self._last_force = max(self.normal_force(state), 0.0)
        self._strategy.note_equilibrium(state.integral.segments)

    def overlap(self, state: MortarState) -> float:
        segments = state.integral.segments
        sizes = self._facet_sizes[self._lines.facets[segments.pieces.lines]]
        return largest(self.space.comm, segments.overlap / sizes)

    def tangent(self, state: MortarState) -> list[Block]:
        blocks = self._integral.blocks(state.integral, without=[self._sums])
        if state.correction:
            blocks += state.correction.blocks()
        return blocks + self._mass.blocks(state.mass, without=[self._areas])

    def jvp(self, state: MortarState, seeds: Seeds) -> Contributions:
        _, projected, *forces = self._integral.jvp(state.integral, seeds)
        misfit = projected + self._mass.jvp(state.mass, seeds)[1]
        loads = list(zip(self._moving, forces, strict=True))
        if state.correction:
            loads += state.correction.jvp(seeds)
        return [(self.traction, misfit), *loads, *self.grip_jvp(seeds)]

    def vjp(self, state: MortarState, multipliers: Arrays) -> Cotangent:
        own = {self.traction: multipliers[self.traction]}
        weights = own | {test: nodal(multipliers, test) for test in self._moving}
        result = self._integral.vjp(state.integral, weights, unknowns=False)
        if state.correction:
            result += state.correction.vjp(weights)
        return result + self._mass.vjp(state.mass, own, unknowns=False) + self.grip_vjp(multipliers)

    def _derivation(self, state: MortarState, test: DiscreteField, index: int) -> Derivation:
        """That of one of the integral's sums."""
        return Derivation(
            jvp=lambda seeds: self._integral.jvp(state.integral, seeds)[index],
            vjp=lambda weights: self._integral.vjp(state.integral, {test: weights}),
        )

    def forces_derivation(self, state: MortarState) -> Derivation:
        return self._derivation(state, self.space.u, 2)

    def initial_history(self) -> Updates:
        return super().initial_history() | {self._elastic_slip: Derived(np.zeros(1))}

    def next_history(self, state: MortarState) -> Updates:
        """It also publishes the reported tractions."""
        halo = self.surface.halo
        sums = combined(halo, state.sums, self._derivation(state, self._sums, 0))
        of_areas = Derivation(
            jvp=lambda seeds: self._mass.jvp(state.mass, seeds)[0],
            vjp=lambda weights: self._mass.vjp(state.mass, {self._areas: weights}, unknowns=False),
        )
        areas = combined(halo, state.areas, of_areas)
        self.reported.publish(sums, areas)
        self._published = state.integral.segments, areas
        updates = super().next_history(state)
        if self.frictional:
            inputs, update = self._slip_update
            inputs.assign(
                *side_by_side([sums, areas, self.traction.present(), self._elastic_slip.present()])
            )
            updates[self._elastic_slip] = update.present()
        return updates

    @functools.cached_property
    def closed_part(self) -> ClosedPart:
        """Its measures, for the contact's area."""
        trial = self._integrand.trial
        pressure, multiplier = trial.pressure, self.traction.symbol[0]
        overlap = self._probe.kinematics.overlap_weight
        facing = ufl.conditional(ufl.gt(overlap, 0), overlap * (multiplier - pressure), 0)
        # A point with nothing opposite counts as open by a facet's size.
        opening = facing + (1 - overlap) * trial.stiffness * self._lines.points.facet_size
        return ClosedPart(self.surface, self._probe, pressure, opening, self.reported)

    def publish_closed_part(self) -> None:
        """Let those follow the equilibrium whose next history was computed last."""
        self.closed_part.publish(*self._published)

    @functools.cached_property
    def _slip_update(self) -> tuple[DiscreteField, Pointwise]:
        """A field of each node's sums, area, multipliers and elastic slip; and the next slip."""
        k = self.shears
        width = self._sums.width
        size = self.surface.halo.size
        inputs = DiscreteField(self.space.mesh, size, (width + 2 + 2 * k,))
        row = list(inputs.symbol)
        change, old = ufl.as_vector(row[width - k : width]), ufl.as_vector(row[-k:])
        area, multiplier = row[width : width + 2]
        slip = law.next_elastic_slip(old, change, row[0], _FORGETS * area * multiplier)
        return inputs, Pointwise(Points.bare(self.space.mesh, size), slip)

    @functools.cached_property
    def _gaps(self) -> Pointwise:
        kinematics = self.kinematics
        gap = self.eased_gap(kinematics)
        values = ufl.as_vector([gap, kinematics.overlap_weight, kinematics.steepness])
        return Pointwise(self.surface.points, values, [self.space.u, *kinematics.unknowns])

    def clearance(self, state: MortarState, motion: Arrays) -> float:
        if self.primary.released:
            return np.inf
        self.kinematics.refresh()
        sampled = self._gaps.form.sample()
        gaps, weights, steepness = self._gaps.values(sampled).T
        slopes = self._gaps.form.point_slopes(sampled)
        approach = -np.sum([slope.dot(nodal(motion, slope.field)) for slope in slopes], axis=0)
        closing = (weights > 0) & (approach > NEGLIGIBLE * self.length * steepness)
        ways = np.maximum(gaps, 0) + _OVERSHOOT * self.length * steepness
        return smallest(self.space.comm, ways[closing] / approach[closing])

    def margins(self, state: MortarState) -> Margins:
        return self.diagnostics.margins(state.integral.segments, self.round_off)
