"""Solves a finished run again, for what its method does not give."""

import logging

import numpy as np

from .._common.parallel import anywhere
from .._errors import InputError
from .._model.model import Model
from .analysis import Analysis
from .request import Request
from .run import Run

_log = logging.getLogger("dolfinx_contact_sens")
_SAME = 1e-9  # Relative: two values of a response, that count as equal.


def solve_again(run: Run, method: str, wanted: str) -> Run:
    """The same analysis by another method, at the design and with the inputs of a run. Collective.

    Args:
        run: The run.
        method: The other method.
        wanted: The name of what it is needed for.
    """
    comm = run.snapshot.model.space.comm
    if comm.rank == 0:
        _log.info('%s needs a second solve. Pass method="%s" to avoid that.', wanted, method)
    first = run.request
    reached = {name: first.responses[name] for name in run.outcome.values}
    request = Request(
        run.times, reached, first.wrt, method, first.memory_budget, evaluators=first.evaluators
    )
    with run.snapshot.restored() as model:
        idle = Model(model.description, run.times) if model.busy else model
        again = Analysis(idle, request).run()
    if anywhere(comm, not (_same_inputs(run, again) and _same_values(run, again))):
        raise InputError(
            "An input of the model has changed during the solve or since, so these "
            f'derivatives are lost. Solve with method="{method}" to keep them.'
        )
    return again


def _same_inputs(run: Run, again: Run) -> bool:
    pairs = zip(run.checksums, again.checksums, strict=True)
    return all(old[key] == new[key] for old, new in pairs for key in old.keys() & new.keys())


def _same_values(run: Run, again: Run) -> bool:
    for name, values in run.outcome.values.items():
        noise = _SAME * np.abs(values[np.isfinite(values)]).max(initial=0)
        if not np.allclose(again.outcome.values[name], values, 0, noise, equal_nan=True):
            return False
    return True
