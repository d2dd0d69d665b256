"""Functions of s between -1 and 1, each known by its values at the same few samples."""

import numpy as np
from numpy.polynomial import chebyshev, polynomial

DEGREE = 7
# Chebyshev's extrema, a little inside the ends, where a function may jump.
INSET = 2e-5
SAMPLES = -np.cos(np.linspace(0, np.pi, DEGREE + 1)) * (1 - INSET)
FEW_SAMPLES = np.array([SAMPLES[0], 0, SAMPLES[-1]])  # For a function that is quadratic.
_TO_POWERS = {
    len(s): np.linalg.inv(polynomial.polyvander(s, len(s) - 1)) for s in (SAMPLES, FEW_SAMPLES)
}
_TO_LAST_MODES = np.linalg.inv(chebyshev.chebvander(SAMPLES, DEGREE))[-2:]
SAMPLING = np.vstack([SAMPLES, _TO_POWERS[len(SAMPLES)], _TO_LAST_MODES])  # For polynomials.c.


def fit(values: np.ndarray) -> np.ndarray:
    """From (functions, samples, components) to (functions, rising powers, components)."""
    return _TO_POWERS[values.shape[1]] @ values


def slopes_at(coefficients: np.ndarray, s: np.ndarray) -> np.ndarray:
    """(functions, components): the derivatives, at one place for each."""
    powers = np.vander(s, DEGREE, increasing=True) * np.arange(1, DEGREE + 1)
    return np.einsum("fk,fkc->fc", powers, coefficients[:, 1:])
