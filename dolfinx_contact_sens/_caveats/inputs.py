"""Finds inputs that cannot have been meant, from the model's description alone."""

import numbers
from collections.abc import Sequence

import numpy as np

from .._common.parallel import anywhere, total
from .._design.location import Point, locate
from .._design.values import is_zero
from .._model.equations import Equations
from .._model.model import Model
from .._solid.supports import Displacement
from .caveat import Caveat, Check, Findings, Moment

_ON_AXIS = 1e-7  # Of a velocity's size: the radial speed on the axis that is round-off.


class PointOrTags(Check):
    """A tuple of integers is a list of tags to a Displacement, but a point to a Force."""

    def __init__(self, model: Model) -> None:
        self._model = model

    def start(self, time: float) -> Findings:
        space = self._model.space
        for support in self._model.supports.supports:
            given = support.region_or_point if isinstance(support, Displacement) else None
            if not (isinstance(given, tuple) and len(given) == space.dim):
                continue
            if not all(isinstance(tag, numbers.Integral) for tag in given):
                continue
            cells = space.regions.cells(None, "")
            if locate(space.mesh, space.design.labels, Point(*given), cells):
                message = (
                    f"Displacement({given}, ...) holds the regions with these tags. For the point, "
                    f"write cs.Point{given}; for the tags, write a list."
                )
                yield given, Caveat("point or tags", time, message)


class IdleTemperature(Check):
    """A temperature that strains nothing."""

    def __init__(self, model: Model) -> None:
        self._model = model

    def start(self, time: float) -> Findings:
        is_heated = not is_zero(self._model.description.temperature)
        if is_heated and not any(zone.expands for zone in self._model.zones):
            message = "the temperature strains nothing, as no material has an expansion=."
            yield None, Caveat("no expansion", time, message)


class Parameters(Check):
    """Variables that change nothing, or that move the axis of an axisymmetric model."""

    def __init__(self, model: Equations, wrt: list[str], fields: Sequence[str]) -> None:
        self._model = model
        self._wrt = wrt
        self._fields = fields
        self._used: set[str] = set()

    def start(self, time: float) -> Findings:
        space = self._model.space
        if not space.axisymmetric or not anywhere(space.comm, axis := space.axis_of_mesh()):
            return
        # Each parameter's velocity against weights on the axis, and against weights everywhere.
        weights = np.zeros((len(axis), space.dim, 2))
        weights[:, :, 1] = self._random_weights() / total(space.comm, len(axis))
        weights[axis, 0, 0] = self._random_weights()[axis, 0] / total(space.comm, int(axis.sum()))
        speeds = np.abs(total(space.comm, space.design.vjp(self._wrt, weights)))
        for name, (radial, mean) in zip(self._wrt, speeds, strict=True):
            if radial > _ON_AXIS * mean:
                message = (
                    f"the parameter {name!r} moves nodes off the axis, which opens a bore or "
                    "crosses the axis. Give its velocity no radial part there."
                )
                yield name, Caveat("axis", time, message)

    def observe(self, moment: Moment) -> Findings:
        space = self._model.space
        self._used |= space.bindings.present_parameters()
        unused = [name for name in self._wrt if name not in self._used]
        if not moment.last:
            return
        motions = total(space.comm, space.design.vjp(unused, self._random_weights()[:, :, None]))
        idle = [name for name, (motion,) in zip(unused, motions, strict=True) if motion == 0]
        fields = space.design.fields
        idle += [name for name in self._fields if not space.bindings.uses(fields[name].function)]
        if space.axisymmetric:
            # The package itself holds a control point on the axis.
            idle = [name for name in idle if name not in space.design.motions]
        if idle:
            message = f"nothing in the model depends on {', '.join(map(repr, idle))}, so the "
            message += "derivatives are zero."
            shapes = [name for name in idle if name in space.design.motions]
            if shapes:
                message += " A shape parameter that moves no node here may do so at other values."
            if len(shapes) < len(idle):
                message += (
                    " Pass the parameter itself as a value: float(p) and p.value are plain numbers."
                )
            yield None, Caveat("idle parameter", moment.time, message)

    def _random_weights(self) -> np.ndarray:
        """A weight for each coordinate of the mesh, whose product with no velocity vanishes."""
        space = self._model.space
        return np.random.default_rng(0).uniform(1, 2, (len(space.mesh.geometry.x), space.dim))


class GeometricTerms(Check):
    """A tangent that lacks its geometric terms gives wrong gradients."""

    def __init__(self, model: Model) -> None:
        self._model = model

    def start(self, time: float) -> Findings:
        if not all(term.contact.geometric_terms for term in self._model.contacts):
            message = "with geometric_terms=False, the gradients are wrong. Leave it out."
            yield None, Caveat("geometric terms", time, message)
