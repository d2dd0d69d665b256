"""Moves a body that nothing holds yet, along its load, to the next contact."""

from typing import NamedTuple

import numpy as np

from .._equations.system import SystemState
from .._equations.tangent import Tangent
from .convergence import ROUND_OFF

_UNLOADED = 1e-9  # A free motion with less than this share of the residual has no load.
_LEFT_OVER = 3  # Times a residual: the most that its part along the free motions can be.


class Approach(NamedTuple):
    """What a load does to the free motions.

    Attributes:
        loaded: Whether it pushes along any.
        motion: The rigid motion that then leads to the next contact, if there is one.
    """

    loaded: bool = False
    motion: np.ndarray | None = None


def rigid_approach(tangent: Tangent, state: SystemState, last_residual: float) -> Approach:
    """The approach from the state at which the tangent was assembled. Collective.

    The forces of tools that let go balance only as well as the last equilibrium did, whose largest
    residual is given. What is left over is no load.
    """
    if not tangent.has_free_motion:
        return Approach()
    unknowns = tangent.system.unknowns
    motion = -tangent.free_part(state.residual[:, None])
    size = unknowns.peak(motion)
    if size < ROUND_OFF + _UNLOADED * unknowns.peak(state.residual):
        return Approach()
    nodal = {field: array[:, :, 0] for field, array in unknowns.to_fields(motion / size).items()}
    length = tangent.system.clearance(state, nodal)
    if length == np.inf:
        return Approach(size > _LEFT_OVER * last_residual)
    return Approach(True, motion[:, 0] * (length / size))
