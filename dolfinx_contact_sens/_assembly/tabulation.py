"""The shape functions of a Lagrange element at many points, as products of two matrices.

Moving points need new tables in every iteration, and Basix takes ten times as long for them.
"""

import functools
import itertools
from collections.abc import Callable
from typing import Any

import basix
import numpy as np

_MANY_POINTS = 200  # For fewer, Basix is as fast.
_HIGHEST_DEGREE = 2  # Beyond it, monomials lose digits.
_DECIMALS = 12  # Rounding to these makes the coefficients exact.


def _powers(element: Any) -> np.ndarray:
    """(terms, dim): those of the monomials that span an element's functions."""
    corners, dim = basix.geometry(element.cell_type).shape
    powers = np.array(list(itertools.product(range(element.degree + 1), repeat=dim)))
    return powers[powers.sum(axis=1) <= element.degree] if corners == dim + 1 else powers


def _monomials(powers: np.ndarray, x: np.ndarray) -> np.ndarray:
    """(terms, points)."""
    columns = np.ascontiguousarray(x.T)
    values = np.ones((len(powers), len(x)))
    for row, of_term in zip(values, powers, strict=True):
        for column in np.repeat(np.arange(len(of_term)), of_term):
            row *= columns[column]
    return values


@functools.cache
def _coefficients(element: Any) -> tuple[np.ndarray, np.ndarray]:
    """The powers, and (terms, value and derivatives, functions)."""
    powers = _powers(element)
    nodes = element.points
    table = element.tabulate(1, nodes)[..., 0]
    coefficients = np.linalg.inv(_monomials(powers, nodes).T) @ table
    return powers, np.ascontiguousarray(coefficients.round(_DECIMALS).transpose(1, 0, 2))


@functools.cache  # Fields of one element then share their tables at moving points.
def tabulator(element: Any) -> Callable[[int, np.ndarray], np.ndarray]:
    """A map from an order of 0 or 1 and reference points to (derivatives, points, functions)."""

    def tabulate(order: int, x: np.ndarray) -> np.ndarray:
        if len(x) < _MANY_POINTS or element.discontinuous or element.degree > _HIGHEST_DEGREE:
            return element.tabulate(order, x)[..., 0]
        powers, coefficients = _coefficients(element)
        rows = coefficients if order else coefficients[:, :1]
        table = _monomials(powers, x).T @ rows.reshape(len(powers), -1)
        return table.reshape(len(x), *rows.shape[1:]).transpose(1, 0, 2)

    return tabulate
