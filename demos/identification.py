"""Find the friction and the hardening exponent from the force curve of a compression test.

A steel strip, 20 mm wide and 4 mm high, is squeezed by 40% between flat platens; a quarter is
modelled. Hardening shapes the start of the curve, and friction its end, where the strip is thin.
The data are synthetic: they come from known constants, with cells and steps of half the size, and
with 0.5% of seeded noise. All numbers are ours. Units: mm, MPa.
"""

from mpi4py import MPI

import numpy as np
from common import MESHES, arguments, show
from matplotlib.figure import Figure

import dolfinx_contact_sens as cs

TRUE, GUESS = {"friction": 0.08, "exponent": 0.23}, {"friction": 0.03, "exponent": 0.32}
NOISE, TRAVEL = 0.005, 0.8


def model(values: dict[str, float], across: int) -> tuple[cs.Problem, cs.Response]:
    """The problem, and the force on half the platen, per unit length."""
    strip = {"length": 10, "thickness": 2, "along": 4 * across, "across": across}
    design = cs.Design.from_gmsh(MESHES / "blank.geo", strip)
    friction, exponent = (design.parameter(name, value) for name, value in values.items())
    platen = cs.Plane((0, 2), (0, -1), translation=(0, cs.Ramp({0: 0, 1: -TRAVEL})))
    contact = cs.Contact("top", platen, friction=friction)
    problem = cs.Problem(
        design,
        cs.J2Plasticity(206.9e3, 0.29, yield_stress=167, hardening=cs.Swift(0.008, exponent)),
        supports=[cs.Roller("symmetry"), cs.Roller("bottom")],
        contacts=[contact],
    )
    return problem, -cs.ContactForce(contact, "y")


small, output = arguments(__doc__)
across, steps = (2, 10) if small else (4, 20)
times = np.arange(1, steps + 1) / steps

problem, force = model(TRUE, 2 * across)
clean = problem.solve(np.arange(1, 2 * steps + 1) / (2 * steps), {"force": force}).history["force"]
data = clean[1::2] * (1 + NOISE * np.random.default_rng(0).standard_normal(steps))

problem, force = model(GUESS, across)
misfit = sum((force.at(t) / f - 1) ** 2 for t, f in zip(times, data, strict=True)) / steps
responses = {"misfit": misfit, "force": force}
first = problem.solve(times, responses)
show(cs.check_gradient(problem, times, responses, list(TRUE), step=1e-6))

bounds = {"friction": (0.01, 0.15), "exponent": (0.1, 0.4)}
optimum = cs.optimize(problem, times, misfit, bounds=bounds)
show(f"{len(optimum.history) - 1} iterations, {optimum.evaluations} designs.", optimum.message)
optimum.plot_history(output / "history.png")
best = problem.solve(times, responses, wrt=list(TRUE), method="direct")
best.save(output / "result.json")
for label, value in (("first", first.value["misfit"]), ("best", best.value["misfit"])):
    show(f"{label + ':':6} objective {value:.3e}, rms miss {np.sqrt(value):.2%} of the force")

# The curve's derivatives tell how far the noise alone is expected to move each constant.
jacobian = np.column_stack([best.gradient_history["force"][name] / data for name in TRUE])
errors = NOISE * np.sqrt(np.diag(np.linalg.inv(jacobian.T @ jacobian)))
for (name, true), error in zip(TRUE.items(), errors, strict=True):
    found = optimum.parameters[name]
    show(f"{name}: {found:.4f} +- {error:.4f}, true {true}, off by {found / true - 1:+.1%}")

if MPI.COMM_WORLD.rank == 0:
    figure = Figure(figsize=(7, 4.5), layout="constrained")
    axes = figure.subplots()
    axes.plot(TRAVEL * times, first.history["force"], "--", label="first guess")
    axes.plot(TRAVEL * times, best.history["force"], label="identified")
    axes.plot(TRAVEL * times, data, "k.", label="synthetic data")
    axes.set(xlabel="travel of one platen (mm)", ylabel="force on half the platen (N/mm)")
    axes.grid(alpha=0.3)
    axes.legend()
    figure.savefig(output / "force.png", dpi=150)
