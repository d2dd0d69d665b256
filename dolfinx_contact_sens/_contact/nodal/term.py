"""The term of a contact by node to segment.

The traction is a field of unknowns on the surface. A form with a point at each node gives its
virtual work, and the gap and the slip. The contact law relates these, node by node.
"""

from __future__ import annotations

import copy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import ufl

from ..._assembly.derivatives import Cotangent, Derivation, Derived, Seeds
from ..._assembly.fields import DiscreteField, nodal
from ..._assembly.form import Block, FormState, PointForm, Pointwise
from ..._assembly.points import Points
from ..._common.parallel import anywhere, largest, smallest
from ..._equations.term import Arrays, Contributions, Place, Scales, TypicalSizes, Updates
from ..._errors import InputError
from ..._linalg.layout import Role
from ..contact import Contact
from ..margins import Margins
from ..primary import ContactKinematics, PrimarySide
from ..status import OPEN, SLIP
from ..surface import Surface
from ..term import NEGLIGIBLE, ContactState, ContactTerm, Setting, capped_friction
from . import law
from .active_set import ActiveSetStrategy

# The law's constant r, against the stiffness of a node. It affects only Newton's path.
_AUGMENTATION = 0.2
# The compliance of a surface that nothing lies opposite, against that of a cell. With it, a node's
# traction fades to zero as the node slides off an edge.
_UNCOVERED = 0.01
# Two tools that both hold a node make the tangent singular on the way to the solution.
_REGULARIZATION = 1e-10
_OVERSHOOT = 1e-9  # By this share of the coordinates, a rigid approach goes past first touch.
# The places of the weighted sums.
_AREA, _GAP, _FRICTION, _SOFTNESS, _NORMAL = range(5)


@dataclass(frozen=True)
class NodalState(ContactState):
    """The state of such a contact. Its arrays have a row for each node of the secondary surface.

    Attributes:
        form: That of the form over the surface.
        trial_form: That of the form of the trial tractions.
        sums: The weighted sums.
        trials: The trial pressure, the friction coefficient, and the trial shear.
        projection: The traction that the law gives on the branches of the active set.
        slope: Its derivative by the trials.
        regularization: What is added to the diagonal of the tangent.
    """

    form: FormState
    trial_form: FormState
    sums: np.ndarray
    trials: np.ndarray
    projection: np.ndarray
    slope: np.ndarray
    regularization: np.ndarray | float = 0.0


class NodalTerm(ContactTerm[NodalState]):
    """The arguments are those of any contact's term."""

    def __init__(
        self, contact: Contact, surface: Surface, primary: PrimarySide, setting: Setting
    ) -> None:
        super().__init__(contact, surface, primary, setting)
        space = self.space
        self.remember(self.kinematics)
        self.pressure = self.tractions(self.kinematics)[0]
        if self.frictional and space.dim == 3 and any(getattr(primary, "turning", ())):
            raise InputError(
                'A tool that a Torque turns freely in 3D needs discretization="mortar".'
            )
        gauges, self._gauged = self.gauges(setting, self.kinematics)
        self._moving = [space.u, *self.kinematics.moving, *gauges]
        self._sums = surface.field(_NORMAL + space.dim + self.shears + (self.max_shear is not None))
        self._form = self._surface_form(setting)

        size = surface.halo.size
        self._shared = np.zeros(size, dtype=bool)
        # For each node: r for pressure and shear, and whether each is over-constrained.
        self._settings = DiscreteField(space.mesh, size, (4,), fixed=True)
        for other in setting.others:
            self._shared |= other.mask[surface.nodes]
            self._settings.array[surface.rim(other), 3] = 1
        for term in (term for term in setting.earlier if term.primary is primary):
            self._settings.array[term.surface.mask[surface.nodes], 2:] = 1
        self.held.basis = None  # It is read at the nodes.
        self._nodal = DiscreteField(space.mesh, size, (self._sums.width + 2 * self.traction.width,))
        nodes = Points.bare(space.mesh, size)
        self._trial = Pointwise(nodes, self._trial_tractions(), [self._nodal])

    def tractions(self, kinematics: ContactKinematics) -> tuple[Any, Any]:
        """The pressure, and the shear traction on the body, in UFL."""
        unknowns = self.traction.symbol
        pressure, *rest = (kinematics.overlap_weight * unknown for unknown in unknowns)
        if not self.frictional:
            return pressure, ufl.zero(self.space.dim)
        shear = ufl.as_vector(rest)
        return pressure, self.primary.rotation * (self.primary.tangents(kinematics.normal) * shear)

    def force_density(self, kinematics: ContactKinematics) -> Any:
        """The force on the body per undeformed area, in UFL."""
        pressure, shear = self.tractions(kinematics)
        return pressure * (self.primary.rotation * kinematics.normal) + shear

    def _surface_form(self, setting: Setting) -> PointForm:
        space = self.space
        kinematics = self.kinematics
        points = self.surface.points
        new = self.traction.symbol
        cells = self.surface.facets[:, 0]
        beneath = [
            zone for zone in setting.zones if anywhere(space.comm, np.isin(cells, zone.cells))
        ]
        width = points.density ** (1 / (space.dim - 1)) / space.degree
        softness = width * sum(1 / zone.shear_modulus for zone in beneath) / len(beneath)
        weight = kinematics.overlap_weight
        slack = (1 - weight) * _UNCOVERED * softness
        gap = self.eased_gap(kinematics) + self.compliance * new[0]
        direction = self.primary.rotation * kinematics.normal
        terms = [1, weight * gap + slack * new[0], self.friction, softness, *(weight * direction)]
        if self.frictional:
            shear, before = (ufl.as_vector(list(t)[1:]) for t in (new, self.old_traction.symbol))
            slip = kinematics.slip() + self.shear_compliance * (shear - kinematics.carried(before))
            terms += list(weight * slip + slack * shear)
        if self.max_shear is not None:
            terms.append(self.max_shear)
        work = ufl.dot(ufl.as_vector(terms), self._sums.test) - self.pressure * self._gauged
        seen = copy.copy(kinematics)
        seen.normal = self.as_in_tangent(kinematics.normal)
        force = self.force_density(seen)
        work -= ufl.dot(force, space.u.test - kinematics.motion)
        unknowns = [space.u, *kinematics.unknowns, self.traction]
        return PointForm(
            points, work * space.measure(points), [self._sums, *self._moving], unknowns
        )

    def _trial_tractions(self) -> Any:
        """The trial of the contact law, from a node's sums, traction and old traction.

        Where a support or another contact holds a node in the same direction as this contact,
        the two cannot both be exact. There the contact gives way like one cell of the body.
        """
        dim = self.space.dim
        k = self.shears
        x = self._nodal.symbol
        r_n, r_t, soft_n, soft_t = self._settings.symbol
        means = [x[i] / x[_AREA] for i in range(self._sums.width)]
        new, old = ([x[self._sums.width + j * (1 + k) + i] for i in range(1 + k)] for j in (0, 1))
        n = ufl.as_vector(means[_NORMAL : _NORMAL + dim])
        n /= ufl.sqrt(ufl.dot(n, n) + 1e-100)
        held = self.held.symbol
        softness = means[_SOFTNESS]
        blocked = ufl.max_value(2 * ufl.dot(n, held * n) - 1, 0) ** 2 + soft_n
        trial = [new[0] - r_n * (means[_GAP] + softness * blocked * new[0]), means[_FRICTION]]
        if self.max_shear is not None:
            trial[1] = capped_friction(trial[1], trial[0], means.pop())
        if self.frictional:
            rotation = self.primary.rotation
            E = self.primary.tangents(rotation.T * n)
            shear = ufl.as_vector(new[1:])
            change = shear - ufl.as_vector(old[1:])
            blocked_slip = E.T * (rotation.T * (held * (rotation * (E * change)))) + soft_t * change
            shear -= r_t * (ufl.as_vector(means[_NORMAL + dim :]) + softness * blocked_slip)
            trial += list(E * shear if k == dim else shear)
        return ufl.as_vector(trial)

    def places(self) -> dict[DiscreteField, Place]:
        return {self.traction: self.surface.place(Role.NODAL_TRACTION)}

    def reset(self, typical: TypicalSizes) -> dict[DiscreteField, Scales]:
        comm = self.space.comm
        checks = self.take_virgin_state(typical)
        sums = self.surface.halo.combine(self._form.sums(self._form.sample())[0])
        self._area = sums[:, _AREA].copy()
        stiffness = typical.stiffness[self.surface.nodes] / self._area
        for i in (0, 1):
            compliance = largest(comm, checks[:, 2 + i])
            self._settings.array[:, i] = 1 / (1 / (_AUGMENTATION * stiffness) + compliance)
        self._noise = self.round_off * self._settings.array[:, 0]
        self._strategy = ActiveSetStrategy(self.surface, self._settings.array[:, 0], self._noise)
        return {self.traction: Scales(stiffness * typical.length, stiffness * typical.length)}

    def evaluate(self) -> NodalState:
        self.kinematics.refresh()
        form = self._form.sample()
        sums, *forces = self._form.sums(form)
        self.surface.halo.combine(sums)
        self._nodal.array[:] = np.hstack([sums, self.traction.array, self.old_traction.array])
        trial_form = self._trial.form.sample()
        trials = self._trial.values(trial_form)
        active_set = law.classify(trials, self._noise)
        residual = [*zip(self._moving, forces, strict=True), *self.grip()]
        if self.primary.released:
            active_set[:] = OPEN
        projection, slope = law.project(trials, active_set)
        misfit = self.traction.array - projection + 0 * trials[:, :1]  # Keeps a NaN.
        residual.append((self.traction, self._owned(misfit)))
        normal_forces = (projection[:, 0] * self._area)[: self.surface.halo.owned]
        return NodalState(
            residual,
            forces[0],
            active_set,
            normal_forces,
            form,
            trial_form,
            sums,
            trials,
            projection,
            slope,
        )

    def _owned(self, array: np.ndarray) -> np.ndarray:
        array[self.surface.halo.owned :] = 0
        return array

    def _normals(self, state: NodalState) -> np.ndarray:
        """The weighted normals: zero at a node that nothing lies opposite, and that has no gap."""
        return state.sums[:, _NORMAL : _NORMAL + self.space.dim]

    def margins(self, state: NodalState) -> Margins:
        own = slice(self.surface.halo.owned)
        area = self._area[own]
        covered = np.linalg.norm(self._normals(state)[own], axis=1)
        covered[covered < _UNCOVERED * area] = 0
        # An open node's trial is its gap times its overlap weight, and would pass for a small gap.
        weighted = np.where((state.active_set[own] == OPEN) & (covered > 0), covered, area)
        trials = state.trials[own]
        closed = np.sum(state.active_set[own] != OPEN)
        return Margins(
            pressures=trials[:, 0] * area / weighted,
            noise=self._noise[own],
            areas=covered,
            friction=trials[:, 1],
            shears=np.linalg.norm(trials[:, 2:], axis=1),
            closed_facets=float(closed) / self.surface.degree ** (self.space.dim - 1),
        )

    def note_landing(self) -> None:
        self._strategy.note_landing()

    def prepare_step(self, state: NodalState, first: bool, safeguarded: bool) -> NodalState:
        if self.primary.released:
            return state
        if first:
            pressure = self.traction.array[:, 0]
            opposed = self._normals(state).any(axis=1)
            chosen = self._strategy.begin(
                state.trials, state.active_set, pressure, opposed, safeguarded
            )
        else:
            chosen = self._strategy.proceed(state.trials, state.active_set, safeguarded)
        projection, slope = law.project(state.trials, chosen)
        return replace(
            state,
            residual=[*state.residual, (self.traction, self._owned(state.projection - projection))],
            active_set=chosen,
            projection=projection,
            slope=slope,
            regularization=_REGULARIZATION * self._shared[:, None, None],
        )

    def tangent(self, state: NodalState) -> list[Block]:
        count = self._sums.width
        width = self.traction.width
        slope = -state.slope @ self._trial.form.point_jacobian(state.trial_form)
        blocks = self._form.blocks(state.form)
        for block in blocks:
            if block.test is self._sums:
                block.values = slope[block.rows, :, :count] @ block.values
                block.test = self.traction
        own = (1 + state.regularization) * np.eye(width) + slope[:, :, count : count + width]
        nodes = np.arange(self.surface.halo.owned)
        return [*blocks, Block(self.traction, self.traction, nodes, nodes, own[nodes])]

    def jvp(self, state: NodalState, seeds: Seeds) -> Contributions:
        sums, *forces = self._form.jvp(state.form, seeds)
        self.surface.halo.accumulate(sums)
        old = seeds.dense(self.old_traction, self.old_traction.array.shape)
        of_nodal = np.concatenate([sums, np.zeros_like(old), old], axis=1)
        trials = self._trial.derivation(state.trial_form).jvp(
            seeds.with_rates({self._nodal: of_nodal})
        )
        loads = list(zip(self._moving, forces, strict=True))
        loads.append((self.traction, self._owned(-state.slope @ trials)))
        return loads + self.grip_jvp(seeds)

    def vjp(self, state: NodalState, multipliers: Arrays) -> Cotangent:
        count = self._sums.width
        own = self._owned(multipliers[self.traction].copy())
        by_trials = -state.slope.transpose(0, 2, 1) @ own
        result = self._trial.derivation(state.trial_form).vjp(by_trials)
        by_nodal = result.take(self._nodal)
        result.sources.append((self.old_traction, by_nodal[:, count + self.traction.width :]))
        result += self.grip_vjp(multipliers)
        weights = {test: nodal(multipliers, test) for test in self._moving}
        weights[self._sums] = self.surface.halo.broadcast(by_nodal[:, :count].copy())
        return result + self._form.vjp(state.form, weights, unknowns=False)

    def forces_derivation(self, state: NodalState) -> Derivation:
        return Derivation(
            jvp=lambda seeds: self._form.jvp(state.form, seeds)[1],
            vjp=lambda weights: self._form.vjp(state.form, {self.space.u: weights}),
        )

    def next_history(self, state: NodalState) -> Updates:
        if self.contact.passes == 2:
            self.opposite_forces = self._opposite_forces(state)
        return super().next_history(state)

    def _opposite_forces(self, state: NodalState) -> Derived:
        nodes, share = state.residual[1]
        assert nodes.copy_of
        gather = nodes.copy_of[1]
        derivation = Derivation(
            jvp=lambda seeds: -gather.vjp(self._form.jvp(state.form, seeds)[2]),
            vjp=lambda weights: self._form.vjp(state.form, {nodes: -gather(weights)}),
        )
        return Derived(-gather.vjp(share), derivation)

    def clearance(self, state: NodalState, motion: Arrays) -> float:
        if self.primary.released:
            return np.inf
        rates = np.zeros_like(state.sums)
        for block in (block for block in self._form.blocks(state.form) if block.test is self._sums):
            moves = nodal(motion, block.trial)[block.columns]
            np.add.at(rates, block.rows, np.einsum("pij,pj->pi", block.values, moves))
        self.surface.halo.combine(rates)
        least = NEGLIGIBLE * self.length * self._area
        approach = -rates[:, _GAP]
        closing = (state.active_set == OPEN) & (approach > least)
        gaps = np.maximum(state.sums[:, _GAP], 0) + _OVERSHOOT * self.coordinate_size * self._area
        ways = gaps[closing] / approach[closing]
        return smallest(self.space.comm, np.append(ways, self._ways_to_stick(state, rates, least)))

    def _ways_to_stick(self, state: NodalState, rates: np.ndarray, least: np.ndarray) -> np.ndarray:
        """The multiples of some rates of the sums that undo the slip of a node.

        Nodes that slip both ways leave a body free, but only until the next of them reverses.
        """
        slides = np.linalg.norm(rates[:, _NORMAL + self.space.dim :][:, : self.shears], axis=1)
        slopes = self._trial.form.point_jacobian(state.trial_form)[:, 2:, : self._sums.width]
        changes = np.einsum("pij,pj->pi", slopes, rates)
        undoing = -np.sum(state.trials[:, 2:] * changes, axis=1)
        is_rough = state.trials[:, 1] > 0
        reverses = (state.active_set == SLIP) & is_rough & (slides > least) & (undoing > 0)
        return undoing[reverses] / np.sum(changes[reverses] ** 2, axis=1)
