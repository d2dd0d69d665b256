"""Wires the description of a problem into terms and a solver."""

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._contact.contact import Contact
from .._contact.deformable.side import DeformableSide
from .._contact.nodal_tractions import NodalTractions
from .._contact.primary import PrimarySide
from .._contact.rigid.drive import DriveTerm
from .._contact.rigid.obstacles import Obstacle
from .._contact.rigid.side import RigidSide
from .._contact.surface import Surface
from .._contact.term import ContactTerm
from .._design.binding import Bindings
from .._design.design import Design
from .._design.regions import Regions
from .._equations.system import System
from .._equations.tangent import Tangent
from .._equations.term import Arrays
from .._nonlinear.newton import Newton
from .._nonlinear.stepping import start_time
from .._solid.bodies import Bodies
from .._solid.loads import Load, WeakForm
from .._solid.rkpm.kernels import RKPM
from .._solid.rkpm.particles import Particles
from .._solid.solid import Solid, divide
from .._solid.space import DisplacementSpace
from .._solid.supports import Supports
from .solver_choice import choose_solver


@dataclass(frozen=True)
class Description:
    """The arguments of a Problem."""

    design: Design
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


class Model:
    """The discrete equations of a problem.

    Three things in them depend on numbers: whether a material needs the mixed form, the form of a
    function of time that varies in space, and the nodes on an axis. ``suits`` says whether they
    still hold.

    Args:
        description: The problem.
        times: The listed times, if they are known.
    """

    def __init__(self, description: Description, times: Sequence[float] = ()) -> None:
        self.description, self.busy, d = description, False, description
        self.evaluators: dict[Any, Any] | None = None
        self.bindings = Bindings(d.design.mesh, _probes(times))
        self.space = space = DisplacementSpace(
            d.design,
            d.regions,
            self.bindings,
            d.degree,
            d.axisymmetric,
            d.plane_stress,
            bool(d.basis),
        )
        parts = divide(space, d.materials)
        self._parts = parts
        self._mixed = self._choose_mixed(times)
        self.solid = Solid(space, parts, self._mixed, d.formulation)
        self.supports = Supports(space, d.supports)
        loads = [term for load in d.loads for term in load._terms(space, parts)]
        self.contacts = self._contacts()

        touched = np.full(space.halo.size, any(isinstance(load, WeakForm) for load in d.loads))
        for surface in (side.surface for side in self.contacts + self.opponents):
            touched |= surface.mask
        held = self.supports.held.array.reshape(-1, space.dim, space.dim)
        self.bodies = Bodies(
            space, held, touched, any(part.material.finite_strain for part in parts)
        )
        drives = [DriveTerm(tool) for tool in self.tools.values() if tool.travel]
        terms = [self.solid, self.supports, *loads, *self.opponents, *self.contacts, *drives]
        self.particles = d.basis and Particles(space, d.basis, held.any(axis=(1, 2)))
        terms += [self.particles] if self.particles else []
        self.system = System(space.comm, terms, d.petsc_options, d.petsc_options_prefix)
        self.tangent = Tangent(self.system, self._free_modes)
        self.newton = Newton(self.tangent, self.solid.unknowns)

    def _contacts(self) -> list[ContactTerm]:
        space, contacts = self.space, self.description.contacts
        obstacles = dict.fromkeys(c.other for c in contacts if isinstance(c.other, Obstacle))
        self.tools = {obstacle: RigidSide(space, obstacle) for obstacle in obstacles}
        self.opponents: list[DeformableSide] = []
        # Each pass has a term: (contact, first side, second side).
        passes: list[tuple[Contact, Any, Any]] = [(c, c.region, c.other) for c in contacts]
        passes += [(c, c.other, c.region) for c in contacts if c.passes == 2]
        surfaces = [
            Surface(space, region, space.order, not isinstance(other, Obstacle), contact._nodal)
            for contact, region, other in passes
        ]
        terms: list[ContactTerm] = []
        for (contact, _, other), surface in zip(passes, surfaces, strict=True):
            if isinstance(other, Obstacle):
                primary: PrimarySide = self.tools[other]
            else:
                primary = opponent = DeformableSide(
                    surface, Surface(space, other, space.degree), contact
                )
                self.opponents.append(opponent)
            rest, held = [s for s in surfaces if s is not surface], self.supports.held
            terms.append(
                ContactTerm(space, contact, surface, primary, self._parts, held, terms, rest)
            )
        self.nodal_tractions: dict[ContactTerm, NodalTractions] = {}
        for term in (term for term in terms if term.contact._nodal):
            others = [t for t in terms if t.contact is term.contact and t is not term]
            self.nodal_tractions[term] = NodalTractions(term, others[0] if others else None)
        return terms

    def _free_modes(self) -> list[Arrays]:
        rigid = {self.space.u: self.bodies.free_modes()}
        if self.particles:
            u, field = self.space.u.array.copy(), self.particles.coefficients
            u[nodes := self.particles.nodes[field]] = field.array
            rigid[field] = self.bodies.free_modes(u)[nodes]
        driven = [{tool.travel: np.ones((1, 1, 1))} for tool in self.tools.values() if tool.travel]
        return [rigid, *driven]

    def _choose_mixed(self, times: Sequence[float]) -> list[bool]:
        self.bindings.forget()
        if not times and self.bindings.has_functions:
            return [bool(self.description.mixed)] * len(self._parts)
        self.bindings.set_time(times[0] if times else 0.0)
        locks = [part.would_lock() for part in self._parts]
        return locks if self.description.mixed is None else [self.description.mixed] * len(locks)

    def suits(self, times: Sequence[float]) -> bool:
        """Whether a model built now, for these times, would be the same."""
        covered = self.space.keeps_its_axis() and self.bindings.cover(_probes(times))
        return covered and self._choose_mixed(times) == self._mixed

    @contextlib.contextmanager
    def running(self) -> Iterator[None]:
        """Be ``busy`` with an analysis."""
        before, self.busy = self.busy, True
        try:
            yield
        finally:
            self.busy = before

    @contextlib.contextmanager
    def keeping_gauges(self) -> Iterator[None]:
        """Build each gauge once in a series of solves. Between others, its function may change."""
        before, self.evaluators = self.evaluators, self.evaluators or {}
        try:
            yield
        finally:
            self.evaluators = before

    def reset(self, times: Sequence[float]) -> None:
        """Take the virgin state of the present design."""
        self.bindings.forget()
        self.bindings.listed = times
        self.bindings.set_time(start_time(times))
        self.system.reset()
        self.bodies.reset()
        self.newton.reset()
        choose_solver(self, self.description.solver, self.description.petsc_options or {})


def _probes(times: Sequence[float]) -> list[float]:
    return [start_time(times), *times] if times else []
