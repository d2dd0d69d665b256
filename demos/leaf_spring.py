"""A rigid block loads, unloads and reloads two elastoplastic leaves, without and with friction.

After Chen, Hisada, Nakamura and Mori (1999), section 3.2. From the paper: the arrangement, the two
friction coefficients and the parameters. The dimensions and the steel are ours. Units: mm, N.

The block touches along a line, far narrower than a cell. Exact contact would jump from node to
node, with a spike in the derivative by the length at each jump. A penalty that lets the block sink
in by a hundredth of a millimetre spreads it over a few short cells.
"""

import numpy as np
from common import MESHES, arguments, show

import dolfinx_contact_sens as cs


def model(small: bool = False) -> tuple[cs.Problem, np.ndarray, dict[str, cs.Response]]:
    """The problem with friction, its times and its responses."""
    cells = {"along": 4, "under": 2} if small else {"along": 6, "under": 16}
    design = cs.Design.from_gmsh(MESHES / "leaf_spring.geo", {"L": 60.0} | cells)
    mu = design.parameter("mu", 0.5)
    stroke = cs.Ramp({0: 0, 1: -6, 1.5: -4, 2.5: -8})
    block = cs.Cylinder((design["L"] - 4, 0, 44), (0, 1, 0), 40, translation=(0, 0, stroke))
    pressed = cs.Contact("top", block, friction=mu, penalty=2e3)
    problem = cs.Problem(
        design,
        cs.J2Plasticity(200e3, 0.3, yield_stress=800, hardening=5e3),
        supports=[cs.Displacement("clamp", x=0, y=0, z=0), cs.Roller("symmetry")],
        contacts=[pressed, cs.Contact("lower leaf", "underside", friction=mu)],
    )
    times = np.linspace(0, 2.5, 6 if small else 21)
    return problem, times, {"force": -2 * cs.ContactForce(pressed, "z")}


if __name__ == "__main__":
    small, output = arguments(__doc__)
    problem, times, responses = model(small)
    for friction in (0.5,) if small else (0.0, 0.5):
        problem.design.update({"mu": friction})
        result = problem.solve(times, responses, wrt=["L", "mu"], method="direct")
        show(f"friction {friction}:", result.value)
        result.plot_history(output / f"force_{friction}.png", "force")
    result.save(output / "result.json")
    result.plot_deformed(output / "deformed.png")
    show(cs.check_gradient(problem, times, responses, ["L"] if small else ["L", "mu"], step=1e-6))
