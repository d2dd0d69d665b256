"""The tractions that the nodal forces of node-to-segment contact stand for.

That scheme's unknowns are no tractions of the continuum: quadratic facets share a uniform pressure
unevenly among their nodes, and a second pass adds forces between the nodes. So all forces on a
surface are averaged with its Bernstein functions. The result is never negative, is exact for a
uniform traction, and integrates to the force.
"""

from typing import Any

import numpy as np
import scipy.sparse
import ufl

from ..._assembly.derivatives import Cotangent, Derivation, Seeds
from ..._assembly.fields import DiscreteField
from ..._assembly.form import PointForm
from ..._assembly.points import Points
from ..deformable.kinematics import DeformableKinematics
from ..deformable.side import DeformableSide
from ..status import OPEN, SLIP, STICK
from ..surface import Surface, facet_element
from .term import NodalTerm

_OPPOSITE = 0.1  # A node whose function is larger than this at a place lies opposite that place.


def _averaging(surface: Surface, field: DiscreteField) -> Any:
    """This rank's share of the surface's functions at the displacement's nodes, as a matrix."""
    space = surface.space
    assert field.basis and field.basis.on_facet and field.basis.facet_dofs
    places = facet_element(space, space.degree).points
    points = Points.on_each_facet(space.mesh, surface.facets, places, np.ones(len(places)))
    rows, values = [], []
    for group in points.groups:
        on_facet = field.basis.on_facet[group.facet or 0]
        table = field.basis.tabulate(0, group.points)[0][:, on_facet]
        rows.append(
            np.repeat(field.basis.facet_dofs(group.cells, group.facet or 0), len(places), axis=0)
        )
        values.append(np.tile(table, (len(group.cells), 1)))
    nodes = points.nodes(space.functions)
    facets_around = space.halo.combine(1.0 * np.bincount(nodes, minlength=space.halo.size))
    shares = np.vstack(values) / facets_around[nodes, None]
    columns = np.broadcast_to(nodes[:, None], shares.shape)
    entries = shares.ravel(), (np.vstack(rows).ravel(), columns.ravel())
    return scipy.sparse.csr_array(entries, shape=(surface.halo.size, space.halo.size))


def _times(matrix: Any, array: np.ndarray) -> np.ndarray:
    flat = array.reshape(len(array), int(np.prod(array.shape[1:])))
    return (matrix @ flat).reshape(matrix.shape[0], *array.shape[1:])


class ReceivedStatus:
    """The branch with which one of two passes presses on each node of its primary side.

    Such a node is in contact, even if its own pass finds it open.
    """

    def __init__(self, term: NodalTerm) -> None:
        assert isinstance(term.kinematics, DeformableKinematics)
        assert isinstance(term.primary, DeformableSide)
        self.term = term
        self._gather = term.primary.of_nodes
        self._branches = term.surface.field(2)  # Whether each node sticks, and whether it slips.
        field, test = term.kinematics.test_function(2)
        self._form = PointForm(term.surface.points, ufl.dot(self._branches.symbol, test), [field])

    def at_all_nodes(self, active_set: np.ndarray) -> np.ndarray:
        """At the displacement's nodes, for the pass's active set at the present unknowns."""
        self.term.kinematics.refresh()
        self._branches.array[:] = active_set[:, None] == [STICK, SLIP]
        [shares] = self._form.sums(self._form.sample())
        sticks, slips = self.term.space.halo.combine(self._gather.vjp(shares)).T > _OPPOSITE
        return np.select([slips, sticks], [SLIP, STICK], OPEN)


class NodalTractions:
    """The tractions on the first region of one pass.

    Args:
        term: That pass.
        reverse: The other pass, if there are two.

    Attributes:
        field: The pressure, and then the shear traction on the body.
    """

    def __init__(self, term: NodalTerm, reverse: NodalTerm | None) -> None:
        self._space = space = term.space
        self._surface = surface = Surface(space, term.surface.region, space.order)
        self._terms = [term] if reverse is None else [term, reverse]
        self.field = surface.field(1 + space.dim)
        self._averaging = _averaging(surface, self.field)
        self._area_field = surface.field(1)
        area = self._area_field.test[0] * space.measure(surface.points)
        self._area_form = PointForm(surface.points, area, [self._area_field])

        self._own_field = DiscreteField(
            space.mesh, space.halo.size, (1 + space.dim,), basis=space.basis
        )
        # The forces of this pass, and then any that the other pass puts on this surface.
        self._forms = [self._forces(term, 1, self._own_field, self._own_field.test)]
        if reverse is not None:
            assert isinstance(reverse.kinematics, DeformableKinematics)
            assert isinstance(reverse.primary, DeformableSide)
            self._gather = reverse.primary.of_nodes
            self._received_field, test = reverse.kinematics.test_function(1 + space.dim)
            self._forms.append(self._forces(reverse, -1, self._received_field, test))

    def _forces(self, term: NodalTerm, sign: int, field: DiscreteField, test: Any) -> PointForm:
        pressure, shear = term.tractions(term.kinematics)
        work = ufl.dot(ufl.as_vector([pressure, *(sign * shear)]), test)
        return PointForm(
            term.surface.points, work * self._space.measure(term.surface.points), [field]
        )

    def _moments(self, own: np.ndarray, received: np.ndarray | None = None) -> np.ndarray:
        """The forces, or their rates, weighted by each of the surface's functions."""
        forces = own if received is None else own + self._gather.vjp(received)
        return self._surface.halo.combine(_times(self._averaging, self._space.halo.combine(forces)))

    def refresh(self) -> None:
        """Let the field follow the present state."""
        for term in self._terms:
            term.kinematics.refresh()
        halo = self._surface.halo
        of_areas = self._area_form.sample()
        sampled = [(form, form.sample()) for form in self._forms]
        areas = halo.combine(self._area_form.sums(of_areas)[0])
        tractions = self._moments(*(form.sums(state)[0] for form, state in sampled)) / areas

        def jvp(seeds: Seeds) -> np.ndarray:
            area_rates = halo.combine(self._area_form.jvp(of_areas, seeds)[0])
            rates = self._moments(*(form.jvp(state, seeds)[0] for form, state in sampled))
            return (rates - tractions[:, :, None] * area_rates) / areas[:, :, None]

        def vjp(weights: np.ndarray) -> Cotangent:
            by_moments = halo.combine(weights / areas[:, :, None])
            by_areas = -np.sum(by_moments * tractions[:, :, None], axis=1, keepdims=True)
            by_forces = self._space.halo.combine(_times(self._averaging.T, by_moments))
            (own, own_state), *received = sampled
            result = self._area_form.vjp(of_areas, {self._area_field: by_areas})
            result += own.vjp(own_state, {self._own_field: by_forces})
            for form, state in received:
                result += form.vjp(state, {self._received_field: self._gather(by_forces)})
            return result

        self.field.assign(tractions, Derivation(jvp, vjp))
