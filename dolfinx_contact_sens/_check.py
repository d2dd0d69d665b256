"""The check of gradients against central differences."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from ._analysis import Analysis, Request
from ._design.values import POSITIVE
from ._errors import InputError
from ._parallel import largest
from ._problem import Problem
from ._sensitivity.responses import Response


class Row(NamedTuple):
    """One derivative, both ways. ``ratio`` is the finite difference over the sensitivity."""

    response: str
    parameter: str
    finite_difference: float
    sensitivity: float
    ratio: float


class GradientCheck(list[Row]):
    """A list of rows that prints as a table.

    Attributes:
        error: The largest difference between the two, relative to the larger of them. Rows in
            which both are below the round-off of the finite difference do not count.
        nonsmooth: The parameters for which a contact status changed within the difference.
    """

    def __init__(self) -> None:
        super().__init__()
        self.error = 0.0
        self.nonsmooth: list[str] = []

    def __str__(self) -> str:
        lines = [("response", "parameter", "finite difference", "sensitivity", "ratio")]
        lines += [(a, b, f"{c:.8e}", f"{d:.8e}", f"{e:.8f}") for a, b, c, d, e in self]
        w = [max(len(str(cell)) for cell in column) for column in zip(*lines, strict=True)]
        text = [
            f"{a!s:{w[0]}}  {b:{w[1]}}  {c:>{w[2]}}  {d:>{w[3]}}  {e:>{w[4]}}"
            for a, b, c, d, e in lines
        ]
        if self.nonsmooth:
            names = ", ".join(self.nonsmooth)
            text.append(f"A contact status changed within the difference for {names}.")
        return "\n".join(text)

    __repr__ = __str__


def _size(problem: Problem, name: str) -> float:
    """A change of a parameter that would alter the model a great deal."""
    design = problem.design
    size = abs(design.parameters[name]) or 1.0
    velocity = design._directions([name]).velocity
    speed = 0.0 if velocity is None else largest(design.mesh.comm, np.abs(velocity))
    if not speed:
        return size
    by_mesh = problem._model.space.extent() / speed
    return min(max(abs(design.parameters[name]), by_mesh / 20), by_mesh)


def check_gradient(
    problem: Problem,
    times: Iterable[float],
    responses: Mapping[str, Response],
    wrt: Iterable[str],
    *,
    step: float = 1e-6,
) -> GradientCheck:
    """Compare the gradients with central differences, at two more analyses for each parameter.

    The design is left as it was.

    Args:
        problem: The problem.
        times: The times.
        responses: ``{name: response}``.
        wrt: The names of the parameters.
        step: The step of the differences, relative to each parameter's size.
    """
    if not isinstance(problem, Problem):
        raise InputError(f"check_gradient takes a Problem, not {problem!r}.")
    POSITIVE.check("The step of check_gradient", step)
    names, design = problem._names(wrt), problem.design
    base = problem.solve(times, responses, wrt=names)
    request = Request(base.times.tolist(), responses, [], replay=base._steps)
    table, differences = GradientCheck(), {}
    for name in names:
        change, runs = step * _size(problem, name), []
        for sign in (1, -1):
            with design._at(design._state()):
                design.update({name: base.parameters[name] + sign * change})
                runs.append(Analysis(problem._model, request).run())
        differences[name] = runs, change
        if runs[0]._branches != runs[1]._branches:
            table.nonsmooth.append(name)
    for response in responses:
        for name, ((ahead, behind), change) in differences.items():
            difference = (ahead.value[response] - behind.value[response]) / (2 * change)
            exact = base.gradient[response][name]
            noise = 1e-13 * np.abs(base.history[response]).max() / change
            larger = max(abs(difference), abs(exact))
            ratio = 1.0 if larger <= noise else difference / (exact or noise or larger * 1e-16)
            table.append(Row(response, name, difference, exact, float(ratio)))
            if larger > noise:
                table.error = max(table.error, abs(difference - exact) / larger)
    return table
