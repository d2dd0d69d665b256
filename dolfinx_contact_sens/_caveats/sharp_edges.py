"""Finds parameters that slide a loaded sharp edge over the nodes of the other surface.

The pressure at such an edge is singular, so the force depends on where in a facet the edge lies.
The derivative is then that of the mesh. It is the part's if the nodes move along with the edge.
"""

import functools
import itertools
import math
from collections.abc import Callable

import basix
import numpy as np
import ufl

from .._assembly.derivatives import Seeds
from .._assembly.form import Pointwise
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

# The facets over which a doubled parameter would slide the edges, times their share of the force.
_EXPOSURE = 0.25
_FEW = 16  # Of more shape parameters, only so many are tried.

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
            return points, lambda seeds: self._offsets.derivation().jvp(seeds)[points]
        assert isinstance(term, MortarTerm)
        segments = moment.state.of(term).integral.segments
        chosen = term.diagnostics.edge_facets(segments)
        points = np.flatnonzero(np.isin(facets, chosen))
        rows = np.searchsorted(chosen, facets[points])
        return points, lambda seeds: term.diagnostics.edge_velocities(segments, seeds)[rows]

    @functools.cached_property
    def _offsets(self) -> Pointwise:
        kinematics = self._term.kinematics
        assert isinstance(kinematics, DeformableKinematics)
        return Pointwise(self._term.surface.points, kinematics.offset)

    @functools.cached_property
    def _table(self) -> Pointwise:
        """Each point's force and facet size, and its outward normal in the primary's frame."""
        term = self._term
        points = term.surface.points
        outward = term.primary.rotation.T * term.space.area_vector(term.space.u.symbol)
        outward /= ufl.sqrt(ufl.dot(outward, outward))
        force = term.pressure * term.space.measure(points)
        return Pointwise(points, ufl.as_vector([force, points.facet_size, *outward]))

    def exposure(self, moment: Moment, seeds: Callable[[], Seeds]) -> np.ndarray | None:
        """Per unit of each parameter, or None if no edge is loaded."""
        points, velocities_of = self._find(moment)
        if not anywhere(self._comm, len(points)):
            return None
        table = self._table.values()
        forces, sizes, normals = table[points, 0], table[points, 1], table[points, 2:, None]
        if not total(self._comm, forces.sum()) > 0:
            return None
        velocities = velocities_of(seeds())
        along = velocities - normals * np.sum(normals * velocities, axis=1, keepdims=True)
        slides = total(self._comm, forces / sizes @ np.linalg.norm(along, axis=1))
        return slides / total(self._comm, table[:, 0].sum())


class SharpEdges(Check):
    """Looks at the contacts whenever a response is read.

    Args:
        model: The model.
        wrt: The names of the parameters.
    """

    def __init__(self, model: Model, wrt: list[str]) -> None:
        self._model = model
        self._design = design = model.space.design
        shapes = design.shape_parameters(wrt)
        tried = shapes[:: math.ceil(len(shapes) / _FEW) or 1]
        self._names = [name for name in wrt if name in tried or name not in shapes]
        self._edges = {
            term: _Edges(term, model.supports.held.array)
            for term in model.contacts
            if self._names and (term.primary.surface or isinstance(term, MortarTerm))
        }

    @functools.cached_property
    def _seeds(self) -> Seeds:
        return self._design.seeds(self._names)

    @functools.cached_property
    def _sizes(self) -> np.ndarray:
        return np.array([self._design.size(name) for name in self._names])

    def observe(self, moment: Moment) -> Findings:
        loaded = loaded_contacts(self._model, moment) if moment.read else []
        for term in (term for term in loaded if term in self._edges):
            exposure = self._edges[term].exposure(moment, lambda: self._seeds)
            if exposure is None or not (sliding := exposure * self._sizes > _EXPOSURE).any():
                continue
            del self._edges[term]
            names = ", ".join(map(repr, itertools.compress(self._names, sliding)))
            message = (
                f"a sharp edge in the contact of {term.title} slides over the other surface's "
                f"nodes with {names}, so that derivative depends on where in a cell the edge "
                "lies. Draw that surface with a point or a line under the edge that the same "
                "parameter moves, or round the edge over a few cells, or take the difference of "
                "two designs whose edges lie several cells apart."
            )
            yield term.contact, Caveat("sharp edge", moment.time, message)
