"""Finds a contact that travels over few facets, and forms the material or digs an edge into it.

Its force ripples a little as each cell passes. A parameter shifts that ripple, so that a derivative
can be off by tens of percent.
"""

import numpy as np

from .._common.parallel import anywhere, total
from .._contact.mortar.term import MortarTerm
from .._contact.status import OPEN
from .._contact.term import ContactTerm
from .._model.model import Model
from .caveat import Caveat, Check, Findings, Moment
from .indentation import Indentation
from .kinks import loaded_contacts

_FEWEST_ACROSS = 12  # Facets.
_TRAVELLED = 1.25  # Times the nodes that touch now have touched.


class Ripple(Check):
    """Follows the contacts."""

    def __init__(self, model: Model, indentation: Indentation) -> None:
        self._model = model
        self._comm = model.space.comm
        self._indentation = indentation
        terms = [t for t in model.contacts if model.solid.history or isinstance(t, MortarTerm)]
        self._touched = {term: np.zeros(term.surface.halo.owned, dtype=bool) for term in terms}

    def observe(self, moment: Moment) -> Findings:
        loaded = loaded_contacts(self._model, moment) if moment.read and self._touched else []
        for term, touched in self._touched.items():
            closed = moment.state.of(term).active_set[: len(touched)] != OPEN
            touched |= closed
            now, ever = total(self._comm, np.array([closed.sum(), touched.sum()]))
            if term in loaded and ever > _TRAVELLED * now and self._is_rough(term, moment):
                yield from self._judge(term, moment)

    def _is_rough(self, term: ContactTerm, moment: Moment) -> bool:
        """A smooth body glides smoothly over an elastic one."""
        if self._model.solid.history:
            return True
        assert isinstance(term, MortarTerm)
        edges = term.diagnostics.edge_facets(moment.state.of(term).integral.segments)
        return anywhere(self._comm, len(edges))

    def _judge(self, term: ContactTerm, moment: Moment) -> Findings:
        state = moment.state.of(term)
        across = total(self._comm, term.margins(state).closed_facets) ** (1 / (term.space.dim - 1))
        width = across * term.space.degree * term.length
        # A structure that merely bends over a support gives way by more than the contact's width.
        if across < _FEWEST_ACROSS and self._indentation(term.normal_force(state)) < width:
            message = (
                f"the contact of {term.title} works its way over the surface with only about "
                f"{max(round(across), 1)} facet(s) across it. Its force ripples as cells pass, "
                "and derivatives far more. Refine the mesh and the steps, round any sharp edge, "
                "and differentiate a mean over several times."
            )
            yield term, Caveat("coarse contact", moment.time, message)
