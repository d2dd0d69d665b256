"""What every material supplies.

A Material is the user's description, and is never written to. Binding it to a model gives a Law,
whose constants are UFL expressions that follow the model's time and the design.
"""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import ufl

from ..._design.binding import Bindings
from ..._design.values import Limit, Value

I = ufl.Identity(3)
POISSON = Limit(lambda nu: -1 < nu < 0.5, "above -1 and below 0.5 (0.4999 is fine)")


def volume_change(H: Any, finite_strain: bool) -> Any:
    """det(I + H) - 1 without the cancellation, or at small strain its linear part."""
    if not finite_strain:
        return ufl.tr(H)
    return ufl.tr(H) + (ufl.tr(H) ** 2 - ufl.tr(H * H)) / 2 + ufl.det(H)


def shear_and_bulk(E: Any, nu: Any) -> tuple[Any, Any]:
    """The shear and the bulk modulus."""
    return E / (2 * (1 + nu)), E / (3 * (1 - 2 * nu))


class Law:
    """A material that is bound to a model."""

    finite_strain = True

    def moduli(self) -> tuple[Any, Any]:
        """The shear and bulk moduli of the undeformed state."""
        raise NotImplementedError

    def margins(self) -> list[Any]:
        """What must not be negative, beside the moduli, for the material to make sense."""
        return []


class ElasticLaw(Law):
    """One whose energy is ``rest(H) + volumetric(dilatation(H))``, with H = F - I.

    The mixed form evaluates the second part at a projection of the dilatation.
    """

    def strain_energy(self, H: Any) -> Any:
        """The energy per undeformed volume."""
        return self.rest(H) + self.volumetric(self.dilatation(H))

    def rest(self, H: Any) -> Any:
        """The part of the energy that is never projected."""
        raise NotImplementedError

    def dilatation(self, H: Any) -> Any:
        """The measure of the change of volume."""
        return volume_change(H, self.finite_strain)

    def volumetric(self, e: Any) -> Any:
        """The energy of a dilatation."""
        raise NotImplementedError


class Update(NamedTuple):
    """The end of a step at one point, in UFL.

    Attributes:
        stress: The Cauchy stress.
        state: The internal variables, as one vector.
        flowing: 1 on the inelastic branch of a non-smooth law, and else 0.
        range_used: The size of the step, against the largest that the update can integrate.
        trial: The trial stress that sets the direction of flow, if there is one.
        excess: How far it lies beyond the yield surface, relative to the first yield stress.
    """

    stress: Any
    state: Any
    flowing: Any = 0
    range_used: Any = 0
    trial: Any = None
    excess: Any = -1


class Steering(NamedTuple):
    """How Newton's method wants a point linearised, in UFL. Both are 0 at an equilibrium.

    Attributes:
        secant_blend: It changes no value, but from 0 to 1 it blends the tangent into the secant.
        stays_elastic: 1 keeps the point on its elastic branch.
    """

    secant_blend: Any = 0
    stays_elastic: Any = 0


UNSTEERED = Steering()


class HistoryLaw(Law):
    """One whose stress depends on its past."""

    def virgin(self) -> np.ndarray:
        """The internal variables at the start."""
        raise NotImplementedError

    def update(self, H: Any, old: Any, dt: Any, steering: Steering = UNSTEERED) -> Update:
        """The step to the displacement gradient H = F - I."""
        raise NotImplementedError

    def variables(self, state: Any) -> dict[str, Any]:
        """The internal variables that a response may read, by name."""
        raise NotImplementedError

    def yield_strains(self, state: Any) -> Any:
        """The plastic strain, in multiples of the strain at first yield; None if it has none."""
        return None


def constant(limit: Limit | None = None, **options: Any) -> Any:
    """Declare a field of a Material as a constant, with the range that it must lie in."""
    return dataclasses.field(metadata={"limit": limit}, **options)


@dataclass(frozen=True, eq=False)
class Material:
    """A material. Its constants are values."""

    expansion: Value = dataclasses.field(default=0, kw_only=True)

    def __post_init__(self) -> None:
        for name, label, limit in _constants(self):
            if limit:
                limit.check(label, getattr(self, name))


def _constants(material: Material) -> list[tuple[str, str, Limit | None]]:
    fields = [field for field in dataclasses.fields(material) if "limit" in field.metadata]
    return [(f.name, f"{f.name} of {type(material).__name__}", f.metadata["limit"]) for f in fields]


def bound_constants(material: Material, bindings: Bindings) -> dict[str, Any]:
    """The UFL scalar of each of a material's constants, by name."""
    return {
        name: bindings.scalar(getattr(material, name), label, limit)
        for name, label, limit in _constants(material)
    }


def constants_of(material: Material) -> dict[str, Any]:
    """The same as the user gave them."""
    return {name: getattr(material, name) for name, _, _ in _constants(material)}
