"""The secondary (slave, non-mortar) side of a contact, and the space of its tractions."""

from dataclasses import replace

import basix
import numpy as np

from .._assembly.derivatives import Cotangent, Derivation
from .._assembly.fields import DiscreteField
from .._assembly.form import PointForm, Pointwise
from .._assembly.points import Points, facet_type
from .._assembly.samplers import Basis
from .._common.halo import Halo
from .._common.parallel import anywhere, offset
from .._design.regions import Region
from .._equations.term import Place
from .._errors import InputError
from .._linalg.layout import Role
from .._solid.space import DisplacementSpace
from .patches import find_patches

_BESIDE = 0.1  # A vertex is beside a node if its function exceeds this there. It is 0, or 1/4 up.
_TILT = 1e-5
_TILT_DIRECTION = (1, 0.618, 0.382)  # It follows no row of a regular mesh.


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
    """The facets of a contact region, with a coefficient at each displacement node.

    A node on a crease has one for each smooth patch that meets there.

    Args:
        space: The space.
        region: The region.
        degree: That of its fields. Below the displacement's, only vertices carry coefficients.
        nodal: Whether to integrate at the nodes, with Lagrange functions, in place of the mortar.
        creased: Whether its fields may jump at creases.
        role: What the region is for, in error messages.
        facets: Its facets, if they are not just the region's.

    Attributes:
        facets: Rows (cell, local facet), in the order of the points.
        points: Their quadrature points.
        mask: Which of the displacement's nodes lie on the surface.
        nodes: The displacement's node at each of the surface's.
        copy: For each of the surface's nodes, how many others at its place come before it.
        facet_nodes: (facets, the surface's nodes on each).
        halo: The distribution of the surface's nodes.
        patches: How the facets are joined.
    """

    def __init__(
        self,
        space: DisplacementSpace,
        region: Region,
        degree: int,
        nodal: bool = False,
        creased: bool = False,
        role: str = "a Contact",
        facets: np.ndarray | None = None,
    ) -> None:
        self.space = space
        self.region = region
        self.degree = degree
        facets = space.surface(region, role) if facets is None else facets
        self.facets = facets[np.lexsort(facets.T)]
        self.points = space.facet_points(self.facets)
        self._number_nodes(creased)
        cell = space.mesh.basix_cell()
        variant = basix.LagrangeVariant.equispaced
        element = basix.create_element(basix.ElementFamily.P, cell, degree, variant)
        lagrange = Basis.of(element, space.basis.dofs[:, : element.dim])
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

        self._basis = Basis(lagrange.dofs, tabulate, lagrange.on_facet, self._nodes_on)

    def _number_nodes(self, creased: bool) -> None:
        space = self.space
        element = facet_element(space, self.degree)
        on_facets = space.facet_nodes(self.facets)[:, : element.dim]
        self.mask = space.halo.mark(on_facets.ravel())
        single = space.halo.subset(self.mask)
        places = (np.cumsum(self.mask) - 1)[on_facets]
        self.patches = find_patches(space, self.facets, single, places, element.cell_type, creased)
        copies, of_how_many = self.patches.own_copies()
        counts = np.zeros(single.size, dtype=int)
        counts[places] = of_how_many
        counts = single.combine(1.0 * counts, np.maximum).astype(int)

        starts = np.cumsum(counts) - counts
        owned = int(counts[: single.owned].sum())
        global_starts = single.broadcast(offset(space.comm, owned) + starts)
        self.nodes = np.repeat(np.flatnonzero(self.mask), counts)
        self.copy = np.arange(len(self.nodes)) - np.repeat(starts, counts)
        self.halo = Halo(space.comm, owned, (np.repeat(global_starts, counts) + self.copy)[owned:])
        self.facet_nodes = starts[places] + copies

    def _rows(self, cells: np.ndarray, facet: int) -> np.ndarray:
        """The place among ``facets`` of one local facet of some cells."""
        rows = np.flatnonzero(self.facets[:, 1] == facet)
        return rows[np.searchsorted(self.facets[rows, 0], cells)]

    def _nodes_on(self, cells: np.ndarray, facet: int) -> np.ndarray:
        """The surface's nodes on those."""
        return self.facet_nodes[self._rows(cells, facet)]

    def rows_of(self, facets: np.ndarray) -> np.ndarray:
        """The place among ``facets`` of some of them."""
        weights = 1, len(self.space.basis.dofs)
        return np.searchsorted(self.facets @ weights, facets @ weights)

    def facets_of(self, points: Points) -> np.ndarray:
        """The same for the facet of each of some points on this surface."""
        facets = np.column_stack([points.cells, points.local_facets()])
        return self.rows_of(facets)[points.elements()]

    def areas(self) -> np.ndarray:
        """The undeformed area of each node: the integral of its function. Collective."""
        ones = self.field(1)
        form = PointForm(self.points, ones.test[0] * self.space.measure(self.points), [ones])
        return self.halo.combine(form.sums(form.sample())[0])[:, 0]

    def facet_sizes(self) -> np.ndarray:
        """The mean ``facet_size`` of each facet. Collective."""
        sizes = Pointwise(self.points, self.points.facet_size).values()
        return sizes.reshape(-1, self.points.per_cell).mean(axis=1)

    def on_creases(self) -> np.ndarray:
        """A mask of the surface's nodes that share their place with another."""
        return np.bincount(self.nodes)[self.nodes] > 1

    def corners(self) -> DiscreteField:
        """A field that is 1 on the convex creases and where the surface ends, and else 0."""
        patches = self.patches
        facet, edge = np.nonzero(patches.convex[patches.own] | patches.ends)
        on_edges = np.array(facet_element(self.space, self.degree).entity_closure_dofs[-2])
        field = self.field(1)
        field.fixed = True
        field.array[self.halo.mark(self.facet_nodes[facet[:, None], on_edges[edge]].ravel())] = 1
        return field

    def node_points(self) -> Points:
        """Points at the displacement's nodes on each facet."""
        x = facet_element(self.space, self.space.degree).points
        return Points.on_each_facet(self.space.mesh, self.facets, x, np.ones(len(x)))

    def field(self, width: int) -> DiscreteField:
        """A field on the surface."""
        return DiscreteField(
            self.space.mesh, self.halo.size, (width,), basis=self._basis, halo=self.halo
        )

    def part_of(self, whole: DiscreteField) -> DiscreteField:
        """A field for the values that one on the displacement's nodes has here."""
        field = DiscreteField(self.space.mesh, self.halo.size, whole.shape, basis=self._basis)

        def vjp(weights: np.ndarray) -> Cotangent:
            spread = np.zeros((len(self.mask), *weights.shape[1:]))
            np.add.at(spread, self.nodes, weights)
            return Cotangent([(whole.source, spread)])

        field.derivation = Derivation(
            lambda seeds: seeds.dense(whole.source, whole.array.shape)[self.nodes], vjp
        )
        return field

    def facet_means(self) -> Basis:
        """The functions that give, all over a facet, the mean of a field's coefficients on it."""
        share = 1 / self.facet_nodes.shape[1]
        tabulate = self._basis.tabulate
        return replace(self._basis, tabulate=lambda order, x: 0 * tabulate(order, x) + share)

    def place(self, role: Role) -> Place:
        """That of such a field, if it is an unknown."""
        return Place(role, self.nodes, self.copy)

    def facet_field(self, width: int) -> DiscreteField:
        """A field with one value on each of this rank's facets."""
        one = Basis.constant(len(self.space.basis.dofs))
        on_facet = [[0]] * len(self.points.groups)
        basis = Basis(one.dofs, one.tabulate, on_facet, lambda *where: self._rows(*where)[:, None])
        return DiscreteField(self.space.mesh, len(self.facets), (width,), basis=basis)

    def at_all_nodes(self, values: np.ndarray) -> np.ndarray:
        """An active set at the displacement's nodes. One between vertices gets their largest value.

        By node to segment, the corners of a six-node triangle carry no force under a uniform
        pressure. They count as closed where all its other nodes are.
        """
        space = self.space
        spread = np.zeros(space.halo.size)
        np.maximum.at(spread, self.nodes, values)
        on_facets = self.nodes[self.facet_nodes]
        if self.degree < space.degree:
            places = facet_element(space, space.degree).points
            beside = facet_element(space, self.degree).tabulate(0, places)[0, :, :, 0] > _BESIDE
            largest = (spread[on_facets][:, None] * beside).max(axis=2, initial=0)
            spread[space.facet_nodes(self.facets)] = largest
        elif self._idle_corners:
            corners, midsides = np.split(on_facets, 2, axis=1)
            closed = spread[midsides].all(axis=1)
            np.maximum.at(spread, corners[closed], spread[midsides[closed]].max(axis=1)[:, None])
        return space.halo.combine(spread, np.maximum)

    def largest_around(self, values: np.ndarray) -> np.ndarray:
        """For each node, the largest among the values of its facets."""
        around = np.full(self.halo.size, -np.inf)
        np.maximum.at(around, self.facet_nodes, values[:, None])
        return self.halo.combine(around, np.maximum)

    def tilt(self) -> np.ndarray:
        """For each node a factor near one, which breaks the ties on a plateau of depths."""
        X = self.space.positions()[self.nodes] / self.space.extent()
        return 1 + _TILT * np.tanh(X @ _TILT_DIRECTION[: self.space.dim])

    def rim(self, other: "Surface") -> np.ndarray:
        """A mask of this surface's nodes at which it meets another without coinciding with it."""
        space = self.space
        mine = space.regions.facet_indices(self.facets)
        theirs = space.regions.facet_indices(other.facets)
        only_mine = self.facets[~np.isin(mine, theirs)]
        only_theirs = other.facets[~np.isin(theirs, mine)]
        unshared = space.facet_nodes(np.vstack([only_mine, only_theirs]))
        return (space.halo.mark(unshared.ravel()) & other.mask)[self.nodes]
