"""Finds the equilibrium of one increment, by ever safer means."""

import contextlib

from .._equations.system import SystemState
from .failures import Failure, NoEquilibriumError
from .newton import Newton, Solution
from .stabilization import stabilize

# The iterations of viscous stabilisation, in multiples of the limit for one attempt.
_BRIEF_STABILIZATION = 1.2
_LONG_STABILIZATION = 6


class IncrementSolver:
    """Tries full steps, then safeguarded steps, and then viscous stabilisation. Collective.

    Attributes:
        safeguarded: Whether full steps have failed. They are not tried again in the analysis.
    """

    def __init__(self, newton: Newton) -> None:
        self.newton = newton
        self.safeguarded = False

    def solve(self, guess: SystemState, across_a_jump: bool) -> Solution:
        """The equilibrium from a guess, or a NoEquilibriumError.

        Args:
            guess: The first state.
            across_a_jump: Whether smaller increments have not helped, so that the path of
                equilibria seems to have a jump. It then spends many iterations.
        """
        newton = self.newton
        try:
            solution = self._undamped(guess, across_a_jump)
        except NoEquilibriumError as error:
            worth_it = across_a_jump or error.failure is Failure.STALLED
            if error.failure is Failure.UNHELD or not worth_it:
                raise
            share = _LONG_STABILIZATION if across_a_jump else _BRIEF_STABILIZATION
            budget = round(share * newton.settings.max_iterations)
            stabilized = stabilize(newton, guess.z, budget, across_a_jump)
            if stabilized is None:
                raise
            solution = stabilized
        newton.largest = max(newton.largest, newton.system.unknowns.peak(solution.state.z))
        return solution

    def _undamped(self, guess: SystemState, through_cycles: bool) -> Solution:
        if not self.safeguarded:
            with contextlib.suppress(NoEquilibriumError):
                return self.newton.solve(guess, False, through_cycles)
            self.safeguarded = True
        return self.newton.solve(guess, True, through_cycles)
