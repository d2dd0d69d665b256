"""Moves a body that nothing holds yet, along its load, to the next contact."""

from typing import NamedTuple

import numpy as np

from .._common.parallel import total
from .._equations.system import SystemState
from .._equations.tangent import Tangent
from .convergence import ROUND_OFF

_UNLOADED = 1e-9  # A free motion with less than this share of the residual has no load.
_LEFT_OVER = 3  # Times a residual: the most that its part along the free motions can be.
_LEAP = 5  # In the distance between nodes: a step of Newton's that would overturn a body.
_MOST_TIPS = 2  # From a corner onto an edge, and from there onto a face.
_ASIDE = 1e-3  # The angle by which a fall is turned, to see how its length changes.


class Approach(NamedTuple):
    """What a load does to the free motions.

    Attributes:
        loaded: Whether it pushes along any.
        motion: The rigid motion that then leads to the next contact, if there is one.
    """

    loaded: bool = False
    motion: np.ndarray | None = None


class RigidApproach:
    """That in one attempt. Its methods are collective.

    Args:
        tangent: The tangent.
        last_residual: The largest of the last equilibrium. The forces of tools that let go balance
            only so well, and what is left over is no load.
    """

    def __init__(self, tangent: Tangent, last_residual: float) -> None:
        self._tangent = tangent
        self._system = tangent.system
        self._peak = tangent.system.unknowns.peak
        self._last_residual = last_residual
        self._tips_left = _MOST_TIPS

    def __call__(self, state: SystemState, newtons_motion: np.ndarray) -> Approach:
        """The approach from the state at which the tangent was assembled."""
        if not self._tangent.has_floating_body:
            return Approach()
        motion = self._tip(state, newtons_motion)
        approach = self._while_free(state) if motion is None else Approach(True, motion)
        if approach.motion is None:  # After Newton's step, a leap has other causes.
            self._tips_left = 0
        return approach

    def _while_free(self, state: SystemState) -> Approach:
        push = self._push(state, self._tangent.free)
        if not (size := self._peak(push)):
            return Approach()
        motion = self._fall(state)
        if motion is None:
            motion = self._to_contact(state, push)
        return Approach(motion is not None or size > _LEFT_OVER * self._last_residual, motion)

    def _push(self, state: SystemState, motions: np.ndarray) -> np.ndarray:
        """The sum of some motions that the load drives; zero if that is only round-off."""
        if not motions.shape[1]:
            return np.zeros(len(motions))
        push = -self._tangent.part_along(motions, state.residual[:, None])[:, 0]
        return push * (self._peak(push) >= ROUND_OFF + _UNLOADED * self._peak(state.residual))

    def _clearance(self, state: SystemState, direction: np.ndarray) -> float:
        fields = self._system.unknowns.to_fields(direction[:, None])
        return self._system.clearance(state, {f: array[:, :, 0] for f, array in fields.items()})

    def _to_contact(self, state: SystemState, direction: np.ndarray) -> np.ndarray | None:
        """The multiple of a motion that leads to the next contact, if any does."""
        if not (size := self._peak(direction)):
            return None
        length = self._clearance(state, direction / size)
        return direction * (length / size) if length < np.inf else None

    def _fall(self, state: SystemState) -> np.ndarray | None:
        """The shortest translation onto the surface that the load drives a body against.

        Friction would have to undo a turn, or a drift along that surface, as slip of this step.
        """
        translations = self._tangent.free_translations()
        along_load = self._to_contact(state, self._push(state, translations))
        if along_load is None or translations.shape[1] == 1:
            return along_load
        if self._closed(state.z + along_load) <= self._closed(state.z):
            return along_load  # The surface curves away or ends, so the body may yet pass it.
        normal = self._to_contact(state, self._normal(state, along_load, translations))
        return along_load if normal is None else normal

    def _closed(self, z: np.ndarray) -> int:
        """The number of nodes that touch, with any points that yield."""
        active_set = self._system.evaluate(z).active_set
        return total(self._system.comm, np.count_nonzero(active_set))

    def _normal(self, state: SystemState, fall: np.ndarray, translations: np.ndarray) -> np.ndarray:
        """That of the surface which a fall just reaches. One over the clearance is linear."""
        aside = _ASIDE * self._peak(fall)
        slopes = [1 / self._clearance(state, fall + aside * t) - 1 for t in translations.T]
        gram = total(self._system.comm, translations.T @ translations)
        return translations @ np.linalg.solve(gram, slopes)

    def _tip(self, state: SystemState, newtons_motion: np.ndarray) -> np.ndarray | None:
        """The motion of a body that stands on a corner, which hardly resists it."""
        if not (self._tips_left and self._tangent.is_nearly_free):
            return None
        leap = self._peak(newtons_motion)
        if leap < _LEAP:
            return None
        motion = self._to_contact(state, self._push(state, self._tangent.loose()))
        if motion is None or self._peak(motion) > leap:
            return None
        self._tips_left -= 1
        return motion
