"""Arrays that UFL integrands read, and the operators that sample them at points."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import basix
import basix.ufl
import numpy as np
import scipy.sparse
import ufl

from .._errors import InputError
from .._parallel import Halo, offset, total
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


class Field:
    """Values at nodes or, without a basis, at the points of one point set.

    Attributes:
        array: (nodes, components).
        symbol: What stands for the field in an integrand.
        test: What stands for its test function.
        halo: The distribution of the nodes, for a field of unknowns.
        derive: Gives the design derivative of a field that follows from the parameters.
        fixed: Whether the field never has a derivative.
        sampler: Its own sampler, in place of one from a basis.
        source: For a copy of some nodes of an unknown: that unknown, and the gather that copies.
    """

    sampler: Any = None
    source: tuple[Field, Gather] | None = None

    def __init__(
        self,
        mesh: Any,
        size: int,
        shape: tuple[int, ...] = (),
        *,
        basis: Basis | None = None,
        halo: Halo | None = None,
        derive: Callable[[Directions], Any] | None = None,
        fixed: bool = False,
    ) -> None:
        self.shape, self.width = shape, int(np.prod(shape))
        self.array = np.zeros((size, self.width))
        self.basis, self.halo, self.derive, self.fixed = basis, halo, derive, fixed
        # The element is a placeholder: of it UFL needs only the shape.
        element = basix.ufl.element("P", mesh.basix_cell(), 2, shape=shape or None)
        space = ufl.FunctionSpace(mesh.ufl_domain(), element)
        self.symbol, self.test = Symbol(space, self, False), Symbol(space, self, True)

    @classmethod
    def on(cls, space: Any) -> Field:
        """A field with the nodes and shape functions of a DOLFINx Lagrange space."""
        element = space.ufl_element()
        if element.is_mixed or element.is_quadrature or element.is_symmetric:
            lagrange = False
        else:
            lagrange = element.basix_element.family == basix.ElementFamily.P
        if not lagrange or space.element.needs_dof_transformations:
            raise InputError(f"A Function in {element} cannot be used; interpolate it to Lagrange.")
        halo = Halo.of(space.mesh.comm, space.dofmap.index_map)
        basis = Basis.of(element.basix_element, space.dofmap.list)
        return cls(space.mesh, halo.size, tuple(space.value_shape), basis=basis, halo=halo)


def nodal(arrays: dict[Field, np.ndarray], field: Field) -> np.ndarray:
    """A field's entry among the arrays of the unknowns; collective if it is a copy of one."""
    return field.source[1](arrays[field.source[0]]) if field.source else arrays[field]


class Symbol(ufl.Coefficient):
    """A field, or its test function, in UFL."""

    def __init__(self, space: Any, field: Field, is_test: bool) -> None:
        super().__init__(space)
        self.field, self.is_test = field, is_test


class Directions(dict[Field, np.ndarray]):
    """Derivatives by a list of parameters, as (nodes, components, parameters) for each field.

    A field that is absent has the derivative zero.

    Attributes:
        parameters: The parameters.
        velocity: The derivative of the mesh nodes, or None if no parameter moves them.
    """

    def __init__(self, parameters: Sequence[Any], velocity: np.ndarray | None) -> None:
        super().__init__()
        self.parameters, self.velocity, self.count = parameters, velocity, len(parameters)
        self._columns = {parameter.name: j for j, parameter in enumerate(parameters)}

    def of_field(self, field: Field) -> np.ndarray | None:
        """The derivative of a field. A derived one is kept, so use a copy in each state."""
        if field.derive and field not in self:
            self[field] = field.derive(self)
        return self.get(field)

    def of_constant(self, constant: Any) -> np.ndarray:
        """The derivative of a scalar constant that may depend on parameters."""
        row = np.zeros(self.count)
        for parameter, slope in getattr(constant, "slopes", {}).items():
            if (j := self._columns.get(parameter.name)) is not None:
                if self.parameters[j] is not parameter:
                    raise InputError(
                        f"The model uses the parameter {parameter.name!r} of another design. "
                        f"Use design[{parameter.name!r}] of the problem's own design."
                    )
                row[j] = slope
        return row


class Sampler:
    """The linear map from a field's nodes to its value and reference gradient at points.

    At a point the rows run over the value (if wanted) and then the derivatives (if wanted),
    and within each over the components.
    """

    def __init__(self, points: Points, basis: Basis, size: int, value: bool, slope: bool) -> None:
        self.tables: list[np.ndarray] = []  # (points, rows, functions) for each group
        dofs = []
        for group in points.groups:
            table = basis.tabulate(int(slope), group.points)[0 if value else 1 :]
            keep: Any = slice(None)
            if group.facet is not None and basis.on_facet and not slope:
                keep = basis.on_facet[group.facet]
            self.tables.append(table[:, :, keep].transpose(1, 0, 2))
            dofs.append(basis.dofs[group.cells][:, keep])
        self.dofs = np.concatenate(dofs)
        _, self.rows, functions = self.tables[0].shape
        data = [np.tile(t.ravel(), len(d)) for t, d in zip(self.tables, dofs, strict=True)]
        columns = np.repeat(self.dofs, points.per_cell * self.rows, axis=0).ravel()
        count = points.size * self.rows
        self.matrix = scipy.sparse.csr_array(
            (np.concatenate(data), columns, np.arange(count + 1) * functions), shape=(count, size)
        )
        self.matrix.eliminate_zeros()
        self._transpose = self.matrix.T
        self._points = points.size
        self._cells = [len(group.cells) for group in points.groups]

    def at_points(self, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The nodes (points, functions) and the table (points, rows, functions) of some points."""
        cells, local = np.divmod(chosen, len(self.tables[0]))
        groups = np.searchsorted(np.cumsum(self._cells), cells, side="right")
        return self.dofs[cells], np.array(self.tables)[groups, local]

    def sample(self, array: np.ndarray) -> np.ndarray:
        """Map (nodes, components, ...) to (points, rows x components, ...)."""
        flat = array.reshape(len(array), int(np.prod(array.shape[1:])))
        shape = (self._points, self.rows * array.shape[1], *array.shape[2:])
        return (self.matrix @ flat).reshape(shape)

    def gather(self, array: np.ndarray) -> np.ndarray:
        """The transpose of ``sample``."""
        shape = (array.shape[1] // self.rows, *array.shape[2:])
        flat = array.reshape(self._points * self.rows, int(np.prod(shape)))
        return (self._transpose @ flat).reshape(self.matrix.shape[1], *shape)


class MovingSampler(Sampler):
    """A sampler in which each point has nodes of its own, which change.

    Attributes:
        coupled: The points at which an integrand depends on the field.
        pairs: For each of them, a number for the pair of its own facet and the one opposite.
    """

    def __init__(self, points: Points, size: int, rows: int) -> None:
        self.rows, self._points, self._size = rows, points.size, size
        self.coupled = self.pairs = np.zeros(0, dtype=int)
        self._per_cell = points.per_cell

    def move(self, dofs: np.ndarray, table: np.ndarray, facets: np.ndarray) -> None:
        """Take new nodes (points, functions), a new table, and each point's facet or else -1."""
        self.dofs, self._table, self.coupled = dofs, table, np.flatnonzero(facets >= 0)
        self.pairs = (self.coupled // self._per_cell << 32) + facets[self.coupled]
        count, columns = self._points * self.rows, np.repeat(dofs, self.rows, axis=0).ravel()
        entries = table.ravel(), columns, np.arange(count + 1) * dofs.shape[1]
        self.matrix = scipy.sparse.csr_array(entries, shape=(count, self._size))
        self._transpose = self.matrix.T

    def at_points(self, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.dofs[chosen], self._table[chosen]


class Gather:
    """Copies some owned rows of a distributed array to every rank.

    Args:
        comm: The ranks.
        rows: This rank's rows.
        local: The number of all its rows, with ghosts.
    """

    def __init__(self, comm: Any, rows: np.ndarray, local: int) -> None:
        self._comm, self._rows, self._local = comm, rows, local
        self._start, self.size = offset(comm, len(rows)), total(comm, len(rows))

    def __call__(self, array: np.ndarray) -> np.ndarray:
        """All ranks' rows."""
        return np.concatenate(self._comm.allgather(array[self._rows]))

    def transposed(self, shares: np.ndarray) -> np.ndarray:
        """The sum of all ranks' shares, in the rows of their owner."""
        array = np.zeros((self._local, *shares.shape[1:]))
        array[self._rows] = total(self._comm, shares)[self._start : self._start + len(self._rows)]
        return array


class PairedField(Field):
    """A vector field on another surface, at the places opposite some points.

    Its symbol is a matrix: the value, and below it the derivatives along that surface's facet.
    """

    def __init__(
        self, points: Points, whole: Field, rows: int, source: tuple[Field, Gather] | None = None
    ) -> None:
        super().__init__(points.mesh, 0, (rows, whole.width))
        self.array, self.width, self.source = whole.array, whole.width, source
        self.sampler = MovingSampler(points, len(whole.array), rows)
        self.derive = lambda directions: directions.of_field(whole)
