"""Small tools for vectors, and for what is connected to what."""

from collections.abc import Sequence

import numpy as np
import scipy.sparse

from ..._common import halo

_VERTEX_BITS = 32


def unit(vectors: np.ndarray) -> np.ndarray:
    """Vectors of length one. One of length zero stays."""
    lengths = np.linalg.norm(vectors, axis=-1, keepdims=True)
    return vectors / np.where(lengths > 0, lengths, 1.0)


def angles(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The angles between vectors, in radians."""
    return np.arctan2(np.linalg.norm(np.cross(first, second), axis=-1), (first * second).sum(-1))


def graph(count: int, pairs: np.ndarray) -> scipy.sparse.csr_array:
    """The graph in which some pairs of items are linked."""
    return scipy.sparse.csr_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(count, count))


def components(count: int, pairs: np.ndarray) -> np.ndarray:
    """A label for each item, the same for those that a chain of pairs links."""
    return halo.components(pairs[:, 0], pairs[:, 1], count).astype(np.int64)


def edge_keys(ends: np.ndarray) -> np.ndarray:
    """A number for each pair of vertices, whatever its direction."""
    ends = ends.astype(np.int64)
    return (ends.min(axis=-1) << _VERTEX_BITS) | ends.max(axis=-1)


def twins(keys: np.ndarray) -> np.ndarray:
    """(pairs, 2): the indices of the keys that occur exactly twice."""
    order = np.argsort(keys, kind="stable")
    _, starts, counts = np.unique(keys[order], return_index=True, return_counts=True)
    return order[starts[counts == 2, None] + np.arange(2)]


def members(labels: np.ndarray) -> list[np.ndarray]:
    """The indices that have each label, for labels that count from zero."""
    return np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1])


def classes(masks: Sequence[np.ndarray], count: int) -> np.ndarray:
    """A number for each item, the same for those in the same masks, and 0 for those in none."""
    found = np.zeros(count + 1, dtype=np.int64)
    for mask in masks:
        found = np.unique(2 * found + np.append(mask, False), return_inverse=True)[1]
    return found[:count]
