"""The adjoint method. Each test of gradients elsewhere also compares it with the direct one."""

import itertools

import models
import numpy as np
import pytest
import ufl
from dolfinx import fem
from helpers import BACK, BOTTOM, LEFT, RIGHT, TOP, Study, adjoint_error, box, boxes, bulge, solve

import dolfinx_contact_sens as cs
from dolfinx_contact_sens._sensitivity import store

MATERIALS = {
    "linear": lambda E: cs.LinearElastic(E, 0.3),
    "St Venant": lambda E: cs.StVenantKirchhoff(E, 0.3),
    "neo-Hookean": lambda E: cs.NeoHookean(E, 0.3),
    "rubber": lambda E: cs.MooneyRivlin(E / 8, E / 20, 1e4),
    "small plastic": lambda E: cs.J2Plasticity(E, 0.3, 2.0, 20.0, finite_strain=False),
    "plastic": lambda E: cs.J2Plasticity(E, 0.3, 2.0, 20.0),
}
ENFORCEMENTS = {"exact": {}, "lagrange": {"method": "lagrange"}, "penalty": {"penalty": 3e3}}


def combination(material, kind, enforcement):
    def model(p):
        design = boxes("quadrilateral", ((5, 2), (0, 0), (2, 1)), ((3, 1), (0.3, 1.01), (1.4, 1.5)))
        p.on(design, shape=bulge)
        motion = cs.Ramp({1: 0, 2: 0.1, 3: 0.04}), cs.Ramp({0: 0, 1: -p("depth", 0.07)})
        faces = [10 + TOP, 20 + BOTTOM]
        sides = {
            "rigid": (10 + TOP, cs.Circle((0.9, 3.01), 2.0, translation=motion)),
            "bodies": faces,
            "self": (faces, faces),
        }[kind]
        contact = cs.Contact(*sides, friction=p("friction", 0.23), **ENFORCEMENTS[enforcement])
        base = cs.Displacement(10 + BOTTOM, 0, 0)
        problem = cs.Problem(
            design,
            MATERIALS[material](p("E", 100.0)),
            supports=[base, cs.Displacement(20 + TOP, *motion)],
            contacts=[contact],
            degree=1,
        )
        drag, load = (cs.Reaction(base, axis) for axis in "xy")
        return problem, [1, 2, 3], {"drag": drag.at(2) / load, "load": load.at(1) * drag}

    return model


@pytest.mark.parametrize(
    ("material", "kind"), list(itertools.product(MATERIALS, ["rigid", "bodies", "self"]))
)
def test_every_combination(material, kind):
    for enforcement in ENFORCEMENTS:
        study = Study()
        problem, times, responses = combination(material, kind, enforcement)(study)
        results = (
            problem.solve(times, responses, wrt=study.sizes, method=m)
            for m in ("adjoint", "direct")
        )
        assert adjoint_error(*results, study.sizes) < 1e-9


def test_after_cutbacks_and_from_disk(monkeypatch):
    def model(p):
        design = p.on(box("triangle", (6, 2)), shape=bulge)
        down, spin = cs.Ramp({0: 0, 1: -0.1}), cs.Ramp({1: 0, 2: p("spin", 2.9)})
        roller = cs.Circle(
            (0.8, 3.11), p("radius", 2.1, 0.03), translation=(0, down), rotation=spin
        )
        contact = cs.Contact(TOP, roller, friction=p("friction", 0.3))
        base = cs.Displacement(BOTTOM, 0, 0)
        problem = cs.Problem(design, cs.NeoHookean(10, 0.3), supports=[base], contacts=[contact])
        return problem, [1, 2, 3], {"drag": cs.ContactForce(contact, "x")}

    files, create = [], store.tempfile.TemporaryFile
    monkeypatch.setattr(
        store.tempfile, "TemporaryFile", lambda: files.append(create()) or files[-1]
    )
    (direct, sizes), held = solve(model, method="direct"), solve(model, method="adjoint")[0]
    assert held.stats.cutbacks > 0
    assert len(held.steps) > 3
    assert adjoint_error(held, direct, sizes) < 1e-9
    assert not files
    for budget in (0, 5000):
        assert solve(model, method="adjoint", memory_budget=budget)[0].gradient == held.gradient
    assert [file.closed for file in files] == [True, True]


def test_shape_gradient_is_the_derivative_by_each_node():
    def solved(node=0, axis=0, change=0.0, **options):
        study = Study({})
        problem, times, responses = models.pressed("triangle", 2)(study)
        study.design.mesh.geometry.x[node, axis] += change
        return problem.solve(times, {"drag": responses["drag"]}, **options), study.design.mesh

    result, mesh = solved(method="adjoint")
    gradient = result.shape_gradient["drag"]
    places = gradient.function_space.tabulate_dof_coordinates()
    for x, axis in [((2 / 3, 1, 0), 1), ((1, 0.5, 0), 0), ((0, 0, 0), 1)]:
        node, dof = (np.linalg.norm(a - x, axis=1).argmin() for a in (mesh.geometry.x, places))
        ahead, behind = (solved(node, axis, h)[0].value["drag"] for h in (1e-6, -1e-6))
        assert gradient.x.array[2 * dof + axis] == pytest.approx((ahead - behind) / 2e-6, rel=1e-6)


def cantilever(cell="quadrilateral", counts=(12, 4, 2)):
    design = box(cell, counts, (3, 1, 1))
    dim = design.mesh.geometry.dim
    problem = cs.Problem(
        design,
        cs.NeoHookean(design.parameter("E", 100.0), 0.3),
        supports=[cs.Displacement(LEFT, *[0] * dim)],
        loads=[cs.Traction(RIGHT, (0, cs.Ramp({0: 0, 1: -0.1}), 0)[:dim])],
        degree=4 - dim,
    )
    return design, problem, {"sag": cs.Integral(lambda s: -s.u[1], facets=RIGHT)}


@pytest.mark.parametrize("cell", ["triangle", "hexahedron"])
def test_descent(cell, tmp_path):
    design, problem, responses = cantilever(cell)
    result = problem.solve([1], responses, method="adjoint")
    V = result.descent("sag", fixed=[LEFT, RIGHT], sliding=BOTTOM)
    x = V.function_space.tabulate_dof_coordinates()
    nodal = V.x.array.reshape(len(x), -1)
    assert np.linalg.norm(nodal, axis=1).max() == pytest.approx(1)
    assert not nodal[np.isclose(x[:, 0], 0) | np.isclose(x[:, 0], 3)].any()
    assert np.abs(nodal[x[:, 1] < 1e-9, 1]).max() < 1e-9
    slope = V.x.array @ result.shape_gradient["sag"].x.array
    design.parameter("step", 0.0, velocity=V)
    design.update({"step": 1e-3})
    assert slope < 0
    gain = problem.solve([1], responses).value["sag"] - result.value["sag"]
    assert gain == pytest.approx(1e-3 * slope, rel=0.01)
    result.plot_shape_gradient(tmp_path / "where.png", "sag", fixed=[LEFT, RIGHT])
    assert (tmp_path / "where.png").stat().st_size > 10_000


def test_auto_picks_the_cheaper_method_and_gives_everything():
    design, problem, responses = cantilever()
    names = design.free_form("box", (5, 3), fixed=LEFT)
    few, many = (problem.solve([0.5, 1], responses, wrt=wrt) for wrt in (names[:2], names))
    assert (few.method, many.method) == ("direct", "adjoint")
    assert many.stats.factorizations == few.stats.factorizations
    design.update({"E": 50.0})
    name = names[1]
    assert many.gradient_history["sag"][name] == pytest.approx(few.gradient_history["sag"][name])
    for ours, theirs in [
        (many.displacement_sensitivity[name], few.displacement_sensitivity[name]),
        (many.shape_gradient["sag"], few.shape_gradient["sag"]),
    ]:
        assert theirs.x.array.any()
        assert ours.x.array == pytest.approx(theirs.x.array)


def test_derivatives_that_are_not_defined():
    design, problem, responses = cantilever()
    design.parameter("away", 0.0, velocity=lambda x: (0, x[0] * x[1]))
    design.parameter("lift", 0.0, velocity=lambda x: (1 + x[1], 0))
    root = responses | {"root": cs.Integral(lambda s: ufl.max_value(s.X[0] - 1, 0) ** 0.3 + s.u[1])}
    direct, adjoint = (
        problem.solve([1], root, wrt=["E", "away"], method=m) for m in ("direct", "adjoint")
    )
    assert adjoint.gradient["root"] == pytest.approx(direct.gradient["root"])
    with pytest.raises(cs.InputError, match="shape gradient of the response 'root'"):
        _ = adjoint.shape_gradient
    with pytest.raises(cs.InputError, match="derivative of the response 'root'"):
        problem.solve([1], root, wrt=["lift"], method="adjoint")
    cusp = responses | {"cusp": (responses["sag"] - responses["sag"].at(1)) ** 0.5}
    with pytest.raises(cs.InputError, match="derivative of the response 'cusp'"):
        problem.solve([1], cusp, wrt=["E"], method="adjoint")


def test_a_callback_can_read_derivatives_of_the_adjoint_method():
    seen = []
    model = models.resting("triangle")
    direct, sizes = solve(model, method="direct")
    held = solve(model, method="adjoint", callback=lambda r: seen.append(r.gradient_history))[0]
    assert adjoint_error(held, direct, sizes) < 1e-9
    assert len(seen) == len(direct.times)
    for count, histories in enumerate(seen, 1):
        for name, rows in histories.items():
            for parameter, row in rows.items():
                expected = direct.gradient_history[name][parameter]
                assert row == pytest.approx(expected[:count], abs=1e-9 * np.abs(expected).max())


@pytest.mark.parametrize("cell", ["triangle", "hexahedron"])
def test_control_points(cell):
    design, problem, responses = cantilever(cell)
    flat = cell == "triangle"
    X, start = design.mesh.geometry.x, design.mesh.geometry.x.copy()
    top = design.spline("top", TOP, 4 if flat else (3, 2), free_ends=True)
    bottom = design.spline("bottom", BOTTOM, 2, direction=(0.2, -1, 0)[: 3 - flat], fixed=RIGHT)
    corners = [(1, -1, -1)[: 3 - flat], (4, 2, 2)[: 3 - flat]]
    cage = design.free_form("cage", 3, box=corners, components="y")
    assert (len(top), len(cage)) == ((4, 6) if flat else (6, 18))
    assert cage[0] == ("cage[1,0].y" if flat else "cage[1,0,0].y")

    design.update(dict.fromkeys(top, 0.1))
    assert pytest.approx(start * [1, 1.1, 1], abs=1e-10) == X
    design.update(dict.fromkeys(top, 0) | dict.fromkeys(cage, 0.1))
    assert np.array_equal((start != X).any(axis=1), start[:, 0] > 1.001)
    design.update({bottom[0]: 0.05, top[1]: -0.03})

    names = [*top[:2], bottom[-1], cage[3]]
    for method in ("direct", "adjoint"):
        assert cs.check_gradient(problem, [1], responses, names, method=method).error < 1e-6


def test_closed_spline_and_wrong_control_points():
    design = box("quadrilateral", (8, 4))
    names = design.spline("rim", [LEFT, RIGHT, TOP, BOTTOM], 7)
    area = fem.form(1 * ufl.dx(design.mesh))
    design.update(dict.fromkeys(names, 1e-4))
    # The corners move along their bisectors.
    assert fem.assemble_scalar(area) - 2 == pytest.approx(1e-4 * (5 + np.sqrt(0.5)), rel=1e-3)
    for call, message in [
        (lambda: design.spline("rim", TOP, 3), "exists already"),
        (lambda: design.spline("a", [TOP, BOTTOM], 3), "several pieces"),
        (lambda: design.spline("a", TOP, 0), "positive count"),
        (lambda: design.spline("a", TOP, 3, direction=(0, 0)), "not be zero"),
        (lambda: design.spline("a", TOP, 3, fixed=TOP), "No control point"),
        (lambda: design.free_form("a", 3, box=[(5, 5), (6, 6)]), "No control point"),
        (lambda: design.free_form("a", 3, components="z"), "component 'z'"),
        (lambda: box("hexahedron", (2, 2, 2)).spline("a", [TOP, BACK], 3), "faces one way"),
    ]:
        with pytest.raises(cs.InputError, match=message):
            call()


def test_taylor_test():
    study = Study()
    problem, times, responses = models.pressed("triangle", 2)(study)
    before, drag = study.design.parameters, responses["drag"]
    test = cs.taylor_test(problem, times, drag, ["shape", "friction"], method="adjoint")
    assert test.rates == pytest.approx([2] * 3, abs=0.02)
    assert not test.status_changed.any()
    coarse = cs.taylor_test(problem, times, drag, {"depth": 1}, steps=[0.05, 1e-6])
    assert coarse.status_changed.tolist() == [True, False]
    assert str(coarse).count("status changed") == 1
    assert study.design.parameters == before
    wrong = cs.taylor_test(*_without_geometric_terms(), ["friction"], steps=[2e-5, 1e-5])
    assert wrong.rates == pytest.approx([1], abs=0.1)


def _without_geometric_terms():
    problem, times, responses = models.stacked("triangle", 1, geometric_terms=False)(Study())
    return problem, times[:3], responses["drag"]
