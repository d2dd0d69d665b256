"""Reads columns of numbers from CSV files, as spreadsheets and testing machines save them."""

from __future__ import annotations

import collections
import csv
import io
import numbers
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from . import _limits
from ._errors import InputError, unknown
from ._parallel import on_root
from ._text import decode, read_bytes

_DELIMITERS = ["\t", ";", ",", "|", " "]
_SPACES = "'\u2019 \u00a0\u202f\u2009"  # Group thousands, whichever the decimal mark is.
_NUMBERS = {
    mark: re.compile(
        rf"[+-]?(?:(?:[1-9]\d{{0,2}}(?:[{other}{_SPACES}]\d{{3}})+|\d+)(?:[{mark}]\d*)?|[{mark}]\d+)"
        r"(?:[eEdD][+-]?\d+)?",
        re.ASCII,
    )
    for mark, other in (".,", ",.")
}
_PLAIN = {0x2212: "-"} | {0xFF00 + k: chr(0x20 + k) for k in range(1, 0x1A)}  # From full width.
_FAILED = r"#[A-Z/0]+[!?]|#N/A"  # What a spreadsheet shows in place of a number.
_SAMPLE = 2000  # Lines from which the delimiter is chosen.


def _number(cell: str, mark: str) -> float | None:
    cell = cell.translate(_PLAIN)
    if not _NUMBERS[mark].fullmatch(digits := cell.removesuffix("%").rstrip()):
        return None
    plain = re.sub(rf"[^\d{mark}eEdD+-]", "", digits).replace(mark, ".").lower().replace("d", "e")
    value = float(plain) / (100 if digits != cell else 1)
    return value if np.isfinite(value) else None


def _rows(text: str, delimiter: str) -> list[tuple[int, list[str]]]:
    """The line number and the cells of each row that is neither empty nor a comment."""
    if delimiter == " ":
        text = re.sub(r"^[ \t]+|[ \t]+$", "", text, flags=re.MULTILINE).replace("\t", " ")
    reader, rows = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True), []
    try:
        for row in reader:
            cells = [re.sub(r'^="(.*)"$', r"\1", cell.strip()) for cell in row]
            if any(cells):
                rows.append((reader.line_num, cells))
    except csv.Error:
        return []
    return rows


@dataclass
class Table:
    """The columns of numbers in a file.

    Attributes:
        values: (rows, columns), with NaN for a gap.
        headers: That of each column, from the top down.
        lines: The number of each row in the file, and ``places`` that of each column.
    """

    values: np.ndarray
    headers: list[list[str]]
    lines: list[int]
    places: list[int]

    def complete(self, path: Path, chosen: list[int] | slice) -> np.ndarray:
        """Some columns, which may end before the others but must have no gap."""
        values = self.values[:, chosen]
        values = values[: len(values) - int(np.isnan(values[::-1]).all(axis=1).argmin())]
        for i, j in np.argwhere(np.isnan(values))[:1]:
            raise InputError(
                f"Cannot read {path}: line {self.lines[i]}, column "
                f"{np.array(self.places)[chosen][j]}, has no number. Fill it in, or choose other "
                "columns in cs.read_table."
            )
        return values


def _filled(cells: list[str], marks: str) -> tuple[int, ...]:
    """The cells that are numbers with any of some decimal marks."""
    return tuple(j for j, c in enumerate(cells) if any(_number(c, m) is not None for m in marks))


def _cell(cells: list[str], j: int) -> str:
    return cells[j] if j < len(cells) else ""


def _delimiters(text: str) -> list[str]:
    """Those that split the most rows into two numbers or more, and leave the least else."""
    scores, head = {}, "\n".join(text.split("\n", _SAMPLE)[:_SAMPLE])
    for delimiter in _DELIMITERS:
        rows = [(cells, _filled(cells, ".,")) for _, cells in _rows(head, delimiter)]
        rest = [sum(map(bool, cells)) - len(filled) for cells, filled in rows if len(filled) > 1]
        scores[delimiter] = len(rest), -sum(rest)
    return [d for d, score in scores.items() if score == max(scores.values()) and score[0]]


def _parse(text: str, delimiter: str, mark: str) -> Table:
    rows = [(line, cells, _filled(cells, ".,")) for line, cells in _rows(text, delimiter)]
    counts = collections.Counter(filled for _, _, filled in rows if len(filled) > 1)
    if not counts:
        raise InputError("it has no two columns of numbers.")
    columns = max(counts, key=lambda filled: (counts[filled], len(filled)))
    data = [i for i, (_, _, filled) in enumerate(rows) if len(set(filled) & set(columns)) > 1]
    first, last = data[0], data[-1]
    # A row beside the data with only some of its numbers is incomplete data, not a title.
    partial = [set(filled) & set(columns) and cells[0][:1] != "#" for _, cells, filled in rows]
    partial = [
        p or any(re.fullmatch(_FAILED, c) for c in row[1])
        for p, row in zip(partial, rows, strict=True)
    ]
    while first and partial[first - 1] and (first > 1 or len(rows[0][1]) > 1):
        first -= 1
    while last + 1 < len(rows) and partial[last + 1]:
        last += 1
    above = [cells + [""] * columns[-1] for _, cells, _ in rows[:first]]
    above = [cells for cells in above if sum(bool(cells[j]) for j in columns) > 1][-2:]
    if above and not above[-1][columns[-1]] and delimiter == "," and mark == ".":
        raise InputError(
            f"line {rows[first][0]} has more cells than the header. If its commas are decimal "
            "marks, save the file with semicolons between the columns."
        )
    titles = [cells for _, cells, _ in rows[:first]]
    body = [
        (line, cells, filled)
        for line, cells, filled in rows[first : last + 1]
        if (cells[0][:1] != "#" or re.fullmatch(_FAILED, cells[0])) and cells not in titles
    ]
    # A column with few numbers counts too, unless it is a note beside the table, without a header.
    some = {j for _, _, filled in body for j in filled}
    wide = sorted(j for j in some if j <= columns[-1] or any(_cell(cells, j) for cells in above))
    values = []
    for line, cells, filled in body:
        if delimiter == "," and len(filled) > len(wide):
            raise InputError(f"line {line} has more numbers than the others. Quote decimal commas.")
        values.append(row := [_number(_cell(cells, j), mark) for j in wide])
        for j, number in zip(wide, row, strict=True):
            if number is None and (cell := _cell(cells, j)) and j in columns:
                raise InputError(
                    f"line {line}, column {j + 1}, holds {cell!r}, which is no number."
                )
    headers = [[_cell(c, j).removeprefix("'") for c in above if _cell(c, j)] for j in wide]
    return Table(np.array(values, float), headers, [r[0] for r in body], [j + 1 for j in wide])


def load(path: Path, delimiter: str | None = None, decimal: str | None = None) -> Table:
    """The numbers of a file. Every reading of it that succeeds must give the same ones."""
    data = read_bytes(path, _limits.TEXT_BYTES)
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise InputError(f"{path} is a workbook or an archive. Save the sheet as CSV.")
    text = decode(data)
    if hint := re.match(r'"?sep=(.)"?\n', text):
        delimiter, text = delimiter or hint[1], text[hint.end() - 1 :]
    readings, errors = {}, []
    for separator in [delimiter] if delimiter else _delimiters(text) or [","]:
        for mark in decimal or ".,":
            # Between commas a point is a decimal mark, unless a quoted number says otherwise.
            if separator == mark and not (decimal or re.search(r'"[^"\n]*\d,\d', text)):
                continue
            try:
                readings[separator, mark] = _parse(text, separator, mark)
            except InputError as error:
                errors.append(str(error))
    if not readings:
        furthest = max(
            errors, key=lambda e: [int(n) for n in re.findall(r"(?:^line|column) (\d+)", e)]
        )
        raise InputError(f"Cannot read {path}: {furthest}")
    whole = {key: table for key, table in readings.items() if not np.isnan(table.values).any()}
    marked = {key: table for key, table in readings.items() if key[0] != " "}  # Spaces hide gaps.
    (one, table), *others = (whole or marked or readings).items()
    for other, rival in others:
        if not np.array_equal(table.values, rival.values, equal_nan=True):
            alike = table.values.shape == rival.values.shape
            row = (table.values != rival.values).any(axis=1).argmax() if alike else 0
            raise InputError(
                f"{path} is ambiguous: a row reads as {table.values[row].tolist()} with delimiter="
                f"{one[0]!r}, decimal={one[1]!r}, but as {rival.values[row].tolist()} with "
                f"{other[0]!r} and {other[1]!r}. Pass delimiter= or decimal= to cs.read_table."
            )
    return table


def _column(table: Table, key: str | int) -> int:
    names = [" ".join(header) for header in table.headers]
    if isinstance(key, numbers.Integral) and -len(names) <= key < len(names):
        return int(key)
    wanted = str(key).strip().casefold()
    found = [j for j, h in enumerate(table.headers) if wanted in map(str.casefold, [*h, names[j]])]
    if len(found) > 1:
        raise InputError(f"The columns {found} are all called {key!r}. Give one's number.")
    if not found:
        raise unknown("column", key, [name or j for j, name in enumerate(names)])
    return found[0]


def read_table(
    path: str | os.PathLike,
    columns: Sequence[str | int] | None = None,
    *,
    delimiter: str | None = None,
    decimal: str | None = None,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> np.ndarray:
    """The numbers of a CSV file, such as a measured curve, as an array (rows, columns).

    Titles, headers, empty rows and columns of text are left out. 5% is read as 0.05.

    Args:
        path: The file. It needs two columns of numbers or more.
        columns: Those wanted: by header, or by their place among the columns of numbers.
        delimiter: What separates cells, if the file is ambiguous.
        decimal: "." or ",", if the file is ambiguous.
        comm: The ranks that call this. The first reads for all.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"read_table takes a path, not {path!r}.")
    if decimal not in (None, ".", ","):
        raise unknown("decimal mark", decimal, ".,")
    if delimiter is not None and not (isinstance(delimiter, str) and len(delimiter) == 1):
        raise InputError(f"The delimiter must be one character, not {delimiter!r}.")
    table = on_root(comm, lambda: load(Path(path), delimiter, decimal))
    if columns is None:
        return table.complete(Path(path), slice(None))
    keys: Any = columns if np.iterable(columns) and not isinstance(columns, str) else [columns]
    return table.complete(Path(path), [_column(table, key) for key in keys])
