"""Splits the text of a .geo file into statements, as gmsh's parser does."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass

# gmsh's strings have no escapes, and may span lines.
_TOKEN = re.compile(
    r"""(?P<comment>//[^\n]*|/\*.*?\*/)
    |"[^"]*"|'[^']*'
    |[A-Za-z_]\w*
    |(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?
    |[-+*/=!<>]=|>>|\S""",
    re.DOTALL | re.VERBOSE,
)
_OPENING = {"(", "[", "{"}
_CLOSING = {")", "]", "}"}

BLOCK_STARTS = {"If", "For", "Macro", "Function"}
BLOCK_ENDS = {"EndIf", "EndFor", "Return"}
CONTROL = BLOCK_STARTS | BLOCK_ENDS | {"ElseIf", "Else"}
# Only the statements that begin with these may end at a brace, without a semicolon.
_BRACED = {"Extrude", "Translate", "Rotate", "Symmetry", "Dilate", "Affine", "Duplicata"}
_BRACED |= {"Delete", "Recursive", "Color", "Show", "Hide", "Boundary", "CombinedBoundary"}
_BRACED |= {"Fillet", "Chamfer", "ThruSections", "Ruled", "Intersect", "Split", "PointsOf"}
_BRACED |= {"BooleanUnion", "BooleanDifference", "BooleanIntersection", "BooleanFragments"}


@dataclass(frozen=True)
class Token:
    """A word, number, string or sign, and its place in the text."""

    text: str
    start: int
    end: int


def _tokens(text: str) -> list[Token]:
    matches = _TOKEN.finditer(text)
    return [Token(match[0], *match.span()) for match in matches if not match["comment"]]


def closing(tokens: list[Token], opening: int) -> int:
    """The index of the bracket that closes one, or else of the last token."""
    depth = 0
    for index in range(opening, len(tokens)):
        depth += (tokens[index].text in _OPENING) - (tokens[index].text in _CLOSING)
        if depth == 0:
            return index
    return len(tokens) - 1


def outermost(tokens: list[Token], start: int = 0) -> Iterator[int]:
    """The indices of the tokens outside brackets. A bracketed part counts as its last token."""
    index = start
    while index < len(tokens):
        if tokens[index].text in _OPENING:
            index = closing(tokens, index)
        yield index
        index += 1


def _can_begin(word: str) -> bool:
    return word.isidentifier() and word != "Using"  # As in "Extrude {...} Using Wire {1}".


def _last_of_statement(tokens: list[Token], first: int) -> int:
    head = tokens[first].text
    if head in BLOCK_ENDS or head == "Else":
        return first
    for index in outermost(tokens, first):
        word = tokens[index].text
        following = tokens[index + 1].text if index + 1 < len(tokens) else ""
        if head in ("Macro", "Function") and index > first:
            if following not in _OPENING and "~" not in (word, following):
                return index
            continue
        ends_head = head in CONTROL and word in _CLOSING
        ends_braced = head in _BRACED and word == "}" and _can_begin(following)
        if word == ";" or ends_head or ends_braced:
            return index
    return len(tokens) - 1


def statements(text: str) -> list[list[Token]]:
    """The tokens of each statement. The head of a loop, a test or a macro counts as one."""
    tokens = _tokens(text)
    found = []
    first = 0
    while first < len(tokens):
        last = _last_of_statement(tokens, first)
        found.append(tokens[first : last + 1])
        first = last + 1
    return found
