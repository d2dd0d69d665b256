"""Crown the face of a steel punch, with 50 spline parameters, so that it presses evenly on a block.

A flat face has a singular pressure at its edge. The best face mirrors the dent that an even
pressure makes in a half-plane, which is known in closed form. All numbers are ours. Units: mm, MPa.
"""

from mpi4py import MPI

import numpy as np
from common import MESHES, arguments, show
from matplotlib.figure import Figure
from scipy.special import xlogy

import dolfinx_contact_sens as cs

A, LOAD, E, NU = 10.0, 200.0, 210e3, 0.3  # A is the punch's half width.


def model(size: float) -> tuple[cs.Problem, list[str], dict[str, cs.Response]]:
    """The problem, the spline's parameters, and the mean square of the pressure's relative miss."""
    design = cs.Design.from_gmsh(MESHES / "punch.geo", {"a": A, "size": size}, order=2)
    names = design.spline("lift", "face", 50, direction=(0, 1), fixed="back", free_ends=True)
    contact = cs.Contact("face", "surface")
    problem = cs.Problem(
        design,
        cs.LinearElastic(E, NU),
        supports=[cs.Displacement("symmetry", x=0), cs.Displacement("far", x=0, y=0)],
        loads=[cs.Traction("back", (0, -LOAD))],
        contacts=[contact],
    )
    unevenness = cs.Integral(lambda s: (s.pressure / LOAD - 1) ** 2, contact=contact) / A
    return problem, names, {"unevenness": unevenness}


small, output = arguments(__doc__)
size = 0.2 if small else 0.1
problem, names, responses = model(size)
show(cs.check_gradient(problem, [1], responses, [names[25], names[-2]], step=1e-7))

first = problem.solve([1], responses)
first.plot_pressure(output / "before.png")
nodes = problem.design.mesh.geometry.x.copy()

optimum = cs.optimize(
    problem,
    [1],
    responses["unevenness"],
    bounds=dict.fromkeys(names, (-0.01, 0.01)),
    optimizer="L-BFGS-B",
    max_iterations=25 if small else 100,
)
show(f"{len(optimum.history) - 1} iterations, {optimum.evaluations} designs.", optimum.message)
optimum.plot_history(output / "history.png")
best = problem.solve([1], responses)
best.save(output / "result.json")
best.plot_pressure(output / "after.png")

# The face's nodes are those on y = 0 that have moved.
lift = problem.design.mesh.geometry.x[:, 1] - nodes[:, 1]
face = (nodes[:, 1] == 0) & (lift != 0)
rows = np.vstack(MPI.COMM_WORLD.allgather(np.column_stack([nodes[face, 0], lift[face]])))
x, lift = rows[np.argsort(rows[:, 0])].T
dent = xlogy(1 + x / A, 1 + x / A) + xlogy(1 - x / A, 1 - x / A)
crown, exact = lift - lift[0], 2 * (1 - NU**2) * LOAD * A / (np.pi * E) * dent
show(f"The crown misses the closed form by {np.abs(crown - exact).max() / exact[-1]:.2%} at most.")

# The spline has no CAD model, so a new, finer mesh is moved by the same parameters.
problem, _, responses = model(size / 2)
fresh = [problem.solve([1], responses)]
problem.design.update(optimum.parameters)
fresh.append(problem.solve([1], responses))
fresh[1].plot_pressure(output / "remeshed.png")
labels = ("first", "best", "first, remeshed", "best, remeshed")
a, b, c, d = values = [result.value["unevenness"] for result in (first, best, *fresh)]
for label, value in zip(labels, values, strict=True):
    show(f"{label + ':':16} objective {value:.3e}, rms miss {np.sqrt(value):.2%} of the load")
show(f"Share of the relative gain that survives remeshing: {(1 - d / c) / (1 - b / a):.1%}")

if MPI.COMM_WORLD.rank == 0:
    figure = Figure(figsize=(7, 4), layout="constrained")
    axes = figure.subplots()
    axes.plot(x, 1e3 * crown, label="optimised")
    axes.plot(x, 1e3 * exact, "k:", label="closed form")
    axes.set(xlabel="x (mm)", ylabel="crown (µm)")
    axes.grid(alpha=0.3)
    axes.legend()
    figure.savefig(output / "crown.png", dpi=150)
