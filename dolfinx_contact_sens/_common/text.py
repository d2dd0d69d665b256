"""Reads users' files, in whatever encoding their editors chose."""

import codecs
import re
import stat
from pathlib import Path

from .._errors import InputError
from . import limits

_MARKS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
}
_BYTE_ORDER_MARK = "\ufeff"
_DOS_END_OF_FILE = "\x1a"


def read_bytes(path: Path, limit: int) -> bytes:
    """The contents of a file of at most so many bytes."""
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            raise InputError(f"Cannot read {path}: it is not a file.")
        limits.check(status.st_size, limit, f"The bytes in {path}", "Is it the right file?")
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error


def _shown_encoding(data: bytes) -> str | None:
    """The wide encoding that a byte order mark shows, or a zero byte in the first character."""
    for name, marks in _MARKS.items():
        if data.startswith(marks):
            return name
    if len(data) > 1 and (data[0] == 0) != (data[1] == 0):
        return "utf-16-le" if data[0] else "utf-16-be"
    return None


def decode(data: bytes) -> str:
    """Text with plain line ends, from the encoding that it shows, or else from Windows-1252."""
    encoding = _shown_encoding(data)
    try:
        text = data.decode(encoding, "replace") if encoding else data.decode("utf-8")
    except UnicodeDecodeError:
        text = data.decode("cp1252", "replace")
    line_end = r"\r+\n?" if "\n" in text else r"\r"
    return re.sub(line_end, "\n", text.lstrip(_BYTE_ORDER_MARK).rstrip(_DOS_END_OF_FILE))
