"""The term that ties the finite element nodes to the reproducing kernel particles.

Each node that no support holds obeys u = M c, where M holds the particles' functions and c their
coefficients. A particle on a support has its node's displacement as its coefficient, so supports
hold there as they do in the transformation method, and M stays sparse.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse

from ..._assembly.cotangent import Cotangent
from ..._assembly.fields import DiscreteField, Gather, Seeds, nodal
from ..._assembly.form import Block
from ..._common.halo import Halo
from ..._equations.term import Arrays, Contributions, Scales, Term
from ..space import DisplacementSpace
from .kernels import RKPM, Kernels


class Particles(Term):
    """The ties, with a multiplier each. Every rank holds all the particles.

    Args:
        space: The space.
        basis: The settings.
        held: A mask of the nodes that supports hold.

    Attributes:
        nodes: For each of its unknowns, the owned nodes at which they lie.
    """

    def __init__(self, space: DisplacementSpace, basis: RKPM, held: np.ndarray) -> None:
        self._space, comm, dim, owned = space, space.comm, space.dim, space.halo.owned
        vertices, held = space.vertices()[:owned], held[:owned]
        self._tied, free = np.flatnonzero(~held), np.flatnonzero(vertices & ~held)
        self._forces, self.coefficients = (
            DiscreteField(space.mesh, len(nodes), (dim,), halo=Halo(comm, len(nodes)))
            for nodes in (self._tied, free)
        )
        self.nodes = {self._forces: self._tied, self.coefficients: free}
        self.unknowns, self.auxiliary = list(self.nodes), [self._forces]

        self._all = Gather(comm, np.flatnonzero(vertices), space.halo.size)
        X = space.first_positions()
        numbers, fixed = self._all(space.halo.indices), self._all(held)
        self._kernels = k = Kernels(
            space, basis, self._tied, numbers, (X[self._tied], self._all(X))
        )
        # The coefficients come from two unknowns. Each has a whole copy, and its own pairs.
        self._sources = []
        for field, gather, members in (
            (self.coefficients, Gather(comm, np.arange(len(free)), len(free)), ~fixed),
            (space.u, Gather(comm, np.flatnonzero(vertices & held), space.halo.size), fixed),
        ):
            copy, pairs = (
                DiscreteField(space.mesh, gather.size, (dim,)),
                np.flatnonzero(members[k.columns]),
            )
            copy.source = field, gather
            self._sources.append(
                (copy, pairs, k.rows[pairs], (np.cumsum(members) - 1)[k.columns[pairs]])
            )
        self._rates: tuple[np.ndarray, np.ndarray] | None = None

    def reset(self) -> dict[DiscreteField, Scales]:
        space, X = self._space, self._space.positions()
        self._kernels.rebuild(X[self._tied], self._all(X))
        self._rates, forces = None, space.stiffness * space.length
        return {
            self._forces: Scales(forces[self._tied], space.length),
            self.coefficients: Scales(space.length, forces[self.nodes[self.coefficients]]),
        }

    def _products(self, values: np.ndarray) -> Contributions:
        """-M c and -M^T times the multipliers, for the entries (pairs, cases) of M."""
        shares: Contributions = []
        for copy, pairs, rows, columns in self._sources:
            sides = (
                (self._forces, rows, copy.array[columns]),
                (copy, columns, self._forces.array[rows]),
            )
            for field, places, other in sides:
                shape, index = (len(field.array), len(pairs)), np.arange(len(pairs))
                add = scipy.sparse.csc_array(
                    (-np.ones(len(pairs)), places, np.append(index, len(pairs))), shape
                )
                terms = (other[:, :, None] * values[pairs, None]).reshape(
                    len(pairs), field.width * values.shape[1]
                )
                shares.append((field, add @ terms))
        return shares

    def residual(self) -> Contributions:
        u, arrays = self._space.u, {f: f.array for f in (self._space.u, self.coefficients)}
        for copy, *_ in self._sources:
            copy.array[:] = nodal(arrays, copy)
        forces = np.zeros_like(u.array)
        forces[self._tied] = self._forces.array
        shares = self._products(self._kernels.values[:, None])
        return [(u, forces), (self._forces, u.array[self._tied]), *shares]

    def tangent(self) -> list[Block]:
        # Each component is tied on its own, but blocks are whole.
        unit, own = np.eye(self._space.dim), np.arange(len(self._tied))
        ties = [(self._space.u, own, self._tied, np.ones(len(own)))]
        ties += [
            (c, rows, columns, -self._kernels.values[p]) for c, p, rows, columns in self._sources
        ]
        blocks = []
        for field, rows, columns, values in ties:
            blocks.append(Block(self._forces, field, rows, columns, values[:, None, None] * unit))
            blocks.append(Block(field, self._forces, columns, rows, blocks[-1].values))
        for field in self.unknowns:
            each = np.arange(len(field.array))
            blocks.append(Block(field, field, each, each, np.zeros((len(each), *unit.shape))))
        return blocks

    def ties(self) -> list[tuple[DiscreteField, np.ndarray, DiscreteField]]:
        return [(self._space.u, self._tied, self._forces)]

    def jvp(self, directions: Seeds) -> Contributions:
        if directions.velocity is None:
            return []
        if self._rates is None or self._rates[0] is not directions.velocity:
            V = self._space.velocities(directions)
            self._rates = directions.velocity, self._kernels.jvp(V[self._tied], self._all(V))
        return self._products(self._rates[1])

    def backward(self, multipliers: Arrays) -> Cotangent:
        own = multipliers[self._forces]
        weights = np.zeros((len(self._kernels.values), own.shape[2]))
        for copy, pairs, rows, columns in self._sources:
            weights[pairs] -= np.einsum("pi,pik->pk", copy.array[columns], own[rows])
            theirs = nodal(multipliers, copy)[columns]
            weights[pairs] -= np.einsum("pi,pik->pk", self._forces.array[rows], theirs)
        by_nodes, by_particles = self._kernels.vjp(weights)
        whole = self._all.vjp(by_particles)
        whole[self._tied] += by_nodes
        return self._space.pull_positions(whole)
