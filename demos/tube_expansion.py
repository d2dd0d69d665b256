"""Pressure expands a tube into a plate, and is let off (Chen, Mori and Hisada 1996, section 4.2).

From the paper: the process, the supports and the three parameters. The dimensions, the steels and
the pressure are ours, and the model is axisymmetric. Units: mm, MPa.
"""

import numpy as np
from common import MESHES, arguments, show

import dolfinx_contact_sens as cs

small, output = arguments(__doc__)
shape = {"radius": 10.0, "taper_length": 4.0, "taper_height": 0.3}
design = cs.Design.from_gmsh(MESHES / "tube.geo", shape | {"size": 0.9 if small else 0.45})
contact = cs.Contact("outside", "hole")
problem = cs.Problem(
    design,
    {
        "tube": cs.J2Plasticity(195e3, 0.3, 200, 1500),
        "plate": cs.J2Plasticity(205e3, 0.3, 400, 2000),
    },
    supports=[cs.Displacement("ends", y=0), cs.Displacement("rim", x=0, y=0)],
    loads=[cs.Pressure("pressurised", cs.Ramp({0: 0, 0.5: 50, 1: 250, 2: 0}))],
    contacts=[contact],
    axisymmetric=True,
)
responses = {
    "grip": cs.Integral(lambda s: s.pressure, contact=contact),
    "axial stress": cs.SmoothMax(lambda s: s.stress[1, 1], cells="tube"),
    "hoop stress": cs.SmoothMax(lambda s: s.stress[2, 2], cells="tube"),
}
times = [*np.linspace(0, 1, 11 if small else 21), 1.5, 2]
result = problem.solve(times, responses, wrt=list(shape))
show("after unloading:", result.value)
result.save(output / "result.json")
result.plot_deformed(output / "residual_stress.png")
show(cs.check_gradient(problem, times, responses, ["radius"] if small else list(shape)))
