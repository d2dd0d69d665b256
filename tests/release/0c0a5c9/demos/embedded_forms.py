"""A shape sensitivity in a plain FEniCSx script, with ``forms`` and no ``Problem``.

A roller presses on a block. The sensitivity of the force to the block's height takes one more
solve with the tangent.
"""

from mpi4py import MPI

import numpy as np
import ufl
from common import MESHES, arguments, show
from dolfinx import fem
from dolfinx.fem import petsc
from matplotlib.figure import Figure

import dolfinx_contact_sens as cs
from dolfinx_contact_sens import forms

small, output = arguments(__doc__)
# Any mesh, measures and velocity field will do. Here they come from the CAD.
design = cs.Design.from_gmsh(MESHES / "block.geo", {"H": 10.0, "size": 0.8 if small else 0.4})
mesh, V, dx, ds = design.mesh, design.velocity("H"), design.dx(degree=4), design.ds("top", degree=8)

space = fem.functionspace(mesh, ("Lagrange", 2, (2,)))
u, u_dot, v = fem.Function(space), fem.Function(space), ufl.TestFunction(space)
base = fem.locate_dofs_geometrical(space, lambda x: np.isclose(x[1], 0))
bcs = [fem.dirichletbc(np.zeros(2), base, space)]
height, penalty = fem.Constant(mesh, 15.0), fem.Constant(mesh, 100.0)
roller = cs.Circle((0, height), 5.0)

R = forms.energy_form(cs.NeoHookean(10.0, 0.3), u, v, dx)
R += forms.penalty_contact_form(roller, u, v, ds, penalty=penalty)
options = {"snes_rtol": 1e-12, "snes_atol": 1e-11, "snes_error_if_not_converged": True}
options |= {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}
newton = petsc.NonlinearProblem(R, u, bcs=bcs, petsc_options=options, petsc_options_prefix="block_")

gap, normal = forms.gap_and_normal(roller, ufl.SpatialCoordinate(mesh) + u)
force = penalty * ufl.min_value(gap, 0) * normal[1] * ds


def number(form: ufl.Form) -> float:
    """The value of a functional."""
    return mesh.comm.allreduce(fem.assemble_scalar(fem.form(form)))


def press() -> float:
    """Lower the roller from the start, and return the force."""
    u.x.array[:] = 0
    for height.value in np.linspace(15.3, 14, 27):
        newton.solve()
    return number(force)


value = press()

# The sensitivity equation: the converged tangent, and minus the fictitious load.
newton.solver.computeJacobian(newton.x, newton.A)
load = petsc.assemble_vector(fem.form(forms.fictitious_load(-R, V)))
load.ghostUpdate(addv=True, mode=True)
petsc.set_bc(load, bcs)
newton.solver.ksp.solve(load, u_dot.x.petsc_vec)
u_dot.x.scatter_forward()
slope = number(ufl.derivative(force, u, u_dot)) + number(forms.fictitious_load(force, V))

heights, forces = [9.8, 9.9, 10 - 1e-5, 10 + 1e-5, 10.1, 10.2], []
for H in heights:
    design.update({"H": H})
    forces.append(press())
difference = (forces[3] - forces[2]) / 2e-5
show("response  parameter  finite difference     sensitivity       ratio")
show(f"force     H          {difference:17.8e}  {slope:14.8e}  {difference / slope:10.8f}")

if MPI.COMM_WORLD.rank == 0:
    figure = Figure(figsize=(6, 4), layout="constrained")
    axes = figure.subplots()
    axes.plot(heights, forces, "o", label="solved anew")
    axes.axline((10, value), slope=slope, color="black", linewidth=1, label="sensitivity")
    axes.set(xlabel="height of the block", ylabel="force")
    axes.legend()
    figure.savefig(output / "force.png", dpi=150)
