"""Metal plasticity, at small and at finite strain (section 3 of Kim's chapter)."""

from __future__ import annotations

import os
from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass
from pathlib import Path
from typing import Any

import numpy as np
import ufl

from ..._common.parallel import on_root
from ..._compiler.symbolic import frozen
from ..._design.binding import Bindings
from ..._design.values import NOT_NEGATIVE, POSITIVE, Value, is_zero
from ..._errors import InputError
from . import hardening
from .anisotropy import Hill, HillCriterion
from .material import (
    POISSON,
    UNSTEERED,
    HistoryLaw,
    I,
    Material,
    Steering,
    Update,
    bound_constants,
    constant,
    shear_and_bulk,
)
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
class J2Plasticity(Material):
    """Von Mises or Hill plasticity with isotropic and linear kinematic hardening.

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
        anisotropy: A ``Hill``, in place of von Mises's criterion.
        expansion: The linear coefficient of thermal expansion.
    """

    E: Value = constant(POSITIVE)
    nu: Value = constant(POISSON)
    yield_stress: Value = constant(POSITIVE)
    hardening: Any = 0
    _: KW_ONLY
    finite_strain: bool = True
    kinematic: Value = constant(NOT_NEGATIVE, default=0)
    anisotropy: Hill | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        NOT_NEGATIVE.check("The hardening of J2Plasticity", self.hardening)
        hardening.check_table(self.hardening, self.yield_stress)
        if not (self.anisotropy is None or isinstance(self.anisotropy, Hill)):
            raise InputError(
                f"anisotropy must be a cs.Hill(r0, r45, r90), not {self.anisotropy!r}."
            )


class J2Law(HistoryLaw):
    """A J2Plasticity that is bound to a model.

    Its state is the equivalent plastic strain; Fp^-1 - I, or at small strain -eps_p; and any back
    stress.
    """

    def __init__(self, material: J2Plasticity, bindings: Bindings) -> None:
        self.finite_strain = material.finite_strain
        self._dim = bindings.mesh.topology.dim
        constants = bound_constants(material, bindings)
        self._mu, self._K = shear_and_bulk(constants["E"], constants["nu"])
        self._yield_stress = constants["yield_stress"]
        self._has_back_stress = not is_zero(material.kinematic)
        self._kinematic = constants["kinematic"] if self._has_back_stress else 0
        curve = material.hardening
        if isinstance(curve, str | os.PathLike):
            path = Path(curve)
            curve = on_root(bindings.mesh.comm, lambda: hardening.from_file(path))
            hardening.check_table(curve, material.yield_stress)
        self._radial_return, self._slopes = hardening.bind(
            curve, bindings, material.yield_stress, self._yield_stress
        )
        self._hill = HillCriterion(material.anisotropy, bindings) if material.anisotropy else None

    def moduli(self) -> tuple[Any, Any]:
        return self._mu, self._K

    def margins(self) -> list[Any]:
        of_criterion = self._hill.margins if self._hill else []
        return [self._yield_stress - 1e-300, self._kinematic, *self._slopes, *of_criterion]

    def _packed(self, alpha: Any, Hp: Any, back: Any) -> list[Any]:
        state = [alpha, *(Hp[i, j] for i, j in _entries(self._dim, not self.finite_strain))]
        if self._has_back_stress:
            state += [back[i, j] for i, j in _entries(self._dim, True)]
        return state

    def _unpacked(self, state: Any) -> tuple[Any, Any, Any]:
        stored = iter(state)
        alpha = next(stored)
        Hp = _tensor(stored, self._dim, not self.finite_strain)
        return alpha, Hp, _tensor(stored, self._dim, True)

    def virgin(self) -> np.ndarray:
        return np.array(self._packed(0.0, np.zeros((3, 3)), np.zeros((3, 3))))

    def variables(self, state: Any) -> dict[str, Any]:
        alpha, _, back = self._unpacked(state)
        return {"plastic_strain": alpha, "back_stress": back}

    def yield_strains(self, state: Any) -> Any:
        return 3 * self._mu * self._unpacked(state)[0] / self._yield_stress

    def _flows(self, excess: Any, steering: Steering) -> Any:
        return ufl.gt((1 - steering.stays_elastic) * excess, _YIELD_TOLERANCE * self._yield_stress)

    def _return_map(self, shifted: Any, alpha: Any, steering: Steering) -> tuple[Any, Any, Any]:
        """The overstress, the increment of alpha if it flows, and that of the plastic strain."""
        # The elastic branch is chosen whole, as the norm has no derivative at zero stress.
        modulus = 3 * self._mu + self._kinematic
        secant_blend = steering.secant_blend
        if self._hill:
            excess, increment, flow = self._hill.return_map(
                shifted, modulus / 1.5, self._yield_stress, self._radial_return, alpha, secant_blend
            )
            entries = (flow[i, j] for i, j in _entries(self._dim, True))
            chosen = (ufl.conditional(self._flows(excess, steering), entry, 0) for entry in entries)
            return excess, increment, _tensor(chosen, self._dim, True)
        trial = ufl.sqrt(1.5 * ufl.inner(shifted, shifted))
        trial += secant_blend * (frozen(trial) - trial)
        excess, increment = self._radial_return(trial - self._yield_stress, alpha, modulus)
        share = ufl.conditional(self._flows(excess, steering), 1.5 * increment / trial, 0)
        return excess, increment, share * shifted

    def update(self, H: Any, old: Any, dt: Any, steering: Steering = UNSTEERED) -> Update:
        mu, K = self.moduli()
        alpha, Hp, back = self._unpacked(old)
        if self.finite_strain:
            He = H + Hp + H * Hp
            strain = log1p(He + He.T + He.T * He) / 2
        else:
            strain = ufl.sym(H) + Hp
        strain = _tensor((strain[i, j] for i, j in _entries(self._dim, True)), self._dim, True)

        shifted = 2 * mu * ufl.dev(strain) - back
        excess, increment, flow = self._return_map(shifted, alpha, steering)
        flowing = self._flows(excess, steering)
        stress = 2 * mu * (ufl.dev(strain) - flow) + K * ufl.tr(strain) * I
        alpha += ufl.conditional(flowing, increment, 0)
        back += 2 / 3 * self._kinematic * flow

        range_used = 0
        if self.finite_strain:
            # The stress belongs to the intermediate configuration. Fe turns it, and since the
            # two are coaxial but for a back stress, Fe's stretch cancels.
            Fe = I + He
            stress = ufl.sym(ufl.cofac(Fe) * stress * Fe.T) / ufl.det(Fe) ** 2
            Hp += (I + Hp) * expm1(-flow)
            range_used = ufl.sqrt(ufl.inner(strain, strain)) / STRAIN_RANGE
        else:
            Hp -= flow
        return Update(
            stress,
            state=ufl.as_vector(self._packed(alpha, Hp, back)),
            flowing=ufl.conditional(flowing, 1, 0),
            range_used=range_used,
            trial=shifted,
            excess=excess / self._yield_stress,
        )
