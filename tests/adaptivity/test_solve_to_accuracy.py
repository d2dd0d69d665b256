"""Solves to an accuracy, against closed forms."""

from unittest import mock

from mpi4py import MPI

import adaptive_models as models
import dolfinx
import gmsh
import numpy as np
import pytest
import ufl
from helpers import BOTTOM, LEFT, RIGHT, TOP, box

import dolfinx_contact_sens as cs
from dolfinx_contact_sens._adaptivity import coarser_path

COSTLY = pytest.mark.costly


def without_cad():
    return models.hertz(box("triangle", (6, 6), low=(0, -30), high=(30, 0)), TOP, BOTTOM)


def kinds(result):
    return [caveat.kind for caveat in result.warnings]


@pytest.mark.parametrize(
    "model",
    [
        models.hertz,
        without_cad,
        models.flat_punch,
        pytest.param(models.cattaneo_mindlin, marks=COSTLY),
        models.shrink_fit,
    ],
)
def test_from_cells_five_times_the_contact(model):
    problem, times, response, value, slopes = model()
    nodes = problem.design.mesh.geometry.x.copy()
    result = problem.solve(times, {"q": response}, wrt=list(slopes), accuracy=0.01)
    found = np.array([result.value["q"], *result.gradient["q"].values()])
    estimates = np.array([result.error["q"], *result.gradient_error["q"].values()])
    errors = found / [value, *slopes.values()] - 1
    print(errors, estimates / found, result.design.mesh.geometry.index_map().size_global)
    assert np.abs(errors).max() < 0.015
    assert (estimates <= 0.01 * np.abs(found)).all()
    assert not {"accuracy", "no limit"} & set(kinds(result))
    assert np.array_equal(problem.design.mesh.geometry.x, nodes)
    assert result.design.mesh is not problem.design.mesh
    assert "±" in str(result)


def clamped(cell="triangle"):
    design = box(cell, (4, 2, 1))
    base = cs.Displacement(LEFT, *[0] * design.mesh.geometry.dim)
    load = cs.Pressure(TOP, 1e-3)
    return cs.Problem(design, cs.LinearElastic(1, 0.3), supports=[base], loads=[load])


def test_a_stress_at_a_sharp_corner_has_no_limit():
    responses = {"peak": cs.PointValue(lambda s: s.von_mises, (0, 1))}
    responses["tip"] = cs.PointValue(lambda s: s.u[1], (2, 0.5))
    result = clamped().solve([1], responses, accuracy=0.01)
    (caveat,) = result.warnings
    assert caveat.kind == "no limit"
    place = caveat.message.split("near (")[1].split(")")[0].split(",")
    assert np.array(place, float) == pytest.approx((0, 1), abs=0.1)
    assert result.error["peak"] == np.inf
    assert result.error["tip"] < 0.01 * abs(result.value["tip"])


def test_so_has_one_that_still_grows_at_the_limit_on_the_unknowns(caplog):
    problem = clamped()
    peak = {"peak": cs.PointValue(lambda s: s.von_mises, (0, 1))}
    for _ in range(2):
        result = problem.solve([1], peak, accuracy=0.01, max_unknowns=1000)
    assert kinds(result) == ["no limit"]
    assert result.error["peak"] == np.inf
    assert caplog.text.count("may have no limit") == (2 if MPI.COMM_WORLD.rank == 0 else 0)


def test_the_caveat_names_the_numbers_that_fall_short():
    problem = clamped()
    problem.design.parameter("lean", 0, velocity=lambda x: (x[1], 0 * x[0]))
    responses = {"area": cs.Integral(lambda s: 1), "sag": cs.Integral(lambda s: s.u[1])}
    result = problem.solve([1], responses, wrt=["lean"], accuracy=1e-6, max_unknowns=1000)
    [caveat] = result.warnings
    share = 100 * result.error["sag"] / abs(result.value["sag"])
    assert f"'sag' by {share:.3g}%" in caveat.message
    assert "d(sag)/d(lean) by" in caveat.message
    assert "area" not in caveat.message


@pytest.mark.parametrize("cell", ["triangle", "quadrilateral", "tetrahedron"])
def test_the_limit_on_the_unknowns_leaves_honest_estimates(cell):
    work = {"work": cs.Integral(lambda s: s.u[1], facets=TOP)}
    result = clamped(cell).solve([1], work, accuracy=1e-7, max_unknowns=2500)
    finer = clamped(cell).solve([1], work, accuracy=1e-7, max_unknowns=25_000)
    assert kinds(result) == ["accuracy"]
    assert result.displacement.function_space.dofmap.index_map.size_global < 2500 / 2
    ratio = abs(result.value["work"] - finer.value["work"]) / result.error["work"]
    print(ratio)
    assert 0.05 < ratio < 2


def test_a_finer_mesh_starts_from_the_last():
    problem, times, response, *_ = models.hertz()
    warm = problem.solve(times, {"q": response}, accuracy=0.01)
    with mock.patch.object(coarser_path._CoarserPath, "predict", lambda *_: {}):
        cold = problem.solve(times, {"q": response}, accuracy=0.01)
    print(warm.stats.newton_iterations, cold.stats.newton_iterations)
    assert warm.value == pytest.approx(cold.value, rel=1e-8)
    assert warm.stats.newton_iterations < 0.7 * cold.stats.newton_iterations


def test_the_steps_of_a_creeping_bar_are_refined():
    design = box("triangle", (2, 1))
    tau = design.parameter("tau", 1.0)
    material = models.relaxing(tau)
    end = cs.Displacement(RIGHT, x=2e-3)
    problem = cs.Problem(design, material, supports=[cs.Roller(LEFT), cs.Roller(BOTTOM), end])
    force = cs.Reaction(end, "x")
    result = problem.solve([0, 0.5], {"left": force / force.at(0)}, wrt=["tau"], accuracy=0.05)
    exact = np.exp(-0.5)
    assert list(result.times) == [0, 0.5]
    assert 0.5 < abs(result.value["left"] - exact) / result.error["left"] < 2
    assert result.gradient["left"]["tau"] == pytest.approx(exact / 2, rel=0.05)


def test_a_derivative_of_zero_does_not_drive_the_refinement():
    problem = clamped()
    problem.design.parameter("shift", 0, velocity=lambda x: (x[0] * (2 - x[0]), 0 * x[0]))
    work = {"work": cs.Integral(lambda s: s.u[1], facets=TOP)}
    result = problem.solve([1], work, wrt=["shift"], accuracy=0.02, max_unknowns=20_000)
    assert not result.warnings
    assert abs(result.gradient["work"]["shift"]) < 2 * result.gradient_error["work"]["shift"]


def test_a_value_that_is_zero_by_symmetry_does_not_drive_it_either():
    design = box("triangle", (4, 2))
    load = cs.Pressure(TOP, design.parameter("p", 1e-3))
    supports = [cs.Displacement(BOTTOM, 0, 0)]
    problem = cs.Problem(design, cs.LinearElastic(1, 0.3), supports=supports, loads=[load])
    drift = {"drift": cs.Integral(lambda s: s.u[0], facets=TOP)}
    result = problem.solve([1], drift, wrt=["p"], accuracy=0.01, max_unknowns=50_000)
    (caveat,) = result.warnings
    assert "seems to be zero" in caveat.message
    assert result.displacement.function_space.dofmap.index_map.size_global < 5000
    assert abs(result.value["drift"]) < 2 * result.error["drift"] < 1e-5


def test_a_spline_and_an_expression_carry_over_to_a_new_mesh_of_the_cad():
    def draw(p):
        gmsh.model.occ.addRectangle(0, 0, 0, p["L"], 1)
        gmsh.model.occ.synchronize()
        gmsh.option.setNumber("Mesh.MeshSizeMax", 0.5)

    design = cs.Design.from_gmsh(draw, {"L": 2.0})
    names = design.spline("top", lambda x: np.isclose(x[1], 1), 2, free_ends=True)
    X = ufl.SpatialCoordinate(design.mesh)
    wall = cs.Displacement(lambda x: np.isclose(x[0], 0), 0, 0)
    weight = cs.BodyForce((0, -1e-3 * X[0]))
    problem = cs.Problem(design, cs.LinearElastic(1, 0.3), supports=[wall], loads=[weight])
    design.update({"L": 2.4, names[1]: 0.3})
    responses = {"load": cs.Reaction(wall, "y"), "sag": cs.Integral(lambda s: s.u[1])}
    result = problem.solve([1], responses, wrt=["L", *names], accuracy=0.01, method="direct")
    assert result.value["load"] == pytest.approx(1e-3 * 2.4**2 * (1 / 2 + 0.3 / 3))
    assert result.gradient["load"][names[1]] == pytest.approx(1e-3 * 2.4**2 / 3)
    assert result.gradient["load"]["L"] == pytest.approx(2 * result.value["load"] / 2.4)


def test_errors_are_saved_and_drawn(tmp_path):
    folder = clamped().design.mesh.comm.bcast(tmp_path)
    result = clamped().solve([1], {"sag": cs.Integral(lambda s: s.u[1])}, accuracy=0.05)
    result.save(folder / "result.json")
    assert cs.load(folder / "result.json").error == result.error
    result.plot_convergence(folder / "convergence.png")
    assert (folder / "convergence.png").stat().st_size > 10_000


def test_what_cannot_carry_over_is_refused_by_name(tmp_path):
    problem = clamped()
    design = problem.design
    E = dolfinx.fem.Function(dolfinx.fem.functionspace(design.mesh, ("DG", 0)), name="modulus")
    E.x.array[:] = 1
    graded = cs.Problem(design, cs.LinearElastic(E, 0.3), supports=[cs.Displacement(LEFT, 0, 0)])
    sag = {"sag": cs.Integral(lambda s: s.u[1])}
    weighted = {"sag": cs.Integral(lambda s: E * s.u[1])}
    attempts = [
        ("'modulus' cannot follow", lambda: graded.solve([1], sag, accuracy=0.01)),
        ("cannot follow|another mesh", lambda: problem.solve([1], weighted, accuracy=0.01)),
        ("one mesh", lambda: problem.solve([1], sag, accuracy=0.01, checkpoint=tmp_path)),
        ("between 0 and 1", lambda: problem.solve([1], sag, accuracy=5)),
        ("needs an accuracy", lambda: problem.solve([1], sag, max_unknowns=100)),
        ("needs responses", lambda: problem.solve([1], accuracy=0.01)),
    ]
    for message, attempt in attempts:
        with pytest.raises(cs.InputError, match=message):
            attempt()


def thick_ring(transfinite=False):
    """A quarter of a ring of straight cells, under a pressure of 1 in its bore."""

    def draw(_):
        geo = gmsh.model.geo
        centre, *points = (
            geo.addPoint(*x, 0, 0.6) for x in [(0, 0), (1, 0), (2, 0), (0, 2), (0, 1)]
        )
        curves = [
            geo.addCircleArc(a, centre, b) if k % 2 else geo.addLine(a, b)
            for k, (a, b) in enumerate(zip(points, points[1:] + points[:1], strict=True))
        ]
        face = geo.addPlaneSurface([geo.addCurveLoop(curves)])
        geo.synchronize()
        if transfinite:
            for curve in curves:
                gmsh.model.mesh.setTransfiniteCurve(curve, 4)
            gmsh.model.mesh.setTransfiniteSurface(face)
        for name, curve in zip(("floor", "rim", "wall", "bore"), curves, strict=True):
            gmsh.model.addPhysicalGroup(1, [curve], name=name)

    design = cs.Design.from_gmsh(draw)
    supports = [cs.Roller("floor"), cs.Roller("wall")]
    loads = [cs.Pressure("bore", 1)]
    return cs.Problem(design, cs.LinearElastic(1000, 0), supports=supports, loads=loads)


@pytest.mark.parametrize("transfinite", [False, True])
def test_a_curved_face_and_a_velocitys_formula_get_truer(transfinite):
    problem = thick_ring(transfinite)
    problem.design.parameter("a", 1.0, velocity=lambda x: x[:2] * (2 / np.hypot(*x[:2]) - 1))
    growth = cs.Integral(lambda s: ufl.dot(s.u, s.X), facets="rim") / (2 * np.pi)
    result = problem.solve([1], {"u": growth}, wrt=["a"], accuracy=0.005)
    # Lame: u = 2 b a^2 / (E (b^2 - a^2)).
    assert result.value["u"] == pytest.approx(4 / 3000, rel=0.005)
    assert result.gradient["u"]["a"] == pytest.approx(32 / 9000, rel=0.005)
    assert not result.warnings


def test_a_velocity_on_straight_facets_has_a_caveat():
    problem = thick_ring(True)
    names = problem.design.spline("bore", "bore", 3)
    result = problem.solve([1], {"V": cs.Integral(lambda s: 1)}, wrt=names, accuracy=0.005)
    assert any("straight facets" in caveat.message for caveat in result.warnings)


@pytest.mark.parametrize(("end", "count"), [(1.0, 0), (1.3, 1)])
def test_a_locator_that_ends_within_a_facet_has_a_caveat(end, count):
    design = box("triangle", (4, 2))
    base = cs.Displacement(BOTTOM, 0, 0)
    load = cs.Pressure(lambda x: np.isclose(x[1], 1) & (x[0] < end + 1e-9), 1e-3)
    problem = cs.Problem(design, cs.LinearElastic(1, 0.3), supports=[base], loads=[load])
    result = problem.solve([1], {"F": cs.Reaction(base, "y")}, accuracy=0.01)
    assert ["a locator ends" in caveat.message for caveat in result.warnings] == [True] * count


def test_a_support_keeps_a_node_that_the_cad_does_not_draw():
    def draw(_):
        gmsh.model.occ.addRectangle(0, 0, 0, 3, 1)
        gmsh.model.occ.synchronize()
        gmsh.model.mesh.setSize(gmsh.model.getEntities(0), 1)

    pin = cs.Displacement(cs.Point(1, 0), x=0)
    design = cs.Design.from_gmsh(draw)
    X = ufl.SpatialCoordinate(design.mesh)
    load = cs.Traction(lambda x: np.isclose(x[1], 1), (0, -1e-3 * X[0] ** 2))
    supports = [pin, cs.Roller(lambda x: np.isclose(x[1], 0))]
    problem = cs.Problem(design, cs.LinearElastic(1, 0.3), supports=supports, loads=[load])
    end = {"u": cs.PointValue(lambda s: s.u[0], (3, 1))}
    result = problem.solve([1], end, accuracy=1e-3, max_unknowns=20_000)
    assert result.error["u"] < 1e-3 * result.value["u"]
    assert not result.warnings


def test_the_steps_follow_a_ramp_between_the_listed_times():
    design = box("triangle", (2, 1))
    pull = cs.Traction(RIGHT, (cs.Ramp({0: 0, 0.2: 150, 0.4: 0, 1: 50}), 0))
    steel = cs.J2Plasticity(1e5, 0.3, 100, 1e4, finite_strain=False)
    supports = [cs.Roller(LEFT), cs.Roller(BOTTOM)]
    problem = cs.Problem(design, steel, supports=supports, loads=[pull], plane_stress=True)
    result = problem.solve([1], {"u": cs.PointValue(lambda s: s.u[0], (2, 0))}, accuracy=0.01)
    assert result.value["u"] == pytest.approx(2 * (50 / 1e4 + 50 / 1e5))


def test_a_displacement_under_a_point_force_has_no_limit():
    design = box("triangle", (4, 2))
    loads = [cs.Force((1, 1), (0, -1e-4)), cs.Traction(TOP, (0, 1e-2))]
    base = cs.Displacement(BOTTOM, 0, 0)
    problem = cs.Problem(design, cs.LinearElastic(1, 0.3), supports=[base], loads=loads)
    result = problem.solve([1], {"u": cs.PointValue(lambda s: s.u[1], (1, 1))}, accuracy=1e-3)
    assert kinds(result) == ["no limit"]


def test_a_slowly_growing_peak_is_not_taken_for_converged():
    design = box("triangle", (8, 2), high=(10, 1))
    load = cs.Traction(RIGHT, (0, 1e-3))
    wall = cs.Displacement(LEFT, 0, 0)
    problem = cs.Problem(design, cs.LinearElastic(1e3, 0.3), supports=[wall], loads=[load])
    result = problem.solve([1], {"peak": cs.SmoothMax(lambda s: s.von_mises)}, accuracy=0.05)
    assert kinds(result) == ["no limit"]


def test_a_new_mesh_that_is_tangled_is_made_finer():
    """Large cells on a thin, curved wall fold over."""

    def draw(p):
        occ = gmsh.model.occ
        bore = occ.addDisk(0, p["e"], 0, 1, 1)
        occ.cut([(2, occ.addRectangle(-1.5, -1.5, 0, 3, 3))], [(2, bore)])
        occ.synchronize()
        gmsh.model.mesh.setSize(gmsh.model.getEntities(0), 1.0)

    def plate(e):
        design = cs.Design.from_gmsh(draw, {"e": e}, order=2)
        wall = cs.Displacement(lambda x: np.isclose(x[0], -1.5), 0, 0)
        return cs.Problem(design, cs.LinearElastic(1, 0.3), supports=[wall])

    moment = cs.Integral(lambda s: s.X[1])
    with pytest.raises(cs.InputError, match="tangled"):
        plate(0.45).solve([1], {"moment": moment})
    best = cs.optimize(plate(0.0), [1], moment, bounds={"e": (0, 0.45)}, remesh=True)
    assert best.value == pytest.approx(-0.45 * np.pi, rel=0.01)
