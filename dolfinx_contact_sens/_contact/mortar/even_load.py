"""Hands an even traction to the primary's nodes exactly, so that the patch test holds in 3D.

Across the lines, the rule does not see the kinks of the primary's shape functions. That shifts a
little force between neighbouring nodes, which shows only where the load is otherwise even. There,
the exact rule less the usual one is applied to each facet's mean traction. This adds no net force.
Since it is exact, the motion of the exact rule's points adds nothing to a derivative.
"""

from __future__ import annotations

import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse
import ufl

from ..._assembly.derivatives import Cotangent, Derivation, Seeds
from ..._assembly.fields import DiscreteField
from ..._assembly.form import Block, FormState, PointForm, RowFunction
from ..._common.parallel import anywhere
from ..._compiler.symbolic import smooth_step
from ..._equations.term import Contributions
from ..deformable.kinematics import DeformableKinematics
from ..surface import Surface
from .lines import Lines
from .overlaps import Overlaps

# The correction fades out between these standard deviations of a facet's traction, by its mean.
_EVEN = 0.03
_UNEVEN = 0.1
_MOMENTS = 5  # A facet's integrals of one, of the traction's square, and of the traction.


def _even_part(moments: Any) -> Any:
    """A facet's mean traction, times a factor that is 1 if the traction is even and 0 if not."""
    area, square, *components = moments
    mean = ufl.as_vector(components) / area
    variance = square / area / (ufl.dot(mean, mean) + 1e-100) - 1
    return smooth_step((_UNEVEN**2 - variance) / (_UNEVEN**2 - _EVEN**2)) * mean


@dataclass(frozen=True)
class CorrectionState:
    """The correction at some unknowns. Every method is collective.

    Attributes:
        residual: Its forces on the primary's nodes.
        form: The form of these, and ``sampled`` its state.
        even: The field of the facets' even parts, which that form reads.
        moments: The form of the facets' moments, and ``sampled_moments`` its state.
        slopes: (facets, dim, moments): the derivative of the even parts.
    """

    residual: Contributions
    form: PointForm
    sampled: FormState
    even: DiscreteField
    moments: PointForm
    sampled_moments: FormState
    slopes: np.ndarray

    def blocks(self) -> list[Block]:
        """Its share of the tangent: by the places of the points, and by the even parts."""
        unit = self.form.with_values(self.sampled, self.even, np.ones(self.even.array.shape))
        [loads] = self.form.point_loads(unit)
        assert self.sampled.elements is not None
        places = loads.nodes.ravel(), np.repeat(self.sampled.elements, loads.nodes.shape[1])
        shape = len(loads.field.array), len(self.slopes)
        misplaced_areas = scipy.sparse.csc_array((loads.values[:, :, 0].ravel(), places), shape)
        blocks = self.form.blocks(self.sampled)
        for block in self.moments.blocks(self.sampled_moments):
            joined = misplaced_areas[:, block.rows].tocoo()
            rates = (self.slopes[block.rows] @ block.values)[joined.col]
            values = joined.data[:, None, None] * rates
            columns = block.columns[joined.col]
            blocks.append(Block(loads.field, block.trial, joined.row, columns, values))
        return blocks

    def jvp(self, seeds: Seeds) -> Contributions:
        """The derivative of its forces."""
        [(field, _)] = self.residual
        return [(field, self.form.jvp(self.sampled, seeds)[0])]

    def vjp(self, weights: Mapping[DiscreteField, np.ndarray]) -> Cotangent:
        """The transpose of that, which may leave out the unknowns."""
        return self.form.vjp(self.sampled, weights, unknowns=False)


class EvenLoadCorrection:
    """The correction of one contact between deformable surfaces. Every method is collective.

    Args:
        surface: The secondary side.
        lines: Its lines.
        kinematics: Those of their points.
        multipliers: Those of the pressure and, with friction, of the shear vector.
    """

    def __init__(
        self,
        surface: Surface,
        lines: Lines,
        kinematics: DeformableKinematics,
        multipliers: DiscreteField,
    ) -> None:
        self._space = space = surface.space
        self._lines = lines
        self._kinematics = kinematics
        self._overlaps = Overlaps(surface, lines, kinematics, covered=True)
        pressure, *shear = multipliers.symbol
        outward = space.area_vector(space.u.symbol)
        traction = -pressure * outward / ufl.sqrt(ufl.dot(outward, outward))
        if shear:
            traction += ufl.as_vector(shear)
        self._sums = surface.facet_field(_MOMENTS)
        moments = ufl.as_vector([1, ufl.dot(traction, traction), *traction])
        integrand = ufl.dot(moments, self._sums.test) * surface.points.weight
        self._moments = PointForm(surface.points, integrand, [self._sums], [space.u, multipliers])
        self._even_part = RowFunction(space.mesh, _even_part, _MOMENTS)
        self._even = surface.facet_field(space.dim)

    @functools.cached_property
    def _form(self) -> PointForm:
        points = self._lines.points
        kinematics = self._kinematics
        work = ufl.dot(self._even.symbol, kinematics.motion) * self._space.measure(points)
        return PointForm(points, work, kinematics.moving, [self._space.u, *kinematics.unknowns])

    def reset(self) -> None:
        """Begin an analysis."""
        self._form.forget_pairs()

    def evaluate(self) -> CorrectionState | None:
        """The state at the present unknowns, which the kinematics follow; None if it is zero."""
        sampled_moments = self._moments.sample()
        [moments] = self._moments.sums(sampled_moments)
        even = self._even_part(moments)
        wanted = np.linalg.norm(even, axis=1) > 0
        if not anywhere(self._space.comm, wanted):
            return None
        slopes = np.where(wanted[:, None, None], self._even_part.jacobian(moments), 0)
        derivation = Derivation(
            jvp=lambda seeds: slopes @ self._moments.jvp(sampled_moments, seeds)[0],
            vjp=lambda weights: self._moments.vjp(
                sampled_moments, {self._sums: slopes.transpose(0, 2, 1) @ weights}, unknowns=False
            ),
        )
        self._even.assign(even, derivation)
        self._overlaps.place_difference(wanted)
        sampled = self._form.sample()
        residual = list(zip(self._kinematics.moving, self._form.sums(sampled), strict=True))
        return CorrectionState(
            residual, self._form, sampled, self._even, self._moments, sampled_moments, slopes
        )
