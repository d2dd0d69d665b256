"""The multifrontal LU, on matrices that need its pivoting."""

import numpy as np
import pytest
import scipy.sparse as sparse
from helpers import BOTTOM, LEFT, TOP, box
from petsc4py import PETSc

import dolfinx_contact_sens as cs
from dolfinx_contact_sens._linalg.factors import SingularError
from dolfinx_contact_sens._linalg.frontal.lu import FrontalLU
from dolfinx_contact_sens._linalg.frontal.ordering import Ordering
from dolfinx_contact_sens._linalg.frontal.preconditioner import factors_in
from dolfinx_contact_sens._linalg.frontal.tree import tree_of
from dolfinx_contact_sens._linalg.ksp import LinearSolver
from dolfinx_contact_sens._linalg.layout import Symmetry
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


def symmetric(rng, side):
    matrix = grid(rng, side)
    return matrix + matrix.T + 12 * sparse.eye(side**2)


def indefinite(rng, side):
    """Some of its fronts need a search for pivots, and some delay them."""
    return symmetric(rng, side) - sparse.diags_array(12.0 * (rng.random(side**2) < 0.2))


def symmetric_saddle(rng, side):
    constraints = grid(rng, side)[::5]
    return sparse.block_array([[symmetric(rng, side), constraints.T], [constraints, None]])


def nearly_symmetric(rng, side):
    """One entry is a little off, and two have no mirror image."""
    matrix = sparse.lil_array(symmetric(rng, side))
    matrix[1, 0] += 1e-8
    matrix[side**2 // 2, -1] += 0.3
    matrix[-2, side] += 0.2
    return matrix


def twice_constrained(rng, side):
    """Pairs of multipliers say the same, but for a tiny compliance, as those of two tools may."""
    constraints = sparse.vstack([grid(rng, side)[::4]] * 2)
    give = -1e-10 * sparse.eye(constraints.shape[0])
    return sparse.block_array([[symmetric(rng, side), constraints.T], [constraints, give]])


def fill_reducing(matrix):
    return in_petsc(matrix).getOrdering("metisnd")[0].getIndices()


def symmetric_share(lu):
    """Of the numbers in the panels' rows."""
    *_, pivots, size, is_symmetric = lu._in_order.T
    return np.average(is_symmetric, weights=pivots * size)


SYMMETRIC = [symmetric, indefinite, symmetric_saddle, nearly_symmetric, twice_constrained]


@pytest.mark.parametrize("kind", [grid, saddle, shuffled, apart, bordered, *SYMMETRIC])
@pytest.mark.parametrize("side", [2, 7, 23])
def test_any_order_and_any_number_of_columns(kind, side):
    rng = np.random.default_rng(side)
    matrix = sparse.csr_array(kind(rng, side))
    size = matrix.shape[0]
    for order in (np.arange(size), rng.permutation(size), fill_reducing(matrix)):
        lu = FrontalLU(tree_of(matrix.indptr, matrix.indices, order, np.arange(size)))
        for factor in (1, -1e-30):
            assert lu.factor(factor * matrix.data, np.ones(size))
            for count in (1, 2, 5, 13, 18, 23, 28, 37):
                b = rng.normal(size=(size, count))
                assert backward_error(factor * matrix, lu.solve(b), b) < 1e-10
                assert backward_error(factor * matrix.T, lu.solve(b, True), b) < 1e-10


@pytest.mark.parametrize("kind, least", [(symmetric, 0.9), (indefinite, 0.2)])
def test_symmetry_is_found_behind_weights_and_exchanged_rows(kind, least):
    rng = np.random.default_rng(1)
    hidden = sparse.csr_array(kind(rng, 30))
    weights = rng.choice([-1, 1], 900) * 10 ** rng.uniform(-6, 6, 900)
    rows = rng.permutation(900)
    matrix = sparse.csr_array(sparse.diags_array(1 / weights) @ hidden)[np.argsort(rows)]
    lu = FrontalLU(tree_of(matrix.indptr, matrix.indices, fill_reducing(hidden), rows))
    x = rng.normal(size=(900, 3))
    y = x * weights[np.argsort(rows), None]
    for given in (weights, np.ones(900)):
        assert lu.factor(matrix.data, given)
        assert symmetric_share(lu) > least if given is weights else symmetric_share(lu) == 0
        assert lu.solve(matrix @ x) == pytest.approx(x, rel=1e-7)
        assert lu.solve(matrix.T @ y, True) == pytest.approx(y, rel=1e-7)


@pytest.mark.parametrize("kind", [grid, saddle, apart, *SYMMETRIC])
def test_kept_subtrees_change_no_bit(kind):
    rng = np.random.default_rng(2)
    matrix = sparse.csr_array(kind(rng, 25))
    size, values = matrix.shape[0], matrix.data
    tree = tree_of(matrix.indptr, matrix.indices, fill_reducing(matrix), np.arange(size))
    lu, weights, b = FrontalLU(tree), np.ones(size), rng.normal(size=(size, 2))
    kept = []
    for change in ["none", "few", "few", "more", "bad", "few", "all", "few", "weights", "few"] * 2:
        entries = {"few": slice(40), "more": rng.integers(len(values), size=3), "all": slice(None)}
        values[entries.get(change, [])] *= 1.1
        if change == "weights":
            weights = rng.uniform(1, 2, size)
        if change == "bad":
            row = np.repeat(np.arange(size), np.diff(matrix.indptr)) == rng.integers(size)
            assert not lu.factor(values * ~row, weights)
        fresh = FrontalLU(tree)
        assert lu.factor(values, weights) and fresh.factor(values, weights)
        assert all(np.array_equal(lu.solve(b, way), fresh.solve(b, way)) for way in (False, True))
        kept.append(lu._unchanged.fronts.mean())
    assert kept[2] > 0.7 and kept[6] == kept[8] == 0


def factors_of_a_block(material, **options):
    tool = cs.Circle((0, 3), 2, translation=(0, -0.02))
    problem = cs.Problem(
        box("quadrilateral", (24, 12)),
        material,
        supports=[cs.Displacement(BOTTOM, 0, 0), cs.Roller(LEFT)],
        contacts=[cs.Contact(TOP, tool, friction=0.3)],
        degree=2,
        **options,
    )
    problem.solve([1], {})
    return factors_in(problem.ksp)


@pytest.mark.parametrize("axisymmetric", [False, True])
def test_the_tangent_is_symmetric_away_from_the_contact(axisymmetric):
    lu = factors_of_a_block(cs.NeoHookean(7e4, 0.3), axisymmetric=axisymmetric)
    assert 0.75 < symmetric_share(lu) < 1


def test_a_linear_bulk_is_factored_once():
    assert factors_of_a_block(cs.LinearElastic(7e4, 0.3))._unchanged.fronts.mean() > 0.9


def test_the_order_heeds_entries_that_have_no_mirror_image():
    whole = symmetric(np.random.default_rng(0), 30)
    halves = sparse.triu(whole), sparse.tril(whole)
    trees = [Ordering(Symmetry.plain(900)).tree_of(in_petsc(m)) for m in (whole, *halves)]
    assert len({tree.operations() for tree in trees}) == 1


def test_an_order_is_kept_until_it_costs_too_much_or_an_analysis_begins():
    matrix = symmetric(np.random.default_rng(0), 30)
    near, far = sparse.lil_array(matrix), sparse.lil_array(matrix)
    near[[0, 100, 200], [62, 162, 262]] = 1
    far[np.arange(300), np.random.default_rng(0).permutation(900)[:300]] = 1

    def fresh(matrix):
        return Ordering(Symmetry.plain(900)).tree_of(in_petsc(matrix)).own

    ordering = Ordering(Symmetry.plain(900))
    first = ordering.tree_of(in_petsc(matrix))
    assert ordering.tree_of(in_petsc(matrix)) is first
    assert not np.array_equal(ordering.tree_of(in_petsc(near)).own, fresh(near))
    ordering.restart()
    assert np.array_equal(ordering.tree_of(in_petsc(near)).own, fresh(near))
    assert np.array_equal(ordering.tree_of(in_petsc(far)).own, fresh(far))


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
