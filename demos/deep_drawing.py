"""A punch draws a steel sheet into a die, and the sheet springs back (Kim's chapter, section 5.2).

From the chapter: the half model, the three rigid tools, the 30 mm stroke, the six parameters and
the responses. The other dimensions, the steel and the friction are ours. Units: mm, MPa.
"""

import numpy as np
from common import MESHES, arguments, show

import dolfinx_contact_sens as cs

START = {
    "punch_x": 22.0,
    "punch_y": 1.05,
    "punch_radius": 6.0,
    "die_radius": 7.0,
    "thickness": 1.0,
    "holder_gap": 0.1,
}
PARAMETERS = list(START)


def model(
    small: bool = False,
    values: dict[str, float] = START,
    cells: tuple[int, int] | None = None,
    stroke: float = 30,
) -> tuple[cs.Problem, np.ndarray, dict[str, cs.Response]]:
    """The problem, its times and its responses. The tools let go after t = 1."""
    along, across = cells or ((50, 1) if small else (100, 2))
    blank = {"thickness": values["thickness"], "along": along, "across": across}
    design = cs.Design.from_gmsh(MESHES / "blank.geo", blank)
    x, y = (design.parameter(name, values[name]) for name in ("punch_x", "punch_y"))
    top = design["thickness"] + design.parameter("holder_gap", values["holder_gap"])
    punch = cs.Profile(
        [(-10, y), (x, y), (x, 60)],
        design.parameter("punch_radius", values["punch_radius"]),
        translation=(0, cs.Ramp({0: 0, 1: -stroke})),
        release=1,
    )
    radius = design.parameter("die_radius", values["die_radius"])
    die = cs.Profile([(24, -60), (24, 0), (90, 0)], radius, release=1)
    holder = cs.Profile([(31, 30), (31, top), (90, top)], 3.0, release=1)
    steel = cs.J2Plasticity(206.9e3, 0.29, yield_stress=167, hardening=cs.Swift(0.008, 0.23))
    problem = cs.Problem(
        design,
        steel,
        supports=[cs.Roller("symmetry")],
        contacts=[
            cs.Contact("top", punch, friction=0.144),
            cs.Contact("bottom", die, friction=0.144),
            cs.Contact("top", holder, friction=0.144),
        ],
    )
    edge, middle = (cs.PointValue(lambda s: s.u[1], cs.Point(at, 0)) for at in (75, 0))
    responses = {
        "springback": (edge - middle).at(2) - (edge - middle).at(1),
        "strain, punch": cs.PointValue(lambda s: s.plastic_strain, cs.Point(20.1, 0.1)),
        "strain, wall": cs.PointValue(lambda s: s.plastic_strain, cs.Point(35.1, 0.9)),
        "strain, peak": cs.SmoothMax(lambda s: s.plastic_strain),
    }
    return problem, np.append(np.linspace(0, 1, 31 if small else 61), 2), responses


if __name__ == "__main__":
    small, output = arguments(__doc__)
    problem, times, responses = model(small)

    stages: list[cs.Result] = []
    result = problem.solve(times, responses, wrt=PARAMETERS, callback=stages.append)
    stages[-2].plot_deformed(output / "formed.png", colour="plastic_strain")
    show(result.value)
    result.save(output / "result.json")
    result.plot_deformed(output / "released.png", colour="plastic_strain", outline=stages[-2])
    show(
        cs.check_gradient(
            problem, times, responses, ["die_radius"] if small else PARAMETERS, step=1e-7
        )
    )
