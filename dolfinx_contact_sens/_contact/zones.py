"""Tells the separate zones of a contact apart."""

import numpy as np

from .._common.parallel import total
from .surface import Surface

_WIDEST = 12  # Facets across a zone that is still found.


class SmallZones:
    """The connected sets among some facets, but for the wide ones. Collective.

    Args:
        surface: The surface.
        chosen: A mask of this rank's facets.
    """

    def __init__(self, surface: Surface, chosen: np.ndarray) -> None:
        self._comm = comm = surface.space.comm

        def largest_around(values: np.ndarray) -> np.ndarray:
            at_nodes = surface.largest_around(np.where(chosen, values, -np.inf))
            return at_nodes[surface.facet_nodes].max(axis=1)

        # Each zone takes the number of its last facet, which spreads by one facet in each round.
        numbers = surface.own_facets.start + np.arange(len(chosen), dtype=float)
        for _ in range(_WIDEST):
            numbers = largest_around(numbers)
        is_unfinished = chosen & (largest_around(numbers) != -largest_around(-numbers))
        every, unfinished = (
            np.concatenate(comm.allgather(np.unique(numbers[mask])))
            for mask in (chosen, is_unfinished)
        )
        found = np.setdiff1d(every, unfinished)
        self._count = len(found)
        self._facets = np.flatnonzero(chosen & np.isin(numbers, found))
        self._zones = np.searchsorted(found, numbers[self._facets])

    def sums(self, values: np.ndarray) -> np.ndarray:
        """(zones, ...), on every rank, from values (facets, ...)."""
        sums = np.zeros((self._count, *values.shape[1:]))
        np.add.at(sums, self._zones, values[self._facets])
        return total(self._comm, sums)
