"""The supports, and the term that enforces them.

Each constrained node has an equation n . u = value, and the reaction as its multiplier. The
derivatives of reactions, and of a roller whose face tilts with the design, then need no code
of their own.
"""

from __future__ import annotations

import numbers
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import ufl

from .._assembly.cotangent import Cotangent
from .._assembly.fields import DiscreteField, Seeds
from .._assembly.form import Block, PointForm, Pointwise
from .._assembly.points import Points
from .._common.halo import Halo
from .._common.parallel import anywhere, smallest, total
from .._design.location import Point, coordinates
from .._design.regions import Region, describe
from .._design.values import Value, is_number, is_sequence
from .._design.velocities.extension import facet_normals
from .._equations.term import Arrays, Contributions, Scales, Term
from .._errors import InputError
from .space import DisplacementSpace


@dataclass(frozen=True, eq=False)
class Displacement:
    """Prescribes components of the displacement on a region, or at a node given as a Point.

    Where supports overlap, the one that is listed last holds, and takes the reaction.
    """

    region_or_point: Region | Point
    x: Value = None
    y: Value = None
    z: Value = None

    def __post_init__(self) -> None:
        if self.x is None and self.y is None and self.z is None:
            raise InputError("A Displacement needs a value for at least one of x, y, z.")


@dataclass(frozen=True, eq=False)
class Roller:
    """Keeps a flat face, at any angle, in its plane: a frictionless guide or a symmetry plane."""

    region: Region


class _Axis:
    """A direction that does not depend on the design."""

    def __init__(self, vector: np.ndarray) -> None:
        self.vector = vector

    def refresh(self) -> None:
        """Follow the design."""

    def jvp(self, directions: Seeds) -> np.ndarray:
        """(dim, parameters): the derivative."""
        return np.zeros((len(self.vector), directions.count))

    def vjp(self, weights: np.ndarray) -> Cotangent:
        """The transpose of ``jvp``, for this rank's share of weights (dim, scalars)."""
        return Cotangent()


class _FaceNormal(_Axis):
    """The mean normal of a flat face."""

    def __init__(self, space: DisplacementSpace, region: Region) -> None:
        self._space, self._region = space, region
        self._facets = space.regions.facets(region, "a Roller")
        points = Points.in_facets(space.mesh, self._facets, 2)
        self._areas = Pointwise(points, ufl.FacetNormal(space.mesh) * points.measure)
        self.refresh()

    def refresh(self) -> None:
        space, areas = self._space, self._areas.values()
        some = np.concatenate(space.comm.allgather(areas[:1]))[0]
        # Parallel faces may share a roller, though their normals are opposite.
        self._signs = np.sign(areas @ some)[:, None]
        area = total(space.comm, (self._signs * areas).sum(axis=0))
        self.vector = area / np.linalg.norm(area)
        self._slope = (np.eye(space.dim) - np.outer(self.vector, self.vector)) / np.linalg.norm(
            area
        )
        normals = facet_normals(space.mesh, space.design._X, self._facets)[1]
        if anywhere(space.comm, np.abs(normals @ self.vector) < np.cos(0.02)):
            raise InputError(
                f"A Roller needs a flat face, but {describe(self._region)} is not flat. Give each "
                "flat face its own Roller, and use a Contact for a curved guide."
            )

    def jvp(self, directions: Seeds) -> np.ndarray:
        rates = self._areas.jvp(directions)[0]
        return self._slope @ total(self._space.comm, (self._signs[:, :, None] * rates).sum(axis=0))

    def vjp(self, weights: np.ndarray) -> Cotangent:
        weights = self._slope @ total(self._space.comm, weights)
        return self._areas.vjp(self._signs[:, :, None] * weights)


class _Constraint:
    """n . u = value at some owned nodes. ``pivots`` names the component that each one fixes."""

    def __init__(
        self,
        space: DisplacementSpace,
        support: Any,
        axis: _Axis,
        value: Any,
        nodes: np.ndarray,
        pivots: np.ndarray,
    ) -> None:
        points, self.nodes = Points.at_nodes(space.functions, nodes)
        self.support, self.axis, self.pivots = support, axis, pivots[self.nodes]
        self.target = Pointwise(points, space.bindings.load_factor * value)
        self.reaction = DiscreteField(space.mesh, len(nodes), halo=Halo(space.comm, len(nodes)))
        self.rows = np.arange(len(nodes))
        self.values = np.zeros((len(nodes), 1))


def _node_at(space: DisplacementSpace, point: Point) -> np.ndarray:
    """A mask of the node at a material point."""
    X = space.first_positions()
    distances = np.linalg.norm(X - coordinates(point, space.dim), axis=1)
    nearest = smallest(space.comm, distances)
    found = distances <= nearest + 1e-12 * space.extent()
    # A node of a model rebuilt at a nearby design may have moved a little.
    if nearest > 0.02 * smallest(space.comm, distances[~found]):
        place = np.concatenate(space.comm.allgather(X[found]))[0]
        raise InputError(
            f"A Displacement at a point needs a node there, but the nearest to {point} is at "
            f"{tuple(place.round(9).tolist())}. Use that one, or embed the point in the geometry."
        )
    return space.halo.mark(np.flatnonzero(found))


def _nodes(space: DisplacementSpace, place: Any) -> np.ndarray:
    """A mask of the nodes of a Displacement. Numbers that cannot be tags are a point."""
    if isinstance(place, Point):
        return _node_at(space, place)
    if not (is_sequence(place) and len(place) == space.dim and all(map(is_number, place))):
        return space.nodes(place, "a Displacement")
    if not all(isinstance(number, numbers.Integral) for number in place):
        return _node_at(space, Point(*place))
    try:
        return space.nodes(place, "a Displacement")
    except InputError as error:
        raise InputError(f"{error} For a point, write cs.Point{tuple(place)}.") from None


def _requests(space: DisplacementSpace, support: Any) -> list[tuple[_Axis, Any, np.ndarray]]:
    """The direction, the value and the node mask of each of a support's constraints."""
    if isinstance(support, Roller):
        axis = _FaceNormal(space, support.region)
        return [(axis, 0.0, space.halo.mark(space.facet_nodes(axis._facets).ravel()))]
    if not isinstance(support, Displacement):
        raise InputError(f"{support!r} is not a support. Valid choices: Displacement, Roller.")
    if support.z is not None and space.dim == 2:
        raise InputError("A Displacement of a 2D model has no z. Valid choices: x, y.")
    mask = _nodes(space, support.region_or_point)
    return [
        (
            _Axis(np.eye(space.dim)[i]),
            space.bindings.scalar(value, f"{name} of a Displacement"),
            mask,
        )
        for i, name in enumerate("xyz")
        if (value := getattr(support, name)) is not None
    ]


class Supports(Term):
    """All the supports of a model, and the axis of an axisymmetric one.

    Attributes:
        held: For each node, the sum of n n^T over its constrained directions.
    """

    def __init__(self, space: DisplacementSpace, supports: Sequence[Any]) -> None:
        self.space, self.supports, dim, halo = space, list(supports), space.dim, space.halo
        requests = [(s, *request) for s in supports for request in _requests(space, s)]
        # A roller yields to a prescribed component, which it could not replace.
        requests.sort(key=lambda request: isinstance(request[0], Displacement))
        if anywhere(space.comm, axis := space.on_axis()):
            requests.insert(0, (None, _Axis(np.eye(2)[0]), 0.0, axis))
        # Gaussian elimination at each node drops what is implied, and picks distinct pivots.
        echelon = np.zeros((halo.owned, dim, dim))
        self.constraints = []
        for support, axis, value, mask in reversed(requests):
            nodes = np.flatnonzero(mask[: halo.owned])
            rest = axis.vector - axis.vector @ echelon[nodes]
            independent = np.abs(rest).max(axis=1, initial=0) > 0.02
            nodes, rest = nodes[independent], rest[independent]
            pivots = np.zeros(halo.owned, dtype=int)
            pivots[nodes] = pivot = np.abs(rest).argmax(axis=1)
            rest /= np.take_along_axis(rest, pivot[:, None], axis=1)
            echelon[nodes] -= echelon[nodes, :, pivot][:, :, None] * rest[:, None]
            echelon[nodes, pivot] = rest
            self.constraints.append(_Constraint(space, support, axis, value, nodes, pivots))
        self.unknowns = [constraint.reaction for constraint in self.constraints]
        self.held = DiscreteField(
            space.mesh, halo.size, (dim, dim), derive=self._held_rates, revert=self._pull_held
        )
        self._hold()

    def _hold(self) -> None:
        self.held.array[:] = 0
        for c in self.constraints:
            self.held.array[c.nodes] += np.outer(c.axis.vector, c.axis.vector).ravel()
        self.space.halo.broadcast(self.held.array)

    def _held_rates(self, directions: Seeds) -> np.ndarray:
        rates = np.zeros((*self.held.array.shape, directions.count))
        for c in self.constraints:
            half = c.axis.vector[:, None, None] * c.axis.jvp(directions)
            rates[c.nodes] += (half + half.transpose(1, 0, 2)).reshape(-1, directions.count)
        return self.space.halo.broadcast(rates)

    def _pull_held(self, weights: np.ndarray) -> Cotangent:
        dim, result = self.space.dim, Cotangent()
        weights = self.space.halo.accumulate(weights.copy())
        for c in self.constraints:
            sums = weights[c.nodes].sum(axis=0).reshape(dim, dim, -1)
            result += c.axis.vjp(c.axis.vector @ (sums + sums.transpose(1, 0, 2)))
        return result

    def swaps(self) -> list[tuple[DiscreteField, np.ndarray, DiscreteField, np.ndarray]]:
        u = self.space.u
        return [(u, c.nodes * u.width + c.pivots, c.reaction, c.rows) for c in self.constraints]

    def reset(self) -> dict[DiscreteField, Scales]:
        for constraint in self.constraints:
            constraint.axis.refresh()
        self._hold()
        length, stiffness = self.space.length, self.space.stiffness
        return {c.reaction: Scales(stiffness[c.nodes] * length, length) for c in self.constraints}

    def start_step(self) -> None:
        for constraint in self.constraints:
            constraint.values = constraint.target.values()
            if anywhere(self.space.comm, ~np.isfinite(constraint.values)):
                raise InputError("A prescribed displacement is not finite everywhere.")

    def integrands(self) -> list[PointForm]:
        return [constraint.target for constraint in self.constraints]

    def residual(self) -> Contributions:
        u = self.space.u
        forces = np.zeros_like(u.array)
        shares = [(u, forces)]
        for c in self.constraints:
            forces[c.nodes] -= c.reaction.array * c.axis.vector
            shares.append((c.reaction, u.array[c.nodes] @ c.axis.vector[:, None] - c.values))
        return shares

    def tangent(self) -> list[Block]:
        u, blocks = self.space.u, []
        for c in self.constraints:
            n = np.tile(c.axis.vector, (len(c.nodes), 1))
            blocks.append(Block(u, c.reaction, c.nodes, c.rows, -n[:, :, None]))
            blocks.append(Block(c.reaction, u, c.rows, c.nodes, n[:, None]))
        return blocks

    def jvp(self, directions: Seeds) -> Contributions:
        u = self.space.u
        forces = np.zeros((*u.array.shape, directions.count))
        shares = [(u, forces)]
        for c in self.constraints:
            turn = c.axis.jvp(directions)
            forces[c.nodes] -= c.reaction.array[:, :, None] * turn
            rates = (u.array[c.nodes] @ turn)[:, None] - c.target.jvp(directions)[0]
            shares.append((c.reaction, rates))
        return shares

    def backward(self, multipliers: Arrays) -> Cotangent:
        u, result = self.space.u, Cotangent()
        for c in self.constraints:
            own = multipliers[c.reaction]
            by_forces = np.tensordot(c.reaction.array[:, 0], multipliers[u][c.nodes], 1)
            result += c.axis.vjp(u.array[c.nodes].T @ own[:, 0] - by_forces) + c.target.vjp(-own)
        return result

    def reaction(self, support: Any, component: int) -> float:
        """A component of the force that a support exerts."""
        own = [c for c in self.constraints if c.support is support]
        return total(
            self.space.comm, sum(c.reaction.array.sum() * c.axis.vector[component] for c in own)
        )

    def reaction_derivatives(self, support: Any, component: int) -> Cotangent:
        """The derivatives of ``reaction``."""
        result = Cotangent()
        for c in (c for c in self.constraints if c.support is support):
            result.fields.append(
                (c.reaction, np.full((len(c.nodes), 1, 1), c.axis.vector[component]))
            )
            result += c.axis.vjp(c.reaction.array.sum() * np.eye(self.space.dim)[:, [component]])
        return result
