"""Viscous stabilisation, for snaps and sudden slips.

Where the iteration cycles or wanders, the equilibrium nearby is usually unstable, and the stable
one lies beyond a jump. The body creeps there through a viscous medium, which is thinned until the
active set stays. The last iteration has no viscosity, so the result does not depend on it.
"""

import contextlib
import logging

import numpy as np

from .._common.parallel import anywhere
from .failures import NoEquilibriumError
from .newton import Damping, Newton, Solution

_log = logging.getLogger("dolfinx_contact_sens")

# Viscosities are measured against the stiffness of a node.
_FIRST_VISCOSITY = 1e-4
_LARGEST_VISCOSITY = 10
_THICKENING = 5  # After a failure.
_THINNING = 3  # After a success.


def stabilize(newton: Newton, z: np.ndarray, budget: int, through_cycles: bool) -> Solution | None:
    """Creep from some unknowns to an equilibrium; None if a budget of iterations is not enough."""
    system = newton.system
    moving = newton.displacements & newton.tangent.stiffness.regular
    viscosity = _FIRST_VISCOSITY
    end = min(newton.iterations + budget, newton.limit)
    last_active_set = None
    while newton.iterations < end and viscosity < _LARGEST_VISCOSITY:
        try:
            damping = Damping(viscosity * moving, z)
            state = newton.solve(system.evaluate(z), True, through_cycles, damping).state
        except NoEquilibriumError:
            viscosity *= _THICKENING
            continue
        _log.debug("viscosity %.1e", viscosity)
        z = state.z
        viscosity /= _THINNING
        same = last_active_set is not None and np.array_equal(state.active_set, last_active_set)
        last_active_set = state.active_set
        if not anywhere(system.comm, not same):
            with contextlib.suppress(NoEquilibriumError):
                return newton.solve(system.evaluate(z), True, through_cycles)
            last_active_set = None
    return None
