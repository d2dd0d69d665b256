"""Finds what a small change of a parameter would set off: a further zone of contact, or a leak.

A seal that is about to fill its groove then stiffens at once, and one that leaks changes its load.
So their derivatives hold for no change that an engineer would make. Both checks need the
derivatives of the unknowns, which the adjoint method does not give.
"""

import functools

import numpy as np

from .._assembly.derivatives import Seeds
from .._common.parallel import anywhere, largest
from .._contact.mortar.term import MortarTerm
from .._design.regions import describe
from .._model.model import Model
from .caveat import Caveat, Check, Findings, Moment

_SMALL_CHANGE = 0.025  # Of a parameter's size.
_ADVICE = "so derivatives may hold only for less. Solve on both sides of that, and compare."


class _Threshold(Check):
    def __init__(self, model: Model, wrt: list[str]) -> None:
        self._model = model
        self._comm = model.space.comm
        self._wrt = wrt

    @functools.cached_property
    def _sizes(self) -> list[float]:
        return [self._model.space.design.size(name) for name in self._wrt]

    def _small_change(self, margins: np.ndarray, rates: np.ndarray) -> str | None:
        """One that would use up any of some margins, given their derivatives. Collective."""
        shares = np.abs(rates) / margins[:, None]
        fastest = np.array([largest(self._comm, column) for column in shares.T])
        j = int(np.argmax(fastest * self._sizes))
        if not fastest[j] * self._sizes[j] * _SMALL_CHANGE > 1:
            return None
        return f"a change of {self._wrt[j]!r} by only {1 / fastest[j]:.2g}"


class NearContact(_Threshold):
    """Looks at the mortar contacts whenever a response is read.

    With a fluid it looks at every step from the one before that gets its pressure. A zone that is
    closed then may shut the fluid out for good.
    """

    def __init__(self, model: Model, wrt: list[str]) -> None:
        super().__init__(model, wrt)
        self._while_dry: list[tuple[object, Caveat]] = []

    def observe(self, moment: Moment) -> Findings:
        if not moment.seeds:
            return
        is_wet = any(term.pressure_now() > 0 for term in self._model.fluids)
        if is_wet:
            yield from self._while_dry
        if moment.read or is_wet:
            yield from self._look(moment, moment.seeds)
        elif self._model.fluids:
            self._while_dry = list(self._look(moment, moment.seeds))

    def _look(self, moment: Moment, seeds: Seeds) -> Findings:
        for term in self._model.contacts:
            if not isinstance(term, MortarTerm) or term.primary.released:
                continue
            points, gaps = term.diagnostics.near_misses(moment.state.of(term).integral.segments)
            if not anywhere(self._comm, len(points)):
                continue
            if change := self._small_change(gaps, term.diagnostics.gap_rates(seeds)[points]):
                message = f"{change} would close a new zone of the contact of {term.title}, "
                yield term, Caveat("near contact", moment.time, message + _ADVICE)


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
            if change := self._small_change(margins[dams, 0], rates):
                place = describe(term.fluid.region)
                message = f"{change} would let the fluid on {place} past a seal. Forces then jump, "
                yield term, Caveat("near leak", moment.time, message + _ADVICE)
