"""One run of a model through its listed times."""

import contextlib
import functools
import logging
import time
import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import dolfinx
import numpy as np

from .._assembly.fields import Seeds
from .._caveats.caveat import Caveat, Moment
from .._caveats.diagnostics import Diagnostics
from .._common.halo import Halo
from .._common.parallel import anywhere, largest, together, total
from .._design.user_data import Inputs
from .._errors import ConvergenceError, InputError, not_finite
from .._io.checkpoint import Checkpoint
from .._io.fields import FieldWriter
from .._io.progress import progress
from .._linalg.factors import SingularError
from .._model.model import Model
from .._model.snapshot import Snapshot
from .._nonlinear.newton import Failure, linear_failure
from .._nonlinear.stepping import ForeignStateError, Step, Stepper, StuckError
from .._responses.record import Outcome, Record
from .._responses.responses import Reading
from .._result import Result, Stats
from .._sensitivity.adjoint import Adjoint
from .._sensitivity.direct import Direct

_log = logging.getLogger("dolfinx_contact_sens")
# What the way back costs, in parameters of the direct method, without and with a history.
_ADJOINT_OVERHEAD = {False: 8, True: 24}
_UNSOLVED = "The sensitivity equation could not be solved there."


@dataclass(frozen=True)
class Request:
    """The arguments of a solve.

    Attributes:
        method: "auto", "direct", "adjoint" or "semi_analytical".
        memory_budget: The bytes of states that each rank may hold for the adjoint method.
        replay: The steps of an earlier run, to be taken again.
        known: The inputs of an earlier run, whose data the checksums are to cover.
        evaluators: The evaluators of that run.
    """

    times: list[float]
    responses: Mapping[str, Any]
    wrt: list[str]
    method: str = "auto"
    memory_budget: float = 2e9
    output: Any = None
    checkpoint: Any = None
    perturbation: float = 1e-6
    callback: Callable[[Result], Any] | None = None
    replay: Sequence[Step] | None = None
    known: Inputs | None = None
    evaluators: dict[Reading, Any] | None = None


def _cheaper(model: Model, request: Request) -> str:
    """The method that "auto" stands for."""
    if request.output is not None or request.callback or not isinstance(request.responses, Mapping):
        return "direct"
    spare = 1 if model.system.layout else _ADJOINT_OVERHEAD[bool(model.system.history)]
    return "adjoint" if 0 < len(request.responses) < len(request.wrt) - spare else "direct"


class Analysis:
    """Owns the state of a run: the stepper, the record of responses and their derivatives."""

    def __init__(self, model: Model, request: Request) -> None:
        self.model, self.request, self._comm = model, request, model.space.comm
        self._seconds = {"analysis": 0.0, "sensitivity": 0.0}
        # With a history the sensitivity is solved in every step anyway.
        # On several ranks, a history left for later would hang a script that reads it on one.
        self._every_time = self._comm.size > 1 or (
            request.method != "auto" or bool(model.system.history) or request.output is not None
        )
        with self._timed("analysis"):
            model.reset(request.times)
            evaluators = request.evaluators or model.evaluators
            self.record = Record(
                model, request.responses, request.times, len(request.wrt), evaluators
            )
            self.stepper = Stepper(model.newton, model.bindings.set_time)
        self.method = _cheaper(model, request) if request.method == "auto" else request.method
        self.direct: Direct | None = None
        self.adjoint: Adjoint | None = None
        if self.method == "adjoint" and request.responses:
            budget = request.memory_budget
            self.adjoint = Adjoint(model.tangent, model.bindings, self.record, budget)
        elif request.wrt and self.method != "adjoint":
            with self._timed("sensitivity"):
                design = model.space.design
                seeds = design._directions(request.wrt)
                if self.method == "semi_analytical":
                    seeds.steps = request.perturbation * np.array([*map(design._size, request.wrt)])
                self.direct = Direct(model.tangent, seeds)
        self._design = model.space.design._state()
        self._snapshot = Snapshot(model, self._design, None)
        self._rates: np.ndarray | None = None
        self._known = request.known or self._snapshot.inputs
        self._checksums: list[int] = []  # Of the inputs at each listed time.
        with self._timed("analysis"):
            wrt = request.wrt if self.direct or self.adjoint else None
            self._diagnostics = Diagnostics(model, self.record, wrt)
        self._checkpoint = None
        if request.checkpoint is not None:
            self._checkpoint = Checkpoint(model, request.checkpoint, request.times)
        self._warned, self._branches = False, 0

    @contextlib.contextmanager
    def _timed(self, name: str) -> Iterator[None]:
        start = time.perf_counter()
        try:
            with dolfinx.common.Timer(f"dolfinx_contact_sens: {name}"):
                yield
        finally:
            self._seconds[name] += time.perf_counter() - start

    def run(self) -> Result:
        """Solve, and return the result."""
        request = self.request
        with contextlib.ExitStack() as stack:
            stack.enter_context(self.model.running())
            if self.adjoint:
                stack.callback(self.adjoint.store.close)
            writer, wrt = None, request.wrt if self.direct else []
            if request.output is not None:
                writer = stack.enter_context(FieldWriter(self.model, request.output, wrt))
            tick = stack.enter_context(progress(self._comm, len(request.times)))
            for step in self._steps():
                self._differentiate(step)
                self._inspect(step)
                if step.index is None:
                    continue
                self._snapshot = Snapshot(self.model, self._design, step.time)
                self._checksums.append(self._snapshot.inputs.checksum(self._known))
                if writer:
                    writer.write(step.time, self._rates)
                tick(step.time, self.model.newton.iterations)
                if request.callback:
                    partial = self.result()
                    with together(self._comm):
                        request.callback(partial)
                    self.model.bindings.forget()
                    if step.index < len(request.times) - 1:
                        self._follow_design(step.time)
            outcome = self.record.outcome(not self.adjoint)
            if self.adjoint and all(np.isfinite(v[-1]) for v in outcome.values.values()):
                with self._timed("sensitivity"), self.model.space.design._at(self._design):
                    self._walk_back(self.adjoint, outcome)
        result = self.result(outcome)
        for what, found in (("value", result.value), ("derivative", result.gradient)):
            for name in (name for name in request.responses if name not in found):
                raise not_finite(what, name)
        return result

    def _steps(self) -> Iterator[Step]:
        checkpoint = self._checkpoint
        saved = checkpoint.saved() if checkpoint else ()
        steps = self.stepper.run(self.request.times, self.request.replay, saved)
        while True:
            with self._timed("analysis"):
                try:
                    step = next(steps, None)
                except StuckError as error:
                    raise self._failure(error.time, str(error)) from None
                except ForeignStateError:
                    assert checkpoint
                    raise checkpoint.foreign("they are no equilibria of this one") from None
                if step is None:
                    return
                self._branches = zlib.crc32(self.model.system.status().tobytes(), self._branches)
                if step.index is not None:
                    self.record.read()
                    self._warn_if_free()
            if checkpoint and not self.stepper.recalling:
                checkpoint.write(self.stepper.memory())
            yield step

    def _warn_if_free(self) -> None:
        # A part is expected to be free before it is loaded, and after its tools have released it.
        model = self.model
        expected = any(tool.released for tool in model.tools.values())
        expected |= model.system.peak(model.system.get()) == 0
        if self.model.tangent.free.shape[1] and not (self._warned or expected):
            self._warned = True
            if self._comm.rank == 0:
                _log.warning(
                    "A body or tool is free to move rigidly, with no load in that direction. "
                    "That part of its displacement is arbitrary. Add a support to fix it."
                )

    def _differentiate(self, step: Step) -> None:
        self._rates, record = None, self.record
        if self.adjoint:
            with self._timed("sensitivity"):
                self.adjoint.keep(step)
        if self.direct is None:
            return
        readings: list[Reading] = []
        if step.index is not None:
            readings = list(record.evaluators) if self._every_time else record.needed(step.index)
        last = step.index == len(self.request.times) - 1
        if self._every_time or readings or last:
            with self._timed("sensitivity"):
                try:
                    self.direct.step(record, readings)
                except SingularError as error:
                    raise self._failure(step.time, f"{_UNSOLVED} {linear_failure(error)}") from None
            self._rates = self.direct.rates[self.model.space.u]

    def _inspect(self, step: Step) -> None:
        read = step.index is not None and bool(self.record.needed(step.index))
        last = step.index == len(self.request.times) - 1
        with self._timed("sensitivity" if self.direct or self.adjoint else "analysis"):
            self._diagnostics.observe(Moment(step.time, step.index, read, last))

    def _follow_design(self, time: float) -> None:
        """Take note of what a callback did to the design."""
        (old, old_nodes, _), self._design = self._design, self.model.space.design._state()
        new, new_nodes, _ = self._design
        moved = anywhere(self._comm, old_nodes != new_nodes)
        changed = [name for name in self.request.wrt if new[name] != old[name]]
        if changed or (moved and (self.direct or self.adjoint)):
            what = f"the parameter {changed[0]!r}" if changed else "the mesh"
            raise InputError(
                f"The callback changed {what} at t = {time:g}, so the run has no single design to "
                "differentiate. Update the design between solves, or let a value depend on time."
            )
        if moved:
            message = (
                "the callback moved the mesh, but the history, the rollers and any particles "
                "still belong to the first shape. Update the design between solves."
            )
            self._diagnostics.note(iter([(None, Caveat("changed design", time, message))]))

    def _walk_back(self, adjoint: Adjoint, outcome: Outcome) -> None:
        design, wrt = self.model.space.design, self.request.wrt
        seeds = Seeds([design[name] for name in wrt], None)
        try:
            shares, by_nodes = adjoint.run(seeds, design._X.shape)
        except SingularError as error:
            raise self._failure(adjoint.step.time, f"{_UNSOLVED} {linear_failure(error)}") from None
        # A node without a derivative spoils only the parameters that move it.
        undefined = ~np.isfinite(by_nodes)
        shares += design._pull(wrt, np.where(undefined, 0, by_nodes))
        if anywhere(self._comm, undefined):
            weights = undefined * np.random.default_rng(0).uniform(1, 2, undefined.shape)
            shares[design._pull(wrt, weights) != 0] = np.nan
        gradients = total(self._comm, shares)
        Halo.of(self._comm, design.mesh.geometry.index_map()).combine(by_nodes)
        names = list(self.request.responses)
        outcome.gradients = {name: gradients[None, :, k] for k, name in enumerate(names)}
        outcome.by_nodes = {name: by_nodes[:, :, k] for k, name in enumerate(names)}

    def _failure(self, at: float, cause: str) -> ConvergenceError:
        times, count = self.request.times, self.record.count
        if self.model.system.layout and Failure.SINGULAR.value in cause:
            cause = f'The iterative solver does not converge, so try solver="direct". Else: {cause}'
        elif self.model.description.petsc_options and Failure.DIVERGED.value not in cause:
            cause += " Also try it without petsc_options, which may not suit this tangent."
        for caveat in (c for c in self._diagnostics.caveats if c.kind == "buried"):
            cause = f"{caveat} Else: {cause}"
        message = (
            f"No equilibrium was found at t = {at:.6g}, on the way to t = "
            f"{times[min(count, len(times) - 1)]:.6g}. {cause} The {count} listed times that "
            "converged are in this error's .result."
        )
        return ConvergenceError(message, self.result(), at)

    def result(self, outcome: Outcome | None = None) -> Result:
        """The result up to the last listed time that was reached."""
        model, request = self.model, self.request
        stats = Stats(
            newton_iterations=model.newton.iterations,
            factorizations=model.system.factorizations,
            cutbacks=self.stepper.cutbacks,
            analysis_seconds=largest(self._comm, self._seconds["analysis"]),
            sensitivity_seconds=largest(self._comm, self._seconds["sensitivity"]),
        )
        times = request.times[: self.record.count]
        repeat = replace(request, known=self._known, evaluators=self.record.evaluators)
        result = Result(
            times,
            request.wrt,
            outcome or self.record.outcome(not self.adjoint),
            stats,
            self._snapshot,
            self._rates,
            functools.partial(_again, self._snapshot, repeat, times),
        )
        result.method = self.method
        result.warnings = self._diagnostics.caveats
        result._shape_caveats = self._diagnostics.for_shape_gradient
        result._checksums = list(self._checksums)
        result._has_histories = not request.wrt or (self._every_time and not self.adjoint)
        result._steps, result._branches = (
            list(self.stepper.steps),
            total(self._comm, self._branches),
        )
        return result


def _again(snapshot: Snapshot, request: Request, times: list[float], method: str) -> Result:
    """Solve again, at the design of an earlier run, by another method."""
    if snapshot.model.busy and snapshot.model.system.history:
        raise InputError(
            "The adjoint method has no derivatives before the last time, and the direct method no "
            "shape gradient. Read them after the solve, or choose the other method."
        )
    reached = {
        name: response
        for name, response in request.responses.items()
        if all(
            t is None or t <= times[-1] + 1e-9 * abs(times[-1]) for _, t in response._readings(None)
        )
    }
    again = Request(times, reached, request.wrt, method, request.memory_budget)
    again = replace(again, known=request.known, evaluators=request.evaluators)
    with snapshot.restored() as model:
        return Analysis(model, again).run()
