"""Solves with a matrix in which some unknowns are tied to the others.

With the tied unknowns u = M a and their multipliers eliminated, the stiffness K becomes M^T K M.
"""

from typing import Any

import numpy as np

from .ksp import LinearSolver
from .matrix import Products, index_set, set_sum
from .options import Options


class CondensedSolver:
    """Stands in for a LinearSolver, and factors only what is left after the elimination.

    Args:
        matrix: The matrix. Between the tied unknowns and their multipliers it is the identity,
            both ways, and among the multipliers it is zero.
        ties: The owned indices of the tied unknowns, and those of their multipliers.
        options: The user's.

    Attributes:
        setups: The number of factorisations.
    """

    def __init__(self, matrix: Any, ties: tuple[np.ndarray, np.ndarray], options: Options) -> None:
        self._matrix = matrix
        self._tied, self._multipliers = ties
        self._options = options
        self._free = np.setdiff1d(np.arange(matrix.local_size[0]), np.concatenate(ties))
        kinds = {"tied": self._tied, "multipliers": self._multipliers, "free": self._free}
        self._sets = {name: index_set(matrix, indices) for name, indices in kinds.items()}
        self._kept: dict[str, Any] = {}  # PETSc matrices, whose memory the next reduction reuses.
        self._products = Products(matrix)
        self._inner: LinearSolver | None = None
        self.setups = 0

    @property
    def ksp(self) -> Any:
        """The KSP of the reduced matrix."""
        return self._inner and self._inner.ksp

    def restart(self) -> None:
        """Begin an analysis."""
        self.setups = 0
        if self._inner:
            self._inner.restart()

    def _block(self, rows: str, columns: str) -> Any:
        """The present matrix's block between two kinds of unknown."""
        name = f"{rows} by {columns}"
        self._kept[name] = self._matrix.createSubMatrix(
            self._sets[rows], self._sets[columns], self._kept.get(name)
        )
        return self._kept[name]

    def _product(self, name: str, left: Any, right: Any) -> Any:
        self._kept[name] = left.matMult(right, self._kept.get(name))
        return self._kept[name]

    def _sum(self, name: str, parts: list[tuple[float, Any]]) -> Any:
        self._kept[name] = set_sum(self._kept.get(name), parts)
        return self._kept[name]

    def factor(self, matrix: Any) -> None:
        """Reduce a matrix, and factor that. A new pattern needs a new object."""
        self.setups += 1
        if matrix is not self._matrix:
            self._matrix = matrix
            self._kept = {}
        tied_tied = self._block("tied", "tied")
        tied_free = self._block("tied", "free")
        free_tied = self._block("free", "tied")
        free_free = self._block("free", "free")
        constraint = self._block("multipliers", "free")  # -M
        reaction = self._block("free", "multipliers")  # -M^T

        # The forces on the tied unknowns, as these follow the free ones.
        following = self._product("following", tied_tied, constraint)
        forces = self._sum("forces", [(1, tied_free), (-1, following)])
        coupling = self._product("coupling", free_tied, constraint)
        passed_on = self._product("passed on", reaction, forces)
        reduced = self._sum("reduced", [(1.0, free_free), (-1, coupling), (-1, passed_on)])
        if self._inner is None:
            self._inner = LinearSolver(reduced, self._options)
        self._inner.factor(reduced)

    def solve(self, rhs: np.ndarray, transposed: bool = False, accuracy: float = 0.0) -> np.ndarray:
        """As for a LinearSolver."""
        assert self._inner is not None
        x = np.zeros_like(rhs)

        def residual() -> np.ndarray:
            return rhs - self._products(self._matrix, x, transposed)

        x[self._tied] = rhs[self._multipliers]
        x[self._multipliers] = residual()[self._tied]
        x[self._free] = self._inner.solve(residual()[self._free], transposed)
        x[self._tied] += residual()[self._multipliers]
        x[self._multipliers] += residual()[self._tied]
        return x
