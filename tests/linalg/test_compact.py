"""The compact copies of multigrid's matrices, and the sums of tiles, against SciPy."""

from mpi4py import MPI

import numpy as np
import pytest
import scipy.sparse as sparse
from petsc4py import PETSc

from dolfinx_contact_sens._linalg.compact import compact
from dolfinx_contact_sens._linalg.compressed import Rows, Tiles, added, rows_of
from dolfinx_contact_sens._linalg.tiled import OnOneRank, OnRanks, WithoutZeros


@pytest.mark.parametrize("unit", [1, 1e-60, 1e60])
@pytest.mark.parametrize("block", [(3, 3), (2, 2), (3, 6), (2, 3)])
def test_products_of_a_compact_copy(block, unit):
    rng = np.random.default_rng(0)
    symmetric = block[0] == block[1]
    shape = 20 * block[0], (20 if symmetric else 7) * block[1]
    matrix = sparse.random_array(shape, density=0.1, rng=rng)
    matrix = unit * sparse.csr_array(matrix + matrix.T if symmetric else matrix)
    arrays = matrix.indptr.astype(PETSc.IntType), matrix.indices.astype(PETSc.IntType), matrix.data
    copy = compact(PETSc.Mat().createAIJ(shape, block, csr=arrays, comm=PETSc.COMM_SELF), symmetric)
    x, y = copy.createVecs()
    x.array[:] = rng.normal(size=shape[1])
    y.set(np.nan)
    copy.mult(x, y)
    assert y.array / unit == pytest.approx(matrix @ x.array / unit, abs=1e-6)
    y.array[:] = rng.normal(size=shape[0])
    x.scale(unit)
    expected = x.array + matrix.T @ y.array
    copy.multTransposeAdd(y, x, x)
    assert x.array / unit == pytest.approx(expected / unit, abs=1e-6)


def test_tiles_add_up_in_each_kind_of_matrix():
    rng = np.random.default_rng(1)
    columns = {3: np.arange(30).reshape(10, 3), 2: np.arange(30, 44).reshape(7, 2)}
    order = rng.permutation(46)  # Equations may have changed places, and two have no entry.
    dense, parts = np.zeros((46, 46)), []
    for height, width in [(3, 3), (3, 2), (2, 3), (2, 2), (3, 3)]:
        rows = order[columns[height]]
        tests, trials = (rng.integers(len(columns[n]), size=25) for n in (height, width))
        values = rng.normal(size=(25, height, width)) * (rng.random((25, height, width)) < 0.4)
        np.add.at(dense, (rows[tests][:, :, None], columns[width][trials][:, None]), values)
        parts.append(Tiles(values, tests, trials, rows, columns[width][:, 0]))
    scales = rng.uniform(1, 2, (2, 46))
    matrices = [WithoutZeros(MPI.COMM_SELF, 46, parts, scales)]
    for kind in (OnOneRank, OnRanks):
        matrices.append(kind(MPI.COMM_SELF, 46, parts))
        for factor in (3, 1):
            matrices[-1].fill([factor * part.values for part in parts], scales)
    expected = scales[0][:, None] * dense * scales[1]
    for matrix in matrices:
        found = sparse.csr_array(rows_of(matrix.petsc)[::-1], dense.shape)
        assert found.has_canonical_format
        assert found.toarray() == pytest.approx(expected, abs=1e-12)
        assert matrix.multiply(np.ones((46, 1)))[:, 0] == pytest.approx(expected.sum(axis=1))
    assert len(rows_of(matrices[0].petsc).values) == np.count_nonzero(np.abs(dense) + np.eye(46))


def test_rows_from_another_rank_are_merged_in_order_and_keep_their_zeros():
    own = Rows(np.array([0, 2, 3, 5]), np.array([0, 7, 1, 2, 4]), np.array([0.0, 1, 2, 3, 4]))
    sent = Rows(np.array([0, 1, 4, 5]), np.array([9, 3, 7, 8, 4]), np.array([9.0, 5, 6, 7, -4]))
    total = added(own, np.array([0, 2]), sent.between(1, 3))
    assert total.starts.tolist() == [0, 4, 5, 7]
    assert total.columns.tolist() == [0, 3, 7, 8, 1, 2, 4]
    assert total.values.tolist() == [0, 5, 7, 7, 2, 3, 0]
