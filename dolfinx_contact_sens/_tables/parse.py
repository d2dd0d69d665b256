"""Finds the block of numbers among the rows of a file, for one delimiter and decimal mark."""

import collections
import re
from collections.abc import Sequence

import numpy as np

from .._errors import InputError
from . import spacing
from .cells import SPACE, Row, number
from .headers import Header, Layout
from .table import Table

_NO_NUMBER = re.compile(r"[+-]?(?:nan|inf(?:inity)?)|n/?a", re.IGNORECASE)
_NOTED_NUMBER = re.compile(r"(?:[a-z<>~]+\.? ?)?[+-]?\d+[.,]\d+ ?[^\s\d]*")  # As in "about 0.5".


def _columns(rows: Sequence[Row], least: int) -> tuple[int, ...]:
    """The places of the numbers in most rows that have at least so many."""
    counts = collections.Counter(
        row.numeric for row in rows if len(row.numeric) >= least and not row.is_comment
    )
    if not counts:
        raise InputError("it has no column of numbers.")
    return max(counts, key=lambda places: (counts[places], len(places)))


def _extent(rows: Sequence[Row], columns: Sequence[int], least: int) -> tuple[int, int]:
    """The indices of the first and the last row of data."""

    def count(row: Row) -> int:
        return 0 if row.is_comment else len(set(row.numeric) & set(columns))

    def is_incomplete(row: Row) -> bool:
        """A row beside the data that lacks numbers is data too, not a title."""
        lost = len(columns) == 1 and _NO_NUMBER.fullmatch(row.cell(columns[0])) is not None
        return count(row) > 0 or row.has_failed_formula or lost

    data = [i for i, row in enumerate(rows) if count(row) >= least]
    first = data[0]
    last = data[-1]
    while first and is_incomplete(rows[first - 1]):
        if first == 1 and len(rows[0].cells) < least:  # A title, such as a year.
            break
        first -= 1
    if len(columns) == 1 and first > 1 and _NOTED_NUMBER.fullmatch(rows[first - 1].text.strip()):
        first -= 1  # Below the header, it would pass for a row of units.
    while last + 1 < len(rows) and is_incomplete(rows[last + 1]):
        last += 1
    return first, last


def _check_commas(above: Sequence[Header], body: Sequence[Row], columns: Sequence[int]) -> None:
    """Refuse rows in which decimal commas seem to have split the numbers."""
    named = [h for h in above if sum(bool(h.row.cell(j)) for j in columns) > 1]
    if named and not named[-1].name(columns[-1]) and not named[-1].row.cell(columns[-1]):
        raise InputError(
            f"line {body[0].line} has more cells than the header. If its commas are decimal "
            "marks, save the file with semicolons between the columns."
        )


def _numbers(row: Row, places: list[int], columns: Sequence[int], mark: str) -> list[float | None]:
    values = [number(row.cell(j), mark) for j in places]
    for j, value in zip(places, values, strict=True):
        if value is None and row.cell(j) and j in columns:
            raise InputError(
                f"line {row.line}, column {j + 1}, holds {row.cell(j)!r}, which is no number."
            )
    return values


def parse(rows: Sequence[Row], delimiter: str, mark: str, least: int) -> Table:
    """The table in some rows.

    Args:
        rows: The rows of the file.
        delimiter: What has split them.
        mark: The decimal mark.
        least: The numbers that make a row data: 1 for a single column, or else 2.
    """
    columns = _columns(rows, least)
    first, last = _extent(rows, columns, least)
    titles = [row.cells for row in rows[:first]]  # They may be repeated on each page.
    body = [row for row in rows[first : last + 1] if not row.is_comment and row.cells not in titles]
    if delimiter == SPACE:
        body = spacing.with_gaps(body, columns[-1] + 1)
    layout = Layout(body, delimiter, columns)
    above = [layout.header(row) for row in rows[:first]]
    if delimiter == "," and mark == ".":
        _check_commas(above, body, columns)

    # A column with few numbers counts too, unless it is a note beside the table, without a header.
    some = {j for row in body for j in row.numeric}
    places = sorted(j for j in some if j <= columns[-1] or any(h.name(j) for h in above))
    values = []
    for row in body:
        if delimiter == "," and len(row.numeric) > len(places):
            raise InputError(
                f"line {row.line} has more numbers than the others. Quote decimal commas."
            )
        values.append(_numbers(row, places, columns, mark))
    return Table(np.array(values, float), above, [row.line for row in body], places)
