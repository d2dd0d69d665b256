"""Solves seeded random contact problems with default settings, and counts the failures.

Usage: python benchmarks/robustness.py [first seed] [last seed]
"""

import sys
import time

from mpi4py import MPI

import dolfinx
import numpy as np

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


def random_problem(seed: int) -> tuple[cs.Problem, np.ndarray, str]:
    """A block that a tool presses, drags to and fro and leaves; the times; and a description."""
    rng = np.random.default_rng(seed)
    kinematics = rng.choice(["plane", "axisymmetric", "3D"], p=[0.65, 0.15, 0.2])
    dim, revolved = 3 if kinematics == "3D" else 2, kinematics == "axisymmetric"
    degree, simplex = int(rng.choice([1, 2])), bool(rng.integers(2))
    n = int(rng.integers(3, 5 + 3 * (2 - degree)) if dim == 3 else rng.integers(5, 16))
    cells = dolfinx.mesh.CellType
    if dim == 2:
        cell = cells.triangle if simplex else cells.quadrilateral
        box = [(0 if revolved else -2, 0), (2, 1.5)]
        mesh = dolfinx.mesh.create_rectangle(MPI.COMM_WORLD, box, (2 * n, n // 2 + 2), cell)
    else:
        cell = cells.tetrahedron if simplex else cells.hexahedron
        mesh = dolfinx.mesh.create_box(
            MPI.COMM_WORLD, [(-2, 0, 0), (2, 1.5, 1.5)], (2 * n, 3, n), cell
        )
    E, nu = 10 ** rng.uniform(-1, 6), rng.choice([0.0, 0.3, 0.45, 0.499])
    materials = [
        cs.LinearElastic(E, nu),
        cs.NeoHookean(E, nu),
        cs.MooneyRivlin(E / 8, E / 24, 200 * E),
        cs.J2Plasticity(E, min(nu, 0.45), E / 200, cs.Swift(0.02, 0.2), kinematic=E / 500),
    ]
    material = materials[rng.integers(len(materials))]
    friction = rng.choice([0, 0.1, 0.3, 0.6, 0.9, 1.0])
    penalty = rng.choice([None, None, 10 ** rng.uniform(1, 9) * E * n / 2])
    depth, drag = rng.uniform(0.02, 0.25), 0 if revolved else rng.uniform(0, 0.8)
    gap = rng.choice([0.0, 0.05, -0.03])
    translation = (
        cs.Ramp({1: 0, 2: drag, 3: -drag / 2}),
        cs.Ramp({0: 0, 1: -depth - gap, 3: -depth - gap, 4: 0.1}),
        0,
    )
    obstacle = tool(rng, dim, revolved, 1.5 + gap, translation=translation[:dim])
    supports = [cs.Displacement(lambda x: np.isclose(x[1], 0), *[0] * dim)]
    if dim == 3:
        supports.append(cs.Roller(lambda x: np.isclose(x[2], 0)))
    contact = cs.Contact(
        lambda x: np.isclose(x[1], 1.5), obstacle, friction=friction, penalty=penalty
    )
    problem = cs.Problem(
        cs.Design(mesh),
        material,
        supports=supports,
        contacts=[contact],
        degree=degree,
        axisymmetric=revolved,
    )
    steps = int(rng.choice([1, 2, 5] if dim == 3 else [1, 3, 10]))
    text = (
        f"{kinematics} {cell.name} n={n} degree={degree} {type(material).__name__} nu={nu} "
        f"{type(obstacle).__name__} friction={friction} "
        f"penalty={penalty and f'{penalty / E:.0e} E'} "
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
