"""A sparse matrix, and its products with blocks of vectors."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from .._assembly.loops import indices, routine
from .communicators import lasting
from .compressed import rows_of

_PRODUCT = (Path(__file__).with_name("product.c"),)
_LANES = 4  # As in that file.


class Blocks:
    """Dense PETSc matrices for blocks of owned rows, kept for reuse."""

    def __init__(self, comm: MPI.Comm) -> None:
        self._comm = comm
        self._matrices: dict[int, Any] = {}

    def like(self, values: np.ndarray) -> Any:
        """A matrix with the shape of the values (rows, columns)."""
        count = values.shape[1]
        if count not in self._matrices:
            size = ((len(values), None), (None, count))
            self._matrices[count] = PETSc.Mat().createDense(size, comm=self._comm).setUp()
            self._matrices[count].assemble()
        return self._matrices[count]

    def holding(self, values: np.ndarray) -> Any:
        """A matrix with the values."""
        matrix = self.like(values)
        matrix.getDenseArray()[:] = values
        return matrix


def _product_by_rows(matrix: Any, values: np.ndarray) -> np.ndarray:
    """That of a matrix on one rank with a block whose rows are contiguous, unlike PETSc's."""
    *pattern, entries = rows_of(matrix)
    starts, columns = map(indices, pattern)
    product = np.empty(values.shape)
    block = values.shape[1], values, values.strides[0] // values.itemsize
    routine(MPI.COMM_SELF, "product", _PRODUCT)(
        len(values), starts, columns, entries, *block, product
    )
    return product


class Products:
    """Multiplies PETSc matrices with blocks of owned rows, given one of their size."""

    def __init__(self, matrix: Any) -> None:
        self._x, self._b = matrix.createVecs()
        self._blocks = Blocks(matrix.comm)
        self._matrix = matrix
        self._results: dict[int, Any] = {}

    def __call__(self, matrix: Any, values: np.ndarray, transposed: bool = False) -> np.ndarray:
        count = values.shape[1]
        if count == 1:
            self._x.array[:] = values[:, 0]
            multiply = matrix.multTranspose if transposed else matrix.mult
            multiply(self._x, self._b)
            return self._b.array_r[:, None].copy()
        if transposed:
            return np.hstack([self(matrix, column[:, None], True) for column in values.T])
        by_rows = count >= _LANES and values.strides[1] == values.itemsize
        if by_rows and matrix.getType() == "seqaij":
            return _product_by_rows(matrix, values)
        if matrix is not self._matrix:
            self._matrix = matrix
            self._results = {}
        product = matrix.matMult(self._blocks.holding(values), self._results.get(count))
        self._results[count] = product
        return product.getDenseArray().copy("F")


class Matrix:
    """A square matrix.

    Attributes:
        comm: The ranks.
        petsc: The PETSc matrix.
        is_shifted: Whether a diagonal has been added since it was assembled.
    """

    is_shifted = False
    comm: MPI.Comm

    def hold(self, petsc: Any) -> None:
        """Take the PETSc matrix. Each kind's constructor does so once."""
        self.petsc = petsc
        self._x, self._b = petsc.createVecs()
        self._products = Products(petsc)

    def scale(self, scales: Sequence[np.ndarray]) -> None:
        """Multiply the owned rows and the owned columns."""
        self._b.array[:], self._x.array[:] = scales
        self.petsc.diagonalScale(self._b, self._x)

    def add_diagonal(self, values: np.ndarray) -> None:
        """Add to the owned entries of the diagonal, which must be in the pattern."""
        self.is_shifted = True
        self._x.array[:] = values
        self.petsc.setDiagonal(self._x, PETSc.InsertMode.ADD_VALUES)

    def multiply(self, values: np.ndarray, transposed: bool = False) -> np.ndarray:
        """The product with a block of owned rows."""
        return self._products(self.petsc, values, transposed)


class ListedMatrix(Matrix):
    """One that is given as a sum of entries, whose rows and columns stay."""

    def __init__(self, comm: MPI.Comm, owned: int, rows: np.ndarray, columns: np.ndarray) -> None:
        self.comm = lasting(comm, self)
        petsc = PETSc.Mat().create(self.comm)
        petsc.setSizes(((owned, None), (owned, None)))
        petsc.setType("aij")
        petsc.setPreallocationCOO(
            np.asarray(rows, PETSc.IntType), np.asarray(columns, PETSc.IntType)
        )
        self.hold(petsc)

    def assemble(self, values: np.ndarray) -> None:
        """Take the entries' values."""
        self.is_shifted = False
        self.petsc.setValuesCOO(values, PETSc.InsertMode.INSERT_VALUES)


def index_set(matrix: Any, owned: np.ndarray, block: int = 1) -> Any:
    """PETSc's list of some of this rank's rows or columns of a square matrix."""
    numbers = (matrix.getOwnershipRange()[0] + owned).astype(PETSc.IntType)
    found = PETSc.IS().createGeneral(numbers, matrix.comm)
    found.setBlockSize(block)
    return found


def set_sum(target: Any, parts: list[tuple[float, Any]]) -> Any:
    """A weighted sum of PETSc matrices, in the one that last held it, or else in a new one."""
    structure = PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN
    if target is None:
        target = parts[0][1].duplicate()
        structure = PETSc.Mat.Structure.DIFFERENT_NONZERO_PATTERN
    target.zeroEntries()
    for weight, part in parts:
        target.axpy(weight, part, structure)
    return target
