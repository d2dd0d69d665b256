"""The door seal with about the 174 particles of Kim, Choi, Chen and Park (2000), beside elements.

The particles are the vertices of a coarse mesh. The table compares them with the linear and the
quadratic elements of that mesh, and with quadratic ones of a fine mesh.
"""

import time

from common import arguments, show
from door_seal import model

import dolfinx_contact_sens as cs

SIZE = 1.15  # Gives 174 vertices.

small, output = arguments(__doc__)
variants = {
    "RKPM": {"size": SIZE, "basis": cs.RKPM()},
    "linear elements": {"size": SIZE, "degree": 1},
    "quadratic elements": {"size": SIZE},
    "fine elements": {"size": 0.4},
}
names = ["R", "o4", "i9"]
show(f"{'':18} vertices  unknowns  seconds    force   stress  d(force)/d({', '.join(names)})")
for title in ["RKPM", "quadratic elements"] if small else variants:
    problem, times, responses = model(True, **variants[title])
    start = time.perf_counter()
    result = problem.solve(times, responses, wrt=names)
    show(
        f"{title:18} {problem.design.mesh.topology.index_map(0).size_global:8}",
        f"{problem.ksp.getOperators()[0].size[0]:9} {time.perf_counter() - start:8.1f}",
        *(f"{x:8.3f}" for x in (result.value["force"], result.value["stress"])),
        *(f"{x:8.3f}" for x in result.gradient["force"].values()),
    )
    if title == "RKPM":
        result.save(output / "result.json")
        result.plot_deformed(output / "deformed.png")
        table = cs.check_gradient(problem, times, responses, ["o4"])
show(table)
