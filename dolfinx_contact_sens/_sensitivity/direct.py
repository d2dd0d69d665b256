"""Direct differentiation: one block of linear solves in each step, for all parameters."""

import copy
from collections.abc import Iterable

import numpy as np

from .._assembly.fields import DiscreteField, Seeds
from .._common.parallel import total
from .._equations.tangent import Tangent
from .._responses.record import Record
from .._responses.responses import Reading


class Direct:
    """Carries the history's derivatives along with the analysis. Create it at the virgin state.

    Attributes:
        rates: The derivatives of the unknowns, at the last step that was solved.
    """

    def __init__(self, tangent: Tangent, seeds: Seeds) -> None:
        self._tangent, self._system, self._seeds = tangent, tangent.system, seeds
        self._history: dict[DiscreteField, np.ndarray] = {}
        self.rates: dict[DiscreteField, np.ndarray] = {}
        for term in self._system.terms:
            self._history |= term.initial(copy.copy(seeds))

    def step(self, record: Record, readings: Iterable[Reading]) -> None:
        """Solve the sensitivity equation at an equilibrium whose history is not yet committed."""
        system, directions = self._system, copy.copy(self._seeds)
        directions.update(self._history)
        with np.errstate(all="ignore"):
            shares = [share for term in system.terms for share in term.jvp(directions)]
            load = system.collect(shares, directions.count)
            self.rates = system.to_fields(self._tangent.solve_exactly(-load))
            directions = copy.copy(self._seeds)
            directions.update(self._history | self.rates)
            for reading in readings:
                share = record.evaluators[reading].derivatives().along(directions)[0]
                record.gradients[reading][record.count - 1] = total(system.comm, share)
            for term in system.terms:
                self._history |= term.advance(directions)
