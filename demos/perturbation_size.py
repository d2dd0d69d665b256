"""How the semi-analytical sensitivities of the leaf spring depend on the perturbation.

After Chen, Hisada, Nakamura and Mori (1999), section 3.2, who found them stable for perturbations
from 1e-3 to 1e-9. Here they are measured against the exact method. The model is that of
leaf_spring.py, with friction. Every run after the first takes its equilibria from checkpoints.
"""

import shutil

from mpi4py import MPI

import numpy as np
from common import arguments, show
from leaf_spring import model
from matplotlib.figure import Figure

small, output = arguments(__doc__)
problem, times, responses = model(small)
names, sizes = ["L", "mu"], 10.0 ** -np.arange(3, 10, 3 if small else 1)
if MPI.COMM_WORLD.rank == 0:
    shutil.rmtree(output / "steps", ignore_errors=True)
options = {"wrt": names, "checkpoint": output / "steps"}
result = problem.solve(times, responses, method="direct", **options)
result.save(output / "result.json")
exact = np.array(list(result.gradient_history["force"].values()))

errors = []
show("The largest error over the history, as a share of the largest sensitivity:")
for size in sizes:
    run = problem.solve(times, responses, method="semi_analytical", perturbation=size, **options)
    found = np.array(list(run.gradient_history["force"].values()))
    errors.append(np.abs(found - exact).max(axis=1) / np.abs(exact).max(axis=1))
    show(f"perturbation {size:.0e}: L {errors[-1][0]:.1e}, mu {errors[-1][1]:.1e}")

if MPI.COMM_WORLD.rank == 0:
    figure = Figure(figsize=(6, 4), layout="constrained")
    axes = figure.subplots()
    axes.loglog(sizes, errors, "o-", label=["leaf length", "friction"])
    axes.set(xlabel="relative perturbation", ylabel="error against the exact method")
    axes.grid(alpha=0.3)
    axes.legend()
    figure.savefig(output / "errors.png", dpi=150)
