"""The part of a primary side that one rank sees: its own facets, and those near its contact.

All ranks number the facets and their nodes alike. But a rank learns of, gets positions from, and
sends forces to only those in its window. A search that leaves the window makes it grow.
"""

from collections.abc import Callable

import numpy as np

from ..._assembly.gather import NearGather
from ..._common.halo import fetch
from ..._common.parallel import anywhere, offset, total
from ..patches import Patches

_MARGIN = 3  # Rings of facets that are added around those that a search needs.


class Window:
    """It never shrinks, so that all that was found within it stays valid. Collective.

    Attributes:
        own: The place of this rank's facets among all.
        facets: Those that it holds, and ``holds`` the same as a mask.
        visited: A mask of those that searches have looked at, or have tried to.
        followers: What is to be called when it has grown.
    """

    def __init__(self, patches: Patches) -> None:
        self.comm = comm = patches.halo.comm
        first = offset(comm, patches.halo.owned)
        self.own = slice(first, first + patches.halo.owned)
        self.followers: list[Callable[[], None]] = []
        self.visited = np.zeros(total(comm, patches.halo.owned), dtype=bool)
        self.holds = self.visited.copy()
        self.holds[self.own] = True
        self.holds[0] = True  # A point with nothing opposite reads this one, to no effect.
        self.facets = np.flatnonzero(self.holds)
        self._own_neighbours = patches.among_all(np.maximum(patches.beyond, patches.across))
        self._neighbours = self.table(self._own_neighbours, -1)

    def of_facets(self, rows: np.ndarray) -> np.ndarray:
        """A row for each of its facets, given those for each rank's own."""
        return fetch(self.comm, rows, self.facets)

    def table(self, rows: np.ndarray, unknown: int = 0) -> np.ndarray:
        """An array in which facets have these rows once they are in it, and else one value."""
        table = np.full((len(self.holds), *rows.shape[1:]), unknown, rows.dtype)

        def follow() -> None:
            table[self.facets] = self.of_facets(rows)

        self._add_follower(follow)
        return table

    def nodes(self, own: np.ndarray, *gathers: NearGather) -> np.ndarray:
        """Such a table of the facets' nodes. Some gathers bring their values from now on."""
        nodes = self.table(own.astype(np.int32))

        def follow() -> None:
            for gather in gathers:
                gather.want(np.unique(nodes[self.facets]))

        self._add_follower(follow)
        return nodes

    def _add_follower(self, follow: Callable[[], None]) -> None:
        follow()
        self.followers.append(follow)

    def widen(self, attempt: int) -> bool:
        """Take in all that has been visited, and a ring to spare. Returns whether any rank's grew.

        The margin doubles with each attempt, so that a long walk needs few of them.
        """
        if self.comm.size == 1:
            return False
        visited = np.flatnonzero(self.visited)
        needed = _joined(visited, self._neighbours[visited])
        missing = needed[~self.holds[needed]]
        if not anywhere(self.comm, len(missing)):
            return False
        for _ in range(_MARGIN * 2**attempt):
            missing = _joined(missing, fetch(self.comm, self._own_neighbours, missing))
        self.holds[missing] = True
        self.facets = np.flatnonzero(self.holds)
        for follower in self.followers:
            follower()
        return True


def _joined(facets: np.ndarray, neighbours: np.ndarray) -> np.ndarray:
    return np.union1d(facets, neighbours[neighbours >= 0])
