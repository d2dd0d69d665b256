"""The public names and signatures, as data. Run it at a release to write that release's file."""

import dataclasses
import inspect
import json
import re

import dolfinx_contact_sens as cs

OPERATORS = re.compile(
    r"__(r?(add|sub|mul|truediv|pow)|neg|pos|abs|call|getitem|contains|iter|len|float)__"
)


def parameters(function):
    """Each parameter's name, kind and default. None if Python cannot tell."""
    try:
        found = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return None
    return [[p.name, p.kind.name, default_of(p)] for p in found]


def default_of(parameter):
    if parameter.default is parameter.empty:
        return None
    return re.sub(r" at 0x\w+", "", repr(parameter.default))


def is_ours(item):
    return item.__module__.startswith(cs.__name__)


def members(kind):
    """The public methods, properties and fields that the package gives a class."""
    names = {name for base in kind.__mro__ if is_ours(base) for name in vars(base)}
    if dataclasses.is_dataclass(kind):
        names |= {field.name for field in dataclasses.fields(kind)}
    return sorted(name for name in names if not name.startswith("_") or OPERATORS.fullmatch(name))


def describe():
    """``{dotted name: parameters}``, with None for an attribute."""
    items = {name: getattr(cs, name) for name in cs.__all__ if name != "forms"}
    items |= {f"forms.{name}": getattr(cs.forms, name) for name in cs.forms.__all__}
    found = {}
    for name, item in items.items():
        found[name] = parameters(item)
        for member in members(item) if inspect.isclass(item) else ():
            value = getattr(item, member, None)
            is_method = inspect.isfunction(value) or inspect.ismethod(value)
            found[f"{name}.{member}"] = parameters(value) if is_method else None
    return found


if __name__ == "__main__":
    rows = [f"{json.dumps(name)}: {json.dumps(row)}" for name, row in sorted(describe().items())]
    print("{\n" + ",\n".join(rows) + "\n}")
