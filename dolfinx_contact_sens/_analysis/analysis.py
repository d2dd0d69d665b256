"""One run of a model through its listed times."""

import contextlib
import time
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any, Generic, Protocol

import dolfinx
import numpy as np

from .._assembly.derivatives import Seeds
from .._caveats.caveat import Caveat, Moment
from .._caveats.diagnostics import Diagnostics
from .._caveats.snaps import snaps
from .._common.parallel import anywhere, largest, together, total
from .._contact.status import OPEN
from .._equations.system import SystemState
from .._equations.term import Updates
from .._errors import InputError, not_finite
from .._io.checkpoint import Checkpoint
from .._io.progress import progress
from .._linalg.factors import SingularError
from .._model.equations import Equations
from .._model.snapshot import Kind, Snapshot
from .._nonlinear.convergence import Reason
from .._nonlinear.failures import Failure, linear_failure
from .._nonlinear.newton import Newton
from .._nonlinear.precedent import Precedent
from .._nonlinear.settings import stricter_than_default
from .._nonlinear.stepping import Equilibrium, ForeignStateError, Memory, Step, Stepper, StuckError
from .._responses.evaluation import Evaluation, Evaluator, Known
from .._responses.record import Outcome, Record
from .._responses.responses import OfCase, Reading
from .._sensitivity.adjoint import Adjoint
from .._sensitivity.direct import Direct
from .request import Request
from .run import Run, Stats, StoppedError
from .trail import Trail

# What the way back costs, in parameters of the direct method, without and with a history.
_ADJOINT_OVERHEAD = {False: 8, True: 24}
_UNSOLVED = "The sensitivity equation could not be solved there."
_UNLIMITED = 1e30  # Bytes.
_FOR_PATH = 0.25  # The share of the memory budget that a precedent, or a trail, may take besides.

Callback = Callable[[Run], Any]


class Writer(Protocol):
    """Writes the fields of each listed time."""

    def write(self, time: float, state: SystemState, rates: np.ndarray | None) -> None:
        """Write an equilibrium, with the derivatives of its displacement."""


def _cheaper(model: Equations, request: Request) -> str:
    """The method that "auto" stands for."""
    if request.fields:
        return "adjoint"
    spare = 1 if model.stiffness.choice.iterative else _ADJOINT_OVERHEAD[bool(model.system.history)]
    return "adjoint" if 0 < len(request.responses) < len(request.wrt) - spare else "direct"


class Analysis(Generic[Kind]):
    """Owns the state of a run: the stepper, the record of responses and their derivatives.

    It knows no physics. A subclass supplies the evaluators, the checks and the files.

    Args:
        model: The model, which no other analysis may use meanwhile.
        request: What is asked.
        callback: Called after each listed time, with the run so far.
    """

    def __init__(self, model: Kind, request: Request, callback: Callback | None = None) -> None:
        self._evaluators = {} if request.evaluators is None else request.evaluators
        self.model = model
        precedent, self._followed = request.precedent, request.trail
        # A run must not keep all earlier ones alive.
        request = replace(request, evaluators=self._evaluators, precedent=None, trail=None)
        self.request = request
        self._callback = callback
        self._comm = model.space.comm
        self._seconds = {"analysis": 0.0, "sensitivity": 0.0}
        self._trail = Trail(_FOR_PATH * request.memory_budget)
        with self._timed("analysis"):
            self._follow_inputs()
            model.published = None
            virgin = model.reset(request.times)
            self._choose_solver()
            sizes = request.times, len(request.wrt), request.is_open
            self.record = Record(self._known_evaluator, request.responses, *sizes)
            self._newton = Newton(model.tangent, model.main_unknowns, model.settings)
            unknowns = model.system.unknowns
            parameters = np.array([float(model.space.design[name]) for name in request.wrt])
            self._expected = precedent.predict(unknowns, parameters) if precedent else {}
            self._stepper = Stepper(
                self._newton, model.bindings.set_time, self._expected, precedent
            )
        self._path = None
        if request.keeps_path:
            self._path = Precedent(unknowns, parameters, _FOR_PATH * request.memory_budget)
        self._choose_method(virgin)
        self._design = model.space.design.state()
        self._snapshot = Snapshot(model, self._design, None)
        with self._timed("analysis"):
            wrt = request.wrt if self._differentiates else None
            self._diagnostics = self._new_diagnostics(wrt) if request.is_checked else Diagnostics()
        self._checkpoint = self._new_checkpoint()
        self._writer: Writer | None = None
        self._seeds: Seeds | None = None
        division = request.substeps if model.system.history else 0, model.bindings.corners
        self._equilibria = self._stepper.run(
            request.times, request.replay, self._saved(), *division
        )
        self._checksums: list[dict[int | None, int]] = []
        self._touching: list[list[int]] = []
        self._active_sets = 0

    def _choose_solver(self) -> None:
        """Set the model's linear solver, in the virgin state."""
        raise NotImplementedError

    def _new_evaluator(self, reading: Reading) -> Evaluator:
        raise NotImplementedError

    def _new_diagnostics(self, wrt: list[str] | None) -> Diagnostics:
        """The checks; with None, those of the values alone."""
        raise NotImplementedError

    def _new_checkpoint(self) -> Checkpoint | None:
        return None

    def _new_writer(self, wrt: list[str]) -> contextlib.AbstractContextManager[Writer]:
        raise NotImplementedError

    def _finds_shape_gradient(self) -> bool:
        """Whether the adjoint method does."""
        return True

    def _look_at(self, state: SystemState) -> None:
        """Take note of the state at a listed time."""

    def _whereabouts(self, z: np.ndarray) -> str:
        """A sentence that says where an iteration has failed."""
        return ""

    def _known_evaluator(self, reading: Reading) -> Evaluator:
        if isinstance(reading, OfCase):
            if reading not in self.request.cases:
                raise InputError("A response of another load case needs solve, and not start.")
            return Known(self.request.cases[reading])
        if (self.model, reading) not in self._evaluators:
            self._evaluators[self.model, reading] = self._new_evaluator(reading)
        return self._evaluators[self.model, reading]

    def _follow_inputs(self) -> None:
        """Give the model what it saw on the way to the next listed time, in the run it follows."""
        index = len(self._trail.inputs)
        if self._followed and index < len(self._followed.inputs):
            self._followed.inputs[index].restore_data()
            self.model.bindings.forget()

    def _saved(self) -> Iterable[Memory]:
        if self._followed:
            return self._followed.memories
        return self._checkpoint.saved() if self._checkpoint else self._guesses()

    def _choose_method(self, virgin: Updates) -> None:
        model = self.model
        request = self.request
        watched = request.output is not None or self._callback is not None or request.is_open
        self._method = request.method
        if request.method == "auto":
            self._method = "direct" if watched else _cheaper(model, request)
        self._every_time = request.histories or watched
        self._direct: Direct | None = None
        self._adjoint: Adjoint | None = None
        self._is_adjoint = self._method == "adjoint"
        # Only the adjoint method can differentiate by a field. An open run has no way back.
        if (self._is_adjoint or request.fields) and request.responses and not request.is_open:
            budget = min(request.memory_budget, _UNLIMITED)
            wrt = request.wrt if self._is_adjoint else []
            self._adjoint = Adjoint(model, self.record, wrt, request.fields, budget)
        if not self._is_adjoint and request.wrt:
            with self._timed("sensitivity"):
                design = model.space.design
                seeds = design.seeds(request.wrt)
                if self._method == "semi_analytical":
                    seeds.steps = request.perturbation * np.array([*map(design.size, request.wrt)])
                self._direct = Direct(model.tangent, seeds, virgin)
        self._differentiates = bool(self._direct or self._adjoint)

    @contextlib.contextmanager
    def _timed(self, name: str) -> Iterator[None]:
        start = time.perf_counter()
        try:
            with dolfinx.common.Timer(f"dolfinx_contact_sens: {name}"):
                yield
        finally:
            self._seconds[name] += time.perf_counter() - start

    def run(self) -> Run:
        """Solve, or raise a StoppedError."""
        request = self.request
        with contextlib.ExitStack() as stack:
            stack.enter_context(self.model.running())
            if self._adjoint:
                stack.callback(self._adjoint.store.close)
            if request.output is not None:
                wrt = request.wrt if self._direct else []
                self._writer = stack.enter_context(self._new_writer(wrt))
            tick = stack.enter_context(progress(self._comm, len(request.times)))
            while self.reach_next_time():
                tick(self._snapshot.time, self._newton.iterations)
                self._call_back()
            outcome = self.record.outcome(not self._is_adjoint)
            if self._adjoint and len(outcome.final_values()) == len(outcome.values):
                self._walk_back(self._adjoint, outcome)
        run = self.so_far(outcome)
        for what, found in (("value", run.value), ("derivative", run.gradient)):
            for name in (name for name in request.responses if name not in found):
                raise not_finite(what, name, self.record.shortfall(name))
        for name, arrays in outcome.by_fields.items():
            if anywhere(self._comm, not all(np.isfinite(a).all() for a in arrays.values())):
                raise not_finite("derivative", name)
        return run

    def reach_next_time(self) -> bool:
        """Go on to the next listed time, and tell whether there was one."""
        self._follow_inputs()
        while equilibrium := self._next():
            self._evaluate(equilibrium)
            if equilibrium.step.index is not None:
                self._keep(equilibrium)
                return True
            del equilibrium  # It is large, and the next step needs room.
        return False

    def resume(self) -> None:
        """Take note of what the user has done since the last listed time."""
        self.model.bindings.forget()
        self._diagnostics.go_on()
        self._follow_design(self._snapshot.time)

    def _guesses(self) -> Iterator[Memory]:
        """The equilibria to which the run may leap."""
        for index, listed in enumerate(self.request.times if self.request.leaps else ()):
            step = Step(listed, 1.0, index)
            if step.stage not in self._expected:
                return
            yield Memory(step, self._expected[step.stage], None, np.inf, False, is_guess=True)

    def _next(self) -> Equilibrium | None:
        with self._timed("analysis"):
            try:
                return next(self._equilibria, None)
            except StuckError as error:
                place = "" if error.z is None else self._whereabouts(error.z)
                raise self._failure(error.time, f"{error} {place}".rstrip()) from None
            except ForeignStateError:
                if self._checkpoint is None:
                    raise
                raise self._checkpoint.foreign("they are no equilibria of this one") from None

    def _evaluate(self, equilibrium: Equilibrium) -> None:
        """Read, save, differentiate and check an equilibrium."""
        step = equilibrium.step
        state = equilibrium.state
        self.model.published = None
        self._trail.add(self._comm, self._stepper.memory())
        self._active_sets = zlib.crc32(state.active_set.tobytes(), self._active_sets)
        readings: dict[Reading, Evaluation] = {}
        if step.index is not None:
            with self._timed("analysis"):
                readings = self.record.read(self.request.reads_all)
                self._look_at(state)
        if self._checkpoint and self._stepper.reports[-1].reason != Reason.CHECKPOINT.value:
            self._checkpoint.write(self._stepper.memory())
        needed = [] if step.index is None else self.record.needed(step.index)
        last = step.index == len(self.request.times) - 1
        self._seeds = None
        with self._timed("sensitivity" if self._differentiates else "analysis"):
            if self._adjoint:
                self._adjoint.keep(equilibrium)
            # With a history the sensitivity equation is solved in every step anyway.
            if self._direct and (self._every_time or needed or last or self.model.system.history):
                wanted = readings if self._every_time else {r: readings[r] for r in needed}
                self._differentiate(self._direct, equilibrium, wanted)
            solved = self._direct if self._seeds else None
            seeds = solved.seeds if solved else None
            moment = Moment(step.time, step.index, bool(needed), last, state, readings, seeds)
            self._diagnostics.observe(moment)
        self._diagnostics.note(snaps(self._stepper.snaps))
        if self._path:
            rates = solved.solution if solved else None
            self._path.add(step.stage, state.z, rates, self._stepper.memory().safeguarded)
            if needed or last:
                self._path.times.append(step.time)

    def _differentiate(
        self, direct: Direct, equilibrium: Equilibrium, readings: Mapping[Reading, Evaluation]
    ) -> None:
        try:
            gradients = direct.step(equilibrium, readings)
        except SingularError as error:
            cause = f"{_UNSOLVED} {linear_failure(error)}"
            raise self._failure(equilibrium.step.time, cause) from None
        for reading, row in gradients.items():
            self.record.gradients[reading][equilibrium.step.index] = row
        self._seeds = direct.seeds.with_rates({})

    def _keep(self, equilibrium: Equilibrium) -> None:
        """Take note of a listed time."""
        state = equilibrium.state
        self._snapshot = Snapshot(self.model, self._design, equilibrium.step.time)
        self.model.published = self._snapshot.token
        self._trail.inputs.append(self._snapshot.inputs)
        self._checksums.append(self._snapshot.inputs.checksums())
        closed = [int(np.sum(state.of(term).active_set != OPEN)) for term in self.model.contacts]
        self._touching.append(closed)
        if self._writer:
            rates = self._seeds.rates[self.model.space.u] if self._seeds else None
            self._writer.write(equilibrium.step.time, state, rates)

    def _call_back(self) -> None:
        if self._callback is None:
            return
        run = self.so_far()
        with together(self._comm):
            self._callback(run)
        self.model.bindings.forget()
        if len(run.times) < len(self.request.times):
            self.resume()

    def _follow_design(self, time: float) -> None:
        """Take note of what a callback did to the design."""
        old = self._design
        self._design = new = self.model.space.design.state()
        moved = anywhere(self._comm, old.nodes != new.nodes)
        changed = [name for name in self.request.wrt if new.values[name] != old.values[name]]
        for name in self.request.fields:
            if anywhere(self._comm, new.fields[name] != old.fields[name]):
                changed.append(name)
        if changed or (moved and (self._differentiates or self.request.wrt)):
            what = f"the parameter {changed[0]!r}" if changed else "the mesh"
            who = "Something has" if self.request.is_open else "The callback"
            raise InputError(
                f"{who} changed {what} at t = {time:g}, so the run has no single design to "
                "differentiate. Update the design between solves, or let a value depend on time."
            )
        if moved:
            message = (
                "the callback moved the mesh, but the history, the rollers and any particles "
                "still belong to the first shape. Update the design between solves."
            )
            self._diagnostics.note(iter([(None, Caveat("changed design", time, message))]))

    def _walk_back(self, adjoint: Adjoint, outcome: Outcome) -> None:
        with self._timed("sensitivity"), Snapshot(self.model, self._design, None).restored():
            try:
                gradients, by_nodes = adjoint.run()
            except SingularError as error:
                cause = f"{_UNSOLVED} {linear_failure(error)}"
                raise self._failure(adjoint.step.time, cause) from None
        names = list(self.request.responses)
        by_fields = adjoint.by_fields()
        if self._finds_shape_gradient():
            outcome.by_nodes = {name: by_nodes[:, :, k] for k, name in enumerate(names)}
        for k, name in enumerate(names):
            outcome.by_fields[name] = {field: array[:, :, k] for field, array in by_fields.items()}
            if self._is_adjoint:
                outcome.gradients[name] = gradients[None, :, k]

    def _failure(self, at: float, cause: str) -> StoppedError:
        times = self.request.times
        count = self.record.count
        if self.model.stiffness.choice.iterative and Failure.SINGULAR.value in cause:
            cause = f'The iterative solver does not converge, so try solver="direct". Else: {cause}'
        if self.model.petsc_options and Failure.DIVERGED.value not in cause:
            cause = f"Try it without petsc_options, which may not suit this tangent. Else: {cause}"
        for caveat in (c for c in self._diagnostics.caveats if c.kind == "buried"):
            cause = f"{caveat} Else: {cause}"
        if stricter := stricter_than_default(self.model.settings):
            cause = f"It may need more than NewtonSettings({stricter}) allows. Else: {cause}"
        target = times[min(count, len(times) - 1)]
        way = "" if at == target else f", on the way to t = {target:.6g}"
        message = (
            f"No equilibrium was found at t = {at:.6g}{way}. {cause} The listed times that "
            f"converged, {count} of {len(times)}, are in this error's .result."
        )
        return StoppedError(message, self.so_far(), at)

    def so_far(self, outcome: Outcome | None = None) -> Run:
        """The run up to the last listed time that was reached."""
        stats = Stats(
            newton_iterations=self._newton.iterations,
            factorizations=self.model.stiffness.factorizations,
            cutbacks=self._stepper.cutbacks,
            analysis_seconds=largest(self._comm, self._seconds["analysis"]),
            sensitivity_seconds=largest(self._comm, self._seconds["sensitivity"]),
        )
        closed = np.reshape(self._touching, (len(self._touching), len(self.model.contacts)))
        return Run(
            request=self.request,
            method=self._method,
            times=self.request.times[: self.record.count],
            outcome=outcome or self.record.outcome(not self._is_adjoint),
            has_histories=not self.request.wrt or (self._every_time and not self._is_adjoint),
            snapshot=self._snapshot,
            seeds=self._seeds,
            stats=stats,
            caveats=self._diagnostics.caveats,
            shape_caveats=self._diagnostics.for_shape_gradient,
            steps=list(self._stepper.steps),
            reports=list(self._stepper.reports),
            active_sets=total(self._comm, self._active_sets),
            touching=total(self._comm, closed) > 0,
            checksums=list(self._checksums),
            precedent=None if self._stepper.snaps else self._path,
            trail=self._trail.so_far(),
            kind=type(self),
            is_path_dependent=bool(self.model.system.history),
        )
