"""Two bodies on four ranks, of which some own no part of their contact."""

import json
import sys

from mpi4py import MPI

import gmsh
import joined_models
import models
import numpy as np
import pytest
from helpers import BOTTOM, LEFT, RIGHT, TOP, Study, boxes, bulge, dimension, run, solve

import dolfinx_contact_sens as cs


def numbers(method):
    """A tall elastic post is pressed on a tall plastic one, and dragged."""
    design = boxes("triangle", ((7, 20), (0, -5), (2, 1)), ((5, 20), (0.3, 1.003), (1.4, 4)))
    x = design.mesh.geometry.x
    x[:, 1] += (x[:, 1] > 1.001) * 0.12 * (x[:, 0] - 0.83) ** 2
    design.parameter("shape", 0, velocity=lambda x: bulge(x)[:2])
    grip = cs.Displacement(20 + TOP, cs.Ramp({1: 0, 2: 0.2}), cs.Ramp({0: 0, 1: -0.2}))
    contact = cs.Contact(20 + BOTTOM, 10 + TOP, friction=design.parameter("friction", 0.23))
    post = cs.J2Plasticity(100, 0.3, design.parameter("yield", 2.0), 20.0)
    problem = cs.Problem(
        design,
        {1: post, 2: cs.NeoHookean(170, 0.4)},
        supports=[cs.Displacement(10 + BOTTOM, 0, 0), grip],
        contacts=[contact],
    )
    [term] = problem._runner.model.contacts
    idle = MPI.COMM_WORLD.allreduce(
        len(term.surface.facets) + len(term.primary.surface.facets) == 0
    )
    responses = {
        "drag": cs.ContactForce(contact, "x"),
        "pressure": cs.Integral(lambda s: s.pressure**2 + s.gap, contact=contact),
        "plastic": cs.Integral(lambda s: s.plastic_strain),
    }
    result = problem.solve(
        [0.5, 1, 2], responses, wrt=["shape", "friction", "yield"], method=method
    )
    assert result.value["plastic"] > 1e-3
    return idle, [[result.value[name], *result.gradient[name].values()] for name in responses]


def largest_window(problem):
    """The largest share of a contact's second region that any rank has seen."""
    window = problem._runner.model.contacts[0].primary.window
    return MPI.COMM_WORLD.allreduce(window.holds.mean(), MPI.MAX)


def sliding(cell, method, **options):
    """A small block is dragged far along a long one, over several ranks' facets."""
    dim = dimension(cell)
    long, short = ((60, 1, 2), (0, 0, 0), (30, 0.5, 1)), ((2, 1, 2), (1.1, 0.5, 0.1), (2, 1, 0.8))
    design = boxes(cell, long, short)
    design.parameter("shape", 0, velocity=lambda x: (np.sin(x[0]) * x[1], *[0 * x[0]] * (dim - 1)))
    path = cs.Ramp({1: 0, 2: 14.0}), cs.Ramp({0: 0, 1: -0.01}), 0
    contact = cs.Contact(20 + BOTTOM, 10 + TOP, friction=design.parameter("mu", 0.1), **options)
    supports = [cs.Displacement(10 + BOTTOM, *[0] * dim), cs.Displacement(20 + TOP, *path[:dim])]
    problem = cs.Problem(
        design, cs.NeoHookean(100, 0.3), supports=supports, contacts=[contact], degree=1
    )
    responses = {"drag": cs.ContactForce(contact, "x")}
    result = problem.solve([1, 1.01, 1.5, 2], responses, wrt=["shape", "mu"], method=method)
    return largest_window(problem), [result.value["drag"], *result.gradient["drag"].values()]


SLIDES = [("triangle", {}), ("quadrilateral", {"discretization": "node_to_segment"})]
SLIDES += [("tetrahedron", {})]


def self_contact(discretization):
    """One region runs round two long strips, of which the upper is bent onto the lower."""

    def model(p):
        lower, upper = ((60, 2), (0, 0), (30, 1)), ((47, 2), (0.3, 1.1), (29, 2))
        design = p.on(
            boxes("triangle", lower, upper), shape=lambda x: (0 * x[0], x[1] * np.sin(x[0]))
        )
        skin = [body + side for body in (10, 20) for side in (BOTTOM, RIGHT, TOP)]
        contact = cs.Contact(skin, skin, friction=p("mu", 0.2), discretization=discretization)
        base = cs.Displacement([10 + LEFT, 20 + LEFT], 0, 0)
        tip = cs.Displacement(lambda x: (x[1] > 1.99) & (x[0] > 26), y=cs.Ramp({0: 0, 1: -1}))
        problem = cs.Problem(
            design, cs.NeoHookean(100, 0.3), supports=[base, tip], contacts=[contact]
        )
        responses = {
            "force": cs.Reaction(tip, "y"),
            "load": cs.Integral(lambda s: s.pressure, contact=contact),
        }
        return problem, [0.5, 1], responses

    return model


# Their creases, folds, bonds and fluids lie across the borders of the ranks.
SURFACES = {
    "self-contact": self_contact("mortar"),
    "nodal self-contact": self_contact("node_to_segment"),
    "edges": models.cornered("hexahedron", 1),
    "tie": joined_models.tied("triangle", 2),
    "fluid": joined_models.sealed("triangle", 2, order=-1),
}


def table_of(model):
    result, _ = solve(model)
    return [[value, *result.gradient[name].values()] for name, value in result.value.items()]


def seen_of_itself():
    problem, times, _ = SURFACES["self-contact"](Study())
    problem.solve(times)
    return largest_window(problem)


def shares_of_bodies():
    """For each rank, its cells in a large block and in one of half that size."""

    def draw(_):
        for k, width in enumerate((2, 1)):
            gmsh.model.occ.addRectangle(0, 2 * k, 0, width, 1)

    design = cs.Design.from_gmsh(draw, size=0.1)
    heights = design.mesh.geometry.x[design.mesh.geometry.dofmaps[0][:, 0], 1]
    return MPI.COMM_WORLD.allgather([int(np.sum(heights < 1.5)), int(np.sum(heights > 1.5))])


@pytest.fixture(scope="module")
def reports():
    return json.loads(run(__file__, ranks=4))


def test_four_ranks_agree_with_one(reports):
    _, serial = numbers("direct")
    for idle, found in reports["posts"]:
        assert idle > 0
        for own, expected in zip(found, serial, strict=True):
            assert own == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize("case", range(len(SLIDES)))
def test_a_rank_sees_only_the_facets_that_its_part_has_passed(reports, case):
    cell, options = SLIDES[case]
    _, serial = sliding(cell, "direct", **options)
    for share, found in reports["slides"][case]:
        assert 14 / 30 < share < 0.9
        assert found == pytest.approx(serial, rel=1e-8)


@pytest.mark.parametrize("name", SURFACES)
def test_surfaces_are_joined_as_on_one_rank(reports, name):
    for own, expected in zip(reports["surfaces"][name], table_of(SURFACES[name]), strict=True):
        assert own == pytest.approx(expected, rel=1e-8, abs=1e-10)


def test_no_rank_sees_all_of_a_surface_that_touches_itself(reports):
    assert reports["seen of itself"] < 0.9


def test_each_large_body_is_divided_among_all_ranks(reports):
    cells = np.array(reports["bodies"])
    assert cells / cells.sum(axis=0) == pytest.approx(0.25, abs=0.03)


if __name__ == "__main__":
    methods = "direct", "adjoint"
    found = {
        "posts": [numbers(method) for method in methods],
        "slides": [[sliding(cell, m, **options) for m in methods] for cell, options in SLIDES],
        "surfaces": {name: table_of(model) for name, model in SURFACES.items()},
        "seen of itself": seen_of_itself(),
        "bodies": shares_of_bodies(),
    }
    if MPI.COMM_WORLD.rank == 0:
        json.dump(found, sys.stdout)
