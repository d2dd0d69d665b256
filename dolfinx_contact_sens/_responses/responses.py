"""The responses, and their arithmetic."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
import ufl

from .._contact.contact import Contact
from .._design.location import Point
from .._design.regions import Region
from .._design.values import POSITIVE, is_function, is_number
from .._errors import InputError, unknown

# (reading, the time at which it is read or None for each time, derivative by it at each time).
Partials = list[tuple["Reading", float | None, Any]]
Lookup = Callable[["Reading", float | None], np.ndarray]


class Response:
    """A number that depends on the solution. It is read at the last time.

    Responses combine with ``+ - * / **``, with each other, with numbers and with parameters.
    """

    __array_ufunc__ = None

    def at(self, time: float) -> Response:
        """This response, read at one of the listed times.

        Args:
            time: One of the times that ``solve`` is given.

        Returns:
            A new response, which combines with others as in ``tip.at(2) - tip.at(1)``.
        """
        if not is_number(time) or not math.isfinite(time):
            raise InputError(f"A response is read at a listed time, not at {time!r}.")
        return _At(self, float(time))

    def _readings(self, time: float | None) -> Iterator[tuple[Reading, float | None]]:
        """The readings that this response is made of, each with its time."""
        raise NotImplementedError

    def _evaluate(self, lookup: Lookup, time: float | None) -> tuple[Any, Partials]:
        """The history, and its derivatives by the readings."""
        raise NotImplementedError

    def __add__(self, other: Any) -> Response:
        return _combine(_SUM, self, other)

    def __radd__(self, other: Any) -> Response:
        return _combine(_SUM, other, self)

    def __sub__(self, other: Any) -> Response:
        return _combine(_SUM, self, -other)

    def __rsub__(self, other: Any) -> Response:
        return _combine(_SUM, other, -self)

    def __mul__(self, other: Any) -> Response:
        return _combine(_PRODUCT, self, other)

    def __rmul__(self, other: Any) -> Response:
        return _combine(_PRODUCT, other, self)

    def __truediv__(self, other: Any) -> Response:
        return _combine(_QUOTIENT, self, other)

    def __rtruediv__(self, other: Any) -> Response:
        return _combine(_QUOTIENT, other, self)

    def __pow__(self, other: Any) -> Response:
        return _combine(_POWER, self, other)

    def __rpow__(self, other: Any) -> Response:
        return _combine(_POWER, other, self)

    def __neg__(self) -> Response:
        return self * -1.0

    def __pos__(self) -> Response:
        return self

    def __abs__(self) -> Response:
        return _combine(_ABSOLUTE, self)


# Each maps the operands to the result and its derivative by each of them.
_SUM = lambda *terms: (sum(terms), [1.0] * len(terms))  # noqa: E731
_PRODUCT = lambda a, b: (a * b, [b, a])  # noqa: E731
_QUOTIENT = lambda a, b: (a / b, [1 / b, -a / b**2])  # noqa: E731
_POWER = lambda a, b: (a**b, [b * a ** (b - 1), a**b * np.log(a)])  # noqa: E731
_ABSOLUTE = lambda a: (abs(a), [np.sign(a)])  # noqa: E731


def readings_of(response: Response) -> list[tuple[Reading, float | None]]:
    """The readings that a response is made of, each with its time or None."""
    return list(response._readings(None))


def history_of(response: Response, lookup: Lookup) -> tuple[Any, Partials]:
    """A response's history from those of its readings, and its derivatives by them."""
    with np.errstate(all="ignore"):
        return response._evaluate(lookup, None)


def as_response(item: Any) -> Any:
    """The response for a UFL expression of parameters; anything else as it is."""
    return OfParameters(item) if isinstance(item, ufl.core.expr.Expr) else item


def _combine(operation: Callable, *operands: Any) -> Response:
    flat: list[Any] = []
    for operand in map(as_response, operands):
        if not (isinstance(operand, Response) or is_number(operand)):
            return NotImplemented  # type: ignore[return-value]
        # A long sum stays flat, or it would exhaust Python's recursion.
        merge = operation is _SUM and isinstance(operand, _Operation) and operand.operation is _SUM
        flat += operand.operands if merge else [operand]
    return _Operation(operation, flat)


@dataclass(frozen=True, eq=False)
class _Operation(Response):
    operation: Callable
    operands: list[Any]

    def _readings(self, time: float | None) -> Iterator[tuple[Reading, float | None]]:
        for operand in self.operands:
            if isinstance(operand, Response):
                yield from operand._readings(time)

    def _evaluate(self, lookup: Lookup, time: float | None) -> tuple[Any, Partials]:
        parts = [
            o._evaluate(lookup, time) if isinstance(o, Response) else (np.float64(o), [])
            for o in self.operands
        ]
        value, slopes = self.operation(*(value for value, _ in parts))
        pairs = zip(slopes, parts, strict=True)
        return value, [(r, t, slope * inner) for slope, (_, rest) in pairs for r, t, inner in rest]


@dataclass(frozen=True, eq=False)
class _At(Response):
    response: Response
    time: float

    def _readings(self, time: float | None) -> Iterator[tuple[Reading, float | None]]:
        return self.response._readings(self.time)

    def _evaluate(self, lookup: Lookup, time: float | None) -> tuple[Any, Partials]:
        return self.response._evaluate(lookup, self.time)


class Reading(Response):
    """A response that is a function of one equilibrium."""

    def _readings(self, time: float | None) -> Iterator[tuple[Reading, float | None]]:
        yield self, time

    def _evaluate(self, lookup: Lookup, time: float | None) -> tuple[Any, Partials]:
        return lookup(self, time), [(self, time, 1.0)]


@dataclass(frozen=True, eq=False)
class OfParameters(Reading):
    """A UFL expression of parameters, as a part of a response."""

    expression: Any


def _check_component(component: Any) -> None:
    if not isinstance(component, str) or component not in ("x", "y", "z"):
        raise unknown("component", component, "xyz")


def _check_function(response: Any) -> None:
    if not is_function(response.f):
        raise InputError(
            f"{type(response).__name__} takes a function f(s), such as lambda s: s.u[0]."
        )


@dataclass(frozen=True, eq=False)
class Reaction(Reading):
    """A component of the force that a support exerts on the body.

    In axisymmetry it is the total on the circle, and otherwise in 2D it is per unit thickness.

    Args:
        support: One of the problem's Displacements or Rollers.
        component: "x", "y" or "z". The response is positive along that axis.
    """

    support: Any
    component: str

    def __post_init__(self) -> None:
        _check_component(self.component)


@dataclass(frozen=True, eq=False)
class ContactForce(Reading):
    """A component of the force on a contact's first region.

    In axisymmetry it is the total on the circle, and otherwise in 2D it is per unit thickness.

    Args:
        contact: One of the problem's Contacts.
        component: "x", "y" or "z". The response is positive along that axis.
    """

    contact: Contact
    component: str

    def __post_init__(self) -> None:
        _check_component(self.component)


@dataclass(frozen=True, eq=False)
class ToolDisplacement(Reading):
    """A component of an obstacle's translation, with what a Drive adds to it.

    Args:
        obstacle: The obstacle of one of the problem's Contacts.
        component: "x", "y" or "z". The response is positive along that axis.
    """

    obstacle: Any
    component: str

    def __post_init__(self) -> None:
        _check_component(self.component)


@dataclass(frozen=True, eq=False)
class PointValue(Reading):
    """``f(s)`` at a material point; between cells, the mean over those that meet there.

    Args:
        f: Maps the state ``s`` to a UFL scalar. ``s`` has the undeformed position ``X``, ``u``,
            ``F``, the Cauchy ``stress`` (positive in tension), ``von_mises`` and the material's
            internal variables, such as ``plastic_strain``. On a contact it also has ``gap``
            (positive when open), ``pressure`` (positive in compression, per undeformed area),
            ``shear`` and ``shear_norm``.
        point: Its undeformed coordinates, or a Point.
        contact: The Contact whose gap and tractions are meant, where the point lies on several.
        cells: The region of the body or material that is meant, where several meet at the point.
    """

    f: Callable[[Any], Any]
    point: Point
    _: KW_ONLY
    contact: Contact | None = None
    cells: Region | None = None

    def __post_init__(self) -> None:
        _check_function(self)


@dataclass(frozen=True, eq=False)
class OverRegion(Reading):
    """A reading of ``f(s)`` over cells, facets or a contact; the whole body by default."""

    f: Callable[[Any], Any]
    _: KW_ONLY
    cells: Region | None = None
    facets: Region | None = None
    contact: Contact | None = None

    def __post_init__(self) -> None:
        _check_function(self)
        if self.cells is not None and not (self.facets is None and self.contact is None):
            raise InputError(f"{type(self).__name__} takes cells, or else facets or a contact.")


class Integral(OverRegion):
    """The integral of ``f(s)`` over the undeformed ``cells``, ``facets`` or ``contact``.

    By default it covers the whole body. With both ``facets`` and ``contact``, it covers that
    part of the contact's region.

    Args:
        f: Maps the state ``s`` to a UFL scalar, as for a PointValue.
        cells: A region of cells. It excludes ``facets`` and ``contact``.
        facets: A region of the boundary.
        contact: A Contact, for its first region, with its gap and tractions in ``s``.
    """


@dataclass(frozen=True, eq=False)
class SmoothMax(OverRegion):
    """A smooth maximum of ``f(s)``, over the same regions as an Integral.

    It is ln(mean(exp(k f))) / k, with k = ``sharpness`` / rms(f). It lies between the mean and
    the maximum, is exact for a constant, and scales with the unit of f.

    Args:
        f: Maps the state ``s`` to a UFL scalar, as for a PointValue.
        cells: A region of cells. It excludes ``facets`` and ``contact``.
        facets: A region of the boundary.
        contact: A Contact, for its first region, with its gap and tractions in ``s``.
        sharpness: A positive number without a unit. A larger one comes closer to the maximum.
    """

    _: KW_ONLY
    sharpness: float = 50.0

    def __post_init__(self) -> None:
        super().__post_init__()
        if not is_number(self.sharpness):
            raise InputError(
                f"The sharpness of a SmoothMax must be a number, not {self.sharpness!r}."
            )
        POSITIVE.check("The sharpness of a SmoothMax", self.sharpness)
