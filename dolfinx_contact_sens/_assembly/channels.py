"""The columns of a kernel's inputs and outputs, and the way of the fields' values to them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from mpi4py import MPI

import numpy as np

from .._compiler.libraries import address
from .derivatives import Derivation, Source
from .fields import DiscreteField
from .loops import DOUBLE, field_head, routine, words
from .samplers import Sampler

_NO_TABLES = words(*[0] * 7)  # The end of a Field of loops.c that has a row for each point.


class PointVectors(NamedTuple):
    """For each point, a sparse vector on the nodes of a field.

    Attributes:
        nodes: (points, functions).
        values: (points, functions, components).
    """

    field: DiscreteField
    nodes: np.ndarray
    values: np.ndarray

    def dot(self, nodal: np.ndarray) -> np.ndarray:
        """(points, ...): the products with an array (nodes, components, ...)."""
        return np.einsum("pfc,pfc...->p...", self.values, nodal[self.nodes])


@dataclass
class Channel:
    """The columns of a kernel's inputs or outputs that belong to one field."""

    field: DiscreteField
    sampler: Sampler | None
    columns: slice
    derivation: Derivation | None = None
    size: int = 0

    def pinned(self) -> Channel:
        """The channel as it is now: its sampler, and its field's derivation and size, change."""
        sampler = self.sampler and self.sampler.pinned()
        field = self.field
        return Channel(field, sampler, self.columns, field.derivation, len(field.array))

    @property
    def source(self) -> Source:
        """What the derivatives of a pinned channel refer to."""
        return self.derivation or self.field

    @property
    def width(self) -> int:
        return self.columns.stop - self.columns.start

    def sample(self, nodal: np.ndarray, out: np.ndarray, first: int = 0) -> np.ndarray:
        """Map nodal values to values at the points from the first."""
        if self.sampler:
            return self.sampler.sample(nodal, out, first)
        out[:] = nodal[first : first + len(out)]
        return out

    def gather(self, at: np.ndarray, out: np.ndarray, first: int = 0) -> None:
        """The transpose of ``sample``, into an array that started as ``zeros``."""
        if self.sampler:
            self.sampler.gather(at, out, first)
        else:
            out[first : first + len(at)] = at

    def zeros(self, *tail: int) -> np.ndarray:
        """Nodal values of zero, for a pinned channel."""
        return np.zeros((self.size, self.field.width, *tail))

    def spread(self, at: np.ndarray) -> PointVectors:
        """What ``gather`` would add for each point alone."""
        assert self.sampler
        points = np.arange(len(at))
        rows = at.reshape(len(at), self.sampler.rows, self.field.width)
        values = self.sampler.table[self.sampler.entries(points)].transpose(0, 2, 1) @ rows
        return PointVectors(self.field, self.sampler.nodes_at(points), values)


def _constant(value: np.ndarray, column: int) -> bytes:
    """A Field whose points all have the same row."""
    return field_head(address(value), value.size, 0, column) + _NO_TABLES


def _readable(array: np.ndarray, least_rows: int) -> np.ndarray:
    """An array with contiguous rows of doubles. A single row serves all."""
    if array.strides[1:] != (DOUBLE,) or array.dtype.char != "d":
        rows = len(array), math.prod(array.shape[1:])
        array = np.ascontiguousarray(array, float).reshape(rows)
    if len(array) < least_rows:
        return np.broadcast_to(array, (least_rows, array.shape[1]))
    return array


class InputReader:
    """Fills all of a kernel's inputs in one loop. Only its creation is collective.

    Args:
        comm: The ranks.
        channels: Those of the fields.
        constants: Each constant with its first column.
        width: The number of inputs.
    """

    def __init__(
        self,
        comm: MPI.Comm,
        channels: Sequence[Channel],
        constants: Sequence[tuple[Any, int]],
        width: int,
    ) -> None:
        self._loop = routine(comm, "sample_all")
        self._channels = channels
        self._width = width
        # For each channel, a nodal array that was last read in place, and the start of its Field.
        self._heads: list[tuple[np.ndarray | None, bytes]] = [(None, b"")] * len(channels)
        # A constant's value is a view of its storage, which never moves.
        self._values = [(constant.value, column) for constant, column in constants]
        self._in_place = [_constant(*pair) for pair in self._values if pair[0].dtype == float]
        self._to_convert = [pair for pair in self._values if pair[0].dtype != float]

    def __call__(self, points: int) -> np.ndarray:
        """(points, inputs), from the present values."""
        fields = self._in_place.copy()
        arrays = []  # They must outlive the loop, which has only their addresses.
        for value, column in self._to_convert:
            arrays.append(value.astype(float))
            fields.append(_constant(arrays[-1], column))
        for k, channel in enumerate(self._channels):
            array = channel.field.array
            sampler = channel.sampler
            known, head = self._heads[k]
            if array is not known:
                readable = _readable(array, 0 if sampler else points)
                if not readable.size:
                    continue
                layout = readable.shape[1], readable.strides[0] // DOUBLE, channel.columns.start
                head = field_head(address(readable), *layout)
                arrays.append(readable)
                if readable is array and sampler:
                    self._heads[k] = array, head
            fields.append(head + (sampler.tables() if sampler else _NO_TABLES))
        inputs = np.empty((points, self._width))
        self._loop(b"".join(fields), len(fields), points, inputs, self._width)
        return inputs
