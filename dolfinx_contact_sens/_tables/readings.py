"""The ways in which a text can be read as a table."""

import collections
import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from .._errors import InputError
from .cells import SPACE, WHOLE_LINE, split
from .parse import parse
from .table import Table

_DELIMITERS = ["\t", ";", ",", "|", SPACE]
_MAJORITY = 2  # The factor by which rows of text and one number must outnumber those with several.
_SAMPLE = 2000  # Lines from which the delimiter is chosen.


@dataclass(frozen=True)
class Reading:
    """The table that a delimiter and a decimal mark give."""

    delimiter: str
    mark: str
    table: Table

    def __str__(self) -> str:
        delimiter = ";" if self.delimiter == WHOLE_LINE else self.delimiter
        return f"delimiter={delimiter!r}, decimal={self.mark!r}"


@dataclass
class Readings:
    """The readings of a text as one column, or those as several.

    Attributes:
        delimiters: The delimiters that suit it best.
        rows: The rows of data that these find among the first lines.
        found: The readings that succeed.
        errors: Why the others fail.
    """

    delimiters: list[str]
    rows: int
    found: list[Reading] = field(default_factory=list)
    errors: list[str] = field(default_factory=list)

    def read(self, text: str, decimal: str | None, least: int) -> None:
        """Try each delimiter with each mark. ``least`` numbers make a row data."""
        for delimiter in self.delimiters:
            rows = split(text, delimiter)
            for mark in decimal or ".,":
                # Between commas a point is a decimal mark, unless a quoted number says otherwise.
                if delimiter == mark and not (decimal or re.search(r'"[^"\n]*\d,\d', text)):
                    continue
                try:
                    self.found.append(Reading(delimiter, mark, parse(rows, delimiter, mark, least)))
                except InputError as error:
                    self.errors.append(str(error))


def _of_several_columns(head: str, delimiters: Sequence[str]) -> Readings:
    """Choose those that split the most rows into two numbers or more, and leave the least else."""
    scores = {}
    for delimiter in delimiters:
        rows = [row for row in split(head, delimiter) if not row.is_comment]
        rest = [sum(map(bool, r.cells)) - len(r.numeric) for r in rows if len(r.numeric) > 1]
        scores[delimiter] = len(rest), -sum(rest)
    best = max(scores.values())
    return Readings([d for d, score in scores.items() if score == best and best[0]], best[0])


def _of_one_column(head: str, delimiters: Sequence[str]) -> Readings:
    """Choose those that leave the most rows with one number, at the same place."""
    scores = {}
    for delimiter in delimiters:
        rows = [row for row in split(head, delimiter) if not row.is_comment]
        places = collections.Counter(row.numeric for row in rows if len(row.numeric) == 1)
        scores[delimiter] = max(places.values(), default=0)
    best = max(scores.values(), default=0)
    tied = [delimiter for delimiter, score in scores.items() if score == best and best]
    # Commas and spaces also occur within numbers, so any other delimiter is the surer.
    sure = [delimiter for delimiter in tied if delimiter not in (",", SPACE)]
    return Readings(sure[:1] or tied, best)


def readings(text: str, delimiter: str | None, decimal: str | None) -> tuple[Readings, Readings]:
    """Those with several columns, and those with one, if they explain as many rows."""
    head = "\n".join(text.split("\n", _SAMPLE)[:_SAMPLE])
    several = _of_several_columns(head, [delimiter] if delimiter else _DELIMITERS)
    candidates = [delimiter] if delimiter else [WHOLE_LINE, *_DELIMITERS]
    # Spaces may have split no more than a title, such as "Test 7 of 12".
    unused = [d for d in candidates if d == SPACE or d not in several.delimiters]
    single = _of_one_column(head, unused)
    if WHOLE_LINE not in single.delimiters and single.rows <= _MAJORITY * several.rows:
        single = Readings([], 0)
    if delimiter and not several.delimiters and len(head) < len(text):
        several.delimiters = [delimiter]  # The numbers may follow a long preamble.
    elif not (several.delimiters or single.delimiters):
        several.delimiters = [delimiter or ","]
    several.read(text, decimal, least=2)
    if single.rows >= several.rows:
        single.read(text, decimal, least=1)
    return several, single
