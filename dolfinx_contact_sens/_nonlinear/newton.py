"""The semi-smooth Newton iteration: one attempt at an equilibrium, from one guess."""

import dataclasses
import logging
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from .._assembly.fields import DiscreteField
from .._equations.system import SystemState
from .._equations.tangent import Tangent
from .._linalg.factors import SingularError
from .._linalg.krylov import FAIR, ROUGH
from .._linalg.layout import Role
from .convergence import ConvergenceTest, Progress, Reason
from .failures import Failure, NoEquilibriumError, linear_failure
from .line_search import LineSearch
from .look_ahead import Step, look_ahead
from .rigid_approach import RigidApproach
from .settings import NewtonSettings

_log = logging.getLogger("dolfinx_contact_sens")

_SETTLED = 1e-6  # Below this residual, edges of contact move too little to look ahead.
_QUADRATIC = 1e-3  # A residual that falls to this share shows that the solution is near.
_CONTRACTION = 1e-2  # A second step with the same factors must be this much smaller.
_MOST_CHORD_STEPS = 2  # After more, the factors would be too old to serve the sensitivities.
_DAMPED_ENOUGH = 0.1  # The share of its first residual at which a damped attempt may end.
_FORCES = (Role.DILATATION, Role.REACTION, Role.NODAL_TRACTION, Role.MORTAR_TRACTION)


class Damping(NamedTuple):
    """Viscous forces that resist the motion from an origin."""

    viscosities: np.ndarray
    origin: np.ndarray


class Solution(NamedTuple):
    """An equilibrium, why the iteration took it for one, and whether it crept there."""

    state: SystemState
    reason: Reason
    crept: bool = False


class Newton:
    """The iteration of one analysis. Every method is collective.

    Args:
        tangent: The tangent.
        solid: The solid's unknowns, the displacement first.
        settings: The tolerances and limits.

    Attributes:
        displacements: A mask of those among the unknowns.
        iterations: Their number so far.
        limit: The number at which every attempt ends.
        prediction: Where the first step since it was set to None has aimed.
        largest: The largest unknown in the equilibria so far, to which tolerances refer.
        last_residual: The largest entry of the last equilibrium's.
    """

    def __init__(
        self, tangent: Tangent, solid: Sequence[DiscreteField], settings: NewtonSettings
    ) -> None:
        self.tangent = tangent
        self.system = system = tangent.system
        self.settings = settings
        self.displacements = system.unknowns.mask(solid[:1])
        places = system.places().items()
        self._forces = system.unknowns.mask(f for f, place in places if place.role in _FORCES)
        self.iterations = 0
        self.limit = np.inf
        self.prediction: np.ndarray | None = None
        self.largest = 0.0
        self.last_residual = 0.0
        self._latest = self._inverted = np.zeros(0)  # The last unknowns, and those that inverted.
        self._line_search = LineSearch(
            system,
            tangent.stiffness,
            self.displacements,
            system.unknowns.mask(solid),
            settings.residual_tolerance,
        )

    def solve(
        self,
        guess: SystemState,
        safeguarded: bool,
        through_cycles: bool,
        damping: Damping | None = None,
    ) -> Solution:
        """Iterate from a guess, or raise a NoEquilibriumError.

        Args:
            guess: The first state.
            safeguarded: Whether the terms are to prefer safe steps to few.
            through_cycles: Whether to go on when the active set cycles.
            damping: Viscous forces. With them, a rough equilibrium is enough.
        """
        self._latest = self._inverted = guess.z
        try:
            if guess.norm == np.inf:
                raise NoEquilibriumError(Failure.INVERTED)
            guess = _damped(self, guess, damping)
            solution = self._iterate(guess, safeguarded, through_cycles, damping)
        except SingularError as singular:
            raise self._placed(linear_failure(singular)) from None
        except NoEquilibriumError as error:
            raise self._placed(error) from None
        self.system.note_solution(solution.state)
        return solution

    def _placed(self, error: NoEquilibriumError) -> NoEquilibriumError:
        error.z = self._inverted if error.failure is Failure.INVERTED else self._latest
        return error

    def _iterate(
        self, state: SystemState, safeguarded: bool, through_cycles: bool, damping: Damping | None
    ) -> Solution:
        system = self.system
        tangent = self.tangent
        test = ConvergenceTest(system, self.settings, state, self._forces, self.largest)
        rigid_approach = RigidApproach(tangent, self.last_residual)
        first_norm = state.norm
        failure = Failure.STALLED
        corrected = True  # Whether the last step has looked ahead, and found something.

        def evaluate(z: np.ndarray) -> SystemState:
            return _damped(self, system.evaluate(z), damping)

        def trial(z: np.ndarray) -> SystemState | None:
            if (state := system.trial(z)) is None:
                self._inverted = z
            return state and _damped(self, state, damping)

        for iteration in range(math.ceil(self.settings.max_iterations / (1 if safeguarded else 2))):
            if test.at_round_off(state):
                return Solution(state, Reason.RESIDUAL)
            if self.iterations >= self.limit or (not safeguarded and test.keeps_pulling(state)):
                break
            self._latest = state.z
            norm = state.norm
            state = _damped(self, system.prepare_step(state, iteration == 0, safeguarded), damping)
            changed = not tangent.has_active_set_of(state)
            if not through_cycles and test.cycles(state, norm, changed):
                break

            self.iterations += 1
            tangent.update(state, damping.viscosities if damping else None)
            rough = changed and norm > self.settings.residual_tolerance
            step = tangent.solve(-state.residual[:, None], ROUGH if rough else FAIR)[:, 0]
            approach = rigid_approach(state, step * self.displacements)
            if approach.motion is not None:
                state = evaluate(state.z + approach.motion)
                system.note_landing()
                continue
            if approach.loaded:
                failure = Failure.UNHELD

            proposed = Step(step)
            if safeguarded and norm > _SETTLED and (changed or corrected) and not approach.loaded:
                proposed = look_ahead(tangent, state, step)
            step = proposed.change
            corrected = proposed.left is not None
            if self.prediction is None:
                self.prediction = state.z + step
            search = self._line_search(trial, state, proposed)
            state = search.state
            size = system.unknowns.peak(step)
            _log.debug(
                "%2d: residual %.2e, step %.2e x %g", iteration, state.norm, size, search.length
            )
            complete = search.length == 1 and not approach.loaded
            error = np.inf
            if complete and tangent.has_active_set_of(state):
                if damping and state.norm < _DAMPED_ENOUGH * first_norm:
                    return Solution(state, Reason.ERROR)
                error = size * state.norm / norm
                if state.norm < _QUADRATIC * norm and not test.is_tiny(state, size):
                    state, error = self._chord_steps(evaluate, state, size, test.allowed(state))

            reason = test.check(Progress(state, size, complete, search.inverted, error))
            if reason and reason.converged:
                return Solution(state, reason)
            if reason is Reason.INVERSIONS:
                failure = Failure.UNHELD if approach.loaded else Failure.INVERTED
            if reason:
                break
        raise NoEquilibriumError(failure)

    def _chord_steps(
        self,
        evaluate: Callable[[np.ndarray], SystemState],
        state: SystemState,
        last_size: float,
        allowed: float,
    ) -> tuple[SystemState, float]:
        """One more step with the same factorisation, and the error that its contraction shows.

        A second follows if that is likely to leave no more than the allowed error.
        """
        for _ in range(_MOST_CHORD_STEPS):
            step = self.tangent.solve(-state.residual[:, None])[:, 0]
            size = self.system.unknowns.peak(step)
            if size > _CONTRACTION * last_size:
                return state, np.inf
            state = evaluate(state.z + step)
            if not self.tangent.has_active_set_of(state):
                return state, np.inf
            contraction = size / last_size
            error = contraction * size
            if not contraction * error <= allowed < error:
                break
            last_size = size
        return state, error


def _damped(newton: Newton, state: SystemState, damping: Damping | None) -> SystemState:
    """A state whose residual includes any viscous forces."""
    if damping is None:
        return state
    residual = state.residual + damping.viscosities * (state.z - damping.origin)
    return dataclasses.replace(state, residual=residual, norm=newton.system.unknowns.norm(residual))
