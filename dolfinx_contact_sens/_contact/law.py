"""The Alart-Curnier contact law, as a projection of trial tractions.

With the weighted gap g and slip s of a node, each including the give of a penalty, the trial
tractions are p - r g and t - r s. The law says that (p, t) is their projection onto p >= 0,
|t| <= mu p. Its solution does not depend on r.

Arrays have a row for each node. A trial is (pressure, friction coefficient, shear...).
"""

import numpy as np

OPEN, STICK, SLIP = 0, 1, 2


def classify(trial: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """The branch of each node. ``noise`` is the round-off in its trial tractions."""
    limit = trial[:, 1] * trial[:, 0]
    stick = (np.linalg.norm(trial[:, 2:], axis=1) <= limit * (1 + 1e-10) + noise) & (limit > 0)
    return np.where(trial[:, 0] > noise, np.where(stick, STICK, SLIP), OPEN).astype(np.int8)


def project(trial: np.ndarray, status: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The tractions on given branches, and their derivatives by the trial."""
    pressure, friction, shear = trial[:, 0], trial[:, 1], trial[:, 2:]
    count, k = shear.shape
    traction, slope = np.zeros((count, 1 + k)), np.zeros((count, 1 + k, 2 + k))
    closed, stick, slip = status != OPEN, status == STICK, status == SLIP
    traction[closed, 0], slope[closed, 0, 0] = pressure[closed], 1.0
    traction[stick, 1:], slope[stick, 1:, 2:] = shear[stick], np.eye(k)

    size = np.linalg.norm(shear[slip], axis=1, keepdims=True)
    inverse = np.divide(1, size, out=np.zeros_like(size), where=size > 0)
    direction, limit = shear[slip] * inverse, (friction * pressure)[slip, None]
    traction[slip, 1:] = limit * direction
    slope[slip, 1:, 0] = friction[slip, None] * direction
    slope[slip, 1:, 1] = pressure[slip, None] * direction
    across = np.eye(k) - direction[:, :, None] * direction[:, None]
    slope[slip, 1:, 2:] = (limit * inverse)[:, :, None] * across
    return traction, slope
