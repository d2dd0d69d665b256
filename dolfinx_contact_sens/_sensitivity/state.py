"""The quantities that a response can read."""

import functools
from collections.abc import Callable
from typing import Any

import ufl

from .. import forms
from .._assembly.points import Points
from .._contact.mortar import ContactTerm
from .._contact.partner import Sight
from .._errors import InputError, unknown
from .._solid.part import Part

_NAMES = [
    "X",
    "u",
    "F",
    "stress",
    "von_mises",
    "plastic_strain",
    "gap",
    "pressure",
    "shear",
    "shear_norm",
]


class NeedsContactError(InputError):
    """A contact quantity was read where there is no contact."""


class State:
    """The ``s`` of a response's function: UFL expressions at the points of one material.

    Attributes:
        X: The undeformed position.
        u: The displacement.
        F: The deformation gradient, 3 x 3.
        stress: The Cauchy stress, 3 x 3.

    A material's internal variables are attributes too.
    """

    def __init__(self, part: Part, points: Points, contact: ContactTerm | None) -> None:
        self._points, self._contact, self._variables = points, contact, part.variables
        self.X, self.u, self.F, self.stress = part.space.X, part.space.u.symbol, part.F, part.stress
        self._refresh: Callable[[], None] = lambda: None

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        if name in self._variables:
            return self._variables[name]
        names = dict.fromkeys([*_NAMES, *self._variables])
        raise unknown("quantity", f"s.{name}", [f"s.{known}" for known in names])

    @property
    def von_mises(self) -> Any:
        """The von Mises stress."""
        return forms.von_mises(self.stress)

    @property
    def plastic_strain(self) -> Any:
        """The equivalent plastic strain."""
        return ufl.max_value(self._variables.get("plastic_strain", 0), 0)

    @property
    def _term(self) -> ContactTerm:
        if self._contact is None:
            raise NeedsContactError(
                "s.gap, s.pressure and s.shear exist only on a contact. Pass contact=."
            )
        return self._contact

    @functools.cached_property
    def _sight(self) -> Sight:
        sight = self._term.partner.sight(self._points)
        self._refresh = sight.refresh
        return sight

    @property
    def gap(self) -> Any:
        """The distance from the obstacle, positive when open."""
        return self._sight.gap

    @property
    def pressure(self) -> Any:
        """The contact pressure per undeformed area, positive in compression."""
        return self._term.contact.passes * self._term.tractions(self._sight)[0]

    @property
    def shear(self) -> Any:
        """The friction traction on the body per undeformed area, a vector."""
        return self._term.contact.passes * self._term.tractions(self._sight)[1]

    @property
    def shear_norm(self) -> Any:
        """The length of ``shear``. Its derivative is zero, not NaN, where it vanishes."""
        square = ufl.dot(self.shear, self.shear)
        return ufl.conditional(ufl.gt(square, 1e-100), ufl.sqrt(square), 0.0)

    @property
    def _force(self) -> Any:
        # A region that touches itself also bears the opposite force.
        return self._term.force_density(self._sight) * int(not self._term.partner.alone)
