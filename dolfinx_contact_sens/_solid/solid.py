"""The solid: the term for the internal forces of all materials."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._assembly.derivatives import Cotangent, Derived, Seeds
from .._assembly.fields import DiscreteField
from .._assembly.form import Block, FormState, PointForm
from .._common.parallel import anywhere, largest, total
from .._compiler.symbolic import Number
from .._design.values import Value, is_zero
from .._equations.term import (
    Arrays,
    Contributions,
    HasActiveSet,
    HasHistory,
    LimitsStep,
    Place,
    Scales,
    StepTooLargeError,
    Term,
    TermState,
    TypicalSizes,
    Updates,
)
from .._errors import InputError
from .._linalg.layout import Role
from .materials.material import HistoryLaw
from .space import DisplacementSpace
from .zone import EXCESS, FLOWING, RANGE_USED, Cuts, MaterialZone

_VOLUME_NOISE = 1e-13  # That of det F, times its rise at stretches of up to about 4.


@dataclass(frozen=True)
class SolidState(TermState):
    """The state of the solid.

    Attributes:
        forms: That of each zone's form.
        flags: (points with a history, 3): FLOWING, RANGE_USED and EXCESS.
    """

    forms: Mapping[MaterialZone, FormState]
    flags: np.ndarray


def stress_change(trial: np.ndarray, last_trial: np.ndarray) -> np.ndarray:
    """From 0 to 1: how much each trial stress has changed in an iteration, against its size."""
    change = np.linalg.norm(trial - last_trial, axis=1)
    size = np.linalg.norm(trial, axis=1)
    return np.minimum(change, size) / (size + 1e-300)


def secant_blend(change: np.ndarray) -> np.ndarray:
    """The share of the secant in the next tangent, where the direction of flow has not settled.

    Along that direction the consistent tangent is nearly zero, so a wrong direction gives a wild
    step. The share must vanish quickly: even a percent outweighs the usual hardening.
    """
    return change**3


class Solid(
    Term[SolidState], HasHistory[SolidState], HasActiveSet[SolidState], LimitsStep[SolidState]
):
    """All the material zones of a model.

    Attributes:
        outputs: The fields that hold stresses and internal variables for the responses.
            ``next_history`` fills them.
    """

    def __init__(
        self,
        space: DisplacementSpace,
        zones: Sequence[MaterialZone],
        mixed: Sequence[bool],
        formulation: str,
        temperature: Value,
        cuts: Cuts | None,
    ) -> None:
        self.space = space
        self.zones = zones
        self._dt = Number(space.mesh)
        self._old_time = DiscreteField(space.mesh, 1, fixed=True)
        self._last_trials: dict[MaterialZone, np.ndarray] = {}
        if not is_zero(temperature):
            bound = space.bindings.scalar(temperature, "The temperature")
            temperature = space.bindings.load_factor * bound
        for zone, choice in zip(zones, mixed, strict=True):
            zone.build(choice, formulation, self._dt, temperature, cuts)
        self.unknowns = [space.u, *(zone.dilatation for zone in zones if zone.dilatation)]
        self._with_history = [zone for zone in zones if zone.old]
        self.history = [zone.old for zone in zones if zone.old]
        self.guides = [self._old_time]
        self.softens = bool(self.history)
        stored = [item for zone in zones for item in (zone.new, zone.stored_stress) if item]
        self.outputs = [item.field for item in stored]

    def typical_sizes(self) -> TypicalSizes:
        """The distance between nodes, and the stiffness of each, at the present design."""
        space = self.space
        stiffness = np.zeros(space.halo.size)
        spacings = []
        for zone in self.zones:
            sizes = zone.sizes()
            spacing = sizes.measure ** (1 / space.dim) / space.degree
            dofs = space.basis.dofs[zone.cells]
            of_cell = sizes.shear_modulus * sizes.volume / spacing**2
            np.add.at(stiffness, dofs, (of_cell / dofs.shape[1])[:, None])
            spacings.append(spacing)
        spacing = np.concatenate(spacings)
        length = total(space.comm, spacing.sum()) / total(space.comm, len(spacing))
        return TypicalSizes(length, space.halo.combine(stiffness))

    def places(self) -> dict[DiscreteField, Place]:
        places = dict.fromkeys(self.unknowns, Place(Role.DILATATION))
        return places | {self.space.u: Place(Role.DISPLACEMENT, np.arange(self.space.halo.size))}

    def reset(self, typical: TypicalSizes) -> dict[DiscreteField, Scales]:
        space = self.space
        scales = {space.u: Scales(typical.length, typical.stiffness * typical.length)}
        point_volumes = [np.zeros(0)]
        for zone in (zone for zone in self.zones if zone.old or zone.dilatation):
            sizes = zone.sizes()
            if zone.old:
                point_volumes.append(np.repeat(sizes.volume, zone.points.per_cell))
            if (e := zone.dilatation) and e.halo and e.basis:
                dofs = e.basis.dofs[zone.cells]
                volumes = np.zeros(e.halo.size)
                np.add.at(volumes, dofs, sizes.volume[:, None] / dofs.shape[1])
                ratio = 1 / largest(space.comm, sizes.bulk_modulus / sizes.shear_modulus)
                scales[e] = Scales(ratio, e.halo.combine(volumes))
        self._point_volumes = np.concatenate(point_volumes)
        self._flowed = [np.zeros(zone.points.size, dtype=bool) for zone in self._with_history]
        self.noise = max(map(self._noise_of, self.zones))
        return scales

    def _noise_of(self, zone: MaterialZone) -> float:
        """Without the mixed form, the bulk modulus multiplies the round-off of the volume."""
        if zone.dilatation and not self.space.plane_stress:
            return 0.0
        sizes = zone.sizes()
        return _VOLUME_NOISE * largest(self.space.comm, sizes.bulk_modulus / sizes.shear_modulus)

    def start_step(self) -> None:
        self._dt.value = float(self.space.bindings.time) - self._old_time.array[0, 0]
        for zone in self.zones:
            zone.check()  # Constants may vary in time.

    def evaluate(self) -> SolidState:
        return self._state({zone: zone.form.sample() for zone in self.zones})

    def _state(self, forms: Mapping[MaterialZone, FormState]) -> SolidState:
        residual: Contributions = []
        flags = [np.zeros((0, 3))]
        for zone, state in forms.items():
            sums = zone.form.sums(state)
            residual += zip(zone.unknowns, sums, strict=False)
            flags += sums[len(zone.unknowns) :]
        return SolidState(residual, forms, np.vstack(flags))

    def tangent(self, state: SolidState) -> list[Block]:
        return [block for zone, form in state.forms.items() for block in zone.tangent(form)]

    def jvp(self, state: SolidState, seeds: Seeds) -> Contributions:
        loads: Contributions = []
        for zone, form in state.forms.items():
            loads += zip(zone.unknowns, zone.form.jvp(form, seeds), strict=False)
        return loads

    def vjp(self, state: SolidState, multipliers: Arrays) -> Cotangent:
        result = Cotangent()
        for zone, form in state.forms.items():
            result += zone.form.vjp(form, multipliers, unknowns=False)
        return result

    def integrands(self) -> list[PointForm]:
        updates = [zone.new.values.form for zone in self.zones if zone.new]
        return [*(zone.form for zone in self.zones), *updates]

    def _time(self) -> Updates:
        return {self._old_time: Derived(np.full((1, 1), float(self.space.bindings.time)))}

    def initial_history(self) -> Updates:
        updates = self._time()
        for zone in self.zones:
            if zone.old and isinstance(zone.law, HistoryLaw):
                updates[zone.old] = Derived(zone.law.virgin())
        return updates

    def next_history(self, state: SolidState) -> Updates:
        updates = self._time()
        for zone in self.zones:
            if zone.stored_stress:
                zone.stored_stress.publish()
            if zone.old and zone.new:
                updates[zone.old] = zone.new.publish()
        return updates

    def active_set(self, state: SolidState) -> np.ndarray:
        return state.flags[:, FLOWING].astype(np.int8)

    def prepare_step(self, state: SolidState, first: bool, safeguarded: bool) -> SolidState:
        """A straight guess stretches a sheet that turns. Safeguarded steps distrust that stress.

        In the first, only the points that flowed before may flow. In the later ones, a stress
        gives geometric stiffness only as far as it has settled. That waits until a zone flows: a
        stress that rises from zero never seems settled, however small the increment, and a bolt
        needs the stiffness of its tension.
        """
        forms = dict(state.forms)
        holds = False
        for zone, flowed in zip(self._with_history, self._flowed, strict=True):
            if zone.trial_stress is None:
                continue
            trial = zone.trial_stress.values()
            change = stress_change(trial, trial if first else self._last_trials[zone])
            self._last_trials[zone] = trial
            distrusts = safeguarded and anywhere(self.space.comm, flowed)
            stays_elastic = (first and distrusts) & ~flowed
            steering = np.column_stack([secant_blend(change), stays_elastic, distrusts * change])
            forms[zone] = zone.form.with_values(forms[zone], zone.steering, steering)
            holds |= first and distrusts
        return self._state(forms) if holds else replace(state, forms=forms)

    def note_solution(self, state: SolidState) -> None:
        ends = np.cumsum([zone.points.size for zone in self._with_history], dtype=int)
        self._flowed = np.split(state.flags[:, FLOWING] > 0, ends)[:-1]

    def check_step(self, state: SolidState) -> None:
        self.note_solution(state)
        if self.history and anywhere(self.space.comm, state.flags[:, RANGE_USED] > 1):
            raise StepTooLargeError(
                "The elastic strain is beyond the range of J2Plasticity, a stretch of about 2. "
                "Check the units of E, of the yield stress and of the loads."
            )

    def yielding_cells(self, state: SolidState) -> np.ndarray:
        """This rank's cells that flow plastically in a step, once for each point that does."""
        points = [zone.points for zone in self._with_history]
        cells = np.concatenate([np.repeat(rule.cells, rule.per_cell) for rule in points])
        return cells[state.flags[:, EXCESS] > 0]

    def yield_margins(self, state: SolidState) -> tuple[np.ndarray, np.ndarray]:
        """For each point with a history: its relative overstress, and a measure of its energy."""
        excess = state.flags[:, EXCESS]
        return excess, self._point_volumes * np.clip(1 + excess, 0, 1) ** 2


def material_zones(space: DisplacementSpace, materials: Any) -> list[MaterialZone]:
    """The zones for one material or ``{region: material}``."""
    regions = materials if isinstance(materials, Mapping) else {None: materials}
    zones = []
    count = np.zeros(len(space.regions.cells(None, "")), dtype=int)
    for region, material in regions.items():
        cells = space.regions.cells(region, "a material")
        count[cells] += 1
        zones.append(MaterialZone(space, material, cells))
    for wrong, text in ((count == 0, "no material"), (count > 1, "more than one material")):
        if number := total(space.comm, int(wrong.sum())):
            names = ", ".join(map(repr, space.regions.names(space.dim))) or "locators"
            raise InputError(
                f"{number} cells have {text}. The regions of materials must cover each cell "
                f"once. Valid choices: {names}."
            )
    return zones
