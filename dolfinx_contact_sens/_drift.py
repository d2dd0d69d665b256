"""Finds the responses that depend on a rigid motion which nothing resists."""

import numpy as np

from ._parallel import total
from ._sensitivity.record import Record
from ._sensitivity.responses import Reading
from ._solver.tangent import Tangent
from ._trust import Caveat

_FELT = 1e-6  # Of the change that a motion of the same size could cause.


class Drift:
    """Notes what the free motions do to the readings. Its methods are collective.

    A combination of readings, such as a distance, may not feel a motion that each of them does.
    """

    def __init__(self, tangent: Tangent, record: Record) -> None:
        self._tangent, self._record = tangent, record
        # For each index of a time and each reading: its change by each motion, and a bound on that.
        self._changes: dict[int, dict[Reading, tuple[np.ndarray, float]]] = {}

    def observe(self, index: int) -> None:
        """Look at the equilibrium that the record has just read."""
        system, free = self._tangent.system, self._tangent.free
        for reading in self._record.needed(index) if free.shape[1] else ():
            with np.errstate(all="ignore"):
                fields = self._record.gauges[reading].derivatives().resolved().fields
                shares = [(field, array) for field, array in fields if field in system.slices]
                slopes = system.collect(shares, 1, transposed=True)[:, 0]
                sums = slopes @ free, np.abs(slopes) @ free.any(axis=1)
            change, bound = (total(system.comm, share) for share in sums)
            self._changes.setdefault(index, {})[reading] = change, bound

    def caveats(self, times: list[float]) -> list[Caveat]:
        """One for each response that is arbitrary, once all times have been read."""
        found: dict[str, float] = {}
        with np.errstate(all="ignore"):
            weights = self._record.weights() if self._changes else {}
            for index, changes in self._changes.items():
                change = sum(np.outer(weights[index][r], c) for r, (c, _) in changes.items())
                bound = sum(np.abs(weights[index][r]) * b for r, (_, b) in changes.items())
                felt = np.abs(change).max(axis=1) > _FELT * bound
                for name in np.array(list(self._record.responses), dtype=object)[felt]:
                    found.setdefault(name, times[index])
        return [
            Caveat(
                "free motion",
                time,
                f"the response {name!r} depends on a rigid motion that nothing resists, so its "
                "value and derivatives are arbitrary. Add a support, or read a distance.",
            )
            for name, time in found.items()
        ]
