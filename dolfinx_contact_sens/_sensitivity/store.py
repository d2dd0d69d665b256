"""The states of a run, kept for the way back."""

import contextlib
import tempfile
from collections.abc import Iterator, Sequence
from typing import IO

from mpi4py import MPI

import numpy as np

from .._assembly.fields import DiscreteField
from .._common.parallel import together
from .._errors import InputError


class StateStore:
    """A stack of unknowns, each with some fields. Those past a budget go to a temporary file.

    Args:
        comm: The ranks.
        size: The number of unknowns on this rank.
        fields: The fields.
        budget: The bytes that each rank may hold in memory.
    """

    def __init__(
        self, comm: MPI.Comm, size: int, fields: Sequence[DiscreteField], budget: float
    ) -> None:
        self._comm = comm
        self._fields = fields
        self._ends = np.cumsum([size, *(field.array.size for field in fields)])
        self._bytes = 8 * int(self._ends[-1])
        self._room = budget // max(self._bytes, 1)
        self._held: list[np.ndarray] = []
        self._file: IO[bytes] | None = None
        self._written = 0

    @contextlib.contextmanager
    def _guarded(self) -> Iterator[None]:
        with together(self._comm):
            try:
                yield
            except OSError as error:
                raise InputError(
                    f"Cannot keep the adjoint method's states on disk: {error}. Set TMPDIR to a "
                    "folder with room, or raise memory_budget."
                ) from error

    def push(self, z: np.ndarray) -> None:
        """Keep some unknowns, and the present values of the fields."""
        state = np.concatenate([z, *(field.array.ravel() for field in self._fields)])
        with self._guarded():
            if len(self._held) < self._room:
                self._held.append(state)
                return
            # The file has no name, so it vanishes even if the process is killed.
            self._file = self._file or tempfile.TemporaryFile()  # noqa: SIM115
            self._file.write(state.data)
            self._file.flush()
            self._written += 1

    def pop(self) -> np.ndarray:
        """Give the fields the values that were kept last, and return the unknowns."""
        with self._guarded():
            if self._file and self._written:
                self._written -= 1
                self._file.seek(self._written * self._bytes)
                state = np.frombuffer(self._file.read(self._bytes))
            else:
                state = self._held.pop()
        z, *arrays = np.split(state, self._ends[:-1])
        for field, values in zip(self._fields, arrays, strict=True):
            field.array[:] = values.reshape(field.array.shape)
        return z

    def close(self) -> None:
        """Free the memory and the disk."""
        self._held.clear()
        if self._file:
            with contextlib.suppress(OSError):
                self._file.close()
