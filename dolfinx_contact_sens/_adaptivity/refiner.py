"""The loop that solves, estimates and refines."""

import dataclasses
import logging
import numbers
from typing import Any

import numpy as np

from .._analysis.request import Request
from .._analysis.run import Run, StoppedError
from .._design.refinement.levels import Level
from .._design.values import is_number
from .._errors import InputError
from .blind_spots import blind_spots
from .carried import Carried
from .coarser_path import solve_after
from .estimates import Convergence, Estimates, scales_of
from .indicator import coverage, halvings_for
from .shortfalls import Shortfalls
from .solved_mesh import SolvedMesh, numbers_of, unknowns_of
from .steps import refine_steps

_log = logging.getLogger("dolfinx_contact_sens")
_MOST_UNKNOWNS = {2: 400_000, 3: 200_000}  # On each rank, by default.
_MOST_MESHES = 16
_FOR_THE_MESH = 0.6  # The share of the accuracy that the mesh may take, if the steps matter too.
_BELOW_THE_MESH = 0.5  # Of the mesh's error: smaller steps would hardly lower the sum.
_AT_AN_OPTIMUM = 0.25  # Of a value: the least for a derivative times its parameter's size.
_SMALLER_SHARES = (0.75, 0.6, 0.45)  # Of the error, to reach within the limit on the unknowns.
_NEAR = 2  # Times the error that is allowed: from there, the first of those shares will do.
_SPREAD = 1.3  # A graded mesh has about so many more cells than were asked for.


def check_accuracy(accuracy: Any, max_unknowns: Any) -> None:
    """Raise unless these arguments make sense."""
    if accuracy is None:
        if max_unknowns is not None:
            raise InputError("max_unknowns limits the refinement, so it needs an accuracy.")
    elif not (is_number(accuracy) and 0 < accuracy < 1):
        raise InputError(
            f"accuracy must be a share between 0 and 1, such as 0.01, not {accuracy!r}."
        )
    if not (max_unknowns is None or (isinstance(max_unknowns, numbers.Real) and max_unknowns >= 1)):  # type: ignore[operator]
        raise InputError(f"max_unknowns must be a positive number, not {max_unknowns!r}.")


class Refiner:
    """Refines one problem at the present design. Its methods are collective.

    Args:
        first: The problem on the mesh to start from.
        request: What is asked.
        accuracy: The share of each number that its error may have.
        max_unknowns: The limit on those of the displacement, or None.
        least: In an optimisation, for each response a size against which a smaller value is
            measured. The derivatives vanish at an optimum, so they are measured against the value.
    """

    def __init__(
        self,
        first: Carried,
        request: Request,
        accuracy: float,
        max_unknowns: float | None,
        least: Any = None,
    ) -> None:
        if not request.responses:
            raise InputError("accuracy needs responses, whose errors it estimates.")
        design = first.level.design
        self._comm = design.mesh.comm
        self._accuracy = accuracy
        self._least = least
        self._limit = max_unknowns or _MOST_UNKNOWNS[first.level.whole.dim] * self._comm.size
        self._request = Request(
            request.times,
            request.responses,
            request.wrt,
            "adjoint",
            request.memory_budget,
            keeps_path=True,
            fields=request.fields,
            substeps=request.substeps or 1,
        )
        self._sizes = np.array([design.size(name) for name in request.wrt])
        self._convergence = Convergence()
        self._meshes: list[SolvedMesh] = []
        self._take(SolvedMesh(first, self._request, self._sizes))

    @property
    def carried(self) -> Carried:
        """The problem on the last mesh."""
        return self._meshes[-1].carried

    def _take(self, solved: SolvedMesh) -> None:
        self._meshes.append(solved)
        convergence = self._convergence
        convergence.unknowns.append(unknowns_of(solved.carried))
        convergence.numbers.append(numbers_of(solved.run))
        convergence.resolved.append(solved.is_resolved)
        convergence.indicated.append(solved.of_values.sum(axis=1))
        convergence.ripples.append(np.insert(solved.ripple(), 0, 0, axis=1))
        if self._comm.rank == 0:
            _log.info("With %d unknowns: %s", convergence.unknowns[-1], solved.run.value)

    def _allowed(self) -> np.ndarray:
        """The error of each number that is accurate enough."""
        run = self._meshes[-1].run
        histories = run.outcome.values.values()
        peaks = np.array([np.abs(values[np.isfinite(values)]).max() for values in histories])
        scales = scales_of(numbers_of(run), peaks, self._sizes)
        if self._least is not None:
            scales[:, 0] = np.maximum(scales[:, 0], self._least)
            scales[:, 1:] = np.maximum(scales[:, 1:], _AT_AN_OPTIMUM * scales[:, :1] / self._sizes)
        return self._accuracy * scales

    def _indicators(self, wanted: np.ndarray) -> list[tuple[int, np.ndarray]]:
        """For a mask of the numbers: those of their responses, each after its response's index."""
        solved = self._meshes[-1]
        found = [(k, solved.of_values[k]) for k in np.flatnonzero(wanted.any(axis=1)).tolist()]
        of_derivatives = [(k, solved.of_derivatives[k]) for k, _ in found if wanted[k, 1:].any()]
        return found + [(k, own) for k, own in of_derivatives if own.any()]

    def _halvings(self, indicators: list[np.ndarray], is_near: bool) -> np.ndarray | None:
        """Those that reach most of the error within the limit; None if there is no room."""
        whole = self.carried.level.whole
        room = self._limit / unknowns_of(self.carried)
        if not whole.is_simplex and self.carried.level.meshed_at is None:
            return np.ones(len(whole.cells), dtype=int) if 2**whole.dim <= room else None
        options = [np.max([halvings_for(own) for own in indicators], axis=0)]
        options += [
            np.max([halvings_for(own, share) for own in indicators], axis=0).clip(max=1)
            for share in _SMALLER_SHARES
        ]
        options = options[1:] if is_near else options
        return next((h for h in options if _SPREAD * np.mean(2.0 ** (whole.dim * h)) < room), None)

    def _solve_on(self, level: Level) -> SolvedMesh | None:
        """The solution on a mesh, unless that is too large."""
        finer = self.carried.on(level)
        if unknowns_of(finer) > self._limit:
            return None
        return SolvedMesh(finer, self._request, self._sizes, self._meshes[-1])

    def _refine(self, wanted: np.ndarray) -> str | None:
        """Solve on a finer mesh, or say why not."""
        indicators = self._indicators(wanted)
        is_near = (self._convergence.errors() < _NEAR * self._allowed())[wanted].all()
        halvings = self._halvings([own for _, own in indicators], bool(is_near))
        too_large = f"a finer mesh would have over {self._limit:,.0f} unknowns. Raise max_unknowns"
        if halvings is None:
            return too_large
        degree = self.carried.runner.model.space.order
        try:
            try:
                finer = self._solve_on(self.carried.level.refined(halvings, degree))
            except InputError:  # A new mesh of the CAD lacks a node that a support or a load needs.
                finer = self._solve_on(self.carried.level.refined(halvings, degree, True))
        except StoppedError as error:
            return f"a finer mesh has failed: {str(error).split(' The listed')[0].rstrip('.')}"
        if finer is None:
            return too_large
        coverages = np.ones(len(wanted))
        for k, own in indicators:
            coverages[k] = min(coverages[k], coverage(own, halvings))
        self._convergence.coverages.append(coverages)
        self._take(finer)
        return None

    def _go_back_if_worse(self, wanted: np.ndarray) -> str | None:
        """Drop the meshes that have made a value worse, and say so.

        A sharp corner dents the cell that it presses on, and the more steeply the smaller that is.
        """
        for k in np.flatnonzero(wanted.any(axis=1)).tolist():
            if (best := self._convergence.best_before_worsening(k)) is not None:
                place = self._meshes[-1].place(k)
                del self._meshes[best + 1 :]
                self._convergence = self._convergence.first(best + 1)
                return (
                    f"finer cells near {place} make it noisier, as under a sharp corner that bears "
                    "a force. Round that corner"
                )
        return None

    def _refine_mesh(self) -> str | None:
        """Go on until the mesh is fine enough, or say why not."""
        share = _FOR_THE_MESH if self._meshes[0].run.is_path_dependent else 1.0
        for _ in range(_MOST_MESHES):
            wanted = self._convergence.errors() > share * self._allowed()
            wanted |= self._convergence.unsettled(self._allowed())
            wanted &= ~self._convergence.zeros()
            wanted[self._convergence.without_limit()] = False
            if not wanted.any():
                return None
            if trouble := self._go_back_if_worse(wanted) or self._refine(wanted):
                return trouble
        return f"{_MOST_MESHES} refinements have not been enough"

    def _refine_steps(
        self, of_mesh: np.ndarray, unbounded: np.ndarray
    ) -> tuple[Run, np.ndarray, str | None]:
        """The solution with enough steps, their errors, and why those are too large, if they are.

        They hardly depend on the mesh, so the last but one serves to find them.
        """
        allowed = (1 - _FOR_THE_MESH) * self._allowed()
        allowed = np.maximum(allowed, _BELOW_THE_MESH * np.nan_to_num(of_mesh, posinf=0))
        allowed[unbounded] = np.inf
        allowed[self._convergence.zeros()] = np.inf
        coarser, last = self._meshes[-2:][0], self._meshes[-1]
        run, errors, trouble = refine_steps(coarser, allowed)
        if run is coarser.run:
            return last.run, errors, trouble
        if coarser is not last:
            request = dataclasses.replace(self._request, substeps=run.request.substeps)
            run = solve_after(coarser.carried, run, last.carried, request)
        return run, errors, trouble

    def refine(self) -> Run:
        """The best solution, with the estimates of its errors."""
        trouble = self._refine_mesh()
        last = self._meshes[-1]
        shortfalls = Shortfalls(last, self._convergence, self._allowed(), stopped=bool(trouble))
        errors = self._convergence.errors()
        errors[shortfalls.unbounded] = np.inf
        run = last.run
        if run.is_path_dependent:
            run, of_steps, of_them = self._refine_steps(errors, shortfalls.unbounded)
            trouble = trouble or of_them
            errors += of_steps
        caveats = [
            *run.caveats,
            *shortfalls.caveats(errors, trouble or "its steps add to the mesh's error"),
            *blind_spots(self.carried, self._accuracy, self._request.times[-1]),
        ]
        estimates = Estimates(errors, self._convergence)
        return dataclasses.replace(run, caveats=caveats, estimates=estimates)
