"""Extends a motion of some mesh nodes to all the others."""

from typing import Any

import basix
import numpy as np

from ..._assembly.samplers import geometry_basis
from ..._common.halo import Halo
from ..._common.parallel import anywhere, together
from ..._errors import InputError, unknown
from ..._linalg.ksp import LinearSolver
from ..._linalg.matrix import ListedMatrix, Matrix
from ..._linalg.options import Options

_KINDS = ("harmonic", "elastic", "boundary_layer")
_LAYERS = 3  # Of cells, in a boundary layer.
_LAME_RATIO = 1.5  # Lambda over mu, of the elastic mesh: Poisson's ratio is 0.3.
# Against a cell's stiffness. It leaves a normal motion of about its inverse.
_SLIDING_PENALTY = 1e12
_SCALED = {"mat_mumps_icntl_8": 77}  # MUMPS chooses a scaling, as the penalty's rows are large.

_Entries = tuple[Any, Any, Any]  # The rows, columns and values of a matrix, to be broadcast.


def check_kind(kind: Any) -> None:
    """Raise unless it is that of an extension."""
    if not isinstance(kind, str) or kind not in _KINDS:
        raise unknown("extension", kind, _KINDS)


def laplacians(nodes: np.ndarray, element: Any, decay: float = np.inf) -> np.ndarray:
    """Element matrices of 1 / decay^2 less the Laplacian, with nodes (cells, n, coordinates)."""
    points, weights = basix.make_quadrature(element.cell_type, 2 * element.degree)
    table = element.tabulate(1, points)[..., 0]
    values = table[0]
    slopes = table[1:]
    J = np.einsum("aqn,cni->cqia", slopes, nodes, optimize=True)
    metric = J.transpose(0, 1, 3, 2) @ J
    if not (np.linalg.det(metric) > 0).all():
        raise InputError(
            "The mesh has a cell of zero size. Check the geometry for coincident points."
        )
    volumes = weights * np.sqrt(np.linalg.det(metric))
    G = np.linalg.inv(metric) * volumes[:, :, None, None]
    K = np.tensordot(G, np.einsum("aqm,bqn->qabmn", slopes, slopes), 3)
    if decay < np.inf:
        K += np.tensordot(volumes / decay**2, np.einsum("qm,qn->qmn", values, values), 1)
    return K


def _stiffnesses(nodes: np.ndarray, element: Any) -> np.ndarray:
    """(cells, n, n, dim, dim): elastic element matrices, with moduli of one over the cell's volume.

    Small cells then move almost rigidly, and leave the strain to the large ones (Stein, Tezduyar
    and Benney 2003).
    """
    points, weights = basix.make_quadrature(element.cell_type, 2 * element.degree)
    slopes = element.tabulate(1, points)[1:, :, :, 0]
    J = np.einsum("aqn,cni->cqia", slopes, nodes, optimize=True)
    shares = weights * np.abs(np.linalg.det(J))
    shares /= shares.sum(axis=1, keepdims=True)
    G = np.einsum("aqn,cqai->cqni", slopes, np.linalg.inv(J), optimize=True)
    products = np.einsum("cq,cqmi,cqnj->cmnij", shares, G, G, optimize=True)
    traces = np.einsum("cmnii->cmn", products)[..., None, None] * np.eye(nodes.shape[2])
    return _LAME_RATIO * products + products.swapaxes(3, 4) + traces


def _beyond_layer(halo: Halo, dofs: np.ndarray, held: np.ndarray) -> np.ndarray:
    """A mask of the nodes of the cells that are more than some layers from the held ones."""
    near = held
    for _ in range(_LAYERS - 1):
        near = halo.mark(dofs[near[dofs].any(axis=1)].ravel())
    return halo.mark(dofs[~near[dofs].any(axis=1)].ravel())


def facet_normals(mesh: Any, X: np.ndarray, facets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mesh nodes of facets, (facets, n), and the outward unit normals there."""
    basis = geometry_basis(mesh)
    cell = mesh.basix_cell()
    element = mesh.ufl_domain().ufl_coordinate_element().basix_element
    local = np.array(basis.on_facet)[facets[:, 1]]
    slopes = basis.tabulate(1, element.points)[1:]
    dofs = basis.dofs[facets[:, 0]]
    J = np.einsum("afpn,fni->fpai", slopes[:, local], X[dofs])
    reference = basix.cell.facet_outward_normals(cell)[facets[:, 1]]
    normals = np.einsum("fpia,fa->fpi", np.linalg.pinv(J), reference)
    normals /= np.linalg.norm(normals, axis=2, keepdims=True)
    return np.take_along_axis(dofs, local, axis=1), normals


def _sliding_springs(
    mesh: Any, X: np.ndarray, facets: np.ndarray, held: np.ndarray, index: np.ndarray
) -> _Entries:
    """Stiff springs along the normals of some facets. ``index`` numbers (nodes, components)."""
    nodes, n = facet_normals(mesh, X, facets)
    springs = _SLIDING_PENALTY * n[..., None] * n[..., None, :] * ~held[nodes][..., None, None]
    return index[nodes][..., None], index[nodes][..., None, :], springs


def _assembled(comm: Any, owned: int, entries: list[_Entries]) -> Matrix:
    flat = [[a.ravel() for a in np.broadcast_arrays(*entry)] for entry in entries]
    rows, columns, values = (np.concatenate(parts) for parts in zip(*flat, strict=True))
    matrix = ListedMatrix(comm, owned, rows, columns)
    matrix.assemble(values)
    return matrix


class Extension:
    """The extension from the ``held`` nodes, factored once.

    The harmonic one reproduces every affine motion, so a mesh that is only stretched stays as gmsh
    would make it.

    Args:
        mesh: The mesh.
        X: The node coordinates.
        held: A mask of the nodes whose motion is given.
        sliding: Facets, as rows (cell, local facet), that keep their shape.
        decay: The length over which a motion dies away. By default it does not.
        axis: A mask of the nodes that do not move along x.
        kind: "harmonic", "elastic", or "boundary_layer", which is harmonic within that layer.
    """

    def __init__(
        self,
        mesh: Any,
        X: np.ndarray,
        held: np.ndarray,
        sliding: np.ndarray | None = None,
        decay: float = np.inf,
        axis: np.ndarray | None = None,
        kind: str = "harmonic",
    ) -> None:
        halo = Halo.of(mesh.comm, mesh.geometry.index_map())
        self._halo = halo
        self._held = held[:, None, None]
        element = mesh.ufl_domain().ufl_coordinate_element().basix_element
        dofs = mesh.geometry.dofmaps[0][: mesh.topology.index_map(mesh.topology.dim).size_local]
        if kind == "boundary_layer":
            held = held | _beyond_layer(halo, dofs, held)
        self._still = held[:, None, None]
        # Without sliding or elasticity the components are independent, and share one scalar matrix.
        radial = np.zeros(halo.owned, dtype=bool) if axis is None else (axis & ~held)[: halo.owned]
        coupled = kind == "elastic" or sliding is not None or anywhere(mesh.comm, radial)
        self._width = X.shape[1] if coupled else 1
        index = halo.indices[:, None] * self._width + np.arange(self._width)
        rows, columns = index[dofs][:, :, None], index[dofs][:, None]
        with together(mesh.comm):
            K = laplacians(X[dofs], element, decay)[..., None]
        if kind == "elastic":
            K = _stiffnesses(X[dofs], element)
            rows, columns = rows[..., None], columns[..., None, :]
        on_diagonal = np.abs(K).reshape(*K.shape[:3], -1 if len(K) else 1).max(axis=3)
        diagonal = np.bincount(dofs.ravel(), np.einsum("cii->ci", on_diagonal).ravel(), halo.size)
        # Each free row is divided by its diagonal, so that all rows are of order one.
        self._scales = ~held / halo.combine(diagonal.astype(float))
        K *= np.expand_dims(self._scales[dofs], tuple(range(2, K.ndim)))
        pinned = index[: halo.owned][held[: halo.owned]]
        on_axis = index[: halo.owned][radial, 0]
        entries: list[_Entries] = [
            (rows, columns, K),
            (pinned, pinned, 1.0),
            (on_axis, on_axis, _SLIDING_PENALTY),
        ]
        if sliding is not None:
            entries.append(_sliding_springs(mesh, X, sliding, held, index))
        matrix = _assembled(mesh.comm, halo.owned * self._width, entries)
        self._solver = LinearSolver(matrix.petsc, Options(_SCALED))
        self._solver.factor(matrix.petsc)

    def _solve(self, nodal: np.ndarray, transposed: bool = False) -> np.ndarray:
        owned = self._halo.owned
        result = np.zeros(nodal.shape)
        columns = int(np.prod(nodal.shape[1:])) // self._width
        block = nodal[:owned].reshape(owned * self._width, columns)
        result[:owned] = self._solver.solve(block, transposed).reshape(result[:owned].shape)
        return result

    def __call__(self, motion: np.ndarray) -> np.ndarray:
        """Fill in the free rows of (nodes, components, motions)."""
        extended = self._solve(motion * self._held)
        return self._halo.broadcast(np.where(self._still, motion * self._held, extended))

    def vjp(self, shares: np.ndarray) -> np.ndarray:
        """The transpose of a call, from this rank's shares to its shares."""
        summed = self._halo.accumulate(shares.copy())
        return self._solve(summed, transposed=True) * self._held

    def respond(self, loads: np.ndarray) -> np.ndarray:
        """The motion under loads (nodes, components, cases), with the held nodes at rest."""
        motion = self._solve(loads * self._scales[:, None, None])
        return self._halo.broadcast(motion * ~self._held)
