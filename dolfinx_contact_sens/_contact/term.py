"""What the terms of all contacts share, whichever their discretisation."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import numpy as np
import ufl

from .._assembly.derivatives import Cotangent, Derivation, Derived, Seeds
from .._assembly.fields import DiscreteField
from .._assembly.form import PointForm, Pointwise
from .._common.parallel import anywhere, largest, total
from .._compiler.symbolic import Number, frozen
from .._design.values import NOT_NEGATIVE, POSITIVE, Value
from .._equations.term import (
    Arrays,
    Contributions,
    HasActiveSet,
    HasHistory,
    LimitsStep,
    Obstructs,
    StepTooLargeError,
    Term,
    TermState,
    TypicalSizes,
    Updates,
)
from .._errors import InputError
from .._solid.zone import MaterialZone
from .contact import Contact, has_friction, penalties_of, title_of
from .fluid.gauge import Gauge
from .interference import Interference
from .margins import Margins
from .primary import ContactKinematics, PrimarySide
from .surface import Surface

NEGLIGIBLE = 1e-6  # Of the distance between nodes: an overlap, or an approach, that is none.
_ROUND_OFF = 1e-14  # That of a gap, against the coordinates.


def capped_friction(friction: Any, pressure: Any, max_shear: Any) -> Any:
    """The coefficient with which the shear's limit is Coulomb's or the cap, whichever is less."""
    return ufl.conditional(ufl.gt(friction * pressure, max_shear), max_shear / pressure, friction)


class Setting(NamedTuple):
    """What lies around a contact.

    Attributes:
        zones: The materials.
        held: The directions that supports hold at each node.
        earlier: The contacts that the user has listed before. They keep the facets that it shares.
        others: The secondary sides of all other contacts.
        gauges: Those of the fluids.
    """

    zones: Sequence[MaterialZone]
    held: DiscreteField
    earlier: Sequence[ContactTerm]
    others: Sequence[Surface]
    gauges: Sequence[Gauge]


@dataclass(frozen=True)
class ContactState(TermState):
    """The state of a contact.

    Attributes:
        forces: This rank's share of the forces on the body.
        active_set: OPEN, STICK or SLIP, at each node of the secondary surface.
        normal_forces: The pressure's integral around each of those nodes that this rank owns.
    """

    forces: np.ndarray
    active_set: np.ndarray
    normal_forces: np.ndarray


State = TypeVar("State", bound=ContactState)


class ContactTerm(
    Term[State], HasHistory[State], HasActiveSet[State], LimitsStep[State], Obstructs[State]
):
    """The term of one pass of a Contact.

    Args:
        contact: The description.
        surface: The secondary (slave, non-mortar) side.
        primary: The primary (master, mortar) side.
        setting: What lies around it.

    Attributes:
        title: Its name in a message.
        kinematics: Those of the surface's fixed points.
        traction: The unknown multipliers of the pressure and the shear.
        pressure: The pressure at the fixed points, in UFL.
        outputs: The fields that it fills for the responses.
        nodal_forces: This rank's share of those on the secondary side, after ``next_history``.
        opposite_forces: With two passes, the same on the primary side.
        old_traction: The multipliers of the last step.
        shears: The number of the shear's components; 0 unless it is ``frictional``.
        friction: Coulomb's coefficient, in UFL, and ``max_shear`` any cap.
        compliance: One over the penalty, or 0; and ``shear_compliance`` the same along the surface.
        held: The directions that supports hold at each node.
        length: A typical distance between nodes.
        round_off: That of a gap, which comes from coordinates of the ``coordinate_size``.
    """

    pressure: Any
    nodal_forces: Derived
    opposite_forces: Derived
    outputs: Sequence[DiscreteField] = ()
    _sliding: ContactKinematics  # Those that measure slip.

    def __init__(
        self, contact: Contact, surface: Surface, primary: PrimarySide, setting: Setting
    ) -> None:
        self.space = space = surface.space
        self.contact = contact
        self.title = title_of(contact)
        self.place = f"That is in the contact of {self.title}."
        self.surface = surface
        self.primary = primary
        self.interference = Interference(contact, surface, primary)
        self.kinematics = kinematics = self.interference.kinematics(surface.points)
        self.frictional = has_friction(contact)
        self.shears = primary.tangents(kinematics.normal).ufl_shape[1] if self.frictional else 0
        self.traction = surface.field(1 + self.shears)
        self.old_traction = surface.field(1 + self.shears)
        self.unknowns = [self.traction]
        # This rank's share of the nodal forces just before the tool is released.
        self._last_forces = DiscreteField(space.mesh, space.halo.size, (space.dim,))
        self._overlap = Number(space.mesh, 0.0)

        penalty, tangential_penalty = penalties_of(contact)
        self.compliance = self._inverse(penalty, "penalty")
        self.shear_compliance = self._inverse(tangential_penalty, "tangential_penalty")
        label = "The friction of a Contact"
        self.friction = space.bindings.scalar(contact.friction, label, NOT_NEGATIVE)
        self.max_shear = None
        if contact.max_shear is not None:
            label = "The max_shear of a Contact"
            self.max_shear = space.bindings.scalar(contact.max_shear, label, POSITIVE)
        gap = kinematics.overlap_weight * kinematics.working_gap
        size = surface.points.facet_size
        cap = [] if self.max_shear is None else [self.max_shear]
        self._inputs = [gap, self.friction, self.compliance, self.shear_compliance, *cap, size]
        self._checks = Pointwise(surface.points, ufl.as_vector(self._inputs))

        self._all_held = setting.held
        self.held = surface.part_of(setting.held)

    def frictionless(self) -> AbstractContextManager[None]:
        return self.space.bindings.zeroed(self.friction)

    def remember(self, kinematics: ContactKinematics, *fields: DiscreteField) -> None:
        """Set the history, given the kinematics that measure slip, and what else friction needs."""
        self._sliding = kinematics
        if self.frictional:
            self.history = [self.old_traction, *fields, *kinematics.history]
            self.guides = kinematics.guides
        if self.primary.releases:
            self.history = [*self.history, self._last_forces]

    def _inverse(self, penalty: Value, name: str) -> Any:
        if penalty is None:
            return 0
        label = f"The {name} of a Contact"
        return self.contact.passes / self.space.bindings.scalar(penalty, label, POSITIVE)

    def gauges(
        self, setting: Setting, kinematics: ContactKinematics
    ) -> tuple[list[DiscreteField], Any]:
        """The fields to which it adds its pressure, and the sum of their test functions."""
        sides = self.surface, self.primary.surface
        tests = [pair for gauge in setting.gauges for pair in gauge.tests(*sides, kinematics)]
        return [field for field, _ in tests], sum(test for _, test in tests)

    def eased_gap(self, kinematics: ContactKinematics) -> Any:
        """The gap, less that share of an overlap in the virgin state that is not yet applied."""
        return kinematics.working_gap + (1 - self.space.bindings.load_factor) * self._overlap

    def as_in_tangent(self, direction: Any) -> Any:
        """The force's direction, which without the geometric terms has no derivative."""
        return direction if self.contact.geometric_terms else frozen(direction)

    def take_virgin_state(self, typical: TypicalSizes) -> np.ndarray:
        """What every ``reset`` begins with. Returns the inputs at the fixed points."""
        comm = self.space.comm
        self.length = typical.length
        self.held.array[:] = self._all_held.array[self.surface.nodes]
        self._overlap.value = 0
        self.primary.start_analysis()
        self.interference.refresh()
        self.coordinate_size = self.kinematics.reset(typical.length) + self.space.extent()
        self.interference.refresh()  # A curve has now chosen its side.
        self.kinematics.refresh()
        self.round_off = _ROUND_OFF * self.coordinate_size
        self.noise = self.round_off / typical.length
        checks = self._checks.values()
        if anywhere(comm, ~np.isfinite(checks)) or anywhere(comm, checks[:, 1:] < 0):
            raise InputError(
                "A Contact needs a finite gap, friction of zero or more, and positive penalties "
                "everywhere on its region."
            )
        if (depth := largest(comm, -checks[:, 0])) > NEGLIGIBLE * typical.length:
            # Rounded up, so that it is the same for nearby designs.
            self._overlap.value = 2 ** np.ceil(np.log2(depth))
        return checks

    def start_step(self) -> None:
        self.primary.refresh()
        with self._naming_itself():
            self._sliding.start_step(self.frictional)

    def check_step(self, state: State) -> None:
        with self._naming_itself():
            self.kinematics.check_step()
            self._sliding.check_slip()

    @contextlib.contextmanager
    def _naming_itself(self) -> Iterator[None]:
        try:
            yield
        except StepTooLargeError as error:
            raise StepTooLargeError(f"{error} {self.place}") from None

    def normal_force(self, state: State) -> float:
        return total(self.space.comm, float(state.normal_forces.sum()))

    def nodal_volumes(self) -> np.ndarray:
        return np.concatenate([ratios.values()[:, 0] for ratios in self._volume_ratios])

    @functools.cached_property
    def _volume_ratios(self) -> list[Pointwise]:
        """Those at the nodes of each side."""
        ratio = ufl.det(ufl.Identity(self.space.dim) + ufl.grad(self.space.u.symbol))
        sides = [side for side in (self.surface, self.primary.surface) if side]
        return [Pointwise(side.node_points(), ratio) for side in sides]

    def path_samples(self) -> int:
        return 1 if self.primary.released else self.kinematics.path_samples()

    def is_tunnelled(self, in_equilibrium: bool) -> bool:
        offset = (1 - float(self.space.bindings.load_factor)) * float(self._overlap)
        return not self.primary.released and self.kinematics.is_tunnelled(offset, in_equilibrium)

    def active_set(self, state: State) -> np.ndarray:
        return state.active_set

    @functools.cached_property
    def _felt(self) -> PointForm:
        """A jump of the friction, a penalty or the tool's shape matters only where they touch."""
        gap, *others, size = self._inputs
        normal = self.primary.rotation * self.kinematics.normal
        felt = [self.pressure * value for value in (gap + size, *others, *normal)]
        return Pointwise(self.surface.points, ufl.as_vector(felt)).form

    def integrands(self) -> list[PointForm]:
        return [self._felt] if self._checks.form.lowered.switches else []

    def penetration(self) -> float:
        """The largest depth that a penalty allows at the present unknowns, in facets."""
        if penalties_of(self.contact)[0] is None:
            return 0.0
        self.kinematics.refresh()
        gap, *_, size = self._checks.values().T
        return largest(self.space.comm, -gap / size)

    def margins(self, state: State) -> Margins:
        """How far this rank's part is from opening, closing, slipping or sticking."""
        raise NotImplementedError

    def grip(self) -> Contributions:
        """What a tool that has let go still exerts."""
        if not self.primary.released:
            return []
        return [(self.space.u, self.primary.grip * self._last_forces.array)]

    def grip_jvp(self, seeds: Seeds) -> Contributions:
        rates = seeds.of(self._last_forces) if self.primary.released else None
        return [] if rates is None else [(self.space.u, self.primary.grip * rates)]

    def grip_vjp(self, multipliers: Arrays) -> Cotangent:
        if not self.primary.released:
            return Cotangent()
        return Cotangent([(self._last_forces, self.primary.grip * multipliers[self.space.u])])

    def forces_derivation(self, state: State) -> Derivation:
        """How a state's ``forces`` follow from the fields."""
        raise NotImplementedError

    def initial_history(self) -> Updates:
        updates = {field: Derived(np.zeros(1)) for field in (self.old_traction, self._last_forces)}
        return updates | self._sliding.next_history() if self.frictional else updates

    def next_history(self, state: State) -> Updates:
        of_residual = self.forces_derivation(state)
        negated = Derivation(lambda seeds: -of_residual.jvp(seeds), lambda w: of_residual.vjp(-w))
        self.nodal_forces = Derived(-state.forces, negated)
        updates: Updates = {}
        if self.frictional:
            updates = {self.old_traction: self.traction.present(), **self._sliding.next_history()}
        if self.primary.releases and not self.primary.released:
            # Those of an earlier step are replaced before they act.
            source = of_residual if self.primary.about_to_release else None
            updates[self._last_forces] = Derived(state.forces, source)
        return updates
