"""The result of a solve."""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ._errors import InputError, unknown
from ._output import files, plots
from ._output.snapshot import Snapshot
from ._parallel import on_root
from ._sensitivity.record import Outcome
from ._solver.stepper import Step


@dataclasses.dataclass(frozen=True)
class Stats(Mapping[str, float]):
    """The cost of a solve. Read it as attributes or as a dictionary.

    The seconds include any compilation, and exclude output.
    """

    newton_iterations: int
    factorizations: int
    cutbacks: int
    analysis_seconds: float
    sensitivity_seconds: float

    def __getitem__(self, name: str) -> float:
        return self.__dict__[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.__dict__)

    def __len__(self) -> int:
        return len(self.__dict__)


def _defined(history: np.ndarray) -> np.ndarray:
    """The history, with entries that are not defined masked."""
    bad = ~np.isfinite(history)
    return np.ma.array(np.where(bad, 0.0, history), mask=bad) if bad.any() else history.copy()


class Result:
    """Values and gradients, equal on all ranks. Its methods are collective.

    Attributes:
        times: The listed times that were reached.
        parameters: ``{name: value}`` of the design that was solved.
        value: ``{response: value at the last time}``.
        history: ``{response: array over the times}``. An entry that is not defined, such as a
            ratio of two forces before contact, is masked.
        gradient: ``{response: {parameter: derivative}}``.
        displacement: A ``fem.Function``, at the last time.
        displacement_sensitivity: ``{parameter: fem.Function}``: its material derivatives.
        stats: The cost.
    """

    def __init__(
        self,
        times: Sequence[float],
        wrt: Sequence[str],
        outcome: Outcome,
        stats: Stats,
        snapshot: Snapshot,
        rates: np.ndarray | None,
        again: Callable[[], Result] | None,
    ) -> None:
        self.times, self.stats = np.array(times), stats
        self.parameters: dict[str, float] = dict(snapshot.design[0])
        self.history = {name: _defined(values) for name, values in outcome.values.items()}
        self.value = {n: float(v[-1]) for n, v in outcome.values.items() if np.isfinite(v[-1])}
        self.gradient = {
            name: dict(zip(wrt, gradients[-1].tolist(), strict=True))
            for name, gradients in outcome.gradients.items()
            if name in self.value and np.isfinite(gradients[-1]).all()
        }
        self._wrt, self._outcome, self._snapshot = wrt, outcome, snapshot
        self._again = again
        space = snapshot.model.space
        self.displacement = space.function(snapshot.arrays[space.u], "displacement")
        self.displacement_sensitivity = {
            name: space.function(rates[:, :, j], f"d(displacement)/d({name})")
            for j, name in enumerate(wrt)
            if rates is not None
        }
        self._steps: list[Step] = []
        self._branches = 0  # A checksum of the contact status in every step.

    def __repr__(self) -> str:
        return f"Result(value={self.value}, gradient={self.gradient})"

    @property
    def gradient_history(self) -> dict[str, dict[str, np.ndarray]]:
        """``{response: {parameter: array over the times}}``.

        If the solve skipped times that no response needed, the first read solves again.
        ``method="direct"`` avoids that.
        """
        if self._again is not None and len(self.times):
            outcome = self._again()._outcome
            if not all(
                np.allclose(outcome.values[name], values, rtol=1e-9, atol=0, equal_nan=True)
                for name, values in self._outcome.values.items()
            ):
                raise InputError(
                    "A constant or function of the model has changed since the solve, so its "
                    'gradient history is lost. Solve with method="direct" to keep it.'
                )
            self._outcome, self._again = outcome, None
        return {
            name: {parameter: _defined(table[:, j]) for j, parameter in enumerate(self._wrt)}
            for name, table in self._outcome.gradients.items()
        }

    def save(self, path: str | os.PathLike) -> None:
        """Write the numbers to a .json file, or the histories to a .csv file."""
        names = ("times", "parameters", "value", "history", "gradient", "stats")
        content = {name: getattr(self, name) for name in names}
        content["gradient_history"] = {} if self._again else self.gradient_history
        on_root(self._snapshot.model.space.comm, lambda: files.save(content, Path(path)))

    def plot_deformed(
        self, path: str | os.PathLike, colour: str = "von_mises", outline: Result | None = None
    ) -> None:
        """Draw the body at the last time, with its obstacles.

        Args:
            path: The picture's file.
            colour: A scalar of a response's ``s``, such as "plastic_strain".
            outline: In 2D, a result whose shape to draw in place of the undeformed outline.
        """
        plots.deformed(self._snapshot, path, colour, outline._snapshot if outline else None)

    def plot_pressure(self, path: str | os.PathLike, contact: Any = None) -> None:
        """Draw the tractions at the last time, of one contact or of all."""
        plots.pressure(self._snapshot, path, contact)

    def plot_history(
        self, path: str | os.PathLike, response: str, wrt: Sequence[str] | None = None
    ) -> None:
        """Draw the history of a response, and of its derivatives by all or some parameters."""
        if response not in self.history:
            raise unknown("response", response, self.history)
        rates = self.gradient_history[response]
        for name in wrt or ():
            if name not in rates:
                raise unknown("parameter", name, rates)
        chosen = {name: rates[name] for name in (rates if wrt is None else wrt)}
        comm = self._snapshot.model.space.comm
        plots.history(comm, path, self.times, response, self.history[response], chosen)
