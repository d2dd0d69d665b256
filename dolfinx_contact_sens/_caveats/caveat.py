"""What a check looks at, and what it reports."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from .._assembly.derivatives import Seeds
from .._equations.system import SystemState
from .._responses.evaluation import Evaluation
from .._responses.responses import Reading


@dataclass(frozen=True)
class Caveat:
    """A reason to be careful with a result's values or gradients.

    Args:
        kind: About values: "buried", "no contact", "penetration", "faceted",
            "contact on a support", "small strain", "free motion", "snap", "point or tags",
            "no expansion", "wet support", "accuracy", "no limit" or "changed design". About
            gradients: "contact edge", "slip edge", "yield edge", "singular", "coarse contact",
            "near contact", "near leak", "fluid front", "sharp edge", "jump", "idle parameter",
            "axis" or "geometric terms".
        time: The first time at which it applies.
        message: What was found, and what to do.
    """

    kind: str
    time: float
    message: str

    def __str__(self) -> str:
        return f"At t = {self.time:g}, {self.message}"


@dataclass(frozen=True)
class Moment:
    """An equilibrium of an analysis.

    Attributes:
        time: Its time.
        index: The index of its listed time, or None between two of them.
        read: Whether a response depends on it.
        last: Whether it is that of the last listed time.
        state: The system's state.
        readings: Their evaluations, at a listed time.
        seeds: The parameters with the derivatives of the unknowns, if these are known.
    """

    time: float
    index: int | None
    read: bool
    last: bool
    state: SystemState
    readings: Mapping[Reading, Evaluation]
    seeds: Seeds | None


class Check:
    """Looks at an analysis for one kind of trouble. Its methods are collective.

    Each yields pairs of a place, such as a contact, and a caveat. Only the first caveat of each
    kind for each place is kept.
    """

    def start(self, time: float) -> Iterator[tuple[object, Caveat]]:
        """Look at the virgin state."""
        yield from ()

    def observe(self, moment: Moment) -> Iterator[tuple[object, Caveat]]:
        """Look at the present equilibrium."""
        yield from ()


Findings = Iterator[tuple[object, Caveat]]
