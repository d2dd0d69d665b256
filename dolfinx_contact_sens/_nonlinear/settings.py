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
        max_iterations: For one attempt. An increment gets an attempt with full steps and half as
            many iterations, until one such has failed; then one with safeguarded steps; and then
            viscous stabilisation. A step is given up when the increments that it has not got past
            have cost five times this number, or 250 if that is more.
        max_cutbacks: How often in a row an increment may be halved: the smallest is 2**-n of its
            step. A step may have more cutbacks in all. With 0, it has none.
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
            is_integer = isinstance(value, numbers.Integral) and not isinstance(value, bool)
            if not (is_integer and value >= least):
                raise InputError(f"{name} must be an integer of {least} or more, not {value!r}.")


def stricter_than_default(settings: NewtonSettings) -> str:
    """The settings that make a failure more likely, as arguments; empty if there are none."""
    default = vars(NewtonSettings())
    return ", ".join(f"{k}={value}" for k, value in vars(settings).items() if value < default[k])
