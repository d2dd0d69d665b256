"""The analysis of a Problem: its evaluators, its checks and its files."""

import logging

import numpy as np

from .._caveats.diagnostics import Diagnostics, SolidDiagnostics
from .._equations.system import SystemState
from .._io.checkpoint import Checkpoint
from .._io.fields import FieldWriter
from .._model.model import Model
from .._model.solver_choice import choose_solver
from .._responses.evaluation import Evaluator
from .._responses.evaluators import evaluator_of
from .._responses.responses import Reading
from .analysis import Analysis
from .request import Request
from .whereabouts import whereabouts

_log = logging.getLogger("dolfinx_contact_sens")


def _right_hand_sides(request: Request) -> int:
    """The fewest with which the sensitivity equations can be solved."""
    if request.method == "adjoint" or request.fields:
        return len(request.responses)
    if request.method == "auto" and request.output is None:
        return min(len(request.wrt), len(request.responses))
    return len(request.wrt)


class SolidAnalysis(Analysis[Model]):
    """The arguments are those of any analysis."""

    _warned_of_free_motion = False

    def _choose_solver(self) -> None:
        choose_solver(self.model, _right_hand_sides(self.request))

    def _new_evaluator(self, reading: Reading) -> Evaluator:
        return evaluator_of(self.model, reading)

    def _new_diagnostics(self, wrt: list[str] | None) -> Diagnostics:
        return SolidDiagnostics(self.model, self.record, wrt, self.request.fields)

    def _new_checkpoint(self) -> Checkpoint | None:
        folder = self.request.checkpoint
        return None if folder is None else Checkpoint(self.model, folder, self.request.times)

    def _new_writer(self, wrt: list[str]) -> FieldWriter:
        return FieldWriter(self.model, self.request.output, wrt)

    def _whereabouts(self, z: np.ndarray) -> str:
        return whereabouts(self.model, z)

    def _look_at(self, state: SystemState) -> None:
        model = self.model
        model.tangent.settle(state)
        # A part is expected to be free before it is loaded, and after its tools have released it.
        expected = any(tool.released for tool in model.tools.values())
        expected |= model.system.unknowns.peak(state.z) == 0
        if model.tangent.has_free_motion and not (self._warned_of_free_motion or expected):
            self._warned_of_free_motion = True
            if model.space.comm.rank == 0:
                _log.warning(
                    "A body or tool is free to move rigidly, with no load in that direction. "
                    "That part of its displacement is arbitrary. Add a support to fix it."
                )
