"""The load path on a coarser mesh, as the guesses for a finer one."""

import dataclasses
from collections.abc import Callable

import numpy as np
import scipy.spatial

from .._analysis.request import Request
from .._analysis.run import Run
from .._assembly.fields import DiscreteField
from .._design.refinement.whole_mesh import in_all_cells
from .._equations.term import Place
from .._equations.unknowns import Unknowns
from .._linalg.layout import Role
from .._nonlinear.precedent import Path, Precedent
from .carried import Carried

_INWARDS = 0.1  # Of the way to its cell's centre: from there a node finds its own body.
_TRACTIONS = (Role.MORTAR_TRACTION, Role.NODAL_TRACTION)

# From the nodes of a field on all ranks of the coarser mesh, to this rank's on the finer one.
Transfer = Callable[[np.ndarray], np.ndarray]


class _CoarserPath:
    """Predicts displacements, tractions and the motions of tools and couplings. Collective.

    The stepper extrapolates the other unknowns.

    Args:
        coarse: The problem on the coarser mesh.
        path: Its equilibria.
        fine: The problem on the finer one.
    """

    is_of_same_design = True
    needs_safeguards = False

    def __init__(self, coarse: Carried, path: Precedent, fine: Carried) -> None:
        self._whole = coarse.level.whole
        self._coarse = coarse.runner.model
        self._path = path
        self._fine = fine

    def _gathered(self, own: np.ndarray) -> np.ndarray:
        return np.concatenate(self._coarse.space.comm.allgather(own))

    def _interpolation(self) -> Transfer:
        coarse, fine = self._coarse.space, self._fine.runner.model.space
        X = self._whole.of_nodes(coarse.design.X)
        nodes = fine.positions()
        centres = np.empty_like(nodes)
        centres[fine.basis.dofs] = nodes[fine.basis.dofs].mean(axis=1, keepdims=True)
        nodes, centres = nodes[: fine.halo.owned], centres[: fine.halo.owned]
        cells = self._whole.cells_at(X, nodes + _INWARDS * (centres - nodes))
        weights = coarse.basis.tabulate(0, self._whole.places(X, cells, nodes))[0]
        sources = in_all_cells(coarse.mesh, coarse.halo.indices[coarse.basis.dofs])[cells]
        return lambda u: np.einsum("nf,nfi->ni", weights, u[sources])

    def _from_nearest(self, old: np.ndarray, new: np.ndarray) -> Transfer:
        """Between two sets of the displacements' owned nodes."""
        tree = scipy.spatial.cKDTree(self._gathered(self._coarse.space.positions()[old]))
        _, nearest = tree.query(self._fine.runner.model.space.positions()[new])
        return lambda values: values[nearest]

    def _transfer(self, old: Place, old_count: int, new: Place, count: int) -> Transfer | None:
        """That of a field, given its places and this rank's numbers of nodes."""
        if new.role == Role.DISPLACEMENT:
            return self._interpolation()
        if old.nodes is None or new.nodes is None:
            return (lambda values: values[:count]) if new.role == Role.OTHER else None
        if new.role in _TRACTIONS:
            return self._from_nearest(old.nodes[:old_count], new.nodes[:count])
        return None

    def predict(self, unknowns: Unknowns, parameters: np.ndarray) -> Path:
        """The equilibria on the finer mesh, whose unknowns are in their virgin state."""
        system = self._fine.runner.model.system
        olds, news = self._coarse.system.places(), system.places()
        if unknowns is not system.unknowns or _kinds(olds) != _kinds(news):
            return {}
        path: Path = {}
        for old, new in zip(olds, news, strict=True):
            assert old.halo and new.halo
            transfer = self._transfer(olds[old], old.halo.owned, news[new], new.halo.owned)
            if transfer is None:
                continue
            rows = unknowns.slices[new]
            for stage, own in self._path.of_field(old).items():
                z = path.setdefault(stage, unknowns.get())
                z[rows] = transfer(self._gathered(own)).ravel() / unknowns.scales[rows]
        return path


def _kinds(places: dict[DiscreteField, Place]) -> list[tuple[Role, int]]:
    return [(place.role, field.width) for field, place in places.items()]


def solve_after(coarse: Carried, solved: Run, fine: Carried, request: Request) -> Run:
    """Solve on a mesh, with guesses from the same steps on a coarser one. Collective."""
    if not solved.precedent:
        return fine.runner.run(request)
    path = _CoarserPath(coarse, solved.precedent, fine)
    return fine.runner.run_warm(dataclasses.replace(request, precedent=path), request)
