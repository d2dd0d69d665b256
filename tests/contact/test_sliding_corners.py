"""A sharp corner that presses on a face, or slides along it, on a tool or on either body."""

import sys

import numpy as np
import pytest
from helpers import BOTTOM, ROOT, TOP, box, bulge, gradient_error

import dolfinx_contact_sens as cs

sys.path.append(str(ROOT / "benchmarks"))
import jobs
from jobs.drawing import polygon

POM = cs.NeoHookean(2800, 0.35)


def scraped(size, depth, friction):
    """A tip of 113 degrees is pressed into rubber and dragged. Gives the drag over the load."""

    def pad(_):
        top = [(14, 5, 1), (10, 5, size), (4, 5, size), (0, 5, 1)]
        polygon("pad", [(0, 0, 1.5), (14, 0, 1.5), *top], base=[0], top=[2, 3, 4])

    design = cs.Design.from_gmsh(pad)
    motion = cs.Ramp({1: 0, 2: 3}), cs.Ramp({0: 0, 1: -design.parameter("depth", depth)})
    tool = cs.Profile([(2.5, 7), (5.5, 5), (8.5, 7)], translation=motion)
    contact = cs.Contact("top", tool, friction=friction)
    base = cs.Displacement("base", 0, 0)
    problem = cs.Problem(design, cs.NeoHookean(10, 0.45), supports=[base], contacts=[contact])
    drag = -cs.ContactForce(contact, "x") / cs.ContactForce(contact, "y")
    result = problem.solve([0.5, *np.linspace(1, 2, 16)], {"drag": drag}, wrt=["depth"])
    return result.history["drag"][2:], [caveat.message for caveat in result.warnings]


@pytest.mark.parametrize(("depth", "ripple"), [(0.05, 0.007), (0.4, 0.045)])
def test_a_smooth_tip_has_almost_no_drag(depth, ripple):
    assert np.abs(scraped(0.5, depth, 0)[0]).max() < ripple


def test_a_rough_tip_that_digs_in_converges_with_a_caveat():
    drags, messages = scraped(0.25, 0.4, 0.3)
    assert drags == pytest.approx(0.39, abs=0.06)
    assert any("only about" in message for message in messages)


def test_the_ripple_of_an_edge_that_spans_several_facets_gets_a_caveat():
    assert any("ripples" in message for message in scraped(0.12, 0.4, 0)[1])


def detent(order):
    """A leaf spring's tooth climbs a ramp, up to its crest. Gives the drag."""

    def draw(_):
        leaf = [(0, 2, 0.8), (18, 2, 0.6), (20, -0.8, 0.4), (22, 2, 0.6), (22, 3.5, 0.8)]
        polygon("leaf", [*leaf, (0, 3.5, 0.8)], root=[5], tooth=[1, 2])
        track = [(26, 0, 0.7), (21.7, 0, 0.5), (20, -1, 0.5), (18.3, 0, 0.5), (12, 0, 0.7)]
        polygon("rail", [(12, -4, 1.2), (26, -4, 1.2), *track], base=[0], track=[2, 3, 4, 5])

    root = cs.Displacement("root", 0, 0)
    supports = [root, cs.Displacement("base", cs.Ramp({0: 0, 1: 3}), 0)]
    contacts = [cs.Contact(*["tooth", "track"][::order], friction=0.2)]
    problem = cs.Problem(cs.Design.from_gmsh(draw), POM, supports=supports, contacts=contacts)
    times = [0.2, 0.4, *np.linspace(0.5, 0.63, 14)]
    return problem.solve(times, {"F": cs.Reaction(root, "x")}).history["F"]


def test_a_detent_has_the_same_force_in_either_order():
    differences = np.abs(detent(-1) / detent(1) - 1)
    # Just before corner passes corner, one sample is 5% off. The last one is the peak.
    assert np.delete(differences, -2).max() < 0.005 and differences[-2] < 0.06


def valve(order):
    """A steel cone with cells of 0.7 is pushed into the edge of a soft seat with cells of 0.1."""

    def draw(_):
        seat = [(4, -5, 1.2), (10, -5, 1.5), (10, 0, 1.2), (4, 0, 0.1)]
        polygon("seat", seat, base=[0], lip=[2, 3])
        cone = [(0, -4, 1.5), (4, 0, 0.7), (7, 3, 1.5), (7, 6, 1.5), (0, 6, 1.5)]
        polygon("cone", cone, face=[0, 1], cap=[3])

    push = cs.Displacement("cap", y=cs.Ramp({0: 0, 1: -0.15}))
    problem = cs.Problem(
        cs.Design.from_gmsh(draw),
        {"seat": POM, "cone": cs.NeoHookean(210e3, 0.3)},
        supports=[cs.Displacement("base", 0, 0), push],
        contacts=[cs.Contact(*["lip", "face"][::order], friction=0.2)],
        axisymmetric=True,
    )
    return problem.solve([0.25, 0.5, 0.75, 1], {"F": -cs.Reaction(push, "y")})


def test_a_corner_that_sinks_into_coarse_cells_gets_a_caveat():
    right, sunk = valve(1), valve(-1)
    assert not right.warnings
    assert [caveat.kind for caveat in sunk.warnings] == ["coarse contact"]
    assert sunk.value["F"] == pytest.approx(right.value["F"], rel=0.1)


def test_a_corner_does_not_stay_crushed():
    """A long step can fold the cell at this lip's corner, and then has 10% too little force."""
    problem, times, force, name = jobs.job("snap_fit", 106, 0.7)
    problem.design.update({name: 1.02 * float(problem.design[name])})
    assert problem.solve(times[:4], {"F": force}).value["F"] == pytest.approx(0.2559, rel=0.005)


@pytest.mark.parametrize(("seed", "share", "expected"), [(216, 0.98, 0.5744), (349, 1, 0.08979)])
def test_a_corner_does_not_stay_curled(seed, share, expected):
    """It then swells at a node, and can have 19% too little force."""
    problem, times, force, name = jobs.job("snap_fit", seed, 0.7)
    problem.design.update({name: share * float(problem.design[name])})
    result = problem.solve(jobs.until_read("snap_fit", times), {"F": force})
    assert result.value["F"] == pytest.approx(expected, rel=0.002)


def wedged(kind):
    """A rough wedge is pressed into a block and dragged."""

    def model(p):
        design = p.on(box("tetrahedron", (4, 1, 2)), shape=bulge)
        motion = cs.Ramp({1: 0, 2: p("slide", 0.13)}), cs.Ramp({0: 0, 1: -p("depth", 0.12)}), 0
        tip = p("tip", 0.83)
        tool = cs.Profile([(0.2, 1.4), (tip, 1), (1.5, 1.5)], translation=motion)
        if kind == "triangles":
            vertices = [(x, y, z) for z in (-1, 2) for x, y in ((0.2, 1.4), (0.83, 1), (1.5, 1.5))]
            triangles = [(0, 1, 4), (0, 4, 3), (1, 2, 5), (1, 5, 4)]
            velocity = np.tile([(0, 0, 0), (1, 0, 0), (0, 0, 0)], (2, 1))
            shift = {tip: velocity} if p.changes is None else None
            if not shift:
                vertices += (tip - 0.83) * velocity
            tool = cs.TriangulatedSurface(
                (vertices, triangles), velocities=shift, translation=motion
            )
        contact = cs.Contact(TOP, tool, friction=0.2)
        supports = [cs.Displacement(BOTTOM, 0, 0, 0)]
        problem = cs.Problem(
            design, cs.NeoHookean(100, 0.3), supports=supports, contacts=[contact], degree=1
        )
        return problem, [1, 2], {axis: cs.ContactForce(contact, axis) for axis in "xy"}

    return model


@pytest.mark.costly
def test_an_edge_of_triangles_pushes_as_that_of_a_profile():
    # Among triangles the edge is found to 1e-10, which a smaller step would measure.
    (first, profile), (second, triangles) = (
        gradient_error(wedged(kind), 5e-5) for kind in ("profile", "triangles")
    )
    assert max(first, second) < 1e-6
    assert triangles.value == pytest.approx(profile.value, rel=0.002)
