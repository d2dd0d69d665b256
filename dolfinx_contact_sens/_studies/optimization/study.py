"""The collective side of an optimisation: its solves, its journal and its history."""

import logging
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from ..._common.parallel import together
from ..._errors import ConvergenceError, InputError
from ..reduced_functional import ReducedFunctional
from .driver import FEASIBLE
from .journal import Journal, Trial
from .optimum import Iteration
from .scaling import Scaling

_log = logging.getLogger("dolfinx_contact_sens")
_AGREEMENT = 1e-6  # Between a logged trial and a new solve, relative to the trial's own numbers.
_NOISE = 1e-8  # The same, relative to the first trial's: a misfit ends as mere round-off.


class Study:
    """Solves designs, and remembers them. Every method is collective.

    Args:
        functional: The objective, and then the constraints, over the parameters that may change.
        journal: The trials so far.
        callback: The user's, for each iteration.

    Attributes:
        history: The first design, and that after each iteration.
        accepted: The trial of each entry of the history.
        changed: Whether the callback has changed a Function or a Constant of the model.
        refused: Whether the log has turned out to be that of another task.
    """

    def __init__(
        self,
        functional: ReducedFunctional,
        journal: Journal,
        callback: Callable[[Iteration], Any] | None,
    ) -> None:
        self.comm = functional.comm
        self.names = functional.names
        self.has_contact = functional.has_contact
        self.journal = journal
        self.history: list[Iteration] = []
        self.accepted: list[Trial] = []
        self.changed = False
        self.refused = False
        self._functional = functional
        self._callback = callback
        self._logged = len(journal.trials)
        self._solved: dict[tuple[float, ...], Trial] = {}  # In this run, unlike those of the log.
        self._warm: set[tuple[float, ...]] = set()  # Those that started from another design.
        self._touching: dict[tuple[float, ...], np.ndarray] = {}

    def _solve(self, x: list[float]) -> Trial:
        if tuple(x) not in self._solved:
            self._functional.move(x)
            if self._functional.is_warm:
                self._warm.add(tuple(x))
            run = self._functional.solve()
            if run.times == self._functional.times:
                self._touching[tuple(x)] = run.touching
            rows = [list(row.values()) for row in run.gradient.values()]
            self._solved[tuple(x)] = Trial(x, list(run.value.values()), rows)
        return self._solved[tuple(x)]

    def attempt(self, x: list[float]) -> Trial:
        """The trial at a design, which may be a failure. It is not logged."""
        try:
            return self._solve(x)
        except (ConvergenceError, InputError) as error:
            return Trial(x, failure=str(error))

    def touching(self, x: list[float]) -> np.ndarray:
        """(times, contacts): whether each contact bears any force, at a design."""
        if tuple(x) not in self._touching:
            self._functional.move(x)
            self._touching[tuple(x)] = self._functional.touching()
        return self._touching[tuple(x)]

    def start(self, x: list[float], sizes: np.ndarray, limits: np.ndarray) -> None:
        """Solve the first design, which must work, and check any log against the task."""
        journal = self.journal
        present = self._functional.fingerprint() if journal.path else None
        first = self._solve(x)
        if not journal.trials:
            journal.trials.append(first)
        self._sizes = sizes
        self._compare(journal.trials[0], first)
        self.scaling = Scaling(journal.trials[0], sizes, limits)
        if journal.version == 1:
            # Nothing tells its task, and a new term of the objective shows most at the far end.
            self.confirmed(self.best(journal.trials))
        elif present is None or present != journal.fingerprint:
            self._check_every_trial()
        journal.fingerprint = present
        self.accept(journal.trials[0])

    def _check_every_trial(self) -> None:
        trials = self.journal.trials
        for trial in reversed(trials):
            if not trial.failure:
                self.confirmed(trial)
        # A design that failed may do so no longer, as with another solver.
        trials[:] = [self.attempt(trial.x) if trial.failure else trial for trial in trials]

    def _compare(self, logged: Trial, solved: Trial) -> None:
        def numbers(trial: Trial) -> np.ndarray:
            return np.column_stack([trial.values, trial.gradients * self._sizes])

        def size(trial: Trial) -> np.ndarray:
            return np.abs(numbers(trial)).max(axis=1, keepdims=True)

        if not (logged.failure or solved.failure):
            allowed = _AGREEMENT * size(solved) + _NOISE * size(self.journal.trials[0])
            if (np.abs(numbers(logged) - numbers(solved)) <= allowed).all():
                return
        self.refused = True
        raise self.journal.foreign(f"values at {dict(zip(self.names, logged.x, strict=True))}")

    def confirmed(self, trial: Trial) -> Trial:
        """A trial as the present task gives it. If it stems from the log, the two must agree."""
        if tuple(trial.x) not in self._solved:
            self._functional.cool()
        solved = self.attempt(trial.x)
        self._compare(trial, solved)
        return solved

    def started_warm(self, trial: Trial) -> bool:
        """Whether a design was solved from the load path of another."""
        return tuple(trial.x) in self._warm

    def evaluate(self, x: list[float]) -> Trial:
        """Try a design, and log it."""
        trial = self.attempt(x)
        if trial.failure and self.comm.rank == 0:
            _log.info("A trial design failed, so the step is shortened. %s", trial.failure)
        self.journal.trials.append(trial)
        self.journal.write(self.history)
        return trial

    def entry(self, trial: Trial) -> Iteration:
        """A trial as the user sees it."""
        parameters = dict(zip(self.names, trial.x, strict=True))
        violation = self.scaling.violation(trial)
        return Iteration(parameters, trial.values[0], trial.values[1:], violation)

    def accept(self, trial: Trial) -> None:
        """Add an iteration to the history."""
        entry = self.entry(trial)
        self.history.append(entry)
        self.accepted.append(trial)
        if trial not in self.journal.trials[: max(self._logged - 1, 0)]:
            self.journal.write(self.history)
        if self.comm.rank == 0:
            message = "Iteration %d: objective %.8g, violation %.1e"
            _log.info(message, len(self.history) - 1, entry.value, entry.violation)
        if self._callback and self._functional.is_changed_by(lambda: self._call_back(entry)):
            self.changed = True
            self._solved.clear()
            self._touching.clear()

    def _call_back(self, entry: Iteration) -> None:
        assert self._callback
        with together(self.comm):
            self._callback(entry)

    def rank(self, trial: Trial) -> tuple[float, float]:
        """A key that sorts the feasible trials first, and those by their objective."""
        return max(self.scaling.violation(trial), FEASIBLE), trial.values[0]

    def best(self, trials: Iterable[Trial]) -> Trial:
        """The lowest feasible one of some trials, or else the least infeasible."""
        return min((trial for trial in trials if not trial.failure), key=self.rank)
