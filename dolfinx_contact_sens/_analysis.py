"""One run of a model through its listed times."""

import contextlib
import functools
import logging
import time
import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import dolfinx
import numpy as np

from ._errors import ConvergenceError, InputError
from ._model import Model
from ._output.fields import FieldWriter
from ._output.progress import progress
from ._output.snapshot import Snapshot
from ._parallel import largest, together, total
from ._result import Result, Stats
from ._sensitivity.direct import Direct
from ._sensitivity.record import Record
from ._sensitivity.responses import Reading
from ._solver.linear import SingularError
from ._solver.newton import Failure
from ._solver.stepper import Step, Stepper, StuckError

_log = logging.getLogger("dolfinx_contact_sens")


@dataclass(frozen=True)
class Request:
    """The arguments of a solve.

    Attributes:
        histories: Whether gradients are wanted at every listed time.
        replay: The steps of an earlier run, to be taken again.
    """

    times: list[float]
    responses: Mapping[str, Any]
    wrt: list[str]
    histories: bool = False
    output: Any = None
    callback: Callable[[Result], Any] | None = None
    replay: Sequence[Step] | None = None


class Analysis:
    """Owns the state of a run: the stepper, the record of responses and their derivatives."""

    def __init__(self, model: Model, request: Request) -> None:
        self.model, self.request, self._comm = model, request, model.space.comm
        self._seconds = {"analysis": 0.0, "sensitivity": 0.0}
        # With a history the sensitivity is solved in every step anyway.
        # On several ranks, a history left for later would hang a script that reads it on one.
        self._every_time = self._comm.size > 1 or (
            request.histories or bool(model.system.history) or request.output is not None
        )
        with self._timed("analysis"):
            model.reset(request.times)
            self.record = Record(model, request.responses, request.times, len(request.wrt))
            self.stepper = Stepper(model.newton, model.bindings.set_time)
        self.direct: Direct | None = None
        if request.wrt:
            if self._comm.rank == 0 and not all(t.contact.geometric_terms for t in model.contacts):
                _log.warning("With geometric_terms=False, the gradients are wrong.")
            with self._timed("sensitivity"):
                self.direct = Direct(model.tangent, model.space.design._directions(request.wrt))
        self._design = model.space.design._state()
        self._snapshot = Snapshot(model, self._design, None)
        self._rates: np.ndarray | None = None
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
            writer = None
            if request.output is not None:
                writer = stack.enter_context(FieldWriter(self.model, request.output, request.wrt))
            tick = stack.enter_context(progress(self._comm, len(request.times)))
            for step in self._steps():
                self._differentiate(step)
                if step.index is None:
                    continue
                self._snapshot = Snapshot(self.model, self._design, step.time)
                if writer:
                    writer.write(step.time, self._rates)
                tick(step.time, self.model.newton.iterations)
                if request.callback:
                    partial = self.result()
                    with together(self._comm):
                        request.callback(partial)
        result = self.result()
        for name in request.responses:
            if name not in result.value or (request.wrt and name not in result.gradient):
                what = "derivative" if name in result.value else "value"
                raise InputError(
                    f"The {what} of the response {name!r} is not finite. Look for a division by "
                    "zero, or a root or logarithm of zero or less."
                )
        return result

    def _steps(self) -> Iterator[Step]:
        steps = self.stepper.run(self.request.times, self.request.replay)
        while True:
            with self._timed("analysis"):
                try:
                    step = next(steps, None)
                except StuckError as error:
                    raise self._failure(error.time, str(error)) from None
                if step is None:
                    return
                self._branches = zlib.crc32(self.model.system.status().tobytes(), self._branches)
                if step.index is not None:
                    self.record.read()
                    self._warn_if_free()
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
        if self.direct is None:
            return
        readings: list[Reading] = []
        if step.index is not None:
            readings = list(record.gauges) if self._every_time else record.needed(step.index)
        last = step.index == len(self.request.times) - 1
        if self._every_time or readings or last:
            with self._timed("sensitivity"):
                try:
                    self.direct.step(record, readings)
                except SingularError:
                    cause = "The sensitivity equation has no finite solution there. "
                    raise self._failure(step.time, cause + Failure.SINGULAR.value) from None
            self._rates = self.direct.rates[self.model.space.u]

    def _failure(self, at: float, cause: str) -> ConvergenceError:
        times, count = self.request.times, self.record.count
        message = (
            f"No equilibrium was found at t = {at:.6g}, on the way to t = "
            f"{times[min(count, len(times) - 1)]:.6g}. {cause} The {count} listed times that "
            "converged are in this error's .result."
        )
        return ConvergenceError(message, self.result(), at)

    def result(self) -> Result:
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
        again = (
            None
            if self._every_time or not request.wrt
            else functools.partial(_with_histories, self._snapshot, request, times)
        )
        result = Result(
            times, request.wrt, self.record.outcome(), stats, self._snapshot, self._rates, again
        )
        result._steps, result._branches = (
            list(self.stepper.steps),
            total(self._comm, self._branches),
        )
        return result


def _with_histories(snapshot: Snapshot, request: Request, times: list[float]) -> Result:
    """Solve again, at the design of an earlier run, for the gradients at every time."""
    reached = {
        name: response
        for name, response in request.responses.items()
        if all(
            t is None or t <= times[-1] + 1e-9 * abs(times[-1]) for _, t in response._readings(None)
        )
    }
    with snapshot.restored() as model:
        return Analysis(model, Request(times, reached, request.wrt, histories=True)).run()
