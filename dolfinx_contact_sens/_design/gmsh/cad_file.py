"""Makes a gmsh model with regions from a STEP, IGES or BREP file."""

from __future__ import annotations

import collections
import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import scipy.sparse
import scipy.sparse.csgraph

from ..._common import limits
from ..._common.text import decode, read_bytes
from ..._errors import InputError
from .gmsh_library import api
from .gmsh_session import checked

# The ending by which gmsh knows each format.
SUFFIXES = {
    ".step": ".step",
    ".stp": ".step",
    ".iges": ".iges",
    ".igs": ".iges",
    ".brep": ".brep",
    ".brp": ".brep",
}

_SEWING_GAP = 1e-5  # As a share of the model's size.
# Cells round a full circle, and the smallest cell as a share of the model's size.
_BODY_RESOLUTION = (16, 1 / 100)
_TOOL_RESOLUTION = (64, 1 / 1000)
_TOOL_LARGEST = 1 / 20
_POLE = "Unknown"  # gmsh's type for a curve that has shrunk to a point.
_NO_LARGEST_SIZE = 1e22  # gmsh's default for Mesh.MeshSizeMax.
_FIRST_NAMED_GROUP = 1_000_001  # The tags below it are those of the entities.
# Labels that OpenCASCADE makes up.
_NO_NAME = re.compile(r"\d*|Shapes|NONE|COMPOUND|SOLID|SHELL|FACE|Open CASCADE .*|=>.*")


def _tags(dim: int) -> list[int]:
    return [tag for _, tag in api().model.getEntities(dim)]


def _diagonal() -> float:
    low, high = np.reshape(api().model.getBoundingBox(-1, -1), (2, 3))
    return float(np.linalg.norm(high - low))


def _edges(face: int) -> list[int]:
    """A face's curves, with a seam twice, and without those that have shrunk to a pole."""
    model = api().model
    boundary = model.getBoundary([(2, face)], combined=False, oriented=False)
    return [abs(tag) for _, tag in boundary if model.getType(1, abs(tag)) != _POLE]


def _closed_shells() -> list[list[int]]:
    """The sets of connected faces that have no free edge."""
    faces = _tags(2)
    edges = [_edges(face) for face in faces]
    rows = np.repeat(np.arange(len(faces)), [len(own) for own in edges])
    columns = np.array([edge for own in edges for edge in own], dtype=int)
    shape = len(faces), columns.max(initial=0) + 1
    incidence = scipy.sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape)
    labels = scipy.sparse.csgraph.connected_components(incidence @ incidence.T)[1]
    is_open = incidence @ (incidence.sum(axis=0) == 1) > 0
    closed = np.setdiff1d(labels, labels[is_open])
    return [np.array(faces)[labels == label].tolist() for label in closed]


def _fill(shells: list[list[int]]) -> None:
    """Make solids of closed shells. One that lies inside a solid is a cavity in it."""
    model = api().model
    loops = [model.occ.addSurfaceLoop(shell) for shell in shells]
    solids = [model.occ.addVolume([loop]) for loop in loops]
    model.occ.synchronize()
    around = [_enclosing(shell, solids, own) for own, shell in enumerate(shells)]
    if not any(around):
        return
    model.occ.remove([(3, solid) for solid in solids])
    for own, outer in enumerate(around):
        if len(outer) % 2 == 0:
            cavities = [k for k, others in enumerate(around) if others == outer | {own}]
            model.occ.addVolume([model.occ.addSurfaceLoop(shells[k]) for k in [own, *cavities]])
    model.occ.synchronize()


def _enclosing(shell: list[int], solids: list[int], own: int) -> set[int]:
    """The indices of the other solids that hold all corners of a shell."""
    model = api().model
    corners = model.getBoundary([(2, face) for face in shell], combined=False, recursive=True)
    x = np.concatenate([model.getValue(0, tag, []) for _, tag in corners])
    volume = abs(model.occ.getMass(3, solids[own]))
    return {
        k
        for k, solid in enumerate(solids)
        if abs(model.occ.getMass(3, solid)) > volume
        and model.isInside(3, solid, x[:3])
        and model.isInside(3, solid, x) == len(corners)
    }


def _restore_poles(folder: Path) -> None:
    """Sewing drops the edges at a sphere's poles and a cone's tip. Reading STEP adds them."""
    gmsh = api()
    copy = str(folder / "sewn.step")
    gmsh.write(copy)
    gmsh.clear()
    gmsh.merge(copy)


def _sew(folder: Path) -> None:
    """Join loose faces along their edges, and fill the shells that this closes."""
    model = api().model
    centers = np.array([_center(face) for face in _tags(2)])
    names = [_label(2, face) for face in _tags(2)]
    has_poles = any(model.getType(1, curve) == _POLE for curve in _tags(1))
    model.occ.healShapes(
        tolerance=_SEWING_GAP * _diagonal(),
        fixDegenerated=False,
        fixSmallEdges=False,
        fixSmallFaces=False,
        sewFaces=True,
        makeSolids=False,
    )
    model.occ.synchronize()
    _fill(_closed_shells())
    if has_poles:
        _restore_poles(folder)
    # The faces are new, so each takes the name of the one that lay where it does.
    for face in _tags(2):
        nearest = np.linalg.norm(centers - _center(face), axis=1).argmin()
        model.setEntityName(2, face, names[nearest])


def _center(face: int) -> tuple[float, ...]:
    """What tells a face from others: its centroid, and the root of its area."""
    occ = api().model.occ
    return (*occ.getCenterOfMass(2, face), abs(occ.getMass(2, face)) ** 0.5)


def _label(dim: int, tag: int) -> str:
    try:
        return api().model.getEntityName(dim, tag)
    except UnicodeDecodeError as error:
        return decode(bytes(error.object))


def _names(dim: int, tag: int) -> set[str]:
    """An entity's own name, and for a solid those of the assemblies that hold it."""
    labels = _label(dim, tag).split(" & ")[0].split("/")  # gmsh appends the material.
    own = labels if dim == 3 else labels[-1:]
    return {label.strip() for label in own if not _NO_NAME.fullmatch(label.strip())}


def _add_groups(tool: bool) -> None:
    """A group for each body and each part of its boundary, by its tag, and one for each name."""
    model = api().model
    top = model.getDimension()
    entities = model.getEntities(top)
    for dim in range(top, -1, -1):
        named = collections.defaultdict(list)
        for _, tag in entities:
            if dim >= top - 1:
                model.addPhysicalGroup(dim, [tag], tag)
            for name in set() if tool else _names(dim, tag):
                named[name].append(tag)
        for number, name in enumerate(sorted(named), _FIRST_NAMED_GROUP):
            model.addPhysicalGroup(dim, named[name], number, name)
        boundary = model.getBoundary(entities, combined=False, oriented=False)
        entities = sorted({(d, abs(tag)) for d, tag in boundary})


def _set_default_size(tool: bool) -> None:
    """Refine where the shape is curved, unless the user's options set a size."""
    option = api().option
    if option.getNumber("Mesh.MeshSizeMax") < _NO_LARGEST_SIZE:
        return
    if option.getNumber("Mesh.MeshSizeFromCurvature") or option.getNumber("Mesh.MeshSizeMin"):
        return
    per_circle, smallest = _TOOL_RESOLUTION if tool else _BODY_RESOLUTION
    option.setNumber("Mesh.MeshSizeFromCurvature", per_circle)
    option.setNumber("Mesh.MeshSizeMin", smallest * _diagonal())
    if tool:  # Its flat faces gain nothing from the small triangles of a fillet beside them.
        option.setNumber("Mesh.MeshSizeExtendFromBoundary", 0)
        option.setNumber("Mesh.MeshSizeMax", _TOOL_LARGEST * _diagonal())


def build(path: Path, tool: bool, parameters: Mapping[str, float], folder: Path) -> None:
    """Make the current gmsh model from a CAD file, for use as a body or as a tool."""
    gmsh = api()
    if parameters:
        raise InputError(
            f"{path} has no parameters, so it cannot take {list(parameters)}. Merge it in a .geo "
            "file that has them, or use design.parameter(name, value, velocity=...)."
        )
    # A copy, since gmsh runs any .opt file that lies beside it.
    copy = folder / f"part{SUFFIXES[path.suffix.lower()]}"
    copy.write_bytes(read_bytes(path, limits.MESH_BYTES))
    checked(lambda: gmsh.merge(str(copy)), f"read {path}", {str(copy): str(path)})
    if not _tags(2):
        raise InputError(f"{path} holds no faces or solids.")
    if not _tags(3):
        checked(lambda: _sew(folder), f"sew the faces of {path}", {})
    _add_groups(tool)
    _set_default_size(tool)
