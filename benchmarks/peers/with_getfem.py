"""Solves one case with GetFEM, and prints a line of JSON. It needs Debian's own Python.

Contact is exact, by the Alart-Curnier law in weak form, as in GetFEM's own contact bricks. The
solver is MUMPS, symmetric where the problem is. Each step starts from an extrapolation.
"""

import json
import sys
import time

import getfem as gf
import numpy as np
from cases import CIRCLE, CIRCLE_FRICTION, CIRCLE_STEPS, NU, SPHERE, E

TOP, BASE = 1, 2
AUGMENTATION = 0.3 * E  # Per cell size. A third of it, or three times it, is no faster.


def block(axes: list[np.ndarray], degree: int, radius: float) -> tuple[gf.Model, gf.MeshIm]:
    """A neo-Hookean block on a fixed base, with a pressure p against a round tool at c."""
    dim, mesh = len(axes), gf.Mesh("cartesian", *axes)
    for region, sign in ((TOP, 1), (BASE, -1)):
        mesh.set_region(region, mesh.outer_faces_with_direction(sign * np.eye(dim)[-1], 0.01))
    vectors, scalars = gf.MeshFem(mesh, dim), gf.MeshFem(mesh, 1)
    for space in (vectors, scalars):
        space.set_classical_fem(degree)
    cells, faces = (
        gf.MeshIm(mesh, gf.Integ(f"IM_GAUSS_PARALLELEPIPED({dim},{k})"))
        for k in (2 * degree + 1, 4 * degree + 1)
    )
    model = gf.Model("real")
    model.add_fem_variable("u", vectors)
    model.add_filtered_fem_variable("p", scalars, TOP)
    if dim == 2:
        model.add_filtered_fem_variable("t", scalars, TOP)
        model.add_fem_data("u_old", vectors)
    model.add_initialized_data("lame", [E * NU / (1 + NU) / (1 - 2 * NU), E / 2 / (1 + NU)])
    law = "Compressible_Neo_Hookean_Bonet"
    model.add_finite_strain_elasticity_brick(cells, law, "u", "lame")
    model.add_Dirichlet_condition_with_simplification("u", BASE)
    for name in ("c", "c_old"):
        model.add_initialized_data(name, np.zeros(dim))
    model.add_macro("n", "Normalized(X + u - c)")
    model.add_macro("gap", f"(Norm(X + u - c) - {radius})")
    return model, faces


def walk(model: gf.Model, centres: np.ndarray) -> int:
    """Move the tool through its centres. Returns the number of iterations."""
    search = "lsearch", "simplest", "alpha min", 1.0  # Full steps, which is the fastest here.
    iterations, states = 0, [model.from_variables()] * 2
    for k in range(1, len(centres)):
        if centres.shape[1] == 2:
            model.set_variable("u_old", model.variable("u"))
        model.set_variable("c_old", centres[k - 1])
        model.set_variable("c", centres[k])
        straight = k > 1 and np.allclose(np.diff(centres[k - 2 : k + 1], 2, axis=0), 0)
        model.to_variables(states[-1] + straight * (states[-1] - states[-2]))
        count, converged = model.solve("max_res", 1e-8, "max_iter", 60, "lsolver", "mumps", *search)
        assert converged, f"GetFEM did not converge in step {k}"
        iterations, states = iterations + count, [states[-1], model.from_variables()]
    return int(iterations)


def sphere() -> tuple[int, dict[str, float]]:
    """The sphere on a cube."""
    model, faces = block([np.linspace(0, 1, SPHERE["cells"] + 1)] * 3, 1, SPHERE["radius"])
    r = AUGMENTATION * SPHERE["cells"]
    model.add_macro("trial", f"pos_part(p - {r} * gap)")
    model.add_nonlinear_term(faces, f"-trial * n.Test_u + (trial - p) * Test_p / {r}", TOP, 1, 0)
    heights = 1 + SPHERE["radius"] - np.linspace(0, SPHERE["depth"], SPHERE["steps"] + 1)
    iterations = walk(model, np.array([(0.5, 0.5, z) for z in heights]))
    return iterations, {"load": gf.asm_generic(faces, 0, "-p * n(3)", TOP, model)}


def circle() -> tuple[int, dict[str, float]]:
    """The circle on a block."""
    (width, height), (nx, ny), radius = CIRCLE["size"], CIRCLE["cells"], CIRCLE["radius"]
    axes = [np.linspace(-width / 2, width / 2, nx + 1), np.linspace(0, height, ny + 1)]
    model, faces = block(axes, 2, radius)
    r = AUGMENTATION * nx / width
    model.add_macro("e", "[n(2), -n(1)]")
    model.add_macro("trial", f"pos_part(p - {r} * gap)")
    shear = f"Ball_projection(t - {r} * (u - u_old - c + c_old).e, {CIRCLE_FRICTION} * trial)"
    terms = f"-(p * n + t * e).Test_u + ((trial - p) * Test_p + ({shear} - t) * Test_t) / {r}"
    model.add_nonlinear_term(faces, terms, TOP)
    times = np.linspace(0, 2, CIRCLE_STEPS + 1)
    x, y = (
        CIRCLE["travel"] * (times - 1).clip(0),
        height + radius - CIRCLE["depth"] * times.clip(0, 1),
    )
    iterations = walk(model, np.column_stack([x, y]))
    force = [gf.asm_generic(faces, 0, f"p * n({i}) + t * e({i})", TOP, model) for i in (1, 2)]
    return iterations, {"load": -force[1], "drag": force[0]}


if __name__ == "__main__":
    gf.util_trace_level(0)
    gf.util_warning_level(0)
    start = time.perf_counter()
    iterations, values = {"sphere": sphere, "circle": circle}[sys.argv[1]]()
    seconds = time.perf_counter() - start
    print(json.dumps({"seconds": seconds, "iterations": iterations, "values": values}))
