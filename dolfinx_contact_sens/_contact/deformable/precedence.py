"""Decides which of two places on one surface carries the traction when they touch."""

import numpy as np

from ..._common.halo import deposit, fetch
from ..patches import Patches

_DIRECTION = np.array([0.53, 0.85, 0.31])  # The place that lies further back along this does.


def lies_behind(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """For pairs of undeformed positions."""
    return (second - first) @ _DIRECTION[: first.shape[1]] > 0


def precedence(patches: Patches, X: np.ndarray, normals: np.ndarray) -> np.ndarray:
    """A row of keys for each of this rank's facets, by which it ``precedes`` others. Collective.

    Of two patches, all of one comes first. Two faces that coincide in the drawing then do not take
    turns within a facet.

    Args:
        patches: The surface.
        X: (facets, nodes, dim): the undeformed positions.
        normals: The same of the outward unit normals.
    """
    comm = patches.halo.comm
    sizes = np.ptp(X, axis=1).max(axis=1, keepdims=True)
    beneath = X.mean(axis=1) - sizes * normals.mean(axis=1)
    heights = beneath @ _DIRECTION[: X.shape[2]]
    labels = patches.labels()[patches.own]
    sums = deposit(comm, len(X), labels, np.column_stack([heights, np.ones(len(X))]))
    of_patch, count = fetch(comm, sums, labels).T
    return np.column_stack([of_patch / count, heights, patches.halo.indices[patches.own]])


def precedes(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """For pairs of rows of keys. The first key that differs decides."""
    rows = np.arange(len(first))
    return (first < second)[rows, (first != second).argmax(axis=1)]
