"""Turns gmsh's elements into cells of one complete Lagrange type."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import basix.ufl
import dolfinx
import numpy as np

from ..._errors import InputError
from .gmsh_library import api

# gmsh element type: (cell, order).
CELLS = {
    **{kind: ("triangle", order) for order, kind in enumerate((2, 9, 21), 1)},
    **{kind: ("quadrilateral", order) for order, kind in enumerate((3, 10, 36), 1)},
    **{kind: ("tetrahedron", order) for order, kind in enumerate((4, 11, 29), 1)},
    **{kind: ("hexahedron", order) for order, kind in enumerate((5, 12, 92), 1)},
}
# The complete type for each incomplete one of order 2: quadrilateral, hexahedron, prism, pyramid.
_COMPLETE = {16: 10, 17: 12, 18: 13, 19: 14}
_LINEAR = {16: 3, 17: 5, 18: 6, 19: 7}  # The type of order 1 for each of those.
_INCOMPLETE = {20, 39, 137, 99, 111, 125}  # Of order 3.
# By the number of corners, the faces of a solid, each with its corners in a cycle.
_FACES = {
    8: [[0, 1, 2, 3], [4, 5, 6, 7], [0, 1, 5, 4], [1, 2, 6, 5], [2, 3, 7, 6], [3, 0, 4, 7]],
    6: [[0, 1, 2], [3, 4, 5], [0, 1, 4, 3], [1, 2, 5, 4], [2, 0, 3, 5]],
    5: [[0, 1, 2, 3], [0, 1, 4], [1, 2, 4], [2, 3, 4], [3, 0, 4]],
}
# The constants of SplitMix64, which scatter consecutive numbers.
_HASH_INCREMENT = 0x9E3779B97F4A7C15
_HASH_FACTORS = (0xBF58476D1CE4E5B9, 0x94D049BB133111EB)
_HASH_SHIFT = 29
_DENOMINATOR = 12**3  # The corners' weights at a node are whole multiples of its inverse.


@dataclass(frozen=True)
class Elements:
    """Elements of one gmsh type: their nodes, and the entity that holds each."""

    kind: int
    nodes: np.ndarray
    owners: np.ndarray


def lagrange(kind: int) -> tuple[Any, np.ndarray]:
    """The Basix element of a gmsh element type, and the gmsh node for each of its nodes."""
    cell, order = CELLS[kind]
    variant = basix.LagrangeVariant.equispaced
    element = basix.ufl.element("P", cell, order, lagrange_variant=variant)
    nodes = dolfinx.io.gmsh.cell_perm_array(dolfinx.mesh.to_type(cell), element.dim)
    return element, np.asarray(nodes)


def _reference(kind: int) -> tuple[np.ndarray, int, int]:
    """The reference nodes of a type, its order, and the number of its corners."""
    _, dim, order, count, x, corners = api().model.mesh.getElementProperties(kind)
    return np.reshape(x, (count, -1))[:, :dim], order, corners


def _shape_functions(kind: int, x: np.ndarray) -> np.ndarray:
    points = np.pad(x, ((0, 0), (0, 3 - x.shape[1]))).ravel()
    return api().model.mesh.getBasisFunctions(kind, points, "Lagrange")[1].reshape(len(x), -1)


def place_keys(corners: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """(cells, places): a number for each mean of corners, the same in all cells that share it."""
    z = (corners.astype(np.uint64) + np.uint64(1)) * np.uint64(_HASH_INCREMENT)
    for factor in _HASH_FACTORS:
        z = (z ^ (z >> np.uint64(_HASH_SHIFT))) * np.uint64(factor)
    return z @ np.rint(weights.T * _DENOMINATOR).astype(np.uint64)


def complete(blocks: list[Elements], x: np.ndarray) -> tuple[list[Elements], np.ndarray]:
    """Add the nodes that serendipity elements lack, on their own geometry. Returns the new x."""
    partial = [block for block in blocks if block.kind in _COMPLETE]
    if not partial:
        return blocks, x
    keys = []
    places = []
    for block in partial:
        full, _, corners = _reference(_COMPLETE[block.kind])
        missing = full[block.nodes.shape[1] :]
        # Each new node is the centre of the corners at which the linear functions are positive.
        weights = _shape_functions(_LINEAR[block.kind], missing)
        keys.append(place_keys(block.nodes[:, :corners], weights))
        places.append((_shape_functions(block.kind, missing) @ x[block.nodes]).reshape(-1, 3))
    _, first, ids = np.unique(np.concatenate(keys, None), return_index=True, return_inverse=True)
    done = [block for block in blocks if block.kind not in _COMPLETE]
    ends = np.cumsum([own.size for own in keys])
    for block, own in zip(partial, np.split(ids, ends), strict=False):
        nodes = np.hstack([block.nodes, len(x) + own.reshape(len(block.nodes), -1)])
        done.append(Elements(_COMPLETE[block.kind], nodes, block.owners))
    return done, np.vstack([x, np.vstack(places)[first]])


def _fan(face: list[int], ranks: np.ndarray) -> list[list[int]]:
    """A face as triangles, which all start from its corner of the lowest rank."""
    start = int(ranks[face].argmin())
    cycle = face[start:] + face[:start]
    return [[cycle[0], *cycle[i : i + 2]] for i in range(1, len(face) - 1)]


def split(block: Elements) -> Elements:
    """The elements as simplices, with the same nodes.

    Every face is cut from its lowest node, and every solid from its own, so neighbours agree.
    """
    x, order, corners = _reference(block.kind)
    dim = x.shape[1]
    if corners == dim + 1:
        return block
    shape = "triangle" if dim == 2 else "tetrahedron"
    kind = next(k for k, cell in CELLS.items() if cell == (shape, order))
    inner = _reference(kind)[0]
    weights = np.column_stack([1 - inner.sum(axis=1), inner])
    faces = [list(range(corners)), *(_FACES[corners] if dim == 3 else [])]
    # Elements whose faces have their lowest nodes in the same places are split alike.
    lowest = np.column_stack([block.nodes[:, face].argmin(axis=1) for face in faces])
    _, examples, classes = np.unique(lowest, axis=0, return_index=True, return_inverse=True)
    nodes = []
    owners = []
    for k, ranks in enumerate(block.nodes[examples, :corners]):
        apex = int(ranks.argmin())
        members = classes.ravel() == k
        bases = [part for face in faces[1:] if apex not in face for part in _fan(face, ranks)]
        simplices = [[apex, *base] for base in bases] if dim == 3 else _fan(faces[0], ranks)
        for simplex in simplices:
            local = np.linalg.norm((weights @ x[simplex])[:, None] - x, axis=2).argmin(axis=1)
            nodes.append(block.nodes[members][:, local])
            owners.append(block.owners[members])
    return Elements(kind, np.vstack(nodes), np.concatenate(owners))


def check(kinds: set[int]) -> None:
    """Raise unless cells of these types can be made into ones that DOLFINx takes."""
    if not kinds:
        raise InputError(
            "The model has no 2D or 3D cells. gmsh saves only what is in a physical group, so "
            "add a Physical Surface or a Physical Volume."
        )
    orders = {_reference(kind)[1] for kind in kinds}
    if max(orders) > 3:
        raise InputError(f"Order {max(orders)} is not supported. Valid choices: 1, 2, 3.")
    if len(orders) > 1:
        raise InputError(f"The mesh mixes the orders {sorted(orders)}. Pass order=.")
    if kinds & _INCOMPLETE:
        raise InputError(
            "Mesh cells of order 3 with Mesh.SecondOrderIncomplete = 0, or pass order=2."
        )


def joined(blocks: list[Elements]) -> Elements:
    """Blocks of one type, as one."""
    nodes = np.vstack([block.nodes for block in blocks])
    owners = np.concatenate([block.owners for block in blocks])
    return replace(blocks[0], nodes=nodes, owners=owners)
