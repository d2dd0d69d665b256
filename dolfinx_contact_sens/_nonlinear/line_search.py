"""The line search of Newton's method.

A monotone search would hinder active sets and bending, whose residuals rise on the way to the
solution. So a step is taken in full, unless it inverts cells or overshoots in a yielding body.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._common.parallel import total
from .._equations.stiffness import Stiffness
from .._equations.system import System, SystemState
from .failures import Failure, NoEquilibriumError

_ATTEMPTS = 8
_ENERGY_ATTEMPTS = 5  # Among the first so many, an overshoot shortens the step.
_OVERSHOOT = 1.5  # The work of the missed forces that is allowed, less the length, in energies.
_SHORTENING = (0.25, 0.8)  # The range of the factor by which an overshoot shortens the step.


class Search(NamedTuple):
    """The outcome of a line search.

    Attributes:
        state: The state that it found.
        length: The share of the step that leads there.
        inverted: Whether a longer step inverted cells.
    """

    state: SystemState
    length: float
    inverted: bool


class LineSearch:
    """Shortens Newton's steps. Collective.

    Args:
        system: The system.
        stiffness: Its matrix, from which the steps come.
        displacements: A mask of those among the unknowns.
        solid: A mask of all the solid's unknowns.
        balanced: A residual that needs no search.
    """

    def __init__(
        self,
        system: System,
        stiffness: Stiffness,
        displacements: np.ndarray,
        solid: np.ndarray,
        balanced: float,
    ) -> None:
        self._system = system
        self._stiffness = stiffness
        self._displacements = displacements
        self._solid = solid
        self._balanced = balanced

    def __call__(
        self,
        evaluate: Callable[[np.ndarray], SystemState],
        start: SystemState,
        step: np.ndarray,
    ) -> Search:
        """Search along a step."""
        length = 1.0
        inverted = False
        for attempt in range(_ATTEMPTS):
            trial = evaluate(start.z + length * step)
            if trial.norm == np.inf:
                inverted = True
                factor = 0.5
            elif self._system.softens and attempt < _ENERGY_ATTEMPTS:
                factor = self._against_overshoot(start, step, trial, length)
            else:
                factor = 1.0
            if factor == 1:
                return Search(trial, length, inverted)
            length *= factor
        raise NoEquilibriumError(Failure.INVERTED)

    def _against_overshoot(
        self, start: SystemState, step: np.ndarray, trial: SystemState, length: float
    ) -> float:
        """The factor for a step from a soft tangent, which can run into elastic unloading.

        The measure is the work of the forces that the linear model missed, against the energy that
        this model gave the step.
        """
        comm = self._system.comm
        motion = step * self._displacements * self._system.unknowns.equation_scales
        forces = self._stiffness.multiply((step * self._solid)[:, None])[:, 0]
        energy = abs(total(comm, motion @ forces))
        missed = total(comm, motion @ (trial.residual - (1 - length) * start.residual))
        if missed <= (_OVERSHOOT - length) * energy or trial.norm < self._balanced:
            return 1.0
        return float(np.clip(energy / (length * energy + missed), *_SHORTENING))
