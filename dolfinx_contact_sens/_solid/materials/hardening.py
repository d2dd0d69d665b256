"""Isotropic hardening laws, and the plastic increment that each gives in a radial return."""

from __future__ import annotations

import bisect
import itertools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import ufl

from ..._common.parallel import together
from ..._compiler.symbolic import Number, frozen
from ..._design.binding import Bindings, evaluate, is_uniform
from ..._design.values import (
    NOT_NEGATIVE,
    POSITIVE,
    Ramp,
    Value,
    is_function,
    is_number,
    is_sequence,
)
from ..._errors import InputError
from ..._tables import load

# Maps (trial stress less the first yield stress, old plastic strain, elastic modulus) to the
# overstress and the increment d that solves: trial - modulus d = added stress at (old + d).
Return = Callable[[Any, Any, Any], tuple[Any, Any]]

_ITERATIONS = 7
_ROWS = 100
_SAME_STRESS = 1e-3  # The share by which a table's first stress may miss the yield stress.
_PROOF_STRAIN = 0.005  # A flow curve may start this late, as at Rp0.2 or Rp0.5.
_NEAR = 1.5  # A stress within this factor of the yield stress may be meant as that.
_ELASTIC_STRAIN = 0.015  # A metal's tensile curve has all but reached the yield stress by then.
_ALMOST = 0.9  # Of the yield stress.
_BEYOND = 3.0  # Times the strain at which it does so: where such a curve has levelled off.
_TO_PLASTIC = (
    "Subtract stress / E from each total strain, and start the table with the row "
    "(0, yield stress)."
)
_LEAST_OVERSTRESS = 1e-11  # Of the yield stress: keeps the logarithms of the return finite.
_SOLVED = 1e-9  # Relative: the misfit in stress that a return may leave.
_LARGEST_STRAIN = 20  # A column that goes beyond it is in percent, or is no strain.
_CLOSE_FIT = 1e-5  # Of the last stress: how closely a thinned table follows the whole.
_LOOSE_FIT = 1e-3  # The same, once it has _ROWS rows.
_PROBES = (1e-3, 1.0)  # The plastic strains at which a law must add no negative stress.


@dataclass(frozen=True, eq=False)
class Voce:
    """Adds ``saturation`` (1 - exp(-``rate`` e)) + ``modulus`` e to the yield stress.

    Args:
        saturation: The stress that the exponential part adds in the end; zero or more.
        rate: How fast it does so, per unit of the equivalent plastic strain e; zero or more.
        modulus: The slope of the linear part, a stress; zero or more.
    """

    saturation: Value
    rate: Value
    modulus: Value = 0

    def __post_init__(self) -> None:
        for name in ("saturation", "rate", "modulus"):
            NOT_NEGATIVE.check(f"The {name} of Voce", getattr(self, name))

    def _function(self, bindings: Bindings, yield_stress: Any) -> Callable[[Any], Any]:
        Q, b, H = (
            bindings.scalar(v, f"The {k} of Voce", NOT_NEGATIVE) for k, v in vars(self).items()
        )
        return lambda e: Q * (1 - ufl.exp(-b * e)) + H * e


@dataclass(frozen=True, eq=False)
class Swift:
    """Multiplies the yield stress by (1 + e / ``strain``) ** ``exponent``.

    For the law K (e0 + e)^n, the yield stress is K e0^n.

    Args:
        strain: The positive offset e0 of the equivalent plastic strain e.
        exponent: The exponent n, without a unit; zero or more.
    """

    strain: Value
    exponent: Value

    def __post_init__(self) -> None:
        POSITIVE.check("The strain of Swift", self.strain)
        NOT_NEGATIVE.check("The exponent of Swift", self.exponent)

    def _function(self, bindings: Bindings, yield_stress: Any) -> Callable[[Any], Any]:
        e0 = bindings.scalar(self.strain, "The strain of Swift", POSITIVE)
        n = bindings.scalar(self.exponent, "The exponent of Swift", NOT_NEGATIVE)
        return lambda e: yield_stress * ((1 + e / e0) ** n - 1)


def _linear(H: Any) -> Return:
    return lambda trial, old, modulus: (trial - H * old, (trial - H * old) / (modulus + H))


def _curved(added: Callable[[Any], Any], yield_stress: Any, failed: Any) -> Return:
    def with_slope(e: Any) -> tuple[Any, Any]:
        e = ufl.variable(e)
        return (stress := added(e)), ufl.diff(stress, e)

    def solve(trial: Any, old: Any, modulus: Any) -> tuple[Any, Any]:
        start = added(old)
        target = ufl.max_value(trial - start, _LEAST_OVERSTRESS * yield_stress)
        # Newton's method between the logarithms is exact for a power law, even one whose slope
        # is infinite at zero, and it keeps the increment positive.
        d = target / modulus
        for _ in range(_ITERATIONS):
            stress, slope = with_slope(old + d)
            rise = modulus * d + stress - start
            d = frozen(d * (target / rise) ** (rise / (d * (modulus + slope))))
        # One plain step from the root has the root's value and its exact first derivatives.
        stress, slope = with_slope(old + d)
        misfit = trial - modulus * d - stress
        solved = ufl.lt(abs(misfit), _SOLVED * (yield_stress + abs(trial)))
        return trial - start, ufl.conditional(
            solved, d + misfit / (modulus + frozen(slope)), failed
        )

    return solve


def _piecewise(rows: list[tuple[Any, Any]]) -> Return:
    def solve(trial: Any, old: Any, modulus: Any) -> tuple[Any, Any]:
        # Each row overrides those before it, once the strain has passed it.
        start = d = None
        for (e0, s0), (e1, s1) in zip(rows, rows[1:] + rows[-1:], strict=True):
            H = 0 if e1 is e0 else (s1 - s0) / (e1 - e0)
            line = s0 + H * (old - e0)
            step = (trial - line) / (modulus + H)
            start = line if start is None else ufl.conditional(ufl.ge(old, e0), line, start)
            d = (
                step
                if d is None
                else ufl.conditional(ufl.gt(trial + modulus * (old - e0), s0), step, d)
            )
        return trial - start, d

    return solve


def from_file(path: Path) -> list[tuple[float, float]]:
    """The rows of a CSV file of plastic strains and stresses."""
    content = load(path)
    values = content.complete(path, slice(None))
    first = " ".join(content.headers[0]).lower()
    remedy = "Pass a table from cs.read_table(path, columns), with the strain as a plain number."
    if values.shape[1] != 2:
        raise InputError(f"{path} has {values.shape[1]} columns of numbers, not 2. {remedy}")
    if "%" in first or "stress" in first or values[:, 0].max() > _LARGEST_STRAIN:
        raise InputError(f"The first column of {path} is in percent, or is no strain. {remedy}")
    if "total" in first and "plastic" not in first:
        raise InputError(f"{path} lists total strains, not plastic strains. {_TO_PLASTIC}")
    return [(e, stress) for e, stress in values.tolist()]


def _thinned(rows: list[tuple[float, Value]]) -> list[tuple[float, Value]]:
    """As few rows of a long, measured table as follow it closely, since each costs time."""
    if len(rows) <= _ROWS or not all(is_number(stress) for _, stress in rows):
        return rows
    e, stress = np.array(rows).T
    kept = [0, len(rows) - 1]
    tolerance = _CLOSE_FIT * stress[-1]
    while (miss := np.abs(np.interp(e, e[kept], stress[kept]) - stress)).max() > tolerance:
        bisect.insort(kept, int(miss.argmax()))
        if len(kept) >= _ROWS and miss.max() < _LOOSE_FIT * stress[-1]:
            break
    return [rows[i] for i in kept]


def _present(value: Any) -> float:
    """The number that a value is at the present design, or NaN if it varies in space or time."""
    if is_number(value):
        return float(value)
    if isinstance(value, ufl.classes.Expr) and not value.ufl_shape and is_uniform(value):
        return evaluate(value, "A stress of J2Plasticity")[0]
    return np.nan


def _stress_at_zero(strain: float, stress: Value, yield_stress: Value) -> Value:
    """The stress at no plastic strain, for a table whose first row comes later."""
    if strain > _PROOF_STRAIN:
        return 0.0
    first = _present(stress)
    expected = _present(yield_stress)
    if stress is yield_stress or abs(first - expected) <= _SAME_STRESS * abs(first):
        return stress
    if expected / _NEAR < first < expected * _NEAR:
        raise InputError(
            f"A hardening table starts with the stress {first:g} at the strain {strain:g}, but "
            f"the yield stress is {expected:g}. Start it with the row (0, 0), if it lists added "
            "stresses, or with (0, yield stress), if it lists flow stresses."
        )
    return 0.0


def _refuse_total_strains(rows: list[tuple[float, Value]], yield_stress: float) -> None:
    """Raise if a table rises from zero to the yield stress as an elastic line does, then bends."""
    strains, stresses = np.array([(e, _present(stress)) for e, stress in rows]).T
    if stresses[0] != 0 or not stresses[-1] >= _ALMOST * yield_stress:
        return
    onset = np.interp(_ALMOST * yield_stress, stresses, strains)
    later = np.interp(_BEYOND * onset, strains, stresses)
    if onset <= _ELASTIC_STRAIN and later < _NEAR * yield_stress:
        raise InputError(
            f"A hardening table rises from 0 to about the yield stress by the strain {onset:.2g}, "
            f"as a test curve over the total strain does. {_TO_PLASTIC} If it does list added "
            "stresses, add the yield stress to each."
        )


def table(hardening: Any, yield_stress: Value) -> list[tuple[float, Value]] | None:
    """The checked rows (plastic strain, stress) from strain 0 on, or None if it is no table."""
    if isinstance(hardening, Mapping):
        hardening = list(hardening.items())
    if not is_sequence(hardening):
        return None
    rows = list(hardening)
    if not rows or not all(
        is_sequence(row) and len(row) == 2 and is_number(row[0]) for row in rows
    ):
        raise InputError("A hardening table is a list of rows (plastic strain, added stress).")
    strains = np.array([row[0] for row in rows], dtype=float)
    for i in np.flatnonzero(~(np.diff(strains, prepend=-1e-300) > 0) | ~np.isfinite(strains))[:1]:
        raise InputError(
            f"The plastic strains of a hardening table must increase from 0 or more, but row "
            f"{i + 1} has {strains[i]:g}. Sort the table."
        )
    rows = [(float(e), stress) for e, stress in rows]
    if strains[0] > 0:
        rows.insert(0, (0.0, _stress_at_zero(strains[0], rows[0][1], yield_stress)))
    return rows


def check_table(hardening: Any, yield_stress: Value) -> None:
    """Raise if a table is not a hardening curve that starts at the yield stress."""
    if (rows := table(hardening, yield_stress)) is None:
        return
    first = rows[0][1]
    if is_number(first) and first != 0 and first is not yield_stress:
        miss = abs(first - _present(yield_stress))
        if not miss <= _SAME_STRESS * abs(first):
            raise InputError(
                f"A hardening table starts with the stress {first:g}. Valid choices: 0, if it "
                "lists added stresses, or the yield stress, if it lists flow stresses."
            )
    numbers = [float(stress) for _, stress in rows if is_number(stress)]
    if (np.diff(numbers) < 0).any():
        raise InputError(
            "The stresses of a hardening table must not fall. Sort it, and use true stresses."
        )
    _refuse_total_strains(rows, _present(yield_stress))


def _from_table(rows: list[tuple[float, Value]], bindings: Bindings) -> tuple[Return, list[Any]]:
    strains = [Number(bindings.mesh, e) for e, _ in rows]
    stresses = [
        Number(bindings.mesh, s) if is_number(s) else bindings.scalar(s, "A stress of a table")
        for _, s in rows
    ]
    rises = [after - before for before, after in itertools.pairwise(stresses)]
    return _piecewise([(e, s - stresses[0]) for e, s in zip(strains, stresses, strict=True)]), rises


def _from_function(function: Callable[[Any], Any], bindings: Bindings) -> Callable[[Any], Any]:
    e = ufl.Constant(bindings.mesh.ufl_domain())
    with together(bindings.mesh.comm):
        try:
            stress = bindings.adopt(ufl.as_ufl(function(e)), "the hardening", {"e": e})
        except (TypeError, ValueError) as error:
            raise InputError(f"hardening(e) must map a UFL scalar to another: {error}") from error
    return lambda strain: ufl.replace(stress, {e: strain})


def bind(
    hardening: Any, bindings: Bindings, given: Value, yield_stress: Any
) -> tuple[Return, list[Any]]:
    """Bind any kind of hardening to a model.

    The yield stress comes both as the user has given it, and bound to the model.

    Returns:
        The radial return, and the UFL scalars that must not be negative.
    """
    if (rows := table(hardening, given)) is not None:
        return _from_table(_thinned(rows), bindings)
    failed = Number(bindings.mesh, np.nan)
    if isinstance(hardening, Voce | Swift):
        added = hardening._function(bindings, yield_stress)
        return _curved(added, yield_stress, failed), [added(ufl.as_ufl(e)) for e in _PROBES]
    if is_function(hardening) and not isinstance(hardening, Ramp):
        return _curved(_from_function(hardening, bindings), yield_stress, failed), []
    modulus = bindings.scalar(hardening, "The hardening of J2Plasticity", NOT_NEGATIVE)
    return _linear(modulus), [modulus]
