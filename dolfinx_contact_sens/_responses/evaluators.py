"""The readings of one model, as values and as derivatives."""

import logging
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from .._assembly.derivatives import Cotangent
from .._common.parallel import anywhere, largest, total
from .._contact.rigid.side import RigidSide
from .._contact.term import ContactTerm
from .._design.binding import evaluate, is_uniform
from .._design.location import as_point, locate, outside
from .._errors import InputError, unknown
from .._model.model import Model
from .._solid.support_term import SupportTerm
from . import responses
from .quantities import NeedsContactError, State, quantities_of
from .samples import Samples

_log = logging.getLogger("dolfinx_contact_sens")


class Evaluation(NamedTuple):
    """A reading at one equilibrium: its value, and a collective function for its derivatives."""

    value: float
    derivatives: Callable[[], Cotangent]


class Evaluator(Protocol):
    """A reading of a model.

    Attributes:
        samples: The functions of the state that it sums.
    """

    samples: Sequence[Samples]

    def evaluate(self) -> Evaluation:
        """Read the model, whose next history has been computed. Collective."""


class _Sum:
    def __init__(self, *samples: Samples) -> None:
        self.samples: Sequence[Samples] = samples

    def evaluate(self) -> Evaluation:
        tables = [samples.evaluate() for samples in self.samples]
        share = float(sum(table[:, 0] @ table[:, 1] for table, _ in tables))

        def derivatives() -> Cotangent:
            return sum((vjp(table[:, ::-1]) for table, vjp in tables), Cotangent())

        return Evaluation(total(self.samples[0].comm, share), derivatives)


def smooth_maximum(
    comm: Any, f: np.ndarray, w: np.ndarray, sharpness: float
) -> tuple[float, np.ndarray]:
    """ln(mean(exp(k f))) / k with weights w, and its derivatives (points, 2) by f and by w.

    This is the function of Kreisselmeier and Steinhauser (1979), with k = sharpness / rms(f).
    """
    volume, square = total(comm, np.array([w.sum(), w @ f**2]))
    if not square > 0:
        return float(square), np.column_stack([w / volume, 0 * w])
    k = sharpness / np.sqrt(square / volume)
    top = largest(comm, f, -np.inf)
    density = np.exp(k * (f - top))
    mass, moment = total(comm, np.array([w @ density, w @ (density * f)]))
    value = top + np.log(mass / volume) / k
    # k times the derivative by k, which depends on f and w through the root mean square.
    by_k = moment / mass - value
    by_f = w * (density / mass - by_k * f / square)
    by_w = (density / mass - 1 / volume) / k + by_k * (1 / volume - f**2 / square) / 2
    return float(value), np.column_stack([by_f, by_w])


class _SmoothMaximum:
    def __init__(self, samples: Samples, sharpness: float) -> None:
        self.samples: Sequence[Samples] = [samples]
        self._sharpness = sharpness

    def evaluate(self) -> Evaluation:
        [samples] = self.samples
        table, vjp = samples.evaluate()
        value, slopes = smooth_maximum(samples.comm, table[:, 0], table[:, 1], self._sharpness)
        return Evaluation(value, lambda: vjp(slopes))


class _SupportForce:
    samples: Sequence[Samples] = ()

    def __init__(self, supports: SupportTerm, support: Any, component: int) -> None:
        if not any(support is known for known in supports.supports):
            raise InputError("The support of a Reaction must be one of the problem's supports.")
        self._supports = supports
        self._support = support
        self._component = component

    def evaluate(self) -> Evaluation:
        return Evaluation(*self._supports.reaction(self._support, self._component))


class _Uniform:
    samples: Sequence[Samples] = ()

    def __init__(self, expression: Any, rank: int) -> None:
        if expression.ufl_shape or not is_uniform(expression):
            raise InputError(
                "A response combines with a scalar of parameters, but not with a field."
            )
        self._expression = expression
        self._share = np.full(1, float(rank == 0))

    def evaluate(self) -> Evaluation:
        value, slopes = evaluate(self._expression, "A factor of a response")
        constants = [(parameter, self._share * slope) for parameter, slope in slopes.items()]
        return Evaluation(value, lambda: Cotangent(constants=constants))


def contact_term(model: Model, contact: Any) -> ContactTerm:
    """The term of a Contact."""
    for term in model.contacts:
        if term.contact is contact:
            return term
    raise InputError("The contact of a response or plot must be one of the problem's contacts.")


def _scalar(f: Callable[[State], Any]) -> Callable[[State], Any]:
    def checked(state: State) -> Any:
        value = f(state)
        if getattr(value, "ufl_shape", ()) or getattr(value, "ufl_free_indices", ()):
            raise InputError(
                f"f(s) must return a scalar, not a tensor of shape {value.ufl_shape}. Take a "
                "component, such as s.u[0], or a norm, such as s.shear_norm."
            )
        return value

    return checked


def _at_point(model: Model, reading: responses.PointValue) -> Samples:
    space = model.space
    f = _scalar(reading.f)
    point = as_point(reading.point, "A PointValue")
    terms = model.contacts if reading.contact is None else [contact_term(model, reading.contact)]
    try:
        samples = Samples(model, at := space.at(point, reading.cells), f, lambda p: p.weight)
        bodies = space.comm.allgather(model.bodies.labels[space.basis.dofs[at.cells, 0]])
        if np.ptp(np.concatenate(bodies)) and space.comm.rank == 0:
            _log.warning("Bodies touch at %s, so its value is their mean. Pass cells=.", point)
        return samples
    except NeedsContactError:
        X = space.design.reference
        places = [(locate(space.mesh, X, point, *t.surface.facets.T), t) for t in terms]
    found = [(points, term) for points, term in places if points is not None]
    if not found:
        raise outside(point, "the region of a contact")
    if len({term.contact for _, term in found}) > 1:
        raise InputError(f"{point} lies on several contacts. Pass contact= to the PointValue.")
    return Samples(model, found[0][0], f, lambda points: points.weight, found[0][1])


def _over_region(model: Model, reading: responses.OverRegion) -> Samples:
    space = model.space
    role = f"the {type(reading).__name__}"
    term = None if reading.contact is None else contact_term(model, reading.contact)
    if reading.facets is not None:
        facets = space.surface(reading.facets, role)
        if term:
            indices = space.regions.facet_indices
            if anywhere(space.comm, ~np.isin(indices(facets), indices(term.surface.facets))):
                raise InputError(f"The facets of {role} must lie in the region of its contact.")
        points = space.facet_points(facets)
    elif term in model.nodal_tractions:
        points = space.facet_points(term.surface.facets)
    elif term:
        points = term.surface.points
    else:
        points = space.cell_points(space.regions.cells(reading.cells, role))
    return Samples(model, points, _scalar(reading.f), space.measure, term)


def _force(model: Model, term: ContactTerm, component: int, first: bool) -> Samples:
    """The force on a contact's first region, which a second pass bears with the other sign."""
    sign = 1 if first else -1

    def force(state: State) -> Any:
        return sign * quantities_of(state).force_density()[component]

    return Samples(model, term.surface.points, force, model.space.measure, term)


def _of_tool(model: Model, obstacle: Any, component: int) -> Samples:
    """A tool's displacement, which is the same at all the points that see it."""
    for term in model.contacts:
        if term.contact.other is not obstacle or not isinstance(term.primary, RigidSide):
            continue
        points = term.surface.points
        value = term.primary.translation[component]
        share = 1 / total(model.space.comm, points.size)
        return Samples(model, points, lambda _, v=value: v, lambda _, w=share: w)  # type: ignore[misc]
    raise InputError("The obstacle of a ToolDisplacement must be in one of the problem's contacts.")


def evaluator_of(model: Model, reading: responses.Reading) -> Evaluator:
    """The evaluator for a reading."""
    space = model.space
    if isinstance(
        reading, responses.Reaction | responses.ContactForce | responses.ToolDisplacement
    ):
        if (i := "xyz".index(reading.component)) >= space.dim:
            raise unknown("component of a 2D model:", reading.component, "xy")
        if isinstance(reading, responses.Reaction):
            return _SupportForce(model.supports, reading.support, i)
        if isinstance(reading, responses.ToolDisplacement):
            return _Sum(_of_tool(model, reading.obstacle, i))
        first = contact_term(model, reading.contact)
        return _Sum(
            *(_force(model, t, i, t is first) for t in model.contacts if t.contact is first.contact)
        )
    if isinstance(reading, responses.PointValue):
        return _Sum(_at_point(model, reading))
    if isinstance(reading, responses.SmoothMax):
        return _SmoothMaximum(_over_region(model, reading), reading.sharpness)
    if isinstance(reading, responses.OverRegion):
        return _Sum(_over_region(model, reading))
    assert isinstance(reading, responses.OfParameters)
    space.bindings.register(reading.expression)
    return _Uniform(reading.expression, space.comm.rank)
