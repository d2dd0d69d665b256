"""Finds where a mesh lies in relation to its CAD, if its source has scaled or moved it."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..._errors import InputError
from .gmsh_library import api

# Shares of the model's size.
_ROUND_OFF = 1e-12
_EXACT_FIT = 1e-10
_ON_EXACT_SHAPE = 1e-6
_ON_SPLINE = 1e-2  # A twisted extrusion's splines only approximate the paths of its nodes.
_EXACT_SHAPES = ("Point", "Line", "Circle", "Ellipse", "Plane", "Cylinder", "Sphere", "Torus")
_FLAT = 1e-8  # Below this share of their largest spread, points do not span a direction.


@dataclass(frozen=True)
class Placement:
    """The affine map x -> matrix x + shift."""

    matrix: np.ndarray
    shift: np.ndarray

    def __call__(self, x: np.ndarray) -> np.ndarray:
        return x @ self.matrix.T + self.shift

    @property
    def is_identity(self) -> bool:
        return np.array_equal(self.matrix, np.eye(3)) and not self.shift.any()

    def inverse(self) -> Placement:
        matrix = np.linalg.inv(self.matrix)
        return Placement(matrix, -matrix @ self.shift)

    def scaled(self, factor: float) -> Placement:
        return Placement(factor * self.matrix, factor * self.shift)

    def move_mesh(self) -> None:
        """Apply the map to the nodes of the current model."""
        if not self.is_identity:
            api().model.mesh.affineTransform(np.column_stack([self.matrix, self.shift]).ravel())


IDENTITY = Placement(np.eye(3), np.zeros(3))


@dataclass(frozen=True)
class _Nodes:
    """The corner nodes inside one CAD entity.

    Attributes:
        dim: The entity's dimension.
        tag: Its tag.
        x: Where the nodes are.
        on_cad: Where their parametric coordinates put them, if they have any.
    """

    dim: int
    tag: int
    x: np.ndarray
    on_cad: np.ndarray | None


def is_drawn(dim: int, tag: int) -> bool:
    """Whether an entity of the current model has a CAD shape, and is not only a mesh."""
    return not api().model.getType(dim, tag).startswith(("Discrete", "Partition", "Ghost"))


def saving_scale() -> float:
    """The factor by which gmsh multiplies the coordinates when it saves the mesh."""
    factor = api().option.getNumber("Mesh.ScalingFactor")
    if not factor:
        raise InputError("The model sets Mesh.ScalingFactor to zero.")
    return factor


def _corner_tags() -> np.ndarray:
    """The other nodes may leave the CAD, where cells are straight-sided or smoothed."""
    mesh = api().model.mesh
    corners = [np.zeros(0, np.uint64)]
    for kind in mesh.getElementTypes():
        _, dim, _, count, _, corner_count = mesh.getElementProperties(kind)
        if dim < 3:
            corners.append(mesh.getElementsByType(kind)[1].reshape(-1, count)[:, :corner_count])
    return np.unique(np.concatenate(corners, axis=None))


def _boundary_nodes() -> list[_Nodes]:
    model = api().model
    corners = _corner_tags()
    found = []
    for dim, tag in model.getEntities() if len(corners) else []:
        if dim == 3 or not is_drawn(dim, tag):
            continue
        tags, x, parameters = model.mesh.getNodes(dim, tag)
        kept = np.isin(tags, corners)
        if not kept.any():
            continue
        on_cad = None
        if len(parameters) == dim * len(tags):
            on_cad = model.getValue(dim, tag, parameters).reshape(-1, 3)
            on_cad = np.broadcast_to(on_cad, (len(tags), 3))[kept]
        found.append(_Nodes(dim, tag, x.reshape(-1, 3)[kept], on_cad))
    return found


def _fit(source: np.ndarray, target: np.ndarray) -> Placement:
    """The affine map that best takes points to others. It takes a flat model's normal along."""
    center = source.mean(axis=0)
    arms = source - center
    images = target - target.mean(axis=0)
    transposed, _, rank, _ = np.linalg.lstsq(arms, images, rcond=_FLAT)
    matrix = transposed.T
    if rank == 2:
        first, second, _ = np.linalg.svd(arms, full_matrices=False)[2]
        image = np.cross(matrix @ first, matrix @ second)
        stretch = np.sqrt(np.linalg.norm(image))
        matrix += np.outer(image / (stretch or 1.0), np.cross(first, second))
    return Placement(matrix, target.mean(axis=0) - matrix @ center)


def _best_fit(entities: list[_Nodes], size: float) -> tuple[Placement, list[_Nodes]]:
    """The map from the CAD to the mesh, and the entities that it places exactly.

    Extruded and periodic meshes have stale parametric coordinates, so the curves and faces that
    fit worst are left out in turn.
    """
    while entities:
        source = np.vstack([nodes.on_cad for nodes in entities if nodes.on_cad is not None])
        target = np.vstack([nodes.x for nodes in entities])
        if np.abs(source - target).max() <= _ROUND_OFF * size:
            return IDENTITY, entities
        placement = _fit(source, target)
        starts = np.cumsum([0, *(len(nodes.x) for nodes in entities[:-1])])
        misses = np.maximum.reduceat(np.abs(placement(source) - target).max(axis=1), starts)
        if misses.max() <= _EXACT_FIT * size:
            return placement, entities
        misses *= [nodes.dim > 0 for nodes in entities]
        if not misses.any():
            break
        entities = [entities[k] for k in np.flatnonzero(misses < misses.max() / 2)]
    return IDENTITY, []


def _lies_on_cad(nodes: _Nodes, x: np.ndarray, size: float) -> bool:
    model = api().model
    exact = model.getType(nodes.dim, nodes.tag) in _EXACT_SHAPES
    tolerance = size * (_ON_EXACT_SHAPE if exact else _ON_SPLINE)
    if nodes.on_cad is not None and np.abs(nodes.on_cad - x).max() <= tolerance:
        return True
    if nodes.dim == 0:
        return False
    nearest = model.getClosestPoint(nodes.dim, nodes.tag, x.ravel())[0].reshape(-1, 3)
    return np.abs(nearest - x).max() <= tolerance


def find() -> Placement | None:
    """The map from the current model's CAD to its mesh, or None if no affine one does that."""
    entities = _boundary_nodes()
    if not entities:
        return IDENTITY
    x = np.vstack([nodes.x for nodes in entities])
    placed = [nodes for nodes in entities if nodes.on_cad is not None]
    placement, exact = _best_fit(placed, np.abs(x).max())
    if np.linalg.matrix_rank(placement.matrix) < 3:
        return None
    back = placement.inverse()
    size = np.ptp(back(x), axis=0).max()
    settled = set(map(id, exact))
    rest = [nodes for nodes in entities if id(nodes) not in settled]
    return placement if all(_lies_on_cad(n, back(n.x), size) for n in rest) else None


def required(purpose: str) -> Placement:
    """As ``find``, but an error says that a purpose cannot be served."""
    placement = find()
    if placement is None:
        raise InputError(
            f"The mesh does not lie on the CAD, so {purpose}. Its nodes were moved after meshing, "
            "and not all by one affine map. Change the geometry instead."
        )
    return placement


@contextlib.contextmanager
def on_cad(placement: Placement) -> Iterator[None]:
    """Put the mesh back on its CAD for the length of a block."""
    placement.inverse().move_mesh()
    yield
    placement.move_mesh()
