"""The result of a solve."""

from __future__ import annotations

import dataclasses
import functools
import logging
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ._common.parallel import anywhere, on_root
from ._design.regions import Region
from ._design.velocities.descent import descent
from ._errors import InputError, not_finite, unknown
from ._io import files, plots, shape_plot
from ._model.snapshot import Snapshot
from ._nonlinear.stepping import Step
from ._responses.record import Outcome

_log = logging.getLogger("dolfinx_contact_sens")


class Fields(Mapping[str, Any]):
    """Lets a dataclass be read as a dictionary too."""

    def __getitem__(self, name: str) -> Any:
        return self.__dict__[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.__dict__)

    def __len__(self) -> int:
        return len(self.__dict__)


@dataclasses.dataclass(frozen=True)
class Stats(Fields):
    """The cost of a solve. Read it as attributes or as a dictionary.

    The seconds include any compilation, and exclude output.
    """

    newton_iterations: int
    factorizations: int
    cutbacks: int
    analysis_seconds: float
    sensitivity_seconds: float


def _defined(history: np.ndarray) -> np.ndarray:
    """The history, with entries that are not defined masked."""
    bad = ~np.isfinite(history)
    return np.ma.array(np.where(bad, 0.0, history), mask=bad) if bad.any() else history.copy()


class Result:
    """Values and gradients, equal on all ranks. Its methods are collective.

    What the method that ran does not give is found on its first read, by solving again with the
    other method. That read is collective too.

    Attributes:
        times: The listed times that were reached.
        parameters: ``{name: value}`` of the design that was solved.
        value: ``{response: value at the last time}``.
        history: ``{response: array over the times}``. An entry that is not defined, such as a
            ratio of two forces before contact, is masked.
        gradient: ``{response: {parameter: derivative}}``.
        displacement: A ``fem.Function``, at the last time.
        method: The method that gave the gradients.
        stats: The cost.
        warnings: The reasons for which the values or gradients may mislead, as Caveats.
    """

    def __init__(
        self,
        times: Sequence[float],
        wrt: Sequence[str],
        outcome: Outcome,
        stats: Stats,
        snapshot: Snapshot,
        rates: np.ndarray | None,
        again: Callable[[str], Result],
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
        self.method, self._rates, self._has_histories = "direct", rates, True
        self.warnings: list[Any] = []
        self._shape_caveats: list[Any] = []
        self._checksums: list[int] = []  # Of this rank's inputs, at each listed time.
        self._steps: list[Step] = []
        self._branches = 0  # A checksum of the contact status in every step.

    def __repr__(self) -> str:
        return f"Result(value={self.value}, gradient={self.gradient})"

    def _solve_again(self, method: str) -> Result:
        result = self._again(method)
        changed = anywhere(self._snapshot.model.space.comm, result._checksums != self._checksums)
        for name, values in self._outcome.values.items():
            noise = 1e-9 * np.abs(values[np.isfinite(values)]).max(initial=0)
            changed |= not np.allclose(
                result._outcome.values[name], values, 0, noise, equal_nan=True
            )
        if changed:
            raise InputError(
                "An input of the model has changed during the solve or since, so these "
                f'derivatives are lost. Solve with method="{method}" to keep them.'
            )
        return result

    def _differentiate_directly(self) -> None:
        if self._wrt and len(self.times):
            result = self._solve_again("direct")
            self._outcome.gradients, self._rates = result._outcome.gradients, result._rates
            self._has_histories = True

    @property
    def gradient_history(self) -> dict[str, dict[str, np.ndarray]]:
        """``{response: {parameter: array over the times}}``, from the direct method."""
        if not self._has_histories:
            self._differentiate_directly()
        return {
            name: {parameter: _defined(table[:, j]) for j, parameter in enumerate(self._wrt)}
            for name, table in self._outcome.gradients.items()
        }

    @functools.cached_property
    def displacement_sensitivity(self) -> dict[str, Any]:
        """``{parameter: fem.Function}``: the material derivatives, from the direct method."""
        if self._rates is None:
            self._differentiate_directly()
        space = self._snapshot.model.space
        return {
            name: space.function(self._rates[:, :, j], f"d(displacement)/d({name})")
            for j, name in enumerate(self._wrt)
            if self._rates is not None
        }

    def _by_nodes(self) -> dict[str, np.ndarray]:
        if self._outcome.by_nodes is None and self.value:
            again = self._solve_again("adjoint")
            self._outcome.by_nodes = again._outcome.by_nodes
            self._shape_caveats = again.warnings + again._shape_caveats
        for caveat in (c for c in self._shape_caveats if c not in self.warnings):
            self.warnings.append(caveat)
            if self._snapshot.model.space.comm.rank == 0:
                _log.warning("%s", caveat)
        for name, array in (by_nodes := self._outcome.by_nodes or {}).items():
            if anywhere(self._snapshot.model.space.comm, ~np.isfinite(array)):
                raise not_finite("shape gradient", name)
        return by_nodes

    @functools.cached_property
    def shape_gradient(self) -> dict[str, Any]:
        """``{response: fem.Function}``: the adjoint method's derivatives by the mesh nodes."""
        design, pairs = self._snapshot.model.space.design, self._by_nodes().items()
        return {name: design._function(array, f"d({name})/dX") for name, array in pairs}

    def _descent(self, response: str, fixed: Any, sliding: Any, length: float | None) -> np.ndarray:
        if response not in self.value:
            raise unknown("response", response, self.value)
        gradient, space = self._by_nodes()[response], self._snapshot.model.space
        with space.design._at(self._snapshot.design):
            length = space.extent() / 10 if length is None else length
            return descent(space.regions, gradient, fixed, sliding, space.axis_of_mesh(), length)

    def descent(
        self,
        response: str,
        *,
        fixed: Region | None = None,
        sliding: Region | None = None,
        length: float | None = None,
    ) -> Any:
        """A smooth design velocity along which a response falls, as a ``fem.Function``.

        It is the steepest descent in the H1 norm, scaled so that its largest vector has length 1.
        In axisymmetry it keeps the axis in place.

        Args:
            response: The response's name.
            fixed: A region whose nodes stay.
            sliding: A boundary that keeps its shape, such as a plane of symmetry.
            length: The length over which it is smoothed; by default a tenth of the model's size.
        """
        space = self._snapshot.model.space
        nodal = self._descent(response, fixed, sliding, length)
        return space.design._function(nodal, f"descent of {response}")

    def save(self, path: str | os.PathLike) -> None:
        """Write the numbers to a .json file, or the histories to a .csv file."""
        names = ("times", "parameters", "value", "history", "gradient", "stats")
        content = {name: getattr(self, name) for name in names}
        content["gradient_history"] = self.gradient_history if self._has_histories else {}
        content["warnings"] = [dataclasses.asdict(caveat) for caveat in self.warnings]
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

    def plot_shape_gradient(
        self, path: str | os.PathLike, response: str, *, fixed: Region | None = None
    ) -> None:
        """Draw where to add material and where to remove it, in order to lower a response."""
        space = self._snapshot.model.space
        shape_plot.draw(
            self._snapshot, path, response, self._descent(response, fixed, None, space.length)
        )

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
