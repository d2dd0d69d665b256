"""A ball presses on a rubber pad with a channel in it, and is dragged across. Units: mm, MPa."""

import numpy as np
from common import MESHES, arguments, show

import dolfinx_contact_sens as cs

small, output = arguments(__doc__)
shape = {"H": 6.0, "bore": 1.4, "position": 1.0}
design = cs.Design.from_gmsh(MESHES / "pad.geo", shape | {"size": 2.6 if small else 1.3}, order=2)
R, mu = design.parameter("R", 6.0), design.parameter("mu", 0.4)

motion = (cs.Ramp({1: 0, 2: 2}), 0, cs.Ramp({0: 0, 1: -0.8}))
contact = cs.Contact("top", cs.Sphere((-1, 0, 6 + R), R, translation=motion), friction=mu)
problem = cs.Problem(
    design,
    cs.MooneyRivlin(C10=0.4, C01=0.1, K=500),
    supports=[cs.Displacement("base", x=0, y=0, z=0), cs.Roller("symmetry")],
    contacts=[contact],
)
responses = {
    "load": -2 * cs.ContactForce(contact, "z"),
    "drag": 2 * cs.ContactForce(contact, "x"),
    "stress": cs.SmoothMax(lambda s: s.von_mises),
}
times = np.linspace(0, 2, 5 if small else 9)
result = problem.solve(times, responses, wrt=[*shape, "R", "mu"], method="direct", output=output)
show(result.value)
result.save(output / "result.json")
result.plot_deformed(output / "deformed.png")
result.plot_pressure(output / "pressure.png")
result.plot_history(output / "drag.png", "drag")
show(cs.check_gradient(problem, times, responses, ["bore"] if small else ["bore", "mu"]))
