"""Functions of s between -1 and 1, each known by its values at the same few samples."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev, polynomial

DEGREE = 7
# Chebyshev's extrema, a little inside the ends, where a function may jump.
INSET = 2e-5
SAMPLES = -np.cos(np.linspace(0, np.pi, DEGREE + 1)) * (1 - INSET)
_TO_POWERS = np.linalg.inv(polynomial.polyvander(SAMPLES, DEGREE))
_TO_LAST_MODES = np.linalg.inv(chebyshev.chebvander(SAMPLES, DEGREE))[-2:]
_SUMS_OF_POWERS = np.add.outer(np.arange(DEGREE + 1), np.arange(DEGREE + 1)).ravel()
_TO_PRODUCT = np.eye(2 * DEGREE + 1)[_SUMS_OF_POWERS]


def fit(values: np.ndarray) -> np.ndarray:
    """From (functions, samples, components) to (functions, rising powers, components)."""
    return _TO_POWERS @ values


def misfit(values: np.ndarray) -> np.ndarray:
    """For each function, a generous estimate of its fit's error: the size of its last modes."""
    return np.abs(_TO_LAST_MODES @ values).sum(axis=(1, 2))


def along(coefficients: np.ndarray, s: np.ndarray) -> np.ndarray:
    """(functions, places, components), at a row of places for each."""
    return polynomial.polyvander(s, DEGREE) @ coefficients


def at(coefficients: np.ndarray, s: np.ndarray) -> np.ndarray:
    """(functions, components), at one place for each."""
    return np.einsum("fk,fkc->fc", np.vander(s, DEGREE + 1, increasing=True), coefficients)


def slopes_at(coefficients: np.ndarray, s: np.ndarray) -> np.ndarray:
    """The same for the derivatives."""
    powers = np.vander(s, DEGREE, increasing=True) * np.arange(1, DEGREE + 1)
    return np.einsum("fk,fkc->fc", powers, coefficients[:, 1:])


def dot(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """(functions, rising powers): the scalar products of two vectors of polynomials."""
    products = first @ second.transpose(0, 2, 1)
    return products.reshape(len(first), len(_TO_PRODUCT)) @ _TO_PRODUCT


def roots(routine: Callable[..., None], coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where rows of rising powers change their sign: the row and the place of each root."""
    found = np.full(coefficients.shape, np.nan)
    routine(*coefficients.shape, np.ascontiguousarray(coefficients), found)
    rows, columns = np.nonzero(~np.isnan(found))
    return rows, found[rows, columns]
