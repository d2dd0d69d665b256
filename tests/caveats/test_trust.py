"""Warnings about fragile gradients, and the check on a finer mesh."""

import gmsh
import numpy as np
import pytest
import ufl
from dolfinx import fem
from helpers import BOTTOM, CELLS, LEFT, RIGHT, TOP, box, bulge, dimension

import dolfinx_contact_sens as cs


def kinds(problem, times, response):
    wrt = list(problem.design.parameters)
    return {caveat.kind for caveat in problem.solve(times, {"r": response}, wrt=wrt).warnings}


def indented(cells=40, **options):
    design = box("quadrilateral", (cells, 4))
    path = cs.Ramp({1: 0, 2: 0.1}), cs.Ramp({0: 0, 1: -0.1})
    tool = cs.Circle((0.9, 3), design.parameter("R", 2.0), translation=path)
    contact, base = cs.Contact(TOP, tool, friction=0.3, **options), cs.Displacement(BOTTOM, 0, 0)
    problem = cs.Problem(design, cs.NeoHookean(10, 0.3), supports=[base], contacts=[contact])
    return problem, [0, 0.5, 1, 2, 3], cs.ContactForce(contact, "x")


def test_an_ordinary_study_has_no_warning(caplog):
    assert kinds(*indented()) == kinds(*indented(penalty=1e4)) == set()
    assert not caplog.records


def test_coarse_contact_and_soft_penalty(caplog):
    assert kinds(*indented(penalty=20)) == {"penetration"}
    assert not kinds(*indented(cells=4))
    assert kinds(*indented(cells=4, discretization="node_to_segment")) == {"coarse contact"}
    problem, times, drag = indented(cells=2)
    caplog.clear()
    assert not problem.solve(times, {"drag": drag}).warnings
    assert kinds(problem, times, drag) == kinds(problem, times, drag) == {"coarse contact"}
    assert ["facet(s) carry the contact" in r.getMessage() for r in caplog.records] == [True]


def test_touching_without_pressure_matters_only_where_it_is_read():
    design = box("quadrilateral", (4, 2))
    plate = cs.Plane((0, design.parameter("h", 1.0)), (0, -1), translation=(0, lambda t: -0.1 * t))
    contact, supports = cs.Contact(TOP, plate), [cs.Roller(LEFT), cs.Roller(BOTTOM)]
    problem = cs.Problem(design, cs.NeoHookean(10, 0.3), supports=supports, contacts=[contact])
    assert kinds(problem, [0, 1], cs.ContactForce(contact, "y")) == set()
    assert kinds(problem, [0, 1], cs.ContactForce(contact, "y").at(0)) == {"contact edge"}


def test_the_edge_of_yield():
    design = box("quadrilateral", (2, 2))
    pull = cs.Displacement(TOP, y=lambda t: 1e-3 * (2 - abs(2 - t)))
    steel = cs.J2Plasticity(1e3, 0.3, design.parameter("Y", 1.0), 10, finite_strain=False)
    supports = [cs.Roller(LEFT), cs.Roller(BOTTOM), pull]
    problem = cs.Problem(design, steel, supports=supports, axisymmetric=True, degree=1)
    force = cs.Reaction(pull, "y")
    assert kinds(problem, [0.5, 1], force) == {"yield edge"}
    assert kinds(problem, [1, 3.5], force) == {"yield edge"}
    assert kinds(problem, [1, 2], force) == set()


def test_the_edge_of_slip():
    design = box("quadrilateral", (4, 1))
    floor = cs.Contact(
        BOTTOM, cs.Plane((0, 0), (0, 1)), friction=design.parameter("mu", 0.2), penalty=1e3
    )
    grip = cs.Displacement([TOP, BOTTOM], lambda t: 2e-4 * t, -1e-3)
    problem = cs.Problem(design, cs.LinearElastic(1e-6, 0), supports=[grip], contacts=[floor])
    drag = cs.ContactForce(floor, "x")
    ratio = problem.solve([1e-3], {"ratio": -drag / cs.ContactForce(floor, "y")}).value["ratio"]
    onset = 1e-3 * 0.2 / ratio
    assert kinds(problem, [onset], drag) == {"slip edge"}
    assert kinds(problem, [onset, 2 * onset], drag) == kinds(problem, [onset / 2], drag) == set()


def test_a_column_near_buckling():
    design = box("quadrilateral", (20, 1), (50, 1))
    euler = np.pi**2 * 1e3 / 12 / 100**2
    problem = cs.Problem(
        design,
        cs.NeoHookean(design.parameter("E", 1e3), 0),
        supports=[cs.Displacement(LEFT, 0, 0)],
        loads=[cs.Traction(RIGHT, lambda t: (-t * euler, 1e-6 * euler))],
    )
    tip = cs.PointValue(lambda s: s.u[1], (50, 0))
    assert kinds(problem, [0.8], tip) == set()
    assert kinds(problem, [0.8, 0.995], tip) == {"singular"}


@pytest.mark.parametrize("cell", CELLS)
def test_a_finer_mesh_is_the_same_study(cell):
    def study(n):
        design = box(cell, (2 * n, n, n))
        dim, X = dimension(cell), ufl.SpatialCoordinate(design.mesh)
        design.parameter("L", 2.0, velocity=lambda x: (x[0] / 2, 0, 0)[:dim])
        clamp = cs.Displacement(lambda x: x[0] < 1e-9, *[0] * dim)
        problem = cs.Problem(
            design,
            {1: cs.LinearElastic(design.parameter("E", 10.0), 0.3), 2: cs.LinearElastic(7, 0.2)},
            supports=[clamp],
            loads=[cs.WeakForm(lambda u, v: (X[0] - u[1]) * v[1] * design.ds(TOP))],
            degree=1,
        )
        responses = {
            "tip": cs.PointValue(lambda s: s.u[1], (2, 1, 1)[:dim]),
            "side": cs.Integral(lambda s: s.X[0], facets=RIGHT),
            "half": cs.Integral(lambda s: s.X[0], cells=2),
        }
        design.update({"L": 2.2})
        return problem, [1], responses

    arguments = study(1)
    table = cs.check_mesh(*arguments, ["L", "E"], levels=2)
    problem, times, responses = study(4)
    rebuilt = problem.solve(times, responses, wrt=["L", "E"])
    assert len(str(table).splitlines()) == 1 + len(table) == 10
    for row in table:
        expected = rebuilt.gradient[row.response].get(row.parameter, rebuilt.value[row.response])
        # A subdivided tetrahedron has other diagonals than those of a finer box.
        tolerance = 0.1 if (cell, row.response) == ("tetrahedron", "tip") else 1e-9
        assert row.fine == pytest.approx(expected, rel=tolerance, abs=1e-12)
        assert (abs(row.change) > 1e-9) == (row.response == "tip")
    assert arguments[0].solve(*arguments[1:]).value == table.results[0].value


@pytest.mark.parametrize("order", [1, 2])
def test_a_finer_mesh_follows_the_cad(order):
    def disc(p):
        gmsh.model.occ.addDisk(0, 0, 0, p["R"], p["R"])
        gmsh.option.setNumber("Mesh.MeshSizeMax", 0.6)

    design = cs.Design.from_gmsh(disc, {"R": 1.0}, order=order)
    design.parameter("bulge", 0.0, velocity=lambda x: bulge(x)[:2])
    design.update({"R": 1.2})
    supports = [cs.Displacement(lambda x: x[0] == x[0], 0, 0)]
    problem = cs.Problem(design, cs.LinearElastic(1, 0), supports=supports)
    table = cs.check_mesh(problem, [1], {"area": cs.Integral(lambda s: 1)}, ["bulge", "R"])
    for row, exact in ((table[0], 1.44 * np.pi), (table[2], 2.4 * np.pi)):
        assert (row.fine - exact) / (row.coarse - exact) == pytest.approx(
            0.25 if order == 1 else 1, 0.02
        )


def test_a_function_cannot_follow_to_a_finer_mesh():
    design = box("triangle", (2, 2))
    E = fem.Function(fem.functionspace(design.mesh, ("P", 1)))
    E.x.array[:] = 1
    problem = cs.Problem(design, cs.LinearElastic(E, 0), supports=[cs.Displacement(LEFT, 0, 0)])
    with pytest.raises(cs.InputError, match="cannot follow"):
        cs.check_mesh(problem, [1], {"area": cs.Integral(lambda s: 1)})


METHODS = [{}, {"wrt": ["depth"], "method": "direct"}, {"wrt": ["depth"], "method": "adjoint"}]


@pytest.mark.parametrize("options", METHODS)
def test_a_response_that_feels_a_free_motion(options):
    design = box("quadrilateral", (6, 3))
    down = cs.Ramp({0: 0, 1: -design.parameter("depth", 0.03)})
    punch = cs.Circle((1.2, 9), 8, translation=(0, down), release=1)
    floor = cs.Plane((0, 0), (0, 1), release=1)
    contacts = [cs.Contact(TOP, punch, friction=0.1), cs.Contact(BOTTOM, floor, friction=0.1)]
    problem = cs.Problem(design, cs.J2Plasticity(7e3, 0.3, 20, 300), contacts=contacts)
    a, b = (
        [cs.PointValue(lambda s, i=i: s.X[i] + s.u[i], x) for i in (0, 1)] for x in [(0, 0), (2, 1)]
    )
    responses = {
        "held": b[1].at(1),
        "distance": ((a[0] - b[0]) ** 2 + (a[1] - b[1]) ** 2) ** 0.5,
        "stress": cs.Integral(lambda s: s.von_mises),
        "height": b[1],
        "tilt": b[1] - a[1],
    }
    warnings = problem.solve([0.5, 1, 2], responses, **options).warnings
    assert [w.message.split("'")[1] for w in warnings if w.kind == "free motion"] == [
        "height",
        "tilt",
    ]


@pytest.mark.parametrize("options", METHODS)
@pytest.mark.parametrize("depth", [0.01, 0.3, 2])
def test_a_body_that_is_free_only_to_turn(options, depth):
    """The stresses of an iterate that is out of balance resist that motion."""
    design = box("triangle", (4, 3))
    pressure = cs.Ramp({0: 0, 1: design.parameter("depth", depth)})
    problem = cs.Problem(
        design,
        cs.NeoHookean(10, 0.3),
        supports=[cs.Displacement((0.0, 0.0), 0, 0)],
        loads=[cs.Pressure(side, pressure) for side in (LEFT, RIGHT, BOTTOM, TOP)],
    )
    responses = {
        "area": cs.Integral(lambda s: ufl.det(s.F)),
        "tip": cs.PointValue(lambda s: s.u[1], (2, 0)),
    }
    warnings = problem.solve([1], responses, **options).warnings
    assert [w.message.split("'")[1] for w in warnings if w.kind == "free motion"] == ["tip"]


@pytest.mark.parametrize(("clearance", "warned"), [(0.0004, True), (0.01, False)])
def test_a_wall_that_a_small_change_would_reach(clearance, warned):
    """A block that is squeezed by 0.05 bulges by 2 nu / (1 - nu) times that."""
    design = box("quadrilateral", (6, 4))
    depth = design.parameter("depth", 0.05)
    bulge = 2 * 0.3 / 0.7
    lid = cs.Contact(TOP, cs.Plane((0, 1 - depth), (0, -1)))
    wall = cs.Contact(RIGHT, cs.Circle((5 + 0.05 * bulge + clearance, 0.4), 3))
    supports = [cs.Roller(LEFT), cs.Roller(BOTTOM)]
    problem = cs.Problem(design, cs.LinearElastic(10, 0.3), supports=supports, contacts=[lid, wall])
    result = problem.solve([1], {"F": cs.ContactForce(lid, "y")}, wrt=["depth"])
    messages = [caveat.message for caveat in result.warnings if caveat.kind == "near contact"]
    assert bool(messages) == warned
    if warned:
        change = float(messages[0].split("by only ")[1].split()[0])
        assert change == pytest.approx(clearance / bulge, rel=0.2)
