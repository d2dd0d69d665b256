"""Steps that look ahead to the contact points that open or close."""

import contextlib
from unittest import mock

from mpi4py import MPI

import joined_models
import models
import net
import numpy as np
import pytest
from helpers import BOTTOM, LEFT, TOP, box, solve
from switches import HEURISTICS, iterations

import dolfinx_contact_sens as cs
from dolfinx_contact_sens._nonlinear import look_ahead, newton


def complementary(M, q, start):
    rows = np.column_stack([M - np.eye(len(q)), q - start, start])
    return look_ahead._complementary(MPI.COMM_SELF, np.arange(len(q)), rows)


@pytest.mark.parametrize("size", [1, 2, 7, 60])
@pytest.mark.parametrize("seed", range(4))
def test_lemkes_method_finds_a_planted_solution(size, seed):
    rng = np.random.default_rng(seed)
    root, skew = rng.normal(size=(2, size, size))
    M = root @ root.T + 0.1 * np.eye(size) + skew - skew.T
    numbers = rng.normal(size=size)
    x, w = numbers.clip(0), (-numbers).clip(0)
    assert complementary(M, w - M @ x, rng.uniform(size=size)) == pytest.approx(x, abs=1e-9)


def test_lemkes_method_passes_a_support_that_alone_holds_a_body():
    # Once the first point has let go, the body moves freely until the second closes.
    M = np.array([[0.0, 1.0], [-1.0, 0.5]])
    assert complementary(M, np.array([-2.0, 3.0]), np.array([1.0, 3.0])) == pytest.approx([4, 2])


def test_lemkes_method_reports_a_problem_without_a_solution():
    assert complementary(np.array([[-1.0]]), np.array([-1.0]), np.array([1.0])) is None


@contextlib.contextmanager
def safeguarded():
    """Take such steps from the start. Gives a list of whether each look has changed its step."""
    changes = []

    def noted(*arguments):
        step = look_ahead.look_ahead(*arguments)
        changes.append(step.left is not None)
        return step

    from_the_start = HEURISTICS["full steps first"].switched_off()
    with from_the_start, mock.patch.object(newton, "look_ahead", noted):
        yield changes


E, WEIGHT, LIFT = 1e5, 2e-3, 0.01


def lifted_strip(cells, **options):
    """A heavy strip of unit thickness lies on a floor, and a clamp lifts its end."""
    clamp = cs.Displacement(LEFT, 0, LIFT)
    problem = cs.Problem(
        box("quadrilateral", (cells, 1), high=(100, 1)),
        cs.LinearElastic(E, 0),
        supports=[clamp],
        loads=[cs.Traction(TOP, (0, -WEIGHT))],
        contacts=[cs.Contact(BOTTOM, cs.Plane((0, 0), (0, 1)))],
        **options,
    )
    return problem, {"lift": cs.Reaction(clamp, "y")}


@pytest.mark.parametrize("cells", [25, 100])
def test_a_lifted_strip_finds_its_free_span_at_once(cells):
    span = (72 * E / 12 * LIFT / WEIGHT) ** 0.25  # By beam theory, with no moment where it lands.
    problem, responses = lifted_strip(cells)
    with safeguarded():
        result = problem.solve([1], responses)
    assert result.value["lift"] == pytest.approx(2 / 3 * WEIGHT * span, rel=0.005)
    assert result.stats.newton_iterations <= 8  # Measured: 6 and 4.
    with safeguarded(), HEURISTICS["look-ahead"].switched_off():
        assert iterations(problem, [1]) > 50  # Measured: 74 and 117.


def test_an_iterative_solver_does_not_look_ahead():
    options = {"ksp_type": "gmres", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}
    problem, _ = lifted_strip(10, petsc_options=options)
    with safeguarded() as changes:
        problem.solve([1])
    assert changes and not any(changes)


def test_a_wide_contact_that_it_has_closed_stays_closed():
    problem, times, *_ = net.problem_of("hertz")
    with safeguarded():
        assert iterations(problem, times) <= 8  # Measured: 6.


MODELS = {
    "friction": models.pressed("triangle", 2),
    "penalty": models.pressed("quadrilateral", 1, axisymmetric=True, penalty=True),
    "plastic bodies": models.stacked("quadrilateral", 2, plastic=True),
    "corners": models.cornered("triangle", 1),
    "fluid": joined_models.sealed("triangle", 2, order=-1),
}


def table_of(model):
    result, _ = solve(model)
    return np.array([[value, *result.gradient[k].values()] for k, value in result.value.items()])


def difference(found, expected):
    """The largest in two tables, against the largest number of its row."""
    return np.max(np.abs(found - expected).T / np.abs(expected).max(axis=1))


@pytest.mark.parametrize("name", MODELS)
def test_values_and_gradients_do_not_depend_on_it(name):
    expected = table_of(MODELS[name])
    with safeguarded() as changes:
        found = table_of(MODELS[name])
    assert any(changes)
    assert difference(found, expected) < 1e-8


@pytest.mark.costly
@pytest.mark.parametrize(
    ("case", "measured"),
    [
        ("indentation", (8.2, 6.5, 5.5)),
        ("bending", (9.0, 5.1, 4.9)),
        ("smooth_bending", (9.2, 5.4, 4.7)),
        ("deep_drawing", (11.8, 8.8, 7.95)),
    ],
)
def test_the_iterations_of_plastic_contact(case, measured):
    from plastic_contact import COUNTS, TARGET, in_steps

    rates = [iterations(*in_steps(case, count)[:2]) / count for count in COUNTS]
    assert np.all(np.divide(rates, measured) < 1.15)
    assert rates[-1] <= TARGET
