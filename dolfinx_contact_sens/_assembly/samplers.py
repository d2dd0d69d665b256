"""The linear maps from a field's nodes to points."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .._compiler.libraries import address
from .loops import DOUBLE, field_head, indices, routine, words
from .points import MovingPoints, Points
from .tabulation import FacetTabulator

# The key of an element holds its own cell above so many bits, and any facet opposite in them.
KEY_BITS = 32
LOW_BITS = 2**KEY_BITS - 1
_ALL = slice(None)


@functools.cache  # Fields of one element then share their tables at moving points.
def _tabulator(element: Any) -> Callable[[int, np.ndarray], np.ndarray]:
    return lambda order, x: element.tabulate(order, x)[..., 0]


@dataclass(frozen=True)
class Basis:
    """Scalar shape functions.

    Attributes:
        dofs: (cells, functions): the node of each function.
        tabulate: Maps (order, reference points) to (derivatives, points, functions).
        on_facet: For each local facet, the functions that do not vanish on it.
        facet_dofs: For a field that may jump between a cell's facets: maps some cells and a local
            facet to the nodes of those functions, in place of ``dofs``.
        by_points: Whether ``dofs`` has a row for each point of one set, and not for each cell.
    """

    dofs: np.ndarray
    tabulate: Callable[[int, np.ndarray], np.ndarray]
    on_facet: Sequence[Sequence[int]] | None = None
    facet_dofs: Callable[[np.ndarray, int], np.ndarray] | None = None
    by_points: bool = False

    @classmethod
    def of(cls, element: Any, dofs: np.ndarray) -> Basis:
        """The shape functions of a Basix Lagrange element."""
        closures = None if element.discontinuous else element.entity_closure_dofs[-2]
        return cls(dofs, _tabulator(element), closures)

    @classmethod
    def constant(cls, nodes: int | np.ndarray) -> Basis:
        """One function in each cell, given the node of each, or their number if they share one."""
        dofs = np.zeros(nodes, int) if isinstance(nodes, int) else nodes
        return cls(dofs[:, None], lambda _, x: np.ones((1, len(x), 1)))

    @classmethod
    def listed(cls, nodes: np.ndarray) -> Basis:
        """For a set of single points, the one node that each of them reads."""
        return replace(cls.constant(nodes), by_points=True)

    def kept_on(self, facet: int | None, slope: bool) -> Any:
        """The functions that matter at points of a local facet, or of a whole cell."""
        return self.on_facet[facet] if facet is not None and self.on_facet and not slope else _ALL

    def table(self, value: bool, slope: bool, facet: int | None, x: np.ndarray) -> np.ndarray:
        """(points, rows, functions): those functions' values, or derivatives, or both."""
        table = self.tabulate(int(slope), x)[0 if value else 1 :]
        return table[:, :, self.kept_on(facet, slope)].transpose(1, 0, 2)


def geometry_basis(mesh: Any) -> Basis:
    """The shape functions of the mesh nodes."""
    element = mesh.ufl_domain().ufl_coordinate_element().basix_element
    return Basis.of(element, mesh.geometry.dofmaps[0])


class _Tables(NamedTuple):
    """What loops.c reads of a sampler, and the addresses of these arrays."""

    table: np.ndarray
    kinds: np.ndarray
    owners: np.ndarray
    addresses: bytes

    @classmethod
    def of(cls, table: np.ndarray, kinds: np.ndarray, owners: np.ndarray) -> _Tables:
        arrays = np.ascontiguousarray(table, dtype=float), indices(kinds), indices(owners)
        return cls(*arrays, words(*map(address, arrays)))

    @classmethod
    def by_points(cls, table: np.ndarray, owners: np.ndarray) -> _Tables:
        """Each point is an element of its own, with a row of ``dofs`` and one of the table."""
        return cls.of(table, np.arange(len(owners), dtype=np.int32), owners)


class Sampler:
    """The linear map from a field's nodes to its value and reference gradient at points.

    At a point the rows run over the value (if wanted) and then the derivatives (if wanted),
    and within each over the components. Arrays at points may be columns of a wider array.

    Attributes:
        dofs: (cells or facets, functions).
    """

    def __init__(self, points: Points, basis: Basis, value: bool, slope: bool) -> None:
        tables = []
        dofs: list[np.ndarray] = []
        for group in points.groups:
            tables.append(basis.table(value, slope, group.facet, group.points))
            if basis.by_points:
                first = sum(len(earlier) for earlier in dofs)
                dofs.append(basis.dofs[first : first + len(group.cells)])
            elif basis.facet_dofs and group.facet is not None:
                dofs.append(basis.facet_dofs(group.cells, group.facet))
            else:
                dofs.append(basis.dofs[group.cells][:, basis.kept_on(group.facet, slope)])
        self._prepare(points, points.per_cell, tables[0].shape[1], np.concatenate(dofs))
        kinds = np.repeat(np.arange(len(dofs)), [len(d) for d in dofs])
        self._tables = _Tables.of(np.concatenate(tables), kinds, np.arange(len(self.dofs)))

    def _prepare(self, points: Points, per_element: int, rows: int, dofs: np.ndarray) -> None:
        self._per = per_element
        self.rows = rows
        self.dofs = indices(dofs)
        self._layout = words(per_element, rows, dofs.shape[1], address(self.dofs))
        self._sample, self._gather = (routine(points.mesh.comm, n) for n in ("sample", "gather"))

    @property
    def table(self) -> np.ndarray:
        """(entries, rows, functions). The points of an element have consecutive entries."""
        return self._tables.table

    def pinned(self) -> Sampler:
        """The sampler as it is now."""
        if type(self) is Sampler:
            return self
        same = object.__new__(type(self))
        same.__dict__ = self.__dict__.copy()
        return same

    def nodes_of(self, keys: np.ndarray) -> np.ndarray:
        """(elements, functions): the nodes of some elements of a matrix."""
        return self.dofs[keys >> KEY_BITS]

    def entries(self, points: np.ndarray) -> np.ndarray:
        """That of each of some points in the table."""
        if self._per == 1:
            return self._tables.kinds[points]
        elements, local = np.divmod(points, self._per)
        return indices(self._tables.kinds[elements] * self._per + local)

    def nodes_at(self, points: np.ndarray) -> np.ndarray:
        """(points, functions): the nodes that some points read."""
        return self.dofs[self._tables.owners[points // self._per]]

    def tables(self) -> bytes:
        """The end of a Field of loops.c."""
        return self._layout + self._tables.addresses

    def _transfer(self, loop: Callable, nodal: np.ndarray, at: np.ndarray, first: int) -> None:
        if nodal.size and at.size:
            assert at[0].flags.c_contiguous and nodal.flags.c_contiguous
            width = nodal.size // len(nodal)
            field = field_head(address(nodal), width, width, 0) + self.tables()
            loop(field, first, len(at), at, at.strides[0] // DOUBLE)

    def sample(self, nodal: np.ndarray, out: np.ndarray, first: int = 0) -> np.ndarray:
        """Map (nodes, components, ...) to (points from the first, rows x components, ...)."""
        self._transfer(self._sample, np.ascontiguousarray(nodal, dtype=float), out, first)
        return out

    def gather(self, at: np.ndarray, out: np.ndarray, first: int = 0) -> None:
        """Add the transpose of ``sample`` to nodal values."""
        self._transfer(self._gather, out, at, first)


class FollowingSampler(Sampler):
    """The sampler of a basis at moving points."""

    def __init__(self, points: MovingPoints, basis: Basis, value: bool, slope: bool) -> None:
        fixed = Sampler(points.fixed, basis, value, slope)
        self._prepare(points, 1, fixed.rows, fixed.dofs)
        self._points = points
        self._kind = basis.tabulate, value, slope
        if self._kind not in points.tabulators:
            table = functools.partial(basis.table, value, slope)
            points.tabulators[self._kind] = FacetTabulator(points.mesh, table)

    def follow(self) -> None:
        """Go to where the points are now."""
        placement = self._points.placement
        tables = placement.tables.get(self._kind)
        if tables is None:
            table = self._points.tabulators[self._kind](placement.local_facets, placement.points)
            tables = placement.tables[self._kind] = _Tables.by_points(table, placement.elements)
        self._tables = tables


class PairedSampler(Sampler):
    """The sampler of another surface, at the places opposite some points.

    Args:
        points: Those points.
        rows: The number of values and derivatives at each.
        nodes: (facets, functions): the nodes of the other surface.
    """

    def __init__(self, points: Points, rows: int, nodes: np.ndarray) -> None:
        self._prepare(points, 1, rows, nodes)
        self._points = points
        self._facets = self._found = self._elements = np.zeros(0, dtype=int)

    def move(self, facets: np.ndarray, found: np.ndarray, table: np.ndarray) -> None:
        """Take each point's facet, whether that lies opposite it, and a new table."""
        self._tables = _Tables.by_points(table, facets)
        self._facets = facets
        self._found = found
        self._elements = self._points.elements()

    def pairs(self) -> tuple[np.ndarray, np.ndarray]:
        """The points that lie opposite a facet, sorted by the keys of those pairs, and the keys."""
        coupled = np.flatnonzero(self._found)
        keys = (self._elements[coupled] << KEY_BITS) + self._facets[coupled]
        order = np.argsort(keys, kind="stable")
        return coupled[order], keys[order]

    def nodes_of(self, keys: np.ndarray) -> np.ndarray:
        return self.dofs[keys & LOW_BITS]
