"""The solid: the term for the internal forces of all materials."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._assembly.cotangent import Cotangent
from .._assembly.fields import DiscreteField, Seeds
from .._assembly.form import Block, PointForm
from .._common.parallel import anywhere, largest, total
from .._compiler.symbolic import Number
from .._equations.term import Arrays, Contributions, Scales, StepTooLargeError, Term
from .._errors import InputError
from .materials.elastic import Material
from .materials.inelastic import HistoryMaterial
from .space import DisplacementSpace
from .zone import MaterialZone


class Solid(Term):
    """All the parts of a model."""

    def __init__(
        self,
        space: DisplacementSpace,
        parts: Sequence[MaterialZone],
        mixed: Sequence[bool],
        formulation: str,
    ) -> None:
        self.space, self.parts = space, parts
        self._dt, self._time = Number(space.mesh), DiscreteField(space.mesh, 1, fixed=True)
        self.guides = [self._time]
        for part, choice in zip(parts, mixed, strict=True):
            part.build(choice, formulation, self._dt)
        self.unknowns = [space.u, *(part.dilatation for part in parts if part.dilatation)]
        self._updates = {part.old: part.new.field for part in parts if part.old and part.new}
        self.history = list(self._updates)
        self.yields = bool(self.history)
        self.outputs = [stored.field for part in parts for stored in part.stored]

    def reset(self) -> dict[DiscreteField, Scales]:
        space, units, widths = self.space, {}, []
        volumes_at_points = [np.zeros(0)]
        space.stiffness[:], self._time.array[:] = 0, float(space.bindings.time)
        for part in self.parts:
            if part.old and isinstance(part.material, HistoryMaterial):
                part.old.array[:] = part.material._virgin(space.dim)
            shear, bulk, volume, size = part.sizes()
            if part.old:
                volumes_at_points.append(np.repeat(volume, part.points.per_cell))
            widths.append(size ** (1 / space.dim) / space.degree)
            dofs = space.basis.dofs[part.cells]
            np.add.at(
                space.stiffness, dofs, (shear * volume / widths[-1] ** 2 / dofs.shape[1])[:, None]
            )
            if (e := part.dilatation) and e.halo and e.basis:
                volumes = np.zeros(e.halo.size)
                np.add.at(
                    volumes, e.basis.dofs[part.cells], volume[:, None] / e.basis.dofs.shape[1]
                )
                ratio = 1 / largest(space.comm, bulk / shear)
                units[e] = Scales(ratio, e.halo.combine(volumes))
        space.halo.combine(space.stiffness)
        width, self._volumes = np.concatenate(widths), np.concatenate(volumes_at_points)
        space.length = total(space.comm, width.sum()) / total(space.comm, len(width))
        return units | {space.u: Scales(space.length, space.stiffness * space.length)}

    def start_step(self) -> None:
        self._dt.value = float(self.space.bindings.time) - self._time.array[0, 0]
        for part in self.parts:
            part.sizes()  # Checks constants that vary in time.

    def residual(self) -> Contributions:
        shares: Contributions = []
        self._flags = np.zeros((0, 3))
        for part in self.parts:
            results = part.form.evaluate()
            shares += zip(part.fields, results, strict=False)
            self._flags = np.vstack([self._flags, *results[len(part.fields) :]])
        return shares

    def steer(self, first: bool, cautious: bool) -> Contributions:
        for part in self.parts:
            part.steer(first, cautious)
        return []

    def integrands(self) -> list[PointForm]:
        updates = [part.new.form for part in self.parts if part.new]
        return [*(part.form for part in self.parts), *updates]

    def status(self) -> np.ndarray:
        return self._flags[:, 0].astype(np.int8)

    def yield_margins(self) -> tuple[np.ndarray, np.ndarray]:
        """For each point with a history: its relative overstress, and a measure of its energy."""
        excess = self._flags[:, 2]
        return excess, self._volumes * np.clip(1 + excess, 0, 1) ** 2

    def accept(self) -> None:
        if self.history and anywhere(self.space.comm, self._flags[:, 1] > 1):
            raise StepTooLargeError(
                "The elastic strain is beyond the range of J2Plasticity, a stretch of about 2. "
                "Check the units of E, of the yield stress and of the loads."
            )

    def compute_outputs(self) -> None:
        for part in self.parts:
            for stored in part.stored:
                stored.refresh()

    def tangent(self) -> list[Block]:
        return [block for part in self.parts for block in part.form.blocks()]

    def jvp(self, directions: Seeds) -> Contributions:
        return [s for p in self.parts for s in zip(p.fields, p.form.jvp(directions), strict=False)]

    def backward(self, multipliers: Arrays) -> Cotangent:
        return sum((part.form.vjp(multipliers, False) for part in self.parts), Cotangent())

    def commit(self) -> None:
        self._time.array[:] = float(self.space.bindings.time)
        for old, new in self._updates.items():
            old.array[:] = new.array

    def advance(self, directions: Seeds) -> Arrays:
        return {old: np.asarray(directions.of_field(new)) for old, new in self._updates.items()}

    def retreat(self, seeds: Arrays) -> Cotangent:
        pairs = self._updates.items()
        return Cotangent([(new, seeds.pop(old)) for old, new in pairs if old in seeds])


def divide(space: DisplacementSpace, materials: Any) -> list[MaterialZone]:
    """The parts for one material or ``{region: material}``."""
    regions = materials if isinstance(materials, Mapping) else {None: materials}
    parts, count = [], np.zeros(len(space.regions.cells(None, "")), dtype=int)
    for region, material in regions.items():
        if not isinstance(material, Material):
            raise InputError(
                f"{material!r} is not a material. Valid choices: LinearElastic, StVenantKirchhoff, "
                "NeoHookean, MooneyRivlin, Hyperelastic, J2Plasticity, Inelastic, or a dictionary "
                "{region: material}."
            )
        cells = space.regions.cells(region, "a material")
        count[cells] += 1
        parts.append(MaterialZone(space, material, cells))
    for wrong, text in ((count == 0, "no material"), (count > 1, "more than one material")):
        if number := total(space.comm, int(wrong.sum())):
            names = ", ".join(map(repr, space.regions.names(space.dim))) or "locators"
            raise InputError(
                f"{number} cells have {text}. The regions of materials must cover each cell "
                f"once. Valid choices: {names}."
            )
    return parts
