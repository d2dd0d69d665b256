"""A deformable surface as the other side of a contact.

Its normals are averaged at the nodes, so that they are continuous. They are unknowns with
equations of their own, which keeps their dependence on the displacement local and in the tangent.
"""

from __future__ import annotations

import numpy as np
import ufl

from ..._assembly.cotangent import Cotangent
from ..._assembly.fields import DiscreteField, Gather, Seeds
from ..._assembly.form import Block, PointForm
from ..._assembly.points import Points
from ..._common.parallel import anywhere
from ..._equations.term import Arrays, Contributions, Scales, Term
from ..._errors import InputError
from ..contact import Contact
from ..primary import ContactKinematics, PrimarySide
from ..surface import Surface, bernstein, facet_element
from .kinematics import DeformableKinematics
from .search import PrimaryFacets

# A facet whose normals differ by more than this angle lies beside a corner, and stays flat.
_CREASE = 0.6


class DeformableSide(PrimarySide, Term):
    """The second region of a contact, and the term for its normals.

    Attributes:
        facets: Its facets.
        x: Its nodes' positions, and ``m`` their normals, whole on every rank.
        old: The same two, and the displacement, at the start of the step.
        bulges: Whether its flat facets are curved to fit their normals, where they are ``smooth``.
        epoch: Changes whenever ``old`` may have.
    """

    def __init__(self, first: Surface, surface: Surface, contact: Contact) -> None:
        super().__init__(space := surface.space)
        self.surface, mesh, dim = surface, space.mesh, space.dim
        self.alone = not anywhere(space.comm, not np.array_equal(first.facets, surface.facets))
        if not self.alone and anywhere(space.comm, first.mask & surface.mask):
            raise InputError(
                "The two regions of a Contact share nodes. Mesh the bodies apart, with "
                "Geometry.AutoCoherence = 0 if a transform merges them. For self-contact, name one "
                "region twice."
            )
        if self.alone and contact.passes == 2:
            raise InputError("Self-contact has one pass.")
        # Against a mortar surface, which is as faceted as this one, a bulge would add to the error.
        self.bulges, self.consistent = contact._nodal and space.degree == 1, contact.geometric_terms
        self.normals, self._areas = surface.field(dim), surface.field(1)
        self.unknowns = self.auxiliary = [self.normals]
        work = self._areas.test[0] - ufl.dot(space.area_vector(space.u.symbol), self.normals.test)
        self._form = PointForm(
            surface.points, work * surface.points.measure, [self._areas, self.normals], [space.u]
        )

        owned = np.flatnonzero(surface.mask)[: surface.halo.owned]
        self.of_nodes = Gather(space.comm, owned, space.halo.size)
        self.of_normals = Gather(space.comm, np.arange(len(owned)), surface.halo.size)
        element = facet_element(space, space.degree)
        at = Points.on_each_facet(mesh, surface.facets, element.points, np.ones(element.dim))
        numbers = surface.halo.indices[(np.cumsum(surface.mask) - 1)[at.nodes(space.functions)]]
        nodes = np.concatenate(space.comm.allgather(numbers)).reshape(-1, element.dim)
        rounded = None
        if dim == 2 and not contact._nodal:
            rounded = self.of_nodes(space.first_positions())
        basis = bernstein(element.cell_type, element.points)
        self.facets = PrimaryFacets(mesh, element, nodes, basis, self.bulges, rounded)

        count = self.of_nodes.size
        self.x = DiscreteField(
            mesh, count, (dim,), derive=self._position_rates, revert=self._pull_positions
        )
        self.m = DiscreteField(
            mesh,
            count,
            (dim,),
            derive=lambda d: self.of_normals(self._own(self.normals, d)),
            revert=lambda w: Cotangent([(self.normals, self.of_normals.vjp(w))]),
        )
        self.old = (
            DiscreteField(mesh, count, (dim,)),
            DiscreteField(mesh, count, (dim,)),
            DiscreteField.on(space.functions),
        )
        # Without friction the old state only tells the search where to start.
        self.history, self.guides = (self.old, ()) if contact._frictional else ((), self.old)
        self.epoch = 0

    @staticmethod
    def _own(field: DiscreteField, directions: Seeds) -> np.ndarray:
        return directions.get(field, np.zeros((*field.array.shape, directions.count)))

    def _position_rates(self, directions: Seeds) -> np.ndarray:
        return self.of_nodes(
            self.space.velocities(directions) + self._own(self.space.u, directions)
        )

    def _pull_positions(self, weights: np.ndarray) -> Cotangent:
        own = self.of_nodes.vjp(weights)
        return self.space.pull_positions(own) + Cotangent([(self.space.u, own)])

    def kinematics(self, points: Points) -> ContactKinematics:
        return DeformableKinematics(self, points)

    def refresh(self) -> None:
        self.X, self.epoch = self.of_nodes(self.space.positions()), self.epoch + 1
        self._gather()

    def _gather(self) -> None:
        self.x.array[:] = self.X + self.of_nodes(self.space.u.array)
        self.m.array[:] = self.of_normals(self.normals.array)

    def reset(self) -> dict[DiscreteField, Scales]:
        self._area, vectors = (self.surface.halo.combine(sums) for sums in self._form.evaluate())
        self.normals.array[:] = -vectors / self._area
        self.refresh()
        self.commit()
        m = self.m.array[self.facets.nodes]
        m /= np.linalg.norm(m, axis=2, keepdims=True)
        self.smooth = (m @ m.transpose(0, 2, 1)).min(axis=(1, 2)) > np.cos(_CREASE)
        return {self.normals: Scales(1.0, self._area[:, 0])}

    def residual(self) -> Contributions:
        self._gather()
        self._share, vectors = self._form.evaluate()
        return [(self.normals, self._share * self.normals.array + vectors)]

    def tangent(self) -> list[Block]:
        nodes = np.arange(self.surface.halo.size)
        own = self._share[:, :, None] * np.eye(self.space.dim)
        blocks = [block for block in self._form.blocks() if block.test is self.normals]
        return [*blocks, Block(self.normals, self.normals, nodes, nodes, own)]

    def jvp(self, directions: Seeds) -> Contributions:
        areas, vectors = self._form.jvp(directions)
        return [(self.normals, areas * self.normals.array[:, :, None] + vectors)]

    def backward(self, multipliers: Arrays) -> Cotangent:
        own = multipliers[self.normals]
        areas = np.sum(own * self.normals.array[:, :, None], axis=1, keepdims=True)
        return self._form.vjp({self._areas: areas, self.normals: own}, False)

    def commit(self) -> None:
        for old, new in zip(self.old, (self.x, self.m, self.space.u), strict=True):
            old.array[:] = new.array
        self.epoch += 1

    def initial(self, directions: Seeds) -> Arrays:
        if self.history:
            change = self.surface.halo.combine(self.jvp(directions)[0][1])
            directions[self.normals] = -change / self._area[:, :, None]
        return self.advance(directions)

    def advance(self, directions: Seeds) -> Arrays:
        if not self.history:
            return {}
        new = (
            directions.of_field(self.x),
            directions.of_field(self.m),
            self._own(self.space.u, directions),
        )
        return {old: np.asarray(rate) for old, rate in zip(self.old, new, strict=True)}

    def retreat(self, seeds: Arrays) -> Cotangent:
        pairs = zip(self.old, (self.x, self.m, self.space.u), strict=True)
        return Cotangent([(new, seeds.pop(old)) for old, new in pairs if old in seeds])

    def retreat_initial(self, seeds: Arrays) -> Cotangent:
        result = self.retreat(seeds).resolved()
        if any(field is self.normals for field, _ in result.fields):
            weights = self.surface.halo.combine(-result.take(self.normals) / self._area[:, :, None])
            result += self.backward({self.normals: weights})
        return result
