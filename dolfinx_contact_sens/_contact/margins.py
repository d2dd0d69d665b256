"""How far a contact is from a change of its status."""

from typing import NamedTuple

import numpy as np

_FAR = 2.0  # The ratio of the shear to its limit, where there is none.


class Margins(NamedTuple):
    """The trial tractions at some places of this rank's part of a contact.

    Attributes:
        pressures: The trial pressure.
        noise: Its round-off.
        areas: The area that the primary side covers.
        friction: Coulomb's coefficient.
        shears: The size of the trial shear.
        closed_facets: About how many facets the closed part would fill.
    """

    pressures: np.ndarray
    noise: np.ndarray
    areas: np.ndarray
    friction: np.ndarray
    shears: np.ndarray
    closed_facets: float

    def of_slip(self) -> tuple[np.ndarray, np.ndarray]:
        """The share by which the trial shear exceeds its limit, and the normal force."""
        pressures = np.maximum(self.pressures, 0)
        limits = self.friction * pressures
        ratios = np.divide(self.shears, limits, np.full(len(limits), _FAR), where=limits > 0)
        return ratios - 1, pressures * self.areas
