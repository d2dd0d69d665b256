"""Values and derivatives against closed forms."""

import gmsh
import numpy as np
import pytest
import scipy.optimize
import ufl
from helpers import BACK, BOTTOM, CELLS, FRONT, LEFT, RIGHT, TOP, add_quarter_ring, box, dimension

import dolfinx_contact_sens as cs


def derivative(function, x, i):
    """The complex-step derivative of a closed form, exact to round-off."""
    return function(*(v + 1e-30j * (j == i) for j, v in enumerate(x))).imag / 1e-30


def lame(E, nu):
    return E / (2 * (1 + nu)), E * nu / ((1 + nu) * (1 - 2 * nu))


def principal_stress(name, s, i, a, b):
    """The nominal stress along the principal stretch s[i], for the constants a and b."""
    s, J = np.array(s), np.prod(s)
    if name == "mooney":  # C10 = a, C01 = a / 4, K = b
        I1, I2 = np.sum(s**2), np.sum((s * np.roll(s, 1)) ** 2)
        first = J ** (-2 / 3) * (2 * s[i] ** 2 - 2 * I1 / 3)
        second = J ** (-4 / 3) * (2 * s[i] ** 2 * (I1 - s[i] ** 2) - 4 * I2 / 3)
        return (a * first + a / 4 * second + b * J * (J - 1)) / s[i]
    mu, lam = lame(a, b)
    if name == "linear":
        return 2 * mu * (s[i] - 1) + lam * np.sum(s - 1)
    if name == "kirchhoff":
        return s[i] * (mu * (s[i] ** 2 - 1) + lam * np.sum(s**2 - 1) / 2)
    return mu * (s[i] - 1 / s[i]) + lam * np.log(J) / s[i]


def own_energy(E, nu):
    mu, lam = lame(E, nu)
    return cs.Hyperelastic(
        lambda F: (
            mu / 2 * (ufl.tr(F.T * F) - 3)
            - mu * ufl.ln(ufl.det(F))
            + lam / 2 * ufl.ln(ufl.det(F)) ** 2
        )
    )


MATERIALS = {
    "linear": (cs.LinearElastic, 7.0, 0.31),
    "kirchhoff": (cs.StVenantKirchhoff, 7.0, 0.4991),
    "neo": (cs.NeoHookean, 7.0, 0.31),
    "mooney": (lambda a, b: cs.MooneyRivlin(a, a / 4, b), 0.8, 900.0),
    "own": (own_energy, 7.0, 0.4991),
}


@pytest.mark.parametrize(
    ("name", "cell", "degree", "axisymmetric", "penalty"),
    [(name, CELLS[i % 2], 1 + i // 2 % 2, False, None) for i, name in enumerate(MATERIALS)]
    + [("neo", "triangle", 2, True, 40.0), ("mooney", "quadrilateral", 1, True, None)]
    + [("neo", "tetrahedron", 1, False, 40.0), ("mooney", "hexahedron", 2, False, None)],
)
def test_homogeneous_compression(name, cell, degree, axisymmetric, penalty):
    dim, (make, a, b) = dimension(cell), MATERIALS[name]
    plane_strain = dim == 2 and not axisymmetric

    def force(a, b, travel, height):
        def misfit(x):
            s = x[0], x[1], 1 if plane_strain else x[0]
            P = [principal_stress(name, s, i, a, b) for i in (0, 1)]
            return np.array([P[0], height * (x[1] - 1) + travel + P[1] / (penalty or np.inf)]), P[1]

        x = scipy.optimize.fsolve(lambda x: misfit(x)[0].real, [1.1, 0.8], xtol=1e-11) + 0j
        slope = np.array(
            [(misfit(x + h)[0] - misfit(x - h)[0]).real / 2e-6 for h in 1e-6 * np.eye(2)]
        ).T
        for _ in range(4):
            x = x - np.linalg.solve(slope, misfit(x)[0])
        return misfit(x)[1] * (4 * np.pi if axisymmetric else 2)

    design = box(cell, (3, 2, 2))
    x = (a, b, 0.25, 1.0)
    height = design.parameter("height", 1.0, velocity=lambda x: (0, x[1], 0)[:dim])
    travel = cs.Ramp({0: 0, 1: -design.parameter("travel", 0.25)})
    plate = cs.Plane((0, height, 0)[:dim], (0, -1, 0)[:dim], translation=(0, travel, 0)[:dim])
    contact, base = cs.Contact(TOP, plate, penalty=penalty), cs.Roller(BOTTOM)
    problem = cs.Problem(
        design,
        make(design.parameter("a", a), design.parameter("b", b)),
        supports=[base, cs.Displacement(LEFT, x=0), *[cs.Roller(BACK)] * (dim == 3)],
        contacts=[contact],
        degree=degree,
        axisymmetric=axisymmetric,
    )
    names = ["a", "b", "travel", "height"]
    responses = {"force": cs.ContactForce(contact, "y"), "reaction": cs.Reaction(base, "y")}
    result = problem.solve([0.5, 1], responses, wrt=names)
    assert result.value["force"] == pytest.approx(force(*x).real, rel=1e-11)
    assert result.value["reaction"] == pytest.approx(-force(*x).real, rel=1e-11)
    exact = [derivative(force, x, i) for i in range(4)]
    assert list(result.gradient["force"].values()) == pytest.approx(exact, rel=1e-8)


@pytest.mark.parametrize("cell", ["triangle", "hexahedron"])
@pytest.mark.parametrize("mu", [0.1, 0.5, 0.9])
def test_full_slip(cell, mu):
    dim = dimension(cell)
    design = box(cell, (8, 2, 2), high=(2, 0.3, 1))
    way = np.array([1.0, 0, 0] if dim == 2 else [0.8, 0, -0.6])
    slide, down = cs.Ramp({1: 0, 2: 0.2, 3: -0.2}), cs.Ramp({0: 0, 1: -0.003})
    plate = cs.Plane(
        (0, 0.3, 0)[:dim],
        (0, -1, 0)[:dim],
        translation=(way[0] * slide, down, way[2] * slide)[:dim],
    )
    contact = cs.Contact(TOP, plate, friction=design.parameter("mu", mu))
    base = cs.Displacement(BOTTOM, *[0] * dim)
    problem = cs.Problem(
        design, cs.NeoHookean(10, 0.3), supports=[base], contacts=[contact], degree=4 - dim
    )
    ratio = sum(way[i] * cs.ContactForce(contact, "xyz"[i]) for i in range(dim)) / -cs.ContactForce(
        contact, "y"
    )
    result = problem.solve(np.linspace(0.2, 3, 15), {"out": ratio.at(2), "back": ratio}, wrt=["mu"])
    assert result.value == pytest.approx({"out": mu, "back": -mu}, rel=1e-9)
    assert result.gradient["out"]["mu"] == pytest.approx(1, rel=1e-8)
    assert result.gradient["back"]["mu"] == pytest.approx(-1, rel=1e-8)


@pytest.mark.parametrize("penalty", [None, 50.0])
def test_stick_does_not_creep(penalty):
    design = box("quadrilateral", (6, 2), high=(2, 0.3))
    floor = cs.Contact(BOTTOM, cs.Plane((0, 0), (0, 1)), friction=0.9, penalty=penalty)
    load = cs.Traction(TOP, (cs.Ramp({1: 0, 2: 0.01}), -0.1))
    problem = cs.Problem(design, cs.LinearElastic(10, 0.0), loads=[load], contacts=[floor])
    slip = {"slip": cs.Integral(lambda s: s.u[0] / 2, facets=BOTTOM)}
    once = problem.solve([1, 2], slip).value["slip"]
    held = problem.solve([1, *np.linspace(1.02, 3, 100)], slip).history["slip"]
    assert once == pytest.approx(0.01 / penalty if penalty else 0, abs=1e-13)
    assert held[50:] == pytest.approx(np.full(51, once), abs=1e-13)


def quarter_ring(quads):
    def build(p):
        geo = gmsh.model.geo
        face, curves = add_quarter_ring(geo.addPoint(0, 0, 0), p["a"], 2)
        for curve in curves:
            geo.mesh.setTransfiniteCurve(curve, 17)
        if quads:
            geo.mesh.setTransfiniteSurface(face)
            geo.mesh.setRecombine(2, face)
        geo.synchronize()
        for curve, name in zip(curves, ["x", "outer", "y", "inner"], strict=True):
            gmsh.model.addPhysicalGroup(1, [curve], name=name)

    return build


def thick_cylinder(p, E, nu, a):
    """The radial displacement of the bore, for an outer radius of 2."""
    return p * a * (1 + nu) / (E * (4 - a**2)) * ((1 - 2 * nu) * a**2 + 4)


@pytest.mark.parametrize("quads", [False, True])
@pytest.mark.parametrize(("degree", "tolerance"), [(1, 1e-2), (2, 1e-4)])
@pytest.mark.parametrize("material", [cs.LinearElastic, own_energy])
def test_thick_cylinder_does_not_lock(quads, degree, tolerance, material):
    design = cs.Design.from_gmsh(quarter_ring(quads), {"a": 0.9}, order=degree)
    problem = cs.Problem(
        design,
        material(1e3, 0.4999),
        supports=[cs.Roller("x"), cs.Roller("y")],
        loads=[cs.Pressure("inner", 1e-3)],
        degree=degree,
    )
    radial = cs.Integral(lambda s: ufl.dot(s.u, s.X) / ufl.sqrt(ufl.dot(s.X, s.X)), facets="inner")
    responses = {
        "bore": radial / cs.Integral(lambda s: 1, facets="inner"),
        "scatter": cs.Integral(lambda s: (ufl.tr(s.stress) / 2.9998e-3 - 0.81 / 3.19) ** 2),
    }
    result, x = problem.solve([1], responses, wrt=["a"]), (1e-3, 1e3, 0.4999, 0.9)
    assert result.value["bore"] == pytest.approx(thick_cylinder(*x), rel=tolerance)
    assert result.gradient["bore"]["a"] == pytest.approx(
        derivative(thick_cylinder, x, 3), rel=2 * tolerance
    )
    assert result.value["scatter"] < 2 * tolerance


@pytest.mark.parametrize("degree", [1, 2])
def test_axisymmetric_thick_cylinder(degree):
    design = box("triangle", (24, 2), low=(0.9, 0), high=(2, 0.1))
    problem = cs.Problem(
        design,
        cs.LinearElastic(1e3, 0.4999),
        supports=[cs.Roller([TOP, BOTTOM])],
        loads=[cs.Pressure(LEFT, 5.0, follower=False)],
        degree=degree,
        axisymmetric=True,
    )
    responses = {
        "bore": cs.PointValue(lambda s: s.u[0], (0.9, 0.05)),
        "area": cs.Integral(lambda s: 1, facets=RIGHT),
    }
    result = problem.solve([1], responses)
    assert result.value["bore"] == pytest.approx(thick_cylinder(5.0, 1e3, 0.4999, 0.9), rel=1e-3)
    assert result.value["area"] == pytest.approx(0.4 * np.pi)


def test_slab_equals_plane_strain():
    """Square facets share the law's constant with 2D. Only the rule across their lines differs."""
    forces = []
    for cell in ("quadrilateral", "hexahedron"):
        dim = dimension(cell)
        translation = (cs.Ramp({1: 0, 2: 0.1}), cs.Ramp({0: 0, 1: -0.1}), 0)[:dim]
        roller = (
            cs.Circle((0.9, 3), 2, translation=translation)
            if dim == 2
            else cs.Cylinder((0.9, 3, 0), (0, 0, 1), 2, translation=translation)
        )
        contact = cs.Contact(TOP, roller, friction=0.4)
        supports = [cs.Displacement(BOTTOM, *[0] * dim), *[cs.Roller([BACK, FRONT])] * (dim == 3)]
        problem = cs.Problem(
            box(cell, (8, 3, 1), high=(2, 1, 0.25)),
            cs.NeoHookean(10, 0.3),
            supports=supports,
            contacts=[contact],
            degree=1,
        )
        responses = {a: cs.ContactForce(contact, a) / (0.25 if dim == 3 else 1) for a in "xy"}
        forces.append(problem.solve([0.5, 1, 1.5, 2], responses).value)
    assert forces[1] == pytest.approx(forces[0], rel=1e-5)
