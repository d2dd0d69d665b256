"""The contact search: the projection onto the closest point of the primary (master, mortar) side.

A point x of the secondary (slave) side is projected along the primary side's interpolated normal:
y(xi) + gamma m(xi) = x, with the positions y, the normals m and a facet's coordinates xi.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import basix
import numpy as np
import ufl

from ..._assembly.form import RowFunction
from ..._assembly.loops import routine
from ..._common.parallel import anywhere, extent, smallest
from ..patches import Patches
from .creases import on_convex_crease, rivals
from .nearest import Samples
from .window import Window

# For each kind of facet: (a, b...) such that a + b . xi is zero on each edge, and positive inside.
_INSIDE = {
    "interval": [[0, 1], [1, -1]],
    "triangle": [[1, -1, -1], [0, 1, 0], [0, 0, 1]],
    "quadrilateral": [[0, 0, 1], [0, 1, 0], [1, -1, 0], [1, 0, -1]],
}
# Beyond the surface's edge, contact fades out over this share of a facet.
FRINGE = 0.1

# The powers of the terms of a facet's polynomial, by its dimension, in the order of projection.c.
_POWERS = {
    1: [[0], [1], [2]],
    2: [[0, 0], [1, 0], [0, 1], [1, 1], [2, 0], [0, 2], [2, 1], [1, 2], [2, 2]],
}
_DECIMALS = 12  # Rounding to these makes the shape functions' zero coefficients exact.
# A facet is sampled at its centre, and at these mixtures of each corner and the centre.
_CORNER_SHARE = 0.7
_CENTRE_SHARE = 0.3
_CANDIDATE_FACETS = 4  # A query for a facing facet returns as many samples as these have.
_FACING = -0.3  # Two normals face each other if their cosine is below this.
_MOST_CREASES = 4  # That a search crosses.


@dataclass
class ClosestPoints:
    """For each point: a facet, the place (xi..., gamma, gap), and whether it is opposite."""

    facets: np.ndarray
    places: np.ndarray
    found: np.ndarray


def _lagrange(element: basix.finite_element.FiniteElement, xi: Sequence[Any]) -> list[Any]:
    """The shape functions of an equispaced element, in UFL."""
    powers = np.rint(element.points * element.degree).astype(int)
    vandermonde = np.prod(element.points[:, None] ** powers, axis=2)
    factors = np.linalg.inv(vandermonde).round(_DECIMALS)
    monomials = [math.prod(x**k for x, k in zip(xi, row, strict=True)) for row in powers.tolist()]
    return _combined(monomials, factors)


def _combined(functions: Sequence[Any], factors: np.ndarray) -> list[Any]:
    """A sum of the functions for each column of factors."""
    return [sum(a * f for a, f in zip(row, functions, strict=True)) for row in factors.T.tolist()]


def _longs(indices: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(indices, dtype=np.int64)


class PrimaryFacets:
    """The primary side. Its state is nodal positions and normals, which are known in a window.

    So are its tables, which have a row for each facet on any rank.

    Args:
        mesh: The mesh.
        element: The Lagrange element of a facet.
        patches: The facets, and how they meet.
        window: Those that this rank sees.
        nodes: Its table of their nodes.
        bernstein: The basis of the normals, in terms of that element's.
        twist: Whether a quadrilateral's tables also hold the mixed derivative.

    Attributes:
        nodes: (facets, nodes of that element).
        inside: (edges, 1 + xi): the linear function that is zero on each edge, and positive inside.
        beyond: (facets, edges): the facet beyond each edge in the same patch, or -1.
        creased: A mask of the edges at which another patch begins.
        open: A mask of those at which the surface ends.
        sharp: A mask (facets, vertices) of those on a convex crease.
        has_sharp: Whether any rank has one.
        centre: The coordinates of a facet's centre.
        rows: The number of rows in ``tables``.
        fringe: The share of a facet beyond the surface's edge over which it fades out. It may
            be a UFL number.
    """

    fringe: Any = FRINGE

    def __init__(
        self,
        mesh: Any,
        element: basix.finite_element.FiniteElement,
        patches: Patches,
        window: Window,
        nodes: np.ndarray,
        bernstein: np.ndarray,
        twist: bool,
    ) -> None:
        self.nodes = nodes
        self._window = window
        self._element = element
        self._bernstein = bernstein
        reference = basix.geometry(element.cell_type)
        self._corners = len(reference)
        self.centre = reference.mean(axis=0)
        self._dim = 1 + len(self.centre)
        self.inside = np.array(_INSIDE[element.cell_type.name], dtype=float)
        self.beyond = window.table(_longs(patches.among_all(patches.beyond)), -1)
        self.creased = window.table(patches.across[patches.own] >= 0)
        self._across = window.table(patches.among_all(patches.across), -1)
        self._convex_edges = window.table(patches.convex[patches.own])
        self.open = window.table(patches.ends)
        edges = basix.topology(element.cell_type)[self._dim - 2]
        self.sharp = window.table(on_convex_crease(patches, edges, len(reference)))
        self.has_sharp = anywhere(window.comm, self.sharp)
        others, convex = rivals(patches, len(reference))
        self._rivals, self._convex = window.table(others, -1), window.table(convex)
        self.rows = self._dim
        if twist and element.cell_type == basix.CellType.quadrilateral:
            self.rows += 1
        near_corners = reference * _CORNER_SHARE + _CENTRE_SHARE * self.centre
        self._samples = np.vstack([self.centre, near_corners])

        self._xi = slice(0, self._dim - 1)
        self._tabulate = [
            RowFunction(mesh, functools.partial(self._shape_table, of_normals), self._xi.stop)
            for of_normals in (False, True)
        ]
        powers = np.array(_POWERS[self._dim - 1][: element.dim])
        vandermonde = np.prod(element.points[:, None] ** powers, axis=2)
        self._to_terms = np.linalg.inv(vandermonde).round(_DECIMALS)
        source = [Path(__file__).with_name(name) for name in ("projection.c", "crossings.c")]
        sizes = {"DIM": self._dim, "TERMS": element.dim, "EDGES": len(self.inside)}
        self._crossings = routine(mesh.comm, "crossings", source, **sizes)
        self._walk_loop = routine(mesh.comm, "walk", source, **sizes)

    @property
    def vertices(self) -> np.ndarray:
        """Those of the nodes in the window that are a facet's vertex."""
        return np.unique(self.nodes[self._window.facets, : self._corners])

    def vertex_functions(self, xi: Sequence[Any]) -> list[Any]:
        """The linear shape functions of a facet, in UFL."""
        return _lagrange(
            basix.create_element(basix.ElementFamily.P, self._element.cell_type, 1), xi
        )

    def _shape_table(self, of_normals: bool, row: Any) -> Any:
        """From (xi...): a row of one of the ``tables``, flattened."""
        xi = [ufl.variable(x) for x in row]
        own = _lagrange(self._element, xi)
        functions = ufl.as_vector(_combined(own, self._bernstein) if of_normals else own)
        slopes = [ufl.diff(functions, x) for x in xi]
        parts = [functions, *slopes, ufl.diff(slopes[0], xi[-1])][: self.rows]
        return ufl.as_vector([entry for part in parts for entry in part])

    def tables(self, xi: np.ndarray) -> list[np.ndarray]:
        """(points, value and derivatives, nodes), for the positions and for the normals."""
        return [
            table(xi).reshape(len(xi), self.rows, self._element.dim) for table in self._tabulate
        ]

    def _sampled(self, y: np.ndarray, m: np.ndarray) -> Samples:
        """Places on each rank's facets, each with its position, its unit normal and its facet."""
        own = self._window.own
        table = self._element.tabulate(0, self._samples)[0, :, :, 0]
        x = (table @ y[self.nodes[own]]).reshape(-1, self._dim)
        n = (table @ self._bernstein @ m[self.nodes[own]]).reshape(-1, self._dim)
        n /= np.linalg.norm(n, axis=1, keepdims=True)
        facets = own.start + np.arange(len(x)) // len(self._samples)
        return Samples(self._window.comm, x, np.column_stack([x, n, facets]))

    def nearest(self, y: np.ndarray, m: np.ndarray, x: np.ndarray) -> np.ndarray:
        """The facet that is nearest to each point, whichever way it faces. Collective."""
        return self._sampled(y, m).nearest(x)[:, 0, -1].astype(int)

    def facing(
        self, y: np.ndarray, m: np.ndarray, x: np.ndarray, normals: np.ndarray, depths: np.ndarray
    ) -> np.ndarray:
        """The nearest facet that faces each point of this same surface, or -1. Collective.

        The point's own neighbours are nearer still, so the trees are asked along its normal. A
        facet that the point lies behind by more than its ``depths`` is the far side of a wall.
        """
        comm = self._window.comm
        samples = self._sampled(y, m)
        nodes = y[self.nodes[self._window.own]]
        size = smallest(comm, np.ptp(nodes, axis=1).max(axis=1))  # Of the smallest facet.
        doublings = int(np.log2(extent(comm, nodes.reshape(-1, self._dim)).max() / size)) + 2
        best = np.full(len(x), -1)
        shortest = np.full(len(x), np.inf)
        rows = np.arange(len(x))
        for ahead in [0, *(size * 2.0 ** np.arange(-1, doublings))]:
            near = samples.nearest(x + ahead * normals, _CANDIDATE_FACETS * len(self._samples))
            places, directions, facets = np.split(near, [self._dim, -1], axis=2)
            arms = x[:, None] - places
            admissible = np.einsum("pki,pi->pk", directions, normals) < _FACING
            admissible &= np.einsum("pki,pki->pk", directions, arms) > -depths[:, None]
            distances = np.where(admissible, np.linalg.norm(arms, axis=2), np.inf)
            choice = distances.argmin(axis=1)
            better = distances[rows, choice] < shortest
            best[better] = facets[rows, choice, 0][better]
            shortest[better] = distances[rows, choice][better]
        return best

    def table(self, y: np.ndarray, m: np.ndarray) -> np.ndarray:
        """(facets, terms, y and m): each facet as a polynomial; NaN outside the window."""
        seen = self._window.facets
        nodes = self.nodes[seen]
        table = np.full((len(self.nodes), self._element.dim, 2 * self._dim), np.nan)
        table[seen] = self._to_terms @ np.concatenate(
            [y[nodes], self._bernstein @ m[nodes]], axis=2
        )
        return table

    def crossings(
        self,
        table: np.ndarray,
        closest: ClosestPoints,
        samples: np.ndarray,
        wanted: np.ndarray,
        fits: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray]:
        """The line and the coordinate of some places at which lines pass over the facets' edges.

        The shape functions have kinks there. Between two samples there may be more.

        Args:
            table: The present state.
            closest: The closest points of the samples, line by line.
            samples: Their coordinates on each line.
            wanted: A mask of the lines that matter.
            fits: (lines, rising powers, dim): the polynomials through the samples' positions.
        """
        s = np.full((len(wanted), 2 * (len(samples) - 1)), np.nan)
        lines = len(wanted), len(samples), samples, wanted, np.ascontiguousarray(fits)
        surface = table, self.inside, self.beyond, self.creased, self.open
        fringe = np.array([float(self.fringe)])
        self._crossings(*lines, closest.facets, closest.places, closest.found, *surface, fringe, s)
        rows, columns = np.nonzero(~np.isnan(s))
        return rows, s[rows, columns]

    def _edge_distances(self, places: np.ndarray) -> np.ndarray:
        """(points, edges): how far places lie inside each edge."""
        return self.inside[:, 0] + places[:, self._xi] @ self.inside[:, 1:].T

    def _walk(
        self, table: np.ndarray, x: np.ndarray, start: np.ndarray
    ) -> tuple[ClosestPoints, np.ndarray]:
        """Walk within a patch to the facet opposite each point. Also gives each walk's end."""
        start = _longs(start)
        closest = ClosestPoints(
            facets=np.maximum(start, 0),
            places=np.tile([*self.centre, 0.0, 0.0], (len(x), 1)),
            found=np.zeros(len(x), bool),
        )
        ends = np.empty_like(start)
        points = len(x), np.ascontiguousarray(x), start
        fringe = np.array([float(self.fringe)])
        surface = (
            len(table),
            table,
            self.inside,
            self.beyond,
            self.creased,
            fringe,
            self._window.visited,
        )
        self._walk_loop(*points, *surface, closest.facets, closest.places, closest.found, ends)
        return closest, ends

    def closest_points(
        self, table: np.ndarray, x: np.ndarray, start: np.ndarray, homes: np.ndarray | None
    ) -> ClosestPoints:
        """Go from a facet to the one opposite each point. This cannot jump to another sheet.

        In self-contact, ``homes`` are the facets on which the points lie. In a sharp fold, a point
        would otherwise find itself nearer than the other flank, as soon as that has any gap.
        """
        closest, here = self._walk(table, x, start)
        pending = np.flatnonzero(start >= 0)
        passing = np.zeros(len(x), dtype=bool)  # Whether ``here`` is only on the way.
        for _ in range(_MOST_CREASES):
            crossed = np.zeros(len(x), dtype=bool)
            passed = np.full(len(x), -1)
            for facets, convex in zip(self._rivals.T, self._convex.T, strict=True):
                own = pending[(facets[here[pending]] >= 0) & ~crossed[pending]]
                own = own[convex[here[own]] | ~passing[own]]
                if not len(own):
                    continue
                rival, ends = self._walk(table, x[own], facets[here[own]])
                # A point that seems to lie deep may have slid past a whole chamfer.
                past = ~rival.found & convex[here[own]] & (closest.places[own, -1] < 0)
                passed[own[past]] = ends[past]
                larger = rival.places[:, -1] > closest.places[own, -1]
                wins = rival.found & ((larger == convex[here[own]]) | ~closest.found[own])
                if homes is not None:
                    wins &= convex[here[own]] | (rival.facets != homes[own])
                own = own[wins]
                crossed[own] = closest.found[own] = True
                here[own] = closest.facets[own] = rival.facets[wins]
                closest.places[own] = rival.places[wins]
            passing = (passed >= 0) & ~crossed & ~passing
            here[passing] = passed[passing]
            if not len(pending := np.flatnonzero(crossed | passing)):
                break
        if self._dim == 3 and self._convex_edges.any():
            closest.found[self._beside_the_body(table, x, closest)] = False
        return closest

    def _beside_the_body(
        self, table: np.ndarray, x: np.ndarray, closest: ClosestPoints
    ) -> np.ndarray:
        """The points that would touch only where their facet is continued past a convex crease.

        The patch beyond it should win, but diagonally off a corner a point can be out of its reach.
        """
        sizes = np.linalg.norm(table[closest.facets, 1, : self._dim], axis=1)
        near = closest.found & (closest.places[:, -1] < FRINGE * sizes)
        is_past = self._edge_distances(closest.places) < -FRINGE
        rows, edges = np.nonzero(is_past & self._convex_edges[closest.facets] & near[:, None])
        if not len(rows):
            return rows
        rival, _ = self._walk(table, x[rows], self._across[closest.facets[rows], edges])
        return rows[~rival.found]
