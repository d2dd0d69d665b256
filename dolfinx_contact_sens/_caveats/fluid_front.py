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
from .._responses.readings import ContactArea, ContactForce, WettedArea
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
                    "contact's force ripple by some percent, and those of areas by more, also on "
                    "finer cells. Solve for a few values of the parameter, and compare."
                )
                yield fluid, Caveat("fluid front", moment.time, message)

    def _feels(self, reading: Reading, fluid: FluidTerm, front: np.ndarray, moment: Moment) -> bool:
        """Whether a reading depends on where a front lies, given the displacement's nodes on it."""
        if isinstance(reading, WettedArea) and reading.fluid_pressure is fluid.fluid:
            return anywhere(self._model.space.comm, len(front))
        if not isinstance(reading, ContactForce | ContactArea):
            return False
        terms = (term for term in self._model.contacts if term.contact is reading.contact)
        return any(self._lies_in(term, front, moment) for term in terms)

    def _lies_in(self, term: ContactTerm, front: np.ndarray, moment: Moment) -> bool:
        closed = term.surface.nodes[moment.state.of(term).active_set != OPEN]
        opposite = term.primary.surface
        is_opposite = opposite is not None and opposite.mask[front].any()
        return anywhere(term.space.comm, is_opposite or np.isin(front, closed).any())
