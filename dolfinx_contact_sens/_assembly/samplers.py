"""The linear maps from a field's nodes to points, and the matrices that two of them span."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .loops import routine
from .points import Points


@dataclass(frozen=True)
class Basis:
    """Scalar shape functions.

    Attributes:
        dofs: (cells, functions): the node of each function.
        tabulate: Maps (order, reference points) to (derivatives, points, functions).
        on_facet: For each local facet, the functions that do not vanish on it.
    """

    dofs: np.ndarray
    tabulate: Callable[[int, np.ndarray], np.ndarray]
    on_facet: Sequence[Sequence[int]] | None = None

    @classmethod
    def of(cls, element: Any, dofs: np.ndarray) -> Basis:
        """The shape functions of a Basix Lagrange element."""
        closures = None if element.discontinuous else element.entity_closure_dofs[-2]
        return cls(dofs, lambda order, x: element.tabulate(order, x)[..., 0], closures)


def geometry_basis(mesh: Any) -> Basis:
    """The shape functions of the mesh nodes."""
    element = mesh.ufl_domain().ufl_coordinate_element().basix_element
    return Basis.of(element, mesh.geometry.dofmaps[0])


def _indices(array: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(array, dtype=np.int32)


class Sampler:
    """The linear map from a field's nodes to its value and reference gradient at points.

    At a point the rows run over the value (if wanted) and then the derivatives (if wanted),
    and within each over the components. Arrays at points may be columns of a wider array.

    Attributes:
        table: (entries, rows, functions). The points of an element have consecutive entries.
        dofs: (elements, functions).
    """

    def __init__(self, points: Points, basis: Basis, value: bool, slope: bool) -> None:
        tables = []
        dofs = []
        for group in points.groups:
            table = basis.tabulate(int(slope), group.points)[0 if value else 1 :]
            keep: Any = slice(None)
            if group.facet is not None and basis.on_facet and not slope:
                keep = basis.on_facet[group.facet]
            tables.append(table[:, :, keep].transpose(1, 0, 2))
            dofs.append(basis.dofs[group.cells][:, keep])
        self._prepare(points, points.per_cell, tables[0].shape[1])
        self._set(np.concatenate(dofs), np.concatenate(tables))
        self._kinds = _indices(np.repeat(np.arange(len(dofs)), [len(d) for d in dofs]))

    def _prepare(self, points: Points, per_element: int, rows: int) -> None:
        self._per = per_element
        self.rows = rows
        self._sample, self._gather = (routine(points.mesh.comm, n) for n in ("sample", "gather"))

    def _set(self, dofs: np.ndarray, table: np.ndarray) -> None:
        self.dofs = _indices(dofs)
        self.table = np.ascontiguousarray(table, dtype=float)

    def locate(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The element of each of some points, and its entry in the table."""
        elements, local = np.divmod(points, self._per)
        return elements, _indices(self._kinds[elements] * self._per + local)

    def _transfer(self, loop: Callable, nodal: np.ndarray, at: np.ndarray, first: int) -> None:
        if nodal.size and at.size:
            assert at[0].flags.c_contiguous and nodal.flags.c_contiguous
            shape = self._per, self.rows, self.dofs.shape[1], self.table, self._kinds, self.dofs
            loop(nodal.size // len(nodal), first, len(at), *shape, nodal, at, at.strides[0] // 8)

    def sample(self, nodal: np.ndarray, out: np.ndarray, first: int = 0) -> np.ndarray:
        """Map (nodes, components, ...) to (points from the first, rows x components, ...)."""
        self._transfer(self._sample, np.ascontiguousarray(nodal, dtype=float), out, first)
        return out

    def gather(self, at: np.ndarray, out: np.ndarray, first: int = 0) -> None:
        """Add the transpose of ``sample`` to nodal values."""
        self._transfer(self._gather, out, at, first)


class MovingSampler(Sampler):
    """A sampler in which each point has nodes of its own, which change.

    Attributes:
        coupled: The points at which an integrand depends on the field, ordered by ``pairs``.
        pairs: For each of them, a number for the pair of its own facet and the one opposite.
    """

    def __init__(self, points: Points, rows: int) -> None:
        self._prepare(points, 1, rows)
        self._kinds = _indices(np.arange(points.size))
        self._per_cell = points.per_cell
        self.coupled = self.pairs = np.zeros(0, dtype=int)

    def move(self, dofs: np.ndarray, table: np.ndarray, facets: np.ndarray) -> None:
        """Take new nodes (points, functions), a new table, and each point's facet or else -1."""
        self._set(dofs, table)
        coupled = np.flatnonzero(facets >= 0)
        pairs = (coupled // self._per_cell << 32) + facets[coupled]
        order = np.argsort(pairs, kind="stable")
        self.coupled = coupled[order]
        self.pairs = pairs[order]


class Coupling:
    """The sparse matrix between the nodes of two samplers. Its creation is collective.

    Args:
        points: Their points.
        test: The sampler of the rows.
        trial: That of the columns.
        widths: The numbers of components of their fields.

    Attributes:
        rows: The test node of each pair of nodes.
        columns: Its trial node.
        values: (pairs, test components, trial components).
    """

    def __init__(
        self, points: Points, test: Sampler, trial: Sampler, widths: tuple[int, int]
    ) -> None:
        self._samplers = test, trial
        self._widths = widths
        self._elements: np.ndarray | None = None
        sizes: dict[str, int] = {}
        for side, sampler, width in zip("AB", self._samplers, widths, strict=True):
            sizes |= {f"ROWS_{side}": sampler.rows, f"WIDTH_{side}": width}
            sizes[f"FUNCTIONS_{side}"] = sampler.dofs.shape[1]
        self._couple = routine(points.mesh.comm, "couple", **sizes)

    def start(self, test: Any, trial: Any, elements: np.ndarray, firsts: np.ndarray) -> None:
        """Begin a sum.

        Args:
            test: The sampler of the rows, as it is at the state that is linearised.
            trial: That of the columns.
            elements: A number that identifies each element.
            firsts: One point of each.
        """
        self._samplers = test, trial
        if self._elements is None or not np.array_equal(elements, self._elements):
            rows, columns = (s.dofs[s.locate(firsts)[0]].astype(np.int64) for s in self._samplers)
            keys = (rows[:, :, None] << 32) + columns[:, None]
            pairs, slots = np.unique(keys.ravel(), return_inverse=True)
            self._elements = elements
            self._slots = _indices(slots)
            self.rows = _indices(pairs >> 32)
            self.columns = _indices(pairs & 0xFFFFFFFF)
        self.values = np.zeros((len(self.rows), *self._widths))

    def add(self, points: np.ndarray, elements: np.ndarray, jacobian: np.ndarray) -> None:
        """Add the share of some points, whose jacobian is (points, trial inputs, test outputs)."""
        tables = [a for s in self._samplers for a in (s.table, s.locate(points)[1])]
        strides = (stride // 8 for stride in jacobian.strides[:2])
        self._couple(
            len(points), _indices(elements), *tables, jacobian, *strides, self._slots, self.values
        )
