"""The elastic materials."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import ufl

from ..._common.parallel import together
from ..._compiler.symbolic import Number
from ..._design.binding import Bindings
from ..._design.values import POSITIVE, Limit, Value
from ..._errors import InputError

I = ufl.Identity(3)
POISSON = Limit(lambda nu: -1 < nu < 0.5, "above -1 and below 0.5 (0.4999 is fine)")


class Material:
    """A material. Its constants are values."""

    _limits: ClassVar[dict[str, Limit | None]] = {}
    finite_strain = True

    def __post_init__(self) -> None:
        for name, limit in self._limits.items():
            if limit:
                limit.check(f"{name} of {type(self).__name__}", getattr(self, name))

    def _bound(self, bindings: Bindings) -> Self:
        """A copy whose constants are UFL expressions that follow the model's time."""
        copy = object.__new__(type(self))
        copy.__dict__.update(self.__dict__)
        for name, limit in self._limits.items():
            label = f"{name} of {type(self).__name__}"
            copy.__dict__[name] = bindings.scalar(getattr(self, name), label, limit)
        return copy

    def _moduli(self) -> tuple[Any, Any]:
        """The shear and bulk moduli of the undeformed state."""
        raise NotImplementedError

    def _margins(self) -> list[Any]:
        """What must not be negative, beside the moduli, for the material to make sense."""
        return []

    def _volume_change(self, H: Any) -> Any:
        """det(I + H) - 1 without the cancellation, or at small strain its linear part."""
        if not self.finite_strain:
            return ufl.tr(H)
        return ufl.tr(H) + (ufl.tr(H) ** 2 - ufl.tr(H * H)) / 2 + ufl.det(H)


class Elastic(Material):
    """A material whose energy is ``_rest(H) + _volumetric(_dilatation(H))``, with H = F - I.

    The mixed form evaluates the second part at a projection of the dilatation.
    """

    def strain_energy(self, H: Any) -> Any:
        """The energy per undeformed volume, in UFL, at the 3 x 3 displacement gradient H."""
        return self._rest(H) + self._volumetric(self._dilatation(H))

    def _rest(self, H: Any) -> Any:
        raise NotImplementedError

    def _dilatation(self, H: Any) -> Any:
        return self._volume_change(H)

    def _volumetric(self, e: Any) -> Any:
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class _Lame(Elastic):
    E: Value
    nu: Value
    _limits: ClassVar = {"E": POSITIVE, "nu": POISSON}

    @property
    def _mu(self) -> Any:
        return self.E / (2 * (1 + self.nu))

    def _moduli(self) -> tuple[Any, Any]:
        return self._mu, self.E / (3 * (1 - 2 * self.nu))

    def _volumetric(self, e: Any) -> Any:
        return self._mu * self.nu / (1 - 2 * self.nu) * e**2  # lambda / 2


class LinearElastic(_Lame):
    """Hooke's law at small strain, with Young's modulus ``E`` and Poisson's ratio ``nu``."""

    finite_strain = False

    def _rest(self, H: Any) -> Any:
        return self._mu * ufl.inner(ufl.sym(H), ufl.sym(H))


class StVenantKirchhoff(_Lame):
    """Hooke's law between the Green-Lagrange strain and the second Piola-Kirchhoff stress."""

    def _rest(self, H: Any) -> Any:
        strain = ufl.sym(H) + H.T * H / 2
        return self._mu * ufl.inner(strain, strain)

    def _dilatation(self, H: Any) -> Any:
        return ufl.tr(H) + ufl.inner(H, H) / 2


class NeoHookean(_Lame):
    """W = mu/2 (I1 - 3) - mu ln J + lambda/2 (ln J)^2, from ``E`` and ``nu``."""

    def _rest(self, H: Any) -> Any:
        return self._mu * (ufl.tr(H) + ufl.inner(H, H) / 2 - self._dilatation(H))

    def _dilatation(self, H: Any) -> Any:
        return ufl.ln(ufl.det(I + H))


@dataclass(frozen=True, eq=False)
class MooneyRivlin(Elastic):
    """W = C10 (I1 - 3) + C01 (I2 - 3) + K/2 (J - 1)^2, with isochoric invariants."""

    C10: Value
    C01: Value
    K: Value
    _limits: ClassVar = {"C10": None, "C01": None, "K": POSITIVE}

    def _moduli(self) -> tuple[Any, Any]:
        return 2 * (self.C10 + self.C01), self.K

    def _rest(self, H: Any) -> Any:
        F = I + H
        C, scale = F.T * F, ufl.det(F) ** (-2 / 3)
        I1, I2 = ufl.tr(C), (ufl.tr(C) ** 2 - ufl.inner(C, C)) / 2
        return self.C10 * (scale * I1 - 3) + self.C01 * (scale**2 * I2 - 3)

    def _volumetric(self, e: Any) -> Any:
        return self.K / 2 * e**2


@dataclass(frozen=True, eq=False)
class Hyperelastic(Elastic):
    """The material of a function ``energy(F)``, in UFL on the 3 x 3 deformation gradient.

    The function may use parameters and ``ufl.SpatialCoordinate``.
    """

    energy: Callable[[Any], Any]
    _zero: Any = dataclasses.field(default=None, repr=False, kw_only=True)

    def __post_init__(self) -> None:
        if not callable(self.energy) or isinstance(self.energy, ufl.core.expr.Expr):
            raise InputError(f"Hyperelastic takes a function energy(F), not {self.energy!r}.")

    def _bound(self, bindings: Bindings) -> Self:
        mesh = bindings.mesh
        placeholder = ufl.Constant(mesh.ufl_domain(), (3, 3))
        with together(mesh.comm):
            W = self.energy(placeholder)
        if not isinstance(W, ufl.core.expr.Expr) or W.ufl_shape != ():
            raise InputError(f"energy(F) must return a UFL scalar, not {W}.")
        W = bindings.adopt(W, "the energy of Hyperelastic", {"F": placeholder}, differentiated=True)
        return type(self)(lambda F: ufl.replace(W, {placeholder: F}), _zero=Number(mesh, 0.0))

    def strain_energy(self, H: Any) -> Any:
        return self.energy(I + H)

    def _moduli(self) -> tuple[Any, Any]:
        e = ufl.variable(self._zero)
        shear = self.energy(ufl.as_matrix([[1, e, 0], [0, 1, 0], [0, 0, 1]]))
        return tuple(ufl.diff(ufl.diff(W, e), e) for W in (shear, self._volumetric(e)))

    def _rest(self, H: Any) -> Any:
        return self.strain_energy(H) - self._volumetric(self._dilatation(H))

    def _volumetric(self, e: Any) -> Any:
        return self.energy((1 + e) ** (1 / 3) * I)
