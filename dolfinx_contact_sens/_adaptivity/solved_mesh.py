"""A problem's solution on one mesh, with the indicators of its errors."""

from __future__ import annotations

import dataclasses
import functools

import numpy as np

from .._analysis.request import Request
from .._analysis.run import Run, StoppedError
from .._common.parallel import total
from .._errors import InputError
from .carried import Carried
from .coarser_path import solve_after
from .indicator import Indicator

_NUDGE = 1e-3  # Of a parameter's size.
# Of the root of the indicators' summed squares. The ripple of the real jobs is up to twice this.
_RIPPLE = 0.06


def numbers_of(run: Run) -> np.ndarray:
    """(responses, 1 + parameters): the value, and then the derivatives."""
    return np.array([[value, *run.gradient[name].values()] for name, value in run.value.items()])


def unknowns_of(carried: Carried) -> int:
    """Those of the displacement. Collective."""
    space = carried.runner.model.space
    return total(space.comm, space.halo.owned * space.dim)


class SolvedMesh:
    """Its creation solves, or raises a StoppedError. All of it is collective.

    Args:
        carried: The problem on the mesh.
        request: What is asked, by the adjoint method.
        sizes: Those of the parameters.
        coarser: The solution on an earlier mesh, for guesses.

    Attributes:
        run: The solution.
        of_values: (responses, cells): the indicators of the values.
    """

    def __init__(
        self,
        carried: Carried,
        request: Request,
        sizes: np.ndarray,
        coarser: SolvedMesh | None = None,
    ) -> None:
        self.carried = carried
        self.request = request
        self._sizes = sizes
        if coarser:
            self.run: Run = solve_after(coarser.carried, coarser.run, carried, request)
        else:
            self.run = carried.runner.run(request)
        self._indicator = Indicator(carried.level, carried.regions())
        self._by_nodes = self.run.outcome.by_nodes or {}
        self.of_values = np.array([*map(self._indicator, self._by_nodes.values())])

    @property
    def is_resolved(self) -> bool:
        """Whether its cells resolve the contacts."""
        return all(caveat.kind != "coarse contact" for caveat in self.run.caveats)

    def place(self, response: int) -> str:
        """Where the error of a value is densest."""
        cell = (self.of_values[response] / self._indicator.sizes).argmax()
        return f"({', '.join(f'{x:.4g}' for x in self._indicator.centres[cell])})"

    def _nudged(self) -> Run | None:
        """The solution at a design nearby."""
        design = self.carried.level.design
        signs = np.random.default_rng(0).choice([-1, 1], len(self._sizes))
        changes = zip(self.request.wrt, _NUDGE * self._sizes * signs, strict=True)
        run = self.run
        request = dataclasses.replace(
            self.request,
            wrt=[],
            replay=run.steps,
            precedent=run.precedent,  # For the steps after any that its own guess misses.
            trail=run.trail.as_guesses(),
            keeps_path=False,
        )
        try:
            with design.at(design.state()):
                design.update({name: design.values[name] + change for name, change in changes})
                return self.carried.runner.run(request)
        except (StoppedError, InputError):
            return None

    @functools.cached_property
    def of_derivatives(self) -> np.ndarray:
        """The same for the derivatives by all parameters at once, each times its size."""
        nearby = self._nudged() if len(self._sizes) else None
        if not (nearby and nearby.outcome.by_nodes):
            return np.zeros(self.of_values.shape)
        changes = (nearby.outcome.by_nodes[name] - own for name, own in self._by_nodes.items())
        return np.array([*map(self._indicator, changes)]) / _NUDGE

    def ripple(self) -> np.ndarray:
        """(responses, parameters): how far a derivative may be off as contacts pass over cells.

        Such errors have random signs, so they add in squares.
        """
        return _RIPPLE * np.linalg.norm(self.of_derivatives, axis=1)[:, None] / self._sizes
