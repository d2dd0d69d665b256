"""An optimiser that has left contact steps back, or says that it has failed."""

import pytest
import ufl
from helpers import BOTTOM, TOP, box

import dolfinx_contact_sens as cs

BOUNDS = {"depth": (-1, 0.2)}
STIFFNESS = 20.0  # The force for each depth.


def pressed(depth=0.1):
    design = box("quadrilateral", (2, 1))
    contact = cs.Contact(TOP, cs.Plane((0, 1 - design.parameter("depth", depth)), (0, -1)))
    base = cs.Displacement(BOTTOM, 0, 0)
    material = cs.LinearElastic(10, 0)
    problem = cs.Problem(design, material, supports=[base], contacts=[contact], degree=1)
    return problem, -cs.ContactForce(contact, "y")


@pytest.mark.parametrize("optimizer", ["SLSQP", "L-BFGS-B"])
@pytest.mark.parametrize("target", [0.5, 0.01])
@pytest.mark.parametrize("shift", [0, 1])
def test_it_steps_back_to_the_optimum_in_contact(optimizer, target, shift):
    problem, force = pressed()
    objective = (force - target) ** 2 - shift * target**2  # Out of contact, it is then zero.
    best = cs.optimize(problem, [1], objective, bounds=BOUNDS, optimizer=optimizer)
    assert min(entry.parameters["depth"] for entry in best.history) < 0
    assert best.success
    assert best.parameters["depth"] == pytest.approx(target / STIFFNESS, rel=1e-4)
    assert problem.design.parameters == best.parameters


def test_it_steps_back_beside_a_parameter_that_keeps_its_slope():
    problem, force = pressed()
    other = problem.design.parameter("other", 0.0)
    objective = (force - 0.5) ** 2 + (other - 0.3) ** 2
    best = cs.optimize(problem, [1], objective, bounds=BOUNDS | {"other": (-1, 1)})
    assert best.success
    assert best.parameters == pytest.approx({"depth": 0.025, "other": 0.3}, rel=1e-4)


def test_it_steps_back_to_meet_a_constraint():
    problem, force = pressed()
    depth = problem.design["depth"]
    best = cs.optimize(problem, [1], depth, bounds=BOUNDS, constraints=[(force, 0.5, None)])
    assert best.success
    assert best.parameters["depth"] == pytest.approx(0.025, rel=1e-4)


@pytest.mark.parametrize("depth", [0.1, -0.1])
@pytest.mark.parametrize(("power", "offset"), [(1, 0), (2, 0), (1, 3)])
def test_no_success_where_nothing_touches(depth, power, offset):
    problem, force = pressed(depth)
    objective = force if power == 1 else force * force
    best = cs.optimize(problem, [1], objective + offset, bounds=BOUNDS)
    assert not best.success
    assert "Contact is lost" in best.message
    assert best.value == pytest.approx(offset, abs=1e-12)


def test_true_minima_without_slope_succeed():
    problem, force = pressed(0.025)
    depth = problem.design["depth"]
    assert cs.optimize(problem, [1], (force - 0.5) ** 2, bounds=BOUNDS).success
    # A flat stretch in contact.
    problem.design.update({"depth": 0.1})
    best = cs.optimize(
        problem, [1], ufl.max_value(depth - 0.05, 0) ** 2, bounds={"depth": (0.01, 1)}
    )
    assert best.success
    assert best.value == 0
    # A minimum out of contact, from afar and from the minimum itself.
    for start in (0.1, -0.5):
        problem.design.update({"depth": start})
        best = cs.optimize(problem, [1], force + (depth + 0.5) ** 2, bounds=BOUNDS)
        assert best.success
        assert best.parameters["depth"] == pytest.approx(-0.5)
