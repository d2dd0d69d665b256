"""The line search of Newton's method.

A monotone search would hinder active sets and bending, whose residuals rise on the way to the
solution. So a step is taken in full, unless it inverts cells, overshoots in a yielding body, or
runs deep into a contact that was open.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._common.parallel import total
from .._equations.stiffness import Stiffness
from .._equations.system import System, SystemState
from .failures import Failure, NoEquilibriumError
from .look_ahead import Step

_ATTEMPTS = 8
_ENERGY_ATTEMPTS = 5  # Among the first so many, an overshoot shortens the step.
_OVERSHOOT = 1.5  # The work of the missed forces that is allowed, less the length, in energies.
_SHORTENING = (0.25, 0.8)  # The range of the factor by which an overshoot shortens the step.
_DEEP = 0.1  # A step runs into a contact if it adds an overlap of so many facets,
_IMPACT = 10  # and the residual grows by this factor.

Trial = Callable[[np.ndarray], SystemState | None]  # None where cells invert.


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

    def __call__(self, evaluate: Trial, start: SystemState, proposed: Step) -> Search:
        """Search along a step."""
        step = proposed.change
        length = 1.0
        inverted = False
        contact_slope = functools.cache(lambda: self._system.contact_slope(start, step))
        for attempt in range(_ATTEMPTS):
            trial = evaluate(start.z + length * step)
            if trial is None:
                inverted = True
                length /= 2
                continue
            if self._runs_in(start, trial):
                return self._to_first_touch(evaluate, start, step, Search(trial, length, inverted))
            if self._system.softens and attempt < _ENERGY_ATTEMPTS:
                factor = self._against_overshoot(
                    start, proposed, Search(trial, length, inverted), contact_slope
                )
            else:
                factor = 1.0
            if factor == 1:
                return Search(trial, length, inverted)
            length *= factor
        raise NoEquilibriumError(Failure.INVERTED)

    def _runs_in(self, start: SystemState, trial: SystemState) -> bool:
        if not trial.norm > _IMPACT * start.norm:
            return False
        return self._system.overlap(trial) > self._system.overlap(start) + _DEEP

    def _to_first_touch(
        self, evaluate: Trial, start: SystemState, step: np.ndarray, deep: Search
    ) -> Search:
        """Shorten a step until its new overlap is shallow.

        A slender part that has lost its contact by a hair would spring all the way back.
        """
        overlap = self._system.overlap
        before = overlap(start)
        clear = 0.0  # A length at which nothing new touches.
        for _ in range(_ATTEMPTS):
            share = _DEEP / 2 / (overlap(deep.state) - before)
            length = clear + (deep.length - clear) * (max(share, 0.5) if clear else share)
            if (state := evaluate(start.z + length * step)) is None:
                break
            trial = Search(state, length, deep.inverted)
            if overlap(trial.state) > before + _DEEP:
                deep = trial
            elif overlap(trial.state) > before:
                return trial
            else:
                clear = length
        return deep

    def _against_overshoot(
        self,
        start: SystemState,
        proposed: Step,
        tried: Search,
        contact_slope: Callable[[], np.ndarray],
    ) -> float:
        """The factor for a step from a soft tangent, which can run into elastic unloading.

        The measure is the work of the forces that the linear model missed, against the energy that
        this model gave the step. Contact forces do not count: the next step removes an overlap.
        """
        system = self._system
        comm = system.comm
        trial, length, _ = tried
        step, left = proposed
        predicted = (1 - length) * start.residual + (0 if left is None else length * left)
        motion = step * self._displacements * self._system.unknowns.equation_scales
        forces = self._stiffness.multiply((step * self._solid)[:, None])[:, 0]
        energy = abs(total(comm, motion @ forces))
        missed = total(comm, motion @ (trial.residual - predicted))
        allowed = (_OVERSHOOT - length) * energy
        if missed <= allowed or trial.norm < self._balanced:
            return 1.0
        change = system.contact_residual(trial) - system.contact_residual(start)
        missed -= total(comm, motion @ (change - length * contact_slope()))
        system.visit(trial)
        if missed <= allowed:
            return 1.0
        return float(np.clip(energy / (length * energy + missed), *_SHORTENING))
