"""The multifrontal LU, on matrices that need its pivoting."""

import numpy as np
import pytest
import scipy.sparse as sparse
from petsc4py import PETSc

from dolfinx_contact_sens._linalg.factors import SingularError
from dolfinx_contact_sens._linalg.frontal.lu import FrontalLU
from dolfinx_contact_sens._linalg.frontal.tree import tree_of
from dolfinx_contact_sens._linalg.ksp import LinearSolver
from dolfinx_contact_sens._linalg.matrix import Products
from dolfinx_contact_sens._linalg.options import Options


def grid(rng, side):
    line = sparse.diags_array([1.0, 1.0, 1.0], offsets=[-1, 0, 1], shape=(side, side))
    matrix = sparse.csr_array(sparse.kron(line, line))
    matrix.data[:] = rng.normal(size=matrix.nnz)
    return matrix


def saddle(rng, side):
    block = grid(rng, side) + 9 * sparse.eye(side**2)
    constraints = grid(rng, side)[::3]
    return sparse.block_array([[block, constraints.T], [constraints, None]])


def shuffled(rng, side):
    """Its pattern is far from symmetric, and nearly every pivot is delayed."""
    return sparse.csr_array(grid(rng, side) + 9 * sparse.eye(side**2))[rng.permutation(side**2)]


def apart(rng, side):
    return sparse.block_diag([grid(rng, side), sparse.eye(5), saddle(rng, 3)])


def bordered(rng, side):
    row = rng.normal(size=(2, side**2))
    return sparse.block_array([[grid(rng, side), row.T], [row, None]])


def backward_error(matrix, x, b):
    return np.abs(matrix @ x - b).max() / (abs(matrix).max() * np.abs(x).max())


@pytest.mark.parametrize("kind", [grid, saddle, shuffled, apart, bordered])
@pytest.mark.parametrize("side", [2, 7, 23])
def test_any_order_and_any_number_of_columns(kind, side):
    rng = np.random.default_rng(side)
    matrix = sparse.csr_array(kind(rng, side))
    size = matrix.shape[0]
    for order in (np.arange(size), rng.permutation(size)):
        lu = FrontalLU(tree_of(matrix.indptr, matrix.indices, order))
        for factor in (1, -1e-30):
            assert lu.factor(factor * matrix.data)
            for count in (1, 2, 5, 13, 18, 23, 28, 37):
                b = rng.normal(size=(size, count))
                assert backward_error(factor * matrix, lu.solve(b), b) < 1e-10
                assert backward_error(factor * matrix.T, lu.solve(b, True), b) < 1e-10


def in_petsc(matrix):
    matrix = sparse.csr_array(matrix)
    arrays = matrix.indptr.astype(PETSc.IntType), matrix.indices.astype(PETSc.IntType), matrix.data
    return PETSc.Mat().createAIJ(matrix.shape, csr=arrays, comm=PETSc.COMM_SELF)


@pytest.mark.parametrize("size", [1, 2, 40])
def test_a_diagonal_matrix(size):
    diagonal = np.arange(1.0, size + 1)
    matrix = in_petsc(sparse.diags_array(diagonal))
    solver = LinearSolver(matrix, Options())
    solver.factor(matrix)
    assert solver.solve(np.ones((size, 1)))[:, 0] == pytest.approx(1 / diagonal)


@pytest.mark.parametrize("fault", [0, np.nan, np.inf])
def test_a_bad_row_is_reported_and_then_forgotten(fault):
    good = grid(np.random.default_rng(0), 9)
    bad = good.copy()
    bad.data[bad.indptr[30] : bad.indptr[31]] = fault
    matrix = in_petsc(bad)
    solver = LinearSolver(matrix, Options())
    b = np.ones((81, 2))
    with pytest.raises(SingularError):
        solver.factor(matrix)
        solver.solve(b)
    solver.factor(in_petsc(good))
    assert backward_error(good, solver.solve(b), b) < 1e-12


@pytest.mark.parametrize("count", [3, 4, 5, 26, 28, 29, 61])
def test_products_with_blocks_as_the_factors_return_them(count):
    rng = np.random.default_rng(count)
    matrix = sparse.csr_array(saddle(rng, 7))
    arrays = matrix.indptr.astype(PETSc.IntType), matrix.indices.astype(PETSc.IntType), matrix.data
    held = PETSc.Mat().createAIJ(matrix.shape, csr=arrays, comm=PETSc.COMM_SELF)
    padded = rng.normal(size=(matrix.shape[0], count + 3))
    for block in (padded[:, :count], padded[::-1, 1:], np.asfortranarray(padded)):
        assert Products(held)(held, block) == pytest.approx(matrix @ block, abs=1e-12)
