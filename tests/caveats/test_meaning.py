"""Models that cannot be meant get a caveat, and their sound twins get none."""

import gmsh
import numpy as np
import pytest
import ufl
from helpers import BOTTOM, LEFT, RIGHT, TOP, add_quarter_ring, box, boxes

import dolfinx_contact_sens as cs

BASE, RUBBER = cs.Displacement(BOTTOM, 0, 0), cs.NeoHookean(10, 0.3)


def down(depth):
    return {"translation": (0, cs.Ramp({0: 0, 1: -depth}))}


def kinds(result):
    return [caveat.kind for caveat in result.warnings]


def pressed(tool, region=TOP, response=None):
    contact = cs.Contact(region, tool)
    problem = cs.Problem(box("triangle", (12, 4)), RUBBER, supports=[BASE], contacts=[contact])
    return problem.solve([0.5, 1], {"r": response(contact) if response else cs.Reaction(BASE, "y")})


@pytest.mark.parametrize(
    ("tool", "expected"),
    [
        (cs.Plane((0, 1), (0, -1), **down(0.05)), []),
        (cs.Plane((0, 0.9), (0, -1)), []),
        (cs.Plane((0, 1), (0, 1), **down(-0.05)), ["buried"]),
        (cs.Plane((0, 1.02), (0, 1), **down(0.1)), ["buried", "no contact"]),
        (cs.Circle((1, -4), 5.1), ["buried"]),
        (cs.Circle((1, -4), 5.05, inside=True), []),
        (cs.Circle((1, 6), 4.99, inside=True), ["buried"]),
        (cs.Profile([(-1, 1.02), (3, 1.02)], side="left"), ["buried"]),
        (cs.LevelSet(lambda x: x[1] - 1.02), ["buried"]),
        (cs.Plane((0, 1), (0, -1), **down(-0.05)), ["no contact"]),
        (cs.Circle((1, 3.5), 2, **down(0.1)), ["no contact"]),
    ],
)
def test_tools_that_are_misplaced(tool, expected):
    assert kinds(pressed(tool)) == expected


def test_the_cure_for_a_contact_that_never_touches():
    [caveat] = pressed(cs.Circle((1, 3.5), 2, **down(0.1))).warnings
    assert "smallest gap is 0.4" in caveat.message
    [caveat] = pressed(cs.Plane((0, 1), (0, 1), **down(0.1))).warnings
    assert "normal" in caveat.message
    [caveat] = pressed(cs.Plane((0, 1), (0, -1), **down(0.1)), BOTTOM).warnings
    assert "another region" in caveat.message


def test_a_buried_body_is_named_when_there_is_no_equilibrium():
    with pytest.raises(cs.ConvergenceError, match="lies inside its tool"):
        pressed(cs.Plane((0, 1e4), (0, 1)), [TOP, BOTTOM, LEFT], None)


def test_a_contact_may_only_measure_a_clearance():
    def clearance(contact):
        return cs.Integral(lambda s: s.gap, contact=contact)

    assert not pressed(cs.Plane((0, 1.2), (0, -1)), response=clearance).warnings


@pytest.mark.parametrize(
    ("motion", "read", "expected"),
    [((0.3, 0), False, []), ((0.3, 0), True, ["no contact"]), ((0, -0.1), False, ["no contact"])],
)
def test_two_bodies_that_stay_apart(motion, read, expected):
    design = boxes("triangle", ((6, 2), (0, 0), (3, 1)), ((2, 2), (1, 1.2), (2, 2)))
    design.parameter("H", 1.0, velocity=lambda x: (0, x[1]))
    grip = cs.Displacement(20 + TOP, *(cs.Ramp({0: 0, 1: m}) for m in motion))
    contact = cs.Contact([20 + LEFT, 20 + BOTTOM, 20 + RIGHT], 10 + TOP, friction=0.3)
    supports = [cs.Displacement(10 + BOTTOM, 0, 0), grip]
    problem = cs.Problem(design, RUBBER, supports=supports, contacts=[contact])
    response = cs.ContactForce(contact, "y") if read else cs.Reaction(grip, "y")
    assert kinds(problem.solve([0.5, 1], {"r": response}, wrt=["H"])) == expected


@pytest.mark.parametrize("method", ["direct", "adjoint"])
def test_parameters_on_which_nothing_depends(method):
    design = box("triangle", (2, 2))
    E, nu, p, k, _ = map(design.parameter, ["E", "nu", "p", "k", "spare"], [10, 0.3, 0.1, 2, 1])
    design.parameter("still", 0, velocity=lambda x: (0, 0))
    design.parameter("sideways", 0, velocity=lambda x: (1, 0))
    material, load = cs.NeoHookean(float(E), nu), cs.Pressure(TOP, lambda t: t * p)
    problem = cs.Problem(design, material, supports=[BASE], loads=[load])
    responses = {"R": cs.Reaction(BASE, "y") * k}
    [caveat] = problem.solve([1], responses, wrt=design.parameters, method=method).warnings
    assert "depends on 'E', 'spare', 'still', so" in caveat.message
    assert not problem.solve([1], responses, wrt=["nu", "p", "k"], method=method).warnings


def test_strains_and_rotations_beyond_a_small_strain_material():
    def found(material, squeeze):
        supports = [cs.Roller(BOTTOM), cs.Roller(LEFT), cs.Displacement(TOP, y=-squeeze)]
        return cs.Problem(box("triangle", (2, 2)), material, supports=supports).solve([1]).warnings

    linear = cs.LinearElastic(1, 0.3)
    assert not found(linear, 0.1)
    assert not found(RUBBER, 0.4)
    assert "strain reaches 44%" in found(linear, 0.4)[0].message
    assert "inside out" in found(linear, 1.2)[0].message
    assert found(cs.J2Plasticity(100, 0.3, 1, 1, finite_strain=False), -0.3)

    def bent(load):
        design = box("quadrilateral", (20, 1), (100, 1))
        model = {
            "supports": [cs.Displacement(LEFT, 0, 0)],
            "loads": [cs.Traction(RIGHT, (0, load))],
        }
        return cs.Problem(design, cs.LinearElastic(6e4, 0), **model).solve([1]).warnings

    assert not bent(0.05)
    assert "turns by up to 0.50" in bent(0.5)[0].message


def press_fit(order, counts, interference=0.01):
    """Its caveats, and its mean pressure over Lame's."""

    def rings(_):
        geo = gmsh.model.geo
        centre = geo.addPoint(0, 0, 0)
        radii = {"shaft": (5, 10 + interference), "hub": (10, 20)}
        for (name, (low, high)), count in zip(radii.items(), counts, strict=True):
            _, curves = add_quarter_ring(centre, low, high, 3)
            geo.mesh.setTransfiniteCurve(face := curves[1 if name == "shaft" else 3], count + 1)
            geo.synchronize()
            gmsh.model.addPhysicalGroup(1, [face], name=name)

    contact = cs.Contact("shaft", "hub")
    problem = cs.Problem(
        cs.Design.from_gmsh(rings, order=order),
        cs.LinearElastic(210e3, 0.3),
        plane_stress=True,
        supports=[cs.Roller(lambda x, i=i: np.abs(x[i]) < 1e-9) for i in (0, 1)],
        contacts=[contact],
    )
    result = problem.solve([1], {"p": cs.Integral(lambda s: s.pressure, contact=contact)})
    return kinds(result), result.value["p"] / (5 * np.pi) / (6300 * interference)


@pytest.mark.parametrize(
    ("order", "counts", "sound"),
    [(1, (10, 7), False), (1, (30, 19), False), (2, (10, 7), True), (1, (200, 150), True)],
)
def test_a_press_fit_on_facets(order, counts, sound):
    found, ratio = press_fit(order, counts)
    assert not found if sound else "faceted" in found
    assert (abs(ratio - 1) < 0.05) == sound


@pytest.mark.parametrize(
    ("order", "count", "cure"),
    [(1, 8, "order=2"), (2, 2, "Refine"), (2, 3, "Refine"), (2, 8, None)],
)
def test_a_bore_of_few_facets_on_a_rigid_shaft(order, count, cure):
    def hub(_):
        geo = gmsh.model.geo
        _, curves = add_quarter_ring(geo.addPoint(0, 0, 0), 10, 20, 5)
        geo.mesh.setTransfiniteCurve(curves[3], count + 1)
        geo.synchronize()
        gmsh.model.addPhysicalGroup(1, [curves[3]], name="bore")

    contact = cs.Contact("bore", cs.Circle((0, 0), 10.01))
    problem = cs.Problem(
        cs.Design.from_gmsh(hub, order=order),
        cs.LinearElastic(2e5, 0.3),
        plane_stress=True,
        supports=[cs.Roller(lambda x, i=i: np.abs(x[i]) < 1e-9) for i in (0, 1)],
        contacts=[contact],
    )
    result = problem.solve([1], {"p": cs.Integral(lambda s: s.pressure, contact=contact)})
    ratio = result.value["p"] / (5 * np.pi) / (200 / (5 / 3 + 0.3))
    assert (abs(ratio - 1) < 0.05) == (cure is None)
    assert kinds(result) == (["faceted"] if cure else [])
    for caveat in result.warnings:
        assert cure in caveat.message
        assert ("order=2" in caveat.message) == (order == 1)


def test_matching_facets_cancel_their_errors():
    found, ratio = press_fit(1, (20, 20))
    assert not found
    assert ratio == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize(("order", "expected"), [(1, ["faceted"]), (2, [])])
def test_a_faceted_shaft_in_a_rigid_bore_in_3d(order, expected):
    def shaft(_):
        gmsh.model.occ.addCylinder(0, 0, 0, 0, 0, 0.5, 1, angle=np.pi / 2)
        gmsh.option.setNumber("Mesh.MeshSizeMax", 0.35)

    bore = cs.Cylinder((0, 0, 0), (0, 0, 1), 0.997, inside=True)
    problem = cs.Problem(
        cs.Design.from_gmsh(shaft, order=order),
        cs.LinearElastic(1, 0.3),
        supports=[cs.Roller(lambda x, i=i: np.abs(x[i]) < 1e-9) for i in range(3)],
        contacts=[cs.Contact(lambda x: np.hypot(x[0], x[1]) > 0.999, bore)],
    )
    assert kinds(problem.solve([1])) == expected


@pytest.mark.parametrize("symmetry", [cs.Roller(LEFT), cs.Displacement(LEFT, x=0)])
@pytest.mark.parametrize(("cell", "counts"), [("triangle", (12, 4)), ("hexahedron", (8, 2, 2))])
def test_a_contact_region_that_runs_on_to_a_plane_of_symmetry(symmetry, cell, counts):
    def found(region, x, **options):
        flat = len(counts) == 2
        centre = (x, 4) if flat else (x, 4, 0)
        moving = {"translation": (0, cs.Ramp({0: 0, 1: -0.03}), 0)[: len(counts)]}
        tool = cs.Circle(centre, 3, **moving) if flat else cs.Sphere(centre, 3, **moving)
        supports = [cs.Displacement(BOTTOM, *[0] * len(counts)), symmetry]
        contacts = [cs.Contact(region, tool, **options)]
        problem = cs.Problem(box(cell, counts), RUBBER, supports=supports, contacts=contacts)
        near = cs.Integral(lambda s: s.pressure * (1 - s.X[0]), contact=contacts[0])
        result = problem.solve([1], {"near the plane": near})
        return kinds(result), result.value["near the plane"]

    nodal = {"discretization": "node_to_segment"}
    assert found([TOP, LEFT], 0, **nodal)[0] == ["contact on a support"]
    assert found([TOP, LEFT], 0, penalty=1e4, **nodal)[0] == ["contact on a support"]
    assert not found(TOP, 0, **nodal)[0]
    assert not found([TOP, LEFT, BOTTOM], 1.5, **nodal)[0]
    for options in ({}, {"penalty": 1e4}):
        caveats, pressure = found([TOP, LEFT], 0, **options)
        assert not caveats
        assert pressure == pytest.approx(found(TOP, 0, **options)[1], rel=1e-3)


def test_a_support_along_the_contact_is_sound():
    def found(region, supports, **options):
        contacts = [cs.Contact(region, cs.Circle((0, 3), 2, **down(0.03)))]
        design = box("triangle", (12, 4))
        problem = cs.Problem(design, RUBBER, supports=supports, contacts=contacts, **options)
        return kinds(problem.solve([1]))

    assert not found(TOP, [BASE, cs.Displacement(TOP, x=0)])
    assert not found([TOP, LEFT], [BASE], axisymmetric=True)


def test_a_tuple_that_could_be_a_point_or_tags():
    def solve(place):
        supports = [cs.Displacement(BOTTOM, 0, 0), cs.Displacement(place, y=-0.01)]
        problem = cs.Problem(box("triangle", (4, 2), (4, 2)), RUBBER, supports=supports)
        result = problem.solve([1], {"v": cs.PointValue(lambda s: s.u[1], (0, 2))})
        return result.value["v"], [caveat.message for caveat in result.warnings]

    value, [message] = solve((TOP, RIGHT))
    assert "cs.Point(4, 2)" in message
    assert solve([TOP, RIGHT]) == solve((RIGHT, TOP)) == (value, [])
    assert value == pytest.approx(-0.01)
    assert solve((4.0, 2.0)) == solve(cs.Point(4, 2))
    with pytest.raises(cs.InputError, match=r"cs\.Point\(0, 2\)"):
        solve((0, 2))


def dome():
    """A design whose top meets the axis at a slope, so that its normal is not along the axis."""
    return box("triangle", (6, 4), (1, 1), warp=lambda x: (0 * x[0], -0.2 * x[0] * x[1]))


VELOCITIES = {
    "spline": lambda design: design.spline("s", TOP, 4, free_ends=True),
    "radial spline": lambda design: design.spline("s", TOP, 3, direction=(1, 1), free_ends=True),
    "box": lambda design: design.free_form("f", (3, 2)),
    "extension": lambda design: [
        design.parameter("e", 0, velocity=design.extend({TOP: (1, 1)})).name
    ],
}


@pytest.mark.parametrize("kind", VELOCITIES)
@pytest.mark.parametrize("when", ["before", "updated before", "after"])
def test_the_package_s_velocities_keep_the_axis(kind, when):
    design = dome()
    axis = design.mesh.geometry.x[:, 0] == 0
    names = VELOCITIES[kind](design) if when != "after" else []
    if when == "updated before":
        design.update(dict.fromkeys(names, -0.01))
    loads = [cs.Pressure(TOP, 0.3)]
    problem = cs.Problem(design, RUBBER, supports=[BASE], loads=loads, axisymmetric=True)
    names = names or VELOCITIES[kind](design)
    design.update(dict.fromkeys(names, -0.01))
    assert not design.mesh.geometry.x[axis, 0].any()
    responses = {"u": cs.Integral(lambda s: s.u[1])}
    assert "axis" not in kinds(problem.solve([1], responses, wrt=names))
    assert cs.check_gradient(problem, [1], responses, names[-2:], method="adjoint").error < 1e-6


def test_a_descent_keeps_the_axis_and_a_user_s_velocity_is_checked():
    design = dome()
    design.parameter("shift", 0, velocity=lambda x: (1 + x[1], 0))
    loads = [cs.Traction(TOP, (0, -0.3 * ufl.SpatialCoordinate(design.mesh)[0]))]
    problem = cs.Problem(design, RUBBER, supports=[BASE], loads=loads, axisymmetric=True)
    result = problem.solve([1], {"u": cs.Integral(lambda s: s.u[1])}, wrt=["shift"])
    assert kinds(result) == ["axis"]
    axis = design.mesh.geometry.x[:, 0] == 0
    for k, options in enumerate([{}, {"fixed": BOTTOM}, {"sliding": RIGHT}]):
        design.parameter(name := f"step {k}", 0, velocity=result.descent("u", **options))
        design.update({name: 0.01})
    assert not design.mesh.geometry.x[axis, 0].any()
    assert problem.solve([1], {"u": cs.Integral(lambda s: s.u[1])}).value["u"] < result.value["u"]
