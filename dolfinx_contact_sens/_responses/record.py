"""The values of the responses through an analysis, and the chain rule that combines them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._assembly.form import PointForm
from .._errors import InputError, unknown
from .._model.model import Model
from .evaluators import Evaluation, Evaluator, evaluator_of
from .quantities import OF_CONTACT
from .responses import OverRegion, Partials, Reading, Response, history_of, readings_of

_SAME_TIME = 1e-9  # Of the largest listed time.
# The evaluators that have been built, and may be used again.
Evaluators = dict[tuple[Model, Reading], Evaluator]


@dataclass
class Outcome:
    """Histories by response. An entry that is not defined, such as 0 / 0, is not finite.

    The adjoint method gives ``by_nodes``, and only the last row of the gradients.
    """

    values: dict[str, np.ndarray] = field(default_factory=dict)
    gradients: dict[str, np.ndarray] = field(default_factory=dict)  # (times, parameters)
    by_nodes: dict[str, np.ndarray] | None = None  # (mesh nodes, dim), at the last time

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
        model: The model.
        responses: ``{name: response}``.
        times: The listed times.
        parameters: The number of parameters.
        known: Evaluators that may be used again. New ones are added.

    Attributes:
        evaluators: That of each reading.
        gradients: For each reading, (times, parameters), for a sensitivity method to fill in.
        count: The number of listed times that have been read.
    """

    def __init__(
        self,
        model: Model,
        responses: Any,
        times: Sequence[float],
        parameters: int,
        known: Evaluators,
    ) -> None:
        if not isinstance(responses, Mapping):
            raise InputError(
                f"responses must be a dictionary {{name: response}}, not {responses!r}."
            )
        for name, response in responses.items():
            if not isinstance(response, Response):
                raise InputError(
                    f"The response {name!r} cannot be {response!r}. Valid choices: Reaction, "
                    "ContactForce, PointValue, Integral, SmoothMax, ToolDisplacement, and their "
                    "combinations."
                )
        self.responses = dict(responses)
        self.count = 0
        self._times = np.array(times)
        uses = [use for response in responses.values() for use in readings_of(response)]
        self._needed = {(reading, self.index(time)) for reading, time in uses}
        for reading, _ in uses:
            if (model, reading) not in known:
                known[model, reading] = evaluator_of(model, reading)
        self.evaluators = {reading: known[model, reading] for reading, _ in uses}
        self._values = {reading: np.full(len(times), np.nan) for reading in self.evaluators}
        self.gradients = {r: np.full((len(times), parameters), np.nan) for r in self.evaluators}

    def index(self, time: float | None) -> int:
        """The index of a listed time; None stands for the last."""
        if time is None:
            return len(self._times) - 1
        index = int(np.abs(self._times - time).argmin())
        if abs(self._times[index] - time) > _SAME_TIME * np.abs(self._times).max():
            raise unknown("time of a response:", time, [float(f"{t:.10g}") for t in self._times])
        return index

    def needed(self, index: int) -> list[Reading]:
        """The readings at a listed time on which the responses' values depend."""
        return [reading for reading in self.evaluators if (reading, index) in self._needed]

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

    def read(self) -> dict[Reading, Evaluation]:
        """Read the model at the next listed time."""
        with np.errstate(all="ignore"):
            evaluations = {reading: e.evaluate() for reading, e in self.evaluators.items()}
        for reading, evaluation in evaluations.items():
            self._values[reading][self.count] = evaluation.value
        self.count += 1
        return evaluations

    def _rows(self, table: np.ndarray, time: float | None) -> np.ndarray:
        return table[: self.count] if time is None else table[[self.index(time)] * self.count]

    def _evaluate(self, response: Response) -> tuple[Any, Partials]:
        return history_of(response, lambda reading, time: self._rows(self._values[reading], time))

    def weights(self) -> dict[int | None, dict[Reading, np.ndarray]]:
        """The derivatives of the final responses by the readings at each index of a time."""
        weights: dict[int | None, dict[Reading, np.ndarray]] = {}
        for k, response in enumerate(self.responses.values()):
            for reading, time, slope in self._evaluate(response)[1]:
                at_time = weights.setdefault(self.index(time), {})
                at_time.setdefault(reading, np.zeros(len(self.responses)))[k] += np.ravel(slope)[-1]
        return weights

    def outcome(self, gradients: bool) -> Outcome:
        """The responses up to the present time, but for those that read a later one."""
        outcome = Outcome()
        for name, response in self.responses.items():
            times = [time for _, time in readings_of(response) if time is not None]
            if not self.count or any(self.index(time) >= self.count for time in times):
                continue
            value, partials = self._evaluate(response)
            outcome.values[name] = value.copy()
            if gradients:
                with np.errstate(all="ignore"):
                    terms = (
                        np.reshape(s, (-1, 1)) * self._rows(self.gradients[r], t)
                        for r, t, s in partials
                    )
                    outcome.gradients[name] = np.sum(list(terms), axis=0)
        return outcome
