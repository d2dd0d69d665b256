"""Each heuristic of Newton's method has a case that is worse off without it."""

from unittest import mock

import numpy as np
import pytest
from helpers import BOTTOM, LEFT, RIGHT, TOP, box, boxes
from models import arch
from switches import HEURISTICS, TENTHS, iterations, on_its_case

import dolfinx_contact_sens as cs
from dolfinx_contact_sens._contact.mortar import integrand, term
from dolfinx_contact_sens._contact.nodal import active_set
from dolfinx_contact_sens._nonlinear import convergence, effort, stepping
from dolfinx_contact_sens._nonlinear.rigid_approach import Approach, RigidApproach

QUICK = ("hertz", "viscoelastic", "seed 76", "strip_rolling 0")


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=[] if heuristic.case in QUICK else [pytest.mark.costly])
        for name, heuristic in HEURISTICS.items()
    ],
)
def test_it_saves_iterations(name):
    count, without = on_its_case(name)
    assert without > HEURISTICS[name].ratio * count


def test_long_stabilisation_crosses_a_jump_that_the_brief_one_does_not():
    with HEURISTICS["brief stabilisation"].switched_off():
        count = iterations(arch(2.0), TENTHS)
        with mock.patch.object(effort, "_JUMP_AFTER", np.inf):
            assert iterations(arch(2.0), TENTHS) > 1.1 * count


def test_a_body_that_only_contact_will_hold_needs_the_rigid_approach():
    problem = cs.Problem(
        box("quadrilateral", (4, 2)),
        cs.LinearElastic(10, 0.3),
        supports=[cs.Roller(LEFT)],
        loads=[cs.Traction(TOP, (0, -0.5))],
        contacts=[cs.Contact(BOTTOM, cs.Plane((0, -0.3), (0, 1)))],
    )
    assert iterations(problem, [1]) < 5
    with mock.patch.object(RigidApproach, "__call__", lambda *_: Approach()):
        assert iterations(problem, [1]) > 20


def test_a_long_step_needs_the_look_for_tunnelling():
    tool = cs.Circle((1, 1.3), 0.3, translation=(0, cs.Ramp({0: 0, 1: -0.7})))
    contact = cs.Contact(TOP, tool)
    supports = [cs.Displacement(BOTTOM, 0, 0)]
    design = box("triangle", (16, 8))
    problem = cs.Problem(design, cs.LinearElastic(10, 0.3), supports=supports, contacts=[contact])
    force = {"F": cs.ContactForce(contact, "y")}
    assert problem.solve([1], force).value["F"] < -1
    with mock.patch.object(stepping.Stepper, "_without_tunnelling", lambda _, state, *__: state):
        assert problem.solve([1], force).value["F"] == 0


def test_two_passes_share_the_load_only_if_touching_nodes_close():
    blocks = ((3, 2, 2), (1, 0, 0), (3, 1, 1)), ((3, 2, 2), (1, 1, 0), (3, 2, 1))
    options = {"discretization": "node_to_segment", "penalty": 1e9, "passes": 2}
    contact = cs.Contact(10 + TOP, 20 + BOTTOM, **options)
    supports = [cs.Displacement(10 + BOTTOM, 0, 0), cs.Displacement(20 + TOP, 0, -1e-3)]
    material = cs.LinearElastic(10, 0)
    problem = cs.Problem(
        boxes("triangle", *blocks), material, supports=supports, contacts=[contact], degree=1
    )
    count = iterations(problem, [1])
    with mock.patch.object(active_set.ActiveSetStrategy, "_close_touching", lambda _, t, a, o: a):
        assert iterations(problem, [1]) > count


def test_two_parallel_plates_on_one_face_need_a_little_compliance():
    """Without it, round-off decides. With it, the LU must cope with a nearly singular block."""

    def count(cells):
        down = {"translation": (0, cs.Ramp({0: 0, 1: -0.1}))}
        tools = [cs.Plane((0, height), (0, -1), **down) for height in (1.02, 1)]
        contacts = [cs.Contact(TOP, tool) for tool in tools]
        supports = [cs.Displacement(BOTTOM, 0, 0)]
        design = box("quadrilateral", (cells, 4))
        problem = cs.Problem(design, cs.NeoHookean(10, 0.3), supports=supports, contacts=contacts)
        return iterations(problem, [1])

    meshes = range(8, 24)
    assert max(map(count, meshes)) < 5
    with mock.patch.object(integrand, "_PERHAPS_TWICE", 0):
        assert max(map(count, meshes)) > 12


def test_an_open_contact_never_pulls():
    contact = cs.Contact(TOP, cs.Plane((0, 2), (0, -1)))
    supports = [cs.Displacement(BOTTOM, 0, 0)]
    design = box("triangle", (4, 2))
    problem = cs.Problem(design, cs.LinearElastic(10, 0.3), supports=supports, contacts=[contact])
    problem.solve([1])
    [mortar] = problem._runner.model.contacts
    mortar.traction.array[:] = -1e-30
    assert not mortar.pulls(mortar.evaluate())


def test_a_slender_beam_ends_at_a_tiny_step():
    """Round-off decides how much that saves, so it takes several loads."""

    def count(pull):
        design = box("quadrilateral", (150, 2), high=(500, 1))
        clamp = cs.Displacement(LEFT, 0, 0)
        load = cs.Traction(RIGHT, (0, -pull))
        problem = cs.Problem(design, cs.NeoHookean(1e3, 0.4999), supports=[clamp], loads=[load])
        return iterations(problem, [1])

    pulls = 1.2e-6, 2e-6, 4e-6
    usual = sum(map(count, pulls))
    with mock.patch.multiple(convergence, _TINY_STEP=0, _TINY_ANYWAY=0):
        assert sum(map(count, pulls)) > usual


def test_a_part_far_from_the_origin_ends_at_round_off():
    far = 1e5
    design = box("triangle", (16, 8), low=(far, far), high=(far + 2, far + 1))
    tool = cs.Circle((far + 0.9, far + 21), 20, translation=(0, cs.Ramp({0: 0, 1: -1e-3})))
    supports = [cs.Displacement(BOTTOM, 0, 0)]
    contacts = [cs.Contact(TOP, tool, friction=0.3)]
    problem = cs.Problem(design, cs.NeoHookean(10, 0.3), supports=supports, contacts=contacts)
    count = iterations(problem, [0.5, 1])
    with mock.patch.object(convergence, "_NOISY_STEP", 0):
        assert iterations(problem, [0.5, 1]) > count


def bent_sheet():
    """NAFEMS R0094, benchmark 3, without friction. Gives the problem and its flank's slope."""
    design = box("quadrilateral", (60, 2), high=(60, 1))
    punch = cs.Circle((0, 24.5), 23.5, translation=(0, cs.Ramp({0: 0, 1: -28.5})), release=1)
    die = cs.Profile([(-5, -29), (25, -29), (25, 0), (80, 0)], [25, 4], release=1)
    hardening = cs.Swift((194 / 550.4) ** (1 / 0.223), 0.223)
    problem = cs.Problem(
        design,
        cs.J2Plasticity(70.5e3, 0.342, 194, hardening),
        supports=[cs.Roller(LEFT)],
        contacts=[cs.Contact(TOP, punch), cs.Contact(BOTTOM, die)],
    )
    x, y = (
        [cs.PointValue(lambda s, i=i: s.X[i] + s.u[i], (at, 0)) for at in (50, 60)] for i in (0, 1)
    )
    return problem, (x[1] - x[0]) / (y[1] - y[0])


@pytest.mark.costly
def test_a_sheet_that_slides_over_a_shoulder_needs_its_contact_regained():
    problem, slope = bent_sheet()
    times = [*np.linspace(0, 1, 31)[1:], 2]
    result = problem.solve(times, {"formed": slope.at(1), "released": slope.at(2)})
    angles = 2 * np.degrees(np.arctan(list(result.value.values())))
    assert angles == pytest.approx([21.88, 48.38], rel=0.08)
    assert result.stats.newton_iterations < 260  # Measured: 192.
    with HEURISTICS["look-ahead"].switched_off():
        count = iterations(problem, times[:17])
        with mock.patch.object(term.MortarTerm, "_regained", lambda _, state: state):
            without = iterations(problem, times[:17])
    assert without > 1.25 * count  # Measured: 212 and 132.
