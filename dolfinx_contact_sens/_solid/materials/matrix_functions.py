"""The logarithm and the exponential of 3 x 3 matrices, without eigenvectors.

Eigenvectors have no derivative where eigenvalues repeat, as they do in the undeformed state. By
Cayley and Hamilton, each function is a quadratic in the matrix, with factors that are smooth
functions of the invariants.
"""

from typing import Any

import numpy as np
import ufl

# The norm of a logarithmic strain up to which both functions are within 5e-11.
STRAIN_RANGE = 0.9

_I = ufl.Identity(3)
# The degrees that give that accuracy.
_PADE_DEGREE = 14
_TAYLOR_DEGREE = 13


def log1p(A: Any) -> Any:
    """log(I + A), by the Pade approximant sum of w A (I + x A)^-1 over Gauss points x."""
    square = A * A
    I1 = ufl.tr(A)
    I2 = (ufl.tr(A) ** 2 - ufl.tr(square)) / 2
    I3 = ufl.det(A)
    points, weights = np.polynomial.legendre.leggauss(_PADE_DEGREE)
    points = ((points + 1) / 2).tolist()  # On [0, 1].
    weights = (weights / 2).tolist()
    # 1 / det(I + x A)
    inverses = [1 / (1 + x * I1 + x**2 * I2 + x**3 * I3) for x in points]
    a, b, c = (
        sum(w * x**power * inverse for w, x, inverse in zip(weights, points, inverses, strict=True))
        for power in range(3)
    )
    return (a + b * I1) * A - b * square + c * I3 * _I


def expm1(A: Any) -> Any:
    """exp(A) - I for a matrix without trace, by its Taylor series."""
    square = A * A
    I2 = -ufl.tr(square) / 2
    I3 = ufl.det(A)
    a, b, c = 0, 0, 0  # The factors of I, A and A^2 in Horner's scheme.
    for k in range(_TAYLOR_DEGREE, 0, -1):
        # All three at once: B <- A (I + B) / k, with A^3 = I3 I - I2 A.
        a, b, c = c * I3 / k, (1 + a - c * I2) / k, b / k
    return a * _I + b * A + c * square
