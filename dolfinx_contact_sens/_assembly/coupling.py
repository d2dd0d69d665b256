"""The matrices that two samplers span."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from .channels import Channel
from .elements import Elements
from .loops import DOUBLE, indices, routine
from .points import Points
from .samplers import KEY_BITS, LOW_BITS

_SOURCES = (Path(__file__).with_name("couple.c"),)

Add = Callable[[slice, np.ndarray], None]


class Coupling:
    """The sparse matrix between the nodes of two channels. Its creation is collective.

    Args:
        points: Their points.
        test: The channel of the rows.
        trial: That of the columns.

    Attributes:
        rows: The test node of each pair of nodes.
        columns: Its trial node.
        values: (pairs, test components, trial components).
    """

    def __init__(self, points: Points, test: Channel, trial: Channel) -> None:
        self._widths = test.field.width, trial.field.width
        self._is_paired = bool(test.field.sampler or trial.field.sampler)
        self._keys: np.ndarray | None = None
        sizes: dict[str, int] = {}
        for side, channel in zip("AB", (test, trial), strict=True):
            assert channel.sampler
            sizes[f"ROWS_{side}"] = channel.sampler.rows
            sizes[f"WIDTH_{side}"] = channel.field.width
            sizes[f"FUNCTIONS_{side}"] = channel.sampler.dofs.shape[1]
        self._couple = routine(points.mesh.comm, "couple", _SOURCES, **sizes)

    def start(self, test: Any, trial: Any, elements: Elements) -> Add:
        """Begin a sum over some elements, with the samplers of the state that is linearised.

        Returns what adds a batch of their points, whose jacobian is (points, inputs, outputs).
        """
        keys = elements.keys(self._is_paired)
        if self._keys is None or not (keys is self._keys or np.array_equal(keys, self._keys)):
            rows, columns = (s.nodes_of(keys).astype(np.int64) for s in (test, trial))
            of_nodes = (rows[:, :, None] << KEY_BITS) + columns[:, None]
            pairs, slots = np.unique(of_nodes.ravel(), return_inverse=True)
            self._keys = keys
            self._slots = indices(slots)
            self.rows = indices(pairs >> KEY_BITS)
            self.columns = indices(pairs & LOW_BITS)
        self.values = np.zeros((len(self.rows), *self._widths))
        own = elements.of_points(self._is_paired)
        tables = [array for s in (test, trial) for array in (s.table, elements.entries(s))]
        arrays = own, *tables, self._slots, self.values

        def add(batch: slice, jacobian: np.ndarray) -> None:
            end = min(batch.stop, len(own))
            if end > batch.start:
                of_point, of_input, _ = jacobian.strides
                strides = of_point // DOUBLE, of_input // DOUBLE
                self._couple(batch.start, end, jacobian, *strides, *arrays)

        return add
