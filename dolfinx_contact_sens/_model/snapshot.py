"""A copy of a model's state, to return to after the model and the design have moved on."""

import contextlib
from collections.abc import Iterator
from typing import Any


class Snapshot:
    """The unknowns, the history and the inputs at an equilibrium.

    Args:
        model: The model, at that equilibrium.
        design: The state of its design.
        time: The time; None for the virgin state.
    """

    def __init__(self, model: Any, design: tuple, time: float | None) -> None:
        self.model, self.design = model, design
        self.time = float(model.bindings.time) if time is None else time
        fields = [*model.system.state, *(f for term in model.system.terms for f in term.outputs)]
        self._listed = model.bindings.listed
        self.inputs = model.bindings.inputs()
        self.arrays = {field: field.array.copy() for field in fields}

    def _apply(self) -> None:
        self.model.bindings.forget()
        self.model.bindings.listed = self._listed
        self.inputs.restore()
        for field, array in self.arrays.items():
            field.array[:] = array
        for term in self.model.contacts:
            term.primary.refresh()

    @contextlib.contextmanager
    def restored(self) -> Iterator[Any]:
        """Put the model and the design in this state for a while."""
        present = Snapshot(self.model, self.design, None)
        try:
            with self.model.space.design._at(self.design):
                self._apply()
                yield self.model
        finally:
            present._apply()
