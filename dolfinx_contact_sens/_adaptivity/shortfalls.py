"""The caveats of a refinement that has not reached its accuracy."""

from collections.abc import Iterator

import numpy as np

from .._caveats.caveat import Caveat
from .estimates import Convergence
from .solved_mesh import SolvedMesh

_MOST_NAMED = 4
_SINGULAR = (
    "as a stress does at a sharp corner, or a displacement under a point force. Round that "
    "corner, spread that force, or read a force or a mean."
)


class Shortfalls:
    """Those on the last mesh.

    Args:
        solved: That mesh.
        convergence: The numbers on all meshes.
        allowed: The error of each that is accurate enough.
        stopped: Whether the refinement has stopped short.

    Attributes:
        unbounded: A mask of the responses whose errors are not known.
    """

    def __init__(
        self, solved: SolvedMesh, convergence: Convergence, allowed: np.ndarray, stopped: bool
    ) -> None:
        self._solved = solved
        self._convergence = convergence
        self._allowed = allowed
        self._names = list(solved.request.responses)
        self._time = solved.request.times[-1]
        self._without_limit = convergence.without_limit()
        short = stopped & (convergence.errors()[:, 0] > allowed[:, 0])
        self.unbounded = self._without_limit | (convergence.perhaps_without_limit() & short)

    def _no_limit(self, k: int, trouble: str) -> Caveat:
        growth = f"it changes with each refinement near {self._solved.place(k)}, {_SINGULAR}"
        if self._without_limit[k]:
            message = f"the response {self._names[k]!r} has no limit: {growth}"
        else:
            message = (
                f"the response {self._names[k]!r} may have no limit: {growth} If the part is "
                f"smooth there, the refinement has stopped too early, as {trouble}."
            )
        return Caveat("no limit", self._time, message)

    def _listed(self, missed: np.ndarray, errors: np.ndarray) -> str:
        """The numbers that miss by most, each with its error."""
        wrt = self._solved.request.wrt
        numbers = np.abs(self._convergence.numbers[-1])
        with np.errstate(all="ignore"):
            excess, shares = errors / self._allowed, errors / numbers
        places = sorted(zip(*np.nonzero(missed), strict=True), key=lambda place: -excess[place])
        words = []
        for k, j in places[:_MOST_NAMED]:
            label = f"d({self._names[k]})/d({wrt[j - 1]})" if j else repr(self._names[k])
            size = f"{100 * shares[k, j]:.3g}%" if np.isfinite(shares[k, j]) else "an unknown share"
            words.append(f"{label} by {size}")
        more = len(places) - len(words)
        return ", ".join(words) + f" and {more} more" * bool(more)

    def caveats(self, errors: np.ndarray, trouble: str) -> Iterator[Caveat]:
        """Those for the final errors, given why these may be too large."""
        for k in np.flatnonzero(self.unbounded).tolist():
            yield self._no_limit(k, trouble)
        short = (errors > self._allowed) & ~self.unbounded[:, None]
        zeros = self._convergence.zeros()
        for k in np.flatnonzero((short & zeros).any(axis=1)).tolist():
            message = (
                f"the response {self._names[k]!r} seems to be zero, as by symmetry, so its error "
                "is no small share of it. It has driven no more refinement."
            )
            yield Caveat("accuracy", self._time, message)
        if (missed := short & ~zeros).any():
            message = (
                f"these may be off by more than was asked: {self._listed(missed, errors)}. The "
                f"reason is that {trouble}."
            )
            yield Caveat("accuracy", self._time, message)
