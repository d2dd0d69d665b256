"""The tractions that responses read: those of the law, averaged with the surface's functions.

These functions are never negative, and sum to one. So the result stays inside Coulomb's cone, is
exact for a uniform traction, integrates to the force, and has no wiggle finer than a cell.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import ufl

from ..._assembly.derivatives import Cotangent, Derivation, Derived, Seeds
from ..._common.halo import Halo
from ..surface import Surface


def combined(halo: Halo, share: np.ndarray, derivation: Derivation) -> Derived:
    """The sum of all ranks' shares of a nodal array."""
    return Derived(
        halo.combine(share.copy()),
        Derivation(
            jvp=lambda seeds: halo.combine(derivation.jvp(seeds)),
            vjp=lambda weights: derivation.vjp(halo.combine(weights.copy())),
        ),
    )


def side_by_side(arrays: Sequence[Derived]) -> tuple[np.ndarray, Derivation]:
    """The columns of some arrays as one array."""
    cuts = np.cumsum([array.values.shape[1] for array in arrays])[:-1]

    def jvp(seeds: Seeds) -> np.ndarray:
        return np.hstack([seeds.dense(source, values.shape) for values, source in arrays])

    def vjp(weights: np.ndarray) -> Cotangent:
        parts = np.split(weights, cuts, axis=1)
        return Cotangent([(array.source, part) for array, part in zip(arrays, parts, strict=True)])

    return np.hstack([array.values for array in arrays]), Derivation(jvp, vjp)


class ReportedTractions:
    """Per undeformed area, in UFL.

    Attributes:
        field: Their nodal coefficients.
        pressure: The pressure.
        shear: The friction traction on the body.
        force: The whole traction on the body.
    """

    def __init__(self, surface: Surface) -> None:
        dim = surface.space.dim
        self.field = surface.field(1 + 2 * dim)
        self.pressure, *components = self.field.symbol
        self.shear: Any = ufl.as_vector(components[:dim])
        self.force: Any = ufl.as_vector(components[dim:])

    def publish(self, sums: Derived, areas: Derived) -> None:
        """Take the integrals of these with each node's function, as first columns, and of one."""
        width = self.field.width
        means = sums.values[:, :width] / areas.values
        area = areas.values[:, :, None]

        def jvp(seeds: Seeds) -> np.ndarray:
            rates = seeds.dense(sums.source, sums.values.shape)[:, :width]
            return (rates - means[:, :, None] * seeds.dense(areas.source, area.shape[:2])) / area

        def vjp(weights: np.ndarray) -> Cotangent:
            by_sums = np.zeros((*sums.values.shape, weights.shape[2]))
            by_sums[:, :width] = weights / area
            by_areas = -np.sum(weights * means[:, :, None], axis=1, keepdims=True) / area
            return Cotangent([(sums.source, by_sums), (areas.source, by_areas)])

        self.field.assign(means, Derivation(jvp, vjp))
