"""Wires the description of a problem into terms, and those into a system."""

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._assembly.fields import DiscreteField
from .._contact.contact import Contact, is_nodal
from .._contact.deformable.side import DeformableSide
from .._contact.mortar.term import MortarTerm
from .._contact.nodal.term import NodalTerm
from .._contact.nodal.tractions import NodalTractions
from .._contact.primary import PrimarySide
from .._contact.rigid.drive import DriveTerm
from .._contact.rigid.obstacles import Obstacle
from .._contact.rigid.side import RigidSide
from .._contact.surface import Surface
from .._contact.term import ContactTerm, Setting
from .._design.binding import Bindings
from .._design.parametrized_mesh import ParametrizedMesh
from .._design.regions import Regions
from .._equations.stiffness import Stiffness
from .._equations.system import System
from .._equations.tangent import Tangent
from .._equations.term import Arrays, Term, Updates
from .._equations.unknowns import Unknowns
from .._nonlinear.settings import NewtonSettings
from .._nonlinear.stepping import start_time
from .._solid.bodies import Bodies
from .._solid.loads import Load, WeakForm, load_terms
from .._solid.rkpm.kernels import RKPM
from .._solid.rkpm.particles import Particles
from .._solid.solid import Solid, material_zones
from .._solid.space import DisplacementSpace
from .._solid.support_term import SupportTerm


@dataclass(frozen=True)
class Description:
    """The arguments of a Problem."""

    design: ParametrizedMesh
    regions: Regions
    materials: Any
    supports: Sequence[Any]
    loads: Sequence[Load]
    contacts: Sequence[Contact]
    degree: int
    axisymmetric: bool
    plane_stress: bool
    formulation: str
    basis: RKPM | None
    mixed: bool | None
    solver: str
    petsc_options: Mapping[str, Any] | None
    petsc_options_prefix: str | None
    newton: NewtonSettings


class Model:
    """The discrete equations of a problem.

    Three things in them depend on numbers: whether a material needs the mixed form, the form of a
    function of time that varies in space, and the nodes on an axis. ``suits`` says whether they
    still hold.

    Args:
        description: The problem.
        times: The listed times, if they are known.

    Attributes:
        busy: Whether an analysis is running.
        contacts: A term for each pass of each Contact.
        tools: The primary side of each obstacle.
        mortar_sides: The primary sides that are deformable.
        typical: The sizes that scale the equations, since the last ``reset``.
    """

    def __init__(self, description: Description, times: Sequence[float] = ()) -> None:
        self.description = description
        self.busy = False
        self.bindings = Bindings(description.design.mesh, _probes(times))
        self.space = space = DisplacementSpace(
            description.design,
            description.regions,
            self.bindings,
            description.degree,
            description.axisymmetric,
            description.plane_stress,
            particles=description.basis is not None,
        )
        self.zones = material_zones(space, description.materials)
        self._mixed = self._choose_mixed(times)
        self.solid = Solid(space, self.zones, self._mixed, description.formulation)
        self.supports = SupportTerm(space, description.supports)
        loads = [term for load in description.loads for term in load_terms(load, space, self.zones)]
        self._build_contacts()
        drives = [DriveTerm(tool) for tool in self.tools.values() if tool.travel]

        held = self.supports.held.array.reshape(-1, space.dim, space.dim)
        finite_strain = any(zone.law.finite_strain for zone in self.zones)
        self.bodies = Bodies(space, held, self._touchable(), finite_strain)
        terms: list[Term] = [self.solid, self.supports, *loads]
        terms += [*self.mortar_sides, *self.contacts, *drives]
        self.particles: Particles | None = None
        if description.basis is not None:
            self.particles = Particles(space, description.basis, held.any(axis=(1, 2)))
            terms.append(self.particles)
        # Checkpoints keep the unknowns in this order.
        fields: list[DiscreteField] = [field for term in terms for field in term.unknowns]
        self.system = System(Unknowns(space.comm, fields), terms)
        options = description.petsc_options, description.petsc_options_prefix
        # In 3D the zeros of open contact would cost far more than a new pattern in each iteration.
        bulk = [self.solid] if space.dim == 3 and self.contacts else []
        self.stiffness = Stiffness(self.system, bulk, *options)
        self.tangent = Tangent(self.system, self.stiffness, self._free_modes)

    def _build_contacts(self) -> None:
        space = self.space
        contacts = self.description.contacts
        obstacles = dict.fromkeys(c.other for c in contacts if isinstance(c.other, Obstacle))
        self.tools = {obstacle: RigidSide(space, obstacle) for obstacle in obstacles}
        self.mortar_sides: list[DeformableSide] = []
        self.contacts: list[ContactTerm] = []
        # Each pass has a term: (contact, secondary side, primary side).
        passes: list[tuple[Contact, Any, Any]] = [(c, c.region, c.other) for c in contacts]
        passes += [(c, c.other, c.region) for c in contacts if c.passes == 2]
        surfaces = [
            Surface(
                space, region, space.order, nodal=is_nodal(contact), creased=not is_nodal(contact)
            )
            for contact, region, _ in passes
        ]
        for (contact, _, other), surface in zip(passes, surfaces, strict=True):
            primary = self._primary_side(contact, surface, other)
            rest = [s for s in surfaces if s is not surface]
            setting = Setting(self.zones, self.supports.held, self.contacts, rest)
            kind = NodalTerm if is_nodal(contact) else MortarTerm
            self.contacts.append(kind(contact, surface, primary, setting))
        self.nodal_tractions: dict[ContactTerm, NodalTractions] = {}
        nodal = [term for term in self.contacts if isinstance(term, NodalTerm)]
        for term in nodal:
            others = [t for t in nodal if t.contact is term.contact and t is not term]
            self.nodal_tractions[term] = NodalTractions(term, others[0] if others else None)

    @property
    def has_mortar_contact(self) -> bool:
        """Whether any contact has that discretisation."""
        return any(isinstance(term, MortarTerm) for term in self.contacts)

    def _primary_side(self, contact: Contact, secondary: Surface, other: Any) -> PrimarySide:
        if isinstance(other, Obstacle):
            return self.tools[other]
        surface = Surface(self.space, other, self.space.degree, creased=not is_nodal(contact))
        side = DeformableSide(secondary, surface, contact)
        self.mortar_sides.append(side)
        return side

    def contact_nodes(self) -> np.ndarray:
        """A mask of the nodes on either side of any contact."""
        mask = np.zeros(self.space.halo.size, dtype=bool)
        for surface in [t.surface for t in self.contacts] + [s.surface for s in self.mortar_sides]:
            mask |= surface.mask
        return mask

    def _touchable(self) -> np.ndarray:
        """A mask of the nodes that something other than a support may hold."""
        has_springs = any(isinstance(load, WeakForm) for load in self.description.loads)
        return self.contact_nodes() | has_springs

    def _free_modes(self) -> list[Arrays]:
        rigid = {self.space.u: self.bodies.free_modes()}
        if self.particles:
            coefficients = self.particles.coefficients
            nodes = self.particles.nodes[coefficients]
            u = self.space.u.array.copy()
            u[nodes] = coefficients.array
            rigid[coefficients] = self.bodies.free_modes(u)[nodes]
        driven = [{tool.travel: np.ones((1, 1, 1))} for tool in self.tools.values() if tool.travel]
        return [rigid, *driven]

    def _choose_mixed(self, times: Sequence[float]) -> list[bool]:
        choice = self.description.mixed
        self.bindings.forget()
        if not times and self.bindings.has_functions:
            return [bool(choice)] * len(self.zones)
        self.bindings.set_time(times[0] if times else 0.0)
        locks = [zone.would_lock() for zone in self.zones]
        return locks if choice is None else [choice] * len(locks)

    def suits(self, times: Sequence[float]) -> bool:
        """Whether a model built now, for these times, would be the same."""
        covered = self.space.keeps_its_axis() and self.bindings.covers(_probes(times))
        return covered and self._choose_mixed(times) == self._mixed

    @contextlib.contextmanager
    def running(self) -> Iterator[None]:
        """Be ``busy`` with an analysis."""
        self.busy = True
        try:
            yield
        finally:
            self.busy = False

    def reset(self, times: Sequence[float]) -> Updates:
        """Take the virgin state of the present design. Returns the history that it starts with."""
        self.bindings.forget()
        self.bindings.listed = times
        self.bindings.set_time(start_time(times))
        self.typical = self.solid.typical_sizes()
        self.supports.follow_design()
        self.bodies.reset()
        self.tangent.reset()
        return self.system.reset(self.typical)


def _probes(times: Sequence[float]) -> list[float]:
    return [start_time(times), *times] if times else []
