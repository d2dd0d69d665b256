"""A door closes on a rubber seal, with friction (Kim, Choi, Chen and Park 2000, section 5).

From the paper: the material, the friction, the door's radius and travel, the 100 steps, and the
number of parameters. The seal's dimensions and the door's position are ours. Units: mm, kPa.
"""

import numpy as np
from common import MESHES, arguments, show

import dolfinx_contact_sens as cs

SPLINE = [f"o{k}" for k in range(1, 14)] + [f"i{k}" for k in range(1, 13)]
START = dict.fromkeys(SPLINE, 0.0) | {"R": 4.0}
# The middle of the seal's top curls away from the door. The gap is read along that opening.
OPENING = [(11.2 * np.cos(a), 11.8 + 11.2 * np.sin(a)) for a in np.radians(range(70, 111, 5))]


def model(
    small: bool = False,
    values: dict[str, float] = START,
    size: float | None = None,
    opening: list[tuple[float, float]] = OPENING,
    basis: cs.RKPM | None = None,
    degree: int = 2,
) -> tuple[cs.Problem, np.ndarray, dict[str, cs.Response]]:
    """The problem, its times and its responses, meshed at the parameters' values."""
    parameters = {name: values[name] for name in SPLINE} | {"size": size or (1.2 if small else 0.6)}
    design = cs.Design.from_gmsh(MESHES / "door_seal.geo", parameters, order=degree)
    door = cs.Profile(
        [(-20, 23), (10, 23), (10, 45)],
        design.parameter("R", values["R"]),
        translation=(0, cs.Ramp({0: 0, 1: -10})),
    )
    contact = cs.Contact("outer", door, friction=0.25)
    problem = cs.Problem(
        design,
        cs.MooneyRivlin(C10=80, C01=20, K=80e3),
        supports=[cs.Displacement("base", x=0, y=0)],
        contacts=[contact],
        basis=basis,
        degree=degree,
    )
    responses = {
        "area": cs.Integral(lambda s: 1),
        "force": -cs.ContactForce(contact, "y"),
        "stress": cs.SmoothMax(lambda s: s.von_mises),
        "gap^2": sum(cs.PointValue(lambda s: s.gap**2, cs.Point(*at)) for at in opening),
    }
    return problem, np.linspace(0, 1, 21 if small else 101), responses


if __name__ == "__main__":
    small, output = arguments(__doc__)
    problem, times, responses = model(small)
    result = problem.solve(times, responses, wrt=[*SPLINE, "R"], method="direct")
    show(result.value)
    stats = result.stats
    show(
        f"analysis {stats.analysis_seconds:.1f} s,",
        f"sensitivities {stats.sensitivity_seconds:.1f} s",
    )
    result.save(output / "result.json")
    result.plot_deformed(output / "deformed.png")
    result.plot_pressure(output / "pressure.png")
    result.plot_history(output / "force.png", "force", ["o4", "o7", "o10", "i3", "i9", "R"])
    show("Checking three of the parameters by finite differences...")
    show(cs.check_gradient(problem, times, responses, ["o4", "i9", "R"]))
    show(f"The pictures are in {output}.")
