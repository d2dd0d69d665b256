"""Materials with internal variables."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any, NamedTuple, Self

import numpy as np
import ufl

from ..._common.parallel import together
from ..._compiler.symbolic import Number
from ..._design.binding import Bindings
from ..._design.values import is_function, is_number
from ..._errors import InputError
from .elastic import I, Material


class Update(NamedTuple):
    """The end of a step at one point, in UFL.

    Attributes:
        stress: The Cauchy stress.
        state: The internal variables, as one vector.
        flowing: 1 on the inelastic branch of a non-smooth law, and else 0.
        reach: The size of the step, against the largest that the update can integrate.
        trial: The trial stress that sets the direction of flow, if there is one.
        excess: How far it lies beyond the yield surface, relative to the first yield stress.
    """

    stress: Any
    state: Any
    flowing: Any = 0
    reach: Any = 0
    trial: Any = None
    excess: Any = -1


class HistoryMaterial(Material):
    """A material whose stress depends on its past."""

    def _virgin(self, dim: int) -> np.ndarray:
        """The internal variables at the start."""
        raise NotImplementedError

    def _update(self, H: Any, old: Any, dt: Any, dim: int, secant_blend: Any = 0) -> Update:
        """The step to the displacement gradient H = F - I.

        ``secant_blend`` changes no value, but from 0 to 1 it blends the tangent into the secant.
        """
        raise NotImplementedError

    def _variables(self, state: Any, dim: int) -> dict[str, Any]:
        """The internal variables that a response may read, by name."""
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class Inelastic(HistoryMaterial):
    """A material of the user's own, given by its update over one step.

    Args:
        update: ``update(F, old, dt)`` returns ``(stress, new)`` in UFL. F is the 3 x 3
            deformation gradient at the end of the step, and ``stress`` the Cauchy stress there.
            ``old`` and ``new`` map names to the internal variables. The step ``dt`` may be zero.
            The function may use parameters and ``ufl.SpatialCoordinate``.
        state: ``{name: first value}``, each a number or an array.
        finite_strain: False for a law of small strain, which is sym(F) - I.
    """

    update: Callable[[Any, dict[str, Any], Any], tuple[Any, Mapping[str, Any]]]
    state: Mapping[str, Any]
    _: KW_ONLY
    finite_strain: bool = True

    def __post_init__(self) -> None:
        if not is_function(self.update):
            raise InputError(f"Inelastic takes a function update(F, old, dt), not {self.update!r}.")
        try:
            valid = bool(len(self._virgin(3)) and np.isfinite(self._virgin(3)).all())
        except (AttributeError, TypeError, ValueError):
            valid = False
        if not valid:
            raise InputError("The state of Inelastic must be a dictionary {name: number or array}.")

    def _virgin(self, dim: int) -> np.ndarray:
        return np.concatenate([np.ravel(value).astype(float) for value in self.state.values()])

    def _variables(self, state: Any, dim: int) -> dict[str, Any]:
        variables, entries = {}, iter(state)
        for name, first in self.state.items():
            array = np.empty(np.shape(first), dtype=object)
            for index in np.ndindex(array.shape):
                array[index] = next(entries)
            variables[name] = ufl.as_tensor(array.tolist()) if array.ndim else array.item()
        return variables

    def _bound(self, bindings: Bindings) -> Self:
        domain = bindings.mesh.ufl_domain()
        F, old, dt = (
            ufl.Constant(domain, shape) for shape in ((3, 3), (len(self._virgin(3)),), ())
        )
        variables = self._variables(old, 3)
        given = {"F": F, "dt": dt} | {f"old[{name!r}]": v for name, v in variables.items()}
        with together(bindings.mesh.comm):
            answer = self.update(F, variables, dt)
        stress, new = answer if isinstance(answer, tuple) and len(answer) == 2 else (None, None)
        if getattr(stress, "ufl_shape", ()) != (3, 3) or not isinstance(new, Mapping):
            raise InputError("update(F, old, dt) must return a 3 x 3 stress and a dictionary.")
        entries = [stress[index] for index in np.ndindex(3, 3)]
        for name, first in self.state.items():
            value: Any = ufl.as_ufl(float(new[name])) if is_number(new.get(name)) else new.get(name)
            if getattr(value, "ufl_shape", None) != np.shape(first):
                raise InputError(f"update must return a new {name!r} of shape {np.shape(first)}.")
            entries += [value[index] if index else value for index in np.ndindex(np.shape(first))]
        copy = super()._bound(bindings)
        traced = bindings.adopt(ufl.as_vector(entries), "the update of Inelastic", given)
        copy.__dict__["_traced"] = traced, F, old, dt
        copy.__dict__["_zero"] = Number(bindings.mesh)
        return copy

    def _update(self, H: Any, old: Any, dt: Any, dim: int, secant_blend: Any = 0) -> Update:
        traced, *placeholders = self.__dict__["_traced"]
        entries = list(ufl.replace(traced, dict(zip(placeholders, (I + H, old, dt), strict=True))))
        stress = ufl.as_matrix([entries[:3], entries[3:6], entries[6:9]])
        return Update(stress, ufl.as_vector(entries[9:]))

    def _moduli(self) -> tuple[Any, Any]:
        zero = self.__dict__["_zero"]
        e, old = ufl.variable(zero), ufl.as_vector([zero + v for v in self._virgin(3).tolist()])
        shear = self._update(ufl.as_matrix([[0, e, 0], [0, 0, 0], [0, 0, 0]]), old, zero, 3).stress
        swell = self._update(e * I, old, zero, 3).stress
        return ufl.diff(shear[0, 1], e), ufl.diff(ufl.tr(swell), e) / 9
