"""Solves one case with this package, and prints a line of JSON."""

import functools
import json
import sys
import time

from mpi4py import MPI

import gmsh
import numpy as np
import rods
from cases import BEAM, BEAMS, CIRCLE, CIRCLE_FRICTION, CIRCLE_STEPS, NU, SPHERE, STEEL, E
from dolfinx import mesh

import dolfinx_contact_sens as cs

Case = tuple[cs.Problem, np.ndarray, dict[str, cs.Response]]


def _on_base(
    design: cs.Design,
    tool: object,
    top: float,
    degree: int,
    solver: str = "auto",
    **contact: object,
) -> Case:
    dim = design.mesh.geometry.dim
    pair = cs.Contact(lambda x: np.isclose(x[dim - 1], top), tool, **contact)
    base = cs.Displacement(lambda x: np.isclose(x[dim - 1], 0), *[0] * dim)
    rubber = cs.NeoHookean(design.parameter("E", E), NU)
    problem = cs.Problem(
        design, rubber, supports=[base], contacts=[pair], degree=degree, solver=solver
    )
    drag = {"drag": cs.ContactForce(pair, "x")} if contact else {}
    return problem, np.zeros(0), {"load": -cs.ContactForce(pair, "xyz"[dim - 1])} | drag


def sphere(
    cells: int = SPHERE["cells"], steps: int = SPHERE["steps"], solver: str = "auto"
) -> Case:
    """The sphere on a cube."""
    cube = mesh.create_unit_cube(MPI.COMM_WORLD, cells, cells, cells, mesh.CellType.hexahedron)
    design, down = cs.Design(cube), cs.Ramp({0: 0, 1: -SPHERE["depth"]})
    radius = design.parameter("R", SPHERE["radius"])
    ball = cs.Sphere((0.5, 0.5, 1 + radius), radius, translation=(0, 0, down))
    problem, _, responses = _on_base(design, ball, 1, 1, solver)
    return problem, np.linspace(0, 1, steps + 1)[1:], responses


def circle() -> Case:
    """The circle on a block."""
    (width, height), radius = CIRCLE["size"], CIRCLE["radius"]
    corners = [(-width / 2, 0), (width / 2, height)]
    block = mesh.create_rectangle(
        MPI.COMM_WORLD, corners, CIRCLE["cells"], mesh.CellType.quadrilateral
    )
    path = cs.Ramp({1: 0, 2: CIRCLE["travel"]}), cs.Ramp({0: 0, 1: -CIRCLE["depth"]})
    tool = cs.Circle((0, height + radius), radius, translation=path)
    problem, _, responses = _on_base(cs.Design(block), tool, height, 2, friction=CIRCLE_FRICTION)
    return problem, np.linspace(0, 2, CIRCLE_STEPS + 1)[1:], responses


def _beams(_: dict) -> None:
    geo, groups = gmsh.model.geo, {"clamp": []}
    for name, (length, y, count) in BEAMS.items():
        corners = [(0, y), (length, y), (length, y + BEAM["height"]), (0, y + BEAM["height"])]
        points = [geo.addPoint(*corner, 0) for corner in corners]
        sides = [geo.addLine(points[i], points[(i + 1) % 4]) for i in range(4)]
        for side, cells in zip(sides, [count, BEAM["across"]] * 2, strict=True):
            geo.mesh.setTransfiniteCurve(side, cells + 1)
        geo.mesh.setTransfiniteSurface(face := geo.addPlaneSurface([geo.addCurveLoop(sides)]))
        geo.mesh.setRecombine(2, face)
        groups["clamp"].append(sides[3])
        groups |= {
            f"{name} {n}": [s] for n, s in zip(("bottom", "tip", "top"), sides, strict=False)
        }
    geo.synchronize()
    for name, curves in groups.items():
        gmsh.model.addPhysicalGroup(1, curves, name=name)


def beams() -> Case:
    """The two beams."""
    push = cs.Displacement("upper tip", y=cs.Ramp({0: 0, 1: -BEAM["push"]}))
    problem = cs.Problem(
        cs.Design.from_gmsh(_beams),
        cs.J2Plasticity(**STEEL),
        supports=[cs.Displacement("clamp", 0, 0), push],
        contacts=[cs.Contact("lower top", "upper bottom", friction=BEAM["friction"])],
    )
    return problem, np.linspace(0, 1, BEAM["steps"] + 1)[1:], {"load": -cs.Reaction(push, "y")}


def crossed_rods(size: str) -> Case:
    """The rods, with one of their meshes."""
    design = cs.Design.from_gmsh(
        lambda p: rods.draw(p, rods.CELLS[size]), {"R": rods.RADIUS}, order=2
    )
    path = cs.Ramp({1: 0, 2: rods.TRAVEL}), 0, cs.Ramp({0: 0, 1: -rods.DEPTH})
    top = cs.Displacement(lambda x: np.isclose(x[2], rods.HEIGHT), *path)
    base = cs.Displacement(lambda x: np.isclose(x[2], -rods.HEIGHT), 0, 0, 0)
    problem = cs.Problem(
        design,
        cs.LinearElastic(rods.E, rods.NU),
        supports=[top, base],
        contacts=[cs.Contact("upper", "lower", friction=rods.FRICTION)],
    )
    forces = {"load": -cs.Reaction(top, "z"), "drag": cs.Reaction(top, "x")}
    return problem, np.linspace(0, 2, rods.STEPS + 1)[1:], forces


CASES = {"sphere": sphere, "circle": circle, "beams": beams}
CASES["sphere direct"] = functools.partial(sphere, solver="direct")
CASES |= {f"rods {size}": functools.partial(crossed_rods, size) for size in rods.CELLS}

if __name__ == "__main__":
    start = time.perf_counter()
    problem, times, responses = CASES[sys.argv[1]]()
    result = problem.solve(times, responses)
    seconds, iterations = time.perf_counter() - start, result.stats.newton_iterations
    print(json.dumps({"seconds": seconds, "iterations": iterations, "values": result.value}))
