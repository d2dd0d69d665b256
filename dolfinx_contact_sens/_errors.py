"""The package's exceptions."""

import difflib
from collections.abc import Iterable
from typing import Any


class InputError(ValueError):
    """An input is wrong. The message names it and the remedy. Raised on every rank."""


class ConvergenceError(RuntimeError):
    """No equilibrium was found. Raised on every rank.

    Attributes:
        result: The result for the listed times that did converge.
        time: The time at which the analysis stopped.
    """

    def __init__(self, message: str, result: Any = None, time: float | None = None) -> None:
        super().__init__(message)
        self.result = result
        self.time = time


def unknown(kind: str, name: object, choices: Iterable[object]) -> InputError:
    """The error for a name that is not among the valid choices."""
    choices = list(choices)
    close = difflib.get_close_matches(str(name), [str(choice) for choice in choices], n=1)
    hint = f" Did you mean {close[0]!r}?" if close and isinstance(name, str) else ""
    listed = ", ".join(repr(choice) for choice in choices[:60]) or "none"
    listed += f" and {len(choices) - 60} more" if len(choices) > 60 else ""
    return InputError(f"Unknown {kind} {name!r}.{hint} Valid choices: {listed}.")


def not_finite(what: str, response: str) -> InputError:
    """The error for a response whose value or derivative is not defined."""
    return InputError(
        f"The {what} of the response {response!r} is not finite. Look for a division by zero, or "
        "a root or logarithm of zero or less."
    )
