"""Finds the equilibrium of one increment, by ever safer means."""

import contextlib
import enum

from .._equations.system import SystemState
from .._equations.term import Obstructs
from .convergence import ROUND_OFF
from .failures import Failure, NoEquilibriumError
from .newton import Newton, Solution
from .stabilization import stabilize

# The iterations of viscous stabilisation, in multiples of the limit for one attempt.
_BRIEF_STABILIZATION = 1.2
_LONG_STABILIZATION = 6
_RESERVE = 2.4  # What a long one leaves of the step's effort, for smaller increments.
_ASTRAY = (Failure.STALLED, Failure.INVERTED)
_MOST_SPREADS = 30  # How often in one increment a load may spread to other nodes.


class Patience(enum.Enum):
    """How much viscous stabilisation an increment may get."""

    NONE = enum.auto()
    BRIEF = enum.auto()  # If the iteration stalls.
    LONG = enum.auto()  # Smaller increments have not helped, so the path seems to have a jump.


class IncrementSolver:
    """Tries full steps, then safeguarded steps, and then viscous stabilisation. Collective.

    Attributes:
        safeguarded: Whether full steps have failed. They are not tried again in the analysis.
    """

    def __init__(self, newton: Newton, safeguarded: bool) -> None:
        self.newton = newton
        self.safeguarded = safeguarded

    def solve(self, guess: SystemState, patience: Patience) -> Solution:
        """The equilibrium from a guess, or a NoEquilibriumError."""
        system = self.newton.system
        solution = self._with_fixed_marks(guess, patience)
        for _ in range(_MOST_SPREADS):
            state = system.spread(solution.state)
            if state is None:
                return solution
            if system.unknowns.peak(state.residual - solution.state.residual) <= ROUND_OFF:
                solution = solution._replace(state=state)
            else:
                solution = self._with_fixed_marks(state, patience)
        raise NoEquilibriumError(Failure.STALLED)

    def _with_fixed_marks(self, guess: SystemState, patience: Patience) -> Solution:
        newton = self.newton
        across_a_jump = patience is Patience.LONG
        try:
            solution = self._undamped(guess, across_a_jump)
        except NoEquilibriumError as error:
            stalled = patience is Patience.BRIEF and error.failure is Failure.STALLED
            if error.failure is Failure.UNHELD or not (across_a_jump or stalled):
                raise
            stabilized = stabilize(newton, guess.z, self._budget(across_a_jump), across_a_jump)
            if stabilized is None:
                raise
            solution = stabilized._replace(crept=True)
        newton.largest = max(newton.largest, newton.system.unknowns.peak(solution.state.z))
        return solution

    def _budget(self, long: bool) -> int:
        newton = self.newton
        attempt = newton.settings.max_iterations
        if not long:
            return round(_BRIEF_STABILIZATION * attempt)
        left = newton.limit - newton.iterations - _RESERVE * attempt
        return round(min(_LONG_STABILIZATION * attempt, left))

    def _undamped(self, guess: SystemState, through_cycles: bool) -> Solution:
        if self.safeguarded:
            return self.newton.solve(guess, True, through_cycles)
        with contextlib.suppress(NoEquilibriumError):
            return self.newton.solve(guess, False, through_cycles)
        self.safeguarded = True
        try:
            return self.newton.solve(guess, True, through_cycles)
        except NoEquilibriumError as error:
            solution = self._from_frictionless(guess) if error.failure in _ASTRAY else None
            if solution is None:
                raise
        self.safeguarded = False
        return solution

    def _from_frictionless(self, guess: SystemState) -> Solution | None:
        """The first equilibrium, from that without friction.

        Where parts touch from the start, friction holds them at first. The slip would then have to
        spread by a few cells in each iteration, as along a band on a drum.
        """
        newton = self.newton
        system = newton.system
        rough = [term for term in system.terms_that(Obstructs) if term.frictional]
        if newton.largest or not rough:
            return None
        newton.prediction = None
        try:
            with contextlib.ExitStack() as stack:
                for term in rough:
                    stack.enter_context(term.frictionless())
                smooth = newton.solve(system.evaluate(guess.z), False, False).state
            return newton.solve(system.evaluate(smooth.z), False, False)
        except NoEquilibriumError:
            return None
