"""Runs SciPy's optimiser on scaled numbers, and steers it around designs that fail."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.optimize

from .journal import Trial
from .scaling import Scaling

FEASIBLE = 1e-6  # The scaled violation that counts as none.
_WINDOW = 4  # Iterations over which progress is judged.
_PATIENCE = 5  # Trials in one iteration, after which its direction is given up.
_SHORTEST = 1e-6  # The smallest scaled move limit.
# Each names its tolerances, which are set so low that the criteria here decide.
OPTIONS: dict[str, dict[str, float]] = {
    "SLSQP": {"ftol": 1e-13},
    "L-BFGS-B": {"ftol": 1e-14, "gtol": 1e-10},
}


class _StopError(Exception):
    """Ends a run of the optimiser, for good if it has a verdict."""

    def __init__(self, success: bool = False, message: str = "") -> None:
        self.success, self.message = success, message


class Driver:
    """A failed trial counts as very bad, so that the optimiser's line search shortens the step.

    Where that does not help, as at a kink, the optimiser starts again from the last accepted
    design with a limit on its moves. The limit halves each time, and doubles when it is reached.

    Args:
        evaluate: Gives the trial at scaled parameters.
        accept: Takes note of an iteration.
        scaling: The scales of the responses.
        bounds: (lower or upper, parameters), scaled.
        tolerance: The relative gain below which the objective has settled.
        iterations: Their largest number.
        start: The scaled parameters of the first design.
    """

    def __init__(
        self,
        evaluate: Callable[[np.ndarray], Trial],
        accept: Callable[[Trial], None],
        scaling: Scaling,
        bounds: np.ndarray,
        tolerance: float,
        iterations: int,
        start: np.ndarray,
    ) -> None:
        self._evaluate, self._accept, self._scaling = evaluate, accept, scaling
        self._bounds, self._tolerance, self._iterations = bounds, tolerance, iterations
        self._z = start
        self._path = [self._merits(evaluate(self._z))]
        self._tried: dict[bytes, float] = {}  # The length of each move since the last iteration.
        self._failure: str | None = None  # Of the last trial.
        self._blocked = -_WINDOW, ""  # The iteration of the last failure, and its message.

    def _merits(self, trial: Trial) -> tuple[float, float]:
        return self._scaling.objective(trial)[0], self._scaling.violation(trial)

    def _trial(self, z: np.ndarray) -> Trial:
        if (move := np.abs(z - self._z).max()) > 0 and z.tobytes() not in self._tried:
            if len(self._tried) >= _PATIENCE and not self._failure:
                raise _StopError
            self._tried[z.tobytes()] = move
        trial = self._evaluate(z)
        self._failure = trial.failure if move else self._failure
        if trial.failure:
            self._blocked = len(self._path), trial.failure
        return trial

    def _value(self, z: np.ndarray) -> float:
        if (trial := self._trial(z)).failure:
            return self._path[-1][0] + 1e3 * (1 + self._path[-1][1])
        return self._scaling.objective(trial)[0]

    def _gradient(self, z: np.ndarray) -> np.ndarray:
        """SLSQP asks for it only at a design that it has accepted."""
        if (trial := self._trial(z)).failure:
            raise _StopError
        if self._lazy:
            self._advance(z)
        return self._scaling.objective(trial)[1]

    def _margins(self, z: np.ndarray, equalities: bool, order: int) -> np.ndarray:
        trial = self._trial(z)
        sound = self._evaluate(self._z) if trial.failure else trial
        return self._scaling.margins(sound, equalities)[order]

    def _advance(self, z: np.ndarray) -> None:
        if (move := np.abs(z - self._z).max()) == 0:
            return
        self._z, self._tried = z.copy(), {}
        self._path.append(self._merits(trial := self._evaluate(z)))
        self._accept(trial)
        (value, violation), recent = self._path[-1], np.array(self._path[-1 - _WINDOW :])
        least = self._tolerance * min(abs(value), abs(self._path[0][0] - value))
        settled = len(recent) > _WINDOW and np.ptp(recent[:, 0]) <= least
        if violation <= FEASIBLE and (settled or move < 1e-9):
            raise _StopError(*self._verdict("The objective has settled."))
        if len(self._path) > self._iterations:
            raise _StopError(False, f"The limit of {self._iterations} iterations was reached.")

    def _verdict(self, message: str) -> tuple[bool, str]:
        """Success, unless the end was forced by failures or misses a constraint."""
        slope = np.abs(self._scaling.objective(self._evaluate(self._z))[1]).max()
        if self._blocked[0] >= len(self._path) - 1 and slope > 1e-6:
            return False, f"The objective falls towards designs that fail. {self._blocked[1]}"
        if self._path[-1][1] > FEASIBLE:
            return False, "No design was found that meets the constraints."
        return True, message

    def _minimize(self, optimizer: str, box: np.ndarray) -> Any:
        scaling, self._lazy = self._scaling, optimizer == "SLSQP"
        constraints = [
            {
                "type": "eq" if equalities else "ineq",
                "fun": lambda z, e=equalities: self._margins(z, e, 0),
                "jac": lambda z, e=equalities: self._margins(z, e, 1),
            }
            for equalities, any_ in ((True, scaling.equal.any()), (False, len(scaling.sides[0])))
            if any_
        ]
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Values in x were outside bounds")
            return scipy.optimize.minimize(
                self._value,
                self._z.copy(),
                jac=self._gradient,
                method=optimizer,
                bounds=box.T,
                constraints=constraints,
                callback=None if self._lazy else lambda z: self._advance(z),
                options={"maxiter": 10**6} | OPTIONS[optimizer],
            )

    def run(self, optimizer: str) -> tuple[bool, str]:
        """Returns whether the optimiser converged, and why it stopped."""
        radius = np.inf
        while radius > _SHORTEST:
            box = np.clip(self._z + radius * np.array([[-1], [1]]), *self._bounds)
            start, self._tried = self._z, {}
            try:
                answer = self._minimize(optimizer, box)
                if not self._trial(answer.x).failure:
                    self._advance(answer.x)
                if ((np.abs(self._z - box) < 1e-6 * min(radius, 1)) & (box != self._bounds)).any():
                    radius *= 2
                    continue
                if answer.success and self._path[-1][1] <= FEASIBLE and not self._failure:
                    return self._verdict("The conditions for a minimum are met.")
            except _StopError as stop:
                if stop.message:
                    return stop.success, stop.message
            if self._z is not start:
                radius = min(radius, max(self._tried.values(), default=1.0)) / 2
            else:
                radius = min([radius / 2, *self._tried.values()]) / 2 if self._tried else 0.0
        return self._verdict("No step lowers the objective further.")
