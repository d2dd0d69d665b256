"""Glass slides under a rubber wiper blade and bends it over (Kim's chapter, section 5.1).

From the chapter: a hyperelastic blade with a neck and wings, nine shape parameters, and the
responses. The dimensions, the rubber, the friction and the motion are ours. Units: mm, MPa.
"""

import numpy as np
from common import MESHES, arguments, show

import dolfinx_contact_sens as cs

small, output = arguments(__doc__)
shape = {
    "tip_width": 0.8,
    "tip_length": 2.2,
    "wing_width": 4.4,
    "wing_height": 2.4,
    "wing_thickness": 0.6,
    "neck_width": 0.6,
    "neck_length": 1.1,
    "fillet": 0.25,
    "head_width": 4.6,
}
design = cs.Design.from_gmsh(
    MESHES / "wiper.geo", shape | {"size": 0.32 if small else 0.16}, order=2
)

# The glass rises as it moves to the left, and then slides on.
motion = (cs.Ramp({0: 0, 1: -4, 2: -6}), cs.Ramp({0: 0, 0.1: 0.05, 1: 0.7}))
contact = cs.Contact("tip", cs.Plane((0, 0), (0, 1), translation=motion), friction=0.4)
problem = cs.Problem(
    design,
    cs.MooneyRivlin(C10=0.55, C01=0.14, K=1000),
    supports=[cs.Displacement("holder", x=0, y=0)],
    contacts=[contact],
)
responses = {
    "area": cs.Integral(lambda s: 1),
    "neck, left": cs.PointValue(lambda s: s.von_mises, cs.Point(-0.25, 5.74)),
    "neck, right": cs.PointValue(lambda s: s.von_mises, cs.Point(0.25, 5.74)),
    "force": cs.ContactForce(contact, "y"),
}
times = np.linspace(0.1, 2, 20 if small else 39)
result = problem.solve(times, responses, wrt=list(shape), method="direct")
show(result.value)
result.save(output / "result.json")
result.plot_deformed(output / "deformed.png")
result.plot_history(output / "force.png", "force")
show(cs.check_gradient(problem, times, responses, ["neck_width"] if small else list(shape)))
