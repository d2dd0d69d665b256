"""The gap, the normal and the slip between points and the deformable surface opposite."""

from __future__ import annotations

import functools
from typing import Any, Protocol

import numpy as np
import ufl

from ..._assembly.fields import DiscreteField, PairedField
from ..._assembly.form import Pointwise
from ..._assembly.gather import Gather, NearGather
from ..._assembly.points import MovingPoints, Points
from ..._common.parallel import anywhere, largest
from ..._compiler.symbolic import frozen, smooth_step
from ..._equations.term import StepTooLargeError
from ..._solid.space import DisplacementSpace
from ..primary import ContactKinematics
from ..push import pushing, share_of_face
from ..surface import Surface
from .search import ClosestPoints, PrimaryFacets
from .window import Window

# Contact fades in as the cosine between the two normals goes from 0 to minus this.
_FACING = 0.25
# At a convex crease that range lies higher by this, as both flanks of a corner push.
_LENIENCE = 0.5
_OWN_DEPTH = 0.4  # Of a cell's height: how far behind a point a facet of its own surface may lie.
_LARGEST_TURN = 0.5  # The change of a unit normal in one step of self-contact.


class MortarSide(Protocol):
    """What the kinematics need of a DeformableSide."""

    space: DisplacementSpace
    surface: Surface
    facets: PrimaryFacets
    window: Window
    X: np.ndarray
    x: DiscreteField
    m: DiscreteField
    normals: DiscreteField
    old: tuple[DiscreteField, DiscreteField, DiscreteField]
    of_nodes: NearGather
    of_normals: NearGather
    smooth: np.ndarray
    alone: bool
    bulges: bool
    consistent: bool
    epoch: int

    def gather(self) -> None: ...
    def carries(self, points: Points, X: np.ndarray, opposite: np.ndarray) -> np.ndarray: ...
    def tangents(self, normal: Any) -> Any: ...


def _unit(vector: Any) -> Any:
    return vector / ufl.sqrt(ufl.dot(vector, vector))


class DeformableKinematics(ContactKinematics):
    """The primary surface as seen from points of the secondary, along the primary's normals.

    Attributes:
        closest: The points' closest points.
        offset: The vector from the material point there to each of them, in UFL.
        separation: The same from the closest point, which slides as the points do.
    """

    def __init__(self, primary: MortarSide, points: Points) -> None:
        self._primary = primary
        self._points = points
        space = primary.space
        mesh = space.mesh
        dim = space.dim
        edges = primary.facets.inside
        rows = primary.facets.rows
        nodes = primary.facets.nodes
        u = space.u.symbol
        u_old = primary.old[2].symbol
        self._y = PairedField(points, primary.x, rows, nodes, (space.u, primary.of_nodes))
        self._m = PairedField(points, primary.m, rows, nodes, (primary.normals, primary.of_normals))
        self._old = [PairedField(points, field, rows, nodes) for field in primary.old[:2]]
        self.moving = [self._y]
        self.unknowns = [self._y, self._m]
        self._paired: list[tuple[PairedField, bool]] = []
        # The root (xi..., gamma), whether it was found, whether it is smooth, the open edges, and
        # the sharp vertices.
        self._root = DiscreteField(mesh, points.size, (dim + 2 + 2 * len(edges),), fixed=True)
        root = self._root.symbol
        y = self._y.symbol
        m = self._m.symbol
        x = space.X + u

        # One Newton step from the root has the root's value and its exact first derivatives.
        gamma = root[dim - 1]
        found = ufl.gt(root[dim], 0)
        ray = y + gamma * m
        J = ufl.as_matrix([[*(ray[1 + a, i] for a in range(dim - 1)), m[0, i]] for i in range(dim)])
        step = ufl.conditional(found, ufl.inv(J) * (x - ray[0, :]), ufl.zero(dim))
        self._there = ufl.as_vector([1, *(step[a] for a in range(dim - 1)), 0][: y.ufl_shape[0]])
        normal = ufl.dot(self._there, m)
        self.offset = away = x - y[0, :]
        self.separation = x - ufl.dot(self._there, y)
        self.normal = _unit(normal)
        self.motion = ufl.dot(self._there, self._y.test)
        if not primary.consistent:
            self.motion = ufl.dot(frozen(self._there), self._y.test)
        along = (gamma + step[dim - 1]) * ufl.sqrt(ufl.dot(normal, normal))
        if primary.bulges:
            along -= root[dim + 1] * self._bulge(root, step) / ufl.sqrt(ufl.dot(normal, normal))
        self.gap = ufl.conditional(found, along, ufl.sqrt(ufl.dot(away, away) + 1e-100))

        xi = [root[a] + step[a] for a in range(dim - 1)]
        vertices = zip(primary.facets.vertex_functions(xi), list(root)[-len(edges) :], strict=True)
        sharpness = sum(function * is_sharp for function, is_sharp in vertices)
        cosine = ufl.dot(_unit(self._outward(u)), self.normal)
        weight = root[dim] * smooth_step((_LENIENCE * sharpness - cosine) / _FACING)
        for e, (offset, *slope) in enumerate(edges.tolist()):
            inside = offset + sum(b * xi[a] for a, b in enumerate(slope))
            weight *= smooth_step(1 + root[dim + 2 + e] * inside / primary.facets.fringe)
        self.overlap_weight = weight
        self._sharpness = sharpness
        self._share: Any = None  # That of the secondary's normal in the push.

        height = abs(ufl.det(ufl.Jacobian(mesh.ufl_domain()))) / points.density
        self._fixed = fixed = points.fixed if isinstance(points, MovingPoints) else points
        self._position = Pointwise(points, x)
        self._now, self._before = (
            Pointwise(
                fixed, ufl.as_vector([*(space.X + w), *_unit(self._outward(w)), *space.X, height])
            )
            for w in (u, u_old)
        )
        self._epoch = -1
        self._start = np.zeros(0, dtype=int)
        self._searched: list[np.ndarray] = []  # What the last search was given.
        # The positions, the normals and the facets in its table.
        self._tabled: list[np.ndarray] = [np.zeros(0)] * 3
        self._followed: ClosestPoints | None = None

    @functools.cached_property
    def _check(self) -> Pointwise:
        return Pointwise(self._points, ufl.as_vector([self.gap, self.overlap_weight]))

    def paired(
        self,
        whole: DiscreteField,
        copy_of: tuple[DiscreteField, Gather] | None = None,
        nodes: np.ndarray | None = None,
        averaging: bool = False,
    ) -> PairedField:
        """A field on the primary side that follows the search, to be read by ``there``.

        Args:
            whole: Its values, with a row for each node on any rank.
            copy_of: The unknown of which these are a copy, and the gather that copies.
            nodes: The window's table of its nodes, if they are not the primary's.
            averaging: Whether it has the functions of the normals, and not Lagrange's.
        """
        facets = self._primary.facets
        nodes = facets.nodes if nodes is None else nodes
        field = PairedField(self._points, whole, facets.rows, nodes, copy_of)
        self._paired.append((field, averaging))
        self._searched = []  # The next search must place it.
        return field

    def copy_of(self, unknown: DiscreteField, own_nodes: np.ndarray) -> PairedField:
        """The same for an unknown with the functions of the normals, but other nodes. Collective.

        Args:
            unknown: It lives on a surface that holds the primary side.
            own_nodes: Its nodes on each of this rank's facets of that side.
        """
        halo = unknown.halo
        assert halo
        gather = NearGather(halo.comm, np.arange(halo.owned), halo.size)
        nodes = self._primary.window.nodes(halo.indices[own_nodes], gather)
        whole = DiscreteField(self._points.mesh, gather.size, unknown.shape)
        return self.paired(whole, (unknown, gather), nodes, averaging=True)

    def there(self, symbol: Any) -> Any:
        """The value of such a field, or of its test function, at the place opposite a point."""
        return ufl.dot(self._there, symbol)

    def test_function(self, width: int) -> tuple[DiscreteField, Any]:
        """A new field on the primary's nodes, and its test function there."""
        field = self.paired(DiscreteField(self._points.mesh, self._primary.of_nodes.size, (width,)))
        return field, self.there(field.test)

    def opposite(self, whole: DiscreteField) -> Any:
        """The value there of a field with the functions of the primary's normals."""
        return self.there(self.paired(whole, averaging=True).symbol)

    def _bulge(self, root: Any, step: Any) -> Any:
        """The height of the quadratic patch over a linear facet, times the normal's length."""
        y = self._y.symbol
        m = self._m.symbol
        dim = self._primary.space.dim
        xi = [root[a] + step[a] for a in range(dim - 1)]
        dy, dm = ([f[1 + a, :] for a in range(dim - 1)] for f in (y, m))
        if twisted := y.ufl_shape[0] > dim:
            dy, dm = ([d[a] + f[3, :] * step[1 - a] for a in (0, 1)] for d, f in ((dy, y), (dm, m)))
        if dim == 2 or twisted:
            return sum(x * (1 - x) * ufl.dot(a, b) for x, a, b in zip(xi, dy, dm, strict=True)) / 2
        sides = sum(x * ufl.dot(a, b) for x, a, b in zip(xi, dy, dm, strict=True))
        return ((1 - sum(xi)) * sides + xi[0] * xi[1] * ufl.dot(dy[1] - dy[0], dm[1] - dm[0])) / 2

    def _outward(self, u: Any) -> Any:
        return self._primary.space.area_vector(u)

    def press_on(self, secondary: Surface) -> None:
        if self._primary.facets.has_sharp:
            nearness, distance = smooth_step(self._sharpness), 1 - self._sharpness
            self._share = share_of_face(nearness, distance**2, secondary.corners())

    def _pushing(self, normal: Any, u: Any) -> Any:
        """The pressure's direction, given the primary's normal and the secondary's displacement."""
        return normal if self._share is None else pushing(normal, self._outward(u), self._share)

    @property
    def push(self) -> Any:
        return self._pushing(self.normal, self._primary.space.u.symbol)

    def _first_facets(self, y: np.ndarray, m: np.ndarray, own: np.ndarray) -> np.ndarray:
        """Those from which the search starts, chosen at an equilibrium, where nothing overlaps."""
        primary = self._primary
        dim = primary.space.dim
        facets = primary.facets
        x, normals, X, height = np.split(own, dim * np.arange(1, 4), axis=1)
        if not primary.alone:
            return facets.nearest(y, m, x)
        starts = facets.facing(y, m, x, normals, _OWN_DEPTH * height[:, 0])
        # Both sides carrying a traction would over-constrain the contact.
        return np.where(primary.carries(self._fixed, X, starts.clip(0)), starts, -1)

    def _search(self, starts: np.ndarray) -> None:
        """Find each point's closest point, from some first facets."""
        primary = self._primary
        x = self._position.values()
        given = [primary.x.array, primary.m.array, primary.window.facets]
        if not all(map(np.array_equal, given, self._tabled)):
            self._tabled = [array.copy() for array in given]
            self._table = primary.facets.table(primary.x.array, primary.m.array)
        elif self._searched and all(map(np.array_equal, (x, starts), self._searched)):
            return
        self._searched = [x, starts.copy()]
        homes = self._homes[self._points.elements()] if primary.alone else None
        self.closest = primary.facets.closest_points(self._table, x, starts, homes)

    @functools.cached_property
    def _homes(self) -> np.ndarray:
        """In self-contact, the place among all facets of each that the points lie on."""
        surface = self._primary.surface
        own = surface.facets_of(self._fixed)[:: self._fixed.per_cell]
        return self._primary.window.own.start + own

    def _project(self, starts: np.ndarray) -> None:
        """Search, and let the fields of the UFL expressions follow."""
        self._search(starts)
        closest = self.closest
        if closest is self._followed:
            return
        self._followed = closest
        facets = self._primary.facets
        chosen = closest.facets
        flags = [mask[chosen] for mask in (self._primary.smooth, facets.open, facets.sharp)]
        self._root.array = np.column_stack([closest.places[:, :-1], closest.found, *flags])
        tables = facets.tables(closest.places[:, :-2])
        followers = list(zip((self._y, self._m, *self._old), tables * 2, strict=True))
        followers += [(field, tables[averaging]) for field, averaging in self._paired]
        for field, table in followers:
            field.sampler.move(chosen, closest.found, table)

    def gather(self) -> None:
        super().gather()
        primary = self._primary
        primary.gather()
        if self._epoch != primary.epoch:
            old = primary.old[0].array, primary.old[1].array, self._before.values()
            self._epoch = primary.epoch
            self._start = self._first_facets(*old)
            self._searched = []

    def widen(self, attempt: int) -> bool:
        return self._primary.window.widen(attempt) | super().widen(attempt)

    def _starts(self) -> np.ndarray:
        if isinstance(self._points, MovingPoints):
            return self._start[self._points.nearest_fixed()]
        return self._start

    def follow(self) -> None:
        super().follow()
        with np.errstate(all="ignore"):
            self._project(self._starts())

    def search(self) -> None:
        """As much of ``follow`` as ``positions`` and ``crossings`` need."""
        with np.errstate(all="ignore"):
            self._search(self._starts())

    @property
    def positions(self) -> np.ndarray:
        """The points' deformed positions."""
        return self._searched[0]

    def crossings(
        self, samples: np.ndarray, wanted: np.ndarray, fits: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Where lines pass over the edges of the primary's facets: some lines, and a place on each.

        Args:
            samples: The coordinates at which the points now lie on each line.
            wanted: A mask of the lines that matter.
            fits: (lines, rising powers, dim): the polynomials through their positions.
        """
        return self._primary.facets.crossings(self._table, self.closest, samples, wanted, fits)

    def vertices(self) -> tuple[np.ndarray, np.ndarray]:
        """The positions and the normals of the primary's vertices."""
        primary = self._primary
        return primary.x.array[primary.facets.vertices], primary.m.array[primary.facets.vertices]

    def _old_normal(self) -> Any:
        return _unit(ufl.dot(self._there, self._old[1].symbol))

    def _turn(self) -> tuple[Any, Any]:
        """The old ``push`` at a point, and in 3D the rotation of the tangent plane since."""
        space = self._primary.space
        n = self.push
        n_old = self._pushing(self._old_normal(), self._primary.old[2].symbol)
        if space.dim == 2:
            return n_old, None
        I = ufl.Identity(3)
        F, F_old = (I + ufl.grad(u.symbol) for u in (space.u, self._primary.old[2]))
        A = (I - ufl.outer(n, n)) * F * ufl.inv(F_old) * (I - ufl.outer(n_old, n_old))
        # Between planes, a map plus its cofactor is a multiple of its polar rotation.
        spin, old_spin = (
            ufl.as_matrix([[0, -v[2], v[1]], [v[2], 0, -v[0]], [-v[1], v[0], 0]])
            for v in (n, n_old)
        )
        B = A - spin * A * old_spin
        return n_old, B / ufl.sqrt(ufl.inner(B, B) / 2 + 1e-100)

    def slip(self) -> Any:
        """From where the point was, to where its present opposite was: zero in a rigid motion."""
        primary = self._primary
        n_old, turn = self._turn()
        way = ufl.dot(self._there, self._old[0].symbol) - primary.space.X - primary.old[2].symbol
        if self._share is not None:
            way += self.gap * self._old_normal()  # At a corner, the gap has a tangential part.
        return primary.tangents(n_old).T * way if turn is None else turn * way

    def carried(self, shear: Any) -> Any:
        turn = self._turn()[1]
        return shear if turn is None else turn * shear

    def reset(self, length: float) -> float:
        self.refresh()
        return largest(self._primary.space.comm, np.abs(self._primary.X))

    def check_step(self) -> None:
        self.refresh()
        primary = self._primary
        dim = primary.space.dim
        comm = primary.space.comm
        now = self._now.values()
        if primary.alone:
            # A point that faces nothing at the start of a step finds nothing in it.
            turned = np.linalg.norm((now - self._before.values())[:, dim : 2 * dim], axis=1)
            missed = largest(comm, turned) > _LARGEST_TURN
        else:
            # A search from here must not find an overlap that the one from the start has missed.
            gap, weight = self._check.values().T
            starts = self._first_facets(primary.x.array, primary.m.array, now)
            with np.errstate(all="ignore"):
                self.in_full_view(lambda: self._project(starts))
            fresh_gap, fresh_weight = self._check.values().T
            self.refresh()
            known_depth = np.where(weight > 0, np.minimum(gap, 0), 0)
            deeper = fresh_gap < known_depth - now[:, -1] / 2
            missed = anywhere(comm, (fresh_weight > 0.5) & deeper)
        if missed:
            raise StepTooLargeError(
                "Two surfaces pass through each other. Refine them, or list more times."
            )
