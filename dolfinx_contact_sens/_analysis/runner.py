"""Keeps the model of a problem, and runs analyses on it."""

from __future__ import annotations

import contextlib
import dataclasses
import logging
from collections.abc import Callable, Collection
from typing import Any

from .._errors import InputError
from .._model.equations import Equations
from .._responses.responses import LoadCase
from .analysis import Analysis, Callback
from .load_cases import solve_cases
from .request import Request
from .run import Run, StoppedError

_log = logging.getLogger("dolfinx_contact_sens")


def _joined(run: Run, others: list[Run]) -> Run:
    """A run with what its other load cases have to say."""
    runs = [run, *others]
    # A parameter may well be idle in one of them.
    caveats = [c for own in runs for c in own.caveats if c.kind != "idle parameter"]
    return dataclasses.replace(
        run,
        caveats=list(dict.fromkeys(caveats)),
        active_sets=sum(own.active_sets for own in runs),
        is_path_dependent=any(own.is_path_dependent for own in runs),
    )


class Runner:
    """What stands behind a problem.

    Args:
        model: Its first model.
        kind: The class of its analyses.

    Attributes:
        model: That of the last analysis. It is built anew when it no longer suits.
        runner_of: Gives that of another load case, on the same mesh.
        is_quiet: Whether it leaves the logging of caveats to its caller.
    """

    def __init__(self, model: Equations, kind: type[Analysis]) -> None:
        self.model: Any = model
        self.kind = kind
        self.runner_of: Callable[[LoadCase], Runner] = runner_of
        self.is_quiet = False
        self._told: set[str] = set()

    def __getstate__(self) -> Any:
        """What tells its task, in a fingerprint."""
        return self.model

    def run(self, request: Request, callback: Callback | None = None) -> Run:
        """Solve at the present design, or raise a StoppedError. Collective."""
        run = self._solve(request, callback)
        if request.replay is None and not self.is_quiet:
            self.tell(run)
        return run

    def run_warm(
        self, warm: Request | None, cold: Request, callback: Callback | None = None
    ) -> Run:
        """Solve from some guesses, or else without: only a cold start may decide that it fails."""
        if warm:
            with contextlib.suppress(StoppedError):
                return self.run(warm, callback)
        return self.run(cold, callback)

    def _solve(self, request: Request, callback: Callback | None = None) -> Run:
        request, others = solve_cases(request, self._run_case)
        model = self.model
        if model.busy:
            # A solve within a callback must leave the state of the running one alone.
            model = model.rebuilt(request.times)
        elif request.replay is None and not model.suits(request.times):
            model = self.model = model.rebuilt(request.times)
        with model.borrowing():
            run = self.kind(model, request, callback).run()
        return _joined(run, others) if others else run

    def _run_case(self, problem: LoadCase, request: Request) -> Run:
        runner = self.runner_of(problem)
        if runner.model.space.design is not self.model.space.design:
            raise InputError("The problems of all load cases must be built on the same Design.")
        return runner._solve(request)

    def tell(self, run: Run, again: Collection[str] = ()) -> None:
        """Log each kind of caveat in one solve only, as a study would repeat itself.

        Some kinds are to be logged ``again`` anyway.
        """
        self._told -= set(again)
        for caveat in (caveat for caveat in run.caveats if caveat.kind not in self._told):
            if self.model.space.comm.rank == 0:
                _log.warning("%s", caveat)
        self._told |= {caveat.kind for caveat in run.caveats}


class HasRunner(LoadCase):
    """A problem."""

    _runner: Runner


def runner_of(problem: LoadCase) -> Runner:
    """What stands behind a problem, for the package's own use."""
    assert isinstance(problem, HasRunner)
    return problem._runner
