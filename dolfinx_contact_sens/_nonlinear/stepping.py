"""Load stepping: the predictor, cutbacks, and the moment at which history is committed."""

import functools
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from .._equations.term import StepTooLargeError
from .newton import Failure, Newton, NoEquilibriumError

_SMALLEST = 2.0**-10
_PATIENT_AFTER = (3, 8)  # Failed increments in one step.


@dataclass(frozen=True)
class Step:
    """A committed step.

    Attributes:
        time: Its time.
        load_factor: The share of the loads that is applied; below 1 only before the first listed time.
        index: The index of its listed time, or None for a step between two of them.
    """

    time: float
    load_factor: float
    index: int | None


@dataclass(frozen=True)
class Memory:
    """What the stepper knows after a step: the unknowns, and how to go on from them."""

    step: Step
    z: np.ndarray
    rate: np.ndarray | None
    reach: float
    cautious: bool


class ForeignStateError(ValueError):
    """A saved state is no equilibrium of this model."""


class StuckError(ArithmeticError):
    """No cutback helped."""

    def __init__(self, time: float, cause: Exception) -> None:
        super().__init__(str(cause))
        self.time = time


def _between(start: Step, end: Step, share: float) -> Step:
    time = start.time + share * (end.time - start.time)
    return (
        end
        if share == 1
        else Step(time, start.load_factor + share * (end.load_factor - start.load_factor), None)
    )


def start_time(times: Sequence[float]) -> float:
    """The time of the virgin state."""
    return min(0.0, times[0])


class Stepper:
    """Walks through the listed times.

    A cutback finds the equilibrium part of the way, and uses it only as the next guess for the
    same step. The result then does not depend on how Newton fared, and is a smooth function of
    the design. Only where that fails too is a step between listed times committed.

    Args:
        newton: The iteration.
        set_time: Sets the model's time and the share of its loads.
    """

    def __init__(self, newton: Newton, set_time: Callable[[float, float], None]) -> None:
        self.newton, self.system, self._set_time = newton, newton.system, set_time
        self.cutbacks, self.recalling = 0, True
        self.steps: list[Step] = []
        self._z = self.system.get()
        self._rate: np.ndarray | None = None  # dz/dt over the last increment.
        self._reach = np.inf  # The increment in time to try next.

    def run(
        self,
        times: Sequence[float],
        replay: Sequence[Step] | None = None,
        saved: Iterable[Memory] = (),
    ) -> Iterator[Step]:
        """Yield each step at equilibrium, before its history is committed.

        Args:
            times: The listed times.
            replay: The steps to take in place of one for each time.
            saved: The first steps, which are known already.
        """
        for step in self._equilibria(times, replay, saved):
            self.steps.append(step)
            yield step
            for term in self.system.terms:
                term.commit()

    def _equilibria(
        self, times: Sequence[float], replay: Sequence[Step] | None, saved: Iterable[Memory]
    ) -> Iterator[Step]:
        here, reached = Step(start_time(times), 0.0, None), 0
        for memory in saved:
            self._recall(memory)
            here, reached = memory.step, reached + (memory.step.index is not None)
            yield here
        self.recalling = False
        for target in replay or [Step(t, 1.0, k) for k, t in enumerate(times)][reached:]:
            while here != target:
                yield (here := self._advance(here, target))

    def memory(self) -> Memory:
        """What it knows after the last step."""
        return Memory(self.steps[-1], self._z, self._rate, self._reach, self.newton.cautious)

    def _recall(self, memory: Memory) -> None:
        system = self.system
        try:
            self._move(memory.step)
            system.set(memory.z)
            if not system.peak(system.residual()) < 1e-9 * (1 + system.peak(memory.z)):
                raise ForeignStateError
            self._accept()
        except StepTooLargeError:
            raise ForeignStateError from None
        self._z, self._rate, self._reach = memory.z, memory.rate, memory.reach
        self.newton.cautious = memory.cautious

    def _move(self, step: Step) -> None:
        self._set_time(step.time, step.load_factor)
        for term in self.system.terms:
            term.start_step()

    def _accept(self) -> None:
        for term in self.system.terms:
            term.accept()
            term.compute_outputs()

    def _advance(self, start: Step, target: Step) -> Step:
        """Reach the target, or else the furthest point on the way."""
        at = functools.partial(_between, start, target)
        span = target.time - start.time if start.load_factor == 1 else 1.0
        done, size = 0.0, min(1.0, 2.0 ** np.ceil(np.log2(self._reach / span)))
        size, failures = max(size, 1 / 16), 0
        while done < 1:
            share = min(1.0, done + size)
            try:
                self._move(at(share))
                # Where smaller increments do not help, the path of equilibria has a jump.
                z = self._equilibrate((share - done) * span, failures in _PATIENT_AFTER)
                self._inspect(z, at(done), at(share))
                self._accept()
                self._z, self._rate = z, (z - self._z) / ((share - done) * span)
            except (NoEquilibriumError, StepTooLargeError) as error:
                self.cutbacks, failures = self.cutbacks + 1, failures + 1
                size = (share - done) / 2
                refused = isinstance(error, StepTooLargeError)
                if size >= _SMALLEST and not (refused and done):
                    continue
                if not done:
                    raise StuckError(at(share).time, error) from None
                self._move(at(done))
                self.system.set(self._z)
                self.system.residual()
                self._accept()
                self._reach = (done if refused else 16 * size) * span
                return at(done)
            done, size = share, size * (2 if self._quick else 1)
            self._reach = np.inf if size >= 1 else size * span
        if start.load_factor < 1:
            self._reach = np.inf
            rate, duration = self._rate, target.time - start.time
            self._rate = rate / duration if rate is not None and duration else None
        return target

    def _equilibrate(self, increment: float, patient: bool) -> np.ndarray:
        """Start from the last equilibrium or its extrapolation, whichever is nearer."""
        system, z = self.system, self._z
        system.set(z)
        r = system.residual()
        if self._rate is not None and not patient:
            system.set(guess := z + increment * self._rate)
            guessed = system.residual()
            if system.norm(guessed) < system.norm(r):
                z, r = guess, guessed
            else:
                system.set(z)
                r = system.residual()
        before = self.newton.iterations
        z = self.newton.solve(z, r, patient)
        self._quick = self.newton.iterations - before <= 8
        return z

    def _inspect(self, z: np.ndarray, start: Step, end: Step) -> None:
        """Refuse an equilibrium on the far side of a tool."""
        system = self.system
        if (count := max(term.samples() for term in system.terms)) == 1:
            return
        for share in np.arange(1, count + 1) / count:
            self._move(_between(start, end, share))
            system.set(z - (1 - share) * (z - self._z))
            if any(term.tunnels() for term in system.terms):
                raise NoEquilibriumError(Failure.TUNNELLED)
        system.residual()
