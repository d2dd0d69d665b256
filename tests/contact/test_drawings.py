"""Sharp drawings: exact gradients at corners, and one job of each family in either order."""

import sys

import models
import numpy as np
import pytest
from helpers import BOTTOM, ROOT, TOP, box, boxes, gradient_error

import dolfinx_contact_sens as cs

sys.path.append(str(ROOT / "benchmarks"))
import jobs
from jobs.drawing import polygon, steps

COSTLY = pytest.mark.costly


@pytest.mark.parametrize(
    ("cell", "order"),
    [
        ("triangle", 1),
        ("triangle", -1),
        pytest.param("hexahedron", 1, marks=COSTLY),
        pytest.param("hexahedron", -1, marks=COSTLY),
    ],
)
def test_gradients_at_corners(cell, order):
    assert gradient_error(models.cornered(cell, order))[0] < 1e-6


# For each family: a seed, its force, and the secant of that force on a finer mesh.
JOBS = {
    "snap_fit": (0, 0.5118, 0.648),
    "press_fit": (1, 4314, 3.763e5),
    "o_ring": (2, 319.0, 756),  # It meets the wall within the secant: this is the finer gradient.
    "bolted_joint": (3, -1237.7, 166.8),
    "pin_in_lug": (3, 2011, 132.2),
    "gear_pair": (3, 8.6175e-4, 4.25e-8),
    "three_point_bending": (1, 3.508, -0.478),
    "strip_rolling": (2, 260.7, None),
    "sheet_bending": (2, 14.68, 34.5),
    "bellows": (0, 7.587, 13.54),
    "crossed_cylinders": (1, 292.7, 10.59),
    "box_punch": (2, 56.11, -8.12),
}
QUICK = ("press_fit", "o_ring", "three_point_bending", "strip_rolling")
ONE_ORDER = ("three_point_bending", "strip_rolling", "sheet_bending", "bellows")


@pytest.mark.parametrize(
    "family",
    [pytest.param(name, marks=[] if name in QUICK else [COSTLY]) for name in jobs.FAMILIES],
)
def test_a_real_job(family):
    seed, value, secant = JOBS[family]
    problem, times, force, name = jobs.job(family, seed)
    result = problem.solve(times, {"F": force}, wrt=[name])
    assert result.value["F"] == pytest.approx(value, rel=0.005)
    assert max(step.iterations for step in result.steps) < 150
    if secant is None:
        assert [caveat.kind for caveat in result.warnings] == ["coarse contact"]
    else:
        assert result.gradient["F"][name] == pytest.approx(secant, rel=0.02)
    if family not in ONE_ORDER:
        problem, times, force, _ = jobs.job(family, seed, swapped=True)
        other = problem.solve(times, {"F": force}).value["F"]
        assert other == pytest.approx(result.value["F"], rel=0.02)


@pytest.mark.parametrize("clearance", [0.1, 0.2, 0.35])
@pytest.mark.parametrize("layers", [1, 3])
def test_nothing_touches_diagonally_off_a_corner(clearance, layers):
    """A block of uneven cells is sunk below the level of another, beside its corner."""
    lower = (3, 1, 3), (1 + clearance, 0, 1 + clearance), (2, 1, 2)
    design = boxes("tetrahedron", lower, ((2, layers, 2), (0, 1.01, 0), (1, 2, 1)))
    x, y, z = design.mesh.geometry.x.T
    x += (y > 1.005) * 1.5 * x * (1 - x) * z * (z - 0.3)
    z -= (y > 1.005) * 0.8 * z * (1 - z) * (1 - x)
    contact = cs.Contact(10 + TOP, lambda x: x[1] > 1.005)
    top = cs.Displacement(20 + TOP, 0, cs.Ramp({0: 0, 1: -0.03}), 0)
    supports = [cs.Displacement(10 + BOTTOM, 0, 0, 0), top]
    problem = cs.Problem(
        design, cs.LinearElastic(10, 0.3), supports=supports, contacts=[contact], degree=1
    )
    assert problem.solve([1], {"F": cs.ContactForce(contact, "y")}).value["F"] == 0


@COSTLY
def test_a_box_punch_whose_side_faces_have_smaller_facets_than_its_bottom():
    forces = []
    for swapped in (False, True):
        problem, times, force, _ = jobs.job("box_punch", 215, swapped=swapped)
        forces.append(problem.solve(times, {"F": force}).value["F"])
    assert forces[1] == pytest.approx(forces[0], rel=0.02)


def test_a_rolled_strip_is_not_thrown_out():
    design = box("quadrilateral", (28, 3), high=(2, 1), low=(-5, 0))
    bite, turn = cs.Ramp({0: 0, 1: -0.1}), cs.Ramp({1: 0, 2: 0.15})
    contact = cs.Contact(
        TOP, cs.Circle((0, 21), 20, translation=(0, bite), rotation=turn), friction=0.3
    )
    aluminium = cs.J2Plasticity(7e4, 0.33, 100, 200)
    problem = cs.Problem(design, aluminium, supports=[cs.Roller(BOTTOM)], contacts=[contact])
    responses = {"F": -cs.ContactForce(contact, "y"), "u": cs.PointValue(lambda s: s.u[0], (2, 0))}
    result = problem.solve([0.5, *np.linspace(1, 2, 11)], responses)
    # The strip leaves a little faster than the roll's surface, which travels by 3.
    assert 3 < result.value["u"] < 3.5
    assert result.history["F"][3:] == pytest.approx(280, rel=0.06)


@COSTLY
@pytest.mark.parametrize(("cell_factor", "kinds"), [(1, ["coarse contact"]), (0.3, [])])
def test_a_fold_that_closes_over_one_facet_is_reported(cell_factor, kinds):
    """Its derivative is 4% low there."""
    problem, times, force, name = jobs.job("bellows", 205, cell_factor)
    result = problem.solve(times, {"F": force}, wrt=[name])
    assert [caveat.kind for caveat in result.warnings] == kinds


@COSTLY
@pytest.mark.parametrize("seed", [206, 210])
def test_a_seal_that_oil_pushes_off_its_seat_creeps_to_the_wall(seed):
    problem, times, force, name = jobs.job("o_ring", seed, 0.7)
    problem.design.update({name: 2.94})
    result = problem.solve(times, {"F": force})
    assert result.value["F"] == pytest.approx({206: 327.8, 210: 338.0}[seed], rel=0.002)


@COSTLY
def test_a_leak_is_foreseen_only_once_the_oil_has_pressure():
    problem, times, force, name = jobs.job("o_ring", 217)
    result = problem.solve(times, {"F": force}, wrt=[name])
    assert [caveat.kind for caveat in result.warnings] == ["near leak"]


@COSTLY
def test_the_ripple_from_a_fluids_front_is_reported():
    problem, times, force, name = jobs.job("o_ring", 206)
    slopes = []
    for cord in (3.0, 3.02):
        problem.design.update({name: cord})
        result = problem.solve(times, {"F": force}, wrt=[name])
        assert [caveat.kind for caveat in result.warnings] == ["fluid front"]
        slopes.append(result.gradient["F"][name])
    assert slopes == pytest.approx([919, 767], rel=0.01)


def test_sharp_folds_close_like_a_zip():
    """A point in a fold must see the other flank, and not itself, while that has a small gap."""

    def draw(p):
        inside = [(22 if k % 2 else 14, 6.0 * k, 1) for k in range(7)]
        outside = [(x + p["wall"], y, size) for x, y, size in inside]
        sides = {"outside": range(6), "top": [6], "inside": range(7, 13), "bottom": [13]}
        polygon("boot", outside + inside[::-1], **sides)

    top = cs.Displacement("top", x=0, y=cs.Ramp({0: 0, 1: -18}))
    problem = cs.Problem(
        cs.Design.from_gmsh(draw, {"wall": 5.0}),
        cs.MooneyRivlin(0.6, 0.15, 1500),
        supports=[top, cs.Displacement("bottom", x=0, y=0)],
        contacts=[cs.Contact(side, side, friction=0.3) for side in ("outside", "inside")],
        axisymmetric=True,
    )
    result = problem.solve(steps(20), {"F": -cs.Reaction(top, "y")})
    assert result.stats.cutbacks == 0
    assert result.value["F"] == pytest.approx(107.23, rel=0.005)  # By the nodal law of 0c0a5c9.


@COSTLY
def test_a_ring_that_nearly_meets_its_wall_before_the_oil_comes_has_a_caveat():
    """Its force is read only later, when the oil has pushed it off that wall."""
    problem, times, force, name = jobs.job("o_ring", 204)
    result = problem.solve(times, {"F": force}, wrt=[name])
    assert [(c.kind, c.time) for c in result.warnings] == [("near contact", 1), ("fluid front", 2)]
