"""One elastoplastic half ring is dragged over another, with friction. Units: mm, N.

The problem and the points are those of Neto, Oliveira, Menezes and Alves (2016), as digitised in
the solids4foam tutorial curvedBeams.
"""

from mpi4py import MPI

import numpy as np
from common import MESHES, arguments, show
from matplotlib.figure import Figure

import dolfinx_contact_sens as cs

TRAVEL = [3.2, 6.2, 9.3, 12.5, 15.6, 18.8, 21.9, 24.4, 27.5]
PUBLISHED = {
    "x": [-9.45, -13.52, -15.22, -16.17, -16.85, -17.19, -16.11, -8.31, 2.41],
    "y": [8.04, 13.65, 17.99, 21.54, 25.17, 29.33, 34.46, 39.00, 23.97],
}

small, output = arguments(__doc__)
cells = {"around": 24, "across": 2} if small else {"around": 50, "across": 5}
design = cs.Design.from_gmsh(MESHES / "curved_beams.geo", {"upper_radius": 10.0} | cells, order=2)
fixed = cs.Displacement("lower ends", x=0, y=0)
problem = cs.Problem(
    design,
    cs.J2Plasticity(689.56, 0.32, yield_stress=31, hardening=261.2),
    supports=[fixed, cs.Displacement("upper ends", x=lambda t: t, y=0)],
    contacts=[cs.Contact("upper rim", "lower rim", friction=design.parameter("mu", 0.3))],
)
times, responses = np.linspace(0, 31.5, 64), {axis: cs.Reaction(fixed, axis) for axis in "xy"}
stages: list[cs.Result] = []
result = problem.solve(times, responses, callback=stages.append)
result.save(output / "result.json")
stages[38].plot_deformed(output / "deformed.png")

for axis, points in PUBLISHED.items():
    misses = (np.interp(TRAVEL, times, result.history[axis]) - points) / np.abs(points).max()
    show(f"F{axis}, less the published value, in % of its peak:", np.round(100 * misses, 1))
show(cs.check_gradient(problem, times[:20], responses, ["upper_radius", "mu"]))

if MPI.COMM_WORLD.rank == 0:
    figure = Figure(figsize=(7, 4.5), layout="constrained")
    axes = figure.subplots()
    for axis, colour in zip("xy", ["C0", "C1"], strict=True):
        axes.plot(times, result.history[axis], colour, label=f"F{axis}")
        axes.plot(TRAVEL, PUBLISHED[axis], colour + "o", label=f"F{axis}, published")
    axes.set(xlabel="travel (mm)", ylabel="reaction (N/mm)")
    axes.grid(alpha=0.3)
    axes.legend()
    figure.savefig(output / "reactions.png", dpi=150)
