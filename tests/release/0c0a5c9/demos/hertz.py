"""A rigid sphere presses into an elastic half-space, and is compared with Hertz's solution."""

import numpy as np
from common import MESHES, arguments, show

import dolfinx_contact_sens as cs

small, output = arguments(__doc__)
design = cs.Design.from_gmsh(MESHES / "half_space.geo", {"fine": 0.04 if small else 0.01, "L": 100})
R, E, nu = design.parameter("R", 200.0), design.parameter("E", 1000.0), 0.3
depth = design.parameter("depth", 5e-3)

sphere = cs.Sphere((0, R), R, translation=(0, cs.Ramp({0: 0, 1: -depth})))
contact = cs.Contact("surface", sphere)
problem = cs.Problem(
    design,
    cs.LinearElastic(E, nu),
    supports=[cs.Displacement("far", x=0, y=0)],
    contacts=[contact],
    axisymmetric=True,
)
responses = {
    "force": -cs.ContactForce(contact, "y"),
    "peak": cs.PointValue(lambda s: s.pressure, cs.Point(0, 0)),
}
names = ["R", "E", "depth"]
result = problem.solve([0.5, 1], responses, wrt=names)

# Both are products of powers of the parameters. The far boundary, at 100 contact radii, stiffens
# the model by about 1%.
modulus = float(E) / (1 - nu**2)
hertz = {
    "force": (4 / 3 * modulus * np.sqrt(float(R) * float(depth) ** 3), [1 / 2, 1, 3 / 2]),
    "peak": (2 / np.pi * modulus * np.sqrt(float(depth) / float(R)), [-1 / 2, 1, 1 / 2]),
}
for response, (value, powers) in hertz.items():
    show(f"{response}: {result.value[response]:.5g}, Hertz {value:.5g}")
    for name, power in zip(names, powers, strict=True):
        slope = power * value / design.parameters[name]
        show(f"  d/d{name}: {result.gradient[response][name]:.5g}, Hertz {slope:.5g}")

show(cs.check_gradient(problem, [0.5, 1], responses, names))
result.save(output / "result.json")
result.plot_pressure(output / "pressure.png")
