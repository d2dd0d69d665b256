"""The call that optimises a design."""

from __future__ import annotations

import inspect
import numbers
import os
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..._design.values import is_number
from ..._errors import InputError, unknown
from ..._problem import Problem, listed_times
from ..._responses.responses import Response, as_response
from ..._result import Result
from .driver import OPTIONS
from .journal import Journal
from .optimum import Iteration, Optimum
from .scaling import read_bounds, read_constraints
from .search import Search
from .study import Study

_FOR_SOLVE = ["method", "output", "perturbation", "memory_budget"]
_CHANGED = (
    "The callback changed the model, so the trials belong to different tasks. Optimise again from "
    "this design."
)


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

    A trial design that inverts a cell or does not converge shortens the step. If the objective
    ends flat because contact is lost, the search goes on from the last design in contact.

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
            The log of another task is refused.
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
    study = Study(problem, listed, responses, names, options, journal, callback)
    before = [design.parameters[name] for name in names]
    start = np.clip(journal.trials[0].x if journal.trials else before, *box)
    final = before
    try:
        study.move(start.tolist())
        sizes = box[1] - box[0]
        for j in np.flatnonzero(~np.isfinite(sizes)):
            sizes[j] = design._size(names[j])
        sizes[sizes == 0] = 1.0
        study.start(start.tolist(), sizes, limits)
        with study.keeping_gauges():
            search = Search(study, box, sizes, optimizer, tolerance, max_iterations)
            verdict = search.run()
            solved = (
                study.attempt(verdict.best.x) if study.changed else study.confirmed(verdict.best)
            )
            best = study.entry(verdict.best if solved.failure else solved)
        final = verdict.best.x
    except BaseException:
        if study.history and not study.refused:
            final = study.best(journal.trials).x
        raise
    finally:
        study.move(final)
    state = design._state()
    noise = 1e-8 * study.scaling.units

    def result() -> Result:
        with design._at(state):
            found = study.result(final)
        if not np.allclose(
            list(found.value.values()), [best.value, *best.constraints], 1e-6, noise
        ):
            raise InputError(
                "An input of the model has changed since the optimisation, so its result is lost. "
                "Read it before the change, or solve again."
            )
        return found

    return Optimum(
        parameters=best.parameters,
        value=best.value,
        constraints=best.constraints,
        success=verdict.success and not study.changed,
        message=_CHANGED if study.changed else verdict.message,
        history=study.history,
        evaluations=len(journal.trials),
        failures=sum(bool(trial.failure) for trial in journal.trials),
        _result=result,
        _comm=design.mesh.comm,
    )
