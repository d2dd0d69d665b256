"""Measures the contact pressure on a wetted region, whichever contacts and sides lie on it."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._assembly.fields import DiscreteField
from ..._common.parallel import anywhere
from ..._design.regions import Region
from ..._solid.space import DisplacementSpace
from ..deformable.kinematics import DeformableKinematics
from ..primary import ContactKinematics
from ..surface import Surface

_ROLE = "a FluidPressure"


class Gauge:
    """An unknown, to whose equations each contact adds its pressure.

    Args:
        space: The space.
        region: The region.
        sides: The regions of all contacts.

    Attributes:
        facets: Those of the region.
        surface: These, and all of each side that shares one.
        forces: The unknown: the integral of the contact pressure with each node's function.
    """

    def __init__(self, space: DisplacementSpace, region: Region, sides: Sequence[Region]) -> None:
        self._space = space
        self.facets = space.surface(region, _ROLE)
        others = [space.surface(side, "a Contact") for side in sides]
        whole = np.unique(np.vstack([self.facets, *filter(self._overlaps, others)]), axis=0)
        self.surface = Surface(space, region, space.degree, creased=True, facets=whole)
        self.forces = self.surface.field(1)

    def _overlaps(self, facets: np.ndarray) -> bool:
        return anywhere(self._space.comm, self._space.regions.among(facets, self.facets))

    def nodes_on(self, facets: np.ndarray) -> np.ndarray:
        """The surface's nodes on each of some of this rank's facets."""
        return self.surface.facet_nodes[self.surface.rows_of(facets)]

    def tests(
        self, secondary: Surface, primary: Surface | None, kinematics: ContactKinematics
    ) -> list[tuple[DiscreteField, Any]]:
        """For each side of a contact that lies here: a field, and its test function at a point."""
        tests = []
        if self._overlaps(secondary.facets):
            tests.append((self.forces, self.forces.test[0]))
        if primary and self._overlaps(primary.facets):
            assert isinstance(kinematics, DeformableKinematics)
            field = kinematics.copy_of(self.forces, self.nodes_on(primary.facets))
            tests.append((field, kinematics.there(field.test)[0]))
        return tests
