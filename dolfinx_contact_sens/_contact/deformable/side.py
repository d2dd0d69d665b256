"""A deformable surface as the primary (master, mortar) side of a contact.

Its normals are averaged at the nodes, so that they are continuous up to a crease. They are unknowns
with equations of their own, which keeps their dependence on the displacement local and in the
tangent.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import ufl

from ..._assembly.derivatives import Cotangent, Derivation, Derived, Seeds, Source
from ..._assembly.fields import DiscreteField
from ..._assembly.form import Block, FormState, PointForm
from ..._assembly.gather import NearGather
from ..._assembly.points import Points
from ..._common.halo import fetch
from ..._common.parallel import anywhere
from ..._equations.term import (
    Arrays,
    Contributions,
    HasHistory,
    Place,
    Scales,
    Term,
    TermState,
    TypicalSizes,
    Updates,
)
from ..._errors import InputError
from ..._linalg.layout import Role
from ..contact import Contact, has_friction, is_nodal
from ..patches import CREASE
from ..primary import ContactKinematics, PrimarySide
from ..surface import Surface, bernstein, facet_element
from .kinematics import DeformableKinematics
from .precedence import lies_behind, precedence, precedes
from .search import PrimaryFacets
from .window import Window


def _unit_normals(m: np.ndarray) -> np.ndarray:
    return m / np.linalg.norm(m, axis=-1, keepdims=True)


@dataclass(frozen=True)
class NormalsState(TermState):
    """The state of the equations of the normals.

    Attributes:
        areas: This rank's share of each node's area.
    """

    form: FormState
    areas: np.ndarray
    normals: np.ndarray


class DeformableSide(PrimarySide, Term[NormalsState], HasHistory[NormalsState]):
    """The second region of a contact, and the term for its normals.

    Attributes:
        facets: Its facets, and ``window`` those that this rank sees.
        x: Its nodes' positions, and ``m`` their normals, as far as they are in that.
        old: The same two, and the displacement, at the start of the step.
        bulges: Whether its flat facets are curved to fit their normals, where they are ``smooth``.
        epoch: Changes whenever ``old`` may have.
    """

    surface: Surface

    def __init__(self, secondary: Surface, surface: Surface, contact: Contact) -> None:
        super().__init__(space := surface.space)
        self.surface = surface
        mesh = space.mesh
        dim = space.dim
        self.alone = not anywhere(space.comm, not np.array_equal(secondary.facets, surface.facets))
        if not self.alone and anywhere(space.comm, secondary.mask & surface.mask):
            raise InputError(
                "The two regions of a Contact share nodes. Mesh the bodies apart, with "
                "Geometry.AutoCoherence = 0 if a transform merges them. For self-contact, name one "
                "region twice."
            )
        if self.alone and contact.passes == 2:
            raise InputError("Self-contact has one pass.")
        # Against a mortar surface, which is as faceted as this one, a bulge would add to the error.
        self.bulges = is_nodal(contact) and space.degree == 1
        self._nodal = is_nodal(contact)
        self.consistent = contact.geometric_terms
        self.normals = surface.field(dim)
        self._areas = surface.field(1)
        self.unknowns = self.auxiliary = [self.normals]
        work = self._areas.test[0] - ufl.dot(space.area_vector(space.u.symbol), self.normals.test)
        self._form = PointForm(
            surface.points, work * surface.points.measure, [self._areas, self.normals], [space.u]
        )

        owned = surface.nodes[: surface.halo.owned]
        self.of_nodes = NearGather(space.comm, owned, space.halo.size)
        self.of_normals = NearGather(space.comm, np.arange(len(owned)), surface.halo.size)
        self.window = window = Window(surface.patches)
        own_nodes = surface.halo.indices[surface.facet_nodes]
        nodes = window.nodes(own_nodes, self.of_nodes, self.of_normals)
        element = facet_element(space, space.degree)
        basis = bernstein(element.cell_type, element.points)
        self.facets = PrimaryFacets(
            mesh, element, surface.patches, window, nodes, basis, self.bulges
        )
        self._own_smooth = np.zeros(len(surface.facets), dtype=bool)
        self.smooth = window.table(self._own_smooth)
        window.followers += [self._gather_old, self.gather]

        self._old_u = DiscreteField.on(space.functions)
        self._old_normals = surface.field(dim)
        self.x, self.m = self._copies(space.u, self.normals)
        self.old = (*self._copies(self._old_u, self._old_normals), self._old_u)
        # Without friction the old state only tells the search where to start.
        if has_friction(contact):
            self.history = [self._old_u, self._old_normals]
        else:
            self.guides = [self._old_u, self._old_normals]
        self.epoch = 0

    def _copies(
        self, u: DiscreteField, normals: DiscreteField
    ) -> tuple[DiscreteField, DiscreteField]:
        """Fields for the window's positions and normals, which follow two distributed ones."""
        space = self.space

        def jvp(seeds: Seeds) -> np.ndarray:
            return self.of_nodes(space.positions_jvp(seeds) + seeds.dense(u, u.array.shape))

        def vjp(weights: np.ndarray) -> Cotangent:
            own = self.of_nodes.vjp(weights)
            return space.positions_vjp(own) + Cotangent([(u, own)])

        sizes = space.mesh, self.of_nodes.size, (space.dim,)
        positions = DiscreteField(*sizes, derivation=Derivation(jvp, vjp))
        return positions, DiscreteField(*sizes, derivation=self.copy_of_normals(normals))

    def copy_of_normals(self, source: Source) -> Derivation:
        """That of the normals in the window, given the source of this rank's."""
        shape = self.normals.array.shape
        return Derivation(
            jvp=lambda seeds: self.of_normals(seeds.dense(source, shape)),
            vjp=lambda weights: Cotangent([(source, self.of_normals.vjp(weights))]),
        )

    def kinematics(self, points: Points) -> ContactKinematics:
        return DeformableKinematics(self, points)

    def refresh(self) -> None:
        self._follow_design()

    def _follow_design(self) -> None:
        self._positions = self.space.positions()
        self._gather_old()
        self.epoch += 1

    def _gather_old(self) -> None:
        self.X = self.of_nodes(self._positions)
        self.old[0].array[:] = self.X + self.of_nodes(self._old_u.array)
        self.old[1].array[:] = self.of_normals(self._old_normals.array)

    def gather(self) -> None:
        """Let ``x`` and ``m`` follow the unknowns."""
        self.x.array[:] = self.X + self.of_nodes(self.space.u.array)
        self.m.array[:] = self.of_normals(self.normals.array)

    def start_analysis(self) -> None:
        self.take_virgin_state()

    def take_virgin_state(self) -> None:
        """Solve for the normals, and let the old state be the present one."""
        sums = self._form.sums(self._form.sample())
        self._whole_areas, vectors = (self.surface.halo.combine(share) for share in sums)
        self.normals.array[:] = -vectors / self._whole_areas
        for old, update in self._present().items():
            old.array[:] = update.values
        self._follow_design()
        self.gather()
        surface = self.surface
        m = _unit_normals(self.normals.array[surface.facet_nodes])
        if self.bulges:
            # A facet whose normals differ by more lies beside a corner, and stays flat.
            self._own_smooth[:] = (m @ m.transpose(0, 2, 1)).min(axis=(1, 2)) > np.cos(CREASE)
            self.smooth[self.window.facets] = self.window.of_facets(self._own_smooth)
        if self.alone:
            X = self._positions[surface.nodes[surface.facet_nodes]]
            self._centres = X.mean(axis=1)
            self._precedence = precedence(surface.patches, X, m)

    def carries(self, points: Points, X: np.ndarray, opposite: np.ndarray) -> np.ndarray:
        """In self-contact, whether points carry the traction, and not the facets opposite them.

        It is collective.

        Args:
            points: The points.
            X: Their undeformed positions.
            opposite: The facet opposite, among all.
        """
        comm = self.space.comm
        if self._nodal:
            return lies_behind(X, fetch(comm, self._centres, opposite))
        own = self.surface.facets_of(points)
        return precedes(self._precedence[own], fetch(comm, self._precedence, opposite))

    def places(self) -> dict[DiscreteField, Place]:
        return {self.normals: self.surface.place(Role.NORMAL)}

    def reset(self, typical: TypicalSizes) -> dict[DiscreteField, Scales]:
        self.start_analysis()
        return {self.normals: Scales(1.0, self._whole_areas[:, 0])}

    def evaluate(self) -> NormalsState:
        form = self._form.sample()
        areas, vectors = self._form.sums(form)
        normals = self.normals.array.copy()
        return NormalsState([(self.normals, areas * normals + vectors)], form, areas, normals)

    def tangent(self, state: NormalsState) -> list[Block]:
        nodes = np.arange(self.surface.halo.size)
        own = state.areas[:, :, None] * np.eye(self.space.dim)
        blocks = [block for block in self._form.blocks(state.form) if block.test is self.normals]
        return [*blocks, Block(self.normals, self.normals, nodes, nodes, own)]

    def jvp(self, state: NormalsState, seeds: Seeds) -> Contributions:
        areas, vectors = self._form.jvp(state.form, seeds)
        return [(self.normals, areas * state.normals[:, :, None] + vectors)]

    def vjp(self, state: NormalsState, multipliers: Arrays) -> Cotangent:
        own = multipliers[self.normals]
        areas = np.sum(own * state.normals[:, :, None], axis=1, keepdims=True)
        return self._form.vjp(state.form, {self._areas: areas, self.normals: own}, unknowns=False)

    def _present(self) -> Updates:
        return {self._old_u: self.space.u.present(), self._old_normals: self.normals.present()}

    def virgin_normals(self) -> Derivation:
        """That of the normals in the virgin state, where they are no unknowns of a step."""
        state = self.evaluate()
        halo = self.surface.halo
        areas = self._whole_areas[:, :, None]

        def jvp(seeds: Seeds) -> np.ndarray:
            [(_, load)] = self.jvp(state, seeds)
            return -halo.combine(load) / areas

        def vjp(weights: np.ndarray) -> Cotangent:
            return self.vjp(state, {self.normals: halo.combine(-weights / areas)})

        return Derivation(jvp, vjp)

    def initial_history(self) -> Updates:
        virgin = Derived(self.normals.array.copy(), self.virgin_normals())
        return self._present() | {self._old_normals: virgin}

    def next_history(self, state: NormalsState) -> Updates:
        return self._present()
