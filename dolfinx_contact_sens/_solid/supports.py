"""The descriptions of supports."""

from dataclasses import dataclass

from .._design.location import Point
from .._design.regions import Region
from .._design.values import Value
from .._errors import InputError


@dataclass(frozen=True, eq=False)
class Displacement:
    """Prescribes components of the displacement on a region, or at a node given as a Point.

    Where supports overlap, the one that is listed last holds, and takes the reaction.

    Args:
        region_or_point: A region, or a Point at a node.
        x: The displacement along x, a length that is positive along the axis. None leaves it free.
        y: The same along y.
        z: The same along z, in 3D.
    """

    region_or_point: Region | Point
    x: Value = None
    y: Value = None
    z: Value = None

    def __post_init__(self) -> None:
        if self.x is None and self.y is None and self.z is None:
            raise InputError("A Displacement needs a value for at least one of x, y, z.")


@dataclass(frozen=True, eq=False)
class Roller:
    """Keeps a flat face, at any angle, in its plane: a frictionless guide or a symmetry plane.

    Args:
        region: A flat part of the boundary.
    """

    region: Region
