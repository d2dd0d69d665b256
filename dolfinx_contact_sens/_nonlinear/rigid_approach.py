"""Moves a body that nothing holds yet, along its load, to the next contact."""

from typing import NamedTuple

import numpy as np

from .._equations.system import SystemState
from .._equations.tangent import Tangent
from .convergence import ROUND_OFF

_UNLOADED = 1e-9  # A free motion with less than this share of the residual has no load.


class Approach(NamedTuple):
    """What a load does to the free motions.

    Attributes:
        loaded: Whether it pushes along any.
        motion: The rigid motion that then leads to the next contact, if there is one.
    """

    loaded: bool = False
    motion: np.ndarray | None = None


def rigid_approach(tangent: Tangent, state: SystemState) -> Approach:
    """The approach from the state at which the tangent was assembled. Collective."""
    if not tangent.has_free_motion:
        return Approach()
    unknowns = tangent.system.unknowns
    motion = -tangent.free_part(state.residual[:, None])
    size = unknowns.peak(motion)
    if size < ROUND_OFF + _UNLOADED * unknowns.peak(state.residual):
        return Approach()
    nodal = {field: array[:, :, 0] for field, array in unknowns.to_fields(motion / size).items()}
    length = tangent.system.clearance(state, nodal)
    return Approach(True, None if length == np.inf else motion[:, 0] * (length / size))
