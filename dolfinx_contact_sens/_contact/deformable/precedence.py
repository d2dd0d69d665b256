"""Decides which of two places on one surface carries the traction when they touch."""

import numpy as np

from ..patches import Patches, components

_DIRECTION = np.array([0.53, 0.85, 0.31])  # The place that lies further back along this does.


def lies_behind(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """For pairs of undeformed positions."""
    return (second - first) @ _DIRECTION[: first.shape[1]] > 0


def precedence(patches: Patches, X: np.ndarray, normals: np.ndarray) -> np.ndarray:
    """A rank for each facet. Of two patches, one has all the lower ranks.

    Two faces that coincide in the drawing then do not take turns within a facet.

    Args:
        patches: The surface.
        X: (facets, nodes, dim): the undeformed positions.
        normals: The same of the outward unit normals.
    """
    sizes = np.ptp(X, axis=1).max(axis=1, keepdims=True)
    beneath = X.mean(axis=1) - sizes * normals.mean(axis=1)
    heights = beneath @ _DIRECTION[: X.shape[2]]
    facet, edge = np.nonzero(patches.beyond >= 0)
    labels = components(facet, patches.beyond[facet, edge], len(X))
    means = np.bincount(labels, heights) / np.bincount(labels)
    return np.argsort(np.lexsort([heights, means[labels]]))
