"""The check of a study against the same one on a finer mesh."""

import copy
import dataclasses
import numbers
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from .._design.subdivision import InheritedRegions, subdivide
from .._errors import InputError
from .._model.model import Model
from .._problem import Problem
from .._responses.responses import Response
from .._result import Result
from .gradient_check import aligned


class Row(NamedTuple):
    """A value, whose ``parameter`` is None, or a derivative, on the last two meshes."""

    response: str
    parameter: str | None
    coarse: float
    fine: float
    change: float


class MeshCheck(list[Row]):
    """A list of rows that prints as a table.

    A change is relative to the larger of the two numbers. For a derivative that all but vanishes,
    it is relative to a thousandth of the value over the parameter's size.

    Attributes:
        results: The result on each mesh.
    """

    results: list[Result]

    def __str__(self) -> str:
        lines = [("response", "parameter", "coarse", "fine", "change")]
        lines += [
            (a, b or "(value)", f"{c:.6e}", f"{d:.6e}", f"{e:+.2%}") for a, b, c, d, e in self
        ]
        return aligned(lines)

    __repr__ = __str__


def _finer(problem: Problem, names: list[str], times: list[float]) -> Problem:
    finer, description = copy.copy(problem), problem._model.description
    finer.design = subdivide(problem.design, names)
    regions = InheritedRegions(finer.design.mesh, description.regions)
    finer._model = Model(
        dataclasses.replace(description, design=finer.design, regions=regions), times
    )
    return finer


def check_mesh(
    problem: Problem,
    times: Iterable[float],
    responses: Mapping[str, Response],
    wrt: Iterable[str] = (),
    *,
    levels: int = 1,
    method: str = "auto",
) -> MeshCheck:
    """Solve again with every cell halved along each edge, and report how much the numbers change.

    New nodes lie on the curved cells, or on the CAD if the cells are straight.

    Args:
        problem: The problem.
        times: The times.
        responses: ``{name: response}``.
        wrt: The names of the parameters.
        levels: How often to halve the cells. The table compares the last two meshes.
        method: As for ``problem.solve``.
    """
    if not isinstance(problem, Problem):
        raise InputError(f"check_mesh takes a Problem, not {problem!r}.")
    if not (isinstance(levels, numbers.Integral) and levels > 0):
        raise InputError(f"levels must be a positive integer, not {levels!r}.")
    names, table = problem._names(wrt), MeshCheck()
    sizes: dict[Any, float] = {name: problem.design._size(name) for name in names}
    table.results = [problem.solve(times, responses, wrt=names, method=method)]
    listed = table.results[0].times.tolist()
    for _ in range(int(levels)):
        problem = _finer(problem, names, listed)
        table.results.append(problem.solve(listed, responses, wrt=names, method=method))
    for response in responses:
        a, b = ({None: r.value[response], **r.gradient[response]} for r in table.results[-2:])
        for key, coarse in a.items():
            scale = max(abs(coarse), abs(b[key]), 1e-3 * abs(b[None]) / sizes.get(key, 1e3))
            table.append(Row(response, key, coarse, b[key], (b[key] - coarse) / (scale or 1.0)))
    return table
