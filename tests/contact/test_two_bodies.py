"""Contact between deformable bodies."""

import gmsh
import models
import numpy as np
import pytest
import scipy.linalg
import ufl
from helpers import (
    BOTTOM,
    CELLS,
    LEFT,
    RIGHT,
    TOP,
    Study,
    add_quarter_ring,
    boxes,
    dimension,
    gradient_error,
    solve,
)

import dolfinx_contact_sens as cs
from dolfinx_contact_sens._contact.mortar import law
from dolfinx_contact_sens._contact.mortar.even_load import EvenLoadCorrection


@pytest.mark.parametrize("cell", CELLS)
@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("swap", [False, True])
def test_patch(cell, degree, swap):
    """code_aster's SSNP121, and in 3D the same with fewer cells."""
    dim = dimension(cell)
    counts = [(11, 11), (12, 12)] if dim == 2 else [(4, 1, 3), (5, 1, 4)]
    design = boxes(cell, (counts[0], (-1, -1, 0), (1, 0, 1)), (counts[1], (-1, 0, 0), (1, 1, 1)))
    if dim == 3:  # No facet stays a parallelogram.
        x = design.mesh.geometry.x
        x[:, 0] += 0.2 * (1 - x[:, 0] ** 2) * (x[:, 2] - 0.3)
        x[:, 2] += 0.3 * x[:, 2] * (1 - x[:, 2]) * x[:, 0]
    sides = [20 + BOTTOM, 10 + TOP][:: -1 if swap else 1]
    contact, base = cs.Contact(*sides), cs.Displacement(10 + BOTTOM, *[0] * dim)
    top = cs.Displacement(20 + TOP, *(0, -0.1, 0)[:dim])
    problem = cs.Problem(
        design, cs.LinearElastic(2e6, 0), supports=[base, top], contacts=[contact], degree=degree
    )
    responses = {
        "pressure": cs.SmoothMax(
            lambda s: abs(s.pressure / 1e5 - 1), contact=contact, sharpness=1e4
        ),
        "motion": cs.SmoothMax(lambda s: abs(s.u[1] / 0.05 + 1), facets=sides, sharpness=1e4),
        "balance": cs.Reaction(base, "y") / cs.Reaction(top, "y"),
    }
    value = problem.solve([1], responses).value
    print(value)
    assert max(value["pressure"], value["motion"]) < (1e-9 if cell == "hexahedron" else 1e-11)
    assert value["balance"] == pytest.approx(-1, rel=1e-12)


@pytest.mark.parametrize(
    ("cell", "degree"),
    [("tetrahedron", 1), pytest.param("hexahedron", 1, marks=pytest.mark.costly)],
)
def test_gradients_under_a_nearly_even_load(cell, degree, monkeypatch):
    shares = []

    def noting(self):
        state = evaluate(self)
        if state:
            [moments] = state.moments.sums(state.sampled_moments)
            shares[:] = state.even.array[:, 1] * moments[:, 0] / moments[:, 3]
        return state

    evaluate = EvenLoadCorrection.evaluate
    monkeypatch.setattr(EvenLoadCorrection, "evaluate", noting)
    assert gradient_error(models.evenly_pressed(cell, degree))[0] < 1e-6
    # The correction is whole on some facets, and fades on others.
    assert max(shares) == pytest.approx(1) and any(0.1 < share < 0.97 for share in shares)


@pytest.mark.parametrize(
    ("cell", "degree", "options"),
    [
        ("triangle", 2, {}),
        ("quadrilateral", 1, {"penalty": 3e3, "plastic": True}),
        ("quadrilateral", 2, {"method": "lagrange", "axisymmetric": True}),
        ("hexahedron", 1, {"penalty": 3e3, "discretization": "node_to_segment"}),
        ("tetrahedron", 1, {}),
        ("hexahedron", 1, {"plastic": True}),
        ("triangle", 1, {"discretization": "node_to_segment"}),
        ("triangle", 2, {"discretization": "node_to_segment", "passes": 2, "penalty": 3e3}),
    ],
)
def test_gradients_with_friction_and_sliding(cell, degree, options):
    # With two passes, round-off spoils a difference of the usual step.
    step = 3e-5 if "passes" in options else 1e-5
    error, result = gradient_error(models.stacked(cell, degree, **options), step)
    print(result.stats)
    assert error < 1e-6
    assert result.value["out"] < 0 < result.value["drag"]


@pytest.mark.parametrize("options", [{}, {"penalty": 3e3}])
def test_newton_converges_quadratically(options, caplog):
    ends = []

    def note_the_last_two_residuals(result):
        runs = [record.args for record in caplog.records if "residual" in record.msg]
        if runs and runs[-1][0] > 0:
            ends.append((runs[-2][1], runs[-1][1]))
        caplog.clear()

    with caplog.at_level("DEBUG", "dolfinx_contact_sens"):
        solve(models.stacked("triangle", 2, **options), callback=note_the_last_two_residuals)
    assert len(ends) >= 4
    assert all(after < 1e5 * before**2 + 1e-14 and after < 1e-2 * before for before, after in ends)


def test_enforcements_agree_as_the_penalty_grows():
    exact = solve(models.stacked("triangle", 2))[0]
    errors = [
        abs(
            solve(models.stacked("triangle", 2, penalty=w))[0].value["drag"] / exact.value["drag"]
            - 1
        )
        for w in (1e4, 1e6, 1e10)
    ]
    assert errors[0] < 0.05
    assert errors[1] < 0.02 * errors[0]
    assert errors[2] < 1e-7


def test_discretizations_agree_and_balance():
    def run(**options):
        problem, times, responses = models.stacked("quadrilateral", 2, penalty=3e3, **options)(
            Study()
        )
        contact = responses["drag"].contact
        return problem.solve(
            times, {"base": responses["base"], "contact": cs.ContactForce(contact, "y")}
        ).value

    mortar = run()
    for value in (mortar, *(run(discretization="node_to_segment", passes=n) for n in (1, 2))):
        assert value["contact"] == pytest.approx(value["base"], rel=1e-11)
        assert value["base"] == pytest.approx(mortar["base"], rel=0.03)


def test_nodes_slide_smoothly_over_a_faceted_surface():
    design = boxes("quadrilateral", ((6, 1), (0, 0), (3, 1)), ((1, 1), (0.7, 1), (0.7001, 1.2)))
    x = design.mesh.geometry.x
    x[:, 1] -= (x[:, 1] > 0.5) * 0.1 * (x[:, 0] - 1.5) ** 2
    contact = cs.Contact(20 + BOTTOM, 10 + TOP, discretization="node_to_segment")
    slide = design.parameter("shift", 0.0) + cs.Ramp({0: 0, 1: 1.6})
    supports = [
        cs.Displacement([10 + TOP, 10 + BOTTOM], 0, 0),
        cs.Displacement([20 + TOP, 20 + BOTTOM], slide, 0.2),
    ]
    problem = cs.Problem(
        design, cs.LinearElastic(1, 0), supports=supports, contacts=[contact], degree=1
    )
    gap = cs.Integral(lambda s: s.gap, contact=contact) / cs.Integral(lambda s: 1, contact=contact)
    slopes = problem.solve(
        np.linspace(0, 1, 81), {"gap": gap}, wrt=["shift"], method="direct"
    ).gradient_history["gap"]["shift"]
    # Over flat facets the slope would jump by 0.1 at each vertex.
    assert np.abs(np.diff(slopes)).max() < 0.01


def rings(p):
    geo = gmsh.model.geo
    gmsh.option.setNumber("Geometry.AutoCoherence", 0)
    centre, sides = geo.addPoint(0, 0, 0), {"x": [], "y": []}
    for name, low, high, size in (("shaft", 1, 2 + p["fit"], 0.2), ("hub", 2, 3, 0.27)):
        face, curves = add_quarter_ring(centre, low, high, size)
        geo.synchronize()
        gmsh.model.addPhysicalGroup(2, [face], name=name)
        gmsh.model.addPhysicalGroup(1, [curves[1 if name == "shaft" else 3]], name=f"{name} fit")
        sides["x"].append(curves[0])
        sides["y"].append(curves[2])
    for name, curves in sides.items():
        gmsh.model.addPhysicalGroup(1, curves, name=name)


@pytest.mark.parametrize("order", [1, -1])
def test_shrink_fit(order):
    design = cs.Design.from_gmsh(rings, {"fit": 1e-3}, order=2)
    contact = cs.Contact(*["shaft fit", "hub fit"][::order])
    materials = {
        "shaft": cs.LinearElastic(design.parameter("E", 200.0), 0.3),
        "hub": cs.LinearElastic(70, 0.33),
    }
    problem = cs.Problem(
        design, materials, supports=[cs.Roller("x"), cs.Roller("y")], contacts=[contact]
    )
    mean = cs.Integral(lambda s: s.pressure, contact=contact) / cs.Integral(
        lambda s: 1, contact=contact
    )
    result = problem.solve([1], {"p": mean}, wrt=["fit", "E"])
    shaft, hub = 2 * 1.3 / 200 * (0.4 * 4 + 1) / 3, 2 * 1.33 / 70 * (0.34 * 4 + 9) / 5
    exact = 1e-3 / (shaft + hub)
    print(result.value["p"] / exact, result.gradient["p"]["fit"] * 1e-3 / exact)
    assert result.value["p"] == pytest.approx(exact, rel=2e-3)
    assert result.gradient["p"] == pytest.approx(
        {"fit": exact / 1e-3, "E": exact * shaft / (shaft + hub) / 200}, rel=2e-3
    )


def test_hertz_between_two_cylinders():
    def cylinders(p):
        geo, field = gmsh.model.geo, gmsh.model.mesh.field
        gmsh.option.setNumber("Geometry.AutoCoherence", 0)
        axes = []
        for name, R in (("upper", p["R"]), ("lower", -80)):
            tip, centre, side = (geo.addPoint(x, y, 0) for x, y in [(0, 0), (0, R), (abs(R), R)])
            curves = [
                geo.addCircleArc(tip, centre, side),
                geo.addLine(side, centre),
                geo.addLine(centre, tip),
            ]
            face = geo.addPlaneSurface([geo.addCurveLoop(curves)])
            geo.synchronize()
            for dim, tag, label in (
                (2, face, name),
                (1, curves[0], f"{name} rim"),
                (1, curves[1], f"{name} cut"),
            ):
                gmsh.model.addPhysicalGroup(dim, [tag], name=label)
            axes.append(curves[2])
        gmsh.model.addPhysicalGroup(1, axes, name="axis")
        field.setString(
            size := field.add("MathEval"), "F", "0.008 + 0.35 * Sqrt(Max(x - 1.2, 0)^2 + y*y)"
        )
        field.setAsBackgroundMesh(size)
        gmsh.option.setNumber("Mesh.MeshSizeExtendFromBoundary", 0)

    design = cs.Design.from_gmsh(cylinders, {"R": 120.0}, order=2)
    contact = cs.Contact("upper rim", "lower rim")
    problem = cs.Problem(
        design,
        {
            "upper": cs.LinearElastic(design.parameter("E", 2e3), 0.3),
            "lower": cs.LinearElastic(1e3, 0.2),
        },
        supports=[cs.Roller("axis"), cs.Roller("lower cut")],
        loads=[cs.Traction("upper cut", (0, -5 / design["R"]))],
        contacts=[contact],
    )
    moments = [
        cs.Integral(lambda s, n=n: s.pressure * s.X[0] ** n, contact=contact) for n in (0, 1)
    ]
    responses = {
        "peak": cs.PointValue(lambda s: s.pressure, (0, 0)),
        "width": 3 * np.pi / 4 * moments[1] / moments[0],
    }
    result = problem.solve([1], responses, wrt=["R", "E"])
    compliance, curvature = 0.91 / 2e3 + 0.96 / 1e3, 1 / 120 + 1 / 80
    width = np.sqrt(40 * compliance / (np.pi * curvature))
    slopes = {"R": width / (2 * curvature * 120**2), "E": -width * 0.91 / (2 * compliance * 2e3**2)}
    print(result, width, slopes)
    assert result.value == pytest.approx({"peak": 20 / (np.pi * width), "width": width}, rel=0.01)
    assert result.gradient["width"] == pytest.approx(slopes, rel=0.02)
    # R slides the meshes past each other, which is the hard case for the pressure at a point.
    assert result.gradient["peak"] == pytest.approx(
        {name: -20 / (np.pi * width**2) * slope for name, slope in slopes.items()}, rel=0.02
    )


@pytest.mark.parametrize("cell", ["quadrilateral", "hexahedron"])
def test_friction_is_frame_indifferent(cell, monkeypatch):
    dim = dimension(cell)

    def dragged(angle):
        design = boxes(
            cell, ((5, 2, 2), (0, 0, 0), (2, 1, 1)), ((3, 1, 2), (0.3, 1, 0.1), (1.4, 1.5, 0.8))
        )
        X = ufl.SpatialCoordinate(design.mesh)
        spin = np.array([[0, -1, 0.8], [1, 0, -0.5], [-0.8, 0.5, 0]])[:dim, :dim]

        def moved(region, shift):
            def u(t):
                return (
                    ufl.as_matrix(scipy.linalg.expm(angle * t * spin).tolist())
                    * (X + ufl.as_vector(shift(t)[:dim]))
                    - X
                )

            return cs.Displacement(region, *(lambda t, i=i: u(t)[i] for i in range(dim)))

        supports = [
            moved(10 + BOTTOM, lambda t: [0, 0, 0]),
            moved(20 + TOP, lambda t: [0.1 * t**2, -0.05 * t, 0.02 * t]),
        ]
        contact = cs.Contact(20 + BOTTOM, 10 + TOP, friction=0.5, penalty=300)
        problem = cs.Problem(
            design, cs.NeoHookean(10, 0.3), supports=supports, contacts=[contact], degree=1
        )
        responses = {
            "shear": cs.Integral(lambda s: s.shear_norm**2, contact=contact),
            "stress": cs.Integral(lambda s: s.von_mises**2),
        }
        return problem.solve(np.linspace(0.25, 1.5, 6), responses).value

    if dim == 3:
        # The part of the remembered elastic slip that alternates from node to node is not turned.
        assert dragged(0.9) == pytest.approx(dragged(0), rel=2e-6)
        monkeypatch.setattr(law, "next_elastic_slip", lambda old, *_: 1e-300 * old)
    assert dragged(0.9) == pytest.approx(dragged(0), rel=1e-8)


@pytest.mark.parametrize("order", [1, -1])
def test_sliding_off_an_edge(order):
    design = boxes("quadrilateral", ((9, 3), (0, 0), (2, 1)), ((7, 3), (0.5, 1), (1.5, 1.5)))
    contact = cs.Contact(*[20 + BOTTOM, 10 + TOP][::order], friction=0.1)
    base, grip = (
        cs.Displacement(10 + BOTTOM, 0, 0),
        cs.Displacement(20 + TOP, cs.Ramp({0: 0, 1: 1.7}), -0.02),
    )
    problem = cs.Problem(design, cs.NeoHookean(10, 0.3), supports=[base, grip], contacts=[contact])
    result = problem.solve(np.linspace(0, 1, 35), {"F": cs.Reaction(base, "y")})
    force = result.history["F"]
    print(force.round(3), result.stats)
    assert force[0] > 0.15
    assert np.all(np.diff(force[12:]) < 1e-9)
    assert force[-1] == pytest.approx(0, abs=1e-12)


def test_corner_into_a_face_whichever_is_named_first():
    def force(order):
        design = boxes(
            "quadrilateral", ((24, 8), (-1, -1), (1, 0)), ((9, 9), (0, 0.001), (0.6, 0.601))
        )
        x = design.mesh.geometry.x
        upper = x[:, 1] > 5e-4
        x[upper, :2] = (x[upper, :2] - [0, 0.001]) @ np.array([[1, 1], [-1, 1]]) / np.sqrt(2) + [
            0.013,
            0,
        ]
        contact = cs.Contact(*[[20 + BOTTOM, 20 + LEFT], 10 + TOP][::order], friction=0.2)
        base = cs.Displacement(10 + BOTTOM, 0, 0)
        grip = cs.Displacement([20 + TOP, 20 + RIGHT], 0, cs.Ramp({0: 0, 1: -0.1}))
        materials = {1: cs.NeoHookean(10, 0.3), 2: cs.NeoHookean(100, 0.3)}
        problem = cs.Problem(design, materials, supports=[base, grip], contacts=[contact])
        result = problem.solve(np.linspace(0, 1, 6), {"F": cs.Reaction(base, "y")})
        print(result.history, result.stats)
        return result.value["F"]

    assert force(1) == pytest.approx(force(-1), rel=0.1)


def test_thin_strips_do_not_pair_with_far_faces():
    def tip(first, second):
        design = boxes(
            "quadrilateral", ((15, 1), (0, 0), (3, 0.04)), ((13, 1), (0, 0.05), (2.5, 0.09))
        )
        clamp, push = (
            cs.Displacement([10 + LEFT, 20 + LEFT], 0, 0),
            cs.Displacement(20 + RIGHT, y=cs.Ramp({0: 0, 1: -0.4})),
        )
        problem = cs.Problem(
            design,
            cs.NeoHookean(1e3, 0.3),
            supports=[clamp, push],
            contacts=[cs.Contact(first, second)],
        )
        result = problem.solve([0.5, 1], {"tip": cs.PointValue(lambda s: s.u[1], (3, 0))})
        print(result.value, result.stats)
        return result.value["tip"]

    faces = tip(20 + BOTTOM, 10 + TOP)
    assert faces < -0.45
    assert tip([20 + BOTTOM, 20 + TOP], [10 + BOTTOM, 10 + TOP]) == pytest.approx(faces, rel=1e-6)
    everything = [10 + BOTTOM, 10 + TOP, 20 + BOTTOM, 20 + TOP]
    assert tip(everything, everything) == pytest.approx(faces, rel=1e-2)


def test_a_ring_is_flattened_onto_itself():
    def ring(p):
        occ = gmsh.model.occ
        occ.cut([(2, occ.addDisk(0, 0, 0, 3, 1))], [(2, occ.addDisk(0, 0, 0, 2.2, p["slot"]))])
        occ.synchronize()
        curves = sorted(
            (tag for _, tag in gmsh.model.getEntities(1)), key=lambda tag: occ.getMass(1, tag)
        )
        for tag, name in zip(curves, ("inner", "outer"), strict=True):
            gmsh.model.addPhysicalGroup(1, [tag], name=name)
        gmsh.option.setNumber("Mesh.MeshSizeMax", 0.25)
        gmsh.option.setNumber("Mesh.MeshSizeFromCurvature", 8)

    design = cs.Design.from_gmsh(ring, {"slot": 0.3}, order=2)
    plates = [
        cs.Plane((0, s), (0, -s), translation=(0, cs.Ramp({0: 0, 1: -0.38 * s}))) for s in (1, -1)
    ]
    inner = cs.Contact("inner", "inner", friction=0.2)
    contacts = [cs.Contact("outer", plate, friction=0.3) for plate in plates]
    problem = cs.Problem(design, cs.NeoHookean(10, 0.3), contacts=[*contacts, inner])
    above, below = (cs.PointValue(lambda s: s.X[1] + s.u[1], (0, y)) for y in (0.3, -0.3))
    responses = {
        "force": cs.ContactForce(contacts[1], "y"),
        "inner": cs.Integral(lambda s: s.pressure, contact=inner),
    }
    times = np.linspace(0, 1, 9)
    result = problem.solve(times, responses | {"slot": above - below})
    print(result.history, result.stats)
    assert abs(result.value["slot"]) < 2e-3
    assert result.value["inner"] > 0.2 * result.value["force"]
    assert cs.check_gradient(problem, times, responses, ["slot"]).error < 1e-6


def test_wrong_pairs():
    design = boxes("triangle", ((2, 2), (0, 0), (1, 1)), ((2, 2), (0, 1), (1, 2)))
    options = {
        "materials": cs.NeoHookean(10, 0.3),
        "supports": [cs.Displacement(10 + BOTTOM, 0, 0)],
    }
    with pytest.raises(cs.InputError, match="share nodes"):
        cs.Problem(design, contacts=[cs.Contact(10 + TOP, 10 + LEFT)], **options)
    with pytest.raises(cs.InputError, match=r"Nothing holds the body 2 around \(0.5, 1.5\)"):
        cs.Problem(design, **options)
