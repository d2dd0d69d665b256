"""Arrays that UFL integrands read, and the operators that sample them at points."""

from __future__ import annotations

import weakref
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import basix
import basix.ufl
import numpy as np
import ufl

from .._common.halo import Halo
from .._common.parallel import offset, total
from .._errors import InputError
from .cotangent import Cotangent
from .points import Points
from .samplers import Basis, MovingSampler

_PLACEHOLDERS: weakref.WeakValueDictionary[tuple, Any] = weakref.WeakValueDictionary()


def _placeholder(mesh: Any, shape: tuple[int, ...]) -> Any:
    """A function space of which UFL needs only the shape. It is shared, as it is slow to make."""
    key = mesh.ufl_domain().ufl_id(), shape
    if (space := _PLACEHOLDERS.get(key)) is None:
        element = basix.ufl.element("P", mesh.basix_cell(), 2, shape=shape or None)
        space = _PLACEHOLDERS[key] = ufl.FunctionSpace(mesh.ufl_domain(), element)
    return space


class DiscreteField:
    """Values at nodes or, without a basis, at the points of one point set.

    Attributes:
        array: (nodes, components).
        symbol: What stands for the field in an integrand.
        test: What stands for its test function.
        halo: The distribution of the nodes, for a field of unknowns.
        derive: Gives the design derivative of a field that follows from the parameters.
        revert: The transpose of ``derive``.
        fixed: Whether the field never has a derivative.
        sampler: Its own sampler, in place of one from a basis.
        source: For a copy of some nodes of an unknown: that unknown, and the gather that copies.
    """

    sampler: Any = None
    source: tuple[DiscreteField, Gather] | None = None

    def __init__(
        self,
        mesh: Any,
        size: int,
        shape: tuple[int, ...] = (),
        *,
        basis: Basis | None = None,
        halo: Halo | None = None,
        derive: Callable[[Seeds], Any] | None = None,
        revert: Callable[[np.ndarray], Cotangent] | None = None,
        fixed: bool = False,
    ) -> None:
        self.shape, self.width = shape, int(np.prod(shape))
        self.array = np.zeros((size, self.width))
        assert (derive is None) == (revert is None)
        self.basis, self.halo, self.fixed = basis, halo, fixed
        self.derive, self.revert = derive, revert
        space = _placeholder(mesh, shape)
        self.symbol, self.test = Symbol(space, self, False), Symbol(space, self, True)

    @classmethod
    def on(cls, space: Any) -> DiscreteField:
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


def nodal(arrays: dict[DiscreteField, np.ndarray], field: DiscreteField) -> np.ndarray:
    """A field's entry among the arrays of the unknowns; collective if it is a copy of one."""
    return field.source[1](arrays[field.source[0]]) if field.source else arrays[field]


class Symbol(ufl.Coefficient):
    """A field, or its test function, in UFL."""

    def __init__(self, space: Any, field: DiscreteField, is_test: bool) -> None:
        super().__init__(space)
        self.field, self.is_test = field, is_test


class Seeds(dict[DiscreteField, np.ndarray]):
    """Derivatives by a list of parameters, as (nodes, components, parameters) for each field.

    A field that is absent has the derivative zero.

    Attributes:
        parameters: The parameters.
        velocity: The derivative of the mesh nodes, or None if no parameter moves them.
        steps: For the semi-analytical method, the step of each parameter's differences.
    """

    steps: np.ndarray | None = None

    def __init__(self, parameters: Sequence[Any], velocity: np.ndarray | None) -> None:
        super().__init__()
        self.parameters, self.velocity, self.count = parameters, velocity, len(parameters)
        self._columns = {parameter.name: j for j, parameter in enumerate(parameters)}

    def of_field(self, field: DiscreteField) -> np.ndarray | None:
        """The derivative of a field. A derived one is kept, so use a copy in each state."""
        if field.derive and field not in self:
            self[field] = field.derive(self)
        return self.get(field)

    def slopes(self, constant: Any) -> Iterator[tuple[int, float]]:
        """The index of each parameter on which a scalar constant depends, and the derivative."""
        for parameter, slope in getattr(constant, "slopes", {}).items():
            if (j := self._columns.get(parameter.name)) is not None:
                if self.parameters[j] is not parameter:
                    raise InputError(
                        f"The model uses the parameter {parameter.name!r} of another design. "
                        f"Use design[{parameter.name!r}] of the problem's own design."
                    )
                yield j, slope

    def of_constant(self, constant: Any) -> np.ndarray:
        """The derivative of a scalar constant that may depend on parameters."""
        row = np.zeros(self.count)
        for j, slope in self.slopes(constant):
            row[j] = slope
        return row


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

    def vjp(self, shares: np.ndarray) -> np.ndarray:
        """The sum of all ranks' shares, in the rows of their owner."""
        array = np.zeros((self._local, *shares.shape[1:]))
        array[self._rows] = total(self._comm, shares)[self._start : self._start + len(self._rows)]
        return array


class PairedField(DiscreteField):
    """A vector field on another surface, at the places opposite some points.

    Its symbol is a matrix: the value, and below it the derivatives along that surface's facet.
    """

    def __init__(
        self,
        points: Points,
        whole: DiscreteField,
        rows: int,
        source: tuple[DiscreteField, Gather] | None = None,
    ) -> None:
        super().__init__(points.mesh, 0, (rows, whole.width))
        self.array, self.width, self.source = whole.array, whole.width, source
        self.sampler = MovingSampler(points, rows)
        self.derive = lambda directions: directions.of_field(whole)
        self.revert = lambda weights: Cotangent([(whole, weights)])
