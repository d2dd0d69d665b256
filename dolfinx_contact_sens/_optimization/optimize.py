"""The call that optimises a design."""

from __future__ import annotations

import functools
import inspect
import logging
import numbers
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .._design.values import is_number
from .._errors import ConvergenceError, InputError, unknown
from .._parallel import led_by_root, together
from .._problem import Problem, listed_times
from .._result import Result
from .._sensitivity.responses import Response, as_response
from .driver import FEASIBLE, OPTIONS, Driver
from .journal import Journal, Trial
from .optimum import Iteration, Optimum
from .scaling import Scaling, read_bounds, read_constraints

_log = logging.getLogger("dolfinx_contact_sens")
_FOR_SOLVE = ["method", "output", "perturbation", "memory_budget"]


class _Study:
    """The collective side of an optimisation: solves, the journal and the history."""

    def __init__(
        self,
        problem: Problem,
        solve: Callable[[], Result],
        names: list[str],
        journal: Journal,
        callback: Callable[[Iteration], Any] | None,
    ) -> None:
        self._problem, self._solve, self._names, self.journal = problem, solve, names, journal
        self._callback, self._comm = callback, problem.design.mesh.comm
        self.history: list[Iteration] = []
        self._last: tuple[list[float], Result] | None = None

    def move(self, x: Sequence[float]) -> None:
        self._problem.design.update(dict(zip(self._names, x, strict=True)))

    def result(self, x: list[float]) -> Result:
        if self._last is None or self._last[0] != x:
            self.move(x)
            self._last = x, self._solve()
        return self._last[1]

    def _trial(self, x: list[float]) -> Trial:
        result = self.result(x)
        rows = [list(row.values()) for row in result.gradient.values()]
        return Trial(x, list(result.value.values()), rows)

    def start(self, x: list[float], sizes: np.ndarray, limits: np.ndarray) -> None:
        """Solve the first design, which must work, and must agree with any log."""
        first, logged = self._trial(x), self.journal.trials[:1]
        self.scaling = Scaling((logged or [first])[0], sizes, limits)
        if logged:
            mine, theirs = (
                np.column_stack([t.values, t.gradients * sizes]) for t in (first, *logged)
            )
            if (np.abs(mine - theirs) > 1e-6 * np.abs(mine).max(axis=1, keepdims=True)).any():
                raise self.journal.foreign("values at its first design")
        else:
            self.journal.trials.append(first)
        self._logged = len(self.journal.trials) if logged else 0
        self.accept(self.journal.trials[0])

    def evaluate(self, x: list[float]) -> Trial:
        try:
            trial = self._trial(x)
        except (ConvergenceError, InputError) as error:
            trial = Trial(x, failure=str(error))
            if self._comm.rank == 0:
                _log.info("A trial design failed, so the step is shortened. %s", error)
        self.journal.trials.append(trial)
        self.journal.write(self.history)
        return trial

    def entry(self, trial: Trial) -> Iteration:
        parameters = dict(zip(self._names, trial.x, strict=True))
        return Iteration(
            parameters, trial.values[0], trial.values[1:], self.scaling.violation(trial)
        )

    def accept(self, trial: Trial) -> None:
        self.history.append(entry := self.entry(trial))
        if trial not in self.journal.trials[: max(self._logged - 1, 0)]:
            self.journal.write(self.history)
        if self._comm.rank == 0:
            message = "Iteration %d: objective %.8g, violation %.1e"
            _log.info(message, len(self.history) - 1, entry.value, entry.violation)
        if self._callback:
            with together(self._comm):
                self._callback(entry)

    def best(self) -> Trial:
        def rank(trial: Trial) -> tuple[float, float]:
            entry = self.entry(trial)
            return max(entry.violation, FEASIBLE), entry.value

        return min((trial for trial in self.journal.trials if not trial.failure), key=rank)


def _check_settings(optimizer: Any, limits: np.ndarray, iterations: Any, tolerance: Any) -> None:
    if optimizer not in list(OPTIONS):
        raise unknown("optimizer", optimizer, OPTIONS)
    if limits.size and optimizer != "SLSQP":
        raise InputError(f'{optimizer} takes no constraints. Use optimizer="SLSQP".')
    if not (isinstance(iterations, numbers.Integral) and int(iterations) > 0):
        raise InputError(f"max_iterations must be a positive integer, not {iterations!r}.")
    if not (is_number(tolerance) and tolerance >= 0):
        raise InputError(f"tolerance must be a number, zero or more, not {tolerance!r}.")


def optimize(
    problem: Problem,
    times: Iterable[float],
    objective: Response,
    *,
    bounds: Mapping[str, tuple[float | None, float | None]],
    constraints: Iterable[tuple[Response, float | None, float | None]] = (),
    optimizer: str = "SLSQP",
    max_iterations: int = 100,
    tolerance: float = 1e-4,
    log: str | os.PathLike | None = None,
    callback: Callable[[Iteration], Any] | None = None,
    **options: Any,
) -> Optimum:
    """Minimise a response, from the present design, and leave the design at the best point.

    A trial design that inverts a cell or does not converge shortens the step.

    Args:
        problem: The problem.
        times: The times.
        objective: The response to minimise.
        bounds: ``{parameter: (lower, upper)}``, for those that may change. None is no limit.
        constraints: Each is ``(response, lower, upper)``. An expression of parameters may stand
            for a response.
        optimizer: SciPy's "SLSQP", or "L-BFGS-B" for many parameters and no constraints.
        max_iterations: The largest number of iterations, with those of a resumed log.
        tolerance: It stops when four iterations change the objective by less than this share
            of its value, and of its gain so far.
        log: A JSON file that is written after each trial. If it exists, the run resumes from it.
        callback: Called on every rank with each entry of the history.
        **options: For ``problem.solve``, such as ``method``.
    """
    if not isinstance(problem, Problem):
        raise InputError(f"optimize takes a Problem, not {problem!r}.")
    if not (log is None or isinstance(log, str | os.PathLike)):
        raise InputError(f"log must be a path, not {log!r}.")
    if callback is not None and not callable(callback):
        raise InputError(f"callback must be a function of an iteration, not {callback!r}.")
    if "checkpoint" in options:
        raise InputError(
            "A checkpoint belongs to one design. To resume an optimisation, pass log=."
        )
    if wrong := sorted(options.keys() - _FOR_SOLVE):
        own = inspect.getfullargspec(optimize).kwonlyargs
        raise unknown("option of optimize:", wrong[0], [*own, *_FOR_SOLVE])
    design, listed = problem.design, listed_times(times)
    (names, box), (limited, limits) = read_bounds(problem, bounds), read_constraints(constraints)
    _check_settings(optimizer, limits, max_iterations, tolerance)
    named = {"objective": objective} | {f"constraint {k}": r for k, r in enumerate(limited)}
    responses = {name: as_response(response) for name, response in named.items()}
    task = {"parameters": names, "times": listed, "optimizer": optimizer}
    for key, table in (("bounds", box), ("limits", limits)):
        task[key] = np.where(np.isfinite(table), table, None).T.tolist()  # type: ignore[call-overload]
    journal = Journal(design.mesh.comm, None if log is None else Path(log), task)
    solve = functools.partial(problem.solve, listed, responses, wrt=names, **options)
    study, before = _Study(problem, solve, names, journal, callback), design.parameters

    start = np.clip(journal.trials[0].x if journal.trials else [before[n] for n in names], *box)
    final = [before[name] for name in names]
    try:
        study.move(start.tolist())
        sizes = box[1] - box[0]
        for j in np.flatnonzero(~np.isfinite(sizes)):
            sizes[j] = design._size(names[j])
        sizes[sizes == 0] = 1.0
        study.start(start.tolist(), sizes, limits)

        def lead(evaluate: Callable, accept: Callable) -> tuple[bool, str]:
            def trial(z: np.ndarray) -> Trial:
                x = np.clip(start + sizes * z, *box)
                return journal.find(x, sizes) or evaluate(x.tolist())

            scaled = (box - start) / sizes
            if (box[0] == box[1]).all():
                return study.history[0].violation <= FEASIBLE, "The bounds leave nothing free."
            return Driver(trial, accept, study.scaling, scaled, tolerance, max_iterations).run(
                optimizer
            )

        with problem._model.keeping_gauges():
            success, message = led_by_root(design.mesh.comm, lead, study.evaluate, study.accept)
    finally:
        study.move(study.best().x if study.history else final)
    best, failures = study.entry(study.best()), sum(bool(t.failure) for t in journal.trials)
    state = design._state()
    if best.value and not np.any(study.best().gradients[0]):
        message += " But the objective is flat there, as when contact is lost. Narrow the bounds."
        if design.mesh.comm.rank == 0:
            _log.warning("%s", message)

    def result() -> Result:
        with design._at(state):
            return study.result(list(best.parameters.values()))

    verdict = best.parameters, best.value, best.constraints, success, message, study.history
    return Optimum(*verdict, len(journal.trials), failures, result, design.mesh.comm)
