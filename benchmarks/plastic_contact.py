"""Counts the iterations of plastic contact, with cutbacks. The target is 8 for each of 60 steps.

Usage: python benchmarks/plastic_contact.py [case ...]
"""

import itertools
import logging
import sys
from collections.abc import Mapping
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent.parent / "demos"))

from mpi4py import MPI

import deep_drawing
import numpy as np
from dolfinx import mesh
from jobs.drawing import polygon, steps

import dolfinx_contact_sens as cs

TARGET = 8
COUNTS = (20, 40, 60)
Case = tuple[cs.Problem, np.ndarray, dict[str, cs.Response]]


def indentation() -> Case:
    """A sphere is pressed by a fifth of its radius into perfectly plastic steel, in axisymmetry."""

    def draw(_: Mapping[str, float]) -> None:
        corners = [(0, -5, 1), (5, -5, 1.5), (5, 0, 1), (1, 0, 0.07), (0, 0, 0.07)]
        polygon("block", corners, base=[0], top=[2, 3])

    ball = cs.Circle((0, 1), 1, translation=(0, cs.Ramp({0: 0, 1: -0.2})))
    contact = cs.Contact("top", ball, friction=0.1)
    problem = cs.Problem(
        cs.Design.from_gmsh(draw),
        cs.J2Plasticity(200e3, 0.3, 400),
        supports=[cs.Displacement("base", 0, 0)],
        contacts=[contact],
        axisymmetric=True,
    )
    return problem, steps(40), {"load": -cs.ContactForce(contact, "y")}


def bending(friction: float) -> Case:
    """NAFEMS R0094, benchmark 3: a sheet is bent into a die, and springs back."""
    sheet = mesh.create_rectangle(
        MPI.COMM_WORLD, [(0, 0), (60, 1)], (60, 2), mesh.CellType.quadrilateral
    )
    punch = cs.Circle((0, 24.5), 23.5, translation=(0, cs.Ramp({0: 0, 1: -28.5})), release=1)
    die = cs.Profile([(-5, -29), (25, -29), (25, 0), (80, 0)], [25, 4], release=1)
    hardening = cs.Swift((194 / 550.4) ** (1 / 0.223), 0.223)
    problem = cs.Problem(
        cs.Design(sheet),
        cs.J2Plasticity(70.5e3, 0.342, 194, hardening),
        supports=[cs.Roller(lambda x: np.isclose(x[0], 0))],
        contacts=[
            cs.Contact(lambda x: np.isclose(x[1], 1), punch, friction=friction),
            cs.Contact(lambda x: np.isclose(x[1], 0), die, friction=friction),
        ],
    )
    tip = cs.PointValue(lambda s: s.u[0], (60, 0))
    return problem, np.append(steps(59), 2), {"springback": tip.at(2) - tip.at(1)}


CASES = {
    "indentation": indentation,
    "bending": lambda: bending(0.1342),
    "smooth_bending": lambda: bending(0),
    "deep_drawing": deep_drawing.model,
}


def in_steps(name: str, count: int) -> Case:
    """A case in some even steps. Its release, after t = 1, is one of them."""
    problem, times, responses = CASES[name]()
    release = times[times > 1]
    return problem, np.append(steps(count - len(release)), release), responses


def main(names: list[str]) -> bool:
    """Print a line for each case and number of steps. Returns whether all cases are on target."""
    logging.getLogger("dolfinx_contact_sens").setLevel(logging.ERROR)
    rates = {}
    for name, count in itertools.product(names, COUNTS):
        problem, times, responses = in_steps(name, count)
        stats = problem.solve(times, responses).stats
        rates[name, count] = stats.newton_iterations / count
        print(
            f"{name}: {rates[name, count]:.2f} iterations in each of {count} steps, "
            f"{stats.cutbacks} cutbacks, {stats.analysis_seconds:.1f} s",
            flush=True,
        )
    worst = max(rates[name, max(COUNTS)] for name in names)
    print(f"In {max(COUNTS)} steps: at most {worst:.2f} (target {TARGET})")
    return worst <= TARGET


if __name__ == "__main__":
    sys.exit(not main(sys.argv[1:] or list(CASES)))
