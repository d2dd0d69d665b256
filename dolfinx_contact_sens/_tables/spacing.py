"""Reads the columns of a table without delimiters from where its words stand."""

import re
from collections.abc import Sequence

from .._errors import InputError
from .cells import Row

Span = tuple[int, int]  # Where a text starts and ends in its line.
_CELL = re.compile(r'"[^"]*"|\S+')
_PHRASE = re.compile(r"\S+(?: \S+)*")  # Words with single spaces between them.


def _spans(pattern: re.Pattern[str], line: str) -> list[Span]:
    return [match.span() for match in pattern.finditer(line.expandtabs())]


def _is_padded(line: str) -> bool:
    return "  " in line.expandtabs().rstrip() or line.startswith(" ")


def _places(spans: list[Span], model: Row) -> list[int] | None:
    """The cell of a full row with which each text is flush, all on the left or all on the right."""
    cells = _spans(_CELL, model.text)
    found = []
    for side in (0, 1):
        edges = [cell[side] for cell in cells]
        if all(span[side] in edges for span in spans):
            found.append([edges.index(span[side]) for span in spans])
    return found[0] if found and found[0] == found[-1] else None


def _spread(texts: Sequence[str], places: list[int], width: int) -> list[str]:
    by_place = dict(zip(places, texts, strict=False))
    return [by_place.get(place, "") for place in range(width)]


def phrases(line: str) -> list[str]:
    """The parts of a line between tabs or runs of spaces."""
    return _PHRASE.findall(line.replace("\t", "  "))


def flush_names(line: str, body: Sequence[Row]) -> list[str] | None:
    """The name over each column, if a padded header is flush with the cells of every full row."""
    width = max(len(row.cells) for row in body)
    if not _is_padded(line) or "\t" in line:
        return None
    for pattern in (_PHRASE, _CELL):
        spans = _spans(pattern, line)
        found = [_places(spans, row) for row in body if len(row.cells) == width]
        places = found[0]
        if places and len(places) > 1 and all(other == places for other in found):
            return _spread(pattern.findall(line), places, width)
    return None


def with_gaps(body: Sequence[Row], width: int) -> list[Row]:
    """The rows, with empty cells where a row has fewer than ``width``.

    Raises:
        InputError: If nothing shows which cell a row lacks.
    """
    full = [row for row in body if len(row.cells) >= width]
    rows = []
    for row in body:
        if len(row.cells) >= width:
            rows.append(row)
            continue
        places = _places(_spans(_CELL, row.text), full[0]) if _is_padded(row.text) else None
        if places:
            rows.append(Row.of(row.line, row.text, _spread(row.cells, places, width)))
        elif row.line > full[-1].line:  # The last columns end before the others.
            rows.append(row)
        else:
            raise InputError(
                f"line {row.line} has fewer cells than the others, and spaces do not show which "
                "column has no number. Fill it in, or put semicolons between the columns."
            )
    return rows
