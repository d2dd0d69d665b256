"""Describes any exception in a few plain bytes, from which another rank rebuilds it."""

from __future__ import annotations

import contextlib
import io
import itertools
import pickle
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

_MOST_BYTES = 2**18  # Of one argument or attribute. A larger one travels as text.
_MOST_CHARACTERS = 10_000
_MOST_ITEMS = 64  # Arguments, and attributes.


class _SmallFile(io.BytesIO):
    """Stops the pickling of a huge object early."""

    def write(self, data: Any) -> int:
        if self.tell() + memoryview(data).nbytes > _MOST_BYTES:
            raise OverflowError
        return super().write(data)


def _text(item: Any, show: Callable[[Any], str]) -> str:
    """The start of an object's ``str`` or ``repr``, or the name of its type if that fails."""
    try:
        return show(item)[:_MOST_CHARACTERS]
    except BaseException:
        return f"<{type(item).__name__}>"


@dataclass(frozen=True)
class _Item:
    """An argument or attribute, with the text that stands in for it if it cannot travel."""

    pickled: bytes
    text: str

    @classmethod
    def of(cls, item: Any) -> _Item:
        text = _text(item, str if isinstance(item, str) else repr)
        file = _SmallFile()
        try:
            pickle.dump(item, file, pickle.HIGHEST_PROTOCOL)
        except BaseException:
            return cls(b"", text)
        return cls(file.getvalue(), text)

    def restore(self) -> Any:
        try:
            return pickle.loads(self.pickled)
        except BaseException:
            return self.text


def _full_name(kind: type) -> str:
    return f"{kind.__module__}.{kind.__qualname__}"


def _known_types() -> dict[str, type[BaseException]]:
    """This process's exception classes, with those that are local to a function."""
    found = {}
    waiting = [BaseException]
    while waiting:
        kind = waiting.pop(0)
        found[_full_name(kind)] = kind
        waiting += type.__subclasses__(kind)
    return found


def _built_in_base(kind: type) -> Any:
    bases = (base for base in kind.__mro__ if issubclass(base, BaseException))
    return next(base for base in bases if base.__module__ == "builtins")


@dataclass(frozen=True)
class ErrorReport:
    """An exception in a form that always survives pickling.

    Attributes:
        lineage: The names of its class and of that class's bases, the nearest first.
        arguments: Its arguments.
        attributes: Its attributes, by name.
        message: Its ``str``.
    """

    lineage: list[str]
    arguments: list[_Item]
    attributes: dict[str, _Item]
    message: str

    @classmethod
    def of(cls, error: BaseException) -> ErrorReport:
        """The report of an exception, whatever it holds."""
        kind = type(error)
        lineage = [_full_name(base) for base in kind.__mro__]
        arguments = []
        attributes = {}
        with contextlib.suppress(BaseException):
            # Unlike error.args, these include the file name of an OSError.
            given = _built_in_base(kind).__reduce__(error)[1]
            arguments = [_Item.of(item) for item in given[:_MOST_ITEMS]]
            for name, item in itertools.islice(vars(error).items(), _MOST_ITEMS):
                attributes[str(name)] = _Item.of(item)
        return cls(lineage, arguments, attributes, _text(error, str))

    def rebuild(self, rank: int) -> BaseException:
        """An exception of the same class, or else of the nearest base that can be made here.

        Args:
            rank: The rank that raised the original.
        """
        known = _known_types()
        kinds = [known[name] for name in self.lineage if name in known]
        error: BaseException = RuntimeError(self.message)
        for kind in kinds:
            with contextlib.suppress(BaseException):
                error = self._instance(kind)
                break
        note = f"Raised on rank {rank}"
        if _text(error, str) != self.message or _full_name(type(error)) != self.lineage[0]:
            note += f" as {self.lineage[0]}: {self.message}"
        with contextlib.suppress(BaseException):
            error.add_note(note)
        return error

    def _instance(self, kind: type[BaseException]) -> BaseException:
        # The class's own constructor is passed over, as it may expect other arguments.
        base = _built_in_base(kind)
        arguments = [item.restore() for item in self.arguments]
        try:
            error = base.__new__(kind, *arguments)
        except TypeError:  # A class of a compiled module.
            error = kind.__new__(kind, *arguments)
        base.__init__(error, *arguments)
        vars(error).update({name: item.restore() for name, item in self.attributes.items()})
        return error
