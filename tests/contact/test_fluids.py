"""The pressure of a fluid in a seal, against balances and closed forms."""

import numpy as np
import pytest
from helpers import BACK, BOTTOM, LEFT, RIGHT, TOP, box, boxes, dimension

import dolfinx_contact_sens as cs


def gasket(cell, p, **options):
    """A strip between two smooth plates, pressed by 1, with a fluid on its left."""
    dim = dimension(cell)
    design = box(cell, (4, 2, 1), low=(1, 0, 0), high=(3, 1, 1))
    lid = cs.Plane((0, 1 - 1e-6, 0)[:dim], (0, -1, 0)[:dim])
    contact = cs.Contact(TOP, lid, **options)
    pressure = cs.Ramp({1: 0, 2: design.parameter("p", p)})
    fluid = cs.FluidPressure([LEFT, TOP, RIGHT], pressure, start=(1, 0.5, 0.5)[:dim])
    wall = cs.Displacement(RIGHT, x=0)
    supports = [cs.Roller(BOTTOM), wall] + [cs.Roller(BACK)] * (dim == 3)
    material = cs.LinearElastic(1e6, 0.0)
    problem = cs.Problem(design, material, supports=supports, loads=[fluid], contacts=[contact])
    responses = {
        "wet": cs.WettedArea(fluid),
        "wall": cs.Reaction(wall, "x"),
        "lid": cs.ContactForce(contact, "y"),
    }
    return problem.solve([1, 1.5, 2], responses, wrt=["p"])


@pytest.mark.parametrize(
    ("cell", "options"),
    [
        ("triangle", {}),
        ("quadrilateral", {"discretization": "node_to_segment"}),
        pytest.param("hexahedron", {}, marks=pytest.mark.costly),
    ],
)
def test_a_seal_holds_below_its_pressure_and_leaks_above(cell, options):
    tight, leaking = (gasket(cell, p, **options) for p in (0.8, 1.3))
    assert tight.value == pytest.approx({"wet": 1, "wall": -0.8, "lid": -2}, rel=1e-4)
    assert tight.gradient["wall"]["p"] == pytest.approx(-1, rel=1e-4)
    assert leaking.value == pytest.approx({"wet": 4, "wall": 0, "lid": 0}, abs=1e-4)
    assert "wet support" not in [caveat.kind for caveat in tight.warnings]
    # The front stays at the gasket's corner.
    assert "fluid front" not in [caveat.kind for caveat in tight.warnings]
    assert "wet support" in [caveat.kind for caveat in leaking.warnings]


def test_a_seal_that_is_about_to_leak_is_reported():
    near, tight = (
        [c for c in gasket("triangle", p).warnings if c.kind == "near leak"] for p in (0.99, 0.9)
    )
    assert not tight
    assert float(near[0].message.split("by only ")[1].split()[0]) == pytest.approx(0.01, rel=0.05)


@pytest.mark.parametrize("order", [1, -1])
def test_a_fluid_does_not_enter_a_bond(order):
    """A pad is bonded under the middle of a roof, and pressed on a floor."""
    design = boxes("quadrilateral", ((4, 2), (1, 0), (3, 1)), ((8, 1), (0, 1), (4, 2)))
    wetted = [10 + LEFT, 10 + TOP, 10 + RIGHT, 20 + BOTTOM]
    fluid = cs.FluidPressure(wetted, 0.3, start=[(1, 0.5), (0, 1)])
    roof = cs.Displacement(20 + TOP, 0, 0)
    contacts = [
        cs.Tie(*[10 + TOP, 20 + BOTTOM][::order]),
        cs.Contact(10 + BOTTOM, cs.Plane((0, 1e-5), (0, 1))),
    ]
    steel = cs.LinearElastic(1e6, 0.0)
    problem = cs.Problem(design, steel, supports=[roof], loads=[fluid], contacts=contacts)
    result = problem.solve([1], {"thrust": cs.Reaction(roof, "x"), "wet": cs.WettedArea(fluid)})
    assert result.value["thrust"] == pytest.approx(-0.3, rel=1e-4)
    # The pressure falls to zero within the first bonded facet, of the length 0.5.
    assert 2 <= result.value["wet"] < 2.25


def test_a_fluid_without_contact_is_a_pressure():
    values = []
    for load in (cs.Pressure([LEFT, TOP], 0.3), cs.FluidPressure([LEFT, TOP], 0.3, start=(1, 0))):
        design = box("triangle", (4, 2), low=(1, 0), high=(3, 1))
        base = cs.Displacement(BOTTOM, 0, 0)
        rubber = cs.NeoHookean(5, 0.3)
        problem = cs.Problem(design, rubber, supports=[base], loads=[load], axisymmetric=True)
        corner = cs.PointValue(lambda s: s.u[0], (1, 1))
        values.append(problem.solve([1], {"u": corner, "y": cs.Reaction(base, "y")}).value)
    assert values[1] == pytest.approx(values[0], rel=1e-9)


def test_the_front_moves_within_a_cell():
    """On a smooth floor, the sideways push is the pressure times the height that is wet."""
    design = box("triangle", (48, 12), low=(-1, 0), high=(1, 1))
    x = design.mesh.geometry.x
    x[:, 1] += (1 - x[:, 1]) * 0.1 * x[:, 0] ** 2
    top = cs.Displacement(TOP, 0, -0.05)
    contact = cs.Contact(BOTTOM, cs.Plane((0, 0), (0, 1)))
    fluid = cs.FluidPressure([LEFT, BOTTOM], design.parameter("p", 0.1), start=(-1, 0.5))
    problem = cs.Problem(
        design, cs.NeoHookean(10, 0.3), supports=[top], loads=[fluid], contacts=[contact]
    )
    responses = {"wet": cs.WettedArea(fluid), "push": cs.Reaction(top, "x")}
    pressures, results = np.linspace(0.1, 0.3, 9), []
    for p in pressures:
        design.update({"p": p})
        results.append(problem.solve([1], responses, wrt=["p"]))
    wet = np.array([result.value["wet"] for result in results])
    slopes = np.array([result.gradient["wet"]["p"] for result in results])
    ripple = slopes / np.polyval(np.polyder(np.polyfit(pressures, wet, 2)), pressures) - 1
    print(wet, ripple, np.sqrt(np.mean(ripple**2)))
    assert wet[-1] - wet[0] > 2 / 48
    assert np.diff(wet).max() < 2.5 * np.diff(wet).min()
    assert [r.value["push"] for r in results] == pytest.approx(-0.95 * pressures, rel=0.002)
    assert np.sqrt(np.mean(ripple**2)) < 0.4
    assert all("fluid front" in [c.kind for c in result.warnings] for result in results)
    for response, is_reported in (
        (cs.ContactForce(contact, "y"), True),
        (cs.Moment(contact), True),
        (responses["push"], False),
        (cs.Moment(top), False),
    ):
        warnings = problem.solve([1], {"F": response}, wrt=["p"]).warnings
        assert ("fluid front" in [caveat.kind for caveat in warnings]) == is_reported


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("is_dry", [True, False])
def test_a_dry_housing_feels_the_front(is_dry, order):
    """Its reaction is the contact's force alone."""
    design = boxes("quadrilateral", ((24, 4), (-1, 0), (1, 1)), ((29, 2), (-1.2, -1), (1.2, -1e-4)))
    x = design.mesh.geometry.x
    x[:, 1] += (x[:, 1] > -1e-5) * (1 - x[:, 1]) * 0.1 * x[:, 0] ** 2
    p = design.parameter("p", 0.25)
    fluids = [cs.FluidPressure([10 + LEFT, 10 + BOTTOM], p, start=(-1, 0.5))]
    fluids += [] if is_dry else [cs.FluidPressure(20 + TOP, p, start=(-1.2, 0))]
    base = cs.Displacement(20 + BOTTOM, 0, 0)
    contact = cs.Contact(*[10 + BOTTOM, 20 + TOP][::order])
    problem = cs.Problem(
        design,
        {1: cs.NeoHookean(10, 0.3), 2: cs.LinearElastic(3e3, 0.35)},
        supports=[cs.Displacement(10 + TOP, 0, -0.05), base],
        loads=fluids,
        contacts=[contact],
    )
    force = problem.solve([1], {"F": cs.ContactForce(contact, "y")}, wrt=["p"])
    reaction = problem.solve([1], {"F": cs.Reaction(base, "y")}, wrt=["p"])
    slope = order * force.gradient["F"]["p"]
    assert (reaction.gradient["F"]["p"] == pytest.approx(slope, rel=1e-4)) == is_dry
    assert "fluid front" in [caveat.kind for caveat in force.warnings]
    assert ("fluid front" in [caveat.kind for caveat in reaction.warnings]) == is_dry


@pytest.mark.parametrize(
    ("message", "build"),
    [
        ("zero or positive", lambda: cs.FluidPressure(TOP, -1, start=(0, 0))),
        ("far from its region", lambda: cs.FluidPressure(TOP, 1, start=(50, 0))),
    ],
)
def test_wrong_input(message, build):
    with pytest.raises(cs.InputError, match=message):
        cs.Problem(box("triangle", (2, 1)), cs.NeoHookean(10, 0.3), loads=[build()])
