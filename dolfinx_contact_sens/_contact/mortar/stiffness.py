"""The law's constant r, which stands for the stiffness of what the mesh cannot resolve."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import ufl

from ..._assembly.fields import DiscreteField
from ..._assembly.samplers import Basis
from ..._common.parallel import anywhere
from ..._solid.zone import MaterialZone
from ..surface import Surface

# r, in shear moduli over the distance between nodes. For quadratic facets of length h that is about
# 3 E / h, at which the derivatives of Hertz's force scatter least.
_STIFFNESS = 4


def _beneath(surface: Surface, zones: Sequence[MaterialZone]) -> list[MaterialZone]:
    cells = surface.facets[:, 0]
    return [zone for zone in zones if anywhere(surface.space.comm, np.isin(cells, zone.cells))]


def _own_flexibility(surface: Surface, zones: Sequence[MaterialZone]) -> Any:
    """One over the shear modulus beneath each facet."""
    first, *others = _beneath(surface, zones)
    modulus = first.shear_modulus
    if others:
        numbers = np.zeros(len(surface.space.basis.dofs), int)
        for number, zone in enumerate(others, 1):
            numbers[zone.cells] = number
        basis = Basis.constant(numbers)
        field = DiscreteField(surface.space.mesh, 1 + len(others), basis=basis, fixed=True)
        field.array[:, 0] = np.arange(len(field.array))
        for number, zone in enumerate(others, 1):
            modulus = ufl.conditional(ufl.eq(field.symbol, number), zone.shear_modulus, modulus)
    return 1 / modulus


def softness(surface: Surface, opposite: Surface | None, zones: Sequence[MaterialZone]) -> Any:
    """1 / r on a surface, in UFL. Another body that lies opposite acts in series."""
    flexibility = _own_flexibility(surface, zones)
    if opposite is not None:
        theirs = _beneath(opposite, zones)
        flexibility += sum(1 / abs(zone.shear_modulus) for zone in theirs) / len(theirs)
    return flexibility * surface.points.facet_size / (_STIFFNESS * surface.degree)
