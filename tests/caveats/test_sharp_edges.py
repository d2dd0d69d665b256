"""A parameter that slides a sharp edge over the other surface gets a caveat, and its cure works."""

import gmsh
import numpy as np
import pytest
from helpers import BOTTOM, LEFT, RIGHT, TOP, box, boxes

import dolfinx_contact_sens as cs

STEEL = cs.LinearElastic(1000, 0.3)


def sliding(result):
    """The parameters that the caveats name."""
    found = [caveat.message for caveat in result.warnings if caveat.kind == "sharp edge"]
    return [name for name in result.gradient["F"] if any(repr(name) in text for text in found)]


def flat_punch(radius, follows, fillet=0.0, method="direct"):
    """A round punch on a large block with cells of 0.1, whose nodes may follow the edge."""

    def block(p):
        geo = gmsh.model.geo
        corners = [(0, -10), (10, -10), (10, 0), *([(p["a"], 0)] if follows else []), (0, 0)]
        points = [geo.addPoint(x, y, 0) for x, y in corners]
        lines = [geo.addLine(a, b) for a, b in zip(points, np.roll(points, -1), strict=True)]
        geo.addPlaneSurface([geo.addCurveLoop(lines)])
        geo.synchronize()
        gmsh.model.mesh.setSizeCallback(
            lambda dim, tag, x, y, z, size: 0.1 + max(np.hypot(x, y) - 1.1, 0) / 4
        )

    design = cs.Design.from_gmsh(block, {"a": radius} if follows else {})
    a = design["a"] if follows else design.parameter("a", radius)
    down = cs.Ramp({0: 0, 1: -design.parameter("depth", 0.02)})
    punch = cs.Profile([(-a, 3), (-a, 0), (a, 0), (a, 3)], fillet, translation=(0, down))
    contact = cs.Contact(lambda x: x[1] > -1e-6, punch)
    base = cs.Displacement(lambda x: x[1] < -9.999, 0, 0)
    problem = cs.Problem(design, STEEL, supports=[base], contacts=[contact], axisymmetric=True)
    force = {"F": -cs.ContactForce(contact, "y")}
    return problem.solve([1], force, wrt=["a", "depth"], method=method)


@pytest.mark.parametrize("radius", [1, 1.02, 1.04, 1.07])
def test_a_flat_punch(radius):
    secant = np.diff([flat_punch(radius + a, True).value["F"] for a in (-0.2, 0.2)])[0] / 0.4
    fixed, following = (flat_punch(radius, follows) for follows in (False, True))
    assert sliding(fixed) == ["a"]
    assert fixed.gradient["F"]["a"] == pytest.approx(secant, rel=0.12)
    assert not following.warnings
    assert following.gradient["F"]["a"] == pytest.approx(secant, rel=0.01)


def test_a_fillet_counts_only_if_the_mesh_misses_it():
    assert sliding(flat_punch(1.03, False, 0.005, "adjoint")) == ["a"]
    assert not sliding(flat_punch(1.03, False, 0.4))


def test_a_profile_in_3d():
    design = box("tetrahedron", (6, 2, 2))
    a, depth = design.parameter("a", 0.8), design.parameter("depth", 0.02)
    punch = cs.Profile([(-a, 3), (-a, 1), (a, 1), (a, 3)], translation=(0, -depth, 0))
    contact = cs.Contact(TOP, punch)
    supports = [cs.Displacement(BOTTOM, 0, 0, 0)]
    problem = cs.Problem(design, STEEL, supports=supports, contacts=[contact], degree=1)
    result = problem.solve([1], {"F": cs.ContactForce(contact, "y")}, wrt=["a", "depth"])
    assert sliding(result) == ["a"]


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("wraps", [False, True])
@pytest.mark.parametrize("cell", ["triangle", pytest.param("hexahedron", marks=pytest.mark.costly)])
def test_a_block_on_a_wider_one(cell, wraps, order):
    dim = 2 if cell == "triangle" else 3
    blocks = ((11, 3, 3), (0, 0, 0), (2, 1, 1)), ((5, 2, 2), (0, 1.001, 0), (0.9, 1.5, 1))
    design = boxes(cell, *blocks)
    stretches = {
        "both": lambda x: (x[0], 0, 0),
        "height": lambda x: (0, x[1], 0),
        "width": lambda x: (x[0] * (x[1] > 1.0005), 0, 0),
    }
    for name, velocity in stretches.items():
        design.parameter(name, 1.0, velocity=lambda x, v=velocity: v(x)[:dim])
    regions = [[20 + BOTTOM, 20 + RIGHT] if wraps else 20 + BOTTOM, 10 + TOP]
    top = cs.Displacement(20 + TOP, *(0, -0.02, 0)[:dim])
    supports = [top, cs.Displacement(10 + BOTTOM, *[0] * dim), cs.Roller([10 + LEFT, 20 + LEFT])]
    contacts = [cs.Contact(*regions[::order])]
    problem = cs.Problem(design, STEEL, supports=supports, contacts=contacts, degree=4 - dim)
    result = problem.solve([1], {"F": cs.Reaction(top, "y")}, wrt=list(stretches))
    assert sliding(result) == ["width"]
