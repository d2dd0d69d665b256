"""Carries the nodes on a CAD model's points, curves and faces along as its parameters change."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping

import numpy as np
import scipy.interpolate
import scipy.sparse
import scipy.sparse.linalg

from ..._errors import InputError
from ..velocities.extension import laplacians
from . import cad_differences, gmsh_placement
from .cad_differences import AtAnyStepError
from .gmsh_cells import lagrange
from .gmsh_library import api
from .gmsh_mesh import SerialMesh, has_mesh
from .gmsh_source import Builder

# OpenCASCADE parametrises the other kinds of curve anew in every build.
_STEADY_CURVES = ("Line", "Circle", "Ellipse", "Nurb")
_OUT_OF_PLANE = 1e-7  # As a share of the size.
_OFF_ENTITY = 1e-7  # The share of the size by which a node's parameters may miss it.
_LENGTH_SAMPLES = 2001  # Odd, so that every other one spans the curve too.
# The closest-point projection on a face. Steps are shares of the parameter range.
_PROJECTION_ITERATIONS = 50
_LONGEST_STEP = 0.1
_CONVERGED_STEP = 1e-14
_PURPOSE = "the CAD's parameters cannot move it"


def _signature() -> dict[tuple[int, int], tuple]:
    """The current model's topology: the type and the boundary of each entity."""
    model = api().model
    return {
        entity: (model.getType(*entity), model.getBoundary([entity], combined=False, oriented=True))
        for entity in model.getEntities()
    }


def _value(dim: int, tag: int, parameters: np.ndarray) -> np.ndarray:
    """(points, 3): the places on an entity at some of its parameters."""
    return api().model.getValue(dim, tag, parameters.ravel()).reshape(-1, 3)


def _bounds(dim: int, tag: int) -> tuple[np.ndarray, np.ndarray]:
    """The start and the extent of an entity's parameter range."""
    low, high = api().model.getParametrizationBounds(dim, tag)
    return low, high - low


def _own_nodes(dim: int, tag: int, serial: SerialMesh) -> tuple[np.ndarray, np.ndarray]:
    """The body's nodes inside an entity, and their parameters as shares of its range."""
    model = api().model
    tags, x, parameters = model.mesh.getNodes(dim, tag)
    used = np.isin(tags.astype(np.int64), serial.tags)
    nodes = np.searchsorted(serial.tags, tags[used].astype(np.int64))
    if dim == 0 or not used.any():
        return nodes, np.zeros((0, dim))
    # Extruded, periodic and straight-sided meshes lack parameters, or have stale ones.
    tolerance = _OFF_ENTITY * np.ptp(serial.x, axis=0).max()
    complete = len(parameters) == dim * len(tags)
    if not complete or np.abs(_value(dim, tag, parameters).ravel() - x).max() > tolerance:
        nearest, parameters = model.getClosestPoint(dim, tag, x)
        # On OpenCASCADE's curves the points are right, but their parameters may not be.
        if np.abs(_value(dim, tag, parameters).ravel() - nearest).max() > tolerance:
            parameters = model.getParametrization(dim, tag, nearest)
    low, extent = _bounds(dim, tag)
    return nodes, (parameters.reshape(-1, dim)[used] - low) / extent


class _Curve:
    """Nodes that keep their share of a curve's parameter range, or of its length."""

    def __init__(self, tag: int, nodes: np.ndarray, shares: np.ndarray) -> None:
        self.tag = tag
        self.nodes = nodes
        self._shares = shares[:, 0]
        self._by_length = api().model.getType(1, tag) not in _STEADY_CURVES
        if self._by_length:
            self._shares = scipy.interpolate.CubicSpline(*self._lengths())(self._shares)
        self._start = self._positions()

    def _at(self, shares: np.ndarray) -> np.ndarray:
        low, extent = _bounds(1, self.tag)
        return _value(1, self.tag, low + extent * shares)

    def _lengths(self) -> tuple[np.ndarray, np.ndarray]:
        """Shares of the parameter range, and the shares of the length up to them."""
        shares = np.linspace(0, 1, _LENGTH_SAMPLES)
        x = self._at(shares)
        fine = np.linalg.norm(np.diff(x, axis=0), axis=1).reshape(-1, 2).sum(axis=1)
        coarse = np.linalg.norm(np.diff(x[::2], axis=0), axis=1)
        lengths = np.cumsum([0, *(4 * fine - coarse)])  # Richardson's extrapolation.
        return shares[::2], lengths / lengths[-1]

    def _positions(self) -> np.ndarray:
        if not self._by_length:
            return self._at(self._shares)
        shares, lengths = self._lengths()
        return self._at(scipy.interpolate.CubicSpline(lengths, shares)(self._shares))

    def motion(self) -> np.ndarray:
        return self._positions() - self._start


def _face_laplacian(tag: int, serial: SerialMesh) -> scipy.sparse.csr_array:
    """(nodes, nodes): the stiffness matrix of the Laplacian on a face's elements."""
    size = len(serial.x)
    K = scipy.sparse.csr_array((size, size))
    for kind, tags, flat in zip(*api().model.mesh.getElements(2, tag), strict=True):
        element, order = lagrange(int(kind))
        nodes = np.searchsorted(serial.tags, flat.astype(np.int64)).reshape(len(tags), -1)
        dofs = nodes[:, order]
        values = laplacians(serial.x[dofs], element.basix_element)
        rows, columns = np.broadcast_arrays(dofs[:, :, None], dofs[:, None])
        K += scipy.sparse.csr_array((values.ravel(), (rows.ravel(), columns.ravel())), K.shape)
    return K


def _tangent_planes(normals: np.ndarray) -> scipy.sparse.bsr_array:
    """(3 x nodes, 2 x nodes): two unit tangents at each node, as a block diagonal."""
    tangents = np.linalg.svd(normals[:, None])[2][:, 1:].transpose(0, 2, 1)
    count = len(normals)
    return scipy.sparse.bsr_array((tangents, np.arange(count), np.arange(count + 1)))


class _Face:
    """Nodes that stay on a face, and along it follow its edges smoothly."""

    def __init__(self, tag: int, nodes: np.ndarray, shares: np.ndarray, serial: SerialMesh) -> None:
        self.tag = tag
        self.nodes = nodes
        self._shares = shares
        K = _face_laplacian(tag, serial)
        self._rows = K[nodes]
        inner = K[nodes][:, nodes]
        self._harmonic = scipy.sparse.linalg.splu(inner.tocsc())
        self._flat = api().model.getType(2, tag) == "Plane"
        if not self._flat:
            self._start, self._normals = self._project(serial.x[nodes])
            self._T = _tangent_planes(self._normals)
            stiffness = self._T.T @ scipy.sparse.kron(inner, np.eye(3)) @ self._T
            self._tangential = scipy.sparse.linalg.splu(stiffness.tocsc())

    def _project(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The closest points on the face's surface, and the normals there."""
        low, extent = _bounds(2, self.tag)
        uv = low + extent * self._shares
        for _ in range(_PROJECTION_ITERATIONS):
            J = api().model.getDerivative(2, self.tag, uv.ravel()).reshape(-1, 2, 3)
            miss = x - _value(2, self.tag, uv)
            step = np.einsum("nia,ni->na", np.linalg.pinv(J), miss) / extent
            uv += extent * np.clip(step, -_LONGEST_STEP, _LONGEST_STEP)
            if np.abs(step).max() < _CONVERGED_STEP:
                break
        normals = np.cross(J[:, 0], J[:, 1])
        return _value(2, self.tag, uv), normals / np.linalg.norm(normals, axis=1, keepdims=True)

    def motion(self, known: np.ndarray) -> np.ndarray:
        """The motion of the inner nodes. ``known`` holds that of the edges, and zero inside."""
        pull = -(self._rows @ known)
        motion = self._harmonic.solve(pull)
        if self._flat:
            return motion
        # Keep the normal part that reaches the new surface, and smooth the rest once more.
        motion = self._project(self._start + motion)[0] - self._start
        motion = self._normals * np.sum(motion * self._normals, axis=1, keepdims=True)
        pull -= self._rows[:, self.nodes] @ motion
        motion += (self._T @ self._tangential.solve(self._T.T @ pull.ravel())).reshape(-1, 3)
        return self._project(self._start + motion)[0] - self._start


def _coordinates(serial: SerialMesh) -> np.ndarray:
    """(nodes, 3): where the current model has the body's nodes."""
    tags, x, _ = api().model.mesh.getNodes(returnParametricCoord=False)
    tags, first = np.unique(tags.astype(np.int64), return_index=True)
    rows = np.searchsorted(tags, serial.tags).clip(max=len(tags) - 1)
    return x.reshape(-1, 3)[first[rows]]


class Cad:
    """The motion of the nodes on a CAD model, as a function of its parameters. Rank 0 holds it.

    Create it while the meshed model is current. A source may scale or move its mesh away from its
    CAD by an affine map, which may itself depend on the parameters.

    Args:
        build: Makes the model.
        serial: The mesh that was loaded.
        parameters: The values at which it was meshed.
        self_meshed: Whether the source may have made the mesh, and so may have moved it.

    Attributes:
        nodes: The nodes that the CAD moves, ascending.
    """

    def __init__(
        self,
        build: Builder,
        serial: SerialMesh,
        parameters: Mapping[str, float],
        self_meshed: bool = True,
    ) -> None:
        self._build = build
        self._initial = dict(parameters)
        self._dim = serial.layout.dim
        self._size = float(np.ptp(serial.x, axis=0).max())
        self._velocities = cad_differences.Velocities(self._initial, self._size)
        self._axes = serial.axes
        self._signature = _signature()
        for (dim, _), (kind, _) in self._signature.items():
            if dim < self._dim and kind.startswith("Discrete"):
                raise InputError("A model that merges a mesh has no CAD for parameters to move.")
        moved = gmsh_placement.required(_PURPOSE) if self_meshed else gmsh_placement.IDENTITY
        self._needs_mesh = not moved.is_identity  # Only a mesh shows how it was moved.
        self._placement = moved.scaled(gmsh_placement.saving_scale())
        self._points: list[tuple[int, np.ndarray, np.ndarray]] = []
        self._curves: list[_Curve] = []
        self._faces: list[_Face] = []
        with gmsh_placement.on_cad(moved):
            self._x = _coordinates(serial)
            self.nodes = self._attach(dataclasses.replace(serial, x=self._x))

    def _attach(self, serial: SerialMesh) -> np.ndarray:
        """Tie the nodes to the CAD's points, curves and faces, and return them."""
        held = []
        for dim, tag in self._signature:
            if dim >= self._dim:
                continue
            nodes, shares = _own_nodes(dim, tag, serial)
            held.append(nodes)
            if not len(nodes):
                continue
            if dim == 0:
                self._points.append((tag, nodes, _value(0, tag, np.zeros(0))))
            elif dim == 1:
                self._curves.append(_Curve(tag, nodes, shares))
            else:
                self._faces.append(_Face(tag, nodes, shares, serial))
        return np.unique(np.concatenate(held))

    def _motion_on_cad(self, parameters: Mapping[str, float]) -> np.ndarray:
        """(nodes, 3): the move to the current model, in the CAD's own coordinates."""
        if _signature() != self._signature:
            changed = {k: v for k, v in parameters.items() if v != self._initial[k]}
            raise InputError(
                f"At {changed} the CAD has other points, curves or faces than those that were "
                "meshed, so the mesh cannot follow. Stay on one side of that change, or load "
                "the model anew there."
            )
        motion = np.zeros(self._x.shape)
        for tag, nodes, start in self._points:
            motion[nodes] = _value(0, tag, np.zeros(0)) - start
        for curve in self._curves:
            motion[curve.nodes] = curve.motion()
        for face in self._faces:
            motion[face.nodes] = face.motion(motion)
        return motion[self.nodes]

    def _motion(self, parameters: Mapping[str, float]) -> np.ndarray:
        with self._build.session() as folder:
            self._build(parameters, folder, self._needs_mesh)
            motion = self._motion_on_cad(parameters)
            moved = gmsh_placement.required(_PURPOSE) if has_mesh() else gmsh_placement.IDENTITY
            placement = moved.scaled(gmsh_placement.saving_scale())
        x = self._x[self.nodes]
        motion = motion @ placement.matrix.T + (placement(x) - self._placement(x))
        inside = motion @ self._axes.T
        if np.ptp(motion - inside @ self._axes, axis=0).max() > _OUT_OF_PLANE * self._size:
            raise AtAnyStepError(f"At {dict(parameters)} the 2D model turns out of its plane.")
        return inside

    def motion(self, parameters: Mapping[str, float]) -> np.ndarray:
        """(nodes, dim): the move from the meshed design to another."""
        if parameters == self._initial:
            return np.zeros((len(self.nodes), self._dim))
        return self._motion(parameters)

    def velocities(self, parameters: Mapping[str, float], names: list[str]) -> np.ndarray:
        """(nodes, dim, names): the derivative of ``motion``."""
        here = self._motion(parameters)

        def moved(changes: Mapping[str, float]) -> np.ndarray:
            changed = {name: parameters[name] + change for name, change in changes.items()}
            return self._motion({**parameters, **changed}) - here

        values = {name: parameters[name] for name in names}
        return np.stack(self._velocities(moved, values), axis=2)
