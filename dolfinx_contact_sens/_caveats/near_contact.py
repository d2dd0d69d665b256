"""Finds a further zone of contact that a small change of a parameter would close.

A seal that is about to fill its groove then stiffens at once, so its derivatives hold for no
change that an engineer would make.
"""

import functools

import numpy as np

from .._common.parallel import anywhere, largest
from .._contact.mortar.term import MortarTerm
from .._model.model import Model
from .caveat import Caveat, Check, Findings, Moment

_SMALL_CHANGE = 0.025  # Of a parameter's size.


class NearContact(Check):
    """It needs the derivatives of the displacement, which the adjoint method does not give."""

    def __init__(self, model: Model, wrt: list[str]) -> None:
        self._comm = model.space.comm
        self._design = model.space.design
        self._wrt = wrt
        self._terms = [term for term in model.contacts if isinstance(term, MortarTerm)]

    @functools.cached_property
    def _sizes(self) -> list[float]:
        return [self._design.size(name) for name in self._wrt]

    def observe(self, moment: Moment) -> Findings:
        if not (moment.read and moment.seeds):
            return
        for term in (term for term in self._terms if not term.primary.released):
            segments = moment.state.of(term).integral.segments
            points, gaps = term.diagnostics.near_misses(segments)
            if not anywhere(self._comm, len(points)):
                continue
            rates = np.abs(term.diagnostics.gap_rates(moment.seeds)[points]) / gaps[:, None]
            closing = np.array([largest(self._comm, column) for column in rates.T])
            shares = closing * self._sizes
            if shares.max() * _SMALL_CHANGE > 1:
                j = int(shares.argmax())
                message = (
                    f"a change of {self._wrt[j]!r} by only {1 / closing[j]:.2g} would close a new "
                    f"zone of the contact of {term.title}, so derivatives may hold only for less. "
                    "Solve on both sides of that, and compare."
                )
                yield term, Caveat("near contact", moment.time, message)
