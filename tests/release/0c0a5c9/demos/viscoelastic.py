"""A material of one's own: a viscoelastic pad relaxes under a roller.

Only the update is written here. The tangent and the sensitivities come with it.
"""

import numpy as np
import ufl
from common import MESHES, arguments, show

import dolfinx_contact_sens as cs

small, output = arguments(__doc__)
design = cs.Design.from_gmsh(MESHES / "block.geo", {"H": 10.0, "size": 0.8 if small else 0.4})
G, K = 2.0, 500.0
G1, tau = design.parameter("G1", 5.0), design.parameter("tau", 1.5)


def update(F: ufl.core.expr.Expr, old: dict, dt: ufl.core.expr.Expr) -> tuple:
    """A spring in parallel with a spring and a dashpot, by the backward Euler method."""
    strain = ufl.sym(F) - ufl.Identity(3)
    viscous = (tau * old["viscous"] + dt * ufl.dev(strain)) / (tau + dt)
    shear = 2 * G * ufl.dev(strain) + 2 * G1 * (ufl.dev(strain) - viscous)
    return shear + K * ufl.tr(strain) * ufl.Identity(3), {"viscous": viscous}


rubber = cs.Inelastic(update, {"viscous": np.zeros((3, 3))}, finite_strain=False)
roller = cs.Circle((0, 20), 10, translation=(0, cs.Ramp({0: 0, 1: -0.5})))
contact = cs.Contact("top", roller, friction=0.3)
problem = cs.Problem(
    design, rubber, supports=[cs.Displacement("bottom", x=0, y=0)], contacts=[contact]
)

times, responses = np.linspace(0, 5, 11 if small else 41), {"force": -cs.ContactForce(contact, "y")}
result = problem.solve(times, responses, wrt=["G1", "tau"], method="direct")
result.save(output / "result.json")
result.plot_history(output / "force.png", "force")
show(cs.check_gradient(problem, times, responses, ["H", "G1", "tau"]))
