"""A sparse matrix of fixed pattern, and its products with blocks of vectors."""

from typing import Any

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from .communicators import lasting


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


class Matrix:
    """A square matrix that is given as a sum of entries (rows, columns, values).

    Attributes:
        petsc: The PETSc matrix.
    """

    def __init__(self, comm: MPI.Comm, owned: int, rows: np.ndarray, columns: np.ndarray) -> None:
        comm = lasting(comm, self)
        self.comm = comm
        self.petsc = PETSc.Mat().create(comm)
        self.petsc.setSizes(((owned, None), (owned, None)))
        self.petsc.setType("aij")
        self.petsc.setPreallocationCOO(
            np.asarray(rows, PETSc.IntType), np.asarray(columns, PETSc.IntType)
        )
        self._x, self._b = self.petsc.createVecs()
        self._blocks = Blocks(comm)
        self._products: dict[int, Any] = {}

    def assemble(self, values: np.ndarray, scales: tuple[np.ndarray, ...] | None = None) -> None:
        """Set the matrix, and multiply its owned rows and columns by ``scales``."""
        self.petsc.setValuesCOO(values, PETSc.InsertMode.INSERT_VALUES)
        if scales is not None:
            self._b.array[:], self._x.array[:] = scales
            self.petsc.diagonalScale(self._b, self._x)

    def add_diagonal(self, values: np.ndarray) -> None:
        """Add to the owned entries of the diagonal, which must be in the pattern."""
        self._x.array[:] = values
        self.petsc.setDiagonal(self._x, PETSc.InsertMode.ADD_VALUES)

    def multiply(self, values: np.ndarray, transposed: bool = False) -> np.ndarray:
        """The product with a block of owned rows."""
        count = values.shape[1]
        if count == 1:
            self._x.array[:] = values[:, 0]
            multiply = self.petsc.multTranspose if transposed else self.petsc.mult
            multiply(self._x, self._b)
            return self._b.array_r[:, None].copy()
        if transposed:
            return np.hstack([self.multiply(column[:, None], True) for column in values.T])
        product = self.petsc.matMult(self._blocks.holding(values), self._products.get(count))
        self._products[count] = product
        return product.getDenseArray().copy("F")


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
