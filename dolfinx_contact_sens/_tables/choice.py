"""Chooses among the readings of a file, or says why that cannot be done."""

import logging
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from .._errors import InputError
from .cells import SPACE, WHOLE_LINE
from .readings import Reading, Readings
from .table import Table
from .units import is_unit

_log = logging.getLogger("dolfinx_contact_sens")
Keys = Sequence[str | int]
_ONE_OR_TWO = 'Pass decimal="," to cs.read_table for one column, or delimiter="," for two.'


def _has(table: Table, keys: Keys) -> bool:
    try:
        for key in keys:
            table.column(key)
    except InputError:
        return False
    return True


def _ambiguous(path: Path, one: Reading, other: Reading) -> InputError:
    first = one.table.values
    second = other.table.values
    row = (first != second).any(axis=1).argmax() if len(first) == len(second) else 0
    return InputError(
        f"{path} is ambiguous: a row reads as {first[row].tolist()} with {one}, but as "
        f"{second[row].tolist()} with {other}. Pass delimiter= or decimal= to cs.read_table."
    )


def _agreed(path: Path, found: list[Reading], keys: Keys) -> Table:
    """The table on which the best of some readings agree."""
    found = [reading for reading in found if _has(reading.table, keys)] or found
    whole = [reading for reading in found if not np.isnan(reading.table.values).any()]
    marked = [reading for reading in found if reading.delimiter != SPACE]  # Spaces hide gaps.
    one, *others = whole or marked or found
    for other in others:
        if not np.array_equal(one.table.values, other.table.values, equal_nan=True):
            raise _ambiguous(path, one, other)
    return one.table


def _names_several_columns(reading: Reading) -> bool:
    """Whether the header has two names or more, and is not one like "Force, kN"."""
    table = reading.table
    headers = table.headers
    if sum(map(bool, headers)) < 2:
        return False
    if reading.delimiter == "," and not any("," in header.row.text for header in table.paired):
        return False
    if len(headers) > 2 or not is_unit(headers[1][-1]) or is_unit(headers[0][-1]):
        return True
    return " " not in table.paired[-1].row.text.strip()


def _has_decimal_commas(lines: list[str]) -> bool | None:
    """Whether lines such as "1,5" are single numbers; None if their digits do not tell."""
    if not all("," in line for line in lines):
        return True
    if any(line.count(",") > 1 for line in lines):
        return False
    tails = [line.rpartition(",")[2].strip() for line in lines]
    if any(re.match(r"0\d", tail) for tail in tails):  # No integer is written like this.
        return True
    # Decimals come in a fixed number, or else without trailing zeros.
    fixed = len(set(map(len, tails))) == 1
    trimmed = not any(re.fullmatch(r"\d+0", tail) for tail in tails)
    if any("." in tail for tail in tails) or not (fixed or trimmed):
        return False
    return None


def _is_one_column(path: Path, text: str, many: Reading, one: Reading, keys: Keys) -> bool:
    """Whether a file that also reads as several columns has only one."""
    if not set(many.table.lines) & set(one.table.lines):  # One of the two has read a title.
        return len(one.table.lines) > len(many.table.lines)
    if one.delimiter != WHOLE_LINE or not set(many.table.lines) <= set(one.table.lines):
        return False
    if _names_several_columns(many):
        return not _has(many.table, keys) and _has(one.table, keys)
    if _has(many.table, keys) and not _has(one.table, keys):
        return False
    if _has(one.table, keys) and not _has(many.table, keys):
        return True
    has_header = any(header.row.line == one.table.lines[0] - 1 for header in one.table.above)
    all_lines = text.split("\n")
    lines = [all_lines[line - 1] for line in one.table.lines]
    if many.delimiter != ",":  # Spaces, which may group thousands.
        verdict = None if has_header else False
    else:
        verdict = _has_decimal_commas(lines)
    if verdict is not None:
        return verdict
    steps = np.diff(many.table.values[:, 0])
    if has_header or not ((steps > 0).all() or (steps < 0).all()):
        raise _ambiguous(path, many, one)
    # Nothing but pairs of integers, of which the first runs one way, as along a curve.
    _log.warning("%s is read as two columns, but %r may be one. %s", path, lines[-1], _ONE_OR_TWO)
    return False


def choose(
    path: Path, text: str, several: Readings, single: Readings, keys: Keys, decimal: str | None
) -> Table:
    """The one table that a file holds.

    Args:
        path: The file.
        text: Its text.
        several: Its readings with several columns.
        single: Those with one.
        keys: The columns that are wanted, which a right reading must have.
        decimal: The decimal mark, if the user has given it.
    """
    if several.found and single.found:
        many = several.found[0]
        one = single.found[0]
        told = decimal == "," and many.delimiter in (",", SPACE) and _has(one.table, keys)
        alone = told or _is_one_column(path, text, many, one, keys)
        return _agreed(path, single.found if alone else several.found, keys)
    named = any(map(_names_several_columns, several.found))
    if single.rows > several.rows and single.errors and not (single.found or named):
        # What the other reading has found is a title, or numbers that are split at commas.
        raise _unreadable(path, single.errors)
    if several.found:
        return _agreed(path, several.found, keys)
    if single.found and single.rows > several.rows:
        return _agreed(path, single.found, keys)
    raise _unreadable(path, several.errors or single.errors)


def _unreadable(path: Path, errors: list[str]) -> InputError:
    """The error of the reading that got furthest."""

    def place(error: str) -> list[int]:
        return [int(count) for count in re.findall(r"(?:^line|column) (\d+)", error)]

    return InputError(f"Cannot read {path}: {max(errors, key=place)}")
