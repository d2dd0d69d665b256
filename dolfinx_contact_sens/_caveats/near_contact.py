"""Finds what a small change of a parameter would set off: a zone of contact, or a leak.

A seal that is about to fill its groove then stiffens at once, and one that leaks changes its load.
So their derivatives hold for no change that an engineer would make. Both checks need the
derivatives of the unknowns, which the adjoint method does not give.
"""

import functools

import numpy as np

from .._assembly.derivatives import Seeds
from .._assembly.form import Pointwise
from .._common.parallel import anywhere, largest
from .._contact.mortar.term import MortarTerm
from .._contact.zones import SmallZones
from .._design.regions import describe
from .._model.model import Model
from .caveat import Caveat, Check, Findings, Moment

_SMALL_CHANGE = 0.025  # Of a parameter's size.
_LIGHT = 0.2  # Of the largest contact force: a zone that bears less may only just have closed.
_ADVICE = "so derivatives may hold only for less. Solve on both sides of that, and compare."


class _Threshold(Check):
    def __init__(self, model: Model, wrt: list[str]) -> None:
        self._model = model
        self._comm = model.space.comm
        self._wrt = wrt

    @functools.cached_property
    def _sizes(self) -> np.ndarray:
        return np.array([self._model.space.design.size(name) for name in self._wrt])

    def _small_change(
        self, margins: np.ndarray, rates: np.ndarray, sizes: np.ndarray
    ) -> str | None:
        """One that would use up any of some margins, given their derivatives. Collective."""
        shares = np.abs(rates) / margins[:, None]
        fastest = np.array([largest(self._comm, column) for column in shares.T])
        j = int(np.argmax(fastest * sizes))
        if not fastest[j] * sizes[j] * _SMALL_CHANGE > 1:
            return None
        return f"a change of {self._wrt[j]!r} by only {1 / fastest[j]:.2g}"


class NearContact(_Threshold):
    """Looks at the mortar contacts whenever a response is read.

    With a fluid it looks at every step from the one before that gets its pressure. A zone that is
    closed then may shut the fluid out for good.
    """

    def __init__(self, model: Model, wrt: list[str]) -> None:
        super().__init__(model, wrt)
        self._terms = [term for term in model.contacts if isinstance(term, MortarTerm)]
        self._forces: dict[MortarTerm, Pointwise] = {}
        self._while_dry: list[tuple[object, Caveat]] = []

    def observe(self, moment: Moment) -> Findings:
        if not moment.seeds:
            return
        has_pressure = [term.pressure_now() > 0 for term in self._model.fluids]
        if any(has_pressure):
            yield from self._while_dry
        if moment.read or any(has_pressure):
            yield from self._look(moment, moment.seeds)
        elif has_pressure:
            self._while_dry = list(self._look(moment, moment.seeds))

    def _look(self, moment: Moment, seeds: Seeds) -> Findings:
        terms = [term for term in self._terms if not term.primary.released]
        strongest = max((term.normal_force(moment.state.of(term)) for term in terms), default=0)
        for term in terms:
            event = self._closing(term, moment, seeds)
            if event := event or self._opening(term, _LIGHT * strongest, seeds):
                message = f"{event} of the contact of {term.title}, {_ADVICE}"
                yield term, Caveat("near contact", moment.time, message)

    def _closing(self, term: MortarTerm, moment: Moment, seeds: Seeds) -> str | None:
        points, gaps = term.diagnostics.near_misses(moment.state.of(term).integral.segments)
        if not anywhere(self._comm, len(points)):
            return None
        change = self._small_change(gaps, term.diagnostics.gap_rates(seeds)[points], self._sizes)
        return change and f"{change} would close a new zone"

    def _opening(self, term: MortarTerm, light: float, seeds: Seeds) -> str | None:
        points = term.surface.points
        if term not in self._forces:
            self._forces[term] = Pointwise(points, term.pressure * term.space.measure(points))
        shape = len(term.surface.facets), points.per_cell
        on_facets = self._forces[term].values().reshape(shape).sum(axis=1)
        zones = SmallZones(term.surface, on_facets > 0)
        forces = zones.sums(on_facets)
        if not (is_light := forces < light).any():
            return None
        rates = self._forces[term].derivation().jvp(seeds).reshape(*shape, seeds.count).sum(axis=1)
        # An interference is small beside the part, and all zones open as it vanishes.
        values = np.abs([float(self._model.space.design[name]) for name in self._wrt])
        sizes = np.minimum(self._sizes, np.where(values > 0, values, np.inf))
        change = self._small_change(forces[is_light], zones.sums(rates)[is_light], sizes)
        return change and f"{change} would open a zone"


class NearLeak(_Threshold):
    """Looks at the fluids in every step, since what is wet stays so."""

    def observe(self, moment: Moment) -> Findings:
        if not moment.seeds:
            return
        for term in self._model.fluids:
            margins, derivation = term.sealing.evaluate()
            dams = term.dams()
            dams = dams[margins[dams, 0] > 0]
            rates = derivation.jvp(moment.seeds)[dams, 0]
            if change := self._small_change(margins[dams, 0], rates, self._sizes):
                place = describe(term.fluid.region)
                message = f"{change} would let the fluid on {place} past a seal. Forces then jump, "
                yield term, Caveat("near leak", moment.time, message + _ADVICE)
