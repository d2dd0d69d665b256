"""The error of Hertz derivatives against the cell size, as a root mean square over 30 loads."""

from pathlib import Path

from mpi4py import MPI

import numpy as np

import dolfinx_contact_sens as cs

E, NU, R = 1000.0, 0.3, 1000.0

for fine in (0.2, 0.1, 0.05, 0.02, 0.01):
    design = cs.Design.from_gmsh(
        Path(__file__).parent.parent / "meshes" / "half_space.geo", {"fine": fine, "L": 1000}
    )
    radius = design.parameter("R", R)
    contact = cs.Contact("surface", cs.Sphere((0, radius), radius, translation=(0, lambda t: -t)))
    supports = [cs.Displacement("far", x=0, y=0)]
    problem = cs.Problem(
        design, cs.LinearElastic(E, NU), supports=supports, contacts=[contact], axisymmetric=True
    )
    responses = {
        "force": -cs.ContactForce(contact, "y"),
        "peak": cs.PointValue(lambda s: s.pressure, (0, 0)),
    }
    depths = np.linspace(0.8e-3, 1.3e-3, 30)
    result = problem.solve(depths, responses, wrt=["R"], method="direct")
    force = 4 / 3 * E / (1 - NU**2) * np.sqrt(R * depths**3)
    peak = 1.5 * force / (np.pi * R * depths)
    pairs = {
        "force": (result.history["force"], force),
        "peak": (result.history["peak"], peak),
        "d(force)/dR": (result.gradient_history["force"]["R"], force / (2 * R)),
        "d(peak)/dR": (result.gradient_history["peak"]["R"], -peak / (2 * R)),
    }
    errors = [
        f"{k} {np.sqrt(np.mean((ours / exact - 1) ** 2)):.2%}" for k, (ours, exact) in pairs.items()
    ]
    if MPI.COMM_WORLD.rank == 0:
        print(f"{1 / fine:3.0f} cells in the contact radius:", ", ".join(errors))
