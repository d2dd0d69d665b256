"""Bonds two surfaces by the mortar method, as they lie in the drawing.

The traction is that of a contact that always sticks: a multiplier, less r times the jump of the
displacement, and the multiplier is its L2 projection. Across a gap, each point holds its opposite
by a rigid link that turns with the first surface.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import ufl

from .._assembly.derivatives import Cotangent, Derivation, Derived
from .._assembly.fields import DiscreteField, view
from .._assembly.form import PointForm, Pointwise
from .._common.halo import deposit, fetch
from .._common.parallel import anywhere, largest, smallest
from .._compiler.symbolic import Number, direction
from .._design.regions import Region, describe
from .._equations.term import FormTerm, FormTermState, Place, Scales, TypicalSizes
from .._errors import InputError
from .._linalg.layout import Role
from .._solid.space import DisplacementSpace
from .._solid.zone import MaterialZone
from .contact import Contact
from .deformable.kinematics import DeformableKinematics
from .deformable.search import FRINGE
from .mortar.lines import Lines
from .mortar.overlaps import Overlaps
from .mortar.stiffness import OppositeSoftness, softness
from .rigid.obstacles import Obstacle
from .surface import Surface
from .undeformed import UndeformedSurface

_WIDEST_GAP = 0.501  # Of the larger of two facets. Half of it is still bonded.
_NARROWEST_FRINGE = 5e-5  # Of a facet. The cuts would miss a narrower one.
_OVERHANGS = 1 - 3e-4  # The overlap weight at a thousandth of a facet beyond the other's edge.
_GRAIN = 2.0**-30  # Of a facet.
_COVERED = 0.5  # The overlap weight of a point that has the other surface opposite.
# Where something else holds a node too, the multiplier's variation on a facet gives way by this
# share of a cell, and its mean by the second.
_UNEVEN_GIVE = 1e-2
_EVEN_GIVE = 1e-11


@dataclass(frozen=True, eq=False)
class Tie:
    """Bonds two surfaces without strain, however they are meshed. It goes in ``contacts``.

    The facets are bonded that lie opposite the other surface, within half a facet of it.

    Args:
        region: A region of the boundary. Name the smaller or the finer surface first.
        other: The other one, which shares no nodes with it.
    """

    region: Region
    other: Region

    def __post_init__(self) -> None:
        if isinstance(self.other, Obstacle):
            raise InputError("A Tie bonds two regions. To move one rigidly, use a RigidCoupling.")


def _turn_of_link(link: Any, H: Any, normal: Any, finite_strain: bool) -> Any:
    """How a vector on a surface changes with the displacement gradient H. Its height stays."""
    height = ufl.dot(link, normal)
    tilt = ufl.dot(normal, H * normal) * normal - H.T * normal
    if finite_strain:
        tilt = direction(ufl.cofac(ufl.Identity(len(normal)) + H) * normal) - normal
    return H * (link - height * normal) + height * tilt


class TieTerm(FormTerm):
    """The forces of a Tie.

    Args:
        space: The space.
        tie: The description.
        zones: The materials.
        held: The directions that supports hold at each node.
        earlier: The ties that the user has listed before.

    Attributes:
        surface: The secondary side, and ``opposite`` the primary one.
        projection: The term for the rest of the multipliers' equations.
        bonded: This rank's facets of both sides that are bonded, after ``reset``.
    """

    def __init__(
        self,
        space: DisplacementSpace,
        tie: Tie,
        zones: Sequence[MaterialZone],
        held: DiscreteField,
        earlier: Sequence[TieTerm],
    ) -> None:
        self._space = space
        self.tie = tie
        self._title = f"the Tie of {describe(tie.region)} to {describe(tie.other)}"
        self.surface = surface = Surface(space, tie.region, space.order, creased=True, role="a Tie")
        self.opposite = Surface(space, tie.other, space.degree, creased=True, role="a Tie")
        if anywhere(space.comm, surface.mask & self.opposite.mask):
            raise InputError(
                f"The two regions of {self._title} share nodes. Mesh the bodies apart, or leave "
                "the tie out."
            )
        self._side = side = UndeformedSurface(
            surface, self.opposite, Contact(tie.region, tie.other)
        )
        self._fringe = side.facets.fringe = Number(space.mesh, FRINGE)
        self._lines = Lines(surface)
        self._kinematics = DeformableKinematics(side, self._lines.points)
        self._overlaps = Overlaps(surface, self._lines, self._kinematics, surplus=2, grain=_GRAIN)
        self._softness = OppositeSoftness(side, zones, yielding=False)
        self.traction = surface.field(space.dim)
        self.unknowns = [self.traction]
        self._u = DiscreteField(space.mesh, side.of_nodes.size, (space.dim,))
        self._u.derivation = Derivation(
            jvp=lambda seeds: side.of_nodes(seeds.dense(space.u, space.u.array.shape)),
            vjp=lambda weights: Cotangent([(space.u, side.of_nodes.vjp(weights))]),
        )
        super().__init__(*self._bond(zones))
        self._held = held
        self.projection = self._projection(earlier)
        seen = self._kinematics
        points = self._lines.points
        self._gaps = Pointwise(points, ufl.as_vector([seen.gap, seen.overlap_weight]))

    def check_against(self, contact: Contact) -> None:
        """Raise if it acts between the same faces, as the two would press against each other."""
        if isinstance(contact.other, Obstacle):
            return
        space = self._space
        sides = [space.surface(region, "a Contact") for region in (contact.region, contact.other)]
        for first, second in (sides, sides[::-1]):
            pairs = (first, self.surface.facets), (second, self.opposite.facets)
            if all(anywhere(space.comm, space.regions.among(*pair)) for pair in pairs):
                raise InputError(
                    f"Both {self._title} and the Contact of {describe(contact.region)} with "
                    f"{describe(contact.other)} act between the same faces. Leave the bonded "
                    "faces out of the contact."
                )

    def _bond(self, zones: Sequence[MaterialZone]) -> tuple[PointForm, list[DiscreteField]]:
        space = self._space
        u = space.u
        seen = self._kinematics
        opposite = seen.paired(self._u, copy_of=(u, self._side.of_nodes))
        H = ufl.variable(ufl.grad(u.symbol))
        finite_strain = any(zone.law.finite_strain for zone in zones)
        turn = _turn_of_link(seen.separation, H, ufl.FacetNormal(space.mesh), finite_strain)
        jump = u.symbol - seen.there(opposite.symbol) - turn
        virtual_turn = [ufl.inner(ufl.diff(own, H), ufl.grad(u.test)) for own in turn]
        virtual_jump = u.test - seen.there(opposite.test) - ufl.as_vector(virtual_turn)
        compliance = softness(self.surface, zones, yielding=False)
        compliance += ufl.exp(seen.opposite(self._softness.logarithms)[0])
        traction = seen.overlap_weight * (self.traction.symbol - jump / compliance)
        work = -ufl.dot(traction, virtual_jump + self.traction.test)
        fields = [u, opposite, self.traction]
        points = self._lines.points
        return PointForm(points, work * space.measure(points), fields, fields), fields

    def _projection(self, earlier: Sequence[TieTerm]) -> FormTerm:
        """Two constraints on one node cannot both be exact, but an even traction still passes."""
        space = self._space
        surface = self.surface
        self._own_held = surface.part_of(self._held)
        crowded = surface.field(1)
        crowded.fixed = True
        crowded.array[surface.on_creases()] = 1
        for side in (side for term in earlier for side in (term.surface, term.opposite)):
            crowded.array[side.mask[surface.nodes]] = 1
        doubt = self._own_held.symbol + crowded.symbol[0] * ufl.Identity(space.dim)
        own = self.traction
        mean = view(space.mesh, own, surface.facet_means())
        work = ufl.dot(own.symbol + _EVEN_GIVE * doubt * own.symbol, own.test)
        work += _UNEVEN_GIVE * ufl.dot(doubt * (own.symbol - mean.symbol), own.test - mean.test)
        form = PointForm(surface.points, work * space.measure(surface.points), *[[own, mean]] * 2)
        return FormTerm(form, [own, mean])

    def _bonded_facets(self) -> np.ndarray:
        """A mask of those within reach of the other surface."""
        surface = self.surface
        comm = self._space.comm
        self._lines.points.place_at_fixed()
        self._kinematics.refresh()
        shape = len(surface.facets), surface.points.per_cell
        gaps, weights = (column.reshape(shape) for column in self._gaps.values().T)
        own, theirs = surface.facet_sizes(), self.opposite.facet_sizes()
        opposite = fetch(comm, theirs, self._kinematics.closest.facets)
        gaps = np.abs(gaps)
        excess = gaps - _WIDEST_GAP * np.maximum(own[:, None], opposite.reshape(shape))
        covered = weights > _COVERED
        bonded = covered.any(axis=1) & (np.sum(excess * covered, axis=1) <= 0)
        if not anywhere(comm, bonded):
            gap = smallest(comm, gaps[covered])
            found = f"they lie {gap:.3g} apart" if gap < np.inf else "they do not face each other"
            raise InputError(
                f"Nothing is bonded by {self._title}: {found}. A tie reaches across half a facet."
            )
        partners = self._kinematics.closest.facets.reshape(shape)[covered & bonded[:, None]]
        held = self.opposite.facets[
            deposit(comm, len(theirs), partners, np.ones(len(partners))) > 0
        ]
        self.bonded = np.vstack([surface.facets[bonded & (covered.mean(axis=1) > _COVERED)], held])
        # A facet may overlap the other surface by a sliver, between its points.
        beside = surface.largest_around(1.0 * bonded)[surface.facet_nodes].any(axis=1)
        return bonded | (beside & ~covered.any(axis=1))

    def _place_points(self) -> None:
        """Lay the exact rule on the bonded facets.

        The bond fades out beyond the other surface's edge. A wide fringe keeps flush edges from
        being a kink. But under an overhang it would bond too much, and triangles that are continued
        into it disagree, which spoils the derivatives. So there it is narrow.
        """
        comm = self._space.comm
        self._fringe.value = FRINGE
        bonded = self._bonded_facets()
        self._overlaps.place_exact(bonded)
        if anywhere(comm, self._gaps.values()[:, 1] < _OVERHANGS):
            own, theirs = self.surface.facet_sizes()[bonded], self.opposite.facet_sizes()
            ratio = largest(comm, own) / smallest(comm, theirs)
            doublings = np.ceil(4 * np.log2(ratio)) / 4  # So it stays as the design changes.
            self._fringe.value = min(_NARROWEST_FRINGE * 2 ** max(doublings, 0), FRINGE)
            self._overlaps.place_exact(bonded)

    def places(self) -> dict[DiscreteField, Place]:
        return {self.traction: self.surface.place(Role.MORTAR_TRACTION)}

    def reset(self, typical: TypicalSizes) -> dict[DiscreteField, Scales]:
        surface = self.surface
        self._own_held.array[:] = self._held.array[surface.nodes]
        self._side.refresh()
        with np.errstate(all="ignore"):  # The search divides by differences that may vanish.
            self._kinematics.in_full_view(self._place_points)
        self.form.forget_pairs()
        force = typical.stiffness[surface.nodes] * typical.length
        return {self.traction: Scales(force / surface.areas(), force)}

    def start_step(self) -> None:
        self._softness.follow()  # The moduli may vary in time.

    def evaluate(self) -> FormTermState:
        self._u.array[:] = self._side.of_nodes(self._space.u.array)
        return super().evaluate()

    def nodal_forces(self) -> Derived:
        """This rank's share of those on the first region, at the present unknowns."""
        state = self.evaluate()
        form = self.form
        derivation = Derivation(
            jvp=lambda seeds: -form.jvp(state.form, seeds)[0],
            vjp=lambda weights: form.vjp(state.form, {self._space.u: -weights}),
        )
        return Derived(-state.residual[0][1], derivation)
