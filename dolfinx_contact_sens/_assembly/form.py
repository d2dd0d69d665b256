"""Sums a UFL integrand over points, and linearises the sum."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import ufl

from .cotangent import Cotangent
from .fields import DiscreteField, Seeds
from .loops import routine
from .lowering import Channel, Lowered
from .points import Points
from .samplers import Coupling

# The numbers in the jacobian of one batch of points, which then stays in the processor's cache.
_BATCH = 200_000


@dataclass
class Block:
    """Entries of the matrix between two fields, for pairs of their nodes.

    Attributes:
        rows: The test node of each pair.
        columns: Its trial node.
        values: (pairs, test components, trial components).
    """

    test: DiscreteField
    trial: DiscreteField
    rows: np.ndarray
    columns: np.ndarray
    values: np.ndarray


class PointForm:
    """The sum over points of an integrand that is linear in the test functions of some fields.

    All results are this rank's share, with rows for ghosts too. Every method may compile, and
    is therefore collective. The linearisations refer to the state of the last ``evaluate``.

    Attributes:
        lowered: The integrand as a kernel.
        inputs: (points, the kernel's inputs).
    """

    def __init__(
        self,
        points: Points,
        integrand: Any,
        tests: Sequence[DiscreteField],
        unknowns: Iterable[DiscreteField] = (),
    ) -> None:
        self.points = points
        self.lowered = lowered = Lowered(points, integrand, list(tests))
        self.inputs = np.zeros((points.size, lowered.width))
        unknowns = list(unknowns)
        variable = [channel for channel in lowered.inputs if not channel.field.fixed]
        self._unknowns = [channel for channel in variable if channel.field in unknowns]
        self._others = [channel for channel in variable if channel.field not in unknowns]
        self._constants = [(c, column) for c, column in lowered.constants if hasattr(c, "slopes")]
        self._push, self._pull = (routine(points.mesh.comm, name) for name in ("push", "pull"))
        self._couplings: dict[tuple[DiscreteField, DiscreteField], Coupling] = {}

    def _batches(self, size: int, numbers: int) -> Iterator[slice]:
        """Ranges of points that hold so many numbers each; one even if there are no points."""
        step = 32 * (1 + _BATCH // (32 * numbers + 1))
        return (slice(start, min(start + step, size)) for start in range(0, size or 1, step))

    def _jacobian(self, chosen: Any, channels: list[Channel], constants: list) -> np.ndarray:
        """(points, inputs of the channels and then the constants, outputs)."""
        columns = [j for c in channels for j in range(c.columns.start, c.columns.stop)]
        key = (*columns, *(column for _, column in constants))
        return self.lowered.kernel.jacobian(self.inputs[chosen], key)

    def load(self) -> None:
        """Let the linearisations see the present state."""
        for channel in self.lowered.inputs:
            channel.sample(channel.field.array, self.inputs[:, channel.columns])
        for constant, column in self.lowered.constants:
            value = constant.value.ravel()
            self.inputs[:, column : column + len(value)] = value

    def evaluate(self) -> list[np.ndarray]:
        """(nodes, components) for each test field."""
        self.load()
        kernel, outputs = self.lowered.kernel, self.lowered.outputs
        results = [channel.zeros() for channel in outputs]
        for batch in self._batches(self.points.size, kernel.count):
            values = kernel.values(self.inputs[batch])
            for channel, result in zip(outputs, results, strict=True):
                channel.gather(values[:, channel.columns], result, batch.start)
        return results

    def resample(self, source: DiscreteField) -> None:
        """Let the linearisations see new values of one field."""
        for channel in self.lowered.inputs:
            if channel.field is source:
                channel.sample(source.array, self.inputs[:, channel.columns])

    def point_jacobian(self, source: DiscreteField) -> np.ndarray:
        """(points, outputs, inputs): the derivative of the outputs by one field of unknowns."""
        index = [channel.field for channel in self._unknowns].index(source)
        jacobian = self._jacobian(slice(None), self._unknowns, [])
        return jacobian[:, _ranges(self._unknowns)[index]].transpose(0, 2, 1)

    def blocks(self) -> list[Block]:
        """The derivative by the unknowns, for the test fields that have shape functions."""
        size, per_cell = self.points.size, self.points.per_cell
        pairs = [
            (test, trial, inputs)
            for test in self.lowered.outputs
            if test.sampler
            for trial, inputs in zip(self._unknowns, _ranges(self._unknowns), strict=False)
        ]
        # Points that lie opposite another surface are summed by pairs of facets, and the
        # others by cells. The matrix changes its pattern only when facets meet or part.
        moving = next((c.field.sampler for c in self._unknowns if c.field.sampler), None)
        firsts = np.arange(0, size, per_cell)
        elements = {False: (firsts, firsts)}
        order = which = np.zeros(0, dtype=int)
        if moving:
            keys, starts, which = np.unique(moving.pairs, return_index=True, return_inverse=True)
            order, elements[True] = moving.coupled, (keys, moving.coupled[starts])
        work = []
        for test, trial, inputs in pairs:
            if (key := (test.field, trial.field)) not in self._couplings:
                assert test.sampler and trial.sampler
                widths = test.field.width, trial.field.width
                self._couplings[key] = Coupling(self.points, test.sampler, trial.sampler, widths)
            paired = bool(test.field.sampler or trial.field.sampler)
            self._couplings[key].start(*elements[paired])
            work.append((self._couplings[key], paired, inputs, test.columns))
        coupled = len(order)
        order = np.concatenate([order, np.setdiff1d(np.arange(size), order)]) if moving else order
        numbers = sum(c.width for c in self._unknowns) * self.lowered.kernel.count
        for batch in self._batches(size, numbers):
            points = order[batch] if moving else np.arange(batch.start, batch.stop)
            jacobian = self._jacobian(points if moving else batch, self._unknowns, [])
            for coupling, paired, inputs, outputs in work:
                own = which[batch] if paired else points // per_cell
                if not paired or batch.start < coupled:
                    coupling.add(points[: len(own)], own, jacobian[:, inputs, outputs])
        return [Block(*key, c.rows, c.columns, c.values) for key, c in self._couplings.items()]

    def jvp(self, directions: Seeds) -> list[np.ndarray]:
        """(nodes, components, parameters) for each test field: the derivative along directions."""
        lowered, count, steps = self.lowered, directions.count, directions.steps
        seeds = {
            c.field: directions.velocity
            if c.field is lowered.geometry
            else directions.of_field(c.field)
            for c in self._unknowns + self._others
        }
        rates = np.array([directions.of_constant(constant) for constant, _ in self._constants])
        results = [channel.zeros(count) for channel in lowered.outputs]
        idle = not rates.any() and all(seed is None for seed in seeds.values())
        numbers = lowered.width * max(lowered.kernel.count, count)
        for batch in () if idle else self._batches(self.points.size, numbers):
            total = np.zeros((n := batch.stop - batch.start, lowered.kernel.count, count))
            at: dict[DiscreteField | None, np.ndarray] = {
                c.field: c.sample(seed, np.empty((n, c.width, count)), batch.start)
                for c in self._unknowns + self._others
                if (seed := seeds[c.field]) is not None
            }
            if rates.any():
                at[None] = np.broadcast_to(rates, (n, *rates.shape))
            if steps is not None:
                self._add_differences(batch, at, steps, total)
            for channels, constants in ((self._unknowns, []), (self._others, self._constants)):
                keys = [*(c.field for c in channels), *[None] * bool(constants)]
                if not any(key in at for key in keys):
                    continue
                jacobian = self._jacobian(batch, channels, constants)
                for key, inputs in zip(keys, _ranges(channels), strict=False):
                    if (seed := at.get(key)) is not None:
                        sizes = n, seed.shape[1], lowered.kernel.count, count
                        part = jacobian[:, inputs], jacobian.strides[0] // 8
                        self._push(*sizes, *part, seed, seed.strides[0] // 8, total)
            for channel, result in zip(lowered.outputs, results, strict=True):
                channel.gather(total[:, channel.columns], result, batch.start)
        return results

    def _add_differences(
        self, batch: slice, at: dict, steps: np.ndarray, total: np.ndarray
    ) -> None:
        """Take the seeds of the design out of ``at``, and add central differences along them."""
        inputs, lowered = self.inputs[batch], self.lowered
        design: list[tuple[Any, Any]] = [([j for _, j in self._constants], None)]
        design += [(c.columns, c.field) for c in lowered.inputs if c.field.derive]
        design += [(c.columns, c.field) for c in lowered.inputs if c.field is lowered.geometry]
        moves = np.zeros((len(steps), *inputs.shape))
        for columns, key in (pair for pair in design if pair[1] in at):
            moves[:, :, columns] = (at.pop(key) * steps).transpose(2, 0, 1)
        for j, (move, step) in enumerate(zip(moves, steps, strict=True)):
            total[:, :, j] += lowered.kernel.differences(inputs, move) / (2 * step)

    def vjp(self, seeds: dict[DiscreteField, np.ndarray], unknowns: bool = True) -> Cotangent:
        """The transpose of ``jvp``, with seeds (nodes, components, scalars) for some tests.

        Without ``unknowns``, the derivatives by the form's unknowns may be left out.
        """
        lowered, result = self.lowered, Cotangent()
        count, scalars = lowered.kernel.count, next(iter(seeds.values())).shape[2]
        unknowns |= any(channel.field.derive for channel in self._unknowns)
        work = [(self._others, self._constants), *[(self._unknowns, [])] * unknowns]
        sums = [
            ([c.zeros(scalars) for c in cs], np.zeros((len(rest), scalars))) for cs, rest in work
        ]
        for batch in self._batches(self.points.size, lowered.width * count):
            weights = np.zeros((n := batch.stop - batch.start, count, scalars))
            for channel in (c for c in lowered.outputs if c.field in seeds):
                channel.sample(seeds[channel.field], weights[:, channel.columns], batch.start)
            for (channels, constants), (nodal, by_constants) in zip(work, sums, strict=True):
                jacobian = self._jacobian(batch, channels, constants)
                pulled, (*ranges, rest) = (
                    np.empty((*jacobian.shape[:2], scalars)),
                    _ranges(channels),
                )
                self._pull(n, jacobian.shape[1], count, scalars, jacobian, weights, pulled)
                for channel, inputs, array in zip(channels, ranges, nodal, strict=True):
                    channel.gather(pulled[:, inputs], array, batch.start)
                by_constants += pulled[:, rest].sum(axis=0)
        for (channels, constants), (nodal, by_constants) in zip(work, sums, strict=True):
            for channel, array in zip(channels, nodal, strict=True):
                if channel.field is lowered.geometry:
                    result.nodes.append(array)
                else:
                    result.fields.append((channel.field, array))
            result.constants += zip((c for c, _ in constants), by_constants, strict=True)
        return result


def _ranges(channels: list[Channel]) -> list[slice]:
    """The places of channels in a jacobian, and then of what follows them."""
    starts = [0, *itertools.accumulate(channel.width for channel in channels)]
    return [slice(a, b) for a, b in zip(starts, [*starts[1:], None], strict=True)]


class Pointwise(PointForm):
    """The values of a UFL scalar or vector at points."""

    def __init__(
        self, points: Points, expression: Any, unknowns: Iterable[DiscreteField] = ()
    ) -> None:
        expression = ufl.as_ufl(expression)
        self.output = DiscreteField(points.mesh, points.size, expression.ufl_shape)
        super().__init__(points, ufl.inner(expression, self.output.test), [self.output], unknowns)

    def values(self) -> np.ndarray:
        """(points, components)."""
        return self.evaluate()[0]

    def vjp(self, weights: np.ndarray) -> Cotangent:
        """The derivatives of the sum of ``weights`` times the values, for one scalar or more."""
        return super().vjp({self.output: np.atleast_3d(weights)})


class RowFunction:
    """A UFL function of a vector, for the rows of arrays. Only its creation is collective."""

    def __init__(self, mesh: Any, function: Callable[[Any], Any], width: int) -> None:
        points, argument = Points.bare(mesh, 0), DiscreteField(mesh, 0, (width,))
        value = function(argument.symbol)
        result = DiscreteField(mesh, 0, value.ufl_shape)
        self._kernel = Lowered(points, ufl.inner(value, result.test), [result]).kernel
        self(argument.array)

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        """(rows, outputs)."""
        return self._kernel.values(np.ascontiguousarray(rows, dtype=float))

    def jacobian(self, rows: np.ndarray) -> np.ndarray:
        """(rows, outputs, inputs). The first call is collective."""
        columns = tuple(range(rows.shape[1]))
        return self._kernel.jacobian(np.ascontiguousarray(rows), columns).transpose(0, 2, 1)
