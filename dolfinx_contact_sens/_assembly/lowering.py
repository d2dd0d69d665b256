"""Rewrites a UFL integrand on a mesh as a function of the plain numbers at one point."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from ufl.algorithms import expand_derivatives, strip_variables
from ufl.classes import Grad, Jacobian, QuadratureWeight, ReferenceNormal

from .._errors import InputError
from . import kernel
from .fields import Field, Sampler, Symbol, geometry_basis
from .points import Points, normal_direction


@dataclass
class Channel:
    """The columns of a kernel's inputs or outputs that belong to one field."""

    field: Field
    sampler: Sampler | None
    columns: slice

    @property
    def width(self) -> int:
        return self.columns.stop - self.columns.start

    def sample(self, array: np.ndarray) -> np.ndarray:
        """Map nodal values to values at the points."""
        return self.sampler.sample(array) if self.sampler else array

    def gather(self, array: np.ndarray) -> np.ndarray:
        """The transpose of ``sample``."""
        return self.sampler.gather(array) if self.sampler else array


def _terminals(expression: Any) -> tuple[set[Any], set[Any]]:
    """The terminals whose values occur, and those whose gradients occur."""
    values, gradients, seen, stack = set(), set(), set(), [expression]
    while stack:
        node = stack.pop()
        if id(node) in seen:
            continue
        seen.add(id(node))
        if isinstance(node, Grad):
            if not isinstance(node.ufl_operands[0], ufl.Coefficient):
                raise InputError(f"Only first derivatives of fields are supported, not {node}.")
            gradients.add(node.ufl_operands[0])
        elif node._ufl_is_terminal_:
            values.add(node)
        else:
            stack.extend(node.ufl_operands)
    return values, gradients


def _tensor(vector: Any, indices: np.ndarray) -> Any:
    if indices.ndim == 0:
        return vector[int(indices)]
    return ufl.as_tensor([_tensor(vector, row) for row in indices])


def _point_data(points: Points, array: np.ndarray, shape: tuple[int, ...]) -> Field:
    field = Field(points.mesh, points.size, shape, fixed=True)
    field.array = array
    return field


class Lowered:
    """An integrand in terms of ``kernel.inputs`` and ``kernel.outputs``.

    The mesh enters only through the inputs X and dX/dxi, so the derivative by these is the
    material derivative.

    Attributes:
        inputs: The channels that are read.
        outputs: The channels of the test functions.
        geometry: The field of the mesh nodes.
        constants: Each constant with its first input column.
        shape: The numbers of inputs and outputs.
    """

    def __init__(self, points: Points, integrand: Any, tests: list[Field]) -> None:
        self._points, mesh = points, points.mesh
        domain, dim = mesh.ufl_domain(), mesh.topology.dim
        expression = strip_variables(expand_derivatives(ufl.as_ufl(integrand)))
        if points.on_facets:
            N = normal_direction(mesh)
            unit = expand_derivatives(N / ufl.sqrt(ufl.dot(N, N)))
            expression = ufl.replace(expression, {ufl.FacetNormal(domain): unit})
        self._values, self._gradients = _terminals(expression)
        self._check(domain)

        X, J = ufl.SpatialCoordinate(domain), Jacobian(domain)
        self.geometry = Field(mesh, 0, (dim,), basis=geometry_basis(mesh))
        self.geometry.array = mesh.geometry.x[:, :dim]
        if self._gradients or J in self._values:
            self._gradients.add(X)
        read = [(X, self.geometry), *self._coefficients()]
        if (w := QuadratureWeight(domain)) in self._values:
            read.append((w, _point_data(points, points.weights(), ())))
        if (n := ReferenceNormal(domain)) in self._values:
            read.append((n, _point_data(points, points.reference_normals(), (dim,))))
        read = [(s, field) for s, field in read if s in self._values or s in self._gradients]
        written = [(field.test, field) for field in tests]
        self.inputs, self.outputs = self._channels(read), self._channels(written)

        size = sum(channel.width for channel in self.inputs)
        self.constants: list[tuple[Any, int]] = []
        for constant in sorted((v for v in self._values if isinstance(v, ufl.Constant)), key=_count):
            self.constants.append((constant, size))
            size += int(np.prod(constant.ufl_shape))
        self.shape = size + 1, self.outputs[-1].columns.stop

        x, y = kernel.inputs(self.shape[0]), kernel.outputs(self.shape[1])
        mapping, slopes = {}, {}
        for vector, pairs, channels in ((x, read, self.inputs), (y, written, self.outputs)):
            for (symbol, field), channel in zip(pairs, channels, strict=True):
                rows = np.arange(channel.columns.start, channel.columns.stop)
                rows = rows.reshape(-1, *field.shape)
                if symbol in self._values:
                    mapping[symbol] = _tensor(vector, rows[0])
                if symbol in self._gradients:
                    slopes[symbol] = _tensor(vector, np.moveaxis(rows[-dim:], 0, -1))
        if slopes:
            mapping[J] = slopes.pop(X)
            K = ufl.inv(mapping[J])
            mapping |= {Grad(symbol): ufl.dot(slope, K) for symbol, slope in slopes.items()}
        for constant, start in self.constants:
            count = int(np.prod(constant.ufl_shape))
            mapping[constant] = _tensor(x, start + np.arange(count).reshape(constant.ufl_shape))
        self.integrand = _substitute(expression, mapping)

    def _check(self, domain: Any) -> None:
        known: tuple[type, ...] = (ufl.SpatialCoordinate, Jacobian, QuadratureWeight)
        known += (ReferenceNormal,) if self._points.on_facets else ()
        for terminal in self._values | self._gradients:
            if isinstance(terminal, ufl.classes.GeometricQuantity | ufl.Coefficient):
                if ufl.domain.extract_unique_domain(terminal) != domain:
                    raise InputError(f"{terminal} belongs to another mesh than design.mesh.")
                supported = isinstance(terminal, (*known, Symbol, fem.Function))
            else:
                supported = not isinstance(terminal, ufl.Argument)
            if not supported:
                raise InputError(
                    f"{type(terminal).__name__} cannot be used here. Valid choices: Constant, "
                    "Function, SpatialCoordinate, and FacetNormal on facets."
                )

    def _coefficients(self) -> list[tuple[Any, Field]]:
        pairs = []
        used = [s for s in self._values | self._gradients if isinstance(s, ufl.Coefficient)]
        for symbol in sorted(used, key=lambda s: (not isinstance(s, Symbol), s.count())):
            if not isinstance(symbol, Symbol):
                field = Field.on(symbol.function_space)
                field.array, field.fixed = symbol.x.array.reshape(-1, field.width), True
                pairs.append((symbol, field))
            elif not symbol.is_test:
                pairs.append((symbol, symbol.field))
        return pairs

    def _channels(self, pairs: list[tuple[Any, Field]]) -> list[Channel]:
        channels, start = [], 0
        for symbol, field in pairs:
            slope, sampler = symbol in self._gradients, None
            if field.basis is not None:
                value = symbol in self._values or not slope
                sampler = Sampler(self._points, field.basis, len(field.array), value, slope)
            elif slope:
                raise InputError("This quantity exists only at points, and has no gradient.")
            stop = start + field.width * (sampler.rows if sampler else 1)
            channels.append(Channel(field, sampler, slice(start, stop)))
            start = stop
        return channels


def _count(terminal: Any) -> int:
    return terminal.count()


def _substitute(expression: Any, mapping: dict[Any, Any]) -> Any:
    """Like ufl.replace, but from the top down, so that grad(u) is found before u."""
    done: dict[int, Any] = {}
    stack = [expression]
    while stack:
        node = stack[-1]
        if node._ufl_is_terminal_ or isinstance(node, Grad):
            done[id(stack.pop())] = mapping.get(node, node)
        elif id(node) in done:
            stack.pop()
        elif pending := [child for child in node.ufl_operands if id(child) not in done]:
            stack.extend(pending)
        else:
            operands = [done[id(child)] for child in node.ufl_operands]
            done[id(stack.pop())] = node._ufl_expr_reconstruct_(*operands)
    return done[id(expression)]
