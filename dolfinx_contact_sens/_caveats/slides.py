"""How fast parameters move a contact's first region against the other side, at fixed unknowns."""

import functools
import itertools
import math
from typing import NamedTuple

import numpy as np
import ufl

from .._assembly.derivatives import Seeds
from .._assembly.form import Pointwise
from .._common.parallel import total
from .._contact.deformable.kinematics import DeformableKinematics
from .._contact.mortar.diagnostics import fitted_velocity
from .._contact.term import ContactTerm
from .._design.parametrized_mesh import ParametrizedMesh

_FEW = 16  # Of more shape parameters, only so many are tried.


class TriedParameters:
    """Those of an analysis's parameters that are looked at."""

    def __init__(self, design: ParametrizedMesh, wrt: list[str]) -> None:
        self._design = design
        shapes = design.shape_parameters(wrt)
        tried = shapes[:: math.ceil(len(shapes) / _FEW) or 1]
        self.names = [name for name in wrt if name in tried or name not in shapes]

    @functools.cached_property
    def seeds(self) -> Seeds:
        """Their design velocities."""
        return self._design.seeds(self.names)

    @functools.cached_property
    def sizes(self) -> np.ndarray:
        """For each, a change that would alter the model a great deal."""
        return np.array([self._design.size(name) for name in self.names])

    def listed(self, chosen: np.ndarray) -> str:
        """Some of them, for a message."""
        return ", ".join(map(repr, itertools.compress(self.names, chosen)))


class Rates(NamedTuple):
    """Per unit of each parameter, weighted by the points' shares of the contact's force.

    Attributes:
        slide: Along the surface, in facets.
        approach: Across it, as a length.
    """

    slide: np.ndarray
    approach: np.ndarray


class Slides:
    """Measures at the fixed points of one contact. Its methods are collective."""

    def __init__(self, term: ContactTerm) -> None:
        self._term = term
        self._comm = term.space.comm

    @functools.cached_property
    def _table(self) -> Pointwise:
        """Each point's force and facet size, and its outward normal in the primary's frame."""
        term = self._term
        points = term.surface.points
        outward = term.primary.rotation.T * term.space.area_vector(term.space.u.symbol)
        outward /= ufl.sqrt(ufl.dot(outward, outward))
        force = term.pressure * term.space.measure(points)
        return Pointwise(points, ufl.as_vector([force, points.facet_size, *outward]))

    @functools.cached_property
    def _distances(self) -> Pointwise:
        """The offset from another body; or the gap to a tool, and its normal."""
        points, kinematics = self._term.surface.points, self._term.kinematics
        if isinstance(kinematics, DeformableKinematics):
            return Pointwise(points, kinematics.offset)
        gap = kinematics.gap / kinematics.steepness
        return Pointwise(points, ufl.as_vector([gap, *kinematics.normal]))

    def forces(self) -> np.ndarray:
        """Those of the points."""
        return self._table.values()[:, 0]

    def velocities(self, points: np.ndarray, seeds: Seeds) -> np.ndarray:
        """(points, dim, parameters): against the other side.

        A tool has no material points. Its velocity is what best explains the change of the gaps.
        """
        rates = self._distances.derivation().jvp(seeds)[points]
        if isinstance(self._term.kinematics, DeformableKinematics):
            return rates
        normals = self._distances.values()[points, 1:]
        spans = total(self._comm, normals.T @ normals)
        openings = total(self._comm, normals.T @ rates[:, 0])
        velocity = fitted_velocity(spans, openings)
        return np.broadcast_to(velocity, (len(points), *velocity.shape))

    def rates(self, points: np.ndarray, velocities: np.ndarray) -> Rates:
        """Those of some points with these velocities."""
        table = self._table.values()
        shares = table[points, 0] / total(self._comm, table[:, 0].sum())
        sizes, normals = table[points, 1], table[points, 2:, None]
        across = np.sum(normals * velocities, axis=1)
        along = np.linalg.norm(velocities - normals * across[:, None], axis=1)
        return Rates(*total(self._comm, np.array([shares / sizes @ along, shares @ abs(across)])))
