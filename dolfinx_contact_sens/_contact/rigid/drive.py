"""The equilibrium of a tool that a force drives."""

import numpy as np
import ufl

from ..._assembly.cotangent import Cotangent
from ..._assembly.fields import DiscreteField, Seeds
from ..._assembly.form import Block, Pointwise
from ..._assembly.points import Points
from ..._common.parallel import largest
from ..._equations.term import Arrays, Contributions, Scales, Term
from .side import RigidSide


class DriveTerm(Term):
    """The driving force. The tool's contacts add the force that resists it.

    A tool that has been released stays where it was.
    """

    def __init__(self, tool: RigidSide) -> None:
        assert tool.travel and tool.travel.halo
        self._tool, self._travel, space = tool, tool.travel, tool.space
        self._owned = np.arange(tool.travel.halo.owned)
        self._old = DiscreteField(space.mesh, 1)
        self.unknowns, self.history = [tool.travel], [self._old] if tool.releases else []
        self._force = Pointwise(
            Points.bare(space.mesh, 1), ufl.as_vector([space.bindings.load_factor * tool.force])
        )
        self._stiffness = 1.0

    def reset(self) -> dict[DiscreteField, Scales]:
        space = self._tool.space
        self._old.array[:], self._stiffness = 0, largest(space.comm, space.stiffness)
        return {self._travel: Scales(space.length, self._stiffness * space.length)}

    def _share(self, array: np.ndarray) -> Contributions:
        return [(self._travel, array * len(self._owned))]

    def residual(self) -> Contributions:
        force = self._force.values()
        held = self._stiffness * (self._travel.array - self._old.array)
        return self._share(held if self._tool.released else -force)

    def tangent(self) -> list[Block]:
        values = np.full((len(self._owned), 1, 1), self._stiffness * self._tool.released)
        return [Block(self._travel, self._travel, self._owned, self._owned, values)]

    def jvp(self, directions: Seeds) -> Contributions:
        force = self._force.jvp(directions)[0]
        held = self._stiffness * directions.get(self._old, 0 * force)
        return self._share(-held if self._tool.released else -force)

    def backward(self, multipliers: Arrays) -> Cotangent:
        weights = -multipliers[self._travel] * len(self._owned)
        if self._tool.released:
            return Cotangent([(self._old, self._stiffness * weights)])
        return self._force.vjp(weights)

    def commit(self) -> None:
        self._old.array[:] = self._travel.array

    def advance(self, directions: Seeds) -> Arrays:
        return {self._old: directions[self._travel]} if self.history else {}

    def retreat(self, seeds: Arrays) -> Cotangent:
        return Cotangent([(self._travel, seeds.pop(self._old))] if self._old in seeds else [])
