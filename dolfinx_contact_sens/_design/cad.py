"""Carries the nodes on a CAD model's points, curves and faces along as its parameters change."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import scipy.interpolate
import scipy.sparse
import scipy.sparse.linalg

from .._errors import InputError
from .extension import laplacians
from .gmsh_cells import lagrange
from .gmsh_mesh import SerialMesh
from .gmsh_session import api, scratch_model, session
from .gmsh_source import Builder

# OpenCASCADE parametrises the other kinds of curve anew in every build.
_STEADY_CURVES = ("Line", "Circle", "Ellipse", "Nurb")
_RELATIVE_STEP = 1e-4


def _signature() -> dict[tuple[int, int], tuple]:
    model = api().model
    return {
        entity: (model.getType(*entity), model.getBoundary([entity], combined=False, oriented=True))
        for entity in model.getEntities()
    }


def _value(dim: int, tag: int, parameters: np.ndarray) -> np.ndarray:
    return api().model.getValue(dim, tag, parameters.ravel()).reshape(-1, 3)


def _bounds(dim: int, tag: int) -> tuple[np.ndarray, np.ndarray]:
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
    tolerance = 1e-7 * np.ptp(serial.x, axis=0).max()
    complete = len(parameters) == dim * len(tags)
    if not complete or np.abs(_value(dim, tag, parameters).ravel() - x).max() > tolerance:
        parameters = model.getClosestPoint(dim, tag, x)[1]
    low, extent = _bounds(dim, tag)
    return nodes, (parameters.reshape(-1, dim)[used] - low) / extent


class _Curve:
    """Nodes that keep their share of a curve's parameter range, or of its length."""

    def __init__(self, tag: int, nodes: np.ndarray, shares: np.ndarray) -> None:
        self.tag, self.nodes, self._shares = tag, nodes, shares[:, 0]
        self._by_length = api().model.getType(1, tag) not in _STEADY_CURVES
        if self._by_length:
            self._shares = scipy.interpolate.CubicSpline(*self._lengths())(self._shares)
        self._start = self._positions()

    def _at(self, shares: np.ndarray) -> np.ndarray:
        low, extent = _bounds(1, self.tag)
        return _value(1, self.tag, low + extent * shares)

    def _lengths(self) -> tuple[np.ndarray, np.ndarray]:
        """Shares of the parameter range, and the shares of the length up to them."""
        shares = np.linspace(0, 1, 2001)
        x = self._at(shares)
        fine = np.linalg.norm(np.diff(x, axis=0), axis=1).reshape(-1, 2).sum(axis=1)
        coarse = np.linalg.norm(np.diff(x[::2], axis=0), axis=1)
        lengths = np.cumsum([0, *(4 * fine - coarse)])  # Richardson's extrapolation.
        return shares[::2], lengths / lengths[-1]

    def _positions(self) -> np.ndarray:
        if not self._by_length:
            return self._at(self._shares)
        return self._at(scipy.interpolate.CubicSpline(*self._lengths()[::-1])(self._shares))

    def motion(self) -> np.ndarray:
        return self._positions() - self._start


class _Face:
    """Nodes that stay on a face, and along it follow its edges smoothly."""

    def __init__(self, tag: int, nodes: np.ndarray, shares: np.ndarray, serial: SerialMesh) -> None:
        self.tag, self.nodes, self._shares = tag, nodes, shares
        model, size = api().model, len(serial.x)
        K = scipy.sparse.csr_array((size, size))
        for kind, tags, flat in zip(*model.mesh.getElements(2, tag), strict=True):
            element, order = lagrange(int(kind))
            dofs = np.searchsorted(serial.tags, flat.astype(np.int64)).reshape(len(tags), -1)[
                :, order
            ]
            values = laplacians(serial.x[dofs], element.basix_element)
            rows, columns = np.broadcast_arrays(dofs[:, :, None], dofs[:, None])
            K += scipy.sparse.csr_array((values.ravel(), (rows.ravel(), columns.ravel())), K.shape)
        self._rows, inner = K[nodes], K[nodes][:, nodes]
        self._harmonic = scipy.sparse.linalg.splu(inner.tocsc())
        self._flat = model.getType(2, tag) == "Plane"
        if not self._flat:
            self._start, self._normals = self._project(serial.x[nodes])
            tangents = np.linalg.svd(self._normals[:, None])[2][:, 1:].transpose(0, 2, 1)
            count = len(nodes)
            self._T = scipy.sparse.bsr_array((tangents, np.arange(count), np.arange(count + 1)))
            stiffness = self._T.T @ scipy.sparse.kron(inner, np.eye(3)) @ self._T
            self._tangential = scipy.sparse.linalg.splu(stiffness.tocsc())

    def _project(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The nearest points on the face's surface, and the normals there."""
        low, extent = _bounds(2, self.tag)
        uv = low + extent * self._shares
        for _ in range(50):
            J = api().model.getDerivative(2, self.tag, uv.ravel()).reshape(-1, 2, 3)
            miss = x - _value(2, self.tag, uv)
            step = np.einsum("nia,ni->na", np.linalg.pinv(J), miss) / extent
            uv += extent * np.clip(step, -0.1, 0.1)
            if np.abs(step).max() < 1e-14:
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


class Cad:
    """The motion of the nodes on a CAD model, as a function of its parameters. Rank 0 holds it.

    Create it while the meshed model is current.

    Attributes:
        nodes: The nodes that the CAD moves, ascending.
    """

    def __init__(self, build: Builder, serial: SerialMesh, parameters: Mapping[str, float]) -> None:
        self._build, self._initial = build, dict(parameters)
        self._dim, self._size = serial.layout.dim, np.ptp(serial.x, axis=0).max()
        self._count, self._signature, self._axes = len(serial.x), _signature(), serial.axes
        self._points: list[tuple[int, np.ndarray, np.ndarray]] = []
        self._curves: list[_Curve] = []
        self._faces: list[_Face] = []
        held = []
        for (dim, tag), (kind, _) in self._signature.items():
            if dim >= self._dim:
                continue
            if kind.startswith("Discrete"):
                raise InputError("A model that merges a mesh has no CAD for parameters to move.")
            nodes, shares = _own_nodes(dim, tag, serial)
            held.append(nodes)
            if len(nodes) and dim == 0:
                self._points.append((tag, nodes, _value(0, tag, np.zeros(0))))
            elif len(nodes) and dim == 1:
                self._curves.append(_Curve(tag, nodes, shares))
            elif len(nodes):
                self._faces.append(_Face(tag, nodes, shares, serial))
        self.nodes = np.unique(np.concatenate(held))

    def _motion(self, parameters: Mapping[str, float], folder: Path) -> np.ndarray:
        motion = np.zeros((self._count, 3))
        with scratch_model():
            self._build(parameters, folder, False)
            if _signature() != self._signature:
                changed = {k: v for k, v in parameters.items() if v != self._initial[k]}
                raise InputError(
                    f"At {changed} the CAD has other points, curves or faces than those that were "
                    "meshed, so the mesh cannot follow. Stay on one side of that change, or load "
                    "the model anew there."
                )
            for tag, nodes, start in self._points:
                motion[nodes] = _value(0, tag, np.zeros(0)) - start
            for curve in self._curves:
                motion[curve.nodes] = curve.motion()
            for face in self._faces:
                motion[face.nodes] = face.motion(motion)
        inside = motion[self.nodes] @ self._axes.T
        if np.ptp(motion[self.nodes] - inside @ self._axes, axis=0).max() > 1e-7 * self._size:
            raise InputError(f"At {dict(parameters)} the 2D model turns out of its plane.")
        return inside

    def motion(self, parameters: Mapping[str, float]) -> np.ndarray:
        """(nodes, dim): the move from the meshed design to another."""
        if parameters == self._initial:
            return np.zeros((len(self.nodes), self._dim))
        with session() as folder:
            return self._motion(parameters, folder)

    def velocities(self, parameters: Mapping[str, float], names: list[str]) -> np.ndarray:
        """(nodes, dim, names): the derivative of ``motion``."""
        with session() as folder:
            here = self._motion(parameters, folder)
            return np.stack([self._velocity(parameters, n, here, folder) for n in names], axis=2)

    def _velocity(
        self, parameters: Mapping[str, float], name: str, here: np.ndarray, folder: Path
    ) -> np.ndarray:
        def moved(change: float) -> np.ndarray:
            return self._motion({**parameters, name: parameters[name] + change}, folder) - here

        # A CAD kernel offers no derivatives. Booleans are only as exact as its tolerance of
        # 1e-7, so the step cannot be small; fourth-order differences make up for that.
        scale = max(abs(parameters[name]), abs(self._initial[name])) or min(self._size, 1.0)
        step = _RELATIVE_STEP * max(scale, min(1e-2, 1e-1 * self._size))
        ahead, behind = moved(step), moved(-step)
        noise = 1e-10 * self._size
        if np.abs(ahead + behind).max() > 0.01 * np.abs(ahead - behind).max() / 2 + noise:
            raise InputError(
                f"The CAD is not smooth in {name!r} at {parameters[name]:g}: its motions "
                "for a larger and a smaller value differ. Start from a slightly different value."
            )
        return (8 * (moved(step / 2) - moved(-step / 2)) - (ahead - behind)) / (6 * step)
