"""Finds a contact region that runs on to a supported face, beside the loaded zone.

By node to segment, the node at the corner then spreads its force over that face as well.
"""

import numpy as np

from .._common.parallel import anywhere, total
from .._contact.contact import is_nodal, penalties_of
from .._contact.status import OPEN
from .._contact.term import ContactState, ContactTerm
from .._design.velocities.extension import facet_normals
from .._model.model import Model
from .caveat import Caveat, Check, Findings, Moment

_HELD = 0.999  # The squared share of a unit normal that must lie in the constrained directions.
_INDEPENDENT = 1e-6  # Of the largest eigenvalue of a node's constraints: a smaller one is zero.


def _supported_facets(term: ContactTerm, held: np.ndarray) -> np.ndarray:
    """A mask of a contact's facets that supports hold everywhere along their normal."""
    space = term.space
    facets = term.surface.facets
    constraints = held.reshape(-1, space.dim, space.dim)[space.facet_nodes(facets)]
    candidates = constraints.any(axis=(2, 3)).all(axis=1)
    constraints = constraints[candidates]
    X = space.mesh.geometry.x[:, : space.dim]
    normals = facet_normals(space.mesh, X, facets[candidates])[1]
    projectors = constraints @ np.linalg.pinv(constraints, _INDEPENDENT, hermitian=True)
    shares = np.einsum("fpi,fnij,fpj->fpn", normals, projectors, normals)
    supported = np.zeros(len(facets), dtype=bool)
    supported[candidates] = (shares > _HELD).all(axis=(1, 2))
    return supported


def _adjoining(term: ContactTerm, state: ContactState, supported: np.ndarray) -> np.ndarray:
    """A mask of the supported facets that share a node with a loaded facet."""
    space = term.space
    closed = np.zeros(space.halo.size, dtype=bool)
    closed[term.surface.nodes[state.active_set != OPEN]] = True
    nodes = space.facet_nodes(term.surface.facets)
    loaded = closed[nodes].any(axis=1)
    if penalties_of(term.contact)[0] is not None:
        loaded &= ~supported  # A penalty gives a pressure to a face that is itself pressed in.
    zone = space.halo.mark(nodes[loaded].ravel())
    return supported & zone[nodes].any(axis=1)


class SupportedFacets(Check):
    """Looks at the contacts whose regions hold supported facets."""

    def __init__(self, model: Model) -> None:
        self._comm = model.space.comm
        held = model.supports.held.array
        nodal = [term for term in model.contacts if is_nodal(term.contact)]
        found = {term: _supported_facets(term, held) for term in nodal}
        self._facets = {term: mask for term, mask in found.items() if anywhere(self._comm, mask)}

    def observe(self, moment: Moment) -> Findings:
        if moment.index is None:
            return
        for term, supported in self._facets.items():
            adjoining = _adjoining(term, moment.state.of(term), supported)
            if count := int(total(self._comm, adjoining.sum())):
                message = (
                    f"the contact of {term.title} includes {count} facet(s) beside its "
                    "loaded zone that a support holds along their normal, as on a plane of "
                    "symmetry. The pressure there is wrong. Leave the supported face out of the "
                    "contact's region."
                )
                yield term.contact, Caveat("contact on a support", moment.time, message)
