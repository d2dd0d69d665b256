"""The elements over which a form's matrix is summed."""

import numpy as np

from .channels import Channel
from .loops import indices
from .points import MovingPoints, Points
from .samplers import KEY_BITS, PairedSampler, Sampler

# Pairs of facets that have parted stay in the pattern, until it holds this many times too many.
_SPARE_FACTOR = 3
_SPARE_PAIRS = 100


class Elements:
    """The cells of some points, and the pairs of facets of those that lie opposite another surface.

    The matrix changes its pattern only when facets meet or part.

    Args:
        points: The points.
        cells: If they move, the place of each one's cell in ``points.cells``.
        channels: Those of the form's unknowns.
        known: The keys of the pairs in the last pattern.

    Attributes:
        order: The points, with those that lie opposite something first.
        reordered: Whether that differs from their own order.
    """

    def __init__(
        self, points: Points, cells: np.ndarray | None, channels: list[Channel], known: np.ndarray
    ) -> None:
        cells = points.elements() if cells is None else cells
        self._cell_keys = np.arange(len(points.cells)) << KEY_BITS
        self._keys = known
        self._entries: dict[Sampler, np.ndarray] = {}
        self.order = np.arange(len(cells))
        paired = next((c.sampler for c in channels if isinstance(c.sampler, PairedSampler)), None)
        self.reordered = paired is not None
        if paired is not None:
            self._pair(paired, known, keeps=isinstance(points, MovingPoints))
        self._cells = indices(cells[self.order])

    def _pair(self, sampler: PairedSampler, known: np.ndarray, keeps: bool) -> None:
        coupled, keys = sampler.pairs()
        self._keys = np.unique(keys)
        if keeps and len(known) < _SPARE_FACTOR * len(self._keys) + _SPARE_PAIRS:
            self._keys = np.union1d(self._keys, known)
        self._pairs = indices(np.searchsorted(self._keys, keys))
        self.order = np.concatenate([coupled, np.delete(self.order, coupled)])

    def keys(self, paired: bool) -> np.ndarray:
        """The key of each pair of facets, or else of each cell."""
        return self._keys if paired else self._cell_keys

    def of_points(self, paired: bool) -> np.ndarray:
        """The element of each point in ``order``, as far as they have one."""
        return self._pairs if paired else self._cells

    def entries(self, sampler: Sampler) -> np.ndarray:
        """That of each of those points in a sampler's table."""
        if sampler not in self._entries:
            self._entries[sampler] = sampler.entries(self.order)
        return self._entries[sampler]
