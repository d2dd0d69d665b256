"""One elastoplastic cantilever bends onto another (Chen, Mori and Hisada 1996, section 4.1).

From the paper: the steel, the spacing, the 50 steps and the multiplier method. The lengths, the
heights and the load are ours. Units: mm, N.

The paper's lesson is repeated: without the tangent's geometric terms, Newton's method still finds
the equilibrium, but the sensitivity is wrong.
"""

import numpy as np
from common import MESHES, arguments, show

import dolfinx_contact_sens as cs

small, output = arguments(__doc__)
design = cs.Design.from_gmsh(
    MESHES / "cantilevers.geo", {"height": 20.0, "along": 10 if small else 20}
)


def model(geometric_terms: bool) -> cs.Problem:
    """The problem, with or without the terms."""
    contact = cs.Contact(
        "underside", "lower face", method="lagrange", geometric_terms=geometric_terms
    )
    return cs.Problem(
        design,
        cs.J2Plasticity(200e3, 0.3, yield_stress=200, hardening=2e3),
        supports=[cs.Displacement("clamps", x=0, y=0)],
        loads=[cs.Traction("tip", (0, cs.Ramp({0: 0, 1: -380 / design["height"]})))],
        contacts=[contact],
    )


times = np.linspace(0, 1, 21 if small else 51)
responses = {"deflection": cs.PointValue(lambda s: -s.u[1], cs.Point(200, 40))}
problem = model(True)
result = problem.solve(times, responses, wrt=["height"], method="direct")
result.save(output / "result.json")
result.plot_deformed(output / "deformed.png")
result.plot_history(output / "deflection.png", "deflection")
show(cs.check_gradient(problem, times, responses, ["height"]))

without = model(False).solve(times, responses, wrt=["height"])
for name, run in (("with", result), ("without", without)):
    show(
        f"{name:>7} the geometric terms: {run.stats.newton_iterations} iterations,",
        f"deflection {run.value['deflection']:.6f},",
        f"sensitivity {run.gradient['deflection']['height']:.4f}",
    )
