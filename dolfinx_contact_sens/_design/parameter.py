"""A design parameter."""

import math
import weakref
from collections.abc import Callable, Mapping
from typing import Any

from .._errors import InputError
from .binding import Slot
from .values import is_number


class Parameter(Slot):
    """A design parameter: a UFL scalar with a ``name`` and a ``value``.

    Args:
        mesh: The design's mesh.
        name: Its name.
        value: Its value.
        update: The design's method that sets parameters.
    """

    def __init__(
        self, mesh: Any, name: str, value: float, update: Callable[[Mapping[str, float]], None]
    ) -> None:
        super().__init__(mesh, value)
        self.name = name
        self.slopes = {self: 1.0}
        self._update = weakref.WeakMethod(update)

    @property
    def value(self) -> Any:
        """The present value. Setting it is the same as ``design.update``."""
        return self._cpp_object.value

    @value.setter
    def value(self, value: float) -> None:
        if (update := self._update()) is None:
            overwrite(self, value)
        else:
            update({self.name: value})

    def __str__(self) -> str:
        return self.name


def overwrite(parameter: Parameter, value: float) -> None:
    """Set a parameter without moving the mesh."""
    parameter.value[...] = value


def checked_value(name: Any, value: Any) -> float:
    """The value of a parameter, or an InputError."""
    if not isinstance(name, str) or not name:
        raise InputError(f"The name of a parameter must be a string, not {name!r}.")
    if not is_number(value) or not math.isfinite(value):
        raise InputError(f"The parameter {name!r} must be a finite number, not {value!r}.")
    return float(value)
