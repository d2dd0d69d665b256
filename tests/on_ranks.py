"""Run under mpiexec by test_parallel.py. It prints what every rank found, as JSON."""

import json
import sys
from pathlib import Path

from mpi4py import MPI

import models
import numpy as np
from helpers import BOTTOM, ROOT, TOP, box, solve

import dolfinx_contact_sens as cs

COMM, FOLDER = MPI.COMM_WORLD, Path(sys.argv[1])


def numbers(result):
    found = dict(result.value)
    for name, gradient in result.gradient.items():
        found |= {f"{name} / {parameter}": slope for parameter, slope in gradient.items()}
    return found


def from_cad():
    """A tall block, so that some ranks own no contact facet."""
    design = cs.Design.from_gmsh(ROOT / "meshes" / "block.geo", {"H": 14.0, "W": 3.0}, order=2)
    design.update({"H": 14.2})
    design.parameter("bump", 0, velocity=design.extend({"top": lambda x: (0, np.cos(x[0]))}))
    tool = cs.Circle(
        (0.2, 19.2), 5, translation=(cs.Ramp({1: 0, 2: 0.3}), cs.Ramp({0: 0, 1: -0.2}))
    )
    contact = cs.Contact("top", tool, friction=design.parameter("mu", 0.3))
    supports = [cs.Displacement("bottom", 0, 0), cs.Roller("left")]
    problem = cs.Problem(design, cs.NeoHookean(10, 0.49), supports=supports, contacts=[contact])
    idle = COMM.allreduce(len(problem._model.contacts[0].surface.facets) == 0)
    assert idle > 0 or COMM.size == 1
    responses = {
        "drag": cs.ContactForce(contact, "x"),
        "pressure": cs.PointValue(lambda s: s.pressure, (0.2, 14)),
        "peak": cs.SmoothMax(lambda s: s.pressure, contact=contact),
    }
    result = problem.solve([0.5, 1, 2], responses, wrt=["H", "W", "bump", "mu"], output=FOLDER)
    result.save(FOLDER / "result.json")
    result.plot_deformed(FOLDER / "body.png")
    result.plot_pressure(FOLDER / "pressure.png")
    return result


def errors():
    design = box("triangle", (4, 2))
    design.parameter("dent", 0, velocity=lambda x: (0, 1.0 * ((x[0] > 1.9) & (x[1] > 0.9))))
    base, rubber = cs.Displacement(BOTTOM, 0, 0), cs.NeoHookean(10, 0)
    plate = cs.Plane((0, 1), (0, -1), translation=(0, cs.Ramp({1: -0.1, 1.001: -1e3})))
    crushed = cs.Problem(design, rubber, supports=[base], contacts=[cs.Contact(TOP, plate)])

    def on_last_rank(*_):
        if COMM.rank == COMM.size - 1:
            raise KeyError("mine")

    (FOLDER / "broken.geo").write_text("Point(1) = {0, 0, 0}\nPoint(2)") if COMM.rank == 0 else None
    attempts = [
        lambda: cs.Design.from_gmsh(FOLDER / "broken.geo"),
        lambda: cs.Design.from_gmsh(ROOT / "meshes" / "block.geo", {"height": 1}),
        lambda: design.update({"dent": -0.9}),
        lambda: cs.Problem(design, rubber, supports=[cs.Displacement("base", 0)]),
        lambda: cs.Problem(design, {1: rubber}, supports=[base]),
        lambda: crushed.solve([1], {"u": cs.PointValue(lambda s: s.u[0], (9, 9))}),
        lambda: crushed.solve([1], output=FOLDER / "broken.geo" / "run"),
        lambda: crushed.solve([1], callback=on_last_rank),
        lambda: crushed.solve([1, 2]),
    ]
    caught = []
    for attempt in attempts:
        try:
            attempt()
        except (cs.InputError, cs.ConvergenceError, KeyError) as error:
            caught.append(type(error).__name__)
    return caught


report = {
    "cad": numbers(from_cad()),
    "mixed": numbers(solve(models.pressed("triangle", 2))[0]),
    "axisymmetric": numbers(solve(models.loaded("triangle", 2, True))[0]),
    "3D": numbers(solve(models.pressed("hexahedron", 1, penalty=True))[0]),
    "spline": numbers(solve(models.shaped("spline", "quadrilateral"))[0]),
    "resting": numbers(solve(models.resting("triangle"))[0]),
    "plastic": numbers(solve(models.formed("triangle", 2))[0]),
    "triangulated": numbers(solve(models.triangulated)[0]),
    "two bodies": numbers(solve(models.stacked("triangle", 2))[0]),
    "errors": errors(),
}
if (reports := COMM.gather(report)) is not None:
    print(json.dumps(reports))
