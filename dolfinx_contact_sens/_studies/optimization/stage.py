"""An optimisation on one mesh."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..._analysis.run import Run
from ..._caveats.caveat import Caveat
from ..._errors import ConvergenceError, InputError
from ..._result import Result
from ..reduced_functional import ReducedFunctional
from .journal import Journal, Trial
from .optimum import Iteration, Optimum
from .search import Search
from .study import Study

# Between the optimum and a later solve of it: relative to its own numbers, and to their scales.
_AGREEMENT, _NOISE = 1e-6, 1e-8
_CHANGED = (
    "The callback changed the model, so the trials belong to different tasks. Optimise again from "
    "this design."
)
_NOT_UNIQUE = (
    "The best design's own load path does not lead to the equilibrium that the search found for "
    "it. Optimise again with warm_start=False."
)
_INACCURATE = "The accuracy is in doubt: see the warnings of the result."


def _agrees(run: Run, best: Iteration, study: Study) -> bool:
    """Whether a later solve has given the values of the best design."""
    values = [best.value, *best.constraints]
    return np.allclose(list(run.value.values()), values, _AGREEMENT, _NOISE * study.scaling.units)


def _from_cold(
    solve: Callable[[], Run], best: Iteration, study: Study
) -> tuple[Iteration, str | None]:
    """The best design with the values of its own load path, and a message if these are others."""
    try:
        run = solve()
    except ConvergenceError:
        return best, _NOT_UNIQUE
    value, *constraints = run.value.values()
    cold = dataclasses.replace(best, value=value, constraints=constraints)
    return cold, None if _agrees(run, best, study) else _NOT_UNIQUE


class Settings(NamedTuple):
    """What the user has asked of the search.

    Attributes:
        box: (lower or upper, parameters).
        limits: (lower or upper, constraints).
    """

    box: np.ndarray
    limits: np.ndarray
    optimizer: str
    tolerance: float
    max_iterations: int
    callback: Callable[[Iteration], Any] | None


def sizes_of(functional: ReducedFunctional, box: np.ndarray) -> np.ndarray:
    """The unit of each parameter."""
    sizes = box[1] - box[0]
    for j in np.flatnonzero(~np.isfinite(sizes)):
        sizes[j] = functional.size(functional.names[j])
    sizes[sizes == 0] = 1.0
    return sizes


def _shortfalls(estimated: Run) -> list[Caveat]:
    return [caveat for caveat in estimated.caveats if caveat.kind in ("accuracy", "no limit")]


def _with_estimates(run: Run, estimated: Run) -> Run:
    caveats = run.caveats + _shortfalls(estimated)
    return dataclasses.replace(run, estimates=estimated.estimates, caveats=caveats)


def optimize_on(
    functional: ReducedFunctional,
    journal: Journal,
    start: np.ndarray,
    settings: Settings,
    estimated: Run | None = None,
) -> Optimum:
    """Search from a design, and leave the design at the best point. Collective.

    The optimum's result takes the errors of ``estimated``, the run for which the mesh was refined.
    """
    study = Study(functional, journal, settings.callback)
    functional.checks_warm_runs = False  # The best design is solved again, from cold.
    final = functional.x
    try:
        functional.move(start.tolist())
        sizes = sizes_of(functional, settings.box)
        with functional.keeping_evaluators():
            study.start(start.tolist(), sizes, settings.limits)
            options = settings.optimizer, settings.tolerance, settings.max_iterations
            verdict = Search(study, settings.box, sizes, *options).run()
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
        functional.move(final)
    solve_best = functools.cache(functional.solver_for_present_design())
    flaw = _CHANGED if study.changed else None
    if not flaw and study.started_warm(solved):
        best, flaw = _from_cold(solve_best, best, study)
    message = flaw or verdict.message
    if flaw == _NOT_UNIQUE and not verdict.success:
        message = f"{verdict.message} {flaw}"
    if estimated and _shortfalls(estimated):
        message = f"{message} {_INACCURATE}"

    @functools.cache
    def result() -> Result:
        run = solve_best()
        if not _agrees(run, best, study):
            solve_best.cache_clear()
            raise InputError(
                "An input of the model has changed since the optimisation, so its result is lost. "
                "Read it before the change, or solve again."
            )
        return Result(_with_estimates(run, estimated) if estimated else run)

    solve_near = functional.solver_near_present_design()
    earlier = journal.superseded
    trials = [Trial(**entry) for entry in earlier["trials"]] + journal.trials
    return Optimum(
        parameters=best.parameters,
        value=best.value,
        constraints=best.constraints,
        success=verdict.success and not flaw,
        message=message,
        history=[Iteration(**entry) for entry in earlier["history"]] + study.history,
        evaluations=len(trials),
        failures=sum(bool(trial.failure) for trial in trials),
        _result=result,
        _solve_at=lambda k, parameters: Result(solve_near(parameters)),
        _comm=functional.comm,
    )
