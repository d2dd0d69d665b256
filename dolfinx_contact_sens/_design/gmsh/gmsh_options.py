"""Reads and sets many of gmsh's options at once."""

import contextlib
import re
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from .gmsh_library import api, private_copy

# Values by name: numbers, strings, and colours as tuples.
Options = Mapping[str, Any]

_LINE = re.compile(r"^(\w+(?:\[\d+\])?\.[\w.]+) = (.)(?!.*\(read-only\)$)", re.MULTILINE)
_OF_MESHING = ("Geometry.", "Mesh.", "General.NumThreads", "General.ExpertMode")
# It belongs to the files that the user saves, and these would be scaled twice.
_OF_SAVING = "Mesh.ScalingFactor"


def _get(name: str, kind: type) -> Any:
    option = api().option
    return {float: option.getNumber, str: option.getString, tuple: option.getColor}[kind](name)


def assign(options: Options) -> None:
    """Set options."""
    option = api().option
    for name, value in options.items():
        if isinstance(value, tuple):
            option.setColor(name, *value)
        elif isinstance(value, str):
            option.setString(name, value)
        else:
            option.setNumber(name, value)


@contextlib.contextmanager
def temporarily(numbers: Mapping[str, float]) -> Iterator[None]:
    """Set numerical options for the length of a block."""
    before = {name: _get(name, float) for name in numbers}
    assign(numbers)
    try:
        yield
    finally:
        assign(before)


def changed() -> Options:
    """The options that differ from their defaults."""
    # Only a file lists them, and it rounds their values. Writing it sets Print.Format.
    quiet = {"General.Verbosity": 0.0, "Print.Format": _get("Print.Format", float)}
    with tempfile.TemporaryDirectory() as folder, temporarily(quiet):
        path = Path(folder) / "changed.opt"
        api().write(str(path))
        text = path.read_text(errors="replace")
    kinds = {'"': str, "{": tuple}
    return {
        name: _get(name, kinds.get(first, float))
        for name, first in _LINE.findall(text)
        if not name.endswith(".ColorTable")
    }


def of_meshing(options: Options) -> Options:
    """Those of the options that bear on a geometry or its mesh."""
    return {
        name: value
        for name, value in options.items()
        if name.startswith(_OF_MESHING) and name != _OF_SAVING
    }


def replace(present: Options, wanted: Options) -> None:
    """Go from one set of changed options to another.

    The defaults come from a second gmsh, as ``restoreDefaults`` deletes the user's settings files.
    """
    defaults = {}
    if surplus := present.keys() - wanted.keys():
        with private_copy():
            for name in surplus:
                defaults[name] = _get(re.sub(r"\[\d+\]", "", name), type(present[name]))
    assign(defaults)
    assign({name: value for name, value in wanted.items() if present.get(name) != value})
