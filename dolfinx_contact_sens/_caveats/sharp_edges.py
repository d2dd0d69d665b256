"""Finds parameters that slide a loaded sharp edge over the nodes of the other surface.

The pressure at such an edge is singular, so the force depends on where in a facet the edge lies.
The derivative is then that of the mesh. It is the part's if the nodes move along with the edge.
"""

from collections.abc import Callable

import basix
import numpy as np

from .._assembly.derivatives import Seeds
from .._assembly.points import facet_type
from .._common.halo import fetch
from .._common.parallel import anywhere, total
from .._contact.deformable.kinematics import DeformableKinematics
from .._contact.mortar.term import MortarTerm
from .._contact.surface import Surface
from .._contact.term import ContactTerm
from .._model.model import Model
from .caveat import Caveat, Check, Findings, Moment
from .kinks import loaded_contacts
from .slides import Slides, TriedParameters

# The facets over which a doubled parameter would slide the edges, times their share of the force.
_EXPOSURE = 0.25

# Maps seeds to the velocities (points, dim, parameters) of some edges.
Velocities = Callable[[Seeds], np.ndarray]


def _beside_edges(surface: Surface, held: np.ndarray) -> np.ndarray:
    """A mask of this rank's facets with a convex crease, or an end that is no plane of symmetry."""
    space = surface.space
    patches = surface.patches
    is_held = held.any(axis=1)[surface.nodes] | space.on_axis()[surface.nodes]
    vertices = surface.facet_nodes[:, basix.topology(facet_type(space.mesh))[space.dim - 2]]
    ends = patches.ends & ~is_held[vertices].all(axis=2)
    return (patches.convex[patches.own] | ends).any(axis=1)


class _Edges:
    """The sharp edges of one contact. Its methods are collective."""

    def __init__(self, term: ContactTerm, held: np.ndarray) -> None:
        self._term = term
        self._comm = term.space.comm
        self._slides = Slides(term)
        self._facets = term.surface.points.elements()
        if opposite := term.primary.surface:
            self._own = _beside_edges(term.surface, held)
            self._opposite = _beside_edges(opposite, held)

    def _find(self, moment: Moment) -> tuple[np.ndarray, Velocities]:
        """The fixed points that lie at an edge, and its velocities there."""
        term = self._term
        facets = self._facets
        if isinstance(term.kinematics, DeformableKinematics):
            closest = term.kinematics.closest
            beside = self._own[facets] | fetch(self._comm, self._opposite, closest.facets)
            points = np.flatnonzero(closest.found & beside)
            return points, lambda seeds: self._slides.velocities(points, seeds)
        assert isinstance(term, MortarTerm)
        segments = moment.state.of(term).integral.segments
        chosen = term.diagnostics.edge_facets(segments)
        points = np.flatnonzero(np.isin(facets, chosen))
        rows = np.searchsorted(chosen, facets[points])
        return points, lambda seeds: term.diagnostics.edge_velocities(segments, seeds)[rows]

    def exposure(self, moment: Moment, seeds: Callable[[], Seeds]) -> np.ndarray | None:
        """Per unit of each parameter, or None if no edge is loaded."""
        points, velocities_of = self._find(moment)
        if not anywhere(self._comm, len(points)):
            return None
        if not total(self._comm, self._slides.forces()[points].sum()) > 0:
            return None
        return self._slides.rates(points, velocities_of(seeds())).slide


class SharpEdges(Check):
    """Looks at the contacts whenever a response is read.

    Args:
        model: The model.
        tried: The parameters.
    """

    def __init__(self, model: Model, tried: TriedParameters) -> None:
        self._model = model
        self._tried = tried
        self._edges = {
            term: _Edges(term, model.supports.held.array)
            for term in model.contacts
            if tried.names and (term.primary.surface or isinstance(term, MortarTerm))
        }

    def observe(self, moment: Moment) -> Findings:
        loaded = loaded_contacts(self._model, moment) if moment.read else []
        for term in (term for term in loaded if term in self._edges):
            exposure = self._edges[term].exposure(moment, lambda: self._tried.seeds)
            if exposure is None or not (sliding := exposure * self._tried.sizes > _EXPOSURE).any():
                continue
            del self._edges[term]
            names = self._tried.listed(sliding)
            message = (
                f"a sharp edge in the contact of {term.title} slides over the other surface's "
                f"nodes with {names}, so that derivative depends on where in a cell the edge "
                "lies. Draw that surface with a point or a line under the edge that the same "
                "parameter moves, or round the edge over a few cells, or take the difference of "
                "two designs whose edges lie several cells apart."
            )
            yield term.contact, Caveat("sharp edge", moment.time, message)
