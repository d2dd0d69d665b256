"""What a solve is asked for."""

import itertools
import reprlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from .._common import limits
from .._design.parametrized_mesh import ParametrizedMesh
from .._design.values import is_number
from .._errors import InputError, unknown
from .._nonlinear.precedent import Forecast
from .._nonlinear.stepping import Step
from .._responses.evaluation import Evaluation
from .._responses.record import Evaluators
from .._responses.responses import Reading
from .trail import Trail

_METHODS = ["auto", "direct", "adjoint", "semi_analytical"]


def listed_times(times: Any) -> list[float]:
    """The times of a solve, checked."""
    try:
        many = isinstance(times, Iterable)
        given = list(itertools.islice(times, limits.STEPS + 1)) if many else times
        array = np.atleast_1d(np.asarray(given, float))
    except (TypeError, ValueError):
        array = np.zeros(0)
    limits.check(len(array), limits.STEPS, "The times are at least", "List fewer.")
    is_list = array.ndim == 1 and array.size and np.isfinite(array).all()
    if not (is_list and (np.diff(array) > 0).all()):
        raise InputError(
            f"times must be finite numbers in increasing order, such as np.linspace(0, 1, 11), "
            f"not {reprlib.repr(times)}."
        )
    return array.tolist()


@dataclass(frozen=True)
class Request:
    """The arguments of ``Problem.solve``, and what the studies add to them.

    Attributes:
        wrt: The names of the single parameters, and ``fields`` those of the design's fields.
        histories: Whether the direct method is to differentiate at every listed time, and not only
            where the final gradients need it.
        reads_all: Whether to take the readings at every listed time, and not only where the final
            values need them.
        is_checked: Whether to look for caveats.
        replay: The steps of an earlier run, to be taken again.
        evaluators: Those of earlier runs, to be used again.
        precedent: The load path of an earlier design or a coarser mesh, for guesses.
        leaps: Whether to solve each time straight from such a guess, with no load path to it.
        keeps_path: Whether the run is to be a precedent.
        trail: That of an earlier run, to be followed.
        is_open: Whether more times may be appended.
        by_nodes: Whether the adjoint method must find the shape gradient, even with no shape
            parameter.
        substeps: The number of even steps to each listed time, and to each corner of a ramp. With
            0, the corners are passed over.
        cases: What the responses read of other problems.
    """

    times: list[float]
    responses: Mapping[str, Any]
    wrt: list[str]
    method: str = "auto"
    memory_budget: float = 2e9
    output: Any = None
    checkpoint: Any = None
    perturbation: float = 1e-6
    histories: bool = True
    reads_all: bool = True
    is_checked: bool = True
    replay: Sequence[Step] | None = None
    evaluators: Evaluators | None = None
    precedent: Forecast | None = None
    leaps: bool = False
    keeps_path: bool = False
    fields: Sequence[str] = ()
    trail: Trail | None = None
    is_open: bool = False
    by_nodes: bool = False
    substeps: int = 0
    cases: Mapping[Reading, Evaluation] = field(default_factory=dict)

    @classmethod
    def on(
        cls, design: ParametrizedMesh, times: list[float], responses: Any, wrt: Any, **options: Any
    ) -> Self:
        """That for a user's arguments, whose ``wrt`` may hold parameters and fields."""
        names = design.names(wrt)
        single = [name for name in names if name not in design.fields]
        fields = [name for name in names if name in design.fields]
        return cls(times, {} if responses is None else responses, single, fields=fields, **options)

    def __post_init__(self) -> None:
        if self.method not in _METHODS:
            raise unknown("method", self.method, _METHODS)
        if not (is_number(self.memory_budget) and self.memory_budget >= 0):
            raise InputError(
                f"memory_budget must be a number of bytes, not {self.memory_budget!r}."
            )
        if not (is_number(self.perturbation) and 0 < self.perturbation < 1):
            raise InputError(
                f"perturbation must lie between 0 and 1, unlike {self.perturbation!r}."
            )
