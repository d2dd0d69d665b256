"""The pressure of a fluid that creeps into a contact.

Where the fluid reaches, it makes up what the contact pressure lacks of its own: it exerts
max(0, p - contact pressure). That is p on an open surface, and nothing behind a seal. The contact
pressure is averaged around each node, so the front passes through a cell continuously.
"""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
import ufl

from ... import forms
from ..._assembly.fields import DiscreteField, view
from ..._assembly.form import PointForm, Pointwise
from ..._assembly.points import Points
from ..._assembly.samplers import Basis
from ..._common.parallel import anywhere, extent, largest, smallest
from ..._compiler.symbolic import Number, frozen
from ..._design.location import Point, present_vector
from ..._design.regions import Region, describe
from ..._design.values import NOT_NEGATIVE, Value, is_sequence
from ..._equations.term import (
    FormTerm,
    FormTermState,
    HasActiveSet,
    Place,
    Scales,
    Spreads,
    Term,
    TypicalSizes,
)
from ..._errors import InputError
from ..._linalg.layout import Role
from ..._solid.loads import Load, follower_terms
from ..._solid.zone import MaterialZone, within_zones
from ..surface import facet_element
from ..tie import TieTerm
from .flood import DRY, EXPOSED, WET, Flood
from .gauge import Gauge

_NEIGHBOURS = 1.01  # Times the spacing of a facet's nodes: the furthest that two can be.
_FIRST_LAG = 0.01
_TOUCHING = 0.01  # Of the fluid's pressure: a contact pressure that is not negligible.
_STRONG = 0.1  # Of the highest contact pressure: a fluid's that matters to the contact.
_SAME_PLACE = 1e-9  # Of the region's size.


@dataclass(frozen=True, eq=False)
class FluidPressure(Load):
    """A follower pressure on that part of a region which a fluid reaches from a point.

    The fluid advances where the contact pressure is below its own, and the far side has none.
    It does not enter a face that a Tie bonds.

    Args:
        region: A region of the boundary, such as a seal's whole skin.
        p: The force per deformed area, zero or more. It is the same everywhere.
        start: An undeformed point in the fluid, or a list of them. The fluid enters at the nearest
            node of the region. Where the region is in several pieces, each needs a point.
    """

    region: Region
    p: Value
    _: KW_ONLY
    start: Any

    def __post_init__(self) -> None:
        NOT_NEGATIVE.check("The p of a FluidPressure", self.p)


@dataclass(frozen=True)
class FluidState(FormTermState):
    """The state of a fluid.

    Attributes:
        acts: A mask of the nodes at which it does.
    """

    acts: np.ndarray


class FluidTerm(FormTerm, HasActiveSet[FluidState], Spreads[FluidState]):
    """The equations at the nodes, for their areas, contact forces and fluid pressures.

    Attributes:
        integrals: The terms of the areas and of the load.
        facets: Those of the region, and ``points`` on them.
        wetness: From 0 to 1, the share of the fluid's pressure that acts, after ``publish``.
        reached: 1 where it would act if the contact were open, and else 0; likewise.
        sealing: At each node, how far the contact's pressure exceeds the fluid's.
    """

    def __init__(
        self, fluid: FluidPressure, gauge: Gauge, zones: list[MaterialZone], ties: list[TieTerm]
    ) -> None:
        self.fluid = fluid
        self._ties = ties
        self._gauge = gauge
        self._surface = surface = gauge.surface
        self._space = space = surface.space
        self._areas, self._acting, self.marks, self.wetness = (surface.field(1) for _ in range(4))
        self.reached = surface.field(1)
        self.reached.fixed = True
        self.unknowns = self.auxiliary = [gauge.forces, self._areas, self._acting, self.marks]
        self._p = space.bindings.scalar(
            fluid.p, "The p of a FluidPressure", NOT_NEGATIVE, uniform=True
        )
        p = space.bindings.load_factor * self._p

        own = Basis.listed(np.arange(surface.halo.size))
        views = [view(space.mesh, field, own) for field in self.unknowns]
        force, area, acting, mark = (field.symbol[0] for field in views)
        exposed = ufl.gt(mark, (DRY + EXPOSED) / 2)
        rounded = ufl.conditional(
            exposed, ufl.conditional(ufl.gt(mark, WET - 0.5), WET, EXPOSED), DRY
        )
        acts = ufl.And(exposed, ufl.And(ufl.gt(p, 0), ufl.lt(force / area, p)))
        self._lag = Number(space.mesh)
        lack = p - (force + self._lag * (frozen(force) - force)) / area
        misfits = force, area, acting - ufl.conditional(acts, lack, 0), mark - rounded
        work = sum(misfit * field.test[0] for misfit, field in zip(misfits, views, strict=True))
        nodes = Points.bare(space.mesh, surface.halo.owned)
        super().__init__(PointForm(nodes, work, views, views), views)
        at_rest = ufl.conditional(ufl.gt(mark, WET - 0.5), 1, 0)
        wetness = ufl.conditional(ufl.gt(p, 0), acting / p, at_rest)
        all_nodes = Points.bare(space.mesh, surface.halo.size)
        self._wetness = Pointwise(all_nodes, wetness)
        self.sealing = Pointwise(all_nodes, force / area - p)

        self.facets = gauge.facets
        self.points = space.facet_points(gauge.facets)
        self._area_terms = [self._area_term(*pair) for pair in within_zones(surface.points, zones)]
        u = space.u
        load = forms.pressure_form(
            self._acting.symbol[0],
            u.symbol,
            u.test,
            self.points.measure,
            axisymmetric=space.axisymmetric,
        )
        loads = follower_terms(self.points, -load, zones, self._acting)
        self.integrals: list[Term] = [*self._area_terms, *loads]
        self._entries = self._starts(surface.halo.mark(gauge.nodes_on(self.facets)))

    def _new_flood(self) -> Flood:
        """On the facets that no tie bonds. The ties must have been reset."""
        bonded = np.vstack([self.facets[:0], *(tie.bonded for tie in self._ties)])
        nodes = self._gauge.nodes_on(self.facets[~self._space.regions.among(self.facets, bonded)])
        if not anywhere(self._space.comm, len(nodes)):
            raise InputError(
                f"A Tie bonds all of {describe(self.fluid.region)}, so no FluidPressure reaches it."
            )
        return Flood(self._surface.halo, self._links(nodes), self._entries)

    def _area_term(self, zone: MaterialZone, points: Points) -> FormTerm:
        work = -zone.area_stretch() * self._areas.test[0] * self._space.measure(points)
        return FormTerm(PointForm(points, work, [self._areas], zone.unknowns), [self._areas])

    def _links(self, nodes: np.ndarray) -> np.ndarray:
        """The neighbours on the region's facets, and the copies of each node on a crease."""
        space = self._space
        places = facet_element(space, space.degree).points * space.degree
        steps = places[:, None] - places
        is_triangle = len(places) % 3 == 0 and len(places) < 9 and space.dim == 3
        diagonal = is_triangle & (np.abs(steps.sum(axis=2)) < _NEIGHBOURS - 1)
        near = np.abs(steps).sum(axis=2) < _NEIGHBOURS * (1 + diagonal)
        links = [nodes[:, np.argwhere(near)].reshape(-1, 2)]
        used = np.flatnonzero(self._surface.halo.mark(nodes))
        of_displacement = self._surface.nodes[used]
        twins = np.column_stack([used[:-1], used[1:]])[np.diff(of_displacement) == 0]
        return np.vstack([*links, twins, twins[:, ::-1]])

    def _starts(self, used: np.ndarray) -> np.ndarray:
        """A mask of the nodes at which the fluid enters, given one of the region's."""
        space = self._space
        given = self.fluid.start
        several = is_sequence(given) and all(is_sequence(p) or isinstance(p, Point) for p in given)
        mask = np.zeros(len(used), dtype=bool)
        for start in given if several and len(given) else [given]:
            X = space.first_positions() if isinstance(start, Point) else space.positions()
            X = X[self._surface.nodes[used]]
            place = present_vector(start, space.dim, "The start of a FluidPressure")
            distances = np.linalg.norm(X - place, axis=1)
            size = np.linalg.norm(extent(space.comm, X))
            nearest = smallest(space.comm, distances)
            if nearest > size:
                raise InputError(
                    f"The start of a FluidPressure, {place.tolist()}, is far from its region, "
                    f"{describe(self.fluid.region)}. Give a point on its wet side."
                )
            mask[used] |= distances <= nearest + _SAME_PLACE * size
        return mask

    def places(self) -> dict[DiscreteField, Place]:
        return dict.fromkeys(self.unknowns, self._surface.place(Role.OTHER))

    def reset(self, typical: TypicalSizes) -> dict[DiscreteField, Scales]:
        self._flood = self._new_flood()
        areas = self._surface.areas()
        self._areas.array[:, 0] = areas
        force = typical.stiffness[self._surface.nodes] * typical.length
        sizes: list[np.ndarray | float] = [force, areas, force / areas, float(WET)]
        return {f: Scales(size, size) for f, size in zip(self.unknowns, sizes, strict=True)}

    def _contact_pressures(self) -> np.ndarray:
        return self._gauge.forces.array[:, 0] / self._areas.array[:, 0]

    def pressure_now(self) -> float:
        """The fluid's own."""
        return float(self._space.bindings.load_factor) * float(self._p)

    def evaluate(self) -> FluidState:
        state = super().evaluate()
        p = self.pressure_now()
        acts = (self.marks.array[:, 0].round() != DRY) & (self._contact_pressures() < p) & (p > 0)
        return FluidState(state.residual, state.form, acts)

    def active_set(self, state: FluidState) -> np.ndarray:
        return state.acts.astype(np.int8)

    def prepare_step(self, state: FluidState, first: bool, safeguarded: bool) -> FluidState:
        # Where the fluid has just entered a closed face, the exact tangent is singular: the fluid
        # would take up any change of the contact pressure. So at first it lags a little.
        if not first:
            return state
        self._lag.value = _FIRST_LAG
        lagging = self.evaluate()
        self._lag.value = 0.0
        return lagging

    def spread(self, state: FluidState) -> np.ndarray:
        marks = self.marks.array[:, 0].round()
        return self._flood.spread(marks, self._contact_pressures(), self.pressure_now())[:, None]

    def dams(self) -> np.ndarray:
        """This rank's nodes that hold the fluid back, if it has any pressure. Collective."""
        if not self.pressure_now() > 0:
            return np.zeros(0, dtype=int)
        return np.flatnonzero(self._flood.dams(self.marks.array[:, 0].round()))

    def front(self) -> np.ndarray:
        """The displacement's nodes whose load a strong fluid shares with a contact. Collective."""
        p, pressures = self.pressure_now(), self._contact_pressures()
        is_strong = p > _STRONG * largest(self._space.comm, pressures)
        is_shared = (pressures > _TOUCHING * p) & (pressures < p)
        is_reached = self.marks.array[:, 0].round() != DRY
        return self._surface.nodes[is_shared & is_reached & is_strong]

    def wet_facets(self) -> np.ndarray:
        """Those of this rank that are wet all over."""
        nodes = self._gauge.nodes_on(self.facets)
        return self.facets[(self.marks.array[nodes, 0].round() == WET).all(axis=1)]

    def publish(self) -> None:
        """Let ``wetness`` follow the present unknowns."""
        self.wetness.assign(*self._wetness.evaluate())
        self.reached.array[:] = self.marks.array.round() != DRY
