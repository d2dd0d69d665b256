"""A material of the user's own, with internal variables."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
import ufl

from ..._common.parallel import together
from ..._compiler.symbolic import Number
from ..._design.binding import Bindings
from ..._design.values import is_function, is_number
from ..._errors import InputError
from .material import UNSTEERED, HistoryLaw, I, Material, Steering, Update


@dataclass(frozen=True, eq=False)
class Inelastic(Material):
    """A material of the user's own, given by its update over one step.

    Args:
        update: ``update(F, old, dt)`` returns ``(stress, new)`` in UFL. F is the 3 x 3
            deformation gradient at the end of the step, and ``stress`` the Cauchy stress there.
            ``old`` and ``new`` map names to the internal variables. The step ``dt`` may be zero.
            The function may use parameters and ``ufl.SpatialCoordinate``.
        state: ``{name: first value}``, each a number or an array.
        finite_strain: False for a law of small strain, which is sym(F) - I.
        expansion: The linear coefficient of thermal expansion. F is then without the thermal part.
    """

    update: Callable[[Any, dict[str, Any], Any], tuple[Any, Mapping[str, Any]]]
    state: Mapping[str, Any]
    _: KW_ONLY
    finite_strain: bool = True

    def __post_init__(self) -> None:
        if not is_function(self.update):
            raise InputError(f"Inelastic takes a function update(F, old, dt), not {self.update!r}.")
        try:
            first = _flattened(self.state)
            valid = bool(len(first) and np.isfinite(first).all())
        except (AttributeError, TypeError, ValueError):
            valid = False
        if not valid:
            raise InputError("The state of Inelastic must be a dictionary {name: number or array}.")


def _flattened(state: Mapping[str, Any]) -> np.ndarray:
    return np.concatenate([np.ravel(value).astype(float) for value in state.values()])


class InelasticLaw(HistoryLaw):
    """An Inelastic that is bound to a model. Its function is called once, with placeholders."""

    def __init__(self, material: Inelastic, bindings: Bindings) -> None:
        self.finite_strain = material.finite_strain
        self._first = material.state
        domain = bindings.mesh.ufl_domain()
        F = ufl.Constant(domain, (3, 3))
        old = ufl.Constant(domain, self.virgin().shape)
        dt = ufl.Constant(domain)
        variables = self.variables(old)
        given = {"F": F, "dt": dt} | {f"old[{name!r}]": v for name, v in variables.items()}
        with together(bindings.mesh.comm):
            answer = material.update(F, variables, dt)
        self._placeholders = F, old, dt
        self._traced = bindings.adopt(self._as_vector(answer), "the update of Inelastic", given)
        self._zero = Number(bindings.mesh)

    def _as_vector(self, answer: Any) -> Any:
        """The nine stresses, and then the internal variables."""
        stress: Any
        stress, new = answer if isinstance(answer, tuple) and len(answer) == 2 else (None, None)
        if getattr(stress, "ufl_shape", ()) != (3, 3) or not isinstance(new, Mapping):
            raise InputError("update(F, old, dt) must return a 3 x 3 stress and a dictionary.")
        entries = [stress[index] for index in np.ndindex(3, 3)]
        for name, first in self._first.items():
            value = new.get(name, "missing")
            if is_number(value):
                value = ufl.as_ufl(float(value))
            if getattr(value, "ufl_shape", None) != np.shape(first):
                raise InputError(f"update must return a new {name!r} of shape {np.shape(first)}.")
            entries += [value[index] if index else value for index in np.ndindex(np.shape(first))]
        return ufl.as_vector(entries)

    def virgin(self) -> np.ndarray:
        return _flattened(self._first)

    def variables(self, state: Any) -> dict[str, Any]:
        variables = {}
        entries = iter(state)
        for name, first in self._first.items():
            array = np.empty(np.shape(first), dtype=object)
            for index in np.ndindex(array.shape):
                array[index] = next(entries)
            variables[name] = ufl.as_tensor(array.tolist()) if array.ndim else array.item()
        return variables

    def update(self, H: Any, old: Any, dt: Any, steering: Steering = UNSTEERED) -> Update:
        arguments = dict(zip(self._placeholders, (I + H, old, dt), strict=True))
        entries = list(ufl.replace(self._traced, arguments))
        stress = ufl.as_matrix([entries[:3], entries[3:6], entries[6:9]])
        return Update(stress, ufl.as_vector(entries[9:]))

    def moduli(self) -> tuple[Any, Any]:
        zero = self._zero
        e = ufl.variable(zero)
        old = ufl.as_vector([zero + value for value in self.virgin().tolist()])
        shear = self.update(ufl.as_matrix([[0, e, 0], [0, 0, 0], [0, 0, 0]]), old, zero).stress
        swell = self.update(e * I, old, zero).stress
        return ufl.diff(shear[0, 1], e), ufl.diff(ufl.tr(swell), e) / 9
