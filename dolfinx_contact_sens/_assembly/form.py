"""Sums a UFL integrand over points, and linearises the sum."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy.sparse
import ufl

from .fields import Directions, Field
from .lowering import Channel, Lowered
from .points import Points


@dataclass
class Block:
    """Element matrices between two fields.

    Attributes:
        rows: (elements, I): the test nodes.
        columns: (elements, J): the trial nodes.
        values: (elements, i, j, I, J), where i and j are components.
    """

    test: Field
    trial: Field
    rows: np.ndarray
    columns: np.ndarray
    values: np.ndarray


@dataclass
class Covector:
    """This rank's share of the derivatives of a scalar by fields, constants and mesh nodes."""

    fields: list[tuple[Field, np.ndarray]] = field(default_factory=list)
    constants: list[tuple[Any, float]] = field(default_factory=list)
    nodes: list[np.ndarray] = field(default_factory=list)

    def __add__(self, other: Covector) -> Covector:
        return Covector(
            self.fields + other.fields, self.constants + other.constants, self.nodes + other.nodes
        )

    def along(self, directions: Directions) -> np.ndarray:
        """This rank's share of the derivative by each parameter."""
        pairs = [(weights, directions.of_field(source)) for source, weights in self.fields]
        pairs += [(weights, directions.velocity) for weights in self.nodes]
        result = np.zeros(directions.count)
        for weights, direction in pairs:
            if direction is not None:
                result += np.tensordot(weights, direction, 2)
        for constant, weight in self.constants:
            result += weight * directions.of_constant(constant)
        return result


class Form:
    """The sum over points of an integrand that is linear in the test functions of some fields.

    All results are this rank's share, with rows for ghosts too. Every method may compile, and
    is therefore collective. The linearisations refer to the state of the last ``evaluate``.
    """

    def __init__(
        self, points: Points, integrand: Any, tests: Sequence[Field], unknowns: Iterable[Field] = ()
    ) -> None:
        self.points = points
        self._lowered = lowered = Lowered(points, integrand, list(tests))
        self._inputs = np.zeros((points.size, lowered.width))
        unknowns = list(unknowns)
        variable = [channel for channel in lowered.inputs if not channel.field.fixed]
        self._unknowns = [channel for channel in variable if channel.field in unknowns]
        self._others = [channel for channel in variable if channel.field not in unknowns]
        self._constants = [(c, column) for c, column in lowered.constants if hasattr(c, "slopes")]
        self._jacobians: dict[tuple[int, ...], np.ndarray] = {}

    def _jacobian(self, channels: list[Channel], constants: list) -> list[np.ndarray]:
        """(points, inputs, outputs) for each channel, and then for the constants."""
        columns = [j for c in channels for j in range(c.columns.start, c.columns.stop)]
        key = (*columns, *(column for _, column in constants))
        if key not in self._jacobians:
            self._jacobians[key] = self._lowered.kernel.jacobian(self._inputs, key)
        return np.split(self._jacobians[key], np.cumsum([c.width for c in channels], dtype=int), 1)

    def _gather(self, outputs: np.ndarray) -> list[np.ndarray]:
        return [channel.gather(outputs[:, channel.columns]) for channel in self._lowered.outputs]

    def evaluate(self) -> list[np.ndarray]:
        """(nodes, components) for each test field."""
        for channel in self._lowered.inputs:
            self._inputs[:, channel.columns] = channel.sample(channel.field.array)
        for constant, column in self._lowered.constants:
            value = constant.value.ravel()
            self._inputs[:, column : column + len(value)] = value
        self._jacobians.clear()
        return self._gather(self._lowered.kernel.values(self._inputs))

    def resample(self, source: Field) -> None:
        """Let the linearisations see new values of one field."""
        for channel in self._lowered.inputs:
            if channel.field is source:
                self._inputs[:, channel.columns] = channel.sample(source.array)
        self._jacobians.clear()

    def point_jacobian(self, source: Field) -> np.ndarray:
        """(points, outputs, inputs): the derivative of the outputs by one field of unknowns."""
        index = [channel.field for channel in self._unknowns].index(source)
        return self._jacobian(self._unknowns, [])[index].transpose(0, 2, 1)

    def blocks(self) -> list[Block]:
        """The derivative by the unknowns, for the test fields that have shape functions."""
        jacobians = self._jacobian(self._unknowns, [])
        return [
            self._block(test, trial, jacobian[:, :, test.columns])
            for test in self._lowered.outputs
            if test.sampler
            for trial, jacobian in zip(self._unknowns, jacobians, strict=False)
        ]

    @functools.cached_property
    def _products(self) -> dict[tuple[Field, Field], list[np.ndarray]]:
        """For each group, the products of test and trial functions: (q a b, I J)."""
        return {
            (test.field, trial.field): [
                np.einsum("qaI,qbJ->qabIJ", A, B).reshape(-1, A.shape[2] * B.shape[2])
                for A, B in zip(test.sampler.tables, trial.sampler.tables, strict=True)
            ]
            for test in self._lowered.outputs
            for trial in self._unknowns
            if test.sampler and trial.sampler and not (test.field.sampler or trial.field.sampler)
        }

    def _block(self, test: Channel, trial: Channel, jacobian: np.ndarray) -> Block:
        assert test.sampler and trial.sampler
        i, j, a, b = test.field.width, trial.field.width, test.sampler.rows, trial.sampler.rows
        if moving := test.field.sampler or trial.field.sampler:
            (rows, A), (columns, B) = (
                c.at_points(moving.coupled) for c in (test.sampler, trial.sampler)
            )
            D = jacobian[moving.coupled].reshape(len(rows), b, j, a, i).transpose(0, 4, 2, 3, 1)
            values = A.transpose(0, 2, 1)[:, None, None] @ D @ B[:, None, None]
            # Merged by their nodes, the elements change only when facets meet or part.
            _, first, which = np.unique(moving.pairs, return_index=True, return_inverse=True)
            merge = np.ones(len(which)), (which, np.arange(len(which)))
            flat = values.reshape(len(which), int(np.prod(values.shape[1:])))
            values = (scipy.sparse.csr_array(merge, (len(first), len(which))) @ flat).reshape(
                len(first), *values.shape[1:]
            )
            return Block(test.field, trial.field, rows[first], columns[first], values)
        rows, columns = test.sampler.dofs, trial.sampler.dofs
        cells, q = len(rows), self.points.per_cell
        D = jacobian.reshape(cells, q, b, j, a, i).transpose(0, 5, 3, 1, 4, 2)
        D = D.reshape(cells * i * j, q * a * b)
        values = np.empty((len(D), rows.shape[1] * columns.shape[1]))
        start = 0
        products = self._products[test.field, trial.field]
        for group, product in zip(self.points.groups, products, strict=True):
            part = slice(start, start := start + len(group.cells) * i * j)
            np.matmul(D[part], product, out=values[part])
        values = values.reshape(cells, i, j, rows.shape[1], columns.shape[1])
        return Block(test.field, trial.field, rows, columns, values)

    def forward(self, directions: Directions) -> list[np.ndarray]:
        """(nodes, components, parameters) for each test field: the derivative along directions."""
        result = np.zeros((self.points.size, self._lowered.kernel.count, directions.count))
        for channels, constants in ((self._unknowns, []), (self._others, self._constants)):
            seeds = [
                directions.velocity
                if c.field is self._lowered.geometry
                else directions.of_field(c.field)
                for c in channels
            ]
            rates = np.array([directions.of_constant(constant) for constant, _ in constants])
            if all(seed is None for seed in seeds) and not rates.any():
                continue
            *jacobians, by_constants = self._jacobian(channels, constants)
            for channel, seed, jacobian in zip(channels, seeds, jacobians, strict=True):
                if seed is not None:
                    result += jacobian.transpose(0, 2, 1) @ channel.sample(seed)
            if (used := np.flatnonzero(rates.any(axis=-1))).size:
                result += np.tensordot(by_constants[:, used], rates[used], (1, 0))
        return self._gather(result)

    def transposed(self, seeds: dict[Field, np.ndarray]) -> Covector:
        """The derivatives of the sum of ``seeds`` times the results."""
        weights = np.zeros((self.points.size, self._lowered.kernel.count))
        for channel in self._lowered.outputs:
            if channel.field in seeds:
                weights[:, channel.columns] = channel.sample(seeds[channel.field])
        result = Covector()
        for channels, constants in ((self._unknowns, []), (self._others, self._constants)):
            *pulled, by_constants = (
                np.einsum("pio,po->pi", jacobian, weights)
                for jacobian in self._jacobian(channels, constants)
            )
            for channel, part in zip(channels, pulled, strict=True):
                if channel.field is self._lowered.geometry:
                    result.nodes.append(channel.gather(part))
                else:
                    result.fields.append((channel.field, channel.gather(part)))
            sums = by_constants.sum(axis=0)
            result.constants += [
                (c, weight) for (c, _), weight in zip(constants, sums, strict=True)
            ]
        return result


class Pointwise(Form):
    """The values of a UFL scalar or vector at points."""

    def __init__(self, points: Points, expression: Any, unknowns: Iterable[Field] = ()) -> None:
        expression = ufl.as_ufl(expression)
        self.output = Field(points.mesh, points.size, expression.ufl_shape)
        super().__init__(points, ufl.inner(expression, self.output.test), [self.output], unknowns)

    def values(self) -> np.ndarray:
        """(points, components)."""
        return self.evaluate()[0]

    def pull(self, weights: np.ndarray) -> Covector:
        """The derivatives of the sum of ``weights`` times the values."""
        return self.transposed({self.output: np.broadcast_to(weights, self.output.array.shape)})


class RowFunction:
    """A UFL function of a vector, for the rows of arrays. Only its creation is collective."""

    def __init__(self, mesh: Any, function: Callable[[Any], Any], width: int) -> None:
        points, argument = Points.bare(mesh, 0), Field(mesh, 0, (width,))
        value = function(argument.symbol)
        result = Field(mesh, 0, value.ufl_shape)
        self._kernel = Lowered(points, ufl.inner(value, result.test), [result]).kernel
        self(argument.array)

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        """(rows, outputs)."""
        return self._kernel.values(np.ascontiguousarray(rows, dtype=float))

    def jacobian(self, rows: np.ndarray) -> np.ndarray:
        """(rows, outputs, inputs). The first call is collective."""
        columns = tuple(range(rows.shape[1]))
        return self._kernel.jacobian(np.ascontiguousarray(rows), columns).transpose(0, 2, 1)
