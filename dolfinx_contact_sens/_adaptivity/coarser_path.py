"""The load path on a coarser mesh, as the guesses for a finer one."""

import contextlib
import dataclasses

import numpy as np

from .._analysis.request import Request
from .._analysis.run import Run, StoppedError
from .._design.refinement.whole_mesh import in_all_cells
from .._equations.unknowns import Unknowns
from .._nonlinear.precedent import Path, Precedent
from .carried import Carried

_INWARDS = 0.1  # Of the way to its cell's centre: from there a node finds its own body.


class _CoarserPath:
    """Predicts the displacements. The stepper extrapolates the other unknowns. Collective.

    Args:
        coarse: The problem on the coarser mesh.
        path: Its equilibria.
        fine: The problem on the finer one.
    """

    def __init__(self, coarse: Carried, path: Precedent, fine: Carried) -> None:
        self._coarse = coarse
        self._path = path
        self._fine = fine

    def _interpolation(self) -> tuple[np.ndarray, np.ndarray]:
        """For each owned node of the finer mesh: some of the coarser one, and their weights."""
        coarse, fine = (own.runner.model.space for own in (self._coarse, self._fine))
        whole = self._coarse.level.whole
        X = whole.of_nodes(coarse.design.X)
        nodes = fine.positions()
        centres = np.empty_like(nodes)
        centres[fine.basis.dofs] = nodes[fine.basis.dofs].mean(axis=1, keepdims=True)
        nodes, centres = nodes[: fine.halo.owned], centres[: fine.halo.owned]
        cells = whole.cells_at(X, nodes + _INWARDS * (centres - nodes))
        weights = coarse.basis.tabulate(0, whole.places(X, cells, nodes))[0]
        return in_all_cells(coarse.mesh, coarse.halo.indices[coarse.basis.dofs])[cells], weights

    def predict(self, unknowns: Unknowns, parameters: np.ndarray) -> Path:
        """The equilibria on the finer mesh, whose unknowns are in their virgin state."""
        coarse, fine = (own.runner.model.space for own in (self._coarse, self._fine))
        if fine.u not in unknowns.slices:
            return {}
        nodes, weights = self._interpolation()
        rows = unknowns.slices[fine.u]
        path = {}
        for stage, own in self._path.of_field(coarse.u).items():
            u = np.concatenate(coarse.comm.allgather(own))
            path[stage] = z = unknowns.get()
            z[rows] = np.einsum("nf,nfi->ni", weights, u[nodes]).ravel() / unknowns.scales[rows]
        return path


def solve_after(coarse: Carried, solved: Run, fine: Carried, request: Request) -> Run:
    """Solve on a mesh, with guesses from the same steps on a coarser one. Collective."""
    if solved.precedent:
        path = _CoarserPath(coarse, solved.precedent, fine)
        with contextlib.suppress(StoppedError):  # Only a cold start may decide that it fails.
            return fine.runner.run(dataclasses.replace(request, precedent=path))
    return fine.runner.run(request)
