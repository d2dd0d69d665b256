"""Ready-made parameters for a mesh without CAD: the control points of B-splines."""

from __future__ import annotations

import itertools
import numbers
from typing import Any

import numpy as np
import scipy.interpolate
import scipy.sparse
import scipy.sparse.csgraph

from ..._common.halo import Halo
from ..._common.parallel import largest, smallest, total
from ..._errors import InputError, unknown
from ..regions import Region, Regions, describe
from .extension import Extension, facet_normals
from .motion import SparseMotion

_SLIVER = 1e-9  # Of a box, or of a basis function: round-off.


def _counts(counts: Any, size: int) -> list[int]:
    listed = [counts] * size if isinstance(counts, numbers.Integral) else counts
    if not (
        isinstance(listed, tuple | list | np.ndarray)
        and len(listed) == size
        and all(isinstance(n, numbers.Integral) and int(n) > 0 for n in listed)
    ):
        raise InputError(f"The control points must be {size} positive count(s), not {counts!r}.")
    return [int(n) for n in listed]


def _numbers(given: Any, shape: tuple[int, ...], label: str) -> np.ndarray:
    try:
        if (array := np.array(given, dtype=float)).shape == shape and np.isfinite(array).all():
            return array
    except (TypeError, ValueError):
        pass
    raise InputError(f"{label} must be finite numbers of shape {shape}, not {given!r}.")


def _basis(t: np.ndarray, counts: list[int], periodic: bool = False) -> Any:
    """(points, control points): products of uniform B-splines at t, (points, axes) in [0, 1]."""
    weights, columns = np.ones((len(t), 1)), np.zeros((len(t), 1), dtype=int)
    for x, count in zip(t.T, counts, strict=True):
        k = min(3, count - 1)
        knots = np.pad(np.linspace(0, 1, count - k + 1), k, "edge")
        if periodic:
            knots = np.arange(-k, count + k + 1) / count
        rows = scipy.interpolate.BSpline.design_matrix(np.append(x.clip(0, 1), 0), knots, k)
        values, indices = (a.reshape(-1, 1, k + 1)[:-1] for a in (rows.data, rows.indices))
        shape = len(t), weights.shape[1] * (k + 1)
        weights = (weights[:, :, None] * values).reshape(shape)
        columns = (columns[:, :, None] * count + (indices - periodic) % count).reshape(shape)
    starts = np.arange(len(t) + 1) * weights.shape[1]
    entries = weights.ravel(), columns.ravel(), starts
    return scipy.sparse.csr_array(entries, shape=(len(t), int(np.prod(counts))))


def _reaching(comm: Any, basis: Any, mask: np.ndarray) -> np.ndarray:
    """A mask of the control points that move any of some nodes."""
    return total(comm, basis.T @ (1.0 * mask)) > _SLIVER


def _along_curve(
    comm: Any, indices: np.ndarray, X: np.ndarray, normals: np.ndarray, label: str
) -> tuple[np.ndarray, bool]:
    """The share of a curve's length at each facet's nodes, and whether the curve is closed."""
    order = [0, *range(2, indices.shape[1]), 1]
    ids, x, n = (np.concatenate(comm.allgather(a[:, order])) for a in (indices, X, normals))
    names, first, local = np.unique(ids, return_index=True, return_inverse=True)
    local, steps = local.reshape(ids.shape), np.diff(x, axis=1)
    # Each piece runs with the body on its left.
    forward = np.sum(steps * n[:, 1:, ::-1] * [-1, 1], axis=2) > 0
    tails, heads = (np.where(f, local[:, :-1], local[:, 1:]).ravel() for f in (forward, ~forward))
    lengths = np.linalg.norm(steps, axis=2).ravel()
    graph = scipy.sparse.csr_matrix((lengths, (tails, heads)), shape=(len(names),) * 2)
    degrees, places = np.bincount(np.append(tails, heads)), x.reshape(-1, 2)[first]
    closed = bool((degrees == 2).all())
    start = np.where(degrees == degrees.min(), places @ [1, 1e-6], np.inf).argmin()
    way = scipy.sparse.csgraph.dijkstra(graph, closed, start)
    if degrees.max() > 2 or not np.isfinite(way).all():
        raise InputError(f"A spline needs one connected curve, but {label} has several pieces.")
    return way[np.searchsorted(names, indices)] / lengths.sum(), closed


def _over_plane(comm: Any, X: np.ndarray, normals: np.ndarray, label: str) -> np.ndarray:
    """The shares of a surface's extent, along the two axes that it is most nearly parallel to."""
    axis = np.abs(mean := total(comm, normals.sum(axis=(0, 1)))).argmax()
    if smallest(comm, normals[..., axis] * np.sign(mean[axis])) < 0.05:
        raise InputError(
            f"A spline in 3D needs a surface that faces one way along an axis, which {label} does "
            "not. Split the surface, or use free_form."
        )
    flat = np.delete(X, axis, axis=2)
    low, high = _bounds(comm, flat.reshape(-1, 2))
    return (flat - low) / (high - low)


def _bounds(comm: Any, x: np.ndarray) -> np.ndarray:
    return np.array([(smallest(comm, c), largest(comm, c, -np.inf)) for c in x.T]).T


def _named(comm: Any, names: list[str], matrix: Any, keep: np.ndarray, *rest: Any) -> SparseMotion:
    if not keep.any():
        raise InputError("No control point is free to move. Use more of them, or fix less.")
    return SparseMotion(comm, list(itertools.compress(names, keep)), matrix[:, keep], *rest)


def boundary_spline(
    regions: Regions,
    name: str,
    region: Region,
    count: Any,
    direction: Any,
    fixed: Region | None,
    free_ends: bool,
) -> SparseMotion:
    """The motion of ``Design.spline``."""
    mesh, comm, dim = regions.mesh, regions.mesh.comm, regions.mesh.geometry.dim
    X, halo = mesh.geometry.x[:, :dim], Halo.of(comm, mesh.geometry.index_map())
    counts, facets = _counts(count, dim - 1), regions.facets(region, "a spline")
    nodes, normals = facet_normals(mesh, X, facets)
    if dim == 2:
        way, closed = _along_curve(comm, halo.indices[nodes], X[nodes], normals, describe(region))
        places = way[:, :, None]
    else:
        places, closed = _over_plane(comm, X[nodes], normals, describe(region)), False
    t, vectors = np.zeros((halo.size, dim - 1)), np.zeros(X.shape)
    t[nodes], on = places, halo.mark(nodes.ravel())
    np.add.at(vectors, nodes, normals)
    halo.combine(t, np.maximum), halo.combine(vectors)
    if direction is not None:
        vectors = on[:, None] * _numbers(direction, (dim,), "The direction of a spline")
    if smallest(comm, sizes := np.linalg.norm(vectors[on], axis=1, keepdims=True)) == 0:
        raise InputError("The direction of a spline must not be zero.")
    vectors[on] /= sizes

    # Ends that stay have control points too, which are no parameters.
    margin = int(not (free_ends or closed))
    basis = _basis(t, [n + 2 * margin for n in counts], closed)
    grid = np.indices([n + 2 * margin for n in counts]).reshape(dim - 1, -1).T - margin
    still = np.zeros(halo.size, dtype=bool) if fixed is None else regions.mesh_nodes(fixed, "fixed")
    keep = ((grid >= 0) & (grid < counts)).all(axis=1) & _reaching(comm, basis, on & ~still)
    keep &= ~_reaching(comm, basis, on & still)
    rows = scipy.sparse.diags_array(vectors.ravel()) @ basis[np.repeat(np.arange(halo.size), dim)]
    names = [f"{name}[{','.join(map(str, index))}]" for index in grid]
    extension = Extension(mesh, X, on | still, regions.facets(None, "the boundary"))
    return _named(comm, names, rows, keep, dim, extension)


def free_form_box(
    regions: Regions, name: str, counts: Any, box: Any, components: str | None, fixed: Region | None
) -> SparseMotion:
    """The motion of ``Design.free_form``."""
    mesh, comm, dim = regions.mesh, regions.mesh.comm, regions.mesh.geometry.dim
    X, counts, axes = mesh.geometry.x[:, :dim], _counts(counts, dim), "xyz"[:dim]
    low, high = _bounds(comm, X) if box is None else _numbers(box, (2, dim), "The box (low, high)")
    if (high <= low).any():
        raise InputError("The box is (low, high): two corners, the first lower on every axis.")
    for letter in (chosen := axes if components is None else components):
        if letter not in list(axes):
            raise unknown("component", letter, axes)
    t = (X - low) / (high - low)
    inside = (np.abs(t - 0.5) < 0.5 + _SLIVER).all(axis=1)
    basis = scipy.sparse.diags_array(1.0 * inside) @ _basis(t, counts)
    grid, (least, most) = np.indices(counts).reshape(dim, -1).T, _bounds(comm, t)
    # Where the body goes on beyond a side of the box, that side stays.
    cut = ((grid == 0) & (least < -_SLIVER)) | ((grid + 1 == counts) & (most > 1 + _SLIVER))
    keep = _reaching(comm, basis, inside) & ~cut.any(axis=1)
    if fixed is not None:
        keep &= ~_reaching(comm, basis, regions.mesh_nodes(fixed, "fixed"))
    names = [f"{name}[{','.join(map(str, index))}].{axis}" for index in grid for axis in axes]
    keep = np.outer(keep, [axis in chosen for axis in axes]).ravel()
    return _named(
        comm, names, scipy.sparse.kron(basis, scipy.sparse.eye_array(dim), "csc"), keep, dim
    )
