"""The sum of a large matrix and a small one, which is formed only if it is to be factored."""

from typing import Any

import numpy as np
from petsc4py import PETSc

from .communicators import PythonContext
from .matrix import Matrix

_ANY_PATTERN = PETSc.Mat.Structure.DIFFERENT_NONZERO_PATTERN


class _Parts(PythonContext):
    """The context of a PETSc matrix of the type "python"."""

    def __init__(self, large: Any, small: Any) -> None:
        self.large = large
        self.small = small

    def mult(self, matrix: Any, x: Any, y: Any) -> None:
        self.large.mult(x, y)
        self.small.multAdd(x, y, y)

    def multTranspose(self, matrix: Any, x: Any, y: Any) -> None:
        self.large.multTranspose(x, y)
        self.small.multTransposeAdd(x, y, y)


class MatrixSum:
    """Stands in for a Matrix. Every method is collective.

    Attributes:
        petsc: A PETSc matrix that can only multiply. See ``assembled`` and ``submatrix``.
    """

    def __init__(self, large: Matrix, small: Matrix) -> None:
        self._large = large
        self._small = small
        parts = _Parts(large.petsc, small.petsc)
        self.petsc = PETSc.Mat().createPython(large.petsc.getSizes(), parts, large.comm).setUp()

    def add_diagonal(self, values: np.ndarray) -> None:
        """Add to the owned entries of the diagonal, which must be in the small one's pattern."""
        self._small.add_diagonal(values)

    def multiply(self, values: np.ndarray, transposed: bool = False) -> np.ndarray:
        """The product with a block of owned rows."""
        return self._large.multiply(values, transposed) + self._small.multiply(values, transposed)


def assembled(matrix: Any) -> Any:
    """A PETSc matrix itself, or for a sum a new one that holds its entries."""
    if matrix.getType() != "python":
        return matrix
    parts = matrix.getPythonContext()
    return sum_of([parts.small.copy(), parts.large])


def parts_of(matrix: Any) -> list[Any]:
    """The PETSc matrices that add up to one."""
    if matrix.getType() != "python":
        return [matrix]
    parts = matrix.getPythonContext()
    return [parts.small, parts.large]


def blocks_of(matrix: Any, rows: Any, columns: Any) -> list[Any]:
    """The same for a block of it."""
    return [part.createSubMatrix(rows, columns) for part in parts_of(matrix)]


def sum_of(parts: list[Any]) -> Any:
    """That of some PETSc matrices, in the first. The others leave the list, and free their room."""
    while len(parts) > 1:
        parts[0].axpy(1.0, parts.pop(), _ANY_PATTERN)
    return parts[0]


def submatrix(matrix: Any, rows: Any, columns: Any) -> Any:
    """A block of a PETSc matrix or of a sum."""
    return sum_of(blocks_of(matrix, rows, columns))
