"""The contact law of Alart and Curnier (1991), at every point of the surface.

With the multipliers p and t, the gap g and the slip s, the trial tractions are p - r g and t - r s.
The traction is their projection onto Coulomb's cone. The multipliers are in turn its L2 projection
onto the surface's polynomials. So the part of the gap that those can represent is zero, and the
rest has the stiffness r, which is about that of one cell.
"""

from dataclasses import dataclass
from typing import Any

import ufl

_TINY = 1e-100  # Under a root, so that a zero vector has a derivative.


@dataclass(frozen=True)
class Trial:
    """The trial tractions at a point, in UFL.

    Attributes:
        pressure: Positive where the contact is closed.
        shear: In the components of the multiplier; None without friction.
        friction: The shear's limit over the pressure: Coulomb's coefficient, or less at a cap.
        stiffness: The constant r of the pressure.
        shear_stiffness: That of the shear.
        over_cap: How far Coulomb's limit exceeds the cap on the shear; None without one.
    """

    pressure: Any
    shear: Any
    friction: Any
    stiffness: Any
    shear_stiffness: Any
    over_cap: Any = None


def project(trial: Trial, closed: Any, sticks: Any) -> tuple[Any, Any]:
    """The pressure and the shear on given branches: ``closed`` and ``sticks`` are 0 or 1."""
    pressure = closed * trial.pressure
    if trial.shear is None:
        return pressure, None
    size = ufl.sqrt(ufl.dot(trial.shear, trial.shear) + _TINY)
    # In slip the shear returns to the cone.
    share = ufl.conditional(ufl.gt(sticks, 0), closed, trial.friction * pressure / size)
    return pressure, share * trial.shear


def next_elastic_slip(old: Any, change: Any, force: Any, least_force: Any) -> Any:
    """A node's share of the slip that r has taken up, and which the next step starts with.

    Without it, a contact that is narrower than a cell would creep by that much in every step.

    Args:
        old: That of the last step.
        change: Its change, summed with the node's function times the pressure.
        force: That sum of one.
        least_force: The force below which the node forgets, as it is about to open.
    """
    memory = (old * force + change) * force / (force**2 + least_force**2)
    return ufl.conditional(ufl.gt(force, 0), memory, 0 * old)
