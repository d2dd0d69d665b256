"""A function of the numbers at one point, and its derivatives, for many points at once."""

import hashlib
from collections.abc import Callable, Sequence

from mpi4py import MPI

import numpy as np

from .compiler import compiled
from .tape import Tape


class Kernel:
    """Some outputs of a tape. Each method compiles on first use, and is therefore collective."""

    def __init__(self, comm: MPI.Comm, tape: Tape, outputs: Sequence[int]) -> None:
        self._comm = comm
        self._tape, self._outputs = tape.extract(outputs)
        self.count = len(outputs)
        self._digest = hashlib.sha256(repr((self._tape.nodes, self._outputs)).encode()).hexdigest()
        self._functions: dict[tuple[int, ...] | None, Callable[[np.ndarray], np.ndarray]] = {}

    def values(self, inputs: np.ndarray) -> np.ndarray:
        """Map (points, inputs) to (points, outputs)."""
        if None not in self._functions:
            program = self._tape, self._outputs
            self._functions[None] = compiled(
                self._comm, self._digest[:32], self.count, lambda: program
            )
        return self._functions[None](inputs)

    def jacobian(self, inputs: np.ndarray, columns: tuple[int, ...]) -> np.ndarray:
        """(points, columns, outputs): the derivatives by some of the inputs."""

        def program() -> tuple[Tape, list[int]]:
            tape, outputs = self._tape.extract(self._outputs)
            rows = tape.jacobian(outputs, [tape.input(column) for column in columns])
            return tape, [row[j] for j in range(len(columns)) for row in rows]

        if not columns:
            return np.zeros((len(inputs), 0, self.count))
        if columns not in self._functions:
            key = hashlib.sha256(repr((self._digest, columns)).encode()).hexdigest()[:32]
            self._functions[columns] = compiled(self._comm, key, len(columns) * self.count, program)
        return self._functions[columns](inputs).reshape(len(inputs), len(columns), self.count)
