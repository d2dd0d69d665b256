"""A direct solver whose factors serve later matrices as a preconditioner, while that is cheaper."""

from typing import Any

import numpy as np

from .factors import DivergedError
from .krylov import FAIR, Ageing, Gmres
from .ksp import LinearSolver
from .layout import Layout, Symmetry
from .matrix_sum import assembled
from .options import Options

_FEWEST_ITERATIONS = 8  # What a solve with old factors costs, with its set-up, in substitutions.
_WORTH_KEEPING = 3 * _FEWEST_ITERATIONS  # A factorisation that costs less is made anew.


class KeptFactors:
    """Every method is collective.

    Args:
        matrix: The first matrix.
        options: Those of the factorisation.
        layout: The model's.
        symmetry: Likewise.

    Attributes:
        setups: The number of factorisations.
    """

    def __init__(self, matrix: Any, options: Options, layout: Layout, symmetry: Symmetry) -> None:
        self._matrix = matrix
        self._direct = LinearSolver(assembled(matrix), options, symmetry)
        self._gmres: Gmres | None = None
        self.ksp = self._direct.ksp
        self.restart(layout)

    def restart(self, layout: Layout) -> None:
        """Begin an analysis, which must not depend on the last."""
        self._layout = layout
        self._direct.restart()
        self._cost = 0.0
        self._is_current = False
        self.setups = 0

    def _renew(self) -> None:
        self.setups += 1
        self._cost = 0.0  # In case it fails.
        self._direct.factor(assembled(self._matrix))
        self._cost = self._direct.cost()
        self._ageing = Ageing(self._cost)
        self._is_current = True

    def factor(self, matrix: Any) -> None:
        """Get ready to solve with a matrix."""
        self._matrix = matrix
        if self._cost < _WORTH_KEEPING or self._ageing.is_too_old:
            self._renew()
            return
        self._is_current = False
        self._gmres = self._gmres or Gmres(matrix, Options())
        self._gmres.follow(matrix, self._layout)

    def _with_old_factors(self, rhs: np.ndarray, transposed: bool) -> np.ndarray:
        return self._direct.solve(rhs[:, None], transposed)[:, 0]

    def _iterate(self, rhs: np.ndarray, transposed: bool, accuracy: float) -> np.ndarray:
        assert self._gmres
        inverse = self._with_old_factors
        solution, iterations = self._gmres.solve(inverse, rhs, transposed, accuracy, self._cost)
        self._ageing.note(iterations, accuracy)
        return solution

    def solve(
        self, rhs: np.ndarray, transposed: bool = False, accuracy: float = FAIR
    ) -> np.ndarray:
        """Solve for a block of right-hand sides, at least to a relative residual."""
        if not self._is_current and 2 * rhs.shape[1] * _FEWEST_ITERATIONS < self._cost:
            try:
                return np.column_stack([self._iterate(b, transposed, accuracy) for b in rhs.T])
            except DivergedError:
                pass
        if not self._is_current:
            self._renew()
        return self._direct.solve(rhs, transposed)
