"""Reports the conditionals whose jumps are missing from the gradients."""

import numpy as np

from .._assembly.derivatives import Seeds
from .._assembly.form import PointForm
from .._assembly.jumps import JumpFinder
from .._design.parametrized_mesh import ParametrizedMesh
from .caveat import Caveat, Check, Findings, Moment

# Beyond so many shape parameters, one of them is taken to move any switch that a shape can.
_FEW = 16


class Jumps(Check):
    """Looks at the forms that hold switches.

    Args:
        design: The design.
        wrt: The names of the parameters. Without any, it is the shape gradient that is wanted.
        model_forms: Those of the equations.
        response_forms: Those of the responses.
        has_history: Whether each step matters, and the time at which a point switches.

    Attributes:
        for_shape_gradient: The caveats that only the shape gradient needs.
    """

    def __init__(
        self,
        design: ParametrizedMesh,
        wrt: list[str],
        model_forms: list[PointForm],
        response_forms: list[PointForm],
        has_history: bool,
    ) -> None:
        self._has_history = has_history
        self.for_shape_gradient: dict[str, Caveat] = {}
        self._of_model: list[JumpFinder] = []
        self._of_responses: list[JumpFinder] = []
        if not any(form.lowered.switches for form in model_forms + response_forms):
            return
        self._any_shape = not wrt or len(design.shape_parameters(wrt)) > _FEW
        seeds = design.seeds(wrt) if not self._any_shape else _without_shape(design, wrt)
        self._of_model = [
            JumpFinder(form, seeds, has_history) for form in model_forms if form.lowered.switches
        ]
        self._of_responses = [
            JumpFinder(form, seeds, False) for form in response_forms if form.lowered.switches
        ]

    def observe(self, moment: Moment) -> Findings:
        finders = list(self._of_model) if moment.read or self._has_history else []
        finders += self._of_responses if moment.read else []
        with np.errstate(all="ignore"):
            jumps = [jump for finder in finders for jump in finder.find()]
        for jump in jumps:
            message = (
                f"{jump.description} jumps at a place that moves with the design, and the "
                "derivatives lack that motion. Smooth the step over a few cells, as by ufl.tanh, "
                "or put it on the edge of a region."
            )
            caveat = Caveat("jump", moment.time, message)
            if jump.moves or (jump.follows_shape and self._any_shape):
                yield jump.description, caveat
            elif jump.follows_shape:
                self.for_shape_gradient.setdefault(jump.description, caveat)


def _without_shape(design: ParametrizedMesh, wrt: list[str]) -> Seeds:
    return Seeds([design[name] for name in wrt], None)
