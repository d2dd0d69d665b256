"""A flat rigid indenter slides on an elastic foundation: how does friction shift the pressure?

After Chen, Hisada, Nakamura and Mori (1999), section 3.1. From the paper: the foundation, its
mesh size, the motion and the friction. The indenter, flat over 30 mm and then rounded, and
the steel are ours. Units: mm, MPa.
"""

from mpi4py import MPI

import numpy as np
from common import MESHES, arguments, show
from matplotlib.figure import Figure

import dolfinx_contact_sens as cs

small, output = arguments(__doc__)
design = cs.Design.from_gmsh(MESHES / "foundation.geo", {"fine": 3.0 if small else 1.67})
indenter = cs.Profile(
    [(-60, 0.35), (-25, 0), (25, 0), (60, 0.35)],
    radii=2000,
    translation=(cs.Ramp({1: 0, 2: 3.33}), cs.Ramp({0: 0, 1: -0.01})),
)
contact = cs.Contact("surface", indenter, friction=design.parameter("mu", 0.5))
problem = cs.Problem(
    design,
    cs.LinearElastic(E=210e3, nu=0.3),
    supports=[cs.Displacement("fixed", x=0, y=0)],
    contacts=[contact],
)
x = np.arange(-20, 26.1, 2.0 if small else 0.5)
pressures = {f"p({at:g})": cs.PointValue(lambda s: s.pressure, cs.Point(at, 0)) for at in x}
forces = {"drag": cs.ContactForce(contact, "x"), "load": -cs.ContactForce(contact, "y")}
times = [1, 1.25, 1.5, 1.75, 2]
result = problem.solve(times, forces | pressures, wrt=["mu"])
result.save(output / "result.json")

chosen = {name: pressures[name] for name in ("p(-10)", "p(4)", "p(16)")}
show(cs.check_gradient(problem, times, forces | chosen, ["mu"]))

if MPI.COMM_WORLD.rank == 0:
    figure = Figure(figsize=(7, 5.5), layout="constrained")
    upper, lower = figure.subplots(2, sharex=True)
    upper.plot(x, [result.value[name] for name in pressures])
    lower.plot(x, [result.gradient[name]["mu"] for name in pressures])
    upper.set(ylabel="pressure (MPa)", title="The indenter slides to the right, with friction 0.5")
    lower.set(ylabel="d(pressure) / d(friction)", xlabel="x (mm)")
    upper.grid(alpha=0.3)
    lower.grid(alpha=0.3)
    figure.savefig(output / "pressure.png", dpi=150)
