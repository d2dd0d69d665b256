"""Solves seeded random contact problems with default settings, and counts the failures.

Usage: python benchmarks/robustness.py [first seed] [last seed]
"""

import sys
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))

from mpi4py import MPI

import numpy as np
import ufl
from helpers import BOTTOM, CELLS, TOP, boxes
from models import maxwell

import dolfinx_contact_sens as cs


def tool(
    rng: np.random.Generator, dim: int, revolved: bool, top: float, **motion: object
) -> object:
    """A random obstacle whose lowest point is at the height ``top``."""
    radius, x = rng.uniform(0.5, 2.5), 0.0 if revolved else rng.uniform(-0.3, 0.3)
    kind = rng.choice(["round", "round", "plane", "profile", "spline"])
    if kind == "plane":
        return cs.Plane((0, top, 0)[:dim], (0, -1, 0)[:dim], **motion)
    if kind == "profile":
        corners = [(x - 1.2, top + 2), (x - 0.6, top), (x + 0.6, top), (x + 1.2, top + 2)]
        return cs.Profile(corners, rng.uniform(0.2, 0.6), **motion)
    if kind == "spline":
        return cs.Spline(
            [(x + s, top + s**2 / (2 * radius)) for s in np.linspace(-3, 3, 7)], **motion
        )
    if dim == 2:
        return cs.Circle((x, top + radius), radius, **motion)
    return cs.Sphere((x, top + radius, 0.4), radius, **motion)


def material(rng: np.random.Generator, variant: int) -> tuple[object, float]:
    """A random material and its modulus. The variant chooses within each of four families."""
    E, nu = 10 ** rng.uniform(-1, 6), rng.choice([0.0, 0.3, 0.45, 0.499])
    steel = E, min(nu, 0.45), E / 200
    families = [
        [cs.LinearElastic(E, nu), maxwell(E / 5, 2 * E, E / 5, 1.0)],
        [cs.NeoHookean(E, nu), cs.NeoHookean(E, nu), cs.Hyperelastic(lambda F: E * yeoh(F))],
        [cs.MooneyRivlin(E / 8, E / 24, 200 * E)],
        [cs.J2Plasticity(*steel, cs.Swift(0.02, 0.2), kinematic=E / 500)] * 3
        + [cs.J2Plasticity(*steel, E / 100, finite_strain=False)],
    ]
    family = families[rng.integers(len(families))]
    return family[variant % len(family)], E


def yeoh(F: object) -> object:
    """A rubber that stiffens."""
    J = ufl.det(F)
    excess = J ** (-2 / 3) * ufl.tr(F.T * F) - 3
    return excess / 6 + excess**2 / 100 + 10 * ufl.ln(J) ** 2


def random_problem(seed: int) -> tuple[cs.Problem, np.ndarray, str]:
    """A block that is pressed, dragged to and fro and left; the times; and a description.

    The last fifth of each 200 seeds has a second body in place of a rigid tool.
    """
    rng, extra = np.random.default_rng(seed), np.random.default_rng([seed, 1])
    kinematics = rng.choice(["plane", "axisymmetric", "3D"], p=[0.65, 0.15, 0.2])
    dim, revolved = 3 if kinematics == "3D" else 2, kinematics == "axisymmetric"
    degree, simplex = int(rng.choice([1, 2])), bool(rng.integers(2))
    n = int(rng.integers(3, 5 + 3 * (2 - degree)) if dim == 3 else rng.integers(5, 16))
    cell = CELLS[2 * (dim - 2) + (not simplex)]
    counts = (2 * n, n // 2 + 2) if dim == 2 else (2 * n, 3, n)
    blocks = [(counts, (0 if revolved else -2, 0, 0), (2, 1.5, 1.5))]
    solid, E = material(rng, seed // 4)
    friction = rng.choice([0, 0.1, 0.3, 0.6, 0.9, 1.0])
    penalty = rng.choice([None, None, 10 ** rng.uniform(1, 9) * E * n / 2])
    options = {"friction": friction, "penalty": penalty}
    options["method"] = (
        "penalty" if penalty else str(extra.choice(["augmented_lagrangian", "lagrange"]))
    )
    depth, drag = rng.uniform(0.02, 0.25), 0 if revolved else rng.uniform(0, 0.8)
    gap = rng.choice([0.0, 0.05, -0.03])
    translation = (
        cs.Ramp({1: 0, 2: drag, 3: -drag / 2}),
        cs.Ramp({0: 0, 1: -depth - gap, 3: -depth - gap, 4: 0.1}),
        0,
    )[:dim]
    obstacle = tool(rng, dim, revolved, 1.5 + gap, translation=translation)
    supports = [cs.Displacement(10 + BOTTOM, *[0] * dim)]
    supports += [cs.Roller(lambda x: np.isclose(x[2], 0))] * (dim == 3)
    kind, sides, materials = type(obstacle).__name__, (10 + TOP, obstacle), solid
    if seed % 200 < 160:
        design = boxes(cell, *blocks)
    else:
        upper = (n + 1, 2, n // 2 + 1), (0 if revolved else -0.9, 3, 0), (0.9, 4, 0.9)
        design = boxes(cell, *blocks, upper)
        x = design.mesh.geometry.x
        x[:, 1] += (x[:, 1] > 2) * (gap - 1.5 + (4 - x[:, 1]) * x[:, 0] ** 2 / extra.uniform(2, 5))
        supports.append(cs.Displacement(20 + TOP, *translation))
        materials = {1: solid, 2: cs.NeoHookean(E * 10 ** extra.uniform(-0.5, 1), 0.3)}
        faces = [20 + BOTTOM, 10 + TOP]
        kind = str(extra.choice(["bodies", "swapped", "self", "nodes"][: 4 - revolved]))
        sides = {"swapped": faces[::-1], "self": (faces, faces)}.get(kind, faces)
        options["discretization"] = "node_to_segment" if kind == "nodes" else "mortar"
    problem = cs.Problem(
        design,
        materials,
        supports=supports,
        contacts=[cs.Contact(*sides, **options)],
        degree=degree,
        axisymmetric=revolved,
    )
    steps = int(rng.choice([1, 2, 5] if dim == 3 else [1, 3, 10]))
    text = (
        f"{kinematics} {cell} n={n} degree={degree} {type(solid).__name__} {kind} "
        f"friction={friction} penalty={penalty and f'{penalty / E:.0e} E'} gap={gap} "
        f"depth={depth:.2f} drag={drag:.2f} steps={4 * steps}"
    )
    return problem, np.linspace(0, 4, 4 * steps + 1), text


def main(first: int = 0, last: int = 200) -> None:
    """Print a line for each problem, and the totals."""
    failures, iterations, cutbacks = [], 0, 0
    for seed in range(first, last):
        problem, times, text = random_problem(seed)
        start = time.perf_counter()
        try:
            stats, note = problem.solve(times).stats, "ok"
        except cs.ConvergenceError as error:
            stats, note = error.result.stats, f"FAILED: {str(error)[:90]}"
            failures.append(seed)
        iterations, cutbacks = iterations + stats.newton_iterations, cutbacks + stats.cutbacks
        if MPI.COMM_WORLD.rank == 0:
            cost = f"{stats.newton_iterations} iterations, {stats.cutbacks} cutbacks"
            print(
                f"{seed}: {text}: {cost}, {time.perf_counter() - start:.1f} s, {note}", flush=True
            )
    if MPI.COMM_WORLD.rank == 0:
        print(f"{last - first - len(failures)} of {last - first} converged; failed: {failures}")
        print(f"{iterations} iterations, {cutbacks} cutbacks")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
