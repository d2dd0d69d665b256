"""Halves the load steps until that changes little."""

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from .._analysis.run import Run, StoppedError
from .solved_mesh import SolvedMesh, numbers_of

_MOST_SUBSTEPS = 32
_FEWEST_STEPS = 8  # To compare with. Under friction, one step and two can be equally wrong.


class Division(NamedTuple):
    """A run with finer steps, their errors, and why those are too large, if they are."""

    run: Run
    errors: np.ndarray
    trouble: str | None = None


def refine_steps(solved: SolvedMesh, allowed: np.ndarray) -> Division:
    """The fewest steps on a mesh whose errors are allowed. Collective."""
    request = solved.request
    run = solved.run
    errors = np.full(allowed.shape, np.inf)
    while (errors > allowed).any():
        if request.substeps >= _MOST_SUBSTEPS and np.isfinite(errors).all():
            trouble = f"{_MOST_SUBSTEPS} steps to each listed time are not enough. List more"
            return Division(run, errors, trouble)
        substeps = max(2 * request.substeps, math.ceil(_FEWEST_STEPS / len(request.times)))
        finer = dataclasses.replace(request, substeps=substeps)
        try:
            coarse, run = run, solved.carried.runner.run(finer)
        except StoppedError:
            return Division(run, errors, "smaller steps have failed")
        # The backward Euler method's error halves with the step.
        errors = np.abs(numbers_of(run) - numbers_of(coarse))
        if request.substeps == 1 and (2 * errors <= allowed).all():
            return Division(coarse, 2 * errors)
        request = finer
    return Division(run, errors)
