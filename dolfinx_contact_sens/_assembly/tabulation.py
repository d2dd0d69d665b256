"""Shape functions on a cell's facets, as polynomials.

Moving points need new tables in every iteration, and Basix takes far longer for them.
"""

import itertools
from collections.abc import Callable
from typing import Any

import basix
import numpy as np

from .loops import routine

_NODES = np.array([0, 0.5, 1])  # Along each coordinate. So the polynomials are quadratic in each.
_CHECK = np.array([0.17, 0.39])  # A place at which nothing higher agrees with them.
_ROUND_OFF = 1e-12
_LANES = 4  # As in loops.c.

# Maps a local facet and reference points on it to (points, rows, functions).
FacetTable = Callable[[int, np.ndarray], np.ndarray]


def _lifted(corners: np.ndarray, places: np.ndarray) -> tuple[list[int], np.ndarray]:
    """The axes that give a facet its coordinates, and its plane's points at some places."""
    dim = corners.shape[1]
    edges = corners[1:dim] - corners[0]
    choices = map(list, itertools.combinations(range(dim), dim - 1))
    axes = next(axes for axes in choices if np.linalg.det(edges[:, axes]))
    return axes, corners[0] + (places - corners[0, axes]) @ np.linalg.inv(edges[:, axes]) @ edges


class FacetTabulator:
    """Tabulates some functions at many points on the facets of a mesh's cells.

    Only its creation is collective.
    """

    def __init__(self, mesh: Any, table: FacetTable) -> None:
        self._table = table
        self._loop = routine(mesh.comm, "tabulate")
        cell = mesh.basix_cell()
        dim = mesh.topology.dim
        powers = np.array(list(itertools.product(range(len(_NODES)), repeat=dim - 1)))
        places = np.vstack([_NODES[powers], _CHECK[: dim - 1]])
        facets = basix.geometry(cell)[basix.topology(cell)[dim - 1]]
        axes, points = zip(*(_lifted(corners, places) for corners in facets), strict=True)
        known = np.array([table(facet, own) for facet, own in enumerate(points)])
        self._shape = known.shape[2:]
        known = known.reshape(*known.shape[:2], -1)
        monomials = np.prod(places[:, None] ** powers, axis=2)
        factors = np.linalg.solve(monomials[:-1], known[:, :-1])
        self._fits = np.abs(monomials[-1] @ factors - known[:, -1]).max() < _ROUND_OFF

        # Whole numbers stay so, and with them the zeros of the tangent.
        factors = np.where(np.abs(factors - factors.round()) < _ROUND_OFF, factors.round(), factors)
        used = factors.any(axis=(0, 2))
        self._factors = np.pad(factors[:, used], [(0, 0), (0, 0), (0, -known.shape[2] % _LANES)])
        self._factors = np.ascontiguousarray(self._factors)
        self._powers = np.ascontiguousarray(powers[used], np.int64)
        self._axes = np.array(axes, np.int64)

    def __call__(self, facets: np.ndarray, points: np.ndarray) -> np.ndarray:
        """(points, rows, functions), given each one's local facet and its reference coordinates."""
        count, dim = points.shape
        width = self._shape[0] * self._shape[1]
        flat = np.empty(count * width + _LANES)
        table = flat[:-_LANES].reshape(count, *self._shape)
        if self._fits:
            polynomials = self._axes, len(self._powers), self._powers, self._factors
            self._loop(count, dim, points, facets, *polynomials, width, flat)
        else:
            for facet in np.unique(facets):
                table[facets == facet] = self._table(facet, points[facets == facet])
        return table
