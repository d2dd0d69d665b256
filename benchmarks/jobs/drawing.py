"""What the jobs share: their seeded choices, and the drawing of outlines in gmsh."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import gmsh
import numpy as np

import dolfinx_contact_sens as cs


class Job(NamedTuple):
    """A problem, its times, the force that it is about, and a parameter that this depends on."""

    problem: cs.Problem
    times: Sequence[float]
    force: Any
    parameter: str


class Choices:
    """The seeded choices of a job.

    Attributes:
        cell: The factor on all its cells' sizes.
    """

    def __init__(self, rng: np.random.Generator, cell_factor: float, swapped: bool) -> None:
        self._rng = rng
        self._swapped = bool(rng.integers(2)) != swapped
        self.cell = cell_factor * rng.uniform(0.8, 1.25)

    def between(self, low: float, high: float) -> float:
        """A dimension."""
        return float(self._rng.uniform(low, high))

    def among(self, *options: Any) -> Any:
        """One of some options."""
        return options[self._rng.integers(len(options))]

    def contact(self, first: Any, second: Any, friction: float) -> cs.Contact:
        """That of two regions, in either order."""
        regions = (second, first) if self._swapped else (first, second)
        return cs.Contact(*regions, friction=friction)


def steps(count: int, end: float = 1.0) -> np.ndarray:
    """Even times up to an end."""
    return np.linspace(0, end, count + 1)[1:]


def face(name: str, loops: Sequence[Sequence[int]], **sides: Sequence[int]) -> None:
    """A named face inside some loops of curves, and named groups of the curves, by their places."""
    geo = gmsh.model.geo
    surface = geo.addPlaneSurface([geo.addCurveLoop(list(loop)) for loop in loops])
    geo.synchronize()
    curves = [curve for loop in loops for curve in loop]
    for side, places in sides.items():
        gmsh.model.addPhysicalGroup(1, [curves[place] for place in places], name=side)
    gmsh.model.addPhysicalGroup(2, [surface], name=name)


def polygon(name: str, corners: Sequence[Sequence[float]], **sides: Sequence[int]) -> None:
    """A face with the corners (x, y, cell size). Side i runs from corner i to the next."""
    geo = gmsh.model.geo
    points = [geo.addPoint(x, y, 0, size) for x, y, size in corners]
    lines = [geo.addLine(a, b) for a, b in zip(points, points[1:] + points[:1], strict=True)]
    face(name, [lines], **sides)


def circle(x: float, y: float, radius: float, sizes: Sequence[float]) -> list[int]:
    """Four arcs, anticlockwise from the right, with a cell size at the start of each."""
    geo = gmsh.model.geo
    centre = geo.addPoint(x, y, 0)
    arms = radius * np.array([(1, 0), (0, 1), (-1, 0), (0, -1)])
    points = [geo.addPoint(x + a, y + b, 0, h) for (a, b), h in zip(arms, sizes, strict=True)]
    pairs = zip(points, points[1:] + points[:1], strict=True)
    return [geo.addCircleArc(start, centre, end) for start, end in pairs]
