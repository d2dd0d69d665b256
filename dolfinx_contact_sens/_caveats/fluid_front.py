"""Finds responses that depend on just where a fluid's front lies within a contact.

The front is one node wide, and its speed varies from node to node. Finer cells shorten that ripple
in the derivatives, but do not lower it.
"""

import numpy as np

from .._common.parallel import anywhere
from .._contact.fluid.pressure import FluidTerm
from .._contact.status import OPEN
from .._contact.term import ContactTerm
from .._design.regions import describe
from .._model.model import Model
from .._responses import readings
from .._responses.responses import Reading
from .caveat import Caveat, Check, Findings, Moment


class FluidFront(Check):
    """Looks at each fluid whenever a response is read."""

    def __init__(self, model: Model) -> None:
        self._model = model

    def observe(self, moment: Moment) -> Findings:
        for fluid in self._model.fluids if moment.read else ():
            front = fluid.front()
            if any(self._feels(reading, fluid, front, moment) for reading in moment.readings):
                message = (
                    f"the front of the fluid on {describe(fluid.fluid.region)} lies within a "
                    "contact, and advances unevenly from node to node. The derivatives of that "
                    "contact's force, and of a dry body's reaction to it, ripple by some percent, "
                    "and those of areas by more, also on finer cells. Solve for a few values of "
                    "the parameter, and compare."
                )
                yield fluid, Caveat("fluid front", moment.time, message)

    def _feels(self, reading: Reading, fluid: FluidTerm, front: np.ndarray, moment: Moment) -> bool:
        """Whether a reading depends on where a front lies, given the displacement's nodes on it."""
        if isinstance(reading, readings.WettedArea) and reading.fluid_pressure is fluid.fluid:
            return anywhere(self._model.space.comm, len(front))
        return any(self._lies_in(term, front, moment) for term in self._read_contacts(reading))

    def _read_contacts(self, reading: Reading) -> list[ContactTerm]:
        """Those whose force or area a reading may tell."""
        contacts = self._model.contacts
        if isinstance(reading, readings.ContactForce | readings.ContactArea):
            return [term for term in contacts if term.contact is reading.contact]
        if isinstance(reading, readings.Moment):
            if own := [term for term in contacts if term.contact is reading.support_or_contact]:
                return own
        elif not isinstance(reading, readings.Reaction | readings.BoltForce):
            return []
        return [term for term in contacts if self._has_dry_body(term)]

    def _has_dry_body(self, term: ContactTerm) -> bool:
        """A wet body's supports bear the sum of the fluid and the contact, which is smooth."""
        if term.primary.surface is None:
            return False
        comm = term.space.comm
        fronts = np.concatenate([fluid.front() for fluid in self._model.fluids])
        sides = term.surface, term.primary.surface
        return not all(anywhere(comm, side.mask[fronts]) for side in sides)

    def _lies_in(self, term: ContactTerm, front: np.ndarray, moment: Moment) -> bool:
        closed = term.surface.nodes[moment.state.of(term).active_set != OPEN]
        opposite = term.primary.surface
        is_opposite = opposite is not None and opposite.mask[front].any()
        return anywhere(term.space.comm, is_opposite or np.isin(front, closed).any())
