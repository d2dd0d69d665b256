"""A problem's responses as a plain function of an array of parameters."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from .._errors import InputError
from .._model.fingerprint import fingerprint
from .._problem import Problem, listed_times
from .._responses.responses import Response


def value_and_gradient(
    problem: Problem,
    times: Iterable[float],
    response: Response | Sequence[Response],
    wrt: Iterable[str],
    **options: Any,
) -> Callable[[Any], tuple[Any, np.ndarray]]:
    """The function ``f(x) -> (value, gradient)``, as optimisers take it.

    A call updates the design to the values ``x`` of the parameters ``wrt``, solves, and leaves the
    design there. It raises what these raise. The last answer is remembered, for as long as
    no input changes.

    Args:
        problem: The problem.
        times: The times.
        response: A response. For a list of them, ``f`` gives an array and a Jacobian matrix.
        wrt: The names of the parameters, in the order of ``x``.
        **options: For ``problem.solve``, such as ``method``.
    """
    if not isinstance(problem, Problem):
        raise InputError(f"The first argument must be a Problem, not {problem!r}.")
    single, names, listed = (
        not isinstance(response, list | tuple),
        problem._names(wrt),
        listed_times(times),
    )
    members: Any = [response] if single else response
    responses = {f"response {k}": member for k, member in enumerate(members)}
    last: list[Any] = [None, None]

    def function(x: Any) -> tuple[Any, np.ndarray]:
        if np.size(x) != len(names):
            raise InputError(
                f"x must hold a number for each of {len(names)} parameters, not {x!r}."
            )
        problem.design.update(dict(zip(names, np.ravel(x).tolist(), strict=True)))
        task = fingerprint(problem._model, responses)
        if task is None or task != last[0]:
            last[:] = task, problem.solve(listed, responses, wrt=names, **options)
        values = np.array([last[1].value[name] for name in responses])
        rows = np.array([list(last[1].gradient[name].values()) for name in responses])
        return (float(values[0]), rows[0]) if single else (values, rows)

    return function
