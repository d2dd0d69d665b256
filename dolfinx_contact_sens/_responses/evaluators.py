"""Gauges: the readings of one model, as values and as derivatives."""

from __future__ import annotations

import logging
from collections.abc import Callable, Sequence
from typing import Any, Protocol

import numpy as np
import ufl

from .._assembly.cotangent import Cotangent
from .._assembly.form import Pointwise
from .._assembly.points import Points
from .._common.parallel import anywhere, largest, together, total
from .._contact.nodal_tractions import NodalTractions
from .._contact.rigid.side import RigidSide
from .._contact.term import ContactTerm
from .._design.binding import evaluate, is_uniform
from .._design.location import as_point, locate, outside
from .._design.values import is_number
from .._errors import InputError, unknown
from .._solid.bodies import Bodies
from .._solid.solid import Solid
from .._solid.supports import Supports
from . import responses
from .quantities import NeedsContactError, Quantities, State, quantities_of

_log = logging.getLogger("dolfinx_contact_sens")


class Mechanics(Protocol):
    """What the evaluators need of a model."""

    solid: Solid
    bodies: Bodies
    supports: Supports
    contacts: list[ContactTerm]
    nodal_tractions: dict[ContactTerm, NodalTractions]


class Evaluator(Protocol):
    """A reading of a model's present state. Both methods are collective.

    Attributes:
        samples: The functions of the state that it sums.
    """

    samples: Sequence[Samples]

    def value(self) -> float:
        """The value."""

    def derivatives(self) -> Cotangent:
        """The derivatives of the last value."""


class Samples:
    """A function of the state at points, in each material, beside the points' weights."""

    def __init__(
        self,
        model: Mechanics,
        points: Points,
        f: Callable[[State], Any],
        weight: Callable[[Points], Any],
        contact: ContactTerm | None = None,
    ) -> None:
        solid = model.solid
        self.comm, self.contact = solid.space.comm, contact
        self.quantities: list[Quantities] = []
        self.forms: list[Pointwise] = []
        self.points: list[Points] = []
        for part in solid.parts:
            own = points.within(part.cells)
            if not anywhere(self.comm, own.size):
                continue
            nodal = model.nodal_tractions.get(contact) if contact else None
            quantities = Quantities(part, own, contact, nodal)
            with together(self.comm):
                value = f(State(quantities))
                value = ufl.as_ufl(float(value)) if is_number(value) else value
                if not isinstance(value, ufl.core.expr.Expr):
                    raise InputError(f"f(s) must return a number or a UFL scalar, not {value!r}.")
            values = ufl.as_vector([*(value if value.ufl_shape else [value]), weight(own)])
            unknowns = [*part.fields, *(contact.unknowns if contact else [])]
            given = {f"s.{name}": expression for name, expression in quantities.read.items()}
            values = solid.space.bindings.adopt(values, "a response", given)
            self.quantities.append(quantities)
            self.forms.append(Pointwise(own, values, unknowns))
            self.points.append(own)

    def values(self) -> np.ndarray:
        """(points, components and the weight)."""
        for quantities in self.quantities:
            quantities.refresh()
        return np.concatenate([form.values() for form in self.forms])

    def vjp(self, seeds: np.ndarray) -> Cotangent:
        """The derivatives of the sum of seeds times the values."""
        parts = np.split(seeds, np.cumsum([points.size for points in self.points])[:-1])
        return sum((f.vjp(s) for f, s in zip(self.forms, parts, strict=True)), Cotangent())


class _Sum:
    def __init__(self, *samples: Samples) -> None:
        self.samples: Sequence[Samples] = samples

    def value(self) -> float:
        self._tables = [samples.values() for samples in self.samples]
        return total(self.samples[0].comm, float(sum(t[:, 0] @ t[:, 1] for t in self._tables)))

    def derivatives(self) -> Cotangent:
        pairs = zip(self.samples, self._tables, strict=True)
        return sum((samples.vjp(table[:, ::-1]) for samples, table in pairs), Cotangent())


class _SoftMaximum:
    def __init__(self, samples: Samples, sharpness: float) -> None:
        self._samples, self._sharpness = samples, sharpness
        self.samples: Sequence[Samples] = [samples]

    def value(self) -> float:
        comm, (f, w) = self._samples.comm, self._samples.values().T
        volume, square = total(comm, np.array([w.sum(), w @ f**2]))
        if not square > 0:
            self._seeds = np.column_stack([w / volume, 0 * w])
            return float(square)
        k, top = self._sharpness / np.sqrt(square / volume), largest(comm, f, -np.inf)
        density = np.exp(k * (f - top))
        mass, moment = total(comm, np.array([w @ density, w @ (density * f)]))
        value = top + np.log(mass / volume) / k
        # k times the derivative by k, which depends on f and w through the root mean square.
        by_k = moment / mass - value
        by_f = w * (density / mass - by_k * f / square)
        by_w = (density / mass - 1 / volume) / k + by_k * (1 / volume - f**2 / square) / 2
        self._seeds = np.column_stack([by_f, by_w])
        return float(value)

    def derivatives(self) -> Cotangent:
        return self._samples.vjp(self._seeds)


class _SupportForce:
    samples: Sequence[Samples] = ()

    def __init__(self, supports: Supports, support: Any, component: int) -> None:
        if not any(support is known for known in supports.supports):
            raise InputError("The support of a Reaction must be one of the problem's supports.")
        self._supports, self._which = supports, (support, component)

    def value(self) -> float:
        return float(self._supports.reaction(*self._which))

    def derivatives(self) -> Cotangent:
        return self._supports.reaction_derivatives(*self._which)


class _Uniform:
    samples: Sequence[Samples] = ()

    def __init__(self, expression: Any, rank: int) -> None:
        if expression.ufl_shape or not is_uniform(expression):
            raise InputError(
                "A response combines with a scalar of parameters, but not with a field."
            )
        self._expression, self._share = expression, np.full(1, float(rank == 0))

    def value(self) -> float:
        value, self._slopes = evaluate(self._expression, "A factor of a response")
        return value

    def derivatives(self) -> Cotangent:
        return Cotangent(constants=[(p, self._share * s) for p, s in self._slopes.items()])


def contact_term(model: Mechanics, contact: Any) -> ContactTerm:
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


def _at_point(model: Mechanics, reading: responses.PointValue) -> Samples:
    space, f = model.solid.space, _scalar(reading.f)
    point = as_point(reading.point, "A PointValue")
    terms = model.contacts if reading.contact is None else [contact_term(model, reading.contact)]
    try:
        samples = Samples(model, at := space.at(point, reading.cells), f, lambda p: p.weight)
        bodies = space.comm.allgather(model.bodies.labels[space.basis.dofs[at.cells, 0]])
        if np.ptp(np.concatenate(bodies)) and space.comm.rank == 0:
            _log.warning("Bodies touch at %s, so its value is their mean. Pass cells=.", point)
        return samples
    except NeedsContactError:
        X = space.design._reference
        places = [(locate(space.mesh, X, point, *t.surface.facets.T), t) for t in terms]
    found = [(points, term) for points, term in places if points is not None]
    if not found:
        raise outside(point, "the region of a contact")
    if len({term.contact for _, term in found}) > 1:
        raise InputError(f"{point} lies on several contacts. Pass contact= to the PointValue.")
    return Samples(model, found[0][0], f, lambda points: points.weight, found[0][1])


def _over_region(model: Mechanics, reading: responses.OverRegion) -> Samples:
    space, role = model.solid.space, f"the {type(reading).__name__}"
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


def _force(model: Mechanics, term: ContactTerm, component: int, first: bool) -> Samples:
    """The force on a contact's first region, which a second pass bears with the other sign."""
    sign = 1 if first else -1

    def force(state: State) -> Any:
        return sign * quantities_of(state).force_density()[component]

    return Samples(model, term.surface.points, force, model.solid.space.measure, term)


def _of_tool(model: Mechanics, obstacle: Any, component: int) -> Samples:
    """A tool's displacement, which is the same at all the points that see it."""
    for term in model.contacts:
        if term.contact.other is not obstacle or not isinstance(term.primary, RigidSide):
            continue
        points, value = term.surface.points, term.primary.translation[component]
        share = 1 / total(model.solid.space.comm, points.size)
        return Samples(model, points, lambda _, v=value: v, lambda _, w=share: w)  # type: ignore[misc]
    raise InputError("The obstacle of a ToolDisplacement must be in one of the problem's contacts.")


def gauge(model: Mechanics, reading: responses.Reading) -> Evaluator:
    """The gauge for a reading."""
    space = model.solid.space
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
        return _SoftMaximum(_over_region(model, reading), reading.sharpness)
    if isinstance(reading, responses.OverRegion):
        return _Sum(_over_region(model, reading))
    assert isinstance(reading, responses.OfParameters)
    space.bindings.register(reading.expression)
    return _Uniform(reading.expression, space.comm.rank)
