"""Keeps a model for a description, and runs analyses on it."""

import logging

from .._model.model import Description, Model
from .analysis import Analysis, Callback
from .request import Request
from .run import Run

_log = logging.getLogger("dolfinx_contact_sens")


class Runner:
    """What stands behind a Problem.

    Args:
        description: The problem.
        times: The listed times, if they are known.

    Attributes:
        model: The model of the last analysis. It is built anew when it no longer suits.
    """

    def __init__(self, description: Description, times: list[float] | None = None) -> None:
        self.model = Model(description, times or ())
        self._told: set[str] = set()

    def run(self, request: Request, callback: Callback | None = None) -> Run:
        """Solve at the present design, or raise a StoppedError. Collective."""
        model = self.model
        if model.busy:
            # A solve within a callback must leave the state of the running one alone.
            model = Model(model.description, request.times)
        elif request.replay is None and not model.suits(request.times):
            model = self.model = Model(model.description, request.times)
        run = Analysis(model, request, callback).run()
        if request.replay is None:
            self._tell(run)
        return run

    def _tell(self, run: Run) -> None:
        """Log each kind of caveat in one solve only, as a study would repeat itself."""
        for caveat in (caveat for caveat in run.caveats if caveat.kind not in self._told):
            if self.model.space.comm.rank == 0:
                _log.warning("%s", caveat)
        self._told |= {caveat.kind for caveat in run.caveats}
