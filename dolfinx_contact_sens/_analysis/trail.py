"""What it takes to pass through an analysis again: its inputs, and its equilibria."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

from mpi4py import MPI

from .._common.parallel import anywhere
from .._design.user_data import Inputs
from .._nonlinear.stepping import Memory


@dataclass
class Trail:
    """That of one analysis.

    Attributes:
        room: The bytes that further equilibria may take on each rank.
        memories: The first equilibria, as far as they fit.
        inputs: Those of the way to each listed time.
    """

    room: float
    memories: list[Memory] = field(default_factory=list)
    inputs: list[Inputs] = field(default_factory=list)

    def add(self, comm: MPI.Comm, memory: Memory) -> None:
        """Keep an equilibrium, if it fits. Collective."""
        self.room -= memory.z.nbytes
        if not anywhere(comm, self.room < 0):
            self.memories.append(replace(memory, rate=None))

    def as_guesses(self) -> Trail:
        """Its equilibria, to be corrected for a design nearby."""
        return Trail(0, [replace(memory, is_guess=True) for memory in self.memories])

    def so_far(self) -> Trail:
        """A copy, up to the last listed time that it holds."""
        listed = [k for k, memory in enumerate(self.memories) if memory.step.index is not None]
        return Trail(0, self.memories[: max(listed, default=-1) + 1], list(self.inputs))
