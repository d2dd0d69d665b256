"""Von Mises plasticity, at small and at finite strain (section 3 of Kim's chapter)."""

from __future__ import annotations

import os
from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np
import ufl

from ..._common.parallel import on_root
from ..._compiler.symbolic import frozen
from ..._design.binding import Bindings
from ..._design.values import NOT_NEGATIVE, POSITIVE, Value, is_number
from . import hardening
from .elastic import POISSON, I
from .inelastic import HistoryMaterial, Update
from .matrix_functions import STRAIN_RANGE, expm1, log1p

# Below this share of the yield stress, an overstress is round-off from the step before.
_YIELD_TOLERANCE = 1e-11


def _entries(dim: int, symmetric: bool) -> list[tuple[int, int]]:
    """The entries of a 3 x 3 tensor that need storing."""
    pairs = [(i, j) for i in range(3) for j in range(i if symmetric else 0, 3)]
    return [(i, j) for i, j in pairs if i == j or max(i, j) < dim]


def _tensor(stored: Iterator[Any], dim: int, symmetric: bool) -> Any:
    values = dict(zip(_entries(dim, symmetric), stored, strict=False))
    return ufl.as_matrix(
        [[values.get((i, j), values.get((j, i), 0)) for j in range(3)] for i in range(3)]
    )


@dataclass(frozen=True, eq=False)
class J2Plasticity(HistoryMaterial):
    """Von Mises plasticity with isotropic and linear kinematic hardening.

    At finite strain, F = Fe Fp, the Kirchhoff stress is linear in the logarithmic elastic strain,
    and the plastic flow is integrated by the exponential map.

    Args:
        E: Young's modulus.
        nu: Poisson's ratio.
        yield_stress: The first yield stress.
        hardening: A modulus; a ``Voce`` or a ``Swift``; a UFL function of the equivalent plastic
            strain that gives the added stress; or a table of rows (plastic strain, added
            stress), which is constant after its last row; or a CSV file of such rows.
        finite_strain: False for the theory of small strain.
        kinematic: The kinematic hardening modulus: the slope that it adds to the curve of
            stress over plastic strain in tension.
    """

    E: Value
    nu: Value
    yield_stress: Value
    hardening: Any = 0
    _: KW_ONLY
    finite_strain: bool = True
    kinematic: Value = 0
    _limits: ClassVar = {
        "E": POSITIVE,
        "nu": POISSON,
        "yield_stress": POSITIVE,
        "kinematic": NOT_NEGATIVE,
    }

    def __post_init__(self) -> None:
        super().__post_init__()
        NOT_NEGATIVE.check("The hardening of J2Plasticity", self.hardening)
        hardening.check_table(self.hardening, self.yield_stress)

    def _bound(self, bindings: Bindings) -> Self:
        copy = super()._bound(bindings)
        if isinstance(given := self.hardening, str | os.PathLike):
            given = on_root(bindings.mesh.comm, lambda: hardening.from_file(Path(self.hardening)))
            hardening.check_table(given, self.yield_stress)
        law, slopes = hardening.bind(given, bindings, copy.yield_stress)
        copy.__dict__.update(hardening=law, _slopes=slopes)
        if not self._shifts:
            copy.__dict__["kinematic"] = 0
        return copy

    @property
    def _shifts(self) -> bool:
        return not (is_number(self.kinematic) and self.kinematic == 0)

    def _moduli(self) -> tuple[Any, Any]:
        return self.E / (2 * (1 + self.nu)), self.E / (3 * (1 - 2 * self.nu))

    def _margins(self) -> list[Any]:
        return [self.yield_stress - 1e-300, self.kinematic, *self.__dict__["_slopes"]]

    def _virgin(self, dim: int) -> np.ndarray:
        """The plastic strain; Fp^-1 - I, or at small strain -eps_p; and any back stress."""
        back = len(_entries(dim, True)) if self._shifts else 0
        return np.zeros(1 + len(_entries(dim, not self.finite_strain)) + back)

    def _unpack(self, state: Any, dim: int) -> tuple[Any, Any, Any]:
        stored = iter(state)
        return (
            next(stored),
            _tensor(stored, dim, not self.finite_strain),
            _tensor(stored, dim, True),
        )

    def _variables(self, state: Any, dim: int) -> dict[str, Any]:
        strain, _, back = self._unpack(state, dim)
        return {"plastic_strain": strain, "back_stress": back}

    def _update(self, H: Any, old: Any, dt: Any, dim: int, secant_blend: Any = 0) -> Update:
        (mu, K), (alpha, Hp, back) = self._moduli(), self._unpack(old, dim)
        if self.finite_strain:
            He = H + Hp + H * Hp
            strain = log1p(He + He.T + He.T * He) / 2
        else:
            strain = ufl.sym(H) + Hp
        strain = _tensor((strain[i, j] for i, j in _entries(dim, True)), dim, True)

        shifted = 2 * mu * ufl.dev(strain) - back
        trial = ufl.sqrt(1.5 * ufl.inner(shifted, shifted))
        trial += secant_blend * (frozen(trial) - trial)
        excess, increment = self.hardening(
            trial - self.yield_stress, alpha, 3 * mu + self.kinematic
        )
        # The elastic branch is chosen whole, as the norm has no derivative at zero stress.
        flowing = ufl.gt(excess, _YIELD_TOLERANCE * self.yield_stress)
        flow = ufl.conditional(flowing, 1.5 * increment / trial, 0) * shifted
        stress = 2 * mu * (ufl.dev(strain) - flow) + K * ufl.tr(strain) * I
        alpha += ufl.conditional(flowing, increment, 0)
        back += 2 / 3 * self.kinematic * flow

        reach = 0
        if self.finite_strain:
            # The stress belongs to the intermediate configuration. Fe turns it, and since the
            # two are coaxial but for a back stress, Fe's stretch cancels.
            Fe = I + He
            stress = ufl.sym(ufl.cofac(Fe) * stress * Fe.T) / ufl.det(Fe) ** 2
            Hp += (I + Hp) * expm1(-flow)
            reach = ufl.sqrt(ufl.inner(strain, strain)) / STRAIN_RANGE
        else:
            Hp -= flow
        new = [alpha, *(Hp[i, j] for i, j in _entries(dim, not self.finite_strain))]
        new += [back[i, j] for i, j in _entries(dim, True) if self._shifts]
        flags = ufl.conditional(flowing, 1, 0), reach, shifted, excess / self.yield_stress
        return Update(stress, ufl.as_vector(new), *flags)
