"""Compares each public callable's signature with its docstring, so that `help` is enough."""

import dataclasses
import inspect
import re

import pytest

import dolfinx_contact_sens as cs
from dolfinx_contact_sens import forms

# Records that only the package builds. Their fields are described as attributes.
RECORDS = (cs.Optimum, cs.TaylorTest)
MOTION = {"translation", "rotation", "pivot", "drive", "release"}


def public_callables():
    """{name: callable}, with each method once for every class that has it."""
    found = {}
    for module in (cs, forms):
        for name in module.__all__:
            if callable(item := getattr(module, name)):
                found[name] = item
            if inspect.isclass(item):
                for key, method in inspect.getmembers(item, inspect.isroutine):
                    home = getattr(method, "__module__", None) or ""
                    if home.startswith(cs.__name__) and not key.startswith("_"):
                        found[f"{name}.{key}"] = method
    return found


CALLABLES = public_callables()


def section(item, title):
    text = inspect.cleandoc(item.__doc__)
    match = re.search(rf"^{title}:\n((?:    .*\n?)+)", text, re.MULTILINE)
    return match[1] if match else ""


def arguments(item):
    if inspect.isclass(item) and issubclass(item, Exception) and "__init__" not in vars(item):
        return set()  # Python's own constructor, which has no signature.
    names = set(inspect.signature(item).parameters)
    if "motion" in names and dataclasses.is_dataclass(item):
        names |= MOTION
    return {name for name in names - {"self"} if not name.startswith("_")}


@pytest.mark.parametrize("name", CALLABLES)
def test_the_docstring_matches_the_signature(name):
    item = CALLABLES[name]
    assert item.__doc__
    entries = section(item, "Attributes" if item in RECORDS else "Args")
    assert set(re.findall(r"^    \**(\w+): \S", entries, re.MULTILINE)) == arguments(item)
    if not inspect.isclass(item):
        returns = inspect.signature(item).return_annotation not in (None, "None")
        assert bool(section(item, "Returns")) == returns
