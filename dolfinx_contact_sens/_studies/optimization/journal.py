"""The designs that an optimisation has tried, and their log on disk."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from ..._common.parallel import on_root
from ..._errors import InputError
from ..._io.files import check_writable, read_versioned, write_atomically

_FORMAT = "dolfinx_contact_sens.optimization"
_VERSION = 2  # Version 1 has no fingerprint.


@dataclass(frozen=True)
class Trial:
    """A design, with the objective and then the constraints, or with why it has none."""

    x: list[float]
    values: list[float] = field(default_factory=list)
    gradients: list[list[float]] = field(default_factory=list)
    failure: str | None = None


class Journal:
    """The trials so far. An optimiser that starts again finds them here, and so resumes.

    Args:
        comm: The ranks.
        path: The log, or None.
        task: What must be the same for a log to be resumed.

    Attributes:
        trials: The trials, in their order.
        version: The format version of the log that was found.
        fingerprint: That of the model and the responses which gave the trials, if it is known.
    """

    def __init__(self, comm: MPI.Comm, path: Path | None, task: Mapping[str, Any]) -> None:
        self._comm, self.path, self._task = comm, path, json.loads(json.dumps(task))
        found = on_root(comm, self._read)
        self.trials: list[Trial] = found["trials"]
        self.version: int = found["version"]
        self.fingerprint: str | None = found.get("fingerprint")

    def foreign(self, what: str) -> InputError:
        """The error for a log that cannot be resumed."""
        return InputError(
            f"{self.path} is the log of another optimisation, with other {what}. Delete it to "
            "start afresh, or choose another log."
        )

    def _read(self) -> dict[str, Any]:
        empty = {"trials": [], "version": _VERSION}
        if self.path is None:
            return empty
        check_writable(self.path)
        if not self.path.exists():
            return empty
        content = read_versioned(self.path, _FORMAT, _VERSION)
        for key, value in self._task.items():
            if content.get(key) != value:
                raise self.foreign(key)
        shape = 1 + len(self._task["limits"]), len(self._task["parameters"])
        try:
            trials = [Trial(**entry) for entry in content["trials"]]
            for trial in trials:
                parts: list[Any] = [
                    (trial.x, shape[1:]),
                    (trial.values, shape[:1]),
                    (trial.gradients, shape),
                ]
                for numbers, expected in parts[: 1 if trial.failure else 3]:
                    if not np.isfinite(numbers).all() or np.shape(numbers) != expected:
                        raise ValueError(numbers)
        except (KeyError, TypeError, ValueError):
            raise InputError(f"{self.path} is damaged. Delete it to start afresh.") from None
        return content | {"trials": trials}

    def find(self, x: np.ndarray, sizes: np.ndarray) -> Trial | None:
        """The trial at a design, within the round-off of each parameter's size."""
        return next((t for t in self.trials if (np.abs(t.x - x) <= 1e-13 * sizes).all()), None)

    def write(self, history: Sequence[Mapping[str, Any]]) -> None:
        """Write the log, with the iterations for people to read."""
        if (path := self.path) is None:
            return

        def write() -> None:
            content = {"format": _FORMAT, "version": _VERSION, **self._task}
            content["fingerprint"] = self.fingerprint
            content |= {"history": [*map(dict, history)], "trials": [*map(asdict, self.trials)]}
            write_atomically(path, json.dumps(content, allow_nan=False).encode())

        on_root(self._comm, write)
