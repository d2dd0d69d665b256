"""Finds a contact that travels over few facets, and forms the material or digs an edge into it.

Its force ripples a little as each cell passes. A parameter shifts that ripple, so that a derivative
can be off by tens of percent. The same holds where only a parameter moves a plastic contact.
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
from .slides import Slides, TriedParameters

_FEWEST_ACROSS = 12  # Facets.
_TRAVELLED = 1.25  # Times the nodes that touch now have touched.


def _few_across(term: ContactTerm, moment: Moment, indentation: Indentation) -> float:
    """The facets across a contact that dents a surface, if they are few; else 0. Collective."""
    state = moment.state.of(term)
    space = term.space
    across = total(space.comm, term.margins(state).closed_facets) ** (1 / (space.dim - 1))
    width = across * space.degree * term.length
    # A structure that merely bends over a support gives way by more than the contact's width.
    is_coarse = across < _FEWEST_ACROSS and indentation(term.normal_force(state)) < width
    return across if is_coarse else 0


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
        if across := _few_across(term, moment, self._indentation):
            message = (
                f"the contact of {term.title} works its way over the surface with only about "
                f"{max(round(across), 1)} facet(s) across it. Its force ripples as cells pass, "
                "and derivatives far more. Refine the mesh and the steps, round any sharp edge, "
                "and differentiate a mean over several times."
            )
            yield term, Caveat("coarse contact", moment.time, message)


class ShiftedDents(Check):
    """Finds parameters that would move a plastic contact over the nodes by more than its width."""

    def __init__(self, model: Model, indentation: Indentation, tried: TriedParameters) -> None:
        self._model = model
        self._comm = model.space.comm
        self._indentation = indentation
        self._tried = tried
        terms = model.contacts if model.solid.history and tried.names else []
        self._slides = {term: Slides(term) for term in terms}
        self._yielded: set[ContactTerm] = set()

    def observe(self, moment: Moment) -> Findings:
        dented = [term for term in self._slides if self._has_yielded(term, moment)]
        for term in loaded_contacts(self._model, moment) if moment.read and dented else []:
            if term in dented:
                yield from self._judge(term, moment)

    def _has_yielded(self, term: ContactTerm, moment: Moment) -> bool:
        """Whether a cell beneath either side has, now or before."""
        if term not in self._yielded:
            solid = self._model.solid
            cells = solid.yielding_cells(moment.state.of(solid))
            beneath = [side.facets[:, 0] for side in (term.surface, term.primary.surface) if side]
            if anywhere(self._comm, np.isin(np.concatenate(beneath), cells)):
                self._yielded.add(term)
        return term in self._yielded

    def _judge(self, term: ContactTerm, moment: Moment) -> Findings:
        if not (across := _few_across(term, moment, self._indentation)):
            return
        slides = self._slides[term]
        points = np.flatnonzero(slides.forces() > 0)
        rates = slides.rates(points, slides.velocities(points, self._tried.seeds))
        # The ripple is lost in the derivative by a parameter that mainly deepens the dent.
        depth = self._indentation(term.normal_force(moment.state.of(term)))
        matters = rates.slide > rates.approach / depth
        if (sliding := matters & (rates.slide * self._tried.sizes > across)).any():
            del self._slides[term]
            message = (
                f"the plastic contact of {term.title} has only about {max(round(across), 1)} "
                f"facet(s) across it, and slides over the nodes with {self._tried.listed(sliding)}"
                ". That derivative depends on where in a cell the contact lies. Refine the mesh, "
                "or draw the surface with points beside the contact that stay with it."
            )
            yield term, Caveat("coarse contact", moment.time, message)
