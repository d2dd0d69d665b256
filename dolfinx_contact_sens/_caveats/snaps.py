"""Reports the snaps that an analysis has followed."""

from collections.abc import Sequence

from .caveat import Caveat, Findings


def snaps(times: Sequence[float]) -> Findings:
    """A caveat for each time at which the body has snapped through."""
    for time in times:
        message = (
            "the model snaps through, or slips suddenly, to a distant equilibrium. The analysis "
            "has followed it without inertia. A response near this time jumps with the design, "
            "which its derivative does not show."
        )
        yield time, Caveat("snap", time, message)
