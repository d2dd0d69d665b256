"""The columns of numbers in a file, and how a name finds its column."""

import numbers
import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from .._errors import InputError, unknown
from .headers import Header
from .units import without_unit

_NEAREST = 2  # The rows, of names and of units, that make up a column's full name.


def _folded(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).split()).casefold()


# The ways in which a name in the file may match the one that is wanted, the strictest first.
_MATCHES: list[Callable[[str, str], bool]] = [
    lambda name, wanted: name == wanted,
    lambda name, wanted: _folded(name) == _folded(wanted),
    lambda name, wanted: _folded(name) == _folded(wanted.lstrip("#%")),
    lambda name, wanted: without_unit(name) == wanted,
    lambda name, wanted: _folded(without_unit(name)) == _folded(wanted),
    lambda name, wanted: without_unit(_folded(name)) == _folded(wanted),
]


@dataclass
class Table:
    """The columns of numbers in a file.

    Attributes:
        values: (rows, columns), with NaN for a gap.
        above: The rows above the numbers, from the top down.
        lines: The number of each row in the file.
        places: The index of each column among the cells of a row.
    """

    values: np.ndarray
    above: list[Header]
    lines: list[int]
    places: list[int]

    @property
    def paired(self) -> list[Header]:
        """The rows above the numbers whose cells stand over columns."""
        return [header for header in self.above if header.names]

    @property
    def headers(self) -> list[list[str]]:
        """The name of each column, and its unit if that has a row of its own."""
        nearest = self.paired[-_NEAREST:]
        return [[h.name(place) for h in nearest if h.name(place)] for place in self.places]

    def complete(self, path: Path, chosen: list[int] | slice) -> np.ndarray:
        """Some columns, which may end before the others but must have no gap."""
        values = self.values[:, chosen]
        values = values[: len(values) - int(np.isnan(values[::-1]).all(axis=1).argmin())]
        for i, j in np.argwhere(np.isnan(values))[:1]:
            raise InputError(
                f"Cannot read {path}: line {self.lines[i]}, column "
                f"{np.array(self.places)[chosen][j] + 1}, has no number. Fill it in, or choose "
                "other columns in cs.read_table."
            )
        return values

    def column(self, key: str | int) -> int:
        """The index of the column with a name, or at a place among the columns of numbers."""
        count = len(self.places)
        if isinstance(key, numbers.Integral) and -count <= key < count:
            return int(key)
        wanted = str(key).strip()
        doubtful = self._unpaired_with(wanted) if isinstance(key, str) else None
        paired = self.paired
        if doubtful and not doubtful.row.is_comment:
            # A title further up may hold the same word, and fit the columns by chance.
            paired = [header for header in paired if header.row.line > doubtful.row.line]
        for headers in (paired[-_NEAREST:], paired):
            found = self._named(wanted, headers)
            if len(found) > 1:
                raise InputError(f"The columns {found} are all called {key!r}. Give one's number.")
            if found:
                return found[0]
        if doubtful:
            raise InputError(
                f"The column {key!r} is ambiguous: the header in line {doubtful.row.line}, "
                f"{doubtful.row.text.strip()[:100]!r}, does not show which of its names belongs to "
                f"which of the {count} columns of numbers. Give each column one name, in quotes if "
                "it has spaces, or give the column's number."
            )
        names = [" ".join(header) for header in self.headers]
        raise unknown("column", key, [name or j for j, name in enumerate(names)])

    def _unpaired_with(self, wanted: str) -> Header | None:
        """The lowest row that holds a name, among those whose cells fit no columns."""
        word = re.compile(rf"(?<!\w){re.escape(_folded(wanted))}(?!\w)")
        unpaired = (header for header in reversed(self.above) if not header.names)
        return next((h for h in unpaired if word.search(_folded(h.row.text))), None)

    def _named(self, wanted: str, headers: Sequence[Header]) -> list[int]:
        """The columns that some rows call by a name, alone or together."""
        cells = [[header.name(place) for place in self.places] for header in headers]
        joined = [" ".join(filter(None, column)) for column in zip(*cells, strict=True)]
        found = set()
        for names in cells:
            found |= _best_matches(wanted, names)
        return sorted(found or _best_matches(wanted, joined))


def _best_matches(wanted: str, names: Sequence[str]) -> set[int]:
    for matches in _MATCHES:
        if found := {j for j, name in enumerate(names) if name and matches(name, wanted)}:
            return found
    return set()
