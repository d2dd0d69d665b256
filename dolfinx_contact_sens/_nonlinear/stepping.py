"""Step control: the predictor, cutbacks, and the moment at which the history is committed."""

import itertools
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from .._common.parallel import total
from .._equations.system import SystemState
from .._equations.term import Obstructs, StepTooLargeError, Updates
from .convergence import Reason
from .effort import Effort, Setback
from .failures import Failure, NoEquilibriumError
from .increment import IncrementSolver, Patience
from .newton import Newton, Solution
from .precedent import Forecast, Path
from .settings import NewtonSettings
from .snaps import FINEST, SnapWatch, Verdict

_FEW_ITERATIONS = 8  # After an increment with no more, the next is twice as large.
_SMALLEST_FIRST_SHARE = 1 / 16  # Of a step, for its first increment.
_GOOD_GUESS = 0.01  # Of the residual of the last equilibrium under the new loads.
_SAME_LOADING = 0.5  # The cosine between the residuals that two increments of the loads make.
_LAGGING = 5  # Times the residual at rest: that of an extrapolation which friction may excuse.
_FOREIGN = 10  # Times the residual's tolerance.
_AT_AN_END = 1e-9  # Of a step.


@dataclass(frozen=True)
class Step:
    """The end of a committed step.

    Attributes:
        time: Its time.
        load_factor: The share of the loads that is applied; below 1 only before the first listed
            time.
        index: The index of its listed time, or None for a step between two of them.
    """

    time: float
    load_factor: float
    index: int | None

    @property
    def stage(self) -> tuple[float, float]:
        """What orders the steps."""
        return self.time, self.load_factor


@dataclass(frozen=True)
class StepReport:
    """How Newton's method fared in one step.

    Attributes:
        time: The time at the step's end. It is a listed time, unless the step had to be divided.
        iterations: Their number, with those of attempts that failed.
        cutbacks: The number of increments that failed, and were halved.
        reason: Why the last iteration ended: "error below tolerance", "step below tolerance",
            "residual at round-off", "step at round-off", or "checkpoint" if none was needed.
    """

    time: float
    iterations: int
    cutbacks: int
    reason: str


@dataclass(frozen=True)
class Equilibrium:
    """A step that has converged, and whose history is not yet committed.

    Attributes:
        step: The step.
        state: The system's state.
        history: What the step makes of the history.
    """

    step: Step
    state: SystemState
    history: Updates


@dataclass(frozen=True)
class Memory:
    """What the stepper knows after a step: the unknowns, and how to go on from them.

    Attributes:
        rate: dz/dt over the last increment.
        increment: The increment in time to try next.
        safeguarded: Whether full steps have failed.
        is_guess: Whether the unknowns are only near an equilibrium.
    """

    step: Step
    z: np.ndarray
    rate: np.ndarray | None
    increment: float
    safeguarded: bool
    is_guess: bool = False


class ForeignStateError(ValueError):
    """A saved state is no equilibrium of this model."""


class StuckError(ArithmeticError):
    """No cutback helped.

    Attributes:
        time: That which was not reached.
        z: Unknowns that show where it failed, if any do.
    """

    def __init__(self, time: float, cause: Exception) -> None:
        super().__init__(str(cause))
        self.time = time
        self.z = cause.z if isinstance(cause, NoEquilibriumError) else None


def _between(start: Step, end: Step, share: float) -> Step:
    if share == 1:
        return end
    time = start.time + share * (end.time - start.time)
    return Step(time, start.load_factor + share * (end.load_factor - start.load_factor), None)


def _listed_steps(times: Sequence[float]) -> Iterator[Step]:
    return (Step(time, 1.0, index) for index, time in enumerate(times))


def _along_the_path(
    start: Step, times: Sequence[float], substeps: int, corners: Collection[float]
) -> Iterator[Step]:
    """The constant loads come first. Then even steps lead to each corner and each listed time."""
    loaded = [Step(start.time, 1.0, None)] if times[0] > start.time else []
    for end in itertools.chain(loaded, _listed_steps(times)):
        span = end.time - start.time
        shares = sorted((corner - start.time) / span for corner in corners) if span else []
        ends = [0, *(share for share in shares if _AT_AN_END < share < 1 - _AT_AN_END), 1]
        for first, last in itertools.pairwise(ends):
            for share in np.linspace(first, last, substeps + 1)[1:].tolist():
                yield _between(start, end, share)
        start = end


def foreign_residual(settings: NewtonSettings) -> float:
    """The residual, relative to the unknowns, beyond which a saved state is no equilibrium."""
    return _FOREIGN * max(settings.residual_tolerance, NewtonSettings.residual_tolerance)


def start_time(times: Sequence[float]) -> float:
    """The time of the virgin state."""
    return min(0.0, times[0])


class Stepper:
    """Walks through the listed times, from the virgin state. Every method is collective.

    A cutback finds the equilibrium part of the way, and uses it only as the next guess for the
    same step. The result then does not depend on how Newton fared, and is a smooth function of
    the design. Only where that fails too is a step between listed times committed.

    Args:
        newton: The iteration.
        set_time: Sets the model's time and its load factor.
        expected: The equilibria of an earlier design or mesh. They serve only as guesses.
        forecast: What gave them, if anything.

    Attributes:
        steps: Those that have converged.
        reports: How each of them did.
        cutbacks: Their number so far.
        snaps: The times at which the body has snapped through.
    """

    def __init__(
        self,
        newton: Newton,
        set_time: Callable[[float, float], None],
        expected: Path,
        forecast: Forecast | None,
    ) -> None:
        self._expected = expected
        self._misses: list[np.ndarray] = []  # How far off they were, in the last two steps.
        # Whether they are known to be nearer than the body at rest. Under a force, that has a small
        # residual however far it has to go.
        self._is_near = bool(forecast and forecast.is_of_same_design)
        self._newton = newton
        self._system = newton.system
        self._solver = IncrementSolver(newton, bool(forecast and forecast.needs_safeguards))
        self._set_time = set_time
        self.steps: list[Step] = []
        self.reports: list[StepReport] = []
        self.cutbacks = 0
        self.snaps: list[float] = []
        self._watch = SnapWatch(newton)
        self._effort = Effort(newton.settings)
        self._z = self._system.unknowns.get()
        self._rate: np.ndarray | None = None
        self._loading = np.zeros(len(self._z))  # The direction of the last increment's loads.
        self._increment = np.inf

    def run(
        self,
        times: Sequence[float],
        replay: Sequence[Step] | None = None,
        saved: Iterable[Memory] = (),
        substeps: int = 0,
        corners: Collection[float] = (),
    ) -> Iterator[Equilibrium]:
        """Yield each equilibrium. Its history is committed when the next is asked for.

        Args:
            times: The listed times. More may be appended while it waits.
            replay: The steps to take in place of one for each time.
            saved: The first steps, which are known already.
            substeps: The number of even steps to each listed time, or to each corner. With 0, one
                step leads to each listed time.
            corners: The times at which a ramp bends.
        """
        iterations = cutbacks = 0
        start = Step(start_time(times), 0.0, None)
        path = _along_the_path(start, times, substeps, corners)
        targets = replay or (path if substeps else _listed_steps(times))
        for step, (state, reason, _) in self._solutions(start, targets, saved):
            effort = self._newton.iterations - iterations, self.cutbacks - cutbacks
            iterations = self._newton.iterations
            cutbacks = self.cutbacks
            self.steps.append(step)
            known = self._expected.get(step.stage)
            self._misses = [] if known is None else [*self._misses[-1:], state.z - known]
            self.reports.append(StepReport(step.time, *effort, reason.value))
            history = self._system.next_history(state)
            yield Equilibrium(step, state, history)
            self._system.commit(history)
            del state, history  # They are large, and the next step needs room.

    def _solutions(
        self, start: Step, targets: Iterable[Step], saved: Iterable[Memory]
    ) -> Iterator[tuple[Step, Solution]]:
        here = start
        for memory in saved:
            try:
                solution = self._recall(memory)
            except NoEquilibriumError:  # The guess was too poor.
                break
            here = memory.step
            yield here, solution
        for target in targets:
            while here.stage < target.stage:
                yield self._advance(here, target)
                here = self.steps[-1]

    def memory(self) -> Memory:
        """What it knows after the last step."""
        step = self.steps[-1]
        return Memory(step, self._z, self._rate, self._increment, self._solver.safeguarded)

    def _recall(self, memory: Memory) -> Solution:
        solution = self._corrected(memory) if memory.is_guess else self._confirmed(memory)
        self._accept(solution.state)
        self._rate = memory.rate
        self._increment = memory.increment
        self._solver.safeguarded = memory.safeguarded
        return solution

    def _accept(self, state: SystemState) -> None:
        """Go on from an equilibrium."""
        self._watch.accept(state)
        self._newton.last_residual = self._system.unknowns.peak(state.residual)
        self._z = state.z

    def _corrected(self, memory: Memory) -> Solution:
        try:
            self._move(memory.step)
            solution = self._solver.solve(self._system.evaluate(memory.z), Patience.BRIEF)
            self._system.check_step(solution.state)
        except StepTooLargeError:
            raise NoEquilibriumError(Failure.STALLED) from None
        return solution

    def _confirmed(self, memory: Memory) -> Solution:
        peak = self._system.unknowns.peak
        allowed = foreign_residual(self._newton.settings) * (1 + peak(memory.z))
        allowed += self._system.noise
        try:
            self._move(memory.step)
            state = self._system.evaluate(memory.z)
            if not peak(state.residual) < allowed:
                raise ForeignStateError
            self._system.check_step(state)
        except StepTooLargeError:
            raise ForeignStateError from None
        return Solution(state, Reason.CHECKPOINT)

    def _move(self, step: Step) -> None:
        self._set_time(step.time, step.load_factor)
        self._system.start_step()

    def _advance(self, start: Step, target: Step) -> tuple[Step, Solution]:
        """Reach the target, or else the furthest point on the way. Increments are shares of it."""
        span = target.time - start.time if start.load_factor == 1 else 1.0
        smallest = 2.0**-self._newton.settings.max_cutbacks
        size = min(1.0, 2.0 ** np.ceil(np.log2(self._increment / span)))
        size = max(size, _SMALLEST_FIRST_SHARE, smallest)
        if target.stage in self._expected:
            size = 1.0
        done = 0.0
        reason = Reason.RESIDUAL
        leaps: list[float] = []  # The ends of the increments that are taken again in halves.
        self._watch.start_step()
        while True:
            if self._effort.left <= 0:
                raise StuckError(self._effort.unreached, self._effort.telling.cause)
            share = leaps.pop() if leaps else min(1.0, done + size)
            here, there = (_between(start, target, s) for s in (done, share))
            before = self._newton.iterations
            self._newton.limit = before + self._effort.left
            finest = share - done <= max(FINEST, smallest)
            patience = self._effort.patience(finest)
            try:
                solution = self._take(here, there, (share - done) * span, patience, finest)
            except (NoEquilibriumError, StepTooLargeError) as error:
                self._effort.fail(
                    Setback(there.stage, self._newton.iterations - before, error, patience)
                )
                leaps.clear()
                size = (share - done) / 2
                refused = isinstance(error, StepTooLargeError)
                if size < smallest and not done:
                    raise StuckError(there.time, error) from None
                self.cutbacks += self._effort.left > 0
                if size >= smallest and not (done and (refused or self._effort.left <= 0)):
                    continue
                self._increment = (done if refused else size / _SMALLEST_FIRST_SHARE) * span
                return here, self._return_to(here, reason)
            if solution is None:
                leaps += [share, (done + share) / 2]
                continue
            self._effort.reach(there.stage)
            done = share
            reason = solution.reason
            if self._newton.iterations - before <= _FEW_ITERATIONS:
                size *= 2
            self._increment = np.inf if size >= 1 else size * span
            if done == 1:
                break
        if start.load_factor < 1:
            self._end_first_step(target.time - start.time)
        return target, solution

    def _end_first_step(self, duration: float) -> None:
        """Its increments were shares of the loads, and those of the later steps are times."""
        self._increment = np.inf
        self._watch.end_first_step(duration)
        self._rate = self._rate / duration if self._rate is not None and duration else None

    def _return_to(self, step: Step, reason: Reason) -> Solution:
        """The last equilibrium that was found."""
        self._move(step)
        state = self._system.evaluate(self._z)
        self._system.check_step(state)
        return Solution(state, reason)

    def _take(
        self, start: Step, end: Step, increment: float, patience: Patience, finest: bool
    ) -> Solution | None:
        """Take one increment, or raise. None if it leaps, and is to be taken in halves."""
        self._move(end)
        resting = self._system.evaluate(self._z)
        guess = resting
        if patience is not Patience.LONG:
            guess = self._best_guess(resting, start, end, increment)
        self._newton.prediction = None
        state, reason, crept = self._solver.solve(guess, patience)
        state = self._without_tunnelling(state, start, end)
        verdict = self._watch.judge(resting, state, increment, finest, crept)
        if verdict is Verdict.DIVIDE:
            return None
        self._system.check_step(state)
        self._rate = (state.z - self._z) / increment
        self._loading = resting.residual / (resting.norm or 1)
        self._accept(state)
        if verdict is Verdict.SNAP:
            self.snaps.append(end.time)
            self._rate = None
        return Solution(state, reason)

    def _guess(self, z: np.ndarray) -> SystemState:
        """The state at some unknowns, but with the marks of the last equilibrium."""
        return self._system.evaluate(np.where(self._system.marks, self._z, z))

    def _drags_on(self, resting: SystemState) -> bool:
        """Whether the loads of a rough model go on as before.

        Friction caps the residual of a body that rests under a moving tool, however far it lags.
        """
        if not any(term.frictional for term in self._system.terms_that(Obstructs)):
            return False
        along = total(self._system.comm, self._loading @ resting.residual)
        return along > _SAME_LOADING * resting.norm

    def _predict(self, resting: SystemState, increment: float) -> SystemState:
        """The extrapolation of the last equilibrium, unless that itself seems to be nearer."""
        if self._rate is None:
            return resting
        moving = self._guess(self._z + increment * self._rate)
        bound = resting.norm * (_LAGGING if self._drags_on(resting) else 1)
        return moving if moving.norm < bound else resting

    def _best_guess(
        self, resting: SystemState, start: Step, end: Step, increment: float
    ) -> SystemState:
        """That with the smallest residual. A very good one ends the search."""
        guesses = []
        for z in self._from_precedent(start, end):
            guesses.append(self._guess(z))
            if guesses[-1].norm < _GOOD_GUESS * resting.norm:
                return guesses[-1]
        predicted = self._predict(resting, increment)
        has_better = self._is_near and any(guess.norm < np.inf for guess in guesses)
        if not (predicted is resting and has_better):
            guesses.insert(0, predicted)
        return min(guesses, key=lambda state: state.norm)

    def _from_precedent(self, start: Step, end: Step) -> list[np.ndarray]:
        """The expected equilibrium of a whole step, corrected by the earlier misses."""
        is_whole = start.stage == self.steps[-1].stage if self.steps else start.load_factor == 0
        if not (is_whole and end.stage in self._expected):
            return []
        z = self._expected[end.stage]
        if len(self._misses) < 2:
            return [z + sum(self._misses)]
        before, last = self._misses
        return [z + 2 * last - before, z + last]

    def _without_tunnelling(self, state: SystemState, start: Step, end: Step) -> SystemState:
        """Look along the way to an equilibrium, and refuse one on the far side of a tool."""
        system = self._system
        contacts = list(system.terms_that(Obstructs))
        system.visit(state)
        count = max((term.path_samples() for term in contacts), default=1)
        if count == 1:
            return state
        for share in np.arange(1, count + 1) / count:
            self._move(_between(start, end, share))
            system.unknowns.set(state.z - (1 - share) * (state.z - self._z))
            for term in (term for term in contacts if term.is_tunnelled(share == 1)):
                raise NoEquilibriumError(Failure.TUNNELLED, term.place)
        return system.evaluate(state.z)
