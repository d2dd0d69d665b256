"""The secondary (slave, non-mortar) side of a contact, and the space of its tractions."""

import basix
import numpy as np

from .._assembly.fields import DiscreteField
from .._assembly.points import Points, facet_type
from .._assembly.samplers import Basis
from .._common.parallel import anywhere
from .._design.regions import Region
from .._errors import InputError
from .._solid.space import DisplacementSpace

_BESIDE = 0.1  # A vertex is beside a node if its function exceeds this there. It is 0, or 1/4 up.
# A slight tilt breaks the ties on a plateau. Its direction follows no row of a regular mesh.
_TILT = 1e-5
_TILT_DIRECTION = (1, 0.618, 0.382)


def bernstein(cell: basix.CellType, x: np.ndarray) -> np.ndarray:
    """The Bernstein polynomials in terms of the Lagrange polynomials with nodes x.

    They span the same space but are never negative. A traction with admissible coefficients is
    therefore admissible everywhere, and every weighted gap is a true average.
    """
    corners, dim = basix.geometry(cell).shape
    if len(x) == corners:
        return np.eye(len(x))
    factors = [x] if corners == dim + 1 else [x[:, [i]] for i in range(dim)]
    values = np.ones((len(x), len(x)))
    for factor in factors:
        barycentric = np.column_stack([1 - factor.sum(axis=1), factor])
        powers = np.rint(2 * barycentric).astype(int)
        binomials = 3 - powers.max(axis=1)  # At degree two: 1 at a vertex, and 2 between two.
        values *= np.prod(barycentric[:, None] ** powers, axis=2) * binomials
    return values


def facet_element(space: DisplacementSpace, degree: int) -> basix.finite_element.FiniteElement:
    """The Lagrange element on a facet."""
    variant = basix.LagrangeVariant.equispaced
    return basix.create_element(basix.ElementFamily.P, facet_type(space.mesh), degree, variant)


def _nodal_rule(space: DisplacementSpace, facets: np.ndarray, degree: int) -> Points:
    """A quadrature rule with equal weights at the nodes of each facet."""
    x = facet_element(space, degree).points
    share = basix.cell.volume(facet_type(space.mesh)) / len(x)
    return Points.on_each_facet(space.mesh, facets, x, np.full(len(x), share))


class Surface:
    """The facets of a contact region, with a traction coefficient at each displacement node.

    Args:
        space: The space.
        region: The region.
        degree: That of its fields. Below the displacement's, only vertices carry coefficients.
        paired: Whether another mesh lies opposite, as the primary (master, mortar) side.
        nodal: Whether to integrate at the nodes, with Lagrange functions, in place of the mortar.

    Attributes:
        facets: Rows (cell, local facet).
        points: Their quadrature points.
        mask: Which of the displacement's nodes lie on the surface.
        halo: The distribution of those nodes.
    """

    def __init__(
        self,
        space: DisplacementSpace,
        region: Region,
        degree: int,
        paired: bool = False,
        nodal: bool = False,
    ) -> None:
        self.space = space
        self.region = region
        self.degree = degree
        self.facets = space.surface(region, "a Contact")
        if paired:
            self.points = Points.spread_on_facets(space.mesh, self.facets, space.degree)
        else:
            self.points = space.facet_points(self.facets)
        cell = space.mesh.basix_cell()
        variant = basix.LagrangeVariant.equispaced
        element = basix.create_element(basix.ElementFamily.P, cell, degree, variant)
        lagrange = Basis.of(element, space.basis.dofs[:, : element.dim])
        self._nodes = space.facet_nodes(self.facets)[:, : facet_element(space, degree).dim]
        self.mask = space.halo.mark(self._nodes.ravel())
        self.halo = space.halo.subset(self.mask)
        weights = bernstein(cell, element.points)
        is_triangle = facet_type(space.mesh) == basix.CellType.triangle
        self._idle_corners = nodal and is_triangle and degree == 2
        if nodal:
            if anywhere(space.comm, self.mask & space.on_axis()):
                raise InputError('A node on the axis has no area. Use discretization="mortar".')
            self.points = _nodal_rule(space, self.facets, degree)
            weights = np.eye(len(weights))

        def tabulate(order: int, x: np.ndarray) -> np.ndarray:
            if order:
                raise InputError("A contact traction has no gradient.")
            return lagrange.tabulate(0, x) @ weights

        # A cell's nodes off the surface get any valid number, as their functions vanish on it.
        dofs = np.maximum(np.cumsum(self.mask) - 1, 0)[lagrange.dofs]
        self._basis = Basis(dofs, tabulate, lagrange.on_facet)

    def field(self, width: int) -> DiscreteField:
        """A field on the surface."""
        return DiscreteField(
            self.space.mesh, self.halo.size, (width,), basis=self._basis, halo=self.halo
        )

    def at_all_nodes(self, values: np.ndarray) -> np.ndarray:
        """An active set at the displacement's nodes. One between vertices gets their largest value.

        By node to segment, the corners of a six-node triangle carry no force under a uniform
        pressure. They count as closed where all its other nodes are.
        """
        space = self.space
        spread = np.zeros(space.halo.size)
        spread[self.mask] = values
        if self.degree < space.degree:
            places = facet_element(space, space.degree).points
            beside = facet_element(space, self.degree).tabulate(0, places)[0, :, :, 0] > _BESIDE
            largest = (spread[self._nodes][:, None] * beside).max(axis=2, initial=0)
            spread[space.facet_nodes(self.facets)] = largest
        elif self._idle_corners:
            corners, midsides = np.split(self._nodes, 2, axis=1)
            closed = spread[midsides].all(axis=1)
            np.maximum.at(spread, corners[closed], spread[midsides[closed]].max(axis=1)[:, None])
        return space.halo.combine(spread, np.maximum)

    def peaks(self, values: np.ndarray) -> np.ndarray:
        """A mask of the nodes whose value no other node on their facets exceeds."""
        X = self.space.positions()[self.mask] / self.space.extent()
        values = values * (1 + _TILT * np.tanh(X @ _TILT_DIRECTION[: self.space.dim]))
        nodes = (np.cumsum(self.mask) - 1)[self._nodes]
        around = np.full(self.halo.size, -np.inf)
        np.maximum.at(around, nodes, values[nodes].max(axis=1, keepdims=True, initial=-np.inf))
        return values >= self.halo.combine(around, np.maximum)

    def rim(self, other: "Surface") -> np.ndarray:
        """A mask of this surface's nodes at which it meets another without coinciding with it."""
        space = self.space
        mine = space.regions.facet_indices(self.facets)
        theirs = space.regions.facet_indices(other.facets)
        only_mine = self.facets[~np.isin(mine, theirs)]
        only_theirs = other.facets[~np.isin(theirs, mine)]
        unshared = space.facet_nodes(np.vstack([only_mine, only_theirs]))
        return (space.halo.mark(unshared.ravel()) & other.mask)[self.mask]
