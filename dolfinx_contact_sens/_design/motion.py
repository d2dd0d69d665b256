"""How parameters move the mesh nodes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import basix
import numpy as np

from .._assembly.samplers import geometry_basis
from .extension import Extension


def inverted_cell(mesh: Any, before: np.ndarray, after: np.ndarray) -> str | None:
    """The present place of a cell that a move of the nodes turns inside out, if there is one."""
    element = mesh.ufl_domain().ufl_coordinate_element().basix_element
    inner, basis = (
        basix.make_quadrature(element.cell_type, 2 * element.degree)[0],
        geometry_basis(mesh),
    )
    slopes = basis.tabulate(1, np.vstack([element.points, inner]))[1:]
    old, new = (
        np.linalg.det(np.einsum("aqn,cni->cqia", slopes, x[basis.dofs], optimize=True))
        for x in (before, after)
    )
    # Signs are compared, since cells may be clockwise; corners that were flat do not count.
    mean = old.mean(axis=1, keepdims=True)
    inverted = ((old / mean > 1e-6) & ~(new / mean > 1e-9)).any(axis=1)
    own = mesh.geometry.x[basis.dofs[inverted][:1], : before.shape[1]].mean(axis=1)
    places = np.concatenate(mesh.comm.allgather(own))
    return ", ".join(f"{c:.4g}" for c in places[0]) if len(places) else None


class Motion:
    """The motion of all mesh nodes as a function of some parameters. Its methods are collective.

    Attributes:
        names: Those parameters.
    """

    names: Sequence[str]

    def motion(self, values: Mapping[str, float]) -> np.ndarray:
        """(nodes, dim): the move from the first design."""
        raise NotImplementedError

    def velocities(self, values: Mapping[str, float], names: list[str]) -> dict[str, np.ndarray]:
        """The derivatives of that, by at least some of its parameters."""
        raise NotImplementedError

    def pull(self, values: Mapping[str, float], names: list[str], shares: np.ndarray) -> np.ndarray:
        """Map a rank's share of derivatives (nodes, dim, scalars) to one of (names, scalars)."""
        fields, flat = self.velocities(values, names), shares.reshape(-1, shares.shape[2])
        return np.array([fields[name].ravel() @ flat for name in names])


class Velocity(Motion):
    """X = X0 + (p - p0) V."""

    def __init__(self, name: str, origin: float, field: np.ndarray) -> None:
        self.names, self._origin, self._field = [name], origin, field

    def motion(self, values: Mapping[str, float]) -> np.ndarray:
        return (values[self.names[0]] - self._origin) * self._field

    def velocities(self, values: Mapping[str, float], names: list[str]) -> dict[str, np.ndarray]:
        return {self.names[0]: self._field}


class SparseMotion(Motion):
    """A motion that is linear in many parameters, which start at zero. No velocity is stored.

    Args:
        names: The parameters.
        matrix: A sparse matrix (nodes x dim, parameters).
        dim: The dimension.
        extension: Carries the matrix's motion from its held nodes to the others.
    """

    def __init__(
        self, names: list[str], matrix: Any, dim: int, extension: Extension | None = None
    ) -> None:
        self.names, self._matrix, self._dim, self._extension = names, matrix.tocsc(), dim, extension
        self._columns = {name: j for j, name in enumerate(names)}

    def _spread(self, block: np.ndarray) -> np.ndarray:
        nodal = block.reshape(-1, self._dim, block.shape[1])
        return self._extension(nodal) if self._extension else nodal

    def motion(self, values: Mapping[str, float]) -> np.ndarray:
        return self._spread(self._matrix @ np.array([[values[n]] for n in self.names]))[:, :, 0]

    def velocities(self, values: Mapping[str, float], names: list[str]) -> dict[str, np.ndarray]:
        fields = self._spread(self._matrix[:, [self._columns[name] for name in names]].toarray())
        return {name: fields[:, :, j] for j, name in enumerate(names)}

    def pull(self, values: Mapping[str, float], names: list[str], shares: np.ndarray) -> np.ndarray:
        shares = self._extension.transposed(shares) if self._extension else shares
        rows = self._matrix.T @ shares.reshape(-1, shares.shape[2])
        return rows[[self._columns[name] for name in names]]
