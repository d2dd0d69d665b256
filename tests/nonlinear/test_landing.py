"""A body that is drawn apart, and that only a rough contact will hold."""

from unittest import mock

import numpy as np
import pytest
from helpers import BOTTOM, TOP, box, boxes

import dolfinx_contact_sens as cs
from dolfinx_contact_sens._contact.nodal.term import NodalTerm
from dolfinx_contact_sens._equations.system import System
from dolfinx_contact_sens._nonlinear.rigid_approach import RigidApproach

ELASTIC, PLASTIC = cs.LinearElastic(210e3, 0.3), cs.J2Plasticity(210e3, 0.3, 400, 2000)
PRESSURE = 150
SCHEMES = ["mortar", "node_to_segment"]


def _force(problem, contact):
    """The size of each component of the contact's force, and the iterations."""
    axes = "xyz"[: problem.design.mesh.geometry.dim]
    result = problem.solve([0.5, 1], {axis: cs.ContactForce(contact, axis) for axis in axes})
    return np.abs(list(result.value.values())), result.stats.newton_iterations


def on_a_block(gap, material=ELASTIC, swapped=False, drag=0.0, **options):
    """The upper one is 6 wide."""
    design = boxes("triangle", ((14, 4), (0, 0), (14, 4)), ((9, 4), (3.7, 4 + gap), (9.7, 7 + gap)))
    regions = (10 + TOP, 20 + BOTTOM) if swapped else (20 + BOTTOM, 10 + TOP)
    contact = cs.Contact(*regions, friction=0.5, **options)
    ramp = cs.Ramp({0: 0, 1: PRESSURE})
    problem = cs.Problem(
        design,
        material,
        supports=[cs.Displacement(10 + BOTTOM, 0, 0)],
        loads=[cs.Traction(20 + TOP, (drag * ramp, -ramp))],
        contacts=[contact],
        degree=2,
    )
    return _force(problem, contact)


def on_a_slope(cell, gap, slope, material=ELASTIC, friction=0.5, **options):
    """A block of 6, or 6 by 4, lands with a corner first."""
    if cell == "triangle":
        design, top = box(cell, (9, 4), (6, 3)), lambda x: x[1] > 2.99
        floor, load = cs.Plane((0, -gap), (slope, 1)), (0, -PRESSURE)
    else:
        design, top = box(cell, (4, 3, 2), (6, 4, 3)), lambda x: x[2] > 2.99
        floor, load = cs.Plane((0, 0, -gap), (slope, 0.6 * slope, 1)), (0, 0, -PRESSURE)
    contact = cs.Contact(lambda x: x[len(load) - 1] < 0.01, floor, friction=friction, **options)
    problem = cs.Problem(design, material, loads=[cs.Traction(top, load)], contacts=[contact])
    return _force(problem, contact)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("swapped", [False, True])
@pytest.mark.parametrize("gap", [0.1, 2])
def test_it_lands_on_another_body(gap, swapped, scheme):
    force, iterations = on_a_block(gap, swapped=swapped, discretization=scheme)
    assert force == pytest.approx([0, 6 * PRESSURE], abs=1e-6)
    assert iterations < 25


@pytest.mark.parametrize("swapped", [False, True])
def test_an_oblique_load_drags_it_no_further_than_friction_allows(swapped):
    force, iterations = on_a_block(2, PLASTIC, swapped, drag=0.3)
    assert force == pytest.approx([1.8 * PRESSURE, 6 * PRESSURE], rel=1e-8)
    assert iterations < 30


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("gap", [0, 0.5])
@pytest.mark.parametrize("cell, area", [("triangle", 6), ("hexahedron", 24)])
def test_it_tips_from_a_corner_onto_its_face(cell, area, gap, scheme):
    force, iterations = on_a_slope(cell, gap, 0.02, discretization=scheme)
    assert force == pytest.approx([*[0] * (len(force) - 1), area * PRESSURE], abs=1e-6)
    assert iterations < 40


@pytest.mark.parametrize("scheme", SCHEMES)
def test_it_falls_past_a_tool_that_is_not_in_its_way(scheme):
    """The pin is nearer than the floor, but must not draw it aside."""
    pin = cs.Contact(BOTTOM, cs.Circle((-0.6, -2), 0.5), discretization=scheme)
    floor = cs.Contact(BOTTOM, cs.Plane((0, -4), (0, 1)), discretization=scheme)
    problem = cs.Problem(
        box("triangle", (9, 4), (6, 3)),
        ELASTIC,
        loads=[cs.Traction(TOP, (0, -PRESSURE))],
        contacts=[pin, floor],
    )
    responses = {"F": cs.ContactForce(floor, "y"), "x": cs.PointValue(lambda s: s.u[0], (3, 0))}
    values = problem.solve([1], responses).value
    assert abs(values["F"]) == pytest.approx(6 * PRESSURE)
    assert abs(values["x"]) < 0.01


def _effort(case):
    try:
        return case()[1]
    except cs.ConvergenceError:
        return np.inf


def by_nodes(slope, friction):
    return on_a_slope("triangle", 0.1, slope, friction=friction, discretization="node_to_segment")


def test_nodes_that_slip_both_ways_still_hold_it():
    assert by_nodes(0.02, 0.1)[0] == pytest.approx([0, 6 * PRESSURE], abs=1e-6)


@pytest.mark.parametrize(
    "owner, method, stand_in, case",
    [
        (RigidApproach, "_fall", lambda *_: None, lambda: on_a_block(2, drag=0.3)),
        (RigidApproach, "_normal", lambda *a: a[2], lambda: on_a_block(2, PLASTIC, True, 0.3)),
        (RigidApproach, "_tip", lambda *_: None, lambda: on_a_slope("triangle", 1, 0.02, PLASTIC)),
        (System, "note_landing", lambda _: None, lambda: by_nodes(0.005, 0.05)),
        (NodalTerm, "_ways_to_stick", lambda *_: [], lambda: by_nodes(0.02, 0.1)),
    ],
)
def test_each_measure_saves_iterations(owner, method, stand_in, case):
    count = _effort(case)
    with mock.patch.object(owner, method, stand_in):
        assert _effort(case) > 1.5 * count


@pytest.mark.costly
def test_a_body_that_is_thrown_away_is_no_equilibrium():
    """Its normals grow with its linearised turn, and they are no forces that excuse a residual."""
    with (
        mock.patch.object(RigidApproach, "_fall", lambda *_: None),
        mock.patch.object(RigidApproach, "_tip", lambda *_: None),
    ):
        for gap in (0.1, 0.5, 2):
            try:
                force, _ = on_a_block(gap, swapped=True, drag=0.3)
            except cs.ConvergenceError:
                continue
            assert force[1] == pytest.approx(6 * PRESSURE)
