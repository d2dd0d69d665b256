"""Keeps the groups apart in the elements of the old .msh formats, 1 and 2.

There each element names its group and its entity, but gmsh keeps groups by entity. Other programs
write one entity for all elements, which would put them all into every group.
"""

from __future__ import annotations

import functools
import io
from collections.abc import Callable

import numpy as np

from .gmsh_library import api

_FIRST_LOOK_AHEAD = 16
_BLOCK_HEADER = 3  # The type, count and number of tags of a binary block.


@functools.cache
def _node_count(kind: int) -> int:
    return api().model.mesh.getElementProperties(kind)[3]


def _runs(numbers: np.ndarray, width: Callable[[np.ndarray], int], same: list[int]) -> list:
    """Split a flat list of elements into tables, whose rows agree in some columns."""
    tables = []
    count = _FIRST_LOOK_AHEAD
    while len(numbers):
        columns = width(numbers)
        count = min(count, len(numbers) // columns)
        if not count:
            raise ValueError("the last element is cut short")
        rows = numbers[: count * columns].reshape(count, columns)
        differs = (rows[:, same] != rows[0, same]).any(axis=1)
        tables.append(rows[: differs.argmax()] if differs.any() else rows)
        numbers = numbers[tables[-1].size :]
        count = max(2 * len(tables[-1]), _FIRST_LOOK_AHEAD)
    return tables


class Separator:
    """Gives each pair of a physical and an elementary tag in one file an entity of its own."""

    def __init__(self) -> None:
        self._entities: dict[tuple[int, int], int] = {}
        self._taken = {0}

    def _entity(self, physical: int, elementary: int) -> int:
        if (physical, elementary) not in self._entities:
            entity = max(self._taken) + 1 if elementary in self._taken else elementary
            self._entities[physical, elementary] = entity
            self._taken.add(entity)
        return self._entities[physical, elementary]

    def _separate(self, tags: np.ndarray) -> None:
        """Change the entities in place, in rows (physical, elementary)."""
        pairs, first, index = np.unique(tags, axis=0, return_index=True, return_inverse=True)
        entities = np.zeros(len(pairs), dtype=tags.dtype)
        for k in np.argsort(first):
            entities[k] = self._entity(*pairs[k].tolist())
        tags[:, 1] = entities[index.ravel()]

    def text(self, section: bytes, version: int) -> bytes:
        """The elements of a text file, with separate entities."""
        numbers = np.array(section.split(), dtype=np.int64)
        if version == 1:  # Number, type, physical, elementary, node count, nodes.
            tables = _runs(numbers[1:], lambda row: 5 + max(row[4], 0), [4])
        else:  # Number, type, tag count, physical, elementary, other tags, nodes.
            tables = _runs(numbers[1:], lambda row: 3 + row[2] + _node_count(row[1]), [1, 2])
        if (count := sum(map(len, tables))) < numbers[0]:
            raise ValueError(f"only {count} of {numbers[0]} are there")
        out = io.BytesIO()
        out.write(b"%d\n" % numbers[0])
        for table in tables:
            if version == 1:
                self._separate(table[:, 2:4])
            elif table[0, 2] == 1:
                table = np.insert(table, 4, 0, axis=1)
                table[:, 2] = 2
                self._separate(table[:, 3:5])
            elif table[0, 2] > 1:
                self._separate(table[:, 3:5])
            row = b" ".join([b"%d"] * table.shape[1]) + b"\n"
            out.write(row * len(table) % tuple(table.ravel().tolist()))
        return out.getvalue()

    def binary(self, section: bytes, integer: str) -> bytes:
        """The elements of a binary file, whose integers are of a NumPy type."""
        data = bytearray(section)
        start = section.index(b"\n") + 1
        numbers = np.frombuffer(data, integer, (len(data) - start) // 4, start)
        while len(numbers) > _BLOCK_HEADER:
            kind, count, tags = numbers[:_BLOCK_HEADER].tolist()
            width = 1 + tags + _node_count(kind)
            if count < 0 or tags < 0:
                raise ValueError("a count is negative")
            end = _BLOCK_HEADER + count * width
            if tags > 1 and count == 1:  # gmsh itself writes a block for each element.
                own = numbers[_BLOCK_HEADER + 1 : _BLOCK_HEADER + 3]
                own[1] = self._entity(*own.tolist())
            elif tags > 1:
                self._separate(numbers[_BLOCK_HEADER:end].reshape(count, width)[:, 1:3])
            numbers = numbers[end:]
        return bytes(data)
