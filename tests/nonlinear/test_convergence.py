"""Ordinary cases that must converge with default settings, and failures that must be clear."""

import logging

import gmsh
import numpy as np
import pytest
import ufl
from helpers import BOTTOM, LEFT, RIGHT, TOP, box

import dolfinx_contact_sens as cs

BASE = cs.Displacement(BOTTOM, 0, 0)


def dragged(friction=0.3, penalty=None, metre=1.0, E=10.0, steps=12, **options):
    design = box("triangle", (12, 5), high=(2 * metre, metre))
    translation = (cs.Ramp({1: 0, 2: 0.4 * metre, 3: 0}), cs.Ramp({0: 0, 1: -0.12 * metre}))
    tool = cs.Circle(
        (0.8 * metre, 2.5 * metre), design.parameter("R", 1.5 * metre), translation=translation
    )
    contact = cs.Contact(
        TOP, tool, friction=friction, penalty=penalty and penalty * E * 6 / metre, **options
    )
    problem = cs.Problem(design, cs.NeoHookean(E, 0.49), supports=[BASE], contacts=[contact])
    responses = {axis: cs.ContactForce(contact, axis) / (E * metre) for axis in "xy"}
    return problem.solve(np.linspace(0, 3, steps + 1), responses, wrt=["R"])


def test_penalties_from_soft_to_stiff_approach_exact_contact():
    exact = dragged()
    for penalty in (10, 1e3, 1e6, 1e9):
        result = dragged(penalty=penalty)
        assert result.stats.cutbacks == 0
        assert 1e-3 / penalty < abs(result.value["y"] / exact.value["y"] - 1) < 1 / penalty


def test_exact_methods_agree():
    exact = dragged().value
    assert dragged(method="lagrange").value == pytest.approx(exact, rel=1e-10)
    assert dragged(method="augmented_lagrangian", penalty=10).value == pytest.approx(
        exact, rel=1e-10
    )


@pytest.mark.parametrize("steps", [3, 30])
def test_high_friction(steps):
    result = dragged(friction=0.9, steps=steps)
    assert np.all(np.abs(result.history["x"]) <= -result.history["y"])
    assert result.history["x"].max() > 0.5 * -result.history["y"].min()


@pytest.mark.parametrize("penalty", [None, 1e4])
def test_units_do_not_matter(penalty):
    si, mm = dragged(0.5, penalty, 0.01, 7e6), dragged(0.5, penalty, 10.0, 7.0)
    assert si.value == pytest.approx(mm.value, rel=1e-10)
    assert si.gradient["x"]["R"] == pytest.approx(1e3 * mm.gradient["x"]["R"], rel=1e-8)
    assert abs(si.stats.newton_iterations - mm.stats.newton_iterations) <= 2


def disc(p):
    occ = gmsh.model.occ
    occ.addDisk(0, 1, 0, 1, 1)
    occ.synchronize()
    gmsh.model.addPhysicalGroup(1, [1], name="rim")
    gmsh.option.setNumber("Mesh.MeshSizeMax", 0.2)


@pytest.mark.parametrize("gap", [0.3, 0.0, -0.05])
@pytest.mark.parametrize("penalty", [None, 1e3])
def test_disc_held_by_contact_alone(gap, penalty):
    design = cs.Design.from_gmsh(disc, order=2)
    flanks = [cs.Plane((0, 1 - np.sqrt(2) - gap), (side, 1)) for side in (-1, 1)]
    contacts = [cs.Contact("rim", flank, friction=0.3, penalty=penalty) for flank in flanks]
    weight = cs.BodyForce((0, cs.Ramp({0: 0, 1: -design.parameter("weight", 0.2)})))
    problem = cs.Problem(design, cs.NeoHookean(10, 0.3), loads=[weight], contacts=contacts)
    lift = sum(cs.ContactForce(c, "y") for c in contacts) / cs.Integral(lambda s: 1)
    result = problem.solve([0, 0.5, 1], {"lift": lift}, wrt=["weight"])
    assert result.history["lift"] == pytest.approx([0, 0.1, 0.2], abs=1e-11)
    assert result.gradient["lift"]["weight"] == pytest.approx(1, rel=1e-9)


@pytest.mark.parametrize("gap", [0.3, 0.0, -0.05])
@pytest.mark.parametrize("supports", [[cs.Roller(LEFT)], []])
def test_block_held_by_a_frictionless_floor(gap, supports, caplog):
    floor = cs.Contact(BOTTOM, cs.Plane((0, -gap), (0, 1)))
    design = box("quadrilateral", (4, 2))
    problem = cs.Problem(
        design,
        cs.LinearElastic(10, 0.3),
        supports=supports,
        loads=[cs.Traction(TOP, (0, -design.parameter("p", 0.5)))],
        contacts=[floor],
    )
    with caplog.at_level(logging.WARNING):
        result = problem.solve([1], {"top": cs.PointValue(lambda s: s.u[1], (1, 1))}, wrt=["p"])
    assert result.value["top"] == pytest.approx(-gap - 0.5 * 0.091, rel=1e-10)
    assert result.gradient["top"]["p"] == pytest.approx(-0.091, rel=1e-9)
    assert ("free to move" in caplog.text) == (not supports)


def test_large_overlap_at_the_start():
    def force(overlap, travel):
        tool = cs.Circle((1, 2 - overlap), 1, translation=(0, cs.Ramp({0: 0, 1: -travel})))
        contact = cs.Contact(TOP, tool)
        problem = cs.Problem(
            box("triangle", (12, 6)), cs.NeoHookean(10, 0.3), supports=[BASE], contacts=[contact]
        )
        return problem.solve(np.linspace(0, 1, 6), {"F": cs.ContactForce(contact, "y")}).history[
            "F"
        ]

    assert force(0.5, 0) == pytest.approx(np.full(6, force(0, 0.5)[-1]), rel=1e-9)


@pytest.mark.parametrize("degree", [1, 2])
def test_contact_meets_a_symmetry_plane(degree):
    forces = []
    for low, supports in ((-2, []), (0, [cs.Roller(LEFT)])):
        tool = cs.Circle((0, 4), 3, translation=(0, cs.Ramp({0: 0, 1: -0.15, 2: -0.05})))
        contact = cs.Contact(TOP, tool, friction=0.4)
        design = box("quadrilateral", (8 * (2 - low), 6), low=(low, 0))
        problem = cs.Problem(
            design,
            cs.NeoHookean(10, 0.3),
            supports=[BASE, *supports],
            contacts=[contact],
            degree=degree,
        )
        forces.append(
            problem.solve(np.linspace(0, 2, 9), {"F": cs.ContactForce(contact, "y")}).history["F"]
        )
    assert 2 * forces[1] == pytest.approx(forces[0], rel=2e-4)


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("friction", [0, 0.5])
def test_contact_meets_a_clamp(degree, friction):
    floor = cs.Contact(
        BOTTOM,
        cs.Plane((0, 0), (0, 1), translation=(cs.Ramp({1: 0, 2: 0.3}), 0)),
        friction=friction,
    )
    clamp = cs.Displacement(LEFT, 0, 0)
    problem = cs.Problem(
        box("triangle", (12, 4)),
        cs.NeoHookean(10, 0.3),
        supports=[clamp],
        loads=[cs.Traction(TOP, (0, -0.2))],
        contacts=[floor],
        degree=degree,
    )
    responses = {
        f"{k.__name__} {a}": k(o, a)
        for k, o in ((cs.ContactForce, floor), (cs.Reaction, clamp))
        for a in "xy"
    }
    value = problem.solve([1, 1.5, 2], responses).value
    assert value["ContactForce y"] + value["Reaction y"] == pytest.approx(0.4, rel=1e-10)
    assert value["ContactForce x"] == pytest.approx(-value["Reaction x"], abs=1e-11)
    assert value["ContactForce x"] == pytest.approx(friction * value["ContactForce y"], abs=1e-10)


@pytest.mark.parametrize("same_region", [False, True])
def test_block_wedged_in_a_rough_corner(same_region):
    regions = [[BOTTOM, LEFT]] * 2 if same_region else [BOTTOM, LEFT]
    walls = [
        cs.Contact(r, cs.Plane((0, 0), n), friction=0.6)
        for r, n in zip(regions, [(0, 1), (1, 0)], strict=True)
    ]
    loads = [cs.Traction(TOP, (0, -0.2)), cs.Traction(RIGHT, (-0.3, 0))]
    problem = cs.Problem(
        box("quadrilateral", (8, 4)), cs.NeoHookean(10, 0.3), loads=loads, contacts=walls
    )
    forces = {axis: sum(cs.ContactForce(wall, axis) for wall in walls) for axis in "xy"}
    assert problem.solve([1, 2], forces).value == pytest.approx({"x": 0.3, "y": 0.4}, rel=1e-10)


def test_two_regions_on_one_obstacle():
    design = box("quadrilateral", (8, 2))
    plate = cs.Plane((0, 0.99), (0, -1))
    halves = [lambda x, s=s: (x[1] > 0.99) & (s * (x[0] - 1) > -1e-9) for s in (-1, 1)]
    contacts = [cs.Contact(half, plate) for half in halves]
    problem = cs.Problem(design, cs.LinearElastic(10, 0), supports=[BASE], contacts=contacts)
    force = problem.solve([1], {"F": sum(cs.ContactForce(c, "y") for c in contacts)}).value["F"]
    assert force == pytest.approx(-0.2, rel=1e-9)


def test_spinning_roller_drags_the_right_way_in_large_steps():
    roller = cs.Circle((1, 1.95), 1, rotation=cs.Ramp({1: 0, 2: 10}))
    contact = cs.Contact(TOP, roller, friction=0.2)
    problem = cs.Problem(
        box("triangle", (12, 4)), cs.NeoHookean(10, 0.3), supports=[BASE], contacts=[contact]
    )
    ratio = cs.Integral(lambda s: s.shear[0], contact=contact) / cs.Integral(
        lambda s: s.pressure, contact=contact
    )
    assert problem.solve([1, 2], {"ratio": ratio}).value["ratio"] == pytest.approx(0.2, rel=0.02)


def test_a_stuck_body_turns_with_its_floor():
    def spun(angle):
        turn = lambda t: angle * max(t - 1, 0)  # noqa: E731
        floor = cs.Contact(
            BOTTOM, cs.Plane((0, 0), (0, 1), rotation=turn), friction=0.8, penalty=100
        )
        weight = cs.BodyForce(lambda t: (0.3 * np.sin(turn(t)), -0.3 * np.cos(turn(t))))
        problem = cs.Problem(
            box("triangle", (6, 3)), cs.NeoHookean(10, 0.3), loads=[weight], contacts=[floor]
        )
        responses = {
            "stress": cs.Integral(lambda s: s.von_mises**2),
            "radius": cs.PointValue(lambda s: ufl.dot(s.X + s.u, s.X + s.u), (2, 0)),
        }
        return problem.solve([1, 1.5, 2], responses).value

    assert spun(2.0) == pytest.approx(spun(0.0), rel=1e-9)


def test_cutbacks_do_not_change_the_answer():
    def tip(times):
        design = box("quadrilateral", (20, 1), high=(10, 0.2))
        load = cs.Traction(RIGHT, (0, cs.Ramp({0: 0, 1: -design.parameter("P", 5.0)})))
        problem = cs.Problem(
            design, cs.NeoHookean(1e3, 0.3), supports=[cs.Displacement(LEFT, 0, 0)], loads=[load]
        )
        return problem.solve(times, {"tip": cs.PointValue(lambda s: s.u[1], (10, 0))}, wrt=["P"])

    leap, walk = tip([1]), tip(np.linspace(0, 1, 41))
    assert leap.stats.cutbacks > 0
    assert leap.value["tip"] == pytest.approx(walk.value["tip"], rel=1e-10)
    assert leap.gradient["tip"]["P"] == pytest.approx(walk.gradient["tip"]["P"], rel=1e-7)


def test_crushing_gives_the_converged_part_and_a_usable_problem():
    design = box("triangle", (4, 2))
    plate = cs.Plane(
        (0, 1), (0, -1), translation=(0, cs.Ramp({0: 0, 4: -design.parameter("travel", 1.2)}))
    )
    contact = cs.Contact(TOP, plate)
    problem = cs.Problem(design, cs.NeoHookean(10, 0), supports=[BASE], contacts=[contact])
    force = cs.ContactForce(contact, "y")
    responses = {"F": force, "early": force.at(1), "late": force.at(4)}
    with pytest.raises(cs.ConvergenceError, match=r"on the way to t = 4\.") as caught:
        problem.solve([0.5, 1, 4], responses, wrt=["travel"])
    part = caught.value.result
    again = problem.solve([0.5, 1], {"F": force}, wrt=["travel"])
    assert 1 < caught.value.time < 4
    assert part.times.tolist() == [0.5, 1]
    assert part.value == {"F": again.value["F"], "early": again.value["F"]}
    assert part.gradient["early"] == pytest.approx(again.gradient["F"])
    assert np.array_equal(part.displacement.x.array, again.displacement.x.array)


@pytest.mark.parametrize("traction", [(0, 0.1), (0.2, -0.1)])
def test_lift_off_and_sliding_away_name_their_cause(traction):
    floor = cs.Contact(BOTTOM, cs.Plane((0, 0), (0, 1)), friction=0.3)
    load = cs.Traction(TOP, cs.Ramp({1: (0, -0.1), 2: traction}))
    problem = cs.Problem(
        box("triangle", (6, 2), high=(2, 0.3)),
        cs.NeoHookean(10, 0.3),
        loads=[load],
        contacts=[floor],
    )
    with pytest.raises(cs.ConvergenceError, match="Nothing holds") as caught:
        problem.solve([1, 2], {"F": cs.ContactForce(floor, "y")})
    assert caught.value.result.history["F"] == pytest.approx([0.2])


@pytest.mark.parametrize(
    ("make", "depth"),
    [
        (lambda **motion: cs.Circle((1, 6.3), 0.3, **motion), 5.4),
        (lambda **motion: cs.Circle((1, 1.3), 0.3, **motion), 0.7),
        (
            lambda **motion: cs.Profile(
                [(0.6, 1), (1.4, 1), (1.4, 1.2), (0.6, 1.2), (0.6, 1)], 0.09, **motion
            ),
            0.15,
        ),
        (
            lambda **motion: cs.Profile([(0.7, 3), (0.7, 1), (1.3, 1), (1.3, 3)], 0.15, **motion),
            0.4,
        ),
    ],
)
def test_a_tool_does_not_tunnel_in_one_step(make, depth):
    contact = cs.Contact(TOP, make(translation=(0, cs.Ramp({0: 0, 1: -depth}))))
    problem = cs.Problem(
        box("triangle", (16, 8)), cs.LinearElastic(10, 0.3), supports=[BASE], contacts=[contact]
    )
    leap, walk = (
        problem.solve(t, {"F": cs.ContactForce(contact, "y")}).value
        for t in ([1], np.linspace(0, 1, 61))
    )
    assert walk["F"] < -1
    # Around a corner as small as a cell, the discrete equilibrium is not quite unique.
    assert leap == pytest.approx(walk, rel=0.02)


def test_a_field_times_the_time_survives_cutbacks():
    design = box("quadrilateral", (20, 1), high=(10, 0.2))
    q = -0.2 * ufl.SpatialCoordinate(design.mesh)[0]
    clamp, tip = cs.Displacement(LEFT, 0, 0), {"tip": cs.PointValue(lambda s: s.u[1], (10, 0))}
    results = [
        cs.Problem(
            design, cs.NeoHookean(1e3, 0.3), supports=[clamp], loads=[cs.Traction(TOP, (0, load))]
        ).solve([1], tip)
        for load in (lambda t: t * q, cs.Ramp({0: 0, 1: q}))
    ]
    assert results[0].stats.cutbacks > 0
    assert results[0].value == pytest.approx(results[1].value)
