"""Finds the nodes that a fluid reaches, from the contact pressures of an equilibrium.

The fluid seals itself in, as its own pressure adds to that of the contact. So it is let into one
basin at a time, up to the next ridge of contact pressure. It passes a ridge only if that is still
too low in the equilibrium with the basin filled.
"""

import numpy as np
import scipy.sparse
import scipy.sparse.csgraph

from ..._common.halo import Halo
from ..._common.parallel import anywhere, largest

# The marks of a node: out of reach; free to take the fluid; and wet.
DRY, EXPOSED, WET = range(3)
_LEVEL = 1e-9  # Of the highest pressure: a difference that is none.
# With fluid on both sides, a seal bears the fluid's pressure twice before it closes again.
_RESEALING = 2


class Flood:
    """The nodes of a region, and their neighbours. Every method is collective.

    Args:
        halo: The distribution of the nodes.
        links: (pairs, 2): the neighbours on this rank's facets, each way.
        starts: A mask of the nodes at which the fluid enters.
    """

    def __init__(self, halo: Halo, links: np.ndarray, starts: np.ndarray) -> None:
        self._halo = halo
        self._from, self._to = links.T
        self._starts = starts

    def _reached(self, sources: np.ndarray, open_links: np.ndarray) -> np.ndarray:
        """A mask of some nodes, and of all to which some of the links lead from them."""
        while True:
            here = self._reached_here(sources, open_links)
            sources = self._halo.mark(here)
            if not anywhere(self._halo.comm, sources != here):
                return sources

    def _reached_here(self, sources: np.ndarray, open_links: np.ndarray) -> np.ndarray:
        """The same, by this rank's links alone."""
        count = len(sources)
        firsts = np.flatnonzero(sources)
        rows = np.concatenate([self._from[open_links], np.full(len(firsts), count)])
        columns = np.concatenate([self._to[open_links], firsts])
        graph = scipy.sparse.csr_array((np.ones(len(rows)), (rows, columns)), (count + 1,) * 2)
        order = scipy.sparse.csgraph.breadth_first_order(graph, count, return_predecessors=False)
        return np.bincount(order, minlength=count)[:count] > 0

    def _within(self, sources: np.ndarray, allowed: np.ndarray) -> np.ndarray:
        return self._reached(sources & allowed, allowed[self._to])

    def dams(self, marks: np.ndarray) -> np.ndarray:
        """A mask of the ridges: the last nodes that the fluid can reach, before dry ones."""
        beside_dry = self._halo.mark(self._from[marks[self._to] == DRY])
        return beside_dry & (marks == EXPOSED)

    def spread(self, marks: np.ndarray, pressures: np.ndarray, fluid: float) -> np.ndarray:
        """The new marks, from the old ones, the contact's pressures and the fluid's."""
        noise = _LEVEL * largest(self._halo.comm, pressures, fluid)
        low = pressures <= max(fluid, noise)
        exposed = (marks != DRY) | self._starts
        wet = self._within(self._starts, exposed & low)
        linked = self._within(self._starts, exposed & (pressures < _RESEALING * fluid))
        wet |= self._within(linked & (marks == WET), exposed & low)

        rise = pressures[self._to] - pressures[self._from]
        downhill = (low & ~exposed)[self._to] & (wet[self._from] | (rise <= noise))
        basin = self._reached(wet, downhill)
        flanks = self._reached(basin | self._starts, rise >= -noise)
        return np.where(wet, WET, np.where(flanks | (linked & ~low), EXPOSED, DRY))
