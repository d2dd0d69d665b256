"""Matches the elements of physical groups with the vertices, edges and facets of the cells."""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import numpy as np

from .gmsh_cells import CELLS, Elements
from .gmsh_library import api

_TETRAHEDRON_FACES = [list(face) for face in itertools.combinations(range(4), 3)]
_QUADRILATERAL_EDGES = [[k, (k + 1) % 4] for k in range(4)]
_HEXAHEDRON_EDGES = [[a + level, b + level] for level in (0, 4) for a, b in _QUADRILATERAL_EDGES]
_HEXAHEDRON_EDGES += [[k, k + 4] for k in range(4)]
_HEXAHEDRON_FACES = [[0, 1, 2, 3], [4, 5, 6, 7]]
_HEXAHEDRON_FACES += [[a, b, b + 4, a + 4] for a, b in _QUADRILATERAL_EDGES]
# By cell and dimension, the corners of each edge or face in gmsh's order.
_PARTS = {
    ("triangle", 1): [[0, 1], [1, 2], [2, 0]],
    ("quadrilateral", 1): _QUADRILATERAL_EDGES,
    ("tetrahedron", 1): [list(edge) for edge in itertools.combinations(range(4), 2)],
    ("tetrahedron", 2): _TETRAHEDRON_FACES,
    ("hexahedron", 1): _HEXAHEDRON_EDGES,
    ("hexahedron", 2): _HEXAHEDRON_FACES,
}


@dataclass(frozen=True)
class Matches:
    """How the elements of one dimension lie on the cells.

    Attributes:
        corners: The corners of the cells' vertices, edges or faces that the elements cover.
        owners: The gmsh entity of each.
        off_body: The entities with an element that has a corner outside the cells.
        misfits: The entities with an element that joins nodes of the cells, yet fits none.
    """

    corners: np.ndarray
    owners: np.ndarray
    off_body: set[int]
    misfits: set[int]


def _corners(block: Elements) -> np.ndarray:
    return block.nodes[:, : api().model.mesh.getElementProperties(block.kind)[5]]


def _keys(rows: np.ndarray) -> np.ndarray:
    """A comparable value for each set of nodes."""
    ordered = np.ascontiguousarray(np.sort(rows, axis=1), dtype=np.int64)
    return ordered.view(f"V{ordered.itemsize * rows.shape[1]}").ravel()


def _among(rows: np.ndarray, others: np.ndarray) -> np.ndarray:
    if rows.shape[1] != others.shape[1]:
        return np.zeros(len(rows), dtype=bool)
    return np.isin(_keys(rows), _keys(others))


def _parts(cells: Elements, dim: int, nodes: np.ndarray) -> np.ndarray:
    """The cells' vertices, edges or faces whose corners are all among some nodes."""
    corners = _corners(cells)
    local = _PARTS[CELLS[cells.kind][0], dim] if dim else np.arange(corners.shape[1])[:, None]
    marked = np.isin(corners, nodes)
    return np.vstack([corners[marked[:, part].all(axis=1)][:, part] for part in local])


def _paired(triangles: np.ndarray, owners: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The quadrilaterals that two triangles of one entity form, and those triangles' indices."""
    turned = np.vstack([np.roll(triangles, -k, axis=1) for k in range(3)])
    index = np.tile(np.arange(len(triangles)), 3)
    edges = np.column_stack([np.sort(turned[:, :2], axis=1), owners[index]])
    order = np.lexsort(edges.T)
    shared = (edges[order[:-1]] == edges[order[1:]]).all(axis=1)
    first = order[:-1][shared]
    second = order[1:][shared]
    cycles = [turned[first, 0], turned[first, 2], turned[first, 1], turned[second, 2]]
    return np.column_stack(cycles), np.column_stack([index[first], index[second]])


def _cover(quadrilaterals: np.ndarray, faces: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The cells' faces that make up quadrilaterals, and the quadrilateral of each."""
    if faces.shape[1] == 4:
        index = np.flatnonzero(_among(quadrilaterals, faces))
        return quadrilaterals[index], index
    found = []
    indices = []
    for halves in ([[0, 1, 2], [0, 2, 3]], [[1, 2, 3], [1, 3, 0]]):
        fits = np.logical_and(*(_among(quadrilaterals[:, half], faces) for half in halves))
        found += [quadrilaterals[fits][:, half] for half in halves]
        indices += [np.flatnonzero(fits)] * len(halves)
    return np.vstack(found), np.concatenate(indices)


def _recut(
    corners: np.ndarray, owners: np.ndarray, faces: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Cover surface elements that cut a quadrilateral otherwise than the cells do.

    Returns:
        The cells' faces, their owners, and the indices of the elements that they replace.
    """
    quadrilaterals = corners
    members = np.arange(len(corners))[:, None]
    if corners.shape[1] == 3:
        quadrilaterals, members = _paired(corners, owners)
    found, index = _cover(quadrilaterals, faces)
    return found, owners[members[index, 0]], members[index].ravel()


def match(blocks: list[Elements], dim: int, cells: Elements) -> Matches:
    """Find elements of a dimension below that of the cells among the cells' parts."""
    nodes = np.concatenate([np.zeros(0, int), *map(_corners, blocks)], axis=None)
    parts = _parts(cells, dim, nodes)
    vertices = np.unique(_corners(cells))
    corners = [parts[:0]]
    owners = [np.zeros(0, np.int32)]
    off_body: set[int] = set()
    misfits: set[int] = set()
    for block in blocks:
        own = _corners(block)
        on_body = np.isin(own, vertices).all(axis=1)
        fits = _among(own, parts)
        corners.append(own[fits].reshape(-1, parts.shape[1]))
        owners.append(block.owners[fits])
        stray = np.flatnonzero(on_body & ~fits)
        if dim == 2 and len(stray):
            faces, face_owners, replaced = _recut(own[stray], block.owners[stray], parts)
            corners.append(faces)
            owners.append(face_owners)
            stray = np.delete(stray, replaced)
        off_body.update(block.owners[~on_body].tolist())
        misfits.update(block.owners[stray].tolist())
    return Matches(np.vstack(corners), np.concatenate(owners), off_body, misfits)
