"""The load path of an earlier design, from which that of the next is predicted."""

from typing import Protocol

import numpy as np

from .._assembly.fields import DiscreteField
from .._common.parallel import anywhere
from .._equations.unknowns import Unknowns
from .effort import Stage

Path = dict[Stage, np.ndarray]  # The unknowns of some equilibria.


class Forecast(Protocol):
    """What gives an analysis its guesses.

    Attributes:
        is_of_same_design: Whether they are known to be near, whatever their residuals.
        needs_safeguards: Whether full steps are known to fail from the first step on.
    """

    is_of_same_design: bool
    needs_safeguards: bool

    def predict(self, unknowns: Unknowns, parameters: np.ndarray) -> Path:
        """The equilibria that it expects, for the values of some parameters."""


class Precedent:
    """The equilibria of one analysis, as far as they fit into a budget. Its methods are collective.

    Args:
        unknowns: Those of its system. They are kept with their units, as scales follow the design.
        parameters: The values of those by which it is differentiated.
        budget: The bytes that it may take on each rank.

    Attributes:
        times: The listed times at which the final values of the responses read the state.
    """

    is_of_same_design = False
    needs_safeguards = False

    def __init__(self, unknowns: Unknowns, parameters: np.ndarray, budget: float) -> None:
        self._unknowns = unknowns
        self._parameters = parameters
        self._room = budget
        self._states: Path = {}
        self._rates: Path = {}
        self.times: list[float] = []

    def _fits(self, array: np.ndarray) -> bool:
        self._room -= array.nbytes
        return not anywhere(self._unknowns.comm, self._room < 0)

    def add(self, stage: Stage, z: np.ndarray, rates: np.ndarray | None, safeguarded: bool) -> None:
        """Take an equilibrium, any derivatives by the parameters, and whether full steps failed."""
        if not self._states:
            self.needs_safeguards = safeguarded
        scales = self._unknowns.scales
        if self._fits(z):
            self._states[stage] = z * scales
        if rates is not None and self._fits(rates):
            self._rates[stage] = rates * scales[:, None]

    def of_field(self, field: DiscreteField) -> Path:
        """(owned nodes, components): one field in each equilibrium."""
        rows = self._unknowns.slices[field]
        return {stage: z[rows].reshape(-1, field.width) for stage, z in self._states.items()}

    def predict(self, unknowns: Unknowns, parameters: np.ndarray) -> Path:
        """The equilibria of another design, to first order; none if the system is another."""
        if unknowns is not self._unknowns:
            return {}
        path = {stage: z / unknowns.scales for stage, z in self._states.items()}
        for stage, rates in self._rates.items():
            path[stage] += rates @ (parameters - self._parameters) / unknowns.scales
        return path
