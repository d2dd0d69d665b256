"""The term of a contact, by a mortar method.

The traction is a field of unknowns on the surface. A form over the surface gives its virtual
work, and the gap and the slip weighted by each node's shape function. The contact law then
relates the traction coefficient of each node to these averages.
"""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import ufl

from .._assembly.derivatives import Cotangent, Derivation, Derived, Seeds
from .._assembly.fields import DiscreteField, nodal
from .._assembly.form import Block, FormState, PointForm, Pointwise
from .._assembly.points import Points
from .._common.parallel import anywhere, largest, smallest
from .._compiler.symbolic import Number, frozen
from .._design.values import NOT_NEGATIVE, POSITIVE, Value
from .._equations.term import (
    Arrays,
    Contributions,
    HasActiveSet,
    HasHistory,
    LimitsStep,
    Obstructs,
    Scales,
    Term,
    TermState,
    TypicalSizes,
    Updates,
)
from .._errors import InputError
from .._solid.space import DisplacementSpace
from .._solid.zone import MaterialZone
from . import law
from .active_set import ActiveSetStrategy
from .contact import Contact, has_friction, penalties_of, title_of
from .primary import ContactKinematics, PrimarySide
from .surface import Surface

# The law's constant r, against the stiffness of a node. It affects only Newton's path.
_AUGMENTATION = 0.2
# The compliance of a surface that nothing lies opposite, against that of a cell. With it, a node's
# traction fades to zero as the node slides off an edge.
_UNCOVERED = 0.01
# Two tools that both hold a node make the tangent singular on the way to the solution.
_REGULARIZATION = 1e-10
_NEGLIGIBLE = 1e-6  # Of the distance between nodes: an overlap, or an approach, that is none.
_ROUND_OFF = 1e-14  # That of a gap, against the coordinates.
_OVERSHOOT = 1e-9  # By this share of the coordinates, a rigid approach goes past first touch.
# The places of the weighted sums.
_AREA, _GAP, _FRICTION, _SOFTNESS, _NORMAL = range(5)


@dataclass(frozen=True)
class ContactState(TermState):
    """The state of a contact. Its arrays have a row for each node of the secondary surface.

    Attributes:
        form: That of the form over the surface.
        trial_form: That of the form of the trial tractions.
        sums: The weighted sums.
        forces: This rank's share of the forces on the body.
        trials: The trial pressure, the friction coefficient, and the trial shear.
        active_set: OPEN, STICK or SLIP.
        projection: The traction that the law gives on those branches.
        slope: Its derivative by the trials.
        regularization: What is added to the diagonal of the tangent.
    """

    form: FormState
    trial_form: FormState
    sums: np.ndarray
    forces: np.ndarray
    trials: np.ndarray
    active_set: np.ndarray
    projection: np.ndarray
    slope: np.ndarray
    regularization: np.ndarray | float = 0.0


class ContactTerm(
    Term[ContactState],
    HasHistory[ContactState],
    HasActiveSet[ContactState],
    LimitsStep[ContactState],
    Obstructs[ContactState],
):
    """The term of one pass of a Contact.

    Args:
        space: The space.
        contact: The description.
        surface: The secondary (slave, non-mortar) side.
        primary: The primary (master, mortar) side.
        zones: The materials.
        held: The directions that supports hold at each node.
        earlier: The contacts that the user has listed before. They keep the nodes that it shares.
        others: The secondary sides of all other contacts.

    Attributes:
        title: Its name in a message.
        traction: The pressure and the shear unknowns.
    """

    def __init__(
        self,
        space: DisplacementSpace,
        contact: Contact,
        surface: Surface,
        primary: PrimarySide,
        zones: Sequence[MaterialZone],
        held: DiscreteField,
        earlier: Sequence[ContactTerm],
        others: Sequence[Surface],
    ) -> None:
        self.space = space
        self.contact = contact
        self.title = title_of(contact)
        self.surface = surface
        self.primary = primary
        self.kinematics = kinematics = primary.kinematics(surface.points)
        self._frictional = has_friction(contact)
        self._shears = primary.tangents(kinematics.normal).ufl_shape[1] if self._frictional else 0
        self.traction = surface.field(1 + self._shears)
        self._old = surface.field(1 + self._shears)
        self.unknowns = [self.traction]
        # This rank's share of the nodal forces just before the tool is released.
        self._last_forces = DiscreteField(space.mesh, space.halo.size, (space.dim,))
        if self._frictional:
            self.history = [self._old, *kinematics.history]
            self.guides = kinematics.guides
        if primary.releases:
            self.history = [*self.history, self._last_forces]
        self._moving = [space.u, *kinematics.moving]
        self._overlap = Number(space.mesh, 0.0)
        self._sums = surface.field(_NORMAL + space.dim + self._shears)
        self._form = self._surface_form(zones)

        size = surface.halo.size
        self._shared = np.zeros(size, dtype=bool)
        # For each node: r for pressure and shear, and whether each is over-constrained.
        self._settings = DiscreteField(space.mesh, size, (4,), fixed=True)
        for other in others:
            self._shared |= other.mask[surface.mask]
            self._settings.array[surface.rim(other), 3] = 1
        for term in (term for term in earlier if term.primary is primary):
            self._settings.array[term.surface.mask[surface.mask], 2:] = 1
        self._all_held = held
        of_held = Derivation(self._held_jvp, self._held_vjp)
        self._held = DiscreteField(space.mesh, size, held.shape, derivation=of_held)
        self._nodal = DiscreteField(space.mesh, size, (self._sums.width + 2 * self.traction.width,))
        nodes = Points.bare(space.mesh, size)
        self._trial = Pointwise(nodes, self._trial_tractions(), [self._nodal])

    def _held_jvp(self, seeds: Seeds) -> np.ndarray:
        held = self._all_held
        return seeds.dense(held.source, held.array.shape)[self.surface.mask]

    def _held_vjp(self, weights: np.ndarray) -> Cotangent:
        whole = np.zeros((len(self.surface.mask), *weights.shape[1:]))
        whole[self.surface.mask] = weights
        return Cotangent([(self._all_held.source, whole)])

    def tractions(self, kinematics: ContactKinematics) -> tuple[Any, Any]:
        """The pressure, and the shear traction on the body, in UFL."""
        unknowns = self.traction.symbol
        pressure, *rest = (kinematics.overlap_weight * unknown for unknown in unknowns)
        if not self._frictional:
            return pressure, ufl.zero(self.space.dim)
        shear = ufl.as_vector(rest)
        return pressure, self.primary.rotation * (self.primary.tangents(kinematics.normal) * shear)

    def force_density(self, kinematics: ContactKinematics) -> Any:
        """The force on the body per undeformed area, in UFL."""
        pressure, shear = self.tractions(kinematics)
        return pressure * (self.primary.rotation * kinematics.normal) + shear

    def _compliance(self, penalty: Value, name: str) -> Any:
        if penalty is None:
            return 0
        label = f"The {name} of a Contact"
        return self.contact.passes / self.space.bindings.scalar(penalty, label, POSITIVE)

    def _surface_form(self, zones: Sequence[MaterialZone]) -> PointForm:
        space = self.space
        bindings = space.bindings
        kinematics = self.kinematics
        points = self.surface.points
        new = self.traction.symbol
        penalty, tangential_penalty = penalties_of(self.contact)
        normal = self._compliance(penalty, "penalty")
        tangential = self._compliance(tangential_penalty, "tangential_penalty")
        friction = bindings.scalar(self.contact.friction, "The friction of a Contact", NOT_NEGATIVE)
        cells = self.surface.facets[:, 0]
        beneath = [zone for zone in zones if anywhere(space.comm, np.isin(cells, zone.cells))]
        width = points.density ** (1 / (space.dim - 1)) / space.degree
        softness = width * sum(1 / zone.shear_modulus for zone in beneath) / len(beneath)
        weight = kinematics.overlap_weight
        slack = (1 - weight) * _UNCOVERED * softness
        gap = kinematics.gap + (1 - bindings.load_factor) * self._overlap + normal * new[0]
        direction = self.primary.rotation * kinematics.normal
        terms = [1, weight * gap + slack * new[0], friction, softness, *(weight * direction)]
        if self._frictional:
            shear, before = (ufl.as_vector(list(t)[1:]) for t in (new, self._old.symbol))
            slip = kinematics.slip() + tangential * (shear - kinematics.carried(before))
            terms += list(weight * slip + slack * shear)
        work = ufl.dot(ufl.as_vector(terms), self._sums.test)
        seen = copy.copy(kinematics)
        if not self.contact.geometric_terms:
            seen.normal = frozen(kinematics.normal)
        work -= ufl.dot(self.force_density(seen), space.u.test - kinematics.motion)
        self._local = [weight * kinematics.gap, friction, normal, tangential, width * space.degree]
        self._checks = Pointwise(points, ufl.as_vector(self._local))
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
        k = self._shears
        x = self._nodal.symbol
        r_n, r_t, soft_n, soft_t = self._settings.symbol
        means = [x[i] / x[_AREA] for i in range(self._sums.width)]
        new, old = ([x[self._sums.width + j * (1 + k) + i] for i in range(1 + k)] for j in (0, 1))
        n = ufl.as_vector(means[_NORMAL : _NORMAL + dim])
        n /= ufl.sqrt(ufl.dot(n, n) + 1e-100)
        held = self._held.symbol
        softness = means[_SOFTNESS]
        blocked = ufl.max_value(2 * ufl.dot(n, held * n) - 1, 0) ** 2 + soft_n
        trial = [new[0] - r_n * (means[_GAP] + softness * blocked * new[0]), means[_FRICTION]]
        if self._frictional:
            rotation = self.primary.rotation
            E = self.primary.tangents(rotation.T * n)
            shear = ufl.as_vector(new[1:])
            change = shear - ufl.as_vector(old[1:])
            blocked_slip = E.T * (rotation.T * (held * (rotation * (E * change)))) + soft_t * change
            shear -= r_t * (ufl.as_vector(means[_NORMAL + dim :]) + softness * blocked_slip)
            trial += list(E * shear if k == dim else shear)
        return ufl.as_vector(trial)

    def reset(self, typical: TypicalSizes) -> dict[DiscreteField, Scales]:
        comm = self.space.comm
        self._length = typical.length
        self._held.array[:] = self._all_held.array[self.surface.mask]
        self._overlap.value = 0
        self.primary.start_analysis()
        self._coordinate_size = self.kinematics.reset(typical.length) + self.space.extent()
        checks = self._checks.values()
        if anywhere(comm, ~np.isfinite(checks)) or anywhere(comm, checks[:, 1:] < 0):
            raise InputError(
                "A Contact needs a finite gap, friction of zero or more, and positive penalties "
                "everywhere on its region."
            )
        if (depth := largest(comm, -checks[:, 0])) > _NEGLIGIBLE * typical.length:
            # Rounded up, so that it is the same for nearby designs.
            self._overlap.value = 2 ** np.ceil(np.log2(depth))
        sums = self.surface.halo.combine(self._form.sums(self._form.sample())[0])
        self._area = sums[:, _AREA].copy()
        stiffness = typical.stiffness[self.surface.mask] / self._area
        for i in (0, 1):
            compliance = largest(comm, checks[:, 2 + i])
            self._settings.array[:, i] = 1 / (1 / (_AUGMENTATION * stiffness) + compliance)
        self._noise = _ROUND_OFF * self._coordinate_size * self._settings.array[:, 0]
        self._strategy = ActiveSetStrategy(self.surface, self._settings.array[:, 0], self._noise)
        return {self.traction: Scales(stiffness * typical.length, stiffness * typical.length)}

    def start_step(self) -> None:
        self.primary.refresh()
        self.kinematics.start_step(self._frictional)

    def check_step(self, state: ContactState) -> None:
        self.kinematics.check_step()

    def path_samples(self) -> int:
        return 1 if self.primary.released else self.kinematics.path_samples()

    def is_tunnelled(self) -> bool:
        offset = (1 - float(self.space.bindings.load_factor)) * float(self._overlap)
        return not self.primary.released and self.kinematics.is_tunnelled(offset)

    def evaluate(self) -> ContactState:
        self.kinematics.refresh()
        form = self._form.sample()
        sums, *forces = self._form.sums(form)
        self.surface.halo.combine(sums)
        self._nodal.array[:] = np.hstack([sums, self.traction.array, self._old.array])
        trial_form = self._trial.form.sample()
        trials = self._trial.values(trial_form)
        active_set = law.classify(trials, self._noise)
        residual = list(zip(self._moving, forces, strict=True))
        if self.primary.released:
            active_set[:] = law.OPEN
            residual.append((self.space.u, self.primary.grip * self._last_forces.array))
        projection, slope = law.project(trials, active_set)
        misfit = self.traction.array - projection + 0 * trials[:, :1]  # Keeps a NaN.
        residual.append((self.traction, self._owned(misfit)))
        return ContactState(
            residual, form, trial_form, sums, forces[0], trials, active_set, projection, slope
        )

    def _owned(self, array: np.ndarray) -> np.ndarray:
        array[self.surface.halo.owned :] = 0
        return array

    def integrands(self) -> list[PointForm]:
        if not self._form.lowered.switches:
            return []
        # A jump of the friction, a penalty or the tool's shape matters only where they touch.
        pressure = self.tractions(self.kinematics)[0]
        gap, friction, normal, tangential, width = self._local
        felt = list(self.force_density(self.kinematics))
        felt += [pressure * value for value in (friction, gap + width, normal, tangential)]
        return [Pointwise(self.surface.points, ufl.as_vector(felt)).form]

    def active_set(self, state: ContactState) -> np.ndarray:
        return state.active_set

    def _normals(self, state: ContactState) -> np.ndarray:
        """The weighted normals: zero at a node that nothing lies opposite, and that has no gap."""
        return state.sums[:, _NORMAL : _NORMAL + self.space.dim]

    def touch_margins(self, state: ContactState) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each owned node: its trial pressure, the round-off in that, and its covered area."""
        own = slice(self.surface.halo.owned)
        area = self._area[own]
        covered = np.linalg.norm(self._normals(state)[own], axis=1)
        covered[covered < _UNCOVERED * area] = 0
        # An open node's trial is its gap times its overlap weight, and would pass for a small gap.
        weighted = np.where((state.active_set[own] == law.OPEN) & (covered > 0), covered, area)
        return state.trials[own, 0] * area / weighted, self._noise[own], covered

    def slip_margins(self, state: ContactState) -> tuple[np.ndarray, np.ndarray]:
        """For each owned node: how far its trial shear exceeds the limit, and its normal force."""
        trials = state.trials[: self.surface.halo.owned]
        pressure = np.maximum(trials[:, 0], 0)
        shear = np.linalg.norm(trials[:, 2:], axis=1)
        limit = trials[:, 1] * pressure
        ratio = np.divide(shear, limit, out=np.full(len(limit), 2.0), where=limit > 0)
        return ratio - 1, pressure * self._area[: len(pressure)]

    def penetration(self) -> float:
        """The largest depth that a penalty allows at the present unknowns, in facets."""
        if penalties_of(self.contact)[0] is None:
            return 0.0
        self.kinematics.refresh()
        gap, *_, size = self._checks.values().T
        return largest(self.space.comm, -gap / size)

    def prepare_step(self, state: ContactState, first: bool, safeguarded: bool) -> ContactState:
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

    def tangent(self, state: ContactState) -> list[Block]:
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

    def jvp(self, state: ContactState, seeds: Seeds) -> Contributions:
        sums, *forces = self._form.jvp(state.form, seeds)
        self.surface.halo.accumulate(sums)
        old = seeds.dense(self._old, self._old.array.shape)
        of_nodal = np.concatenate([sums, np.zeros_like(old), old], axis=1)
        trials = self._trial.derivation(state.trial_form).jvp(
            seeds.with_rates({self._nodal: of_nodal})
        )
        loads = list(zip(self._moving, forces, strict=True))
        loads.append((self.traction, self._owned(-state.slope @ trials)))
        if self.primary.released and (last := seeds.of(self._last_forces)) is not None:
            loads.append((self.space.u, self.primary.grip * last))
        return loads

    def vjp(self, state: ContactState, multipliers: Arrays) -> Cotangent:
        count = self._sums.width
        own = self._owned(multipliers[self.traction].copy())
        by_trials = -state.slope.transpose(0, 2, 1) @ own
        result = self._trial.derivation(state.trial_form).vjp(by_trials)
        by_nodal = result.take(self._nodal)
        result.sources.append((self._old, by_nodal[:, count + self.traction.width :]))
        if self.primary.released:
            result.sources.append(
                (self._last_forces, self.primary.grip * multipliers[self.space.u])
            )
        weights = {test: nodal(multipliers, test) for test in self._moving}
        weights[self._sums] = self.surface.halo.broadcast(by_nodal[:, :count].copy())
        return result + self._form.vjp(state.form, weights, unknowns=False)

    def initial_history(self) -> Updates:
        updates = {field: Derived(np.zeros(1)) for field in (self._old, self._last_forces)}
        return updates | self.kinematics.next_history() if self._frictional else updates

    def next_history(self, state: ContactState) -> Updates:
        updates: Updates = {}
        if self._frictional:
            updates = {self._old: self.traction.present(), **self.kinematics.next_history()}
        if self.primary.releases and not self.primary.released:
            derivation = Derivation(
                jvp=lambda seeds: self._form.jvp(state.form, seeds)[1],
                vjp=lambda weights: self._form.vjp(state.form, {self.space.u: weights}),
            )
            # Those of an earlier step are replaced before they act.
            source = derivation if self.primary.about_to_release else None
            updates[self._last_forces] = Derived(state.forces, source)
        return updates

    def clearance(self, state: ContactState, motion: Arrays) -> float:
        if self.primary.released:
            return np.inf
        approach = np.zeros(self.surface.halo.size)
        for block in (block for block in self._form.blocks(state.form) if block.test is self._sums):
            moves = nodal(motion, block.trial)[block.columns]
            np.subtract.at(approach, block.rows, np.sum(block.values[:, _GAP] * moves, axis=1))
        self.surface.halo.combine(approach)
        nearing = approach > _NEGLIGIBLE * self._length * self._area
        closing = (state.active_set == law.OPEN) & nearing
        gaps = np.maximum(state.sums[:, _GAP], 0) + _OVERSHOOT * self._coordinate_size * self._area
        return smallest(self.space.comm, gaps[closing] / approach[closing])
