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


def read_bytes(path: Path, limit: int) -> bytes:
    """The contents of a file of at most so many bytes."""
    try:
        if not stat.S_ISREG((status := path.stat()).st_mode):
            raise InputError(f"Cannot read {path}: it is not a file.")
        limits.check(status.st_size, limit, f"The bytes in {path}", "Is it the right file?")
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error


def decode(data: bytes) -> str:
    """Text with plain line ends, from the encoding that it shows, or else from Windows-1252."""
    encoding = next((name for name, marks in _MARKS.items() if data.startswith(marks)), None)
    if encoding is None and len(data) > 1 and (data[0] == 0) != (data[1] == 0):
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    try:
        text = data.decode(encoding or "utf-8", "replace" if encoding else "strict")
    except UnicodeDecodeError:
        text = data.decode("cp1252", "replace")
    return re.sub(r"\r+\n?" if "\n" in text else r"\r", "\n", text.lstrip("\ufeff").rstrip("\x1a"))
