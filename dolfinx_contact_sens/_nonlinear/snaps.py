"""Tells a snap-through from a false equilibrium, and from motion that is merely fast.

Friction, yielding and buckling allow several equilibria under one load, and Newton's method can
land on one that the load path does not reach. So an increment that leaps is taken again in halves.
A leap that remains in the smallest of them is a snap.
"""

import enum
from dataclasses import dataclass

import numpy as np

from .._common.parallel import anywhere
from .._equations.system import SystemState
from .._equations.term import Obstructs
from .newton import Newton

FINEST = 1 / 64  # Of a step: a leap within so little is not divided further.
_LOST = 0.5  # The share of its force that a contact loses in a leap.
_LOADED = 0.1  # Of the largest contact force: a smaller one does not count.
_FOLDED = 0.5  # The share of its volume that a node of a contact loses or gains in a leap.
_FASTER = 5  # Times the last increment's speed, in a leap.
_UNFORESEEN = 2.5  # Times the motion that the first tangent predicts, in a leap.
_STRAYED = 1  # Of that motion: how far from the prediction a floating body ends, in a leap.
_NEAR = 2  # In the unknowns' scale, about the distance between nodes: a miss that does not count.
_SAME_LOADING = 2  # The loads may speed up by this factor, and still not explain a leap.
_CROWDED = 1.6  # Half an increment is so much faster than the whole, if it holds the leap.
_SUDDEN = 8  # The smallest increment of a snap is so much faster than the one that first leapt.
_NO_MOTION = 1e-9  # Of the displacements.


class Verdict(enum.Enum):
    """What to do with an increment."""

    SMOOTH = enum.auto()
    DIVIDE = enum.auto()
    SNAP = enum.auto()


@dataclass(frozen=True)
class _Pace:
    """Per time: the largest motion, and the residual that the new loads made."""

    speed: float
    loading: float


class SnapWatch:
    """Follows the increments of an analysis. Every method is collective."""

    def __init__(self, newton: Newton) -> None:
        self._newton = newton
        self._system = newton.system
        self._last: _Pace | None = None
        self._forces = self._at_start = np.zeros(1)
        self._volumes: np.ndarray | float = 1.0
        self._leaps: list[float] = []  # The speeds of the increments that are being divided.

    def _contact_forces(self, state: SystemState) -> np.ndarray:
        contacts = self._system.terms_that(Obstructs)
        return np.array([0.0, *(term.normal_force(state.terms[term]) for term in contacts)])

    def _nodal_volumes(self) -> np.ndarray:
        contacts = self._system.terms_that(Obstructs)
        return np.concatenate([[], *(term.nodal_volumes() for term in contacts)])

    def start_step(self) -> None:
        """Begin a listed step."""
        self._at_start = self._forces
        self._leaps = []

    def end_first_step(self, duration: float) -> None:
        """Its increments were shares of the loads, and those of the later steps are times."""
        last = self._last
        self._last = (
            _Pace(last.speed / duration, last.loading / duration) if last and duration else None
        )

    def accept(self, state: SystemState) -> None:
        """Take note of the present equilibrium, which is on the path."""
        self._forces = self._contact_forces(state)
        self._volumes = self._nodal_volumes()

    def _folds_a_cell(self) -> bool:
        """A quadratic cell can stay folded where no quadrature point resists it.

        A node is then crushed; or it swells, if the cell has curled round.
        """
        return anywhere(self._system.comm, np.abs(self._nodal_volumes() - self._volumes) > _FOLDED)

    def _loses_hold(self, resting: SystemState, state: SystemState) -> bool:
        """Whether a contact has lost much of its force, though its tool has not drawn back."""
        expected = np.minimum(self._forces, self._contact_forces(resting))
        usual = np.maximum(self._forces, self._at_start)
        lost = expected - self._contact_forces(state) > _LOST * usual
        return bool(np.any(lost & (usual > _LOADED * usual.max())))

    def _motion(self, z: np.ndarray) -> float:
        return self._system.unknowns.peak(z * self._newton.displacements)

    def _speeds_up(self, pace: _Pace, resting: SystemState, duration: float) -> bool:
        """Against the increment that is being divided, the last one, or else the first tangent."""
        if self._leaps:
            return pace.speed > _CROWDED * self._leaps[-1]
        last = self._last
        if last and pace.loading < _SAME_LOADING * last.loading:
            return pace.speed > _FASTER * last.speed
        prediction = self._newton.prediction
        if prediction is None or self._system.softens:
            return False
        return pace.speed * duration > _UNFORESEEN * self._motion(prediction - resting.z)

    def _strays(self, resting: SystemState, state: SystemState) -> bool:
        """Whether a body that only contact holds has ended far from the first tangent's aim.

        It may have tipped onto a corner. A tool that carries it along hides that from its speed.
        """
        prediction = self._newton.prediction
        if prediction is None or self._system.softens or not self._newton.tangent.has_floating_body:
            return False
        miss = self._motion(state.z - prediction)
        return miss > max(_NEAR, _STRAYED * self._motion(prediction - resting.z))

    def judge(
        self, resting: SystemState, state: SystemState, duration: float, finest: bool, crept: bool
    ) -> Verdict:
        """The verdict on an increment.

        Args:
            resting: The last equilibrium's unknowns under the new loads.
            state: The new equilibrium.
            duration: The increment in time.
            finest: Whether it cannot be divided.
            crept: Whether it was reached by viscous stabilisation, which follows a snap.
        """
        motion = self._motion(state.z - resting.z)
        pace = _Pace(motion / duration, resting.norm / duration)
        moves = motion > _NO_MOTION * self._motion(resting.z)
        speeds_up = moves and self._speeds_up(pace, resting, duration)
        loses_hold = moves and self._loses_hold(resting, state)
        folds = not finest and self._folds_a_cell()
        strays = not (finest or crept) and self._strays(resting, state)
        if not (speeds_up or loses_hold or folds or strays):
            self._last = pace if moves else None
            if self._leaps and pace.speed > (2 - _CROWDED) * self._leaps[-1]:
                self._leaps = []  # The motion is spread over both halves.
            return Verdict.SMOOTH
        followed = crept and not (loses_hold or folds)
        if not (finest or followed):
            self._leaps.append(pace.speed)
            return Verdict.DIVIDE
        sudden = followed or pace.speed > _SUDDEN * (self._leaps or [np.inf])[0]
        self._last = None
        self._leaps = []
        return Verdict.SNAP if sudden else Verdict.SMOOTH
