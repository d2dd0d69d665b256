"""Meshes the current gmsh model, and turns it into a distributed DOLFINx mesh with groups."""

from __future__ import annotations

import contextlib
import functools
import logging
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np
import ufl

from ..._common import limits
from ..._errors import InputError
from ..regions import PhysicalGroup
from . import gmsh_cells, gmsh_facets, gmsh_options, gmsh_placement
from .gmsh_cells import Elements
from .gmsh_library import api
from .gmsh_session import checked
from .msh_file import REPEAT_MARK
from .partition import for_contact

_log = logging.getLogger("dolfinx_contact_sens")

_ENTITIES = ("point", "curve", "surface", "volume")
_FILL = 0.02  # Even a thin part fills this share of its bounding box.
_SMALLEST_SIZE = 1e-90  # Stands for a mesh size of zero. Its inverse cube is still finite.
_TRIANGLE = 2  # gmsh's element type of order 1.
_ANY_QUALITY = 2.0  # Above that of every quadrangle, so that all are split.
# Shares of a flat model's size, by which it may leave the x-y plane, or any plane.
_OFF_XY = 1e-9
_OFF_PLANE = 1e-7
_ROUND_OFF = 1e-12  # In a unit normal.
_SHORTEST_AXIS = 0.1  # A unit axis of which less is left in a plane gives it no direction.
_COARSER = "Check the mesh size and its unit."

Group = tuple[str, int, int, list[int]]


@dataclass
class Layout:
    """What every rank needs to know of a mesh.

    Attributes:
        kind: The gmsh element type of the cells.
        dim: The dimension.
        groups: (name, tag, dimension, gmsh entities) of each physical group.
    """

    kind: int
    dim: int
    groups: list[Group]


@dataclass
class SerialMesh:
    """A whole mesh, on rank 0.

    Attributes:
        layout: Its cell type and groups.
        tags: The gmsh tag of each node, ascending.
        x: The node coordinates.
        elements: By dimension, the nodes of each element and the gmsh entity that holds it.
            Below the dimension of the cells, only the corners are given.
        axes: (dim, 3): the directions of its coordinates in the gmsh model.
    """

    layout: Layout
    tags: np.ndarray
    x: np.ndarray
    elements: dict[int, tuple[np.ndarray, np.ndarray]]
    axes: np.ndarray


def _expected_cells(entities: list[tuple[int, int]]) -> float:
    """A low estimate of the number of cells, from the largest mesh size that is allowed."""
    model = api().model
    option = api().option.getNumber
    size = option("Mesh.MeshSizeMax")
    sizes = model.mesh.getSizes(model.getEntities(0))
    if option("Mesh.MeshSizeFromPoints") and len(sizes) and sizes.min() > 0:
        size = min(size, sizes.max())
    size = max(size, option("Mesh.MeshSizeMin")) * option("Mesh.MeshSizeFactor")
    count = 0.0
    for dim, tag in entities:
        sides = np.ptp(np.reshape(model.getBoundingBox(dim, tag), (2, 3)), axis=0)
        count += _FILL * np.prod(np.sort(sides)[-dim:] / max(size, _SMALLEST_SIZE))
    return count


def mesh_to(dim: int) -> None:
    """Mesh the current model up to a dimension, unless that gives too many cells."""
    model = api().model
    entities = model.getEntities(min(max(dim, 2), model.getDimension()))
    drawn = [entity for entity in entities if gmsh_placement.is_drawn(*entity)]
    limits.check(_expected_cells(drawn), limits.CELLS, "The cells would be at least", _COARSER)
    checked(lambda: model.mesh.generate(dim), "mesh the model", {})


@contextlib.contextmanager
def _beside_cad() -> Iterator[None]:
    """Let gmsh add nodes, which it puts on the CAD, to a mesh that its source may have moved."""
    placement = gmsh_placement.find()
    if placement is None:
        with gmsh_options.temporarily({"Mesh.SecondOrderLinear": 1}):
            yield
    else:
        with gmsh_placement.on_cad(placement):
            yield


def generate(order: int | None) -> None:
    """Mesh the current model, unless it has been meshed, and give it the order."""
    gmsh = api()
    dim = gmsh.model.getDimension()
    mesh = gmsh.model.mesh
    if dim < 2:
        gmsh_cells.check(set())
    gmsh.option.setNumber("Mesh.SecondOrderIncomplete", 0)
    drawn = [entity for entity in gmsh.model.getEntities(dim) if gmsh_placement.is_drawn(*entity)]
    surroundings = _beside_cad if has_mesh() else contextlib.nullcontext
    if not len(mesh.getElementTypes(dim)) or any(not len(mesh.getElementTypes(*e)) for e in drawn):
        with surroundings():
            mesh_to(dim)
    elif drawn and not set(mesh.getElementTypes(dim)) <= set(gmsh_cells.CELLS):
        # The file's own cells may be incomplete. Here the CAD can place the missing nodes.
        order = order or max(mesh.getElementProperties(k)[2] for k in mesh.getElementTypes(dim))
        mesh.setOrder(1)
    orders = {mesh.getElementProperties(kind)[2] for kind in mesh.getElementTypes(dim)}
    if order is not None and orders != {order}:
        with surroundings():
            checked(lambda: mesh.setOrder(order), f"give the mesh order {order}", {})


def has_mesh() -> bool:
    """Whether the current model has any elements."""
    return bool(len(api().model.mesh.getElementTypes()))


def _nodes() -> tuple[np.ndarray, np.ndarray]:
    """The tags of all nodes, ascending, and their coordinates as gmsh would save them."""
    tags, x, _ = api().model.mesh.getNodes(returnParametricCoord=False)
    tags, first = np.unique(tags.astype(np.int64), return_index=True)
    if not np.isfinite(x).all():
        raise InputError("A node of the mesh has a coordinate that is not finite.")
    return tags, gmsh_placement.saving_scale() * x.reshape(-1, 3)[first]


def _elements(dim: int, entities: list[int], tags: np.ndarray) -> list[Elements]:
    """The elements of some entities, with indices into the tags as their nodes."""
    blocks: dict[int, list[Elements]] = {}
    for entity in entities:
        for kind, ids, flat in zip(*api().model.mesh.getElements(dim, entity), strict=True):
            nodes = np.searchsorted(tags, flat.astype(np.int64)).reshape(len(ids), -1)
            owners = np.full(len(ids), entity, dtype=np.int32)
            blocks.setdefault(int(kind), []).append(Elements(int(kind), nodes, owners))
    return [gmsh_cells.joined(same) for same in blocks.values()]


def extract_surface() -> SerialMesh:
    """Triangles on the current model's physical surfaces, or else on all its surfaces."""
    model = api().model
    if not len(model.mesh.getElementTypes(2)):
        mesh_to(2)
    model.mesh.setOrder(1)
    model.mesh.splitQuadrangles(_ANY_QUALITY)
    grouped = {e for g in model.getPhysicalGroups(2) for e in model.getEntitiesForPhysicalGroup(*g)}
    tags, x = _nodes()
    blocks = _elements(2, sorted(grouped) or [entity for _, entity in model.getEntities(2)], tags)
    if [block.kind for block in blocks] != [_TRIANGLE]:
        raise InputError("The gmsh model of a TriangulatedSurface has no triangles.")
    used = np.unique(blocks[0].nodes)
    elements = {2: (np.searchsorted(used, blocks[0].nodes), blocks[0].owners)}
    return SerialMesh(Layout(_TRIANGLE, 3, []), tags[used], x[used], elements, np.eye(3))


def _plane(x: np.ndarray) -> np.ndarray:
    """The two axes of a flat model: the first two of x, y and z that can be laid into it."""
    size = np.ptp(x, axis=0)
    if size[2] <= _OFF_XY * size.max():
        return np.eye(3)[:2]
    arms = x - x.mean(axis=0)
    normal = np.linalg.eigh(arms.T @ arms)[1][:, 0]
    if np.abs(arms @ normal).max() > _OFF_PLANE * size.max():
        raise InputError(
            "The model has only surfaces, and they do not lie in one plane. Shells are not "
            "supported. gmsh saves only what is in a physical group, so add a Physical Volume."
        )
    axes = [np.where(np.abs(normal) < _ROUND_OFF, 0, normal)]
    for axis in np.eye(3):
        rest = axis - np.transpose(axes) @ (axes @ axis)
        length = np.linalg.norm(rest)
        if length > _SHORTEST_AXIS:
            axes.append(rest / length)
    plane = np.array(axes[1:3])
    _log.warning(
        "The model is not in the x-y plane. Its x and y run along %s and %s.", *plane.round(4)
    )
    return plane


def _distinct(
    nodes: np.ndarray, entities_of: np.ndarray, groups: list[list[int]]
) -> tuple[np.ndarray, np.ndarray]:
    """The elements without repeats, as format 2 has them, with owners that say where all were.

    The groups' lists of entities are changed to lists of these owners.
    """
    keys = np.sort(nodes, axis=1)
    _, first, same = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    member = np.zeros((len(first), len(groups) or 1), dtype=bool)
    for k, entities in enumerate(groups):
        member[same.ravel()[np.isin(entities_of, entities)], k] = True
    # Elements that are in the same groups get the same owner.
    memberships = np.packbits(member, axis=1)
    _, examples, owners = np.unique(memberships, return_index=True, return_inverse=True, axis=0)
    for k, entities in enumerate(groups):
        entities[:] = np.flatnonzero(member[examples, k]).tolist()
    return nodes[np.sort(first)], owners.ravel()[np.argsort(first)].astype(np.int32)


def _of_one_kind(blocks: list[Elements], x: np.ndarray) -> tuple[Elements, np.ndarray]:
    """The cells, completed, and split if DOLFINx needs that. Returns the new x too."""
    kinds = {block.kind for block in blocks}
    gmsh_cells.check(kinds)
    blocks, x = gmsh_cells.complete(blocks, x)
    if len(kinds) > 1 or blocks[0].kind not in gmsh_cells.CELLS:
        properties = api().model.mesh.getElementProperties
        names = " and ".join(sorted(properties(kind)[0] for kind in kinds))
        _log.warning("The cells, of the types %s, are split into simplices.", names)
        blocks = [gmsh_cells.split(block) for block in blocks]
    return gmsh_cells.joined(blocks), x


def _groups() -> list[Group]:
    model = api().model
    groups = []
    for dim, tag in model.getPhysicalGroups():
        entities = model.getEntitiesForPhysicalGroup(dim, tag).tolist()
        # The border between two partitions inherits the groups of the cells that it divides.
        own = [entity for entity in entities if model.getParent(dim, entity)[0] <= dim]
        if own:
            name = model.getPhysicalName(dim, tag).partition(REPEAT_MARK)[0]
            groups.append((name, tag, dim, own))
    return groups


def _check_grouped(cells: Elements, dim: int, groups: list[Group]) -> None:
    """Raise if gmsh would save only some of the cells."""
    grouped = [entity for _, _, own, entities in groups if own == dim for entity in entities]
    loose = np.setdiff1d(cells.owners, grouped).tolist()
    if grouped and loose and not api().option.getNumber("Mesh.SaveAll"):
        raise InputError(
            f"The model's {_ENTITIES[dim]} {', '.join(map(str, loose))} is in no physical group, "
            "though others are. Add it to a group, or delete it."
        )


def _report_losses(group: Group, matches: gmsh_facets.Matches) -> None:
    """Warn of what a group loses. One that would cover too little of the body is emptied."""
    name, tag, dim, entities = group
    kind = _ENTITIES[dim]
    misfits = sorted(matches.misfits.intersection(entities))
    outside = sorted(matches.off_body.intersection(entities))
    if not np.isin(entities, matches.owners).any():
        _log.warning("The group %r does not lie on the body, and is ignored.", name or tag)
    elif misfits:
        message = "The group %r is ignored: the elements of its %s %s do not fit the cells."
        _log.warning(message, name or tag, kind, ", ".join(map(str, misfits)))
        entities.clear()
    elif outside:
        message = "The group %r lies partly off the body, at its %s %s. That part is left out."
        _log.warning(message, name or tag, kind, ", ".join(map(str, outside)))


def _on_cells(
    dim: int, groups: list[Group], cells: Elements, tags: np.ndarray
) -> tuple[np.ndarray, np.ndarray] | None:
    """The corners and owners of the cells' parts that lie in groups of one lower dimension."""
    members = [entities for _, _, _, entities in groups]
    blocks = _elements(dim, sorted(set().union(*members)), tags)
    matches = gmsh_facets.match(blocks, dim, cells)
    for group in groups:
        _report_losses(group, matches)
    return _distinct(matches.corners, matches.owners, members) if len(matches.owners) else None


def extract() -> SerialMesh:
    """The mesh of the current model."""
    model = api().model
    dim = model.getDimension()
    tags, x = _nodes()
    groups = _groups()
    bodies = [entity for _, entity in model.getEntities(dim)]
    cells, x = _of_one_kind(_elements(dim, bodies, tags), x)
    limits.check(len(cells.nodes), limits.CELLS, "The cells of the mesh", _COARSER)
    _check_grouped(cells, dim, groups)

    used = np.unique(cells.nodes)
    elements = {}
    for d in range(dim):
        own = [group for group in groups if group[2] == d]
        found = _on_cells(d, own, cells, tags) if own else None
        if found:
            corners, owners = found
            elements[d] = np.searchsorted(used, corners), owners
    members = [entities for _, _, d, entities in groups if d == dim]
    nodes, owners = _distinct(cells.nodes, cells.owners, members)
    elements[dim] = np.searchsorted(used, nodes), owners
    added = tags[-1] + 1 + np.arange(len(x) - len(tags))  # For the nodes that completed cells.
    tags = np.append(tags, added)[used]
    axes = _plane(x[used]) if dim == 2 else np.eye(3)
    return SerialMesh(Layout(cells.kind, dim, groups), tags, x[used] @ axes.T, elements, axes)


def distribute(comm: MPI.Comm, serial: SerialMesh | None) -> tuple[Any, list[PhysicalGroup]]:
    """The DOLFINx mesh and its groups, from the mesh that rank 0 holds."""
    outline = None
    if serial:
        outline = serial.layout, {d: nodes.shape[1] for d, (nodes, _) in serial.elements.items()}
    layout, widths = comm.bcast(outline)
    dim = layout.dim
    element, order = gmsh_cells.lagrange(layout.kind)
    empty = {d: (np.zeros((0, n), np.int64), np.zeros(0, np.int32)) for d, n in widths.items()}
    elements = serial.elements if serial else empty
    domain = ufl.Mesh(basix.ufl.blocked_element(element, (dim,)))
    x = serial.x if serial else np.zeros((0, dim))
    partitioner = functools.partial(for_contact, x) if comm.size > 1 else None
    mesh = dolfinx.mesh.create_mesh(comm, elements[dim][0][:, order], domain, x, partitioner)
    return mesh, _distributed_groups(mesh, layout, elements)


def _distributed_groups(
    mesh: Any, layout: Layout, elements: dict[int, tuple[np.ndarray, np.ndarray]]
) -> list[PhysicalGroup]:
    """This rank's part of each group, from the elements that rank 0 holds."""
    dim = layout.dim
    element, order = gmsh_cells.lagrange(layout.kind)
    marks = {}
    for d, (nodes, owners) in elements.items():
        mesh.topology.create_connectivity(d, dim)
        if d == dim:
            rows = nodes[:, order]
        else:  # DOLFINx asks for all nodes of an entity, but reads only its corners.
            count = len(element.entity_closure_dofs[d][0])
            rows = np.pad(nodes, ((0, 0), (0, count - nodes.shape[1])), mode="edge")
        local, values = dolfinx.io.distribute_entity_data(
            mesh, d, np.ascontiguousarray(rows), owners
        )
        links = dolfinx.graph.adjacencylist(local)
        marks[d] = dolfinx.mesh.meshtags_from_entities(mesh, d, links, values)
    groups = []
    for name, tag, d, members in layout.groups:
        found = marks[d].indices[np.isin(marks[d].values, members)] if d in marks else []
        groups.append(PhysicalGroup(name, tag, d, np.asarray(found, dtype=np.int32)))
    return groups
