"""Sums a UFL integrand over points, and linearises the sum."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Container, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import ufl

from .channels import Channel, PointVectors
from .coupling import Coupling
from .derivatives import Cotangent, Derivation, Derived, Seeds
from .elements import Elements
from .fields import DiscreteField
from .loops import DOUBLE, routine
from .lowering import Lowered
from .points import MovingPoints, Points

# The numbers in the jacobian of one batch of points, which then stays in the processor's cache.
_BATCH = 200_000
_ALIGNMENT = 32  # The points of a batch are a multiple of this.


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


@dataclass(frozen=True)
class FormState:
    """All that a form has read at one moment. No later change of a field reaches it.

    Attributes:
        inputs: (points, the kernel's inputs).
        unknowns: The channels of the form's unknowns.
        others: Those of the other fields that may have a derivative.
        outputs: Those of the test functions.
        elements: For moving points, the facet of each.
    """

    inputs: np.ndarray
    unknowns: list[Channel]
    others: list[Channel]
    outputs: list[Channel]
    elements: np.ndarray | None = None


class _Group(NamedTuple):
    """The inputs by which one jacobian is taken: channels, then constants and their columns."""

    channels: list[Channel]
    constants: list[tuple[Any, int]]

    @property
    def columns(self) -> tuple[int, ...]:
        of_fields = [j for c in self.channels for j in range(c.columns.start, c.columns.stop)]
        return (*of_fields, *(column for _, column in self.constants))

    @property
    def ranges(self) -> list[slice]:
        """The places of the channels in that jacobian, and last that of the constants."""
        starts = [0, *itertools.accumulate(channel.width for channel in self.channels)]
        return [slice(a, b) for a, b in zip(starts, [*starts[1:], None], strict=True)]


class PointForm:
    """The sum over points of an integrand that is linear in the test functions of some fields.

    ``sample`` reads the fields, and every other method takes the state that it returns. All results
    are this rank's share, with rows for ghosts too. Every method may compile, and so is collective.

    Attributes:
        lowered: The integrand as a kernel.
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
        unknowns = list(unknowns)
        variable = [channel for channel in lowered.inputs if not channel.field.fixed]
        self._unknowns = [channel for channel in variable if channel.field in unknowns]
        self._others = [channel for channel in variable if channel.field not in unknowns]
        self._constants = [(c, column) for c, column in lowered.constants if hasattr(c, "slopes")]
        self._jvp_loop = routine(points.mesh.comm, "jvp")
        self._vjp_loop = routine(points.mesh.comm, "vjp")
        self._couplings: dict[tuple[DiscreteField, DiscreteField], Coupling] = {}
        self._pairs = np.zeros(0, dtype=int)
        self._lasting_elements: Elements | None = None  # If no point moves, or faces another.

    def forget_pairs(self) -> None:
        """Drop from the matrix's pattern the pairs of facets that moving points have coupled."""
        self._pairs = self._pairs[:0]

    def _batches(self, state: FormState, numbers: int) -> Iterator[slice]:
        """Ranges of points that hold so many numbers each; one even if there are no points."""
        size = len(state.inputs)
        step = _ALIGNMENT * (1 + _BATCH // (_ALIGNMENT * numbers + 1))
        return (slice(start, min(start + step, size)) for start in range(0, size or 1, step))

    def inputs(self) -> np.ndarray:
        """(points, the kernel's inputs), from the present fields and constants."""
        return self.lowered.sample()

    def sample(self) -> FormState:
        """Read the present values of the fields and the constants."""
        return FormState(
            self.inputs(),
            unknowns=[channel.pinned() for channel in self._unknowns],
            others=[channel.pinned() for channel in self._others],
            outputs=[channel.pinned() for channel in self.lowered.outputs],
            elements=self.points.elements() if isinstance(self.points, MovingPoints) else None,
        )

    def with_values(self, state: FormState, field: DiscreteField, values: np.ndarray) -> FormState:
        """A state in which one field has other values."""
        inputs = state.inputs.copy()
        fixed = [channel for channel in self.lowered.inputs if channel.field.fixed]
        for channel in fixed + state.others:
            if channel.field is field:
                channel.sample(values, inputs[:, channel.columns])
        return replace(state, inputs=inputs)

    def sums(self, state: FormState) -> list[np.ndarray]:
        """(nodes, components) for each test field."""
        kernel = self.lowered.kernel
        results = [channel.zeros() for channel in state.outputs]
        for batch in self._batches(state, kernel.count):
            values = kernel.values(state.inputs[batch])
            for channel, result in zip(state.outputs, results, strict=True):
                channel.gather(values[:, channel.columns], result, batch.start)
        return results

    def point_jacobian(self, state: FormState) -> np.ndarray:
        """(points, outputs, inputs): the derivative of the outputs by the unknowns."""
        columns = _Group(state.unknowns, []).columns
        return self.lowered.kernel.jacobian(state.inputs, columns).transpose(0, 2, 1)

    def point_loads(self, state: FormState) -> list[PointVectors]:
        """For each test field, what each point adds to its sum."""
        values = self.lowered.kernel.values(state.inputs)
        return [channel.spread(values[:, channel.columns]) for channel in state.outputs]

    def point_slopes(self, state: FormState) -> list[PointVectors]:
        """For each unknown, the derivatives of each point's first output by its nodes."""
        group = _Group(state.unknowns, [])
        slopes = self.point_jacobian(state)[:, 0]
        pairs = zip(group.channels, group.ranges, strict=False)
        return [channel.spread(slopes[:, columns]) for channel, columns in pairs]

    def blocks(self, state: FormState, without: Container[DiscreteField] = ()) -> list[Block]:
        """The derivative by the unknowns, for the test fields with shape functions, but some."""
        group = _Group(state.unknowns, [])
        elements = self._elements_of(state)
        trials = list(zip(group.channels, group.ranges, strict=False))
        work = []
        for test in (c for c in state.outputs if c.sampler and c.field not in without):
            for trial, inputs in trials:
                add = self._coupling(test, trial).start(test.sampler, trial.sampler, elements)
                work.append((add, inputs, test.columns))
        kernel = self.lowered.kernel
        columns = group.columns
        for batch in self._batches(state, len(columns) * kernel.count):
            points = elements.order[batch] if elements.reordered else batch
            jacobian = kernel.jacobian(state.inputs[points], columns)
            for add, inputs, outputs in work:
                add(batch, jacobian[:, inputs, outputs])
        return [Block(*key, c.rows, c.columns, c.values) for key, c in self._couplings.items()]

    def _elements_of(self, state: FormState) -> Elements:
        if self._lasting_elements:
            return self._lasting_elements
        elements = Elements(self.points, state.elements, state.unknowns, self._pairs)
        self._pairs = elements.keys(paired=True)
        if state.elements is None and not elements.reordered:
            self._lasting_elements = elements
        return elements

    @functools.cached_property
    def coefficient_columns(self) -> np.ndarray | None:
        """If the form is linear in its unknowns: the other inputs, which alone set its blocks."""
        columns = _Group(self._unknowns, []).columns
        if not self.lowered.kernel.is_affine(columns):
            return None
        return np.setdiff1d(self.lowered.kernel.columns_read(), columns)

    def _coupling(self, test: Channel, trial: Channel) -> Coupling:
        key = test.field, trial.field
        if key not in self._couplings:
            self._couplings[key] = Coupling(self.points, test, trial)
        return self._couplings[key]

    def jvp(self, state: FormState, seeds: Seeds) -> list[np.ndarray]:
        """(nodes, components, parameters) for each test field: the derivative along the seeds."""
        kernel = self.lowered.kernel
        results = [channel.zeros(seeds.count) for channel in state.outputs]
        moving = [(c, self._seed(c, seeds)) for c in state.unknowns + state.others]
        constant_rates = np.array([seeds.of_constant(constant) for constant, _ in self._constants])
        if not constant_rates.any() and all(seed is None for _, seed in moving):
            return results
        for batch in self._batches(state, self.lowered.width * max(kernel.count, seeds.count)):
            size = batch.stop - batch.start
            # The rates at the points, by field; those of the constants go by None.
            rates: dict[DiscreteField | None, np.ndarray] = {
                c.field: c.sample(seed, np.empty((size, c.width, seeds.count)), batch.start)
                for c, seed in moving
                if seed is not None
            }
            if constant_rates.any():
                rates[None] = np.broadcast_to(constant_rates, (size, *constant_rates.shape))
            total = np.zeros((size, kernel.count, seeds.count))
            if seeds.steps is not None:
                self._add_differences(state, batch, rates, seeds.steps, total)
            for group in (_Group(state.unknowns, []), _Group(state.others, self._constants)):
                self._add_products(state.inputs[batch], group, rates, total)
            for channel, result in zip(state.outputs, results, strict=True):
                channel.gather(total[:, channel.columns], result, batch.start)
        return results

    def _seed(self, channel: Channel, seeds: Seeds) -> np.ndarray | None:
        return (
            seeds.velocity if channel.field is self.lowered.geometry else seeds.of(channel.source)
        )

    def _add_products(
        self, inputs: np.ndarray, group: _Group, rates: Mapping[Any, np.ndarray], total: np.ndarray
    ) -> None:
        """Add the jacobian by a group of inputs, times their rates."""
        keys: list[DiscreteField | None] = [channel.field for channel in group.channels]
        if group.constants:
            keys.append(None)
        if not any(key in rates for key in keys):
            return
        jacobian = self.lowered.kernel.jacobian(inputs, group.columns)
        size, outputs, count = total.shape
        for key, rows in zip(keys, group.ranges, strict=False):
            if key in rates:
                matrix = jacobian[:, rows], jacobian.strides[0] // DOUBLE
                seed = rates[key], rates[key].strides[0] // DOUBLE
                self._jvp_loop(size, rates[key].shape[1], outputs, count, *matrix, *seed, total)

    def _add_differences(
        self, state: FormState, batch: slice, rates: dict, steps: np.ndarray, total: np.ndarray
    ) -> None:
        """Take the design's rates out of ``rates``, and add central differences along them."""
        inputs = state.inputs[batch]
        design: list[tuple[Any, Any]] = [([column for _, column in self._constants], None)]
        design += [
            (channel.columns, channel.field)
            for channel in state.unknowns + state.others
            if isinstance(channel.source, Derivation) or channel.field is self.lowered.geometry
        ]
        moves = np.zeros((len(steps), *inputs.shape))
        for columns, key in design:
            if key in rates:
                moves[:, :, columns] = (rates.pop(key) * steps).transpose(2, 0, 1)
        for j, (move, step) in enumerate(zip(moves, steps, strict=True)):
            total[:, :, j] += self.lowered.kernel.differences(inputs, move) / (2 * step)

    def vjp(
        self, state: FormState, weights: Mapping[DiscreteField, np.ndarray], unknowns: bool = True
    ) -> Cotangent:
        """The transpose of ``jvp``, with weights (nodes, components, scalars) for some tests.

        Without ``unknowns``, the derivatives by the form's unknowns may be left out.
        """
        result = self._vjp(state, weights, _Group(state.others, self._constants))
        if unknowns or any(isinstance(channel.source, Derivation) for channel in state.unknowns):
            result += self._vjp(state, weights, _Group(state.unknowns, []))
        return result

    def _vjp(
        self, state: FormState, weights: Mapping[DiscreteField, np.ndarray], group: _Group
    ) -> Cotangent:
        kernel = self.lowered.kernel
        scalars = next(iter(weights.values())).shape[2]
        columns = group.columns
        *of_channels, of_constants = group.ranges
        by_channels = [channel.zeros(scalars) for channel in group.channels]
        by_constants = np.zeros((len(group.constants), scalars))
        for batch in self._batches(state, self.lowered.width * kernel.count):
            size = batch.stop - batch.start
            at_points = np.zeros((size, kernel.count, scalars))
            for channel in (c for c in state.outputs if c.field in weights):
                channel.sample(weights[channel.field], at_points[:, channel.columns], batch.start)
            jacobian = kernel.jacobian(state.inputs[batch], columns)
            pulled = np.empty((size, len(columns), scalars))
            self._vjp_loop(size, len(columns), kernel.count, scalars, jacobian, at_points, pulled)
            for channel, rows, array in zip(group.channels, of_channels, by_channels, strict=True):
                channel.gather(pulled[:, rows], array, batch.start)
            by_constants += pulled[:, of_constants].sum(axis=0)
        result = Cotangent()
        for channel, array in zip(group.channels, by_channels, strict=True):
            if channel.field is self.lowered.geometry:
                result.nodes.append(array)
            else:
                result.sources.append((channel.source, array))
        result.constants += zip((c for c, _ in group.constants), by_constants, strict=True)
        return result


class Pointwise:
    """The values of a UFL scalar or vector at points.

    Attributes:
        form: The form whose one test field has these values as its factors.
    """

    def __init__(
        self, points: Points, expression: Any, unknowns: Iterable[DiscreteField] = ()
    ) -> None:
        expression = ufl.as_ufl(expression)
        self.points = points
        self._output = DiscreteField(points.mesh, points.size, expression.ufl_shape)
        integrand = ufl.inner(expression, self._output.test)
        self.form = PointForm(points, integrand, [self._output], unknowns)

    def values(self, state: FormState | None = None) -> np.ndarray:
        """(points, components), at a state of the form or else at the present one."""
        return self.form.lowered.kernel.values(state.inputs if state else self.form.inputs())

    def derivation(self, state: FormState | None = None) -> Derivation:
        """How those values follow from the fields, the constants and the mesh."""
        pinned = state or self.form.sample()
        return Derivation(
            jvp=lambda seeds: self.form.jvp(pinned, seeds)[0],
            vjp=lambda weights: self.form.vjp(pinned, {self._output: np.atleast_3d(weights)}),
        )

    def evaluate(self) -> tuple[np.ndarray, Derivation]:
        """The present values, and their derivation."""
        state = self.form.sample()
        return self.values(state), self.derivation(state)

    def present(self) -> Derived:
        """The same, as the new values of a history."""
        return Derived(*self.evaluate())


class RowFunction:
    """A UFL function of a vector, for the rows of arrays. Only its creation is collective."""

    def __init__(self, mesh: Any, function: Callable[[Any], Any], width: int) -> None:
        argument = DiscreteField(mesh, 0, (width,))
        value = function(argument.symbol)
        result = DiscreteField(mesh, 0, value.ufl_shape)
        integrand = ufl.inner(value, result.test)
        self._kernel = Lowered(Points.bare(mesh, 0), integrand, [result]).kernel
        self(argument.array)

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        """(rows, outputs)."""
        return self._kernel.values(np.ascontiguousarray(rows, dtype=float))

    def jacobian(self, rows: np.ndarray) -> np.ndarray:
        """(rows, outputs, inputs). The first call is collective."""
        columns = tuple(range(rows.shape[1]))
        return self._kernel.jacobian(np.ascontiguousarray(rows), columns).transpose(0, 2, 1)
