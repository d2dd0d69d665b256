"""The equilibrium of a tool that a force drives."""

from dataclasses import dataclass

import numpy as np
import ufl

from ..._assembly.derivatives import Cotangent, Derivation, Derived, Seeds
from ..._assembly.fields import DiscreteField
from ..._assembly.form import Block, Pointwise
from ..._assembly.points import Points
from ..._common.parallel import largest
from ..._equations.term import (
    Arrays,
    Contributions,
    HasHistory,
    Scales,
    Term,
    TermState,
    TypicalSizes,
    Updates,
)
from .side import RigidSide


@dataclass(frozen=True)
class DriveState(TermState):
    """The state of a drive.

    Attributes:
        force: How its force follows from the design.
    """

    force: Derivation


class DriveTerm(Term[DriveState], HasHistory[DriveState]):
    """The driving force. The tool's contacts add the force that resists it.

    A tool that has been released stays where it was.
    """

    def __init__(self, tool: RigidSide) -> None:
        assert tool.travel and tool.travel.halo
        space = tool.space
        self._tool = tool
        self._travel = tool.travel
        self._owned = np.arange(tool.travel.halo.owned)
        self._old = DiscreteField(space.mesh, 1)
        self.unknowns = [tool.travel]
        self.history = [self._old] if tool.releases else []
        force = ufl.as_vector([space.bindings.load_factor * tool.force])
        self._force = Pointwise(Points.bare(space.mesh, 1), force)
        self._stiffness = 1.0

    def reset(self, typical: TypicalSizes) -> dict[DiscreteField, Scales]:
        self._stiffness = largest(self._tool.space.comm, typical.stiffness)
        return {self._travel: Scales(typical.length, self._stiffness * typical.length)}

    def start_step(self) -> None:
        self._tool.refresh()

    def _share(self, array: np.ndarray) -> Contributions:
        return [(self._travel, array * len(self._owned))]

    def evaluate(self) -> DriveState:
        force, derivation = self._force.evaluate()
        held = self._stiffness * (self._travel.array - self._old.array)
        return DriveState(self._share(held if self._tool.released else -force), derivation)

    def tangent(self, state: DriveState) -> list[Block]:
        values = np.full((len(self._owned), 1, 1), self._stiffness if self._tool.released else 0.0)
        return [Block(self._travel, self._travel, self._owned, self._owned, values)]

    def jvp(self, state: DriveState, seeds: Seeds) -> Contributions:
        if self._tool.released:
            return self._share(-self._stiffness * seeds.dense(self._old, (1, 1)))
        return self._share(-state.force.jvp(seeds))

    def vjp(self, state: DriveState, multipliers: Arrays) -> Cotangent:
        weights = -multipliers[self._travel] * len(self._owned)
        if self._tool.released:
            return Cotangent([(self._old, self._stiffness * weights)])
        return state.force.vjp(weights)

    def initial_history(self) -> Updates:
        return {self._old: Derived(np.zeros((1, 1)))}

    def next_history(self, state: DriveState) -> Updates:
        return {self._old: self._travel.present()} if self.history else {}
