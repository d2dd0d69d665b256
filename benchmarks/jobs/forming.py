"""Strips between rigid tools. Units are mm, N and MPa."""

from collections.abc import Mapping

import numpy as np

import dolfinx_contact_sens as cs

from .drawing import Choices, Job, polygon, steps


def _strip(left: float, right: float, thickness: float, size: float) -> None:
    corners = [(left, 0), (right, 0), (right, thickness), (left, thickness)]
    sides = {"bottom": [0], "right": [1], "top": [2], "left": [3]}
    polygon("strip", [(x, y, size) for x, y in corners], **sides)


def three_point_bending(pick: Choices) -> Job:
    """Half a beam on rollers that are narrower than its cells."""
    depth, radius = pick.between(0.8, 1.5), pick.between(0.5, 2)
    design = cs.Design.from_gmsh(lambda _: _strip(0, 13, depth, 0.5 * pick.cell))
    span = design.parameter("span", pick.between(16, 22))
    friction = pick.among(0, 0.1, 0.2)
    down = cs.Ramp({0: 0, 1: -pick.between(0.03, 0.3)})
    nose = cs.Circle((0, depth + radius), radius, translation=(0, down))
    contacts = [cs.Contact("top", nose, friction=friction)]
    contacts += [cs.Contact("bottom", cs.Circle((span / 2, -radius), radius), friction=friction)]
    problem = cs.Problem(
        design,
        cs.NeoHookean(2e5, 0.3),
        supports=[cs.Roller("left")],
        contacts=contacts,
        plane_stress=True,
    )
    return Job(problem, steps(pick.among(1, 2, 5)), -cs.ContactForce(contacts[0], "y"), "span")


def strip_rolling(pick: Choices) -> Job:
    """A roll is pressed into half a strip, and then draws it through by friction alone."""
    radius, travel = pick.between(12, 25), pick.between(1.5, 2.5)
    design = cs.Design.from_gmsh(lambda _: _strip(-5, 2, 1, 0.4 * pick.cell))
    draft = design.parameter("draft", pick.between(0.06, 0.12))
    roll = cs.Circle(
        (0, 1 + radius),
        radius,
        translation=(0, cs.Ramp({0: 0, 1: -draft})),
        rotation=cs.Ramp({1: 0, 2: travel / radius}),
    )
    contact = cs.Contact("top", roll, friction=pick.between(0.2, 0.35))
    problem = cs.Problem(
        design,
        cs.J2Plasticity(7e4, 0.33, 100, pick.between(150, 400)),
        supports=[cs.Roller("bottom")],
        contacts=[contact],
    )
    times = [0.5, *np.linspace(1, 2, pick.among(7, 11, 16))]
    return Job(problem, times, -cs.ContactForce(contact, "y"), "draft")


def sheet_bending(pick: Choices) -> Job:
    """Half a sheet is bent in air, over the sharp shoulder of a V-die."""
    opening, radius = pick.between(5, 8), pick.between(1.5, 3)

    def draw(p: Mapping[str, float]) -> None:
        _strip(0, opening + 4, p["t"], 0.45 * pick.cell)

    design = cs.Design.from_gmsh(draw, {"t": pick.between(0.8, 1.2)})
    down = cs.Ramp({0: 0, 1: -opening * pick.between(0.2, 0.35)})
    punch = cs.Circle((0, design["t"] + radius), radius, translation=(0, down))
    die = cs.Profile([(0, -opening), (opening, 0), (opening + 10, 0)])
    friction = pick.among(0, 0.05, 0.1, 0.15)
    contacts = [cs.Contact("top", punch, friction=friction)]
    contacts += [cs.Contact("bottom", die, friction=friction)]
    problem = cs.Problem(
        design,
        cs.J2Plasticity(70e3, 0.33, 190, cs.Swift(0.01, 0.22)),
        supports=[cs.Roller("left")],
        contacts=contacts,
    )
    return Job(problem, steps(pick.among(4, 8, 12)), -cs.ContactForce(contacts[0], "y"), "t")
