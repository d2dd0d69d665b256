"""Meshes the current gmsh model, and turns it into a distributed DOLFINx mesh with groups."""

from __future__ import annotations

import logging
from dataclasses import dataclass
from typing import Any

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np
import ufl

from .._errors import InputError
from .gmsh_session import api, checked
from .regions import PhysicalGroup

_log = logging.getLogger("dolfinx_contact_sens")

# gmsh element type: (cell, order).
CELLS = {
    **{kind: ("triangle", order) for order, kind in enumerate((2, 9, 21), 1)},
    **{kind: ("quadrilateral", order) for order, kind in enumerate((3, 10, 36), 1)},
    **{kind: ("tetrahedron", order) for order, kind in enumerate((4, 11, 29), 1)},
    **{kind: ("hexahedron", order) for order, kind in enumerate((5, 12, 92), 1)},
}
_ENTITIES = ("point", "curve", "surface", "volume")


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
    groups: list[tuple[str, int, int, list[int]]]


@dataclass
class SerialMesh:
    """A whole mesh, on rank 0.

    Attributes:
        layout: Its cell type and groups.
        tags: The gmsh tag of each node, ascending.
        x: The node coordinates.
        elements: By dimension, the nodes of each element and the gmsh entity that holds it.
    """

    layout: Layout
    tags: np.ndarray
    x: np.ndarray
    elements: dict[int, tuple[np.ndarray, np.ndarray]]


def lagrange(kind: int) -> tuple[Any, np.ndarray]:
    """The Basix element of a gmsh element type, and the gmsh node for each of its nodes."""
    cell, order = CELLS[kind]
    variant = basix.LagrangeVariant.equispaced
    element = basix.ufl.element("P", cell, order, lagrange_variant=variant)
    nodes = dolfinx.io.gmsh.cell_perm_array(dolfinx.mesh.to_type(cell), element.dim)
    return element, np.asarray(nodes)


def generate(order: int | None) -> None:
    """Mesh the current model, unless it has been meshed, and give it the order."""
    gmsh = api()
    dim, mesh = gmsh.model.getDimension(), gmsh.model.mesh
    if dim < 2:
        raise InputError(
            "The model has no 2D or 3D cells. gmsh saves only what is in a physical group, so "
            "add a Physical Surface or a Physical Volume."
        )
    gmsh.option.setNumber("Mesh.SecondOrderIncomplete", 0)
    entities = gmsh.model.getEntities(dim)
    drawn = [
        e for e in entities if not gmsh.model.getType(*e).startswith(("Discrete", "Partition"))
    ]
    if not len(mesh.getElementTypes(dim)) or any(not len(mesh.getElementTypes(*e)) for e in drawn):
        checked(lambda: mesh.generate(dim), "mesh the model", {})
    orders = {mesh.getElementProperties(kind)[2] for kind in mesh.getElementTypes(dim)}
    if order is not None and orders != {order}:
        checked(lambda: mesh.setOrder(order), f"give the mesh order {order}", {})


def _cell_kind(dim: int) -> int:
    mesh = api().model.mesh
    kinds = [int(kind) for kind in mesh.getElementTypes(dim)]
    properties = [mesh.getElementProperties(kind) for kind in kinds]
    names = " and ".join(p[0] for p in properties)
    if not kinds:
        raise InputError("gmsh made no cells of the model.")
    if len(kinds) > 1:
        raise InputError(f"The mesh mixes the cell types {names}. Recombine all cells or none.")
    if properties[0][2] > 3:
        raise InputError(f"Order {properties[0][2]} is not supported. Valid choices: 1, 2, 3.")
    if kinds[0] not in CELLS:
        raise InputError(
            f"The cell type {names} is not supported. Valid choices: triangles, quadrilaterals, "
            "tetrahedra and hexahedra, made with Mesh.SecondOrderIncomplete = 0."
        )
    return kinds[0]


def _elements(dim: int, entities: list[int]) -> tuple[np.ndarray, np.ndarray]:
    """The node tags of the elements of some entities, and each element's entity."""
    nodes, owners = [], []
    for entity in entities:
        for tags, flat in zip(*api().model.mesh.getElements(dim, entity)[1:], strict=True):
            nodes.append(flat.astype(np.int64).reshape(len(tags), -1))
            owners.append(np.full(len(tags), entity, dtype=np.int32))
    if not nodes:
        return np.zeros((0, 1), np.int64), np.zeros(0, np.int32)
    # Entities off the body may have elements of another shape. They are of no use.
    widths = [block.shape[1] for block in nodes]
    common = [i for i, width in enumerate(widths) if width == max(widths, key=widths.count)]
    return np.concatenate([nodes[i] for i in common]), np.concatenate([owners[i] for i in common])


def _coordinates(tags: np.ndarray) -> np.ndarray:
    known, coordinates, _ = api().model.mesh.getNodes(returnParametricCoord=False)
    order = np.argsort(known)
    return coordinates.reshape(-1, 3)[order[np.searchsorted(known[order].astype(np.int64), tags)]]


def extract_surface() -> SerialMesh:
    """Triangles on the current model's physical surfaces, or else on all its surfaces."""
    model = api().model
    if not len(model.mesh.getElementTypes(2)):
        checked(lambda: model.mesh.generate(2), "mesh the surface", {})
    model.mesh.setOrder(1)
    model.mesh.splitQuadrangles(2.0)
    grouped = {e for g in model.getPhysicalGroups(2) for e in model.getEntitiesForPhysicalGroup(*g)}
    cells, owners = _elements(2, sorted(grouped) or [entity for _, entity in model.getEntities(2)])
    if cells.shape[1] != 3:
        raise InputError("The gmsh model of a TriangulatedSurface has no triangles.")
    tags = np.unique(cells)
    elements = {2: (np.searchsorted(tags, cells), owners)}
    return SerialMesh(Layout(2, 3, []), tags, _coordinates(tags), elements)


def extract() -> SerialMesh:
    """The mesh of the current model."""
    model = api().model
    dim = model.getDimension()
    kind = _cell_kind(dim)
    groups = [
        (model.getPhysicalName(d, tag), tag, d, model.getEntitiesForPhysicalGroup(d, tag).tolist())
        for d, tag in model.getPhysicalGroups()
    ]
    cells, owners = _elements(dim, [entity for _, entity in model.getEntities(dim)])
    grouped = {entity for _, _, d, entities in groups if d == dim for entity in entities}
    if grouped and (loose := sorted(set(owners.tolist()) - grouped)):
        raise InputError(
            f"The model's {_ENTITIES[dim]} {', '.join(map(str, loose))} is in no physical group, "
            "though others are. Add it to a group, or delete it."
        )
    # Format 2.2 repeats a cell for each group that it is in.
    _, first = np.unique(np.sort(cells, axis=1), axis=0, return_index=True)
    cells, owners = cells[np.sort(first)], owners[np.sort(first)]

    tags = np.unique(cells)
    x = _coordinates(tags)
    if dim == 2 and np.ptp(x[:, 2]) > 1e-9 * np.ptp(x, axis=0).max():
        raise InputError(
            "The 2D model does not lie in a plane z = constant. Draw it in the x-y plane, or "
            "define a volume."
        )
    elements = {dim: (np.searchsorted(tags, cells), owners)}
    for low in sorted({d for _, _, d, _ in groups if d < dim}):
        entities = sorted({e for _, _, d, members in groups if d == low for e in members})
        nodes, holders = _elements(low, entities)
        on_body = np.isin(nodes, tags).all(axis=1)
        if on_body.any():
            elements[low] = np.searchsorted(tags, nodes[on_body]), holders[on_body]
        for name, tag, d, members in groups:
            if d == low and not np.isin(holders[on_body], members).any():
                _log.warning("The group %r does not lie on the body, and is ignored.", name or tag)
    return SerialMesh(Layout(kind, dim, groups), tags, x[:, :dim], elements)


def distribute(comm: MPI.Comm, serial: SerialMesh | None) -> tuple[Any, list[PhysicalGroup]]:
    """The DOLFINx mesh and its groups, from the mesh that rank 0 holds."""
    layout, widths = comm.bcast(
        serial and (serial.layout, {d: e[0].shape[1] for d, e in serial.elements.items()})
    )
    dim = layout.dim
    element, order = lagrange(layout.kind)
    empty = {d: (np.zeros((0, n), np.int64), np.zeros(0, np.int32)) for d, n in widths.items()}
    elements = serial.elements if serial else empty
    domain = ufl.Mesh(basix.ufl.blocked_element(element, (dim,)))
    x = serial.x if serial else np.zeros((0, dim))
    mesh = dolfinx.mesh.create_mesh(comm, elements[dim][0][:, order], domain, x)

    marks = {}
    for d, (nodes, owners) in elements.items():
        mesh.topology.create_connectivity(d, dim)
        local, values = dolfinx.io.distribute_entity_data(
            mesh, d, np.ascontiguousarray(nodes[:, order] if d == dim else nodes), owners
        )
        links = dolfinx.graph.adjacencylist(local)
        marks[d] = dolfinx.mesh.meshtags_from_entities(mesh, d, links, values)
    groups = []
    for name, tag, d, members in layout.groups:
        found = marks[d].indices[np.isin(marks[d].values, members)] if d in marks else []
        groups.append(PhysicalGroup(name, tag, d, np.asarray(found, dtype=np.int32)))
    return mesh, groups
