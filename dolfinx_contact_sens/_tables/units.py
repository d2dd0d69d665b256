"""Tells a column's unit from its name."""

import re

BRACKETED = r"\([^()]*\)|\[[^\[\]]*\]|\{[^{}]*\}"
_SIMPLE = (
    r"(?:[numcdkMG\u00b5\u03bc]?(?:m|N|Nm|Nmm|Pa|s|g|J|W|V|Hz)"
    r"|sec|min|h|in|lbf?|kgf|psi|ksi|bar|rad|deg|K|\u00b0[CF]?|%|-)(?:\^?[23\u00b2\u00b3])?"
)
_UNIT = rf"(?:{BRACKETED}|{_SIMPLE}(?:[/*.\u00b7]{_SIMPLE})*)"
_TRAILING = re.compile(rf"\s*(?:{BRACKETED})$|(?:\s*[,/]\s*|\s+in\s+|[\s_]+){_UNIT}$")


def is_unit(text: str) -> bool:
    """Whether a text is in brackets, or is a common unit of a mechanical test."""
    return re.fullmatch(_UNIT, text) is not None


def without_unit(name: str) -> str:
    """The "Force" of "Force (kN)", "Force [kN]", "Force / kN", "Force, kN" or "Force in kN"."""
    return _TRAILING.sub("", name, count=1)
