"""A problem's responses as a function of its parameters alone: J(p) = J(z(p), p).

The checks and the optimiser know a problem only through this.
"""

from __future__ import annotations

import contextlib
import copy
import dataclasses
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from .._analysis.load_cases import has_cases
from .._analysis.request import Request, listed_times
from .._analysis.run import Run
from .._analysis.runner import Runner, runner_of
from .._common.parallel import anywhere
from .._design.subdivision import halved_regions, subdivide
from .._errors import InputError
from .._model.fingerprint import fingerprint
from .._model.model import Model
from .._nonlinear.precedent import Precedent
from .._problem import Solvable, on_results
from .._responses.record import Evaluators
from .._responses.responses import Response
from .._result import with_partial_result
from .variables import StudyVariables


class ReducedFunctional:
    """Some responses of a problem at some times, over some parameters. Its methods are collective.

    Args:
        problem: The problem.
        times: The times.
        responses: ``{name: response}``.
        wrt: The parameters.
        warm_start: Whether each design starts from the load path of the last.
        by_entries: Whether each entry of a field is a variable, or else one random direction.
        **options: As for ``Problem.solve``.

    Attributes:
        names: Those of the variables, in the order of a vector x.
        origins: For each, its index in ``wrt``.
        checks_warm_runs: Whether those look for caveats even if nothing watches them.
    """

    def __init__(
        self,
        problem: Solvable,
        times: Iterable[float],
        responses: Mapping[str, Response],
        wrt: Any,
        warm_start: bool = False,
        by_entries: bool = False,
        **options: Any,
    ) -> None:
        if not isinstance(problem, Solvable):
            raise InputError(f"A study takes a Problem as its first argument, not {problem!r}.")
        self._runner = runner_of(problem)
        self._design = self._runner.model.space.design
        self._callback = on_results(options.pop("callback", None))
        self._evaluators: Evaluators | None = None
        self.comm = self._design.mesh.comm
        wrt = self._design.names(wrt)
        self._variables = StudyVariables(self._design, wrt, by_entries)
        self.names = self._variables.names
        self.origins = self._variables.origins
        self.times = listed_times(times)
        self._request = Request.on(self._design, self.times, responses, wrt, **options)
        self._warm_start = bool(warm_start)
        self._precedent: Precedent | None = None
        self.checks_warm_runs = True

    @property
    def runner(self) -> Runner:
        """What stands behind the problem."""
        return self._runner

    @property
    def request(self) -> Request:
        """What each solve is asked for."""
        return self._request

    @property
    def x(self) -> list[float]:
        """The present values of the parameters."""
        return self._variables.present()

    @property
    def has_contact(self) -> bool:
        """Whether the problem has any."""
        return bool(self._runner.model.contacts)

    @property
    def has_mortar_contact(self) -> bool:
        """Whether any has that discretisation."""
        return self.has_contact and self._runner.model.has_mortar_contact

    @property
    def is_warm(self) -> bool:
        """Whether the next solve will start from an earlier load path."""
        return self._precedent is not None

    def cool(self) -> None:
        """Let the next solve find its own load path."""
        self._precedent = None

    def size(self, name: str) -> float:
        """A change of a parameter that would alter the model a great deal."""
        return self._variables.size(name)

    def move(self, x: Sequence[float]) -> None:
        """Update the design."""
        self._design.update(dict(zip(self.names, x, strict=True)))

    def solve(self, histories: bool = False) -> Run:
        """The values and the final gradients at the present design, or also all earlier ones."""
        request = dataclasses.replace(
            self._request,
            histories=histories,
            evaluators=self._evaluators,
            keeps_path=self._warm_start and not histories,
        )
        warm = self._warmed(request, self._precedent) if self._precedent and not histories else None
        with with_partial_result():
            run = self._runner.run_warm(warm, request, self._callback)
        self._precedent = run.precedent
        return dataclasses.replace(run, by_variables=self._variables.gradients(run))

    def _warmed(self, request: Request, precedent: Precedent) -> Request:
        """Only the times that the responses read need reading, and without a history solving."""
        watched = request.output is not None or self._callback is not None
        is_checked = watched or self.checks_warm_runs
        request = dataclasses.replace(
            request, precedent=precedent, reads_all=watched, is_checked=is_checked
        )
        model = self._runner.model
        if watched or model.system.is_path_dependent or not model.suits(precedent.times):
            return request
        return dataclasses.replace(request, times=precedent.times, leaps=True)

    def solve_nearby(self, base: Run, changes: Mapping[str, float]) -> Run:
        """The values at a design near that of a run, over the same steps. The design stays."""
        evaluators = base.request.evaluators
        request = Request(
            self.times, self._request.responses, [], replay=base.steps, evaluators=evaluators
        )
        with self._design.at(self._design.state()), with_partial_result():
            self._design.update(self._variables.changed(base, changes))
            return self._runner.run(request)

    def touching(self) -> np.ndarray:
        """(times, contacts): whether each contact bears any force, at the present design."""
        with with_partial_result():
            return self._runner.run(Request(self.times, {}, [])).touching

    def solver_for_present_design(self) -> Callable[[], Run]:
        """A function that solves this design in full and from cold, whatever updates follow."""
        state = self._design.state()

        def solve() -> Run:
            with self._design.at(state):
                return self.solve(histories=True)

        return solve

    @contextlib.contextmanager
    def keeping_evaluators(self) -> Iterator[None]:
        """Call the responses' functions once in a series of solves, and not in each."""
        self._evaluators = {}
        try:
            yield
        finally:
            self._evaluators = None

    def fingerprint(self) -> str | None:
        """A digest of the task at the present design; None if it cannot be read."""
        request = self._request
        if not isinstance(self._runner.model, Model):
            return None
        return fingerprint(
            self._runner.model, request.responses, request.method, request.perturbation
        )

    def is_changed_by(self, action: Callable[[], Any]) -> bool:
        """Do something, and tell whether it has changed a Function or a Constant of the model."""
        before = self._runner.model.bindings.inputs()
        action()
        return anywhere(self.comm, before.data_has_changed())

    def refined(self) -> ReducedFunctional:
        """The same function on a mesh whose cells are halved along every edge."""
        if has_cases(self._request):
            raise InputError("check_mesh takes one problem. For load cases, solve with accuracy=.")
        if not isinstance(self._runner.model, Model) or self._request.fields:
            raise InputError(
                "The Functions of a FormProblem, and a design's fields, cannot follow to a finer "
                "mesh. Build the problem again on one."
            )
        description = self._runner.model.description
        design = subdivide(self._design, self.names)
        regions = halved_regions(design.mesh, description.regions)
        description = dataclasses.replace(description, design=design, regions=regions)
        return self.on(Runner(Model(description, self.times), self._runner.kind))

    def on(self, runner: Runner, substeps: int = 0) -> ReducedFunctional:
        """The same function on another mesh of the design, with some steps to each time."""
        other = copy.copy(self)
        other._runner = runner
        other._design = runner.model.space.design
        other._variables = StudyVariables(other._design, self.names, False)
        other._request = dataclasses.replace(self._request, substeps=substeps)
        other._precedent = None
        return other

    def solver_near_present_design(self) -> Callable[[Mapping[str, float]], Run]:
        """A function that solves with other parameters, without responses. The design stays."""
        state = self._design.state()
        request = Request(self.times, {}, [], substeps=self._request.substeps)

        def solve(parameters: Mapping[str, float]) -> Run:
            with self._design.at(state), with_partial_result():
                self._design.update(parameters)
                return self._runner.run(request)

        return solve
