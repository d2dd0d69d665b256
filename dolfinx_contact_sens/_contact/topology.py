"""Finds the neighbours among the facets of a surface."""

import numpy as np


def twins(edges: np.ndarray) -> np.ndarray:
    """For (facets, edges, vertices), the flat index of the same edge in another facet, or -1."""
    keys = np.sort(edges.reshape(-1, edges.shape[2]), axis=1)
    order = np.lexsort(keys.T)
    same = (keys[order[1:]] == keys[order[:-1]]).all(axis=1)
    first = order[:-1][same]
    second = order[1:][same]
    found = np.full(len(keys), -1)
    found[second] = first
    found[first] = second
    return found.reshape(edges.shape[:2])
