"""The Alart-Curnier contact law, as a projection of trial tractions.

With the weighted gap g and slip s of a node, each including the compliance of a penalty, the trial
tractions are p - r g and t - r s. The law says that (p, t) is their projection onto p >= 0,
|t| <= mu p. Its solution does not depend on r. The branches of all nodes are the active set.

Arrays have a row for each node. A trial is (pressure, friction coefficient, shear...).
"""

import numpy as np

from ..status import OPEN, SLIP, STICK

_ON_THE_CONE = 1e-10  # A shear that exceeds Coulomb's limit by only this share still sticks.
# The columns of a trial, and those of a traction.
_TRIAL_PRESSURE = 0
_TRIAL_FRICTION = 1
_TRIAL_SHEAR = slice(2, None)
_PRESSURE = 0
_SHEAR = slice(1, None)


def classify(trial: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """The active set: each node's branch. ``noise`` is the round-off in its trial tractions."""
    pressure = trial[:, _TRIAL_PRESSURE]
    limit = trial[:, _TRIAL_FRICTION] * pressure
    shear = np.linalg.norm(trial[:, _TRIAL_SHEAR], axis=1)
    closed = pressure > noise
    stick = (shear <= limit * (1 + _ON_THE_CONE) + noise) & (limit > 0)
    return np.where(closed, np.where(stick, STICK, SLIP), OPEN).astype(np.int8)


def project(trial: np.ndarray, active_set: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The tractions (pressure, shear...) for an active set, and their derivatives by the trial."""
    pressure = trial[:, _TRIAL_PRESSURE]
    friction = trial[:, _TRIAL_FRICTION]
    shear = trial[:, _TRIAL_SHEAR]
    count, k = shear.shape
    traction = np.zeros((count, 1 + k))
    slope = np.zeros((count, 1 + k, 2 + k))

    closed = active_set != OPEN
    traction[closed, _PRESSURE] = pressure[closed]
    slope[closed, _PRESSURE, _TRIAL_PRESSURE] = 1.0

    stick = active_set == STICK
    traction[stick, _SHEAR] = shear[stick]
    slope[stick, _SHEAR, _TRIAL_SHEAR] = np.eye(k)

    # In slip the shear returns to Coulomb's cone: t = mu p t_trial / |t_trial|.
    slip = active_set == SLIP
    size = np.linalg.norm(shear[slip], axis=1, keepdims=True)
    inverse = np.divide(1, size, out=np.zeros_like(size), where=size > 0)
    direction = shear[slip] * inverse
    limit = (friction * pressure)[slip, None]
    traction[slip, _SHEAR] = limit * direction
    slope[slip, _SHEAR, _TRIAL_PRESSURE] = friction[slip, None] * direction
    slope[slip, _SHEAR, _TRIAL_FRICTION] = pressure[slip, None] * direction
    across = np.eye(k) - direction[:, :, None] * direction[:, None]
    slope[slip, _SHEAR, _TRIAL_SHEAR] = (limit * inverse)[:, :, None] * across
    return traction, slope
