"""The elements over which a form's matrix is summed."""

import numpy as np

from .lowering import Channel
from .points import Points
from .samplers import KEY_BITS, PairedSampler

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
        self._points = points
        self._cells = cells
        self._keys = known
        self.order = np.arange(points.size if cells is None else len(cells))
        paired = next((c.sampler for c in channels if isinstance(c.sampler, PairedSampler)), None)
        self.reordered = paired is not None
        if paired is None:
            return
        coupled, keys = paired.pairs()
        self._keys = np.unique(keys)
        if cells is not None and len(known) < _SPARE_FACTOR * len(self._keys) + _SPARE_PAIRS:
            self._keys = np.union1d(self._keys, known)
        self._pairs = np.searchsorted(self._keys, keys)
        self.order = np.concatenate([coupled, np.delete(self.order, coupled)])

    def keys(self, paired: bool) -> np.ndarray:
        """The key of each pair of facets, or else of each cell."""
        return self._keys if paired else np.arange(len(self._points.cells)) << KEY_BITS

    def of_points(self, batch: slice, paired: bool) -> np.ndarray:
        """The element of each point in a batch of ``order``, as far as they have one."""
        if paired:
            return self._pairs[batch]
        points = self.order[batch]
        return points // self._points.per_cell if self._cells is None else self._cells[points]
