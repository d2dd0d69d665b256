"""Rounds the kinks that the shape functions of a curve have at its vertices.

Fixed points integrate across a kink with an error that changes quickly as two meshes slide. It
is small in a pressure, but swamps that pressure's derivative. So the functions are convolved,
along the chain of facets, with a kernel that leaves quadratics as they are.
"""

from typing import Any

import basix
import numpy as np
import ufl
from numpy.polynomial import Polynomial

# The kernel's half-width, in facets.
_HALF_WIDTH = 0.5
# A vertex stays sharp if the tangent turns by more than this, or the facets' lengths differ more.
_ANGLE = 0.02  # In radians.
_RATIO = 3.3
_DECIMALS = 12  # Rounding to these makes the shape functions' zero derivatives exact.


def _kernel() -> Polynomial:
    """(1 - x^2)^2 (a + b x^2), with unit mass and no second moment."""
    x = Polynomial([0, 1 / _HALF_WIDTH])
    bell = (1 - x**2) ** 2
    moments = [(bell * x**k).integ(lbnd=-_HALF_WIDTH)(_HALF_WIDTH) for k in (0, 2, 4)]
    a, b = np.linalg.solve([moments[:2], moments[1:]], [1, 0])
    return bell * (a + b * x**2)


_INTEGRALS = [_kernel().integ(m, lbnd=_HALF_WIDTH) for m in (1, 2, 3)]


def _horner(polynomial: Polynomial, x: Any) -> Any:
    """A polynomial at x, in UFL."""
    value, *factors = polynomial.coef[::-1].tolist()
    for factor in factors:
        value = value * x + factor
    return value


def _corrections(s: Any) -> list[Any]:
    """What convolution adds to s and to s^2 / 2, where these start at s = 0, in UFL."""
    inside = ufl.max_value(ufl.min_value(s, _HALF_WIDTH), -_HALF_WIDTH)
    a, b, c = (_horner(integral, inside) for integral in _INTEGRALS)
    rest = s - inside
    return [b + a * rest, c + b * rest + a * rest**2 / 2]


class Rounding:
    """The rounded shape functions of a chain of intervals.

    Args:
        element: The Lagrange element of a facet.
        nodes: (facets, nodes of that element).
        twins: (facets, ends): the flat index of the same vertex in another facet, or -1.
        X: The undeformed nodes, which decide the vertices that stay sharp.

    Attributes:
        nodes: Each facet's own nodes, and then the others of the facet beyond each end.
        flags: (facets, ends): whether the vertex is rounded.
    """

    def __init__(
        self,
        element: basix.finite_element.FiniteElement,
        nodes: np.ndarray,
        twins: np.ndarray,
        X: np.ndarray,
    ) -> None:
        n = element.dim
        flip = np.array([1, 0, *range(n - 1, 1, -1)])
        # Each facet's nodes, as counted from either end.
        inward = np.stack([nodes, nodes[:, flip]], axis=1)
        # (first or second derivative, nodes), at the end from which they are counted.
        self._slopes = element.tabulate(2, np.zeros((1, 1)))[1:, 0, :, 0]
        beyond = inward.reshape(-1, n)[twins]
        mine = np.einsum("n,feni->fei", self._slopes[0], X[inward])
        theirs = np.einsum("n,feni->fei", self._slopes[0], X[beyond])
        my_length = np.linalg.norm(mine, axis=2)
        their_length = np.linalg.norm(theirs, axis=2)
        straight = -np.sum(mine * theirs, axis=2) > np.cos(_ANGLE) * my_length * their_length
        similar = np.maximum(my_length / their_length, their_length / my_length) < _RATIO
        self.flags = (twins >= 0) & straight & similar
        others = np.where(self.flags[:, :, None], beyond, inward)[:, :, 1:]
        self.nodes = np.hstack([nodes, others.reshape(len(nodes), -1)])
        # For each end: the columns of ``nodes`` that hold this facet, and the one beyond.
        self._columns = []
        for end, own in enumerate((np.arange(n), flip)):
            further = n + (n - 1) * end + np.arange(n - 1)
            self._columns.append((own, np.array([own[0], *further])))

    def widen(self, functions: list[Any], basis: np.ndarray, xi: Any, flags: Any) -> list[Any]:
        """Round UFL functions, which are the Lagrange functions at xi times a basis."""
        wide = functions + [0] * (self.nodes.shape[1] - len(functions))
        slopes = (self._slopes @ basis).T.round(_DECIMALS).tolist()
        for s, flag, (own, other) in zip((xi, 1 - xi), flags, self._columns, strict=True):
            first, second = (flag * psi for psi in _corrections(s))
            for mine, theirs, (a, b) in zip(own, other, slopes, strict=True):
                wide[mine] += a * first + b * second
                wide[theirs] += a * first - b * second
        return wide
