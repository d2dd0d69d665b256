"""A parameter that slides a coarse plastic contact over the nodes gets a caveat."""

import numpy as np
import pytest
from helpers import BOTTOM, TOP, box, boxes

import dolfinx_contact_sens as cs

ELASTIC, PLASTIC = 1e5, 215  # Yield stresses.


def aluminium(yield_stress=PLASTIC):
    return cs.J2Plasticity(69e3, 0.32, yield_stress, 1300)


def named(result):
    found = [caveat.message for caveat in result.warnings if caveat.kind == "coarse contact"]
    return [name for name in result.gradient["F"] if any(repr(name) in text for text in found)]


def dented(cells, yield_stress):
    """A circle is pressed into the middle of a block, where the force does not depend on x."""
    design = box("quadrilateral", (cells, 6), (8, 3))
    design.parameter("shift", 4.0, velocity=lambda x: (1, 0))
    design.parameter("H", 3.0, velocity=lambda x: (0, x[1] / 3))
    values = {"x": 4.0, "R": 7.4, "depth": 0.1, "mu": 0.2}
    x, R, depth, mu = (design.parameter(*item) for item in values.items())
    tool = cs.Circle((x, 3 + R), R, translation=(0, cs.Ramp({0: 0, 1: -depth})))
    contact, base = cs.Contact(TOP, tool, friction=mu), cs.Displacement(BOTTOM, 0, 0)
    problem = cs.Problem(design, aluminium(yield_stress), supports=[base], contacts=[contact])
    return problem, [0.25, 0.5, 0.75, 1], {"F": -cs.ContactForce(contact, "y")}


@pytest.mark.parametrize(
    ("cells", "yield_stress", "names", "ripple"),
    [(20, PLASTIC, ["shift", "x"], 0.04), (48, ELASTIC, [], 0.0022), (64, PLASTIC, [], 0.0024)],
)
def test_the_caveat_comes_with_the_ripple(cells, yield_stress, names, ripple):
    """The ripple is the force's change over a facet, at the steepest slope, as a share of it."""
    problem, times, force = dented(cells, yield_stress)
    facet, slopes = 8 / cells, []
    for share, method in ((0.1, "direct"), (0.25, "adjoint"), (0.4, "direct")):
        problem.design.update({"x": 4 + share * facet})
        result = problem.solve(times, force, wrt=list(problem.design.parameters), method=method)
        assert named(result) == names
        slopes.append(result.gradient["F"]["x"] / result.value["F"])
    assert np.abs(slopes).max() * facet == pytest.approx(ripple, rel=0.25)


@pytest.mark.parametrize("order", [1, -1])
def test_between_two_bodies(order):
    design = boxes("quadrilateral", ((20, 4), (0, 0), (8, 3)), ((13, 3), (2, 3.001), (6, 5)))
    upper = lambda x: x[1] > 3.0005  # noqa: E731
    design.parameter("crown", 0.0, velocity=lambda x: (0, upper(x) * (x[0] - 4) ** 2))
    design.parameter("both", 4.0, velocity=lambda x: (1, 0))
    design.parameter("upper", 4.0, velocity=lambda x: (upper(x) * 1.0, 0))
    design.update({"crown": 0.07})
    top = cs.Displacement(20 + TOP, 0, cs.Ramp({0: 0, 1: -0.1}))
    problem = cs.Problem(
        design,
        {1: aluminium(), 2: cs.LinearElastic(210e3, 0.3)},
        supports=[top, cs.Displacement(10 + BOTTOM, 0, 0)],
        contacts=[cs.Contact(*[20 + BOTTOM, 10 + TOP][::order])],
    )
    result = problem.solve([0.5, 1], {"F": cs.Reaction(top, "y")}, wrt=["crown", "both", "upper"])
    assert named(result) == ["upper"]


@pytest.mark.costly
@pytest.mark.parametrize("scheme", ["mortar", "node_to_segment"])
def test_in_3d(scheme):
    design = box("hexahedron", (12, 3, 8), (4, 2, 3))
    z, R = design.parameter("z", 1.45), design.parameter("R", 5.0)
    ball = cs.Sphere((2.1, 2 + R, z), R, translation=(0, cs.Ramp({0: 0, 1: -0.04}), 0))
    contact, base = cs.Contact(TOP, ball, discretization=scheme), cs.Displacement(BOTTOM, 0, 0, 0)
    problem = cs.Problem(design, aluminium(), supports=[base], contacts=[contact], degree=1)
    result = problem.solve([0.5, 1], {"F": cs.ContactForce(contact, "y")}, wrt=["z", "R"])
    assert named(result) == ["z"]
