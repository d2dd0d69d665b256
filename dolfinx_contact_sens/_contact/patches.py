"""Divides a contact surface into smooth patches, which meet at creases.

A normal or a traction may jump at a crease, so a node there has a copy for each patch. The
undeformed mesh at the parameters' first values decides, and no update of the design changes that.
"""

from dataclasses import dataclass

import basix
import numpy as np

from .._assembly.points import Points
from .._assembly.samplers import Sampler, geometry_basis
from .._common.halo import Halo, components
from .._solid.space import DisplacementSpace
from .topology import ring_of, twins

CREASE = 0.6  # In radians: facets that meet at a larger angle meet at a crease.
# In 2D a smaller angle is a corner too, if it exceeds this, and those beside it so many times.
_CHAMFER = 0.05
_STANDS_OUT = 4
_FACETS_OF_A_CELL = 6  # At most.


@dataclass(frozen=True)
class Patches:
    """How this rank's facets of a surface are joined, with a ring of others around them.

    All numbers are local. The ring's facets know only their neighbours among these.

    Attributes:
        halo: The distribution of the facets. Those of the ring are its ghosts.
        nodes: (facets, nodes on each): the numbers of the copies.
        copies: For each node, how many it has.
        beyond: (facets, edges): the facet beyond each edge in the same patch, or -1.
        across: The same beyond a crease.
        convex: Whether that crease points outwards.
    """

    halo: Halo
    nodes: np.ndarray
    copies: np.ndarray
    beyond: np.ndarray
    across: np.ndarray
    convex: np.ndarray

    @property
    def own(self) -> slice:
        """This rank's facets."""
        return slice(self.halo.owned)

    @property
    def ends(self) -> np.ndarray:
        """A mask (this rank's facets, edges) of the edges at which the surface ends."""
        return ((self.beyond < 0) & (self.across < 0))[self.own]

    @property
    def originals(self) -> np.ndarray:
        """The node of each copy."""
        return np.repeat(np.arange(len(self.copies)), self.copies)

    def own_copies(self) -> tuple[np.ndarray, np.ndarray]:
        """For each node of this rank's facets: which of its copies lies there, and of how many."""
        copies = self.nodes[self.own]
        nodes = self.originals[copies]
        return copies - (np.cumsum(self.copies) - self.copies)[nodes], self.copies[nodes]

    def among_all(self, facets: np.ndarray) -> np.ndarray:
        """This rank's rows of a table of facets or -1, with their numbers on all ranks."""
        return np.append(self.halo.indices, -1)[facets[self.own]]

    def labels(self) -> np.ndarray:
        """For each facet, the lowest number on all ranks of any in its patch. Collective."""
        facet, edge = np.nonzero(self.beyond >= 0)
        return self.halo.groups(facet, self.beyond[facet, edge])


def _at_edges(
    space: DisplacementSpace, facets: np.ndarray, cell: basix.CellType
) -> tuple[np.ndarray, np.ndarray]:
    """(facets, edges, dim): the middle of each edge, and the facet's unit normal there."""
    dim = space.dim
    middles = basix.geometry(cell)[basix.topology(cell)[dim - 2]].mean(axis=1)
    points = Points.on_each_facet(space.mesh, facets, middles, np.ones(len(middles)))
    sampler = Sampler(points, geometry_basis(space.mesh), True, True)
    table = sampler.sample(space.design.reference, np.empty((points.size, (1 + dim) * dim)))
    table = table.reshape(-1, 1 + dim, dim)
    normals = np.linalg.solve(table[:, 1:], points.reference_normals()[:, :, None])[:, :, 0]
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    shape = len(facets), len(middles), dim
    return table[:, 0].reshape(shape), normals.reshape(shape)


def _creases(halo: Halo, normals: np.ndarray, twin: np.ndarray) -> np.ndarray:
    """A mask (facets, edges) of the creases. Collective."""
    dim = normals.shape[2]
    cosines = np.sum(normals * normals.reshape(-1, dim)[twin], axis=2)
    angles = halo.broadcast(np.where(twin >= 0, np.arccos(cosines.clip(-1, 1)), 0))
    creases = angles > CREASE
    if dim == 2:
        at_other_end = np.where(creases, 0, angles)[:, ::-1]
        beside = np.maximum(at_other_end, at_other_end.ravel()[twin])
        creases |= angles > np.maximum(_CHAMFER, _STANDS_OUT * beside)
    return halo.broadcast(creases) & (twin >= 0)


def _copies(nodes: np.ndarray, beyond: np.ndarray, names: np.ndarray) -> np.ndarray:
    """Number the copies by their node, and then by the least name of their facets."""
    width = nodes.shape[1]
    facet, edge = np.nonzero(beyond >= 0)
    other = beyond[facet, edge]
    pair, i, j = np.nonzero(nodes[facet][:, :, None] == nodes[other][:, None])
    labels = components(facet[pair] * width + i, other[pair] * width + j, nodes.size)
    node_of = np.zeros(labels.max() + 1, int)
    node_of[labels] = nodes.ravel()
    least = np.full(len(node_of), names.max())
    np.minimum.at(least, labels, np.repeat(names, width))
    return np.argsort(np.lexsort([least, node_of]))[labels].reshape(nodes.shape)


def find_patches(
    space: DisplacementSpace,
    facets: np.ndarray,
    nodes: Halo,
    facet_nodes: np.ndarray,
    cell: basix.CellType,
    creased: bool,
) -> Patches:
    """The patches around this rank's facets. Collective.

    Args:
        space: The space.
        facets: This rank's rows (cell, local facet), sorted by the second.
        nodes: Those of the surface, without copies.
        facet_nodes: Those on each of these facets, vertices first.
        cell: The type of a facet.
        creased: Whether to look for creases at all.
    """
    original = np.array(space.mesh.topology.original_cell_index, dtype=int)
    names = original[facets[:, 0]] * _FACETS_OF_A_CELL + facets[:, 1]  # The same on any ranks.
    halo = ring_of(nodes, facet_nodes[:, : len(basix.geometry(cell))])
    own = nodes.indices[facet_nodes], names, *_at_edges(space, facets, cell)
    numbers, names, middles, normals = map(halo.with_ghosts, own)
    numbers = np.searchsorted(np.unique(numbers), numbers)
    twin = twins(numbers[:, basix.topology(cell)[space.dim - 2]])
    neighbours = twin // twin.shape[1]
    creases = _creases(halo, normals, twin) & creased
    beyond = np.where(creases, -1, neighbours)

    centres = middles.mean(axis=1)
    turns = normals.reshape(-1, space.dim)[twin] - normals
    convex = np.sum(turns * (centres[neighbours] - centres[:, None]), axis=2) > 0
    copies = _copies(numbers, beyond, names) if creases.any() else numbers
    counts = np.bincount(numbers.ravel()[np.unique(copies, return_index=True)[1]])
    across = np.where(creases, neighbours, -1)
    return Patches(halo, copies, counts, beyond, across, convex & creases)
