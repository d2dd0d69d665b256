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

_SUPPORTS = {1: 1.8, 2: 2.8}
_WORST = 1e9  # The largest condition number of a moment matrix.


@dataclass(frozen=True)
class RKPM:
    """The reproducing kernel particle basis, with a particle at each vertex of the mesh.

    Args:
        order: The degree of the polynomials that it reproduces: 1 or 2.
        support: The radius of a particle's cubic spline kernel, in lengths of the edges that meet
            there. By default it is 1.8 for order 1, and 2.8 for order 2.
    """

    order: int = 1
    support: float | None = None

    def __post_init__(self) -> None:
        if self.order not in list(_SUPPORTS):
            raise unknown("order of RKPM:", self.order, _SUPPORTS)
        if self.support is not None and not (is_number(self.support) and 0 < self.support <= 10):
            raise InputError(
                f"The support of RKPM must be from 0 to 10 edge lengths, not {self.support!r}."
            )


def _pattern(rows: np.ndarray, columns: np.ndarray, shape: tuple[int, int]) -> Any:
    rows, columns = (a.ravel() for a in np.broadcast_arrays(rows, columns))
    return scipy.sparse.csr_array((np.ones(len(rows), dtype=bool), (rows, columns)), shape)


def _apply(matrix: Any, array: np.ndarray) -> np.ndarray:
    flat = array.reshape(len(array), math.prod(array.shape[1:]))
    return (matrix @ flat).reshape(matrix.shape[0], *array.shape[1:])


class Kernels:
    """The values of the particles' functions at some of this rank's nodes.

    A kernel is an ellipsoid, shaped by the second moment of the edges at its particle. It reaches
    only along chains of cells, and not where the chain is a detour, as around the end of a gap.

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
        self._comm, self._dim, self._basis = space.comm, space.dim, basis
        self._support = basis.support or _SUPPORTS[basis.order]
        own, topology = space.regions.cells(None, ""), basix.topology(space.mesh.basix_cell())
        cells = np.concatenate(space.comm.allgather(space.halo.indices[space.basis.dofs[own]]))
        corners, count = np.searchsorted(particles, cells[:, : len(topology[0])]), len(particles)
        ends = corners[:, topology[1]].reshape(-1, 2)
        tails, heads = (_pattern(np.arange(len(ends)), e, (len(ends), count)) * 1.0 for e in ends.T)
        self._edges, around = heads - tails, (heads + tails).T
        self._mean = scipy.sparse.diags_array(space.dim / around.sum(axis=1)) @ around
        self._function = RowFunction(
            space.mesh, self._weight_and_powers, space.dim * (1 + space.dim)
        )
        self._function.jacobian(np.zeros((0, space.dim * (1 + space.dim))))

        each = np.arange(len(cells))[:, None]
        holds = _pattern(each, corners, (len(cells), count))
        touches = _pattern(cells, each, (cells.max() + 1, len(cells)))[space.halo.indices[nodes]]
        linked, step, longest = touches @ holds, holds.T @ holds, math.ceil(self._support)
        found = linked * 1.0
        for _ in range(longest - 1):
            found = found + (linked := linked @ step)
        pairs = found.tocoo()
        self.rows, self.columns, chains = pairs.row, pairs.col, longest + 1 - pairs.data
        arms, moments = self._geometry(*X)
        way = np.sqrt(np.sum(arms * np.linalg.solve(moments, arms[:, :, None])[:, :, 0], axis=1))
        direct = (chains == 1) | (chains < 1.43 * way + 0.9)
        self.rows, self.columns = self.rows[direct], self.columns[direct]
        index = np.arange(len(self.rows))
        self._by_node = _pattern(self.rows, index, (len(nodes), len(index))) * 1.0
        self._by_particle = _pattern(self.columns, index, (count, len(index))) * 1.0

    def _weight_and_powers(self, row: Any) -> Any:
        """From (arm, moment): the kernel without its support, and the monomials of the arm."""
        dim, entries = self._dim, list(row)
        r = ufl.as_vector(entries[:dim])
        G = ufl.as_matrix([entries[i : i + dim] for i in range(dim, len(entries), dim)])
        z = ufl.sqrt(ufl.dot(r, ufl.inv(G) * r) + 1e-100)
        inner, outer = 2 / 3 - 4 * z**2 + 4 * z**3, 4 / 3 * ufl.max_value(1 - z, 0) ** 3
        powers = [
            math.prod(factors)
            for k in range(self._basis.order + 1)
            for factors in itertools.combinations_with_replacement(r, k)
        ]
        return ufl.as_vector([ufl.conditional(ufl.lt(z, 0.5), inner, outer), *powers])

    def _geometry(self, x: np.ndarray, X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each pair: the arm from the node to the particle, and the particle's moment."""
        self._vectors = e = self._edges @ X
        return X[self.columns] - x[self.rows], _apply(self._mean, e[:, None] * e[:, :, None])[
            self.columns
        ]

    def rebuild(self, x: np.ndarray, X: np.ndarray) -> None:
        """Take the positions of the nodes and of the particles. Collective."""
        arms, moments = self._geometry(x, X)
        # Lengths are in a unit for each node, on which the functions do not depend.
        sizes = self._by_node @ np.trace(moments, 0, 1, 2) / self._by_node.sum(axis=1)
        unit = np.sqrt(sizes)[self.rows, None]
        self._scales = np.repeat(
            np.hstack([1 / unit, (self._support / unit) ** 2]), [self._dim, self._dim**2], 1
        )
        inputs = np.hstack([arms, moments.reshape(len(arms), self._dim**2)]) * self._scales
        table, self._slopes = self._function(inputs), self._function.jacobian(inputs)
        self._w, self._p = w, p = table[:, :1], table[:, 1:]
        A = _apply(self._by_node, w[:, :, None] * p[:, None] * p[:, :, None])
        with together(self._comm):
            self._check(A, x)
        self._inverse = np.linalg.inv(A)
        self._b = self._inverse[self.rows, 0]
        self._fit = np.sum(p * self._b, axis=1, keepdims=True)
        self.values = (w * self._fit)[:, 0]

    def _check(self, A: np.ndarray, x: np.ndarray) -> None:
        scales = 1 / np.sqrt(np.diagonal(A, 0, 1, 2) + 1e-12)
        extremes = np.linalg.eigvalsh(A * scales[:, None] * scales[:, :, None])
        for node in np.flatnonzero(~(extremes[:, 0] * _WORST > extremes[:, -1]))[:1]:
            place = ", ".join(f"{c:.4g}" for c in x[node])
            count = np.sum(self._w[self.rows == node] > 0)
            raise InputError(
                f"RKPM has too few neighbours at ({place}): the {count} particles there do not fix "
                f"a polynomial of degree {self._basis.order}. Raise the support from "
                f"{self._support:g}, lower the order, or put more cells across the part."
            )

    def jvp(self, dx: np.ndarray, dX: np.ndarray) -> np.ndarray:
        """(pairs, parameters): the rates of the values, from those of the positions."""
        half = _apply(
            self._mean, self._vectors[:, :, None, None] * _apply(self._edges, dX)[:, None]
        )
        moments = (half + half.transpose(0, 2, 1, 3)).reshape(len(half), -1, dX.shape[2])
        inputs = np.hstack([dX[self.columns] - dx[self.rows], moments[self.columns]])
        rates = self._slopes @ (inputs * self._scales[:, :, None])
        dw, dp = rates[:, 0], rates[:, 1:]
        direct = dw * self._fit + self._w * np.einsum("pak,pa->pk", dp, self._b)
        change = self._p[:, :, None] * direct[:, None] + self.values[:, None, None] * dp
        db = (self._inverse @ _apply(self._by_node, change))[self.rows]
        return direct - self._w * np.einsum("pa,pak->pk", self._p, db)

    def vjp(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The transpose of ``jvp``."""
        dim, w, p = self._dim, self._w, self._p
        y = (self._inverse @ _apply(self._by_node, (w * p)[:, :, None] * weights[:, None]))[
            self.rows
        ]
        direct = weights - np.einsum("pa,pak->pk", p, y)
        by_p = (w * self._b)[:, :, None] * direct[:, None] - self.values[:, None, None] * y
        by_table = np.hstack([(self._fit * direct)[:, None], by_p])
        inputs = self._slopes.transpose(0, 2, 1) @ by_table * self._scales[:, :, None]
        sums = _apply(self._by_particle, inputs)
        by_moments = _apply(self._mean.T, sums[:, dim:]).reshape(-1, dim, dim, weights.shape[1])
        by_edges = np.einsum(
            "ei,eijk->ejk", self._vectors, by_moments + by_moments.transpose(0, 2, 1, 3)
        )
        return -_apply(self._by_node, inputs[:, :dim]), sums[:, :dim] + _apply(
            self._edges.T, by_edges
        )
