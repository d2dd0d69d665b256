"""The length against which the errors of a contact's gap are measured."""

import functools
from collections.abc import Sequence

import ufl

from .._assembly.form import Pointwise
from .._common.parallel import total
from .._solid.zone import MaterialZone


class Indentation:
    """The interference, indentation or deflection: the work of the stresses over a force."""

    def __init__(self, zones: Sequence[MaterialZone]) -> None:
        self._zones = zones

    @functools.cached_property
    def _works(self) -> list[Pointwise]:
        works = []
        for zone in self._zones:
            H = zone.F - ufl.Identity(3)
            strain = ufl.sym(H) + H * H.T / 2 if zone.law.finite_strain else ufl.sym(H)
            density = abs(ufl.inner(zone.stress, strain))
            works.append(Pointwise(zone.points, density * zone.space.measure(zone.points)))
        return works

    def __call__(self, force: float) -> float:
        """That at the present unknowns. Collective."""
        work = sum(form.values().sum() for form in self._works)
        return total(self._zones[0].space.comm, work) / force
