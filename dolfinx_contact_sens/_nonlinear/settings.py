"""The tolerances and the limits of Newton's method."""

import numbers
from dataclasses import dataclass

from .._errors import InputError


@dataclass(frozen=True, kw_only=True)
class NewtonSettings:
    """When Newton's method has converged, and when it gives up. Pass it as ``Problem(newton=)``.

    No number has a unit: unknowns and equations are divided by scales from the mesh and the
    moduli, so that a residual is a strain. Both tolerances must be met. A gradient is only as exact
    as the equilibrium, so check it with ``check_gradient`` after loosening them.

    Args:
        tolerance: On the estimated error of the unknowns, relative to the largest of them.
        residual_tolerance: On the largest entry of the residual.
        max_iterations: For one attempt at an increment. The first attempt, with full steps, gets
            half as many.
        max_cutbacks: How often an increment that fails may be halved. With 0, each listed time is
            reached in one increment or not at all.
    """

    tolerance: float = 1e-12
    residual_tolerance: float = 1e-10
    max_iterations: int = 50
    max_cutbacks: int = 10

    def __post_init__(self) -> None:
        for name in ("tolerance", "residual_tolerance"):
            value = getattr(self, name)
            if not (isinstance(value, numbers.Real) and 0 < float(value) < 1):
                raise InputError(f"{name} must lie between 0 and 1, unlike {value!r}.")
        for name, least in (("max_iterations", 1), ("max_cutbacks", 0)):
            value = getattr(self, name)
            if not (isinstance(value, numbers.Integral) and int(value) >= least):
                raise InputError(f"{name} must be an integer of {least} or more, not {value!r}.")
