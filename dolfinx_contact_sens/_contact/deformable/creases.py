"""The facets that compete for a point near a crease of the primary side.

Each patch is thought to run on beyond its creases. At a convex one the gap is the larger of the two
patches' gaps, and at a concave one the smaller. So the gap is continuous, but the normal jumps.
"""

import numpy as np
import scipy.sparse

from ..._common.parallel import largest
from ..patches import Patches


def rivals(patches: Patches, corners: int) -> tuple[np.ndarray, np.ndarray]:
    """(facets, rivals): a facet of each patch that meets one at a vertex, or -1; and if convexly.

    The rows are this rank's, and the rivals are numbered over all ranks. Collective.

    Args:
        patches: The surface.
        corners: The number of a facet's vertices.
    """
    count = len(patches.nodes)
    facet, edge = np.nonzero(patches.across >= 0)
    other = patches.across[facet, edge]
    vertices = patches.nodes[:, :corners]
    node_of = patches.originals
    shared = node_of[vertices[facet]][:, :, None] == node_of[vertices[other]][:, None]
    crease, corner = np.nonzero(shared.any(axis=2))

    def incidence(rows: np.ndarray, copies: np.ndarray, size: int) -> scipy.sparse.csr_array:
        return scipy.sparse.csr_array((np.ones(len(rows)), (rows, copies)), (size, len(node_of)))

    of_facets = incidence(np.repeat(np.arange(count), corners), vertices.ravel(), count)
    of_creases = incidence(crease, vertices[facet[crease], corner], len(facet))
    rows, crease = (of_facets @ of_creases.T).nonzero()
    convex = patches.convex[facet, edge][crease]
    # In 3D a crease has many edges, and a search from any of them ends at the same place.
    labels = patches.labels() if corners > 2 else patches.halo.indices
    keys = np.column_stack([rows, labels[other[crease]], convex])
    kept = np.unique(keys, axis=0, return_index=True)[1]
    rows = rows[kept]
    columns = np.arange(len(rows)) - np.searchsorted(rows, rows)
    facets = np.full((count, int(largest(patches.halo.comm, columns + 1))), -1)
    facets[rows, columns] = other[crease[kept]]
    convexity = np.zeros(facets.shape, dtype=bool)
    convexity[rows, columns] = convex[kept]
    return patches.among_all(facets), convexity[patches.own]


def on_convex_crease(patches: Patches, edges: list[list[int]], corners: int) -> np.ndarray:
    """A mask (this rank's facets, vertices) of those on one, given the vertices of each edge."""
    facet, edge = np.nonzero(patches.convex)
    marked = np.zeros(patches.copies.sum(), dtype=bool)
    marked[patches.nodes[facet[:, None], np.array(edges)[edge]]] = True
    return marked[patches.nodes[patches.own, :corners]]
