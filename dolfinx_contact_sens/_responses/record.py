"""The values of the responses through an analysis, and the chain rule that combines them."""

import contextlib
import reprlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import ufl

from .._assembly.form import PointForm
from .._errors import InputError
from .._model.equations import Equations
from .evaluation import Evaluation, Evaluator
from .histories import History
from .quantities import OF_CONTACT
from .readings import OverRegion
from .responses import Reading, Response, as_response, history_of, readings_of, shortfall_of
from .times import AnyTime, NotYetError, Times

# The evaluators that have been built, and may be used again.
Evaluators = dict[tuple[Equations, Reading], Evaluator]


@dataclass
class Outcome:
    """Histories by response. An entry that is not defined, such as 0 / 0, is not finite.

    The adjoint method gives ``by_nodes`` and ``by_fields``, and only the last row of the gradients.
    """

    values: dict[str, np.ndarray] = field(default_factory=dict)
    gradients: dict[str, np.ndarray] = field(default_factory=dict)  # (times, parameters)
    by_nodes: dict[str, np.ndarray] | None = None  # (mesh nodes, dim), at the last time
    by_fields: dict[str, dict[str, np.ndarray]] = field(default_factory=dict)  # Likewise.

    def final_values(self) -> dict[str, float]:
        """Those at the last time that are defined."""
        return {name: float(v[-1]) for name, v in self.values.items() if np.isfinite(v[-1])}

    def final_gradients(self, wrt: Sequence[str]) -> dict[str, dict[str, float]]:
        """The same for the gradients, by parameter."""
        defined = self.final_values()
        return {
            name: dict(zip(wrt, rows[-1].tolist(), strict=True))
            for name, rows in self.gradients.items()
            if name in defined and np.isfinite(rows[-1]).all()
        }


class Record:
    """Takes every reading at each listed time.

    Args:
        evaluator_of: Gives that of a reading.
        responses: ``{name: response}``.
        times: The listed times.
        parameters: The number of parameters.
        is_open: Whether more times may be appended. Every reading then counts as needed.

    Attributes:
        evaluators: That of each reading.
        gradients: For each reading, (times, parameters), for a sensitivity method to fill in.
        count: The number of listed times that have been read.
    """

    def __init__(
        self,
        evaluator_of: Callable[[Reading], Evaluator],
        responses: Any,
        times: Sequence[float],
        parameters: int,
        is_open: bool = False,
    ) -> None:
        if not isinstance(responses, Mapping):
            raise InputError(
                f"responses must be a dictionary {{name: response}}, not {responses!r}."
            )
        responses = {
            n: as_response(r) if isinstance(r, ufl.Form) else r for n, r in responses.items()
        }
        for name, response in responses.items():
            if not isinstance(response, Response):
                raise InputError(
                    f"The response {name!r} cannot be {reprlib.repr(response)}. Valid choices: "
                    "Reaction, ContactForce, Moment, Motion, ToolDisplacement, BoltForce, "
                    "ContactArea, WettedArea, PointValue, Integral, SmoothMax, Time, and their "
                    "combinations. A FormProblem takes UFL functionals, such as u[1] * ds."
                )
        self.responses = responses
        self.count = 0
        self._listed = times
        self._is_open = is_open
        self._times = Times(times, is_open)
        self._needed: dict[Reading, np.ndarray] = {}
        for response in responses.values():
            for reading, wanted in readings_of(response, AnyTime() if is_open else self._times):
                self._needed[reading] = wanted | self._needed.get(reading, False)
        self.evaluators = {reading: evaluator_of(reading) for reading in self._needed}
        self._values = {reading: np.full(len(times), np.nan) for reading in self.evaluators}
        self.gradients = {r: np.full((len(times), parameters), np.nan) for r in self.evaluators}

    def _grow(self) -> None:
        """Make room for the times that have been appended."""
        added = len(self._listed) - len(self._times)
        self._times = Times(self._listed, self._is_open)
        for table in (self._values, self.gradients):
            for reading, rows in table.items():
                table[reading] = np.concatenate([rows, np.full((added, *rows.shape[1:]), np.nan)])

    def needed(self, index: int) -> list[Reading]:
        """The readings at a listed time on which the responses' values depend."""
        return [r for r in self.evaluators if self._is_open or self._needed[r][index]]

    def integrands(self) -> list[PointForm]:
        """The forms of the readings that sum a user's function over a region."""
        regions = [e for reading, e in self.evaluators.items() if isinstance(reading, OverRegion)]
        return [own.form for e in regions for samples in e.samples for own in samples.forms]

    def quantities_of(self, contact: Any) -> set[str]:
        """The names of the quantities that the readings take from a Contact."""
        names: set[str] = set()
        for samples in (samples for e in self.evaluators.values() for samples in e.samples):
            if samples.contact and samples.contact.contact is contact:
                names.update(*(quantities.read for quantities in samples.quantities))
        return names & {*OF_CONTACT, "force"}

    def read(self, everything: bool = True) -> dict[Reading, Evaluation]:
        """Read the model at the next listed time: everything, or only what is needed there."""
        if len(self._listed) > len(self._times):
            self._grow()
        wanted = self.evaluators if everything else self.needed(self.count)
        with np.errstate(all="ignore"):
            evaluations = {reading: self.evaluators[reading].evaluate() for reading in wanted}
        for reading, evaluation in evaluations.items():
            self._values[reading][self.count] = evaluation.value
        self.count += 1
        return evaluations

    def _history(self, response: Response) -> History:
        return history_of(response, self._times, lambda r: self._values[r][: self.count])

    def shortfall(self, name: str) -> str:
        """A sentence on a level that a response waits for in vain, or nothing."""
        response = self.responses[name]
        return shortfall_of(response, self._times, lambda r: self._values[r][: self.count])

    def weights(self) -> dict[int | None, dict[Reading, np.ndarray]]:
        """The derivatives of the final responses by the readings that they need at each time."""
        count = len(self.responses)
        tables = {reading: np.zeros((self.count, count)) for reading in self.evaluators}
        last = 1.0 * self._times.only(self.count - 1)
        for k, response in enumerate(self.responses.values()):
            with contextlib.suppress(NotYetError):
                for reading, slopes in self._history(response).vjp(last):
                    tables[reading][:, k] += slopes
        return {i: {r: tables[r][i] for r in self.needed(i)} for i in range(self.count)}

    def outcome(self, gradients: bool) -> Outcome:
        """The responses up to the present time, but for those that read a later one."""
        outcome = Outcome()
        for name, response in self.responses.items() if self.count else ():
            with contextlib.suppress(NotYetError), np.errstate(all="ignore"):
                history = self._history(response)
                outcome.values[name] = history.values.copy()
                if gradients:
                    rows = history.jvp(lambda reading: self.gradients[reading][: self.count])
                    outcome.gradients[name] = rows + 0 * history.values[:, None]  # Keeps a NaN.
        return outcome
