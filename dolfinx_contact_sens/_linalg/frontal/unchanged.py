"""Finds the subtrees whose entries stay from one matrix to the next, as a linear material's do."""

import numpy as np

from .tree import Tree

_SAMPLED = slice(None, None, 97)  # The entries that show whether a whole comparison is worth while.
_MOST_CHANGED = 0.5  # Of those that are not zero.


def _mostly_differ(old: np.ndarray, new: np.ndarray) -> bool:
    return bool(np.count_nonzero(old != new) > _MOST_CHANGED * np.count_nonzero(new))


class Unchanged:
    """Follows the matrices of one tree.

    Attributes:
        fronts: A mask of those that have not changed, and whose descendants have not either. It
            only shrinks, until most of a matrix changes. It is a new object whenever it differs.
    """

    def __init__(self, tree: Tree) -> None:
        self._tree = tree
        self._none = self.fronts = np.zeros(len(tree.children), bool)
        self._sample: np.ndarray | None = None
        self._last: tuple[np.ndarray, np.ndarray] | None = None

    def follow(self, values: np.ndarray, weights: np.ndarray) -> None:
        """Take note of the next matrix."""
        sample, self._sample = self._sample, values[_SAMPLED].copy()
        if sample is not None and _mostly_differ(sample, self._sample):
            self._last = None
            self.fronts = self._none
        elif self._last is None or not np.array_equal(weights, self._last[1]):
            self._last = values.copy(), weights.copy()
            self.fronts = self._none
        else:
            changed = np.flatnonzero(values != self._last[0])
            self._last[0][changed] = values[changed]
            self._leave_out(self._tree.with_ancestors(self._tree.front_of_entry[changed]))

    def _leave_out(self, changed: np.ndarray) -> None:
        if self.fronts is self._none:
            self.fronts = ~changed
        elif np.any(self.fronts & changed):
            self.fronts = self.fronts & ~changed
