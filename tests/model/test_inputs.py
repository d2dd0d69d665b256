"""Values, regions, and the errors that wrong input gets."""

import subprocess
import sys

from mpi4py import MPI

import dolfinx
import gmsh
import numpy as np
import pytest
import ufl
from dolfinx import fem
from helpers import BOTTOM, LEFT, RIGHT, ROOT, TOP, box

import dolfinx_contact_sens as cs

RUBBER, BASE = cs.NeoHookean(10, 0.3), cs.Displacement("bottom", 0, 0)
PLATE = cs.Plane((0, 9.9), (0, -1))
VOLUME = {"V": cs.Integral(lambda s: 1)}


@pytest.fixture(scope="module")
def design():
    return cs.Design.from_gmsh(ROOT / "meshes" / "block.geo", {"H": 10.0, "size": 4.0})


def problem(design, materials=RUBBER, **options):
    return cs.Problem(design, materials, **{"supports": [BASE]} | options)


def touching(design, obstacle=PLATE, **options):
    return problem(design, contacts=[cs.Contact("top", obstacle, **options)])


def reading(design, response):
    return problem(design).solve([1], {"r": response})


WRONG = {
    "'tpo'. Did you mean 'top'.*'bottom', 'right'": lambda d: problem(
        d, loads=[cs.Pressure("tpo", 1)]
    ),
    "'body' holds surfaces, not curves": lambda d: problem(d, contacts=[cs.Contact("body", PLATE)]),
    "99. Valid choices: 1, 2": lambda d: problem(d, supports=[cs.Displacement(99, 0)]),
    "selects nothing": lambda d: problem(d, supports=[cs.Displacement(lambda x: x[0] > 99, 0)]),
    "returns n booleans": lambda d: problem(d, supports=[cs.Displacement(lambda x: x[0], 0)]),
    "parameter 'h'.*Valid choices: 'H', 'size'": lambda d: problem(d).solve([1], VOLUME, wrt=["h"]),
    "exists already": lambda d: d.parameter("H", 1),
    "finite number": lambda d: d.update({"H": np.nan}),
    r"shape \(2, n\)": lambda d: d.parameter("v", 0, velocity=lambda x: x[0]),
    "nu of NeoHookean must be above -1": lambda d: cs.NeoHookean(10, 0.5),
    "E of LinearElastic must be positive": lambda d: problem(d, cs.LinearElastic(d["H"] - 11, 0.3)),
    "moduli of MooneyRivlin": lambda d: problem(d, cs.MooneyRivlin(1, -2, 100)),
    "cannot be 'ten'. Valid choices: a number": lambda d: problem(d, cs.NeoHookean("ten", 0.3)),
    "cells have no material": lambda d: problem(d, {(lambda x: x[0] < 0): RUBBER}),
    "not a material. Valid choices": lambda d: problem(d, "steel"),
    "degree 3. Valid choices: 1, 2": lambda d: problem(d, degree=3),
    "Valid choices: 'total', 'updated'": lambda d: problem(d, formulation="eulerian"),
    "x is the radius": lambda d: problem(d, axisymmetric=True),
    "must have 2 components": lambda d: problem(d, loads=[cs.Traction("top", (0, 0, 1))]),
    "must be finite": lambda d: problem(d, loads=[cs.Pressure("top", lambda t: np.inf)]).solve([1]),
    "linear in v": lambda d: problem(d, loads=[cs.WeakForm(lambda u, v: v[0] ** 2 * ufl.dx)]),
    "has no z": lambda d: problem(d, supports=[cs.Displacement("top", z=0)]),
    "not flat": lambda d: problem(d, supports=[cs.Roller(["top", "left"])]),
    "needs a node": lambda d: problem(d, supports=[cs.Displacement(cs.Point(0.123, 4.56), 0)]),
    "Nothing holds the body 'body'": lambda d: problem(d, supports=[]),
    "supports cannot hold": lambda d: problem(d, supports=[cs.Pressure("top", 1)]),
    "friction of a Contact must be zero or positive": lambda d: touching(d, friction=-0.1),
    "penalty of a Contact must be positive": lambda d: touching(
        d, penalty=cs.Ramp({0: 1, 1: 0})
    ).solve([1]),
    "Valid choices: 'augmented_lagrangian'": lambda d: touching(d, method="nitsche"),
    "radius of a Circle must be positive": lambda d: cs.Circle((0, 0), -1),
    "must not be zero": lambda d: cs.Plane((0, 0), (0, 0)),
    "In plane strain, use Circle": lambda d: touching(d, cs.Sphere((0, 20), 10)),
    "cannot vary in space": lambda d: touching(
        d, cs.Circle((0, 20), ufl.SpatialCoordinate(d.mesh)[0])
    ),
    "do not fit": lambda d: touching(d, cs.Profile([(-1, 12), (0, 11), (1, 12)], 5)).solve([1]),
    "increasing order": lambda d: problem(d).solve([0, 1, 1]),
    "method 'guess'. Valid choices": lambda d: problem(d).solve([1], method="guess"),
    "0.7. Valid choices: 0.5, 1.0": lambda d: problem(d).solve(
        [0.5, 1], {"V": VOLUME["V"].at(0.7)}
    ),
    "component 'w'. Valid choices": lambda d: cs.Reaction(BASE, "w"),
    "2D model: 'z'": lambda d: reading(d, cs.Reaction(BASE, "z")),
    "one of the problem's supports": lambda d: reading(d, cs.Reaction(cs.Roller("top"), "x")),
    "one of the problem's contacts": lambda d: reading(
        d, cs.ContactForce(cs.Contact("top", PLATE), "x")
    ),
    "does not lie on the body": lambda d: reading(d, cs.PointValue(lambda s: 1, cs.Point(0, 12))),
    "only on a contact": lambda d: reading(d, cs.Integral(lambda s: s.gap)),
    "'s.mises'.*'s.von_mises'": lambda d: reading(d, cs.Integral(lambda s: s.mises)),
    "must return a scalar": lambda d: reading(d, cs.Integral(lambda s: s.u)),
    "value of the response 'r' is not finite": lambda d: reading(d, 1 / cs.Reaction(BASE, "x")),
    "derivative of the response 'r' is not finite": lambda d: problem(d).solve(
        [1], {"r": cs.Reaction(BASE, "x") ** 0.5}, wrt=["H"]
    ),
    "PETSc refused petsc_options={'pc_type': '.'}": lambda d: problem(
        d, loads=[cs.Pressure("top", 1)], petsc_options={"pc_type": "?"}
    ).solve([1]),
    "must not fall, everywhere": lambda d: problem(
        d, cs.J2Plasticity(10, 0.3, 1, [(0.1, -d["H"])])
    ),
    "at all times": lambda d: problem(
        d, cs.NeoHookean(cs.Ramp({0: 1, 1: -1}) * (30 + ufl.SpatialCoordinate(d.mesh)[0]), 0.3)
    ).solve([0.1, 1]),
    "no normal": lambda d: touching(d, cs.Plane((0, 10), (0, d["H"] - 10))).solve([1]),
    "use ufl.SpatialCoordinate": lambda d: problem(
        d, loads=[cs.Traction("top", lambda x: (0, x[0]))]
    ).solve([1]),
    "Cannot read": lambda d: cs.Design.from_gmsh("missing.geo"),
}


@pytest.mark.parametrize("message", WRONG)
def test_wrong_input(message, design):
    with pytest.raises(cs.InputError, match=message):
        WRONG[message](design)


def test_parameter_of_another_design():
    ours, theirs = (box("triangle", (2, 2)) for _ in range(2))
    ours.parameter("p", 1.0)
    load = cs.Pressure(TOP, theirs.parameter("p", 1.0))
    with pytest.raises(cs.InputError, match="another design"):
        problem(ours, supports=[cs.Displacement(BOTTOM, 0, 0)], loads=[load]).solve([1], wrt=["p"])


def test_every_kind_of_value():
    design = box("triangle", (2, 2))
    a, x = design.parameter("a", 0.02), ufl.SpatialCoordinate(design.mesh)
    shape = fem.Function(fem.functionspace(design.mesh, ("Lagrange", 1)))
    shape.interpolate(lambda x: x[0])
    times = np.array([0, 0.5, 1, 3])
    ramp = np.array([1, 1, 2, 3])
    for value, mean, slope in [
        (0.02, 0.02, 0),
        (a**2 + fem.Constant(design.mesh, 0.01), 0.0104, 0.04),
        (cs.Ramp({1.5: 3 * a, 0.5: a}), 0.02 * ramp, ramp),
        (-(a * cs.Ramp({0.5: 1, 1.5: 3})), -0.02 * ramp, -ramp),
        (
            1 - (1 - cs.Ramp({0.5: a, 1.5: 3 * a}) / 2) + cs.Ramp({0: a / 2}),
            0.01 * (ramp + 1),
            (ramp + 1) / 2,
        ),
        (lambda t: np.sin(t) * a, 0.02 * np.sin(times), np.sin(times)),
        (lambda t: t * a * x[0] ** 2, 0.08 / 3 * times, 4 / 3 * times),
        (
            cs.Ramp({0: a * x[0], 1: 2 * a * x[0]}),
            0.02 * np.array([1, 1.5, 2, 2]),
            np.array([1, 1.5, 2, 2]),
        ),
        (a * shape, 0.02, 1),
    ]:
        top = cs.Displacement(TOP, y=value)
        model = cs.Problem(design, RUBBER, supports=[cs.Displacement(BOTTOM, 0, 0), top])
        result = model.solve(
            times, {"u": cs.Integral(lambda s: s.u[1] / 2, facets=TOP)}, wrt=["a"], method="direct"
        )
        assert result.history["u"] == pytest.approx(mean + 0 * times, abs=1e-14)
        assert result.gradient_history["u"]["a"] == pytest.approx(slope + 0 * times, abs=1e-12)


def test_every_kind_of_region():
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.merge(str(ROOT / "meshes" / "block.geo"))
        gmsh.model.mesh.generate(2)
        data = dolfinx.io.gmsh.model_to_mesh(gmsh.model, MPI.COMM_WORLD, 0, gdim=2)
    finally:
        gmsh.finalize()
    regions = [
        "top",
        data.physical_groups["top"].tag,
        lambda x: x[1] > 9.99,
        ["top", "left", "top"],
    ]
    lengths = {str(i): cs.Integral(lambda s: 1, facets=region) for i, region in enumerate(regions)}
    assert list(problem(cs.Design(data)).solve([0], lengths).value.values()) == pytest.approx(
        [20, 20, 20, 30]
    )


def test_roller_at_an_angle():
    def stretch(angle):
        c, s = np.cos(angle), np.sin(angle)
        design = box(
            "quadrilateral",
            (3, 2),
            warp=lambda x: ((c - 1) * x[0] - s * x[1], s * x[0] + (c - 1) * x[1]),
        )
        guide = cs.Roller(LEFT)
        model = problem(design, supports=[guide, cs.Roller(BOTTOM)], loads=[cs.Pressure(RIGHT, 2)])
        along = c * cs.Reaction(guide, "x") + s * cs.Reaction(guide, "y")
        return model.solve([1], {"F": along, "u": cs.Integral(lambda s: ufl.dot(s.u, s.u))}).value

    assert stretch(0.8) == pytest.approx(stretch(0), rel=1e-11)


@pytest.mark.parametrize("kind", [cs.Profile, cs.Spline])
@pytest.mark.parametrize("order", [1, -1])
def test_closed_curves_match_a_circle_whichever_way_they_run(kind, order):
    def force(obstacle):
        contact = cs.Contact(TOP, obstacle)
        model = problem(
            box("triangle", (12, 4)), supports=[cs.Displacement(BOTTOM, 0, 0)], contacts=[contact]
        )
        return model.solve([1], {"F": cs.ContactForce(contact, "y")}).value["F"]

    angles = np.linspace(0, 2 * np.pi, 5 if kind is cs.Profile else 61)[::order]
    reach = np.sqrt(2) if kind is cs.Profile else 1
    points = np.column_stack([1 + reach * np.cos(angles), 1.9 + reach * np.sin(angles)])
    curve = cs.Profile(points, 1.0) if kind is cs.Profile else cs.Spline(points)
    assert force(curve) == pytest.approx(force(cs.Circle((1, 1.9), 1)), rel=1e-5)


def test_response_arithmetic_and_undefined_entries():
    design = box("triangle", (2, 2))
    pull = design.parameter("pull", 0.1)
    model = problem(
        design, supports=[cs.Displacement(BOTTOM, 0, 0), cs.Displacement(TOP, y=lambda t: t * pull)]
    )
    u = cs.PointValue(lambda s: s.u[1], (1, 1))
    responses = {
        "difference": u.at(2) - u.at(1),
        "fit": sum((u.at(t) - 0.05) ** 2 for t in [1, 2] * 600) / 600,
        "power": 2**u + np.float64(3) * u ** u.at(1),
        "ratio": pull / u,
        "constant": cs.SmoothMax(lambda s: -3.0),
    }
    result = model.solve([0, 1, 2], responses, wrt=[pull])
    power = 2**0.2 * 2 * np.log(2) + 3 * 0.2**0.1 * (np.log(0.2) + 1)
    assert list(result.value.values()) == pytest.approx(
        [0.1, 0.025, 2**0.2 + 3 * 0.2**0.1, 0.5, -3]
    )
    assert [g["pull"] for g in result.gradient.values()] == pytest.approx(
        [1, 0.7, power, 0, 0], abs=1e-10
    )
    assert result.history["ratio"].tolist() == pytest.approx([None, 1, 0.5])


def test_a_study_solves_frictionless_sensitivities_only_where_needed(monkeypatch):
    design = box("triangle", (8, 4))
    contact = cs.Contact(
        TOP, cs.Circle((1, 3), design.parameter("R", 2.0), translation=(0, lambda t: -0.02 * t))
    )
    model = problem(design, supports=[cs.Displacement(BOTTOM, 0, 0)], contacts=[contact])
    tangent, solves = model._runner.model.tangent, []
    monkeypatch.setattr(
        tangent,
        "solve_exactly",
        lambda *given, solve=tangent.solve_exactly: solves.append(1) or solve(*given),
    )
    force = cs.ContactForce(contact, "y")
    times, response = np.arange(1.0, 9), force - force.at(3)
    gradient = cs.value_and_gradient(model, times, response, ["R"])([2.0])[1]
    assert len(solves) == 2
    full = model.solve(times, {"F": response}, wrt=["R"])
    assert len(full.gradient_history["F"]["R"]) == 8
    assert len(solves) == 10
    assert gradient[0] == pytest.approx(full.gradient["F"]["R"], rel=1e-10)


def test_a_norm_that_vanishes_in_places_has_a_gradient():
    design = box("triangle", (8, 4))
    contact = cs.Contact(TOP, cs.Circle((1, 2.9), 2), friction=design.parameter("mu", 0.05))
    model = problem(design, supports=[cs.Displacement(BOTTOM, 0, 0)], contacts=[contact])
    shear = cs.Integral(lambda s: ufl.sqrt(ufl.dot(s.shear, s.shear)), contact=contact)
    assert cs.check_gradient(model, [1], {"shear": shear}, ["mu"]).error < 1e-6


def test_other_petsc_solvers(design):
    options = {"ksp_type": "gmres", "ksp_rtol": 1e-8, "pc_factor_mat_solver_type": "superlu_dist"}
    results = [
        problem(design, contacts=[cs.Contact("top", PLATE, friction=0.3)], petsc_options=o).solve(
            [1], {"R": cs.Reaction(BASE, "y")}, wrt=["H"]
        )
        for o in (None, options)
    ]
    assert results[1].gradient["R"] == pytest.approx(results[0].gradient["R"], rel=1e-9)


def test_import_without_dolfinx_says_what_to_do():
    code = "import sys; sys.modules['dolfinx'] = None; import dolfinx_contact_sens"
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=120)
    assert "[wheel] extra" in run.stderr.splitlines()[-1]
