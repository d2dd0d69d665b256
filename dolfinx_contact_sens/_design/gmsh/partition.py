"""Divides a mesh among the ranks, so that they share its contacts too.

A graph partitioner would rather give whole bodies to ranks, as that cuts nothing. But the work of a
contact falls to the ranks that hold its first region. So it divides each large body apart. Then
cells that face each other are often on different ranks, which must exchange the contact's matrix.
Plane cuts through all bodies avoid that, and are taken where they cost less.
"""

from typing import Any, NamedTuple

from mpi4py import MPI

import dolfinx
import numpy as np
from scipy.spatial import KDTree

from ..._common.halo import components

_LARGE = 0.2  # Of all cells. The smaller bodies are divided together.
_CELLS_OF_A_FACET = 2
_NEAR = 2  # In its own size: the distance of a cell's centre from that of a cell which it faces.
_NONE = -1


class _Cells(NamedTuple):
    """The vertices and the centre of each, and the one that it faces on another body, if any."""

    vertices: np.ndarray
    centres: np.ndarray
    faced: np.ndarray

    def part(self, chosen: np.ndarray) -> "_Cells":
        """Some of them, which then face only each other."""
        numbers = np.full(len(self.faced) + 1, _NONE)  # The last is that of _NONE itself.
        numbers[chosen] = np.arange(len(chosen))
        return _Cells(self.vertices[chosen], self.centres[chosen], numbers[self.faced[chosen]])

    def facing(self) -> np.ndarray:
        """Those that face a cell."""
        return np.flatnonzero(self.faced != _NONE)

    def ghosts(self, owners: np.ndarray, ranks: int) -> int:
        """The number of copies of vertices on further ranks."""
        copies = np.unique(self.vertices * ranks + owners[:, None])
        return int(np.count_nonzero(np.diff(copies // ranks) == 0))

    def cost(self, owners: np.ndarray, ranks: int) -> int:
        """The ghost vertices, the cells that face another rank's, and those that ranks wait for."""
        facing = self.facing()
        apart = np.count_nonzero(owners[facing] != owners[self.faced[facing]])
        awaited = ranks * np.bincount(owners[facing]).max(initial=0) - len(facing)
        return self.ghosts(owners, ranks) + int(apart + awaited)


def _groups(cells: np.ndarray) -> np.ndarray:
    """For rows of vertices, a number that only the cells of one large body share, or else 0."""
    firsts = np.repeat(cells[:, 0], cells.shape[1])
    bodies = components(firsts, cells.ravel(), cells.max(initial=0) + 1)[cells[:, 0]]
    is_large = np.bincount(bodies)[bodies] >= _LARGE * len(cells)
    return np.where(is_large, 1 + bodies, 0)


def _with_facing(x: np.ndarray, cells: np.ndarray, groups: np.ndarray) -> _Cells:
    corners = x[cells]
    centres = corners.mean(axis=1)
    reaches = _NEAR * np.ptp(corners, axis=1).max(axis=1)
    faced = np.full(len(cells), _NONE)
    for group in np.unique(groups):
        own, others = np.flatnonzero(groups == group), np.flatnonzero(groups != group)
        tree = KDTree(centres[others])
        distances, nearest = tree.query(centres[own], distance_upper_bound=reaches[own].max())
        is_near = distances < reaches[own]
        faced[own[is_near]] = others[nearest[is_near]]
    return _Cells(cells, centres, faced)


def _by_planes(cells: _Cells, ranks: int) -> np.ndarray:
    """The owners, by recursive bisection across the cheapest axis."""
    count = len(cells.faced)
    owners = np.zeros(count, np.int32)
    if ranks == 1:
        return owners
    lower_ranks = ranks // 2
    turns = cells.centres.argsort(axis=0, kind="stable").argsort(axis=0)
    choices = (count * lower_ranks // ranks <= turns.T).astype(int)
    is_upper = min(choices, key=lambda halves: cells.cost(halves, 2))
    lower, upper = np.flatnonzero(is_upper == 0), np.flatnonzero(is_upper)
    owners[lower] = _by_planes(cells.part(lower), lower_ranks)
    owners[upper] = lower_ranks + _by_planes(cells.part(upper), ranks - lower_ranks)
    return owners


def _cheaper(owners: np.ndarray, cells: _Cells, ranks: int) -> np.ndarray:
    """Some owners, or those by planes. A few facing cells do not show where the contact will be."""
    if len(cells.facing()) <= cells.ghosts(owners, ranks):
        return owners
    return min(owners, _by_planes(cells, ranks), key=lambda choice: cells.cost(choice, ranks))


def for_contact(
    x: np.ndarray, comm: MPI.Comm, ranks: int, kinds: list[Any], vertices: list[np.ndarray]
) -> Any:
    """Given the nodes, a partitioner for ``create_mesh``, if rank 0 holds all cells. Collective."""
    usual = dolfinx.mesh.create_cell_partitioner(dolfinx.mesh.GhostMode.none, _CELLS_OF_A_FACET)
    cells = vertices[0].reshape(-1, dolfinx.cpp.mesh.cell_num_vertices(kinds[0]))
    groups = _groups(cells)
    owners = np.zeros(len(cells), dtype=np.int32)
    for group in comm.bcast(np.unique(groups)):
        owners[groups == group] = usual(comm, ranks, kinds, [cells[groups == group].ravel()]).array
    if len(np.unique(groups)) > 1:
        owners = _cheaper(owners, _with_facing(x, cells, groups), ranks)
    return dolfinx.graph.adjacencylist(owners[:, None])._cpp_object
