"""Gathers on rank 0 the arrays that the plots draw."""

from dataclasses import dataclass
from typing import Any

import basix
import numpy as np
import scipy.spatial
import ufl

from .._assembly.fields import DiscreteField
from .._assembly.form import Pointwise
from .._assembly.points import Group, Points, facet_type
from .._model.model import Model
from .._responses.samples import Samples
from .._solid.space import DisplacementSpace


@dataclass
class Patches:
    """Values on a lattice in each cell or facet.

    Attributes:
        values: (patches, points, components).
        pieces: The triangles, or segments, that join a patch's points.
    """

    values: np.ndarray
    pieces: np.ndarray

    def mesh(self) -> tuple[np.ndarray, np.ndarray]:
        """The values of all points, and the pieces as indices into them."""
        count, points, width = self.values.shape
        pieces = self.pieces + points * np.arange(count)[:, None, None]
        return self.values.reshape(-1, width), pieces.reshape(-1, self.pieces.shape[1])


def patches(model: Model, f: Any, facets: np.ndarray | None, contact: Any = None) -> Patches:
    """A function of the state on some facets, or else on all cells. Empty except on rank 0."""
    space = model.space
    cell = space.mesh.basix_cell() if facets is None else facet_type(space.mesh)
    line = cell == basix.CellType.interval
    lattice = basix.create_lattice(
        cell, 6 if line else space.degree + 1, basix.LatticeType.equispaced, True
    )
    if facets is None:
        points = Points(
            space.mesh, [Group(space.regions.cells(None, ""), lattice, np.ones(len(lattice)))]
        )
    else:
        points = Points.on_each_facet(space.mesh, facets, lattice, np.ones(len(lattice)))
    table = Samples(model, points, f, lambda _: 1, contact).values()[:, :-1]
    values = np.concatenate(space.comm.gather(table) or [table[:0]]).reshape(
        -1, len(lattice), table.shape[1]
    )
    order = np.argsort(lattice[:, 0])
    pieces = (
        np.column_stack([order[:-1], order[1:]])
        if line
        else scipy.spatial.Delaunay(lattice).simplices
    )
    return Patches(values, pieces)


def distances(space: DisplacementSpace, tool: Any, x: np.ndarray) -> np.ndarray:
    """The signed distance from a tool at points in space, which only rank 0 need give."""
    points = Points.bare(space.mesh, len(x))
    where = DiscreteField(space.mesh, len(x), (space.dim,), fixed=True)
    where.array[:] = x
    y = tool.to_frame(where.symbol)
    view = tool.shape.view(points, y)
    if view.search:
        view.search(Pointwise(points, y).values())
    return Pointwise(points, ufl.as_vector([view.gap])).values()[:, 0]
