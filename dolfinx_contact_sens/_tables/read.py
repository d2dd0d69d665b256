"""The calls that read a table from a file."""

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from .._common import limits
from .._common.parallel import on_root
from .._common.text import decode, read_bytes
from .._errors import InputError, unknown
from .choice import Keys, choose
from .readings import readings
from .table import Table

_ARCHIVES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")  # How zip, xls and gzip files start.
_CURVE = (0, 1)


def load(
    path: Path, delimiter: str | None = None, decimal: str | None = None, keys: Keys = _CURVE
) -> Table:
    """The numbers of a file.

    Args:
        path: The file.
        delimiter: What separates cells, if that is known.
        decimal: The decimal mark, if that is known.
        keys: The columns that will be wanted, which can settle a doubt. By default, a curve's two.

    Returns:
        The table, with its headers.
    """
    data = read_bytes(path, limits.TEXT_BYTES)
    if data.startswith(_ARCHIVES):
        raise InputError(f"{path} is a workbook or an archive. Save the sheet as CSV.")
    text = decode(data)
    if hint := re.match(r'"?sep=(.)"?\n', text):
        delimiter = delimiter or hint[1]
        text = text[hint.end() - 1 :]
    several, single = readings(text, delimiter, decimal)
    return choose(path, text, several, single, keys, decimal)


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
        path: The file.
        columns: Those wanted: by header, with or without its unit, or by their place among the
            columns of numbers, from 0. By default, all.
        delimiter: What separates cells, if the file is ambiguous.
        decimal: "." or ",", if the file is ambiguous.
        comm: The ranks that call this. The first reads for all.

    Returns:
        The numbers (rows, columns), with the columns in the order asked for, and the same on
        every rank. They keep the file's units and signs: a unit in a header converts nothing.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"read_table takes a path, not {path!r}.")
    if decimal not in (None, ".", ","):
        raise unknown("decimal mark", decimal, ".,")
    if delimiter is not None and not (isinstance(delimiter, str) and len(delimiter) == 1):
        raise InputError(f"The delimiter must be one character, not {delimiter!r}.")
    many = np.iterable(columns) and not isinstance(columns, str)
    given: Any = columns if many else [columns]
    keys = [] if columns is None else list(given)
    table = on_root(comm, lambda: load(Path(path), delimiter, decimal, keys))
    if columns is None:
        return table.complete(Path(path), slice(None))
    return table.complete(Path(path), [table.column(key) for key in keys])
