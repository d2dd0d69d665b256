"""The reproducing kernel shape functions (Kim 2000, Eq. 1 to 12), and their design derivatives."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass
from typing import Any

import basix
import numpy as np
import scipy.sparse
import ufl

from ..._assembly.form import RowFunction
from ..._common.parallel import together
from ..._design.values import is_number
from ..._errors import InputError, unknown
from ..space import DisplacementSpace

_SUPPORTS = {1: 1.8, 2: 2.8}  # The default for each order, in edge lengths.
_LARGEST_SUPPORT = 10
_WORST = 1e9  # The largest condition number of a moment matrix.
_EMPTY_DIAGONAL = 1e-12  # Lets a moment matrix be scaled where a monomial vanishes.
_TINY = 1e-100  # Keeps the derivative of a distance finite at zero.
# A chain of cells is a detour if it has at least slope x distance + offset of them. The distance
# is in edge lengths, and the slope is just above the square root of two, for a staircase.
_DETOUR_SLOPE = 1.43
_DETOUR_OFFSET = 0.9


@dataclass(frozen=True)
class RKPM:
    """The reproducing kernel particle basis, with a particle at each vertex of the mesh.

    Args:
        order: The degree of the polynomials that it reproduces: 1 or 2.
        support: The radius of a particle's cubic spline kernel, in lengths of the edges that meet
            there, so without a unit: above 0, and at most 10. By default it is 1.8 for order 1,
            and 2.8 for order 2.
    """

    order: int = 1
    support: float | None = None

    def __post_init__(self) -> None:
        if self.order not in list(_SUPPORTS):
            raise unknown("order of RKPM:", self.order, _SUPPORTS)
        if self.support is None:
            return
        if not (is_number(self.support) and 0 < self.support <= _LARGEST_SUPPORT):
            raise InputError(
                f"The support of RKPM must be from 0 to {_LARGEST_SUPPORT} edge lengths, "
                f"not {self.support!r}."
            )


def _pattern(rows: np.ndarray, columns: np.ndarray, shape: tuple[int, int]) -> Any:
    """A sparse matrix that is true at some places."""
    rows, columns = (a.ravel() for a in np.broadcast_arrays(rows, columns))
    return scipy.sparse.csr_array((np.ones(len(rows), dtype=bool), (rows, columns)), shape)


def _incidence(rows: np.ndarray, count: int) -> Any:
    """(count, len(rows)): the sparse matrix that adds each item into its row."""
    return _pattern(rows, np.arange(len(rows)), (count, len(rows))) * 1.0


def _apply(matrix: Any, array: np.ndarray) -> np.ndarray:
    """The product of a sparse matrix with the first axis of an array."""
    flat = array.reshape(len(array), math.prod(array.shape[1:]))
    return (matrix @ flat).reshape(matrix.shape[0], *array.shape[1:])


def _cubic_spline(z: Any) -> Any:
    """The kernel at a distance z, as a share of the support, in UFL."""
    inner = 2 / 3 - 4 * z**2 + 4 * z**3
    outer = 4 / 3 * ufl.max_value(1 - z, 0) ** 3
    return ufl.conditional(ufl.lt(z, 0.5), inner, outer)


def _monomials(r: Any, order: int) -> list[Any]:
    """1, and the products of the components of r up to a degree."""
    return [
        math.prod(factors)
        for k in range(order + 1)
        for factors in itertools.combinations_with_replacement(r, k)
    ]


def _edge_operators(ends: np.ndarray, count: int, dim: int) -> tuple[Any, Any]:
    """Two sparse matrices, from the particles at each edge's two ends.

    Returns:
        The first maps positions to edge vectors. The second gives each particle dim times the mean
        over its edges, so that edges of length h have a second moment of h^2 I.
    """
    edges = np.arange(len(ends))
    tails = _pattern(edges, ends[:, 0], (len(ends), count)) * 1.0
    heads = _pattern(edges, ends[:, 1], (len(ends), count)) * 1.0
    around = (heads + tails).T
    return heads - tails, scipy.sparse.diags_array(dim / around.sum(axis=1)) @ around


def _chains(touches: Any, holds: Any, longest: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The pairs of a node and a particle that a short chain of cells links.

    Args:
        touches: (nodes, cells): whether the node lies on the cell.
        holds: (cells, particles): whether the particle is a corner of the cell.
        longest: The most cells in a chain.

    Returns:
        For each pair: its node, its particle, and the number of cells in the shortest chain.
    """
    linked = touches @ holds
    neighbours = holds.T @ holds
    times_found = linked * 1.0
    for _ in range(longest - 1):
        linked = linked @ neighbours
        times_found = times_found + linked
    pairs = times_found.tocoo()
    return pairs.row, pairs.col, longest + 1 - pairs.data


class Kernels:
    """The values of the particles' functions at some of this rank's nodes.

    A kernel is an ellipsoid, shaped by the second moment of the edges at its particle. It reaches
    only along chains of cells, and not where the chain is a detour, as around the end of a gap.

    At a node, a particle's function is w p . b: w is its kernel, p holds the monomials of the arm
    from the node to it, and b is the first column of the inverse of the moment matrix
    A = sum of w p p^T over the particles.

    Args:
        space: The space.
        basis: The settings.
        nodes: Those nodes.
        particles: The global number of each particle's node, ascending.
        X: The first positions of the nodes, and of the particles.

    Attributes:
        rows: For each pair of a node and a particle that reaches it, the index in ``nodes``.
        columns: Its particle.
        values: The particle's function there.
    """

    def __init__(
        self,
        space: DisplacementSpace,
        basis: RKPM,
        nodes: np.ndarray,
        particles: np.ndarray,
        X: tuple[np.ndarray, np.ndarray],
    ) -> None:
        self._comm = space.comm
        self._dim = space.dim
        self._basis = basis
        self._support = basis.support or _SUPPORTS[basis.order]
        width = space.dim * (1 + space.dim)  # An arm and a moment.
        self._function = RowFunction(space.mesh, self._weight_and_powers, width)
        self._function.jacobian(np.zeros((0, width)))  # Compiles, which is collective.

        # Every rank holds all cells, by the global numbers of their nodes.
        own = space.regions.cells(None, "")
        cells = np.concatenate(space.comm.allgather(space.halo.indices[space.basis.dofs[own]]))
        vertices, edges, *_ = basix.topology(space.mesh.basix_cell())
        corners = np.searchsorted(particles, cells[:, : len(vertices)])
        count = len(particles)
        ends = corners[:, edges].reshape(-1, 2)
        self._edges, self._mean = _edge_operators(ends, count, space.dim)

        each = np.arange(len(cells))[:, None]
        holds = _pattern(each, corners, (len(cells), count))
        touches = _pattern(cells, each, (cells.max() + 1, len(cells)))[space.halo.indices[nodes]]
        self.rows, self.columns, chains = _chains(touches, holds, math.ceil(self._support))
        self._drop_detours(chains, *X)
        self._by_node = _incidence(self.rows, len(nodes))
        self._by_particle = _incidence(self.columns, count)

    def _drop_detours(self, chains: np.ndarray, x: np.ndarray, X: np.ndarray) -> None:
        """Keep the pairs whose chain of cells is not much longer than their distance."""
        arms, moments = self._geometry(x, X)
        scaled = np.linalg.solve(moments, arms[:, :, None])[:, :, 0]
        distances = np.sqrt(np.sum(arms * scaled, axis=1))
        direct = (chains == 1) | (chains < _DETOUR_SLOPE * distances + _DETOUR_OFFSET)
        self.rows = self.rows[direct]
        self.columns = self.columns[direct]

    def _weight_and_powers(self, row: Any) -> Any:
        """From (arm, moment): the kernel without its support, and the monomials of the arm."""
        dim = self._dim
        entries = list(row)
        r = ufl.as_vector(entries[:dim])
        G = ufl.as_matrix([entries[i : i + dim] for i in range(dim, len(entries), dim)])
        z = ufl.sqrt(ufl.dot(r, ufl.inv(G) * r) + _TINY)
        return ufl.as_vector([_cubic_spline(z), *_monomials(r, self._basis.order)])

    def _geometry(self, x: np.ndarray, X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each pair: the arm from the node to the particle, and the particle's moment."""
        self._vectors = self._edges @ X
        moments = _apply(self._mean, self._vectors[:, None] * self._vectors[:, :, None])
        return X[self.columns] - x[self.rows], moments[self.columns]

    def rebuild(self, x: np.ndarray, X: np.ndarray) -> None:
        """Take the positions of the nodes and of the particles. Collective."""
        arms, moments = self._geometry(x, X)
        # Lengths are in a unit for each node, on which the functions do not depend.
        sizes = self._by_node @ np.trace(moments, 0, 1, 2) / self._by_node.sum(axis=1)
        unit = np.sqrt(sizes)[self.rows, None]
        scales = np.hstack([1 / unit, (self._support / unit) ** 2])  # Of an arm, and of a moment.
        self._scales = np.repeat(scales, [self._dim, self._dim**2], axis=1)
        inputs = np.hstack([arms, moments.reshape(len(arms), self._dim**2)]) * self._scales
        table = self._function(inputs)
        self._slopes = self._function.jacobian(inputs)
        w = self._w = table[:, :1]
        p = self._p = table[:, 1:]
        A = _apply(self._by_node, w[:, :, None] * p[:, None] * p[:, :, None])
        with together(self._comm):
            self._check(A, x)
        self._inverse = np.linalg.inv(A)
        self._b = self._inverse[self.rows, 0]
        self._fit = np.sum(p * self._b, axis=1, keepdims=True)
        self.values = (w * self._fit)[:, 0]

    def _check(self, A: np.ndarray, x: np.ndarray) -> None:
        """Raise if a node's moment matrix is all but singular."""
        scales = 1 / np.sqrt(np.diagonal(A, 0, 1, 2) + _EMPTY_DIAGONAL)
        eigenvalues = np.linalg.eigvalsh(A * scales[:, None] * scales[:, :, None])
        singular = np.flatnonzero(~(eigenvalues[:, 0] * _WORST > eigenvalues[:, -1]))
        if len(singular):
            node = singular[0]
            place = ", ".join(f"{c:.4g}" for c in x[node])
            count = np.sum(self._w[self.rows == node] > 0)
            raise InputError(
                f"RKPM has too few neighbours at ({place}): the {count} particles there do not fix "
                f"a polynomial of degree {self._basis.order}. Raise the support from "
                f"{self._support:g}, lower the order, or put more cells across the part."
            )

    def jvp(self, dx: np.ndarray, dX: np.ndarray) -> np.ndarray:
        """(pairs, parameters): the rates of the values, from those of the positions."""
        edge_rates = _apply(self._edges, dX)
        half = _apply(self._mean, self._vectors[:, :, None, None] * edge_rates[:, None])
        moments = (half + half.transpose(0, 2, 1, 3)).reshape(len(half), -1, dX.shape[2])
        inputs = np.hstack([dX[self.columns] - dx[self.rows], moments[self.columns]])
        rates = self._slopes @ (inputs * self._scales[:, :, None])
        dw = rates[:, 0]
        dp = rates[:, 1:]
        # The rate at a fixed b, and then that of b, which keeps A b constant.
        direct = dw * self._fit + self._w * np.einsum("pak,pa->pk", dp, self._b)
        change = self._p[:, :, None] * direct[:, None] + self.values[:, None, None] * dp
        db = (self._inverse @ _apply(self._by_node, change))[self.rows]
        return direct - self._w * np.einsum("pa,pak->pk", self._p, db)

    def vjp(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The transpose of ``jvp``."""
        dim = self._dim
        w = self._w
        p = self._p
        by_b = _apply(self._by_node, (w * p)[:, :, None] * weights[:, None])
        y = (self._inverse @ by_b)[self.rows]
        direct = weights - np.einsum("pa,pak->pk", p, y)
        by_p = (w * self._b)[:, :, None] * direct[:, None] - self.values[:, None, None] * y
        by_table = np.hstack([(self._fit * direct)[:, None], by_p])
        inputs = self._slopes.transpose(0, 2, 1) @ by_table * self._scales[:, :, None]
        sums = _apply(self._by_particle, inputs)
        by_moments = _apply(self._mean.T, sums[:, dim:]).reshape(-1, dim, dim, weights.shape[1])
        symmetric = by_moments + by_moments.transpose(0, 2, 1, 3)
        by_edges = np.einsum("ei,eijk->ejk", self._vectors, symmetric)
        by_nodes = -_apply(self._by_node, inputs[:, :dim])
        by_particles = sums[:, :dim] + _apply(self._edges.T, by_edges)
        return by_nodes, by_particles
