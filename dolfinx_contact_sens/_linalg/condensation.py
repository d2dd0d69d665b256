"""Solves with a matrix in which some unknowns are tied to the others.

With the tied unknowns u = M a and their multipliers eliminated, the stiffness K becomes M^T K M.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from petsc4py import PETSc

from .ksp import LinearSolver
from .matrix import Matrix, set_sum


class CondensedSolver:
    """Stands in for a LinearSolver, and factors only what is left after the elimination.

    Args:
        matrix: The matrix. Between the tied unknowns and their multipliers it is the identity,
            both ways, and among the multipliers it is zero.
        ties: The owned indices of the tied unknowns, and those of their multipliers.
        options: PETSc's options.
        prefix: Their prefix.
    """

    layout = None

    def __init__(
        self,
        matrix: Matrix,
        ties: tuple[np.ndarray, np.ndarray],
        options: Mapping[str, Any] | None,
        prefix: str | None,
    ) -> None:
        self._matrix, (self._tied, self._multipliers) = matrix, ties
        self._settings, (start, stop) = (options, prefix), matrix.petsc.getOwnershipRange()
        self._rest = np.setdiff1d(np.arange(stop - start), np.concatenate(ties))
        self._sets = {
            name: PETSc.IS().createGeneral((start + indices).astype(PETSc.IntType), matrix.comm)
            for name, indices in zip("uλa", (*ties, self._rest), strict=True)
        }
        self._kept: dict[str, Any] = {}
        self._inner: LinearSolver | None = None

    @property
    def ksp(self) -> Any:
        """The KSP of the reduced matrix."""
        return self._inner and self._inner.ksp

    def factor(self) -> None:
        """Reduce the present matrix, and factor that."""
        A, sets = self._kept, self._sets
        for key in ("uu", "ua", "au", "aa", "λa", "aλ"):
            A[key] = self._matrix.petsc.createSubMatrix(sets[key[0]], sets[key[1]], A.get(key))

        def product(left: str, right: str) -> Any:
            A[left + right] = A[left].matMult(A[right], A.get(left + right))
            return A[left + right]

        A["forces"] = set_sum(A.get("forces"), [(1, A["ua"]), (-1, product("uu", "λa"))])
        parts = [(1.0, A["aa"]), (-1, product("au", "λa")), (-1, product("aλ", "forces"))]
        A["reduced"] = set_sum(A.get("reduced"), parts)
        self._inner = self._inner or LinearSolver(A["reduced"], *self._settings)
        self._inner.factor()

    def solve(self, rhs: np.ndarray, transposed: bool = False, accuracy: float = 0.0) -> np.ndarray:
        """As for a LinearSolver."""
        assert self._inner is not None
        x = np.zeros_like(rhs)

        def rest() -> np.ndarray:
            return rhs - self._matrix.multiply(x, transposed)

        x[self._tied] = rhs[self._multipliers]
        x[self._multipliers] = rest()[self._tied]
        x[self._rest] = self._inner.solve(rest()[self._rest], transposed)
        x[self._tied] += rest()[self._multipliers]
        x[self._multipliers] += rest()[self._tied]
        return x
