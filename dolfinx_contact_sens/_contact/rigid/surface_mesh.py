"""The triangles of a tool's surface, from STL or gmsh, and their motion with the design."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import scipy.spatial

from ..._assembly.derivatives import Cotangent, Seeds
from ..._common import limits
from ..._common.halo import components
from ..._common.parallel import on_root, together
from ..._common.text import decode, read_bytes
from ..._design.binding import Bindings
from ..._design.gmsh import gmsh_mesh
from ..._design.gmsh.cad import Cad
from ..._design.gmsh.gmsh_source import builder
from ..._design.values import is_function, is_sequence
from ..._errors import InputError

_SAME_VERTEX = 1e-6  # Of the surface's extent. STL has single precision.


def _read_stl(path: Path) -> np.ndarray:
    """(triangles, 3 corners, 3)."""
    data = read_bytes(path, limits.MESH_BYTES)
    # A binary file may begin with "solid" too, so its length decides.
    count = int.from_bytes(data[80:84], "little")
    if count and 0 <= len(data) - 84 - 50 * count < 50:
        record = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("spare", "<u2")])
        return np.frombuffer(data, record, count, 84)["corners"].astype(float)
    text = decode(data).lower()
    try:
        corners = np.array(re.findall(r"vertex\s+(\S+)\s+(\S+)\s+(\S+)", text), dtype=float)
    except ValueError as error:
        raise InputError(f"{path} has a vertex that is not three numbers: {error}") from error
    if not len(corners) or len(corners) % 3 or text.rfind("endsolid") < text.rfind("vertex"):
        raise InputError(f"{path} is not an STL file, or is incomplete.")
    return corners.reshape(-1, 3, 3)


def _welded(vertices: np.ndarray, triangles: np.ndarray) -> np.ndarray:
    """The triangles with coincident vertices made one, and without those of no area."""
    if not np.isfinite(vertices).all():
        raise InputError("A vertex of a TriangulatedSurface is not finite.")
    tolerance = _SAME_VERTEX * np.ptp(vertices, axis=0).max()
    # One vertex stands for all in its cell of a grid, or a crowd would make too many pairs.
    cells = np.rint(2 * (vertices - vertices.min(axis=0)) / (tolerance or 1.0)).astype(np.int64)
    keys = np.ravel_multi_index(tuple(cells.T), tuple(cells.max(axis=0) + 1))
    _, first, cell_of_vertex = np.unique(keys, return_index=True, return_inverse=True)
    pairs = scipy.spatial.cKDTree(vertices[first]).query_pairs(tolerance, output_type="ndarray")
    labels = components(pairs[:, 0], pairs[:, 1], len(first))[cell_of_vertex]
    triangles = np.unique(labels, return_index=True)[1][labels[triangles]]
    x = vertices[triangles]
    triangles = triangles[
        np.linalg.norm(np.cross(x[:, 1] - x[:, 0], x[:, 2] - x[:, 0]), axis=1) > tolerance**2
    ]
    if not len(triangles):
        raise InputError("A TriangulatedSurface has no triangle with an area.")
    return triangles


def _load(
    source: Any, parameters: dict[str, float], size: float | None
) -> tuple[np.ndarray, np.ndarray, Cad | None]:
    """The vertices, the triangles, and the CAD if it has parameters."""
    stl = isinstance(source, str | os.PathLike) and Path(source).suffix.lower() == ".stl"
    if not (stl or is_sequence(source)):
        build = builder(source, False, size, tool=True)
        with build.session() as folder:
            build(parameters, folder, True)
            self_meshed = gmsh_mesh.has_mesh()
            serial = gmsh_mesh.extract_surface()
            cad = Cad(build, serial, parameters, self_meshed) if parameters else None
            return serial.x, serial.elements[2][0], cad
    if size is not None:
        raise InputError("size has no meaning for a surface that is made of triangles already.")
    if parameters:
        raise InputError("Only a gmsh model takes parameters. For triangles, give velocities.")
    if stl:
        vertices = _read_stl(Path(source)).reshape(-1, 3)
        return vertices, np.arange(len(vertices)).reshape(-1, 3), None
    try:
        vertices = np.asarray(source[0], float)
        triangles = np.asarray(source[1], int)
        valid = (
            vertices.ndim == 2 and vertices[triangles].shape[1:] == (3, 3) and triangles.min() >= 0
        )
    except (IndexError, TypeError, ValueError):
        valid = False
    if not valid:
        raise InputError("Give a surface as (vertices, triangles), of shapes (n, 3) and (m, 3).")
    return vertices, triangles, None


class MovingSurface:
    """A surface that every rank holds whole.

    Args:
        bindings: The model's values.
        source: An STL file, a gmsh source, or (vertices, triangles).
        parameters: For a gmsh source, ``{name: (value, the number at which to mesh it)}``.
        velocities: Triples (value, the number at which it moves nothing, velocity).
        size: For a gmsh source, the target size of the triangles.

    Attributes:
        start: The vertices as they were loaded.
        triangles: Their indices in each triangle.
    """

    def __init__(
        self,
        bindings: Bindings,
        source: Any,
        parameters: Mapping[str, tuple[Any, float]],
        velocities: list[tuple[Any, float, Any]],
        size: float | None,
    ) -> None:
        self._comm = bindings.mesh.comm
        self._cad = None
        label = "A parameter of a TriangulatedSurface"
        self._slots = {
            k: bindings.scalar(v, label, uniform=True) for k, (v, _) in parameters.items()
        }

        def load() -> tuple[np.ndarray, np.ndarray]:
            vertices, triangles, self._cad = _load(
                source, {k: v for k, (_, v) in parameters.items()}, size
            )
            return vertices, _welded(vertices, triangles)

        self.start, self.triangles = on_root(self._comm, load)
        self._fields = [
            (bindings.scalar(value, label, uniform=True), origin, self._nodal(velocity))
            for value, origin, velocity in velocities
        ]
        self._velocities: np.ndarray | None = None
        self._design: list[float] | None = None

    def _nodal(self, velocity: Any) -> np.ndarray:
        with together(self._comm):
            rows = (
                velocity(self.start.T.copy()) if is_function(velocity) else np.transpose(velocity)
            )
            try:
                field = (
                    np.column_stack([np.broadcast_to(row, len(self.start)) for row in rows]) * 1.0
                )
            except (TypeError, ValueError):
                field = np.zeros(0)
            if field.shape != self.start.shape or not np.isfinite(field).all():
                raise InputError(
                    "A velocity of a TriangulatedSurface maps coordinates of shape (3, n) to "
                    "finite vectors of that shape, or is an array with a row for each vertex."
                )
        return field

    def _from_cad(self, compute: Any) -> np.ndarray:
        values = {name: float(slot) for name, slot in self._slots.items()}
        return on_root(self._comm, lambda: compute(self._cad, values))

    def vertices(self) -> np.ndarray:
        """The vertices at the present design; the same array for as long as that is unchanged."""
        design = [float(slot) for slot in (*self._slots.values(), *(f[0] for f in self._fields))]
        if design != self._design:
            moves = [(float(slot) - origin) * field for slot, origin, field in self._fields]
            moves += [self._from_cad(lambda cad, values: cad.motion(values))] if self._slots else []
            self._vertices = sum(moves, self.start.copy())
            self._design = design
            self._velocities = None
        return self._vertices

    def _cad_velocities(self) -> np.ndarray:
        if self._velocities is None:
            self._velocities = self._from_cad(
                lambda cad, values: cad.velocities(values, list(values))
            )
        return self._velocities

    def jvp(self, seeds: Seeds) -> np.ndarray:
        """(vertices, 3, parameters): their derivatives."""
        rates = np.zeros((*self.start.shape, seeds.count))
        for slot, _, field in self._fields:
            rates += field[:, :, None] * seeds.of_constant(slot)
        slopes = np.array([seeds.of_constant(slot) for slot in self._slots.values()])
        return rates + self._cad_velocities() @ slopes if slopes.any() else rates

    def vjp(self, weights: np.ndarray) -> Cotangent:
        """The transpose of ``jvp``."""
        fields = [(slot, field) for slot, _, field in self._fields]
        if any(slot.slopes for slot in self._slots.values()):
            fields += zip(
                self._slots.values(), np.moveaxis(self._cad_velocities(), 2, 0), strict=True
            )
        return Cotangent(constants=[(s, np.tensordot(field, weights, 2)) for s, field in fields])
