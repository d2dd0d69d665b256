"""Imposes one cell size on the current gmsh model, in place of those that its source sets."""

import math
import numbers
from typing import Any

import numpy as np

from ..._errors import InputError
from . import gmsh_mesh, gmsh_options, gmsh_placement
from .gmsh_library import api

_LONGEST_EDGE = 2.0  # In units of the size. Only a fixed number of cells gives a longer one.


def validated(size: Any) -> float | None:
    """The user's size as a float."""
    if size is None:
        return None
    if isinstance(size, bool) or not isinstance(size, numbers.Real) or not 0 < size < math.inf:  # type: ignore[operator]
        raise InputError(f"size must be a positive number, not {size!r}.")
    return float(size)


def _check_reached(size: float) -> None:
    """Raise if the source keeps the cells of most curves far longer than the size."""
    gmsh_mesh.mesh_to(1)
    mesh = api().model.mesh
    segments = np.concatenate([np.zeros(0, np.uint64), *mesh.getElements(1)[1]])
    if len(segments) and np.median(mesh.getElementQualities(segments, "volume")) > (
        _LONGEST_EDGE * size
    ):
        raise InputError(
            "size has no effect, since the model fixes the number of its cells, as by Transfinite "
            "or Layers. Change those numbers, or leave size out."
        )
    mesh.clear()


def impose(size: float) -> None:
    """Set the size, in the units of the loaded mesh. A mesh that the source made is made anew."""
    model = api().model
    drawn = [entity for entity in model.getEntities() if gmsh_placement.is_drawn(*entity)]
    dim = model.getDimension()
    if len(model.mesh.getElementTypes(dim)) and all(own < dim for own, _ in drawn):
        raise InputError("size has no meaning for a model that is a mesh already. Leave it out.")
    placement = gmsh_placement.required("it cannot be made anew with another size")
    stretch = np.cbrt(np.linalg.det(placement.matrix)) * gmsh_placement.saving_scale()
    size /= abs(stretch)
    # Whatever points, curvature and fields ask for is clamped between these bounds.
    bounds = {"Mesh.MeshSizeMin": size, "Mesh.MeshSizeMax": size, "Mesh.MeshSizeFactor": 1}
    gmsh_options.assign(bounds)
    if len(drawn) < len(model.getEntities()):  # A merged mesh bounds the rest, and must stay.
        return
    meshed = [model.mesh.getElementProperties(kind) for kind in model.mesh.getElementTypes()]
    if meshed:
        gmsh_options.assign({"Mesh.ElementOrder": max(1, *(kind[2] for kind in meshed))})
        model.mesh.clear()
    _check_reached(size)
    if not placement.is_identity:
        gmsh_mesh.mesh_to(max(kind[1] for kind in meshed))
        placement.move_mesh()
