"""Hertz and Cattaneo-Mindlin contact, compared at a given load so that the far field drops out."""

import gmsh
import numpy as np
import pytest
import ufl
from helpers import ROOT

import dolfinx_contact_sens as cs

E, NU, R = 1000.0, 0.3, 1000.0
MODULUS = E / (1 - NU**2)


def measures(design, tool, supports, axisymmetric=False, copies=1):
    """The errors of the half-width, from a moment of the pressure, and of the peak pressure."""
    dim = design.mesh.geometry.dim
    contact = cs.Contact("surface", tool)
    material = cs.LinearElastic(design.parameter("E", E), NU)
    problem = cs.Problem(
        design, material, supports=supports, contacts=[contact], axisymmetric=axisymmetric
    )
    load = copies * cs.Integral(lambda s: s.pressure, contact=contact)
    second = copies * cs.Integral(
        lambda s: s.pressure * (s.X[0] ** 2 + (s.X[2] ** 2 if dim == 3 else 0)), contact=contact
    )
    line = dim == 2 and not axisymmetric
    responses = {
        "load": load,
        "width": ((4 if line else 2.5) * second / load) ** 0.5,
        "peak": cs.PointValue(lambda s: s.pressure, (0, 0, 0)[:dim]),
    }
    result = problem.solve([1], responses, wrt=["R", "E", "depth"])
    P, rates = result.value["load"], result.gradient
    if line:
        a = np.sqrt(4 * P * R / (np.pi * MODULUS))
        exact = {"width": (a, 1 / 2, -1 / 2), "peak": (2 * P / (np.pi * a), -1 / 2, 1 / 2)}
    else:
        a = np.cbrt(3 * P * R / (4 * MODULUS))
        exact = {"width": (a, 1 / 3, -1 / 3), "peak": (1.5 * P / (np.pi * a**2), -2 / 3, 2 / 3)}
    errors = {}
    for name, (value, *powers) in exact.items():
        errors[name] = abs(result.value[name] / value - 1)
        for parameter, size, power in zip("RE", (R, E), powers, strict=True):
            # The depth is changed too, so that the load stays the same.
            slope = (
                rates[name][parameter]
                - rates[name]["depth"] * rates["load"][parameter] / rates["load"]["depth"]
            )
            errors[f"d{name}/d{parameter}"] = abs(slope / (power * value / size) - 1)
    print({name: f"{error:.1e}" for name, error in errors.items()})
    return errors


def half_space(fine, axisymmetric):
    design = cs.Design.from_gmsh(ROOT / "meshes" / "half_space.geo", {"fine": fine})
    radius, depth = (
        design.parameter("R", R),
        design.parameter("depth", 1e-3 if axisymmetric else 2.5e-3),
    )
    tool = (cs.Sphere if axisymmetric else cs.Circle)((0, radius - depth), radius)
    supports = [cs.Displacement("far", 0, 0), cs.Roller("axis")]
    return measures(design, tool, supports, axisymmetric, 1 if axisymmetric else 2)


@pytest.mark.parametrize("axisymmetric", [False, True])
def test_hertz_converges(axisymmetric):
    coarse, fine = (half_space(size, axisymmetric) for size in (0.1, 0.01))
    assert max(fine.values()) < 0.01
    assert max(fine.values()) < 0.3 * max(coarse.values())


def test_hertz_sphere_in_3d():
    def quarter(p):
        occ, field = gmsh.model.occ, gmsh.model.mesh.field
        occ.addSphere(0, 0, 0, 30, angle1=0, angle3=np.pi / 2)
        occ.mirror(occ.getEntities(3), 0, 1, 0, 0)
        occ.synchronize()
        groups = {"x": [], "surface": [], "z": [], "far": []}
        for _, face in gmsh.model.getEntities(2):
            flat = np.abs(occ.getCenterOfMass(2, face)) < 1e-6
            groups[list(groups)[flat.argmax()] if flat.any() else "far"].append(face)
        for name, faces in groups.items():
            gmsh.model.addPhysicalGroup(2, faces, name=name)
        field.setString(
            size := field.add("MathEval"),
            "F",
            "0.04 + Sqrt(Max(Sqrt(x*x + z*z) - 1.05, 0)^2 + y*y) / 2",
        )
        field.setAsBackgroundMesh(size)
        gmsh.option.setNumber("Mesh.MeshSizeExtendFromBoundary", 0)

    design = cs.Design.from_gmsh(quarter)
    radius, depth = design.parameter("R", R), design.parameter("depth", 1e-3)
    supports = [cs.Displacement("far", 0, 0, 0), cs.Roller("x"), cs.Roller("z")]
    errors = measures(design, cs.Sphere((0, radius - depth, 0), radius), supports, copies=4)
    assert max(errors.values()) < 0.01


def test_cattaneo_mindlin():
    def half_plane(p):
        geo, field = gmsh.model.geo, gmsh.model.mesh.field
        corners = [(-1.5, 0), (1.5, 0), (100, 0), (100, -100), (-100, -100), (-100, 0)]
        points = [geo.addPoint(x, y, 0) for x, y in corners]
        lines = [geo.addLine(a, b) for a, b in zip(points, points[1:] + points[:1], strict=True)]
        geo.addPlaneSurface([geo.addCurveLoop(lines)])
        geo.synchronize()
        gmsh.model.addPhysicalGroup(1, lines[:1], name="surface")
        gmsh.model.addPhysicalGroup(1, lines[2:5], name="far")
        field.setString(
            size := field.add("MathEval"), "F", "0.025 + 0.35 * Sqrt(Max(Abs(x) - 1.2, 0)^2 + y*y)"
        )
        field.setAsBackgroundMesh(size)
        gmsh.option.setNumber("Mesh.MeshSizeExtendFromBoundary", 0)

    design, mu = cs.Design.from_gmsh(half_plane), 0.4
    drag = cs.Ramp({1: 0, 2: design.parameter("drag", 6e-4)})
    tool = cs.Circle((0, R), R, translation=(drag, cs.Ramp({0: 0, 1: -2.2e-3})))
    contact = cs.Contact("surface", tool, friction=design.parameter("mu", mu))
    # Normal and tangential tractions are uncoupled only in an incompressible half-space.
    material = cs.LinearElastic(E, 0.4999)
    problem = cs.Problem(
        design, material, supports=[cs.Displacement("far", 0, 0)], contacts=[contact]
    )
    responses = {
        "P": cs.Integral(lambda s: s.pressure, contact=contact),
        "Q": cs.Integral(lambda s: s.shear[0], contact=contact),
        "moment": cs.Integral(lambda s: s.shear[0] * s.X[0] ** 2, contact=contact),
        "stick": cs.Integral(
            # Outside the contact both tractions are round-off.
            lambda s: ufl.conditional(s.shear_norm + 1e-9 < 0.999 * mu * s.pressure, 1, 0),
            contact=contact,
        ),
    }
    places = [0.0, 0.4, -0.85]
    responses |= {f"q{x}": cs.PointValue(lambda s: s.shear[0], (x, 0)) for x in places}
    result = problem.solve([0.25, 0.5, 0.75, 1, 1.5, 2], responses, wrt=["mu", "drag"])
    P, Q, rates = result.value["P"], result.value["Q"], result.gradient
    a = np.sqrt(4 * P * R * (1 - 0.4999**2) / (np.pi * E))
    c, p0 = a * np.sqrt(1 - Q / (mu * P)), 2 * P / (np.pi * a)
    print(a, c, result.value)
    assert 0.5 < c / a < 0.8
    assert result.value["stick"] == pytest.approx(2 * c, abs=0.05)
    for x in places:
        exact = mu * p0 / a * (np.sqrt(a**2 - x**2) - np.sqrt(max(c**2 - x**2, 0)))
        assert result.value[f"q{x}"] == pytest.approx(exact, rel=0.02)
    assert result.value["moment"] == pytest.approx(a**2 * (Q / 2 - Q**2 / (4 * mu * P)), rel=0.01)

    def by_friction(name):
        return rates[name]["mu"] - rates[name]["drag"] * rates["Q"]["mu"] / rates["Q"]["drag"]

    assert by_friction("moment") == pytest.approx(a**2 * Q**2 / (4 * mu**2 * P), rel=0.03)
    assert by_friction("q0.0") == pytest.approx(
        p0 * (1 - c / a - a * Q / (2 * c * mu * P)), rel=0.05
    )
