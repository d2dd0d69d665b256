"""Tools that forces and torques drive, against balances and the capstan equation."""

from unittest import mock

import gmsh
import numpy as np
import pytest
from helpers import BOTTOM, TOP, add_quarter_ring, box, dimension
from switches import HEURISTICS, iterations

import dolfinx_contact_sens as cs
from dolfinx_contact_sens._contact.mortar.term import MortarTerm
from dolfinx_contact_sens._nonlinear.increment import IncrementSolver

THICKNESS, TAIL = 0.005, 0.1


def band(p):
    """A quarter turn round a drum of radius 1, with a straight tail at each end."""
    geo = gmsh.model.geo
    _, (start, outer, end, inner) = add_quarter_ring(geo.addPoint(0, 0, 0), 1, 1 + THICKNESS)
    slack, _, *lower = geo.extrude([(1, start)], 0, -TAIL, 0)
    tight, _, *upper = geo.extrude([(1, end)], -TAIL, 0, 0)
    counts = {start: 2, end: 2, slack[1]: 2, tight[1]: 2, outer: 61, inner: 61}
    for curve, count in (counts | {abs(tag): 5 for _, tag in lower + upper}).items():
        geo.mesh.setTransfiniteCurve(curve, count)
    geo.synchronize()
    for _, face in gmsh.model.getEntities(2):
        gmsh.model.mesh.setTransfiniteSurface(face)
        gmsh.model.mesh.setRecombine(2, face)
    sides = {"slack": [slack[1]], "tight": [tight[1]]}
    sides["face"] = [inner, *(abs(tag) for _, tag in lower + upper)]
    for name, curves in sides.items():
        gmsh.model.addPhysicalGroup(1, curves, name=name)


def capstan():
    design = cs.Design.from_gmsh(band, order=2)
    mu, pull = design.parameter("mu", 0.3), design.parameter("pull", 1.0)
    drum = cs.Circle((0, 0), 1, rotation=cs.Ramp({1: 0, 2: -0.05}))
    contact = cs.Contact("face", drum, friction=mu)
    anchor = cs.RigidCoupling("tight", (-TAIL, 1 + THICKNESS / 2), x=0)
    weight = cs.RigidCoupling("slack", (1 + THICKNESS / 2, -TAIL), force=(0, -pull))
    problem = cs.Problem(
        design, cs.NeoHookean(1e5, 0.0), supports=[anchor, weight], contacts=[contact]
    )
    responses = {"tension": -cs.Reaction(anchor, "x"), "brake": -cs.Moment(contact)}
    return problem, responses


def test_a_band_on_a_drum():
    problem, responses = capstan()
    result = problem.solve([1, 1.5, 2], responses, wrt=["mu", "pull"])
    ratio = np.exp(0.3 * np.pi / 2)
    print(result)
    assert result.value == pytest.approx({"tension": ratio, "brake": ratio - 1}, rel=0.01)
    slopes = {"mu": np.pi / 2 * ratio, "pull": ratio}
    assert result.gradient["tension"] == pytest.approx(slopes, rel=0.01)


@pytest.mark.costly
@pytest.mark.parametrize(
    ("owner", "name", "off"),
    [
        (MortarTerm, "_held_down", lambda _, state: state),
        (IncrementSolver, "_from_frictionless", lambda *_: None),
    ],
    ids=["held down", "frictionless guess"],
)
def test_the_band_needs_both_of_its_heuristics(owner, name, off):
    with HEURISTICS["look-ahead"].switched_off():  # As in 3D.
        count = iterations(capstan()[0], [1, 1.5, 2])
        with mock.patch.object(owner, name, off):
            assert iterations(capstan()[0], [1, 1.5, 2]) > 1.5 * count


@pytest.mark.parametrize("cell", ["triangle", pytest.param("hexahedron", marks=pytest.mark.costly)])
def test_a_tool_bears_its_forces_and_its_torque(cell):
    dim = dimension(cell)
    design = box(cell, (8, 3, 1))
    up = cs.Ramp({1: 0, 2: 1})
    drives = [cs.Drive((0, -2, 0)[:dim], 0.5), cs.Drive((1, 0, 0)[:dim], 0.04 * up)]
    plate = cs.Plane((0.9, 1, 0.5)[:dim], (0, -1, 0)[:dim], drive=[*drives, cs.Torque(0.05 * up)])
    contact = cs.Contact(TOP, plate, friction=0.5)
    base = cs.Displacement(BOTTOM, *[0] * dim)
    problem = cs.Problem(
        design, cs.NeoHookean(100, 0.3), supports=[base], contacts=[contact], degree=4 - dim
    )
    x, y = (cs.ContactForce(contact, axis) for axis in "xy")
    arm_x, arm_y = 0.9 + cs.Motion(plate, "x"), 1 + cs.Motion(plate, "y")
    responses = {
        "x": x,
        "y": y,
        "torque": cs.Moment(contact) - (arm_x * y - arm_y * x),
        "balance": cs.Moment(contact) + cs.Moment(base),
    }
    result = problem.solve([1, 2], responses)
    exact = {"x": 0.04, "y": -0.5, "torque": 0.05, "balance": 0}
    assert result.value == pytest.approx(exact, abs=1e-8)


def test_an_idler_rolls_with_the_strip():
    design = box("triangle", (24, 3), high=(2, 0.5))
    roll = cs.Circle((0.8, 2.5), 2, drive=[cs.Drive((0, -1), 0.1), cs.Torque(0)])
    contact = cs.Contact(TOP, roll, friction=0.5)
    feed = cs.Displacement(BOTTOM, cs.Ramp({1: 0, 2: -design.parameter("feed", 0.3)}), 0)
    problem = cs.Problem(design, cs.NeoHookean(100, 0.3), supports=[feed], contacts=[contact])
    responses = {"angle": cs.Motion(roll, "rotation"), "drag": cs.ContactForce(contact, "x")}
    result = problem.solve(np.linspace(1, 2, 13), responses, wrt=["feed"])
    assert result.value["angle"] == pytest.approx(-0.3 / 2, rel=0.01)
    assert abs(result.value["drag"]) < 1e-3
