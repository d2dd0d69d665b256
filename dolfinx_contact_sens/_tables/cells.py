"""Splits a text into rows and cells, and reads the numbers in them."""

from __future__ import annotations

import csv
import io
import math
import re
from dataclasses import dataclass

SPACE = " "  # As a delimiter, any run of spaces and tabs.
WHOLE_LINE = "\x1f"  # A delimiter that no text holds, so that each line is one cell.
_THOUSANDS = "'\u2019 \u00a0\u202f\u2009"  # Group thousands, whichever the decimal mark is.
_NUMBERS = {
    mark: re.compile(
        rf"[+-]?(?:(?:[1-9]\d{{0,2}}(?:[{other}{_THOUSANDS}]\d{{3}})+|\d+)(?:[{mark}]\d*)?"
        rf"|[{mark}]\d+)(?:[eEdD][+-]?\d+)?",
        re.ASCII,
    )
    for mark, other in (".,", ",.")
}
_PLAIN = {0x2212: "-"} | {0xFF00 + k: chr(0x20 + k) for k in range(1, 0x1A)}  # From full width.
_FAILED = re.compile(r"#[A-Z/0]+[!?]|#N/A")  # What a spreadsheet shows in place of a number.


def number(cell: str, mark: str) -> float | None:
    """The finite number in a cell, given the decimal mark; None if it holds something else."""
    cell = cell.translate(_PLAIN)
    digits = cell.removesuffix("%").rstrip()
    if not _NUMBERS[mark].fullmatch(digits):
        return None
    plain = re.sub(rf"[^\d{mark}eEdD+-]", "", digits).replace(mark, ".").lower().replace("d", "e")
    value = float(plain) / (100 if digits != cell else 1)
    return value if math.isfinite(value) else None


def is_number(cell: str) -> bool:
    """Whether a cell is a number with either decimal mark."""
    return number(cell, ".") is not None or number(cell, ",") is not None


@dataclass(frozen=True)
class Row:
    """A line that is not empty.

    Attributes:
        line: Its number in the file.
        text: The line as it stands.
        cells: Its cells, without quotes and outer spaces.
        numeric: The places of the cells that are numbers.
    """

    line: int
    text: str
    cells: list[str]
    numeric: tuple[int, ...]

    @classmethod
    def of(cls, line: int, text: str, cells: list[str]) -> Row:
        """The row with some cells."""
        return cls(line, text, cells, tuple(j for j, cell in enumerate(cells) if is_number(cell)))

    def cell(self, place: int) -> str:
        """A cell, which is empty beyond the row's end."""
        return self.cells[place] if place < len(self.cells) else ""

    @property
    def is_comment(self) -> bool:
        """Whether it starts with a # that is no spreadsheet's error."""
        return self.cells[0].startswith("#") and not _FAILED.fullmatch(self.cells[0])

    @property
    def has_failed_formula(self) -> bool:
        """Whether a cell holds a spreadsheet's error."""
        return any(_FAILED.fullmatch(cell) for cell in self.cells)


def split(text: str, delimiter: str) -> list[Row]:
    """The rows of a text; none if its quotes make no sense."""
    lines = text.split("\n")
    if delimiter == SPACE:
        text = re.sub(r"^[ \t]+|[ \t]+$", "", text, flags=re.MULTILINE).replace("\t", " ")
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    rows = []
    try:
        for row in reader:
            cells = [re.sub(r'^="(.*)"$', r"\1", cell.strip()) for cell in row]
            if any(cells):
                rows.append(Row.of(reader.line_num, lines[reader.line_num - 1], cells))
    except csv.Error:
        return []
    return rows
