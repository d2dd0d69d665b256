"""Decides which cell of the rows each name of a header stands over."""

import collections
import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from . import spacing
from .cells import SPACE, Row
from .units import BRACKETED, is_unit

_COMMENT_MARK = re.compile(r"^\s*(?:#+|%+|!|//)")
_CAPTION = re.compile(r"^\s*\w+\s*[:=]\s+")  # As in "Columns: x y".
_WORD = re.compile(rf""""[^"]*"|'[^']*'(?!\S)|(?:{BRACKETED}|\S)+""")
_SAMPLE = 200  # Rows from which the layout is judged.


@dataclass(frozen=True)
class Header:
    """A row above the numbers.

    Attributes:
        row: The row.
        names: The name over each cell of the data; None if they cannot be paired.
    """

    row: Row
    names: list[str] | None

    def name(self, place: int) -> str:
        """The name over a cell, or an empty one."""
        return self.names[place] if self.names and place < len(self.names) else ""


def _unquoted(name: str) -> str:
    if len(name) > 1 and name[0] == name[-1] and name[0] in "\"'":
        return name[1:-1]
    return name.removeprefix("'")  # It keeps a spreadsheet from taking the name for a formula.


def words(line: str) -> list[str]:
    """The words of a line. What stands in quotes or brackets is not split."""
    return _WORD.findall(line)


def _with_units(parts: list[str], bare: bool, joint: str = " ") -> list[str]:
    """Join each unit to the name before it: those in brackets, and with ``bare`` all."""
    names: list[str] = []
    for part in parts:
        marked = re.fullmatch(rf"{BRACKETED}|/.*", part) is not None
        continued = bool(names) and names[-1].endswith(" /")
        if names and (marked or continued or (bare and is_unit(part))):
            names[-1] += joint + part
        else:
            names.append(part)
    return names


def spaced_names(line: str) -> Iterator[list[str]]:
    """The ways to split a line without delimiters into names, the surest first."""
    parts = words(line)
    if all(map(is_unit, parts)):
        yield parts
    for delimiter in ";,|":
        listed = [name.strip() for name in line.split(delimiter)]
        if len(listed) > 1 and not any(map(is_unit, listed[1:])):
            yield listed
    yield _with_units(spacing.phrases(line), bare=False)
    yield _with_units(parts, bare=False)
    yield _with_units(parts, bare=True)


class Layout:
    """The rows of data, as far as they bear on the header.

    Args:
        body: The rows.
        delimiter: What separates their cells.
        columns: The places of the cells that are numbers in most rows.
    """

    def __init__(self, body: Sequence[Row], delimiter: str, columns: Sequence[int]) -> None:
        self._rows = body[:_SAMPLE]
        self._delimiter = delimiter
        self._columns = columns
        self._needed = columns[-1] + 1  # The cells up to the last column of numbers.
        widths = collections.Counter(len(row.cells) for row in self._rows)
        self._width = max(self._needed, widths.most_common(1)[0][0])

    def header(self, row: Row) -> Header:
        """Pair a row's names with the columns."""
        commented = _COMMENT_MARK.match(row.text) is not None
        lone_cell = len(row.cells) == 1 and self._needed > 1
        if self._delimiter == SPACE or (lone_cell and (commented or self._delimiter == "\t")):
            names = self._spaced(row)
        else:
            names = None
        if names is None and self._delimiter != SPACE:
            names = self._delimited(row)
        return Header(row, names and [_unquoted(name) for name in names])

    def _has_quoted_row_names(self, header: Row, count: int) -> bool:
        """Whether this is R's form: quotes around names and row names, and no name for those."""
        if count != self._width - 1 or not header.text.lstrip().startswith('"'):
            return False
        for row in self._rows:
            text = row.text.lstrip()
            unquoted_cells = len(row.cells) - text.count('"') // 2
            if not text.startswith('"') or unquoted_cells == 0:
                return False
        return True

    def _may_have_row_names(self, count: int) -> bool:
        """Whether the one name that is missing may be that of the first column."""
        if count != self._width - 1 or not all(row.cell(count) for row in self._rows):
            return False
        firsts = [row.cells[0] for row in self._rows]
        if len(set(firsts)) < len(firsts):
            return False
        if count >= self._needed:  # The last column is text, and so is more likely a note.
            return firsts == [str(k + 1) for k in range(len(firsts))]
        return 0 not in self._columns or all(first.isdigit() for first in firsts)

    def _spaced(self, row: Row) -> list[str] | None:
        line = _COMMENT_MARK.sub(lambda mark: " " * len(mark[0]), row.text)
        if self._has_quoted_row_names(row, len(words(line))):
            return ["", *words(line)]
        if self._delimiter == SPACE and (names := spacing.flush_names(line, self._rows)):
            return names
        # A comment mark may also be the name of a column of row numbers, or the unit percent.
        lines = [_CAPTION.sub("", line), line]
        if row.cells[0] in ("#", "%") and self._mark_may_be_a_name(row):
            lines.append(row.text)
        choices = list(itertools.chain.from_iterable(map(spaced_names, lines)))
        widest = max(len(row.cells) for row in self._rows)
        for count in (self._width, widest, self._needed):
            for names in choices:
                if len(names) == count and not self._may_have_row_names(count):
                    return names
        return None

    def _mark_may_be_a_name(self, header: Row) -> bool:
        if header.cells[0] == "%":
            return all(map(is_unit, header.cells))
        firsts = [row.cells[0] for row in self._rows]
        return self._width == self._needed and firsts[0] == "1" and all(map(str.isdigit, firsts))

    def _delimited(self, row: Row) -> list[str] | None:
        names = list(row.cells)
        if self._has_quoted_row_names(row, len(names)):
            return ["", *names]
        if names[0] in ("#", "%") and len(names) > self._width:
            names.pop(0)
        elif names[0] not in ("#", "%"):
            names[0] = re.sub(r"^(?:#+|%+\s|//)\s*", "", names[0])
        if self._delimiter == "\t" and (padded := self._between_extra_tabs(names)):
            return padded
        if self._delimiter == "," and len(names) > self._width:
            names = self._rejoined(names)
        if self._may_have_row_names(len(names)):
            return None
        named = [j for j in self._columns if j < len(names) and names[j]]
        over_an_index = len(names) >= self._needed and not names[0]
        if len(named) > 1 or (named and (len(self._columns) == 1 or over_an_index)):
            return names
        return None

    def _between_extra_tabs(self, names: list[str]) -> list[str] | None:
        """The names, where the header or the rows are lined up by further tabs."""
        used = sorted({j for row in self._rows for j, cell in enumerate(row.cells) if cell})
        given = [name for name in names if name]
        if len(names) == self._width or len(given) != len(used):
            return None
        by_place = dict(zip(used, given, strict=True))
        return [by_place.get(place, "") for place in range(used[-1] + 1)]

    def _rejoined(self, parts: list[str]) -> list[str]:
        """Mend names that hold a comma, as "Force, kN" and "Force (kN, mean)" do."""
        names: list[str] = []
        for part in parts:
            if names and re.search(r"[(\[][^)\]]*$", names[-1]):
                names[-1] += f", {part}"
            else:
                names.append(part)
        with_units = _with_units(names, bare=True, joint=", ")
        return with_units if len(with_units) == self._width else names
