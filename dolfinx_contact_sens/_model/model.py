"""Wires the description of a problem into terms, and those into a system."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from .._assembly.fields import DiscreteField
from .._contact.contact import Contact, is_nodal
from .._contact.deformable.side import DeformableSide
from .._contact.fluid.gauge import Gauge
from .._contact.fluid.pressure import FluidPressure, FluidTerm
from .._contact.mortar.term import MortarTerm
from .._contact.nodal.term import NodalTerm
from .._contact.nodal.tractions import NodalTractions
from .._contact.primary import PrimarySide
from .._contact.rigid.drive_term import DriveTerm
from .._contact.rigid.obstacles import Obstacle
from .._contact.rigid.side import RigidSide
from .._contact.surface import Surface
from .._contact.term import ContactTerm, Setting
from .._contact.tie import Tie, TieTerm
from .._design.binding import Bindings
from .._design.parametrized_mesh import ParametrizedMesh
from .._design.regions import Regions
from .._design.values import Value
from .._equations.stiffness import Stiffness
from .._equations.system import System
from .._equations.tangent import Tangent
from .._equations.term import Arrays, Term, Updates
from .._equations.unknowns import Unknowns
from .._errors import InputError
from .._linalg.options import Options
from .._nonlinear.settings import NewtonSettings
from .._nonlinear.stepping import start_time
from .._solid.bodies import Bodies
from .._solid.coupling import CouplingTerm
from .._solid.loads import Load, WeakForm, load_terms
from .._solid.pretension import Pretension, PretensionTerm, Sections
from .._solid.rkpm.kernels import RKPM
from .._solid.rkpm.particles import Particles
from .._solid.solid import Solid, material_zones
from .._solid.space import DisplacementSpace
from .._solid.support_term import SupportTerm
from .._solid.supports import RigidCoupling
from .equations import Equations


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
    ties: Sequence[Tie]
    temperature: Value


class Model(Equations):
    """The discrete equations of a problem.

    Four things in them may change: whether a material needs the mixed form, the form of a function
    of time that varies in space, the nodes on an axis, and which Functions are design variables.
    ``suits`` says whether they still hold.

    Args:
        description: The problem.
        times: The listed times, if they are known.

    Attributes:
        tools: The primary side of each obstacle.
        mortar_sides: The primary sides that are deformable.
        couplings: The term of each RigidCoupling.
        bolts: That of all Pretensions, if there are any.
        ties: That of each Tie, and ``fluids`` that of each FluidPressure.
    """

    description: Description
    space: DisplacementSpace

    def __init__(self, description: Description, times: Sequence[float] = ()) -> None:
        self.description = description
        self.settings = description.newton
        self.petsc_options = description.petsc_options
        self._fields = list(description.design.fields)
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
        self.finite_strain = any(zone.law.finite_strain for zone in self.zones)
        self._build_solid()
        self.main_unknowns = self.solid.unknowns
        self.supports = SupportTerm(space, description.supports)
        loads = [
            load for load in description.loads if not isinstance(load, Pretension | FluidPressure)
        ]
        terms: list[Term] = [self.solid, self.supports]
        terms += [term for load in loads for term in load_terms(load, space, self.zones)]
        gauges = self._gauges()
        self._build_contacts(list(gauges.values()))
        terms += [*self.mortar_sides, *self.contacts]
        terms += [DriveTerm(tool, own) for tool in self.tools.values() for own in tool.freedoms]
        terms += [*self._coupling_terms(), *self._tie_terms(), *filter(None, [self.bolts])]
        self.fluids = [FluidTerm(f, gauge, self.zones, self.ties) for f, gauge in gauges.items()]
        terms += [term for fluid in self.fluids for term in (fluid, *fluid.integrals)]

        held = self.supports.held.array.reshape(-1, space.dim, space.dim)
        self.bodies = Bodies(space, held, self._touchable(), self._loose(), self.finite_strain)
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
        auto = description.solver != "direct"
        self.stiffness = Stiffness(self.system, bulk, Options(*options, auto))
        self.tangent = Tangent(self.system, self.stiffness, self._free_modes)

    def _build_solid(self) -> None:
        description = self.description
        space = self.space
        bolts = list(dict.fromkeys(p for p in description.loads if isinstance(p, Pretension)))
        if bolts and description.basis is not None:
            raise InputError("A Pretension needs finite elements, as particles cannot be cut.")
        sections = Sections(space, bolts) if bolts else None
        self.bolts = PretensionTerm(space, sections) if sections else None
        options = description.formulation, description.temperature, sections
        self.solid = Solid(space, self.zones, self._mixed, *options)

    def _coupling_terms(self) -> list[Term]:
        supports = self.supports
        self.couplings: dict[RigidCoupling, CouplingTerm] = {}
        for coupling in (s for s in supports.supports if isinstance(s, RigidCoupling)):
            term = CouplingTerm(self.space, coupling, supports, self.finite_strain)
            self.couplings[coupling] = term
        return [term for own in self.couplings.values() for term in (own, own.loads) if term]

    def _tie_terms(self) -> list[Term]:
        self.ties: list[TieTerm] = []
        for tie in self.description.ties:
            self.ties.append(TieTerm(self.space, tie, self.zones, self.supports.held, self.ties))
            for contact in self.description.contacts:
                self.ties[-1].check_against(contact)
        return [term for tie in self.ties for term in (tie, tie.projection)]

    def _gauges(self) -> dict[FluidPressure, Gauge]:
        sides = [side for c in self.description.contacts for side in (c.region, c.other)]
        regions = [side for side in sides if not isinstance(side, Obstacle)]
        fluids = [load for load in self.description.loads if isinstance(load, FluidPressure)]
        return {fluid: Gauge(self.space, fluid.region, regions) for fluid in fluids}

    def _build_contacts(self, gauges: Sequence[Gauge]) -> None:
        space = self.space
        contacts = self.description.contacts
        obstacles = dict.fromkeys(c.other for c in contacts if isinstance(c.other, Obstacle))
        self.tools = {obstacle: RigidSide(space, obstacle) for obstacle in obstacles}
        self.mortar_sides: list[DeformableSide] = []
        terms: list[ContactTerm] = []
        self.contacts = terms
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
            setting = Setting(self.zones, self.supports.held, self.contacts, rest, gauges)
            kind = NodalTerm if is_nodal(contact) else MortarTerm
            terms.append(kind(contact, surface, primary, setting))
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
        tied = [side.mask for tie in self.ties for side in (tie.surface, tie.opposite)]
        return np.any([self.contact_nodes(), *tied], axis=0) | has_springs

    def _loose(self) -> np.ndarray:
        """A mask of the nodes whose bodies may move with a coupling or a bolt."""
        mask = np.zeros(self.space.halo.size, dtype=bool)
        for term in (term for term in self.couplings.values() if term.free):
            mask[term.nodes] = True
        if self.bolts:
            mask[self.space.basis.dofs[self.bolts.sections.cells]] = True
        return mask

    def _free_modes(self) -> list[Arrays]:
        rigid = {self.space.u: self.bodies.free_modes()}
        if self.particles:
            coefficients = self.particles.coefficients
            nodes = self.particles.nodes[coefficients]
            u = self.space.u.array.copy()
            u[nodes] = coefficients.array
            rigid[coefficients] = self.bodies.free_modes(u)[nodes]
        return [rigid, *(motion for term in self.system.terms for motion in term.motions())]

    def _choose_mixed(self, times: Sequence[float]) -> list[bool]:
        choice = self.description.mixed
        self.bindings.forget()
        if not times and self.bindings.has_functions:
            return [bool(choice)] * len(self.zones)
        self.bindings.set_time(times[0] if times else 0.0)
        locks = [zone.would_lock() for zone in self.zones]
        return locks if choice is None else [choice] * len(locks)

    def rebuilt(self, times: Sequence[float]) -> Self:
        return type(self)(self.description, times)

    def suits(self, times: Sequence[float]) -> bool:
        if self._fields != list(self.space.design.fields):
            return False
        covered = self.space.keeps_its_axis() and self.bindings.covers(_probes(times))
        return covered and self._choose_mixed(times) == self._mixed

    def outputs(self) -> list[DiscreteField]:
        return [*self.solid.outputs, *(field for term in self.contacts for field in term.outputs)]

    def refresh(self) -> None:
        for term in self.contacts:
            term.primary.refresh()
            term.interference.refresh()

    def reset(self, times: Sequence[float]) -> Updates:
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
