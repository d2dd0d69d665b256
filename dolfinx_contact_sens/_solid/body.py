"""The solid: the term for the internal forces of all materials."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._assembly.covector import Covector
from .._assembly.fields import Directions, Field
from .._assembly.form import Block, Form
from .._assembly.symbolic import Number
from .._errors import InputError
from .._parallel import anywhere, largest, total
from .._solver.term import Arrays, Shares, StepTooLargeError, Term, Units
from .inelastic import HistoryMaterial
from .materials import Material
from .part import Part
from .space import Space


class Solid(Term):
    """All the parts of a model."""

    def __init__(
        self, space: Space, parts: Sequence[Part], mixed: Sequence[bool], formulation: str
    ) -> None:
        self.space, self.parts = space, parts
        self._dt, self._time = Number(space.mesh), Field(space.mesh, 1, fixed=True)
        self.guides = [self._time]
        for part, choice in zip(parts, mixed, strict=True):
            part.build(choice, formulation, self._dt)
        self.unknowns = [space.u, *(part.dilatation for part in parts if part.dilatation)]
        self._updates = {part.old: part.new.field for part in parts if part.old and part.new}
        self.history = list(self._updates)
        self.yields = bool(self.history)
        self.outputs = [stored.field for part in parts for stored in part.stored]

    def reset(self) -> dict[Field, Units]:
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
                units[e] = Units(ratio, e.halo.combine(volumes))
        space.halo.combine(space.stiffness)
        width, self._volumes = np.concatenate(widths), np.concatenate(volumes_at_points)
        space.length = total(space.comm, width.sum()) / total(space.comm, len(width))
        return units | {space.u: Units(space.length, space.stiffness * space.length)}

    def start_step(self) -> None:
        self._dt.value = float(self.space.bindings.time) - self._time.array[0, 0]
        for part in self.parts:
            part.sizes()  # Checks constants that vary in time.

    def residual(self) -> Shares:
        shares: Shares = []
        self._flags = np.zeros((0, 3))
        for part in self.parts:
            results = part.form.evaluate()
            shares += zip(part.fields, results, strict=False)
            self._flags = np.vstack([self._flags, *results[len(part.fields) :]])
        return shares

    def steer(self, first: bool, cautious: bool) -> Shares:
        for part in self.parts:
            part.steer(first, cautious)
        return []

    def integrands(self) -> list[Form]:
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

    def forward(self, directions: Directions) -> Shares:
        return [
            s for p in self.parts for s in zip(p.fields, p.form.forward(directions), strict=False)
        ]

    def backward(self, multipliers: Arrays) -> Covector:
        return sum((part.form.transposed(multipliers, False) for part in self.parts), Covector())

    def commit(self) -> None:
        self._time.array[:] = float(self.space.bindings.time)
        for old, new in self._updates.items():
            old.array[:] = new.array

    def advance(self, directions: Directions) -> Arrays:
        return {old: np.asarray(directions.of_field(new)) for old, new in self._updates.items()}

    def retreat(self, seeds: Arrays) -> Covector:
        pairs = self._updates.items()
        return Covector([(new, seeds.pop(old)) for old, new in pairs if old in seeds])


def divide(space: Space, materials: Any) -> list[Part]:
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
        parts.append(Part(space, material, cells))
    for wrong, text in ((count == 0, "no material"), (count > 1, "more than one material")):
        if number := total(space.comm, int(wrong.sum())):
            names = ", ".join(map(repr, space.regions.names(space.dim))) or "locators"
            raise InputError(
                f"{number} cells have {text}. The regions of materials must cover each cell "
                f"once. Valid choices: {names}."
            )
    return parts
