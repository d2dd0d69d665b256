"""The term of a contact, by a mortar method.

The traction is a field of unknowns on the surface. A form over the surface gives its virtual
work, and the gap and the slip weighted by each node's shape function. The contact law then
relates the traction coefficient of each node to these averages.
"""

from __future__ import annotations

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np
import ufl

from .._assembly.cotangent import Cotangent
from .._assembly.fields import DiscreteField, Seeds, nodal
from .._assembly.form import Block, PointForm, Pointwise
from .._assembly.points import Points
from .._common.parallel import anywhere, largest, smallest
from .._compiler.symbolic import Number, frozen
from .._design.values import NOT_NEGATIVE, POSITIVE
from .._equations.term import Arrays, Contributions, Scales, Term
from .._errors import InputError
from .._solid.space import DisplacementSpace
from .._solid.zone import MaterialZone
from . import law
from .active_set import ActiveSetStrategy
from .contact import Contact
from .primary import ContactKinematics, PrimarySide
from .surface import Surface

# The law's constant r, against the stiffness of a node. It affects only Newton's path.
_AUGMENTATION = 0.2
# The give of a surface that nothing lies opposite, against that of a cell. With it, a node's
# traction fades to zero as the node slides off an edge.
_UNCOVERED = 0.01
# The places of the weighted sums.
_AREA, _GAP, _FRICTION, _SOFTNESS, _NORMAL = range(5)


class ContactTerm(Term):
    """The term of one Contact.

    Attributes:
        traction: The pressure and the shear unknowns.
    """

    def __init__(
        self,
        space: DisplacementSpace,
        contact: Contact,
        surface: Surface,
        primary: PrimarySide,
        parts: Sequence[MaterialZone],
        held: DiscreteField,
        earlier: Sequence[ContactTerm],
        others: Sequence[Surface],
    ) -> None:
        self.space, self.contact, self.surface, self.primary = space, contact, surface, primary
        self.kinematics = kinematics = primary.kinematics(surface.points)
        self._frictional = contact._frictional
        self._k = k = primary.tangents(kinematics.normal).ufl_shape[1] if self._frictional else 0
        self.traction, self._old = surface.field(1 + k), surface.field(1 + k)
        self.unknowns = [self.traction]
        # This rank's share of the nodal forces just before the tool is released.
        self._last = DiscreteField(space.mesh, space.halo.size, (space.dim,))
        self.history = [self._old, *kinematics.history] * self._frictional + [
            self._last
        ] * primary.releases
        self.guides = [*kinematics.guides] * self._frictional
        self._moving = [space.u, *kinematics.moving]
        self._overlap = Number(space.mesh, 0.0)
        self._sums = surface.field(_NORMAL + space.dim + k)
        self._form = self._surface_form(parts)

        size = surface.halo.size
        self._shared = np.zeros(size, dtype=bool)
        # For each node: r for pressure and shear, and whether each is over-constrained.
        self._settings = DiscreteField(space.mesh, size, (4,), fixed=True)
        for other in others:
            self._shared |= other.mask[surface.mask]
            self._settings.array[surface.rim(other), 3] = 1
        for term in (term for term in earlier if term.primary is primary):
            self._settings.array[term.surface.mask[surface.mask], 2:] = 1
        self._all_held = held
        self._held = DiscreteField(
            space.mesh,
            size,
            held.shape,
            derive=lambda d: np.asarray(d.of_field(held))[surface.mask],
            revert=self._pull_held,
        )
        self._nodal = DiscreteField(space.mesh, size, (self._sums.width + 2 * (1 + k),))
        self._trial = Pointwise(
            Points.bare(space.mesh, size), self._trial_tractions(), [self._nodal]
        )

    def _pull_held(self, weights: np.ndarray) -> Cotangent:
        whole = np.zeros((len(self.surface.mask), *weights.shape[1:]))
        whole[self.surface.mask] = weights
        return Cotangent([(self._all_held, whole)])

    def tractions(self, kinematics: ContactKinematics) -> tuple[Any, Any]:
        """The pressure, and the shear traction on the body, in UFL."""
        unknowns = self.traction.symbol
        pressure, *rest = (kinematics.overlap_weight * unknown for unknown in unknowns)
        if not self._frictional:
            return pressure, ufl.zero(self.space.dim)
        shear = ufl.as_vector(rest)
        return pressure, self.primary.rotation * (self.primary.tangents(kinematics.normal) * shear)

    def force_density(self, kinematics: ContactKinematics) -> Any:
        """The force on the body per undeformed area, in UFL."""
        pressure, shear = self.tractions(kinematics)
        return pressure * (self.primary.rotation * kinematics.normal) + shear

    def _surface_form(self, parts: Sequence[MaterialZone]) -> PointForm:
        space, contact, kinematics, points = (
            self.space,
            self.contact,
            self.kinematics,
            self.surface.points,
        )
        bindings, new, old = space.bindings, self.traction.symbol, self._old.symbol
        normal, tangential = [
            0
            if value is None
            else contact.passes / bindings.scalar(value, f"The {name} of a Contact", POSITIVE)
            for name, value in zip(
                ("penalty", "tangential_penalty"), contact._penalties, strict=True
            )
        ]
        self._friction = bindings.scalar(
            contact.friction, "The friction of a Contact", NOT_NEGATIVE
        )
        cells = self.surface.facets[:, 0]
        beneath = [part for part in parts if anywhere(space.comm, np.isin(cells, part.cells))]
        width = points.density ** (1 / (space.dim - 1)) / space.degree
        softness = width * sum(1 / part.shear_modulus for part in beneath) / len(beneath)
        cover, slack = (
            kinematics.overlap_weight,
            (1 - kinematics.overlap_weight) * _UNCOVERED * softness,
        )
        gap = (
            cover * (kinematics.gap + (1 - bindings.load_factor) * self._overlap + normal * new[0])
            + slack * new[0]
        )
        terms = [
            1,
            gap,
            self._friction,
            softness,
            *(cover * (self.primary.rotation * kinematics.normal)),
        ]
        if self._frictional:
            shear, before = (ufl.as_vector(list(t)[1:]) for t in (new, old))
            terms += list(
                cover * (kinematics.slip() + tangential * (shear - kinematics.carried(before)))
                + slack * shear
            )
        work = ufl.dot(ufl.as_vector(terms), self._sums.test)
        seen = copy.copy(kinematics)
        if not contact.geometric_terms:
            seen.normal = frozen(kinematics.normal)
        work -= ufl.dot(self.force_density(seen), space.u.test - kinematics.motion)
        self._local = [
            cover * kinematics.gap,
            self._friction,
            normal,
            tangential,
            width * space.degree,
        ]
        self._checks = Pointwise(points, ufl.as_vector(self._local))
        return PointForm(
            points,
            work * space.measure(points),
            [self._sums, *self._moving],
            [space.u, *kinematics.unknowns, self.traction],
        )

    def _trial_tractions(self) -> Any:
        """The trial of the contact law, from a node's sums, traction and old traction.

        Where a support or another contact holds a node in the same direction as this contact,
        the two cannot both be exact. There the contact gives way like one cell of the body.
        """
        dim, k, x = self.space.dim, self._k, self._nodal.symbol
        r_n, r_t, soft_n, soft_t = self._settings.symbol
        means = [x[i] / x[_AREA] for i in range(self._sums.width)]
        new, old = ([x[self._sums.width + j * (1 + k) + i] for i in range(1 + k)] for j in (0, 1))
        n = ufl.as_vector(means[_NORMAL : _NORMAL + dim])
        n /= ufl.sqrt(ufl.dot(n, n) + 1e-100)
        held, softness = self._held.symbol, means[_SOFTNESS]
        blocked = ufl.max_value(2 * ufl.dot(n, held * n) - 1, 0) ** 2 + soft_n
        trial = [new[0] - r_n * (means[_GAP] + softness * blocked * new[0]), means[_FRICTION]]
        if self._frictional:
            rotation = self.primary.rotation
            E = self.primary.tangents(rotation.T * n)
            shear, change = ufl.as_vector(new[1:]), ufl.as_vector(new[1:]) - ufl.as_vector(old[1:])
            give = E.T * (rotation.T * (held * (rotation * (E * change)))) + soft_t * change
            shear -= r_t * (ufl.as_vector(means[_NORMAL + dim :]) + softness * give)
            trial += list(E * shear if k == dim else shear)
        return ufl.as_vector(trial)

    def reset(self) -> dict[DiscreteField, Scales]:
        space, comm = self.space, self.space.comm
        self._held.array[:] = self._all_held.array[self.surface.mask]
        self._old.array[:], self._last.array[:], self._overlap.value = 0, 0, 0
        self.primary.refresh()
        self._reach = self.kinematics.reset() + space.extent()
        checks = self._checks.values()
        if anywhere(comm, ~np.isfinite(checks)) or anywhere(comm, checks[:, 1:] < 0):
            raise InputError(
                "A Contact needs a finite gap, friction of zero or more, and positive penalties "
                "everywhere on its region."
            )
        # Rounded up, so that it is the same for nearby designs.
        depth = largest(comm, -checks[:, 0])
        self._overlap.value = 2 ** np.ceil(np.log2(depth)) if depth > 1e-6 * space.length else 0
        sums = self.surface.halo.combine(self._form.evaluate()[0])
        self._area = sums[:, _AREA].copy()
        stiffness = space.stiffness[self.surface.mask] / self._area
        for i in (0, 1):
            self._settings.array[:, i] = 1 / (
                1 / (_AUGMENTATION * stiffness) + largest(comm, checks[:, 2 + i])
            )
        self._noise = 1e-14 * self._reach * self._settings.array[:, 0]
        self._steering = ActiveSetStrategy(self.surface, self._settings.array[:, 0], self._noise)
        return {self.traction: Scales(stiffness * space.length, stiffness * space.length)}

    def start_step(self) -> None:
        self.primary.refresh()
        self.kinematics.start_step(self._frictional)

    def accept(self) -> None:
        self.kinematics.accept()

    def samples(self) -> int:
        return 1 if self.primary.released else self.kinematics.samples()

    def tunnels(self) -> bool:
        offset = (1 - float(self.space.bindings.load_factor)) * float(self._overlap)
        return not self.primary.released and self.kinematics.tunnels(offset)

    def residual(self) -> Contributions:
        self.kinematics.refresh()
        sums, *self._forces = self._form.evaluate()
        self.surface.halo.combine(sums)
        self._nodal.array[:] = np.hstack([sums, self.traction.array, self._old.array])
        self._trials = self._trial.values()
        self._status = law.classify(self._trials, self._noise)
        shares = list(zip(self._moving, self._forces, strict=True))
        if self.primary.released:
            self._status[:] = law.OPEN
            shares.append((self.space.u, self.primary.grip * self._last.array))
        self._projection, self._slope = law.project(self._trials, self._status)
        self._damping: Any = 0.0
        misfit = self.traction.array - self._projection + 0 * self._trials[:, :1]  # Keeps a NaN.
        return [*shares, (self.traction, self._owned(misfit))]

    def _owned(self, array: np.ndarray) -> np.ndarray:
        array[self.surface.halo.owned :] = 0
        return array

    def integrands(self) -> list[PointForm]:
        if not self._form.lowered.switches:
            return []
        # A jump of the friction, a penalty or the tool's shape matters only where they touch.
        points = self.surface.points
        pressure = self.tractions(self.kinematics)[0]
        gap, friction, normal, tangential, width = self._local
        felt = [
            *self.force_density(self.kinematics),
            *(pressure * value for value in (friction, gap + width)),
        ]
        felt += [pressure * normal, pressure * tangential]
        return [Pointwise(points, ufl.as_vector(felt))]

    def status(self) -> np.ndarray:
        return self._status

    def _opposed(self) -> np.ndarray:
        """A mask of the nodes that anything lies opposite. The others have no gap."""
        return self._nodal.array[:, _NORMAL : _NORMAL + self.space.dim].any(axis=1)

    def touch_margins(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each owned node: its trial pressure, the round-off in that, and its covered area."""
        own = slice(self.surface.halo.owned)
        normals = self._nodal.array[own, _NORMAL : _NORMAL + self.space.dim]
        covered = np.linalg.norm(normals, axis=1)
        covered[covered < _UNCOVERED * self._area[own]] = 0
        # An open node's trial is its gap times its cover, which would pass for a small gap.
        cover = np.where((self._status[own] == law.OPEN) & (covered > 0), covered, self._area[own])
        return self._trials[own, 0] * self._area[own] / cover, self._noise[own], covered

    def slip_margins(self) -> tuple[np.ndarray, np.ndarray]:
        """For each owned node: how far its trial shear exceeds the limit, and its normal force."""
        trials = self._trials[: self.surface.halo.owned]
        pressure = np.maximum(trials[:, 0], 0)
        shear, limit = np.linalg.norm(trials[:, 2:], axis=1), trials[:, 1] * pressure
        ratio = np.divide(shear, limit, out=np.full(len(limit), 2.0), where=limit > 0)
        return ratio - 1, pressure * self._area[: len(pressure)]

    def penetration(self) -> float:
        """The largest depth that a penalty allows, in facets."""
        if self.contact._penalties[0] is None:
            return 0.0
        gap, *_, size = self._checks.values().T
        return largest(self.space.comm, -gap / size)

    def steer(self, first: bool, cautious: bool) -> Contributions:
        if self.primary.released:
            return []
        trials, status, pressure = self._trials, self._status, self.traction.array[:, 0]
        self._status = (
            self._steering.begin(trials, status, pressure, self._opposed(), cautious)
            if first
            else self._steering.proceed(trials, status, cautious)
        )
        projection, self._slope = law.project(trials, self._status)
        # Two tools that both hold a node make the tangent singular on the way to the solution.
        self._damping = 1e-10 * self._shared[:, None, None]
        return [(self.traction, self._owned(self._projection - projection))]

    def tangent(self) -> list[Block]:
        count, width = self._sums.width, self.traction.width
        slope = -self._slope @ self._trial.point_jacobian(self._nodal)
        blocks = self._form.blocks()
        for block in blocks:
            if block.test is self._sums:
                block.values = slope[block.rows, :, :count] @ block.values
                block.test = self.traction
        own = (1 + self._damping) * np.eye(width) + slope[:, :, count : count + width]
        nodes = np.arange(self.surface.halo.owned)
        return [
            *blocks,
            Block(self.traction, self.traction, nodes, nodes, own[nodes]),
        ]

    def jvp(self, directions: Seeds) -> Contributions:
        sums, *forces = self._form.jvp(directions)
        self.surface.halo.accumulate(sums)
        zero = np.zeros((*self._old.array.shape, directions.count))
        seeds = copy.copy(directions)
        seeds[self._nodal] = np.concatenate([sums, zero, directions.get(self._old, zero)], axis=1)
        misfit = -self._slope @ self._trial.jvp(seeds)[0]
        shares = [*zip(self._moving, forces, strict=True), (self.traction, self._owned(misfit))]
        if self.primary.released and self._last in directions:
            shares.append((self.space.u, self.primary.grip * directions[self._last]))
        return shares

    def backward(self, multipliers: Arrays) -> Cotangent:
        count, halo = self._sums.width, self.surface.halo
        own = self._owned(multipliers[self.traction].copy())
        result = self._trial.vjp(-self._slope.transpose(0, 2, 1) @ own)
        by_nodal = result.take(self._nodal)
        result.fields.append((self._old, by_nodal[:, count + self.traction.width :]))
        if self.primary.released:
            result.fields.append((self._last, self.primary.grip * multipliers[self.space.u]))
        seeds = {test: nodal(multipliers, test) for test in self._moving}
        seeds[self._sums] = halo.broadcast(by_nodal[:, :count].copy())
        return result + self._form.vjp(seeds, False)

    def commit(self) -> None:
        if not self.primary.released:
            self._last.array[:] = self._forces[0]
        if self._frictional:
            self.kinematics.commit()
            self._old.array[:] = self.traction.array

    def initial(self, directions: Seeds) -> Arrays:
        return self.kinematics.rates(directions) if self._frictional else {}

    def advance(self, directions: Seeds) -> Arrays:
        rates = self.initial(directions)
        if self._frictional:
            rates[self._old] = directions[self.traction]
        if self.primary.about_to_release and not self.primary.released:
            rates[self._last] = self._form.jvp(directions)[1]
        return rates

    def retreat_initial(self, seeds: Arrays) -> Cotangent:
        return self.kinematics.retreat(seeds)

    def retreat(self, seeds: Arrays) -> Cotangent:
        result = self.kinematics.retreat(seeds)
        if self._old in seeds:
            result.fields.append((self.traction, seeds.pop(self._old)))
        if self.primary.about_to_release and not self.primary.released and self._last in seeds:
            result += self._form.vjp({self.space.u: seeds.pop(self._last)})
        return result

    def clearance(self, motion: Arrays) -> float:
        if self.primary.released:
            return np.inf
        sums, approach = self._nodal.array, np.zeros(self.surface.halo.size)
        for block in (block for block in self._form.blocks() if block.test is self._sums):
            moves = nodal(motion, block.trial)[block.columns]
            np.subtract.at(approach, block.rows, np.sum(block.values[:, _GAP] * moves, axis=1))
        self.surface.halo.combine(approach)
        closing = (self._status == law.OPEN) & (approach > 1e-6 * self.space.length * self._area)
        gaps = np.maximum(sums[:, _GAP], 0) + 1e-9 * self._reach * self._area
        return smallest(self.space.comm, gaps[closing] / approach[closing])
