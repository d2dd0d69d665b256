"""A solve to an accuracy."""

import dataclasses

from .._analysis.analysis import Callback
from .._analysis.request import Request
from .._analysis.run import Run
from .._analysis.runner import Runner
from .._design.refinement.levels import Level
from .._errors import InputError
from .carried import Carried
from .refiner import Refiner


def solve_accurately(
    runner: Runner,
    request: Request,
    callback: Callback | None,
    accuracy: float,
    max_unknowns: float | None,
) -> Run:
    """Refine, and then give the last mesh the user's method, output and callback. Collective."""
    if request.checkpoint is not None:
        raise InputError("A checkpoint belongs to one mesh, so it cannot be used with accuracy.")
    for name in request.fields:
        raise InputError(f"The field {name!r} cannot follow to a finer mesh.")
    first = Carried(runner, Level.first(runner.model.space.design), request.times)
    refiner = Refiner(first, request, accuracy, max_unknowns)
    run = refiner.refine()
    if callback or request.output is not None or request.method not in ("auto", "adjoint"):
        last = dataclasses.replace(request, trail=run.trail, substeps=run.request.substeps)
        again = refiner.carried.runner.run(last, callback)
        caveats = list(dict.fromkeys(run.caveats + again.caveats))
        kept = {"stats": run.stats, "reports": run.reports, "estimates": run.estimates}
        run = dataclasses.replace(again, caveats=caveats, **kept)  # type: ignore[arg-type]
    runner.tell(run, again=("accuracy", "no limit"))
    return run
