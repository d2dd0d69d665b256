"""Finds the neighbours among the facets of a surface."""

import numpy as np

from .._common.halo import Halo
from .._common.parallel import offset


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


def ring_of(nodes: Halo, vertices: np.ndarray) -> Halo:
    """This rank's facets, with all others that share a vertex with one as their ghosts. Collective.

    Args:
        nodes: Those of the surface.
        vertices: (facets, vertices): those of this rank's facets, among these.
    """
    comm = nodes.comm
    first = offset(comm, len(vertices))
    is_used = np.bincount(vertices.ravel(), minlength=nodes.size) > 0
    facet, corner = np.nonzero(nodes.combine(1.0 * is_used)[vertices] > 1)
    pairs = np.column_stack([nodes.indices[vertices[facet, corner]], first + facet])
    # All who share a vertex tell one rank their facets there, and it tells each of the others'.
    told = comm.alltoall([pairs[pairs[:, 0] % comm.size == rank] for rank in range(comm.size)])
    shared, facets = np.concatenate(told).T
    answers = comm.alltoall([facets[np.isin(shared, theirs[:, 0])] for theirs in told])
    return Halo(comm, len(vertices), np.setdiff1d(np.concatenate(answers), pairs[:, 1]))
