"""The tractions that the nodal forces of node-to-segment contact stand for.

That scheme's unknowns are no tractions of the continuum: quadratic facets share a uniform pressure
unevenly among their nodes, and a second pass adds forces between the nodes. So all forces on a
surface are averaged with its Bernstein functions. The result is never negative, is exact for a
uniform traction, and integrates to the force.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse
import ufl

from .._assembly.cotangent import Cotangent
from .._assembly.fields import DiscreteField, Seeds
from .._assembly.form import PointForm
from .._assembly.points import Points
from .deformable.kinematics import DeformableKinematics
from .deformable.side import DeformableSide
from .surface import Surface, facet_element
from .term import ContactTerm


def _averaging(surface: Surface, field: DiscreteField) -> Any:
    """This rank's share of the surface's functions at the displacement's nodes, as a matrix."""
    space = surface.space
    assert field.basis and field.basis.on_facet
    places = facet_element(space, space.degree).points
    points = Points.on_each_facet(space.mesh, surface.facets, places, np.ones(len(places)))
    rows, values = [], []
    for group in points.groups:
        on_facet = field.basis.on_facet[group.facet or 0]
        table = field.basis.tabulate(0, group.points)[0][:, on_facet]
        rows.append(np.repeat(field.basis.dofs[group.cells][:, on_facet], len(places), axis=0))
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


class NodalTractions:
    """The tractions on the first region of one pass.

    Args:
        term: That pass.
        reverse: The other pass, if there are two.

    Attributes:
        field: The pressure, and then the shear traction on the body.
    """

    def __init__(self, term: ContactTerm, reverse: ContactTerm | None) -> None:
        self._space = space = term.space
        self._surface = surface = Surface(space, term.surface.region, space.order)
        self._terms = [term] if reverse is None else [term, reverse]
        self.field = surface.field(1 + space.dim)
        self.field.derive = self._rates
        self.field.revert = self._pull
        self._averaging = _averaging(surface, self.field)
        self._area_field = surface.field(1)
        area = self._area_field.test[0] * space.measure(surface.points)
        self._area_form = PointForm(surface.points, area, [self._area_field])

        self._own_field = DiscreteField(
            space.mesh, space.halo.size, (1 + space.dim,), basis=space.basis
        )
        self._own = self._forces(term, 1, self._own_field, self._own_field.test)
        self._received: PointForm | None = None
        if reverse is not None:
            assert isinstance(reverse.kinematics, DeformableKinematics) and isinstance(
                reverse.primary, DeformableSide
            )
            self._gather = reverse.primary.of_nodes
            self._received_field, test = reverse.kinematics.test_function(1 + space.dim)
            self._received = self._forces(reverse, -1, self._received_field, test)

    def _forces(self, term: ContactTerm, sign: int, field: DiscreteField, test: Any) -> PointForm:
        pressure, shear = term.tractions(term.kinematics)
        work = ufl.dot(ufl.as_vector([pressure, *(sign * shear)]), test)
        return PointForm(
            term.surface.points, work * self._space.measure(term.surface.points), [field]
        )

    def _moments(self, compute: Callable[[PointForm], list[np.ndarray]]) -> np.ndarray:
        """The forces, or their rates, weighted by each of the surface's functions."""
        forces = compute(self._own)[0]
        if self._received:
            forces += self._gather.vjp(compute(self._received)[0])
        return self._surface.halo.combine(_times(self._averaging, self._space.halo.combine(forces)))

    def refresh(self) -> None:
        """Follow the present state."""
        for term in self._terms:
            term.kinematics.refresh()
        self._areas = self._surface.halo.combine(self._area_form.evaluate()[0])
        self.field.array[:] = self._moments(PointForm.evaluate) / self._areas

    def _rates(self, directions: Seeds) -> np.ndarray:
        areas = self._surface.halo.combine(self._area_form.jvp(directions)[0])
        moments = self._moments(lambda form: form.jvp(directions))
        return (moments - self.field.array[:, :, None] * areas) / self._areas[:, :, None]

    def _pull(self, weights: np.ndarray) -> Cotangent:
        by_moments = self._surface.halo.combine(weights / self._areas[:, :, None])
        by_areas = -np.sum(by_moments * self.field.array[:, :, None], axis=1, keepdims=True)
        by_forces = self._space.halo.combine(_times(self._averaging.T, by_moments))
        result = self._area_form.vjp({self._area_field: by_areas})
        result += self._own.vjp({self._own_field: by_forces})
        if self._received:
            result += self._received.vjp({self._received_field: self._gather(by_forces)})
        return result
