"""Reshape the door seal so that its gap closes (Kim, Choi, Chen and Park 2000, Eq. 71).

From the paper: the sum of squared gaps, the 26 parameters with their bounds of 0.5 mm, an area
that may grow by 1 part in 109, and seven stress limits. The paper reaches 0.75% of the first
objective in 7 iterations. Ours: the dimensions, the steps, and the stresses that are limited. The
paper limits those at seven points. We limit the smooth maximum in each of seven sectors to 80% of
the first design's highest, so that a peak cannot escape by moving. Units: mm, kPa.
"""

import numpy as np
from common import arguments, show
from door_seal import OPENING, START, model

import dolfinx_contact_sens as cs


def stress(sector: int) -> cs.Response:
    """The peak in a sector, counted anticlockwise from the foot. Neighbours overlap a little."""
    middle = (2 * sector + 1) * np.pi / 7

    def inside(x: np.ndarray) -> np.ndarray:
        return np.cos(np.arctan2(x[0], 11.8 - x[1]) - middle) > np.cos(0.6)

    return cs.SmoothMax(lambda s: s.von_mises, cells=inside)


small, output = arguments(__doc__)
size, finer, steps = (2.4, 1.5, 6) if small else (0.6, 0.4, 20)
times = np.arange(1, steps + 1) / steps
problem, _, responses = model(size=size)
stresses = {f"stress {k}": stress(k) for k in range(7)}
responses |= stresses
first = problem.solve(times, responses)
checked = {name: responses[name] for name in ("gap^2", "area", "stress 1")}
show(cs.check_gradient(problem, times, checked, ["o4"], step=1e-6))

area, limit = first.value["area"] * 110 / 109, 0.8 * max(first.value[name] for name in stresses)
optimum = cs.optimize(
    problem,
    times,
    responses["gap^2"],
    bounds={name: (value - 0.5, value + 0.5) for name, value in START.items()},
    constraints=[(responses["area"], None, area), *((s, None, limit) for s in stresses.values())],
    max_iterations=7 if small else 12,
)
shares = [entry.value / first.value["gap^2"] for entry in optimum.history]
for k, entry in enumerate(optimum.history):
    show(f"iteration {k:2}: {shares[k]:8.2%} of the first, violation {entry.violation:.1e}")
closed = [k for k, e in enumerate(optimum.history) if shares[k] <= 0.01 and e.violation <= 1e-6]
show(f"First feasible iteration at or under 1%: {closed[0] if closed else 'none'}")
show(optimum.message, f"{optimum.evaluations} designs were tried.")

optimum.result.save(output / "result.json")
optimum.plot_history(output / "history.png")
first.plot_deformed(output / "before.png")
optimum.result.plot_deformed(output / "after.png")

# The points of the opening have moved with the design, and a new mesh needs their new places.
places = {
    f"{axis}{k}": cs.PointValue(lambda s, i=i: s.X[i], cs.Point(*at))
    for k, at in enumerate(OPENING)
    for i, axis in enumerate("xy")
}
opening = np.reshape(list(problem.solve([0], places).value.values()), (-1, 2)).tolist()
fresh = []
for parameters, points in ((START, OPENING), (optimum.parameters, opening)):
    problem, _, responses = model(values=parameters, size=finer, opening=points)
    fresh.append(problem.solve(times, responses | stresses).value)
best = dict(zip(["gap^2", "area", *stresses], [optimum.value, *optimum.constraints], strict=True))
labels, values = ("first", "best", "first, remeshed", "best, remeshed"), (first.value, best, *fresh)
show(f"The limits are {area:.2f} on the area and {limit:.2f} on the stress.")
for label, value in zip(labels, values, strict=True):
    show(
        f"{label + ':':16} objective {value['gap^2']:.3e}, area {value['area']:6.2f},",
        f"stress {max(value[name] for name in stresses):.2f}",
    )
a, b, c, d = (value["gap^2"] for value in values)
show(f"Share of the relative gain that survives remeshing: {(1 - d / c) / (1 - b / a):.1%}")
show(
    f"The door's force, not limited, goes from {fresh[0]['force']:.2f} to {fresh[1]['force']:.2f}."
)
