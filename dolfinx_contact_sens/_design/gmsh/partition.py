"""Divides each large body of a mesh among all ranks.

A graph partitioner would rather give whole bodies to ranks, as that cuts nothing. But the work of a
contact falls to the ranks that hold its first region.
"""

from typing import Any

from mpi4py import MPI

import dolfinx
import numpy as np

from ..._common.halo import components

_LARGE = 0.2  # Of all cells. The smaller bodies are divided together.
_CELLS_OF_A_FACET = 2


def _groups(cells: np.ndarray) -> np.ndarray:
    """For rows of vertices, a number that only the cells of one large body share, or else 0."""
    firsts = np.repeat(cells[:, 0], cells.shape[1])
    bodies = components(firsts, cells.ravel(), cells.max(initial=0) + 1)[cells[:, 0]]
    is_large = np.bincount(bodies)[bodies] >= _LARGE * len(cells)
    return np.where(is_large, 1 + bodies, 0)


def by_bodies(comm: MPI.Comm, ranks: int, kinds: list[Any], vertices: list[np.ndarray]) -> Any:
    """A partitioner for DOLFINx's ``create_mesh``, if rank 0 holds all cells. Collective."""
    usual = dolfinx.mesh.create_cell_partitioner(dolfinx.mesh.GhostMode.none, _CELLS_OF_A_FACET)
    cells = vertices[0].reshape(-1, dolfinx.cpp.mesh.cell_num_vertices(kinds[0]))
    groups = _groups(cells)
    owners = np.zeros(len(cells), dtype=np.int32)
    for group in comm.bcast(np.unique(groups)):
        owners[groups == group] = usual(comm, ranks, kinds, [cells[groups == group].ravel()]).array
    return dolfinx.graph.adjacencylist(owners[:, None])._cpp_object
