"""The folder of compiled libraries, which crashes and rival processes must not spoil.

Loading a damaged library can kill the process, so each has a checksum in a file beside it. Both
appear by renaming, and are never written in place. No lock is needed: at worst, the two files stem
from different processes and disagree, and the library is compiled once more.
"""

import contextlib
import functools
import hashlib
import shutil
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

_WORKSHOP_PREFIX = "draft-"
_ABANDONED_AFTER = 24 * 3600  # Seconds.


def _checksum(library: Path, name: str) -> bytes:
    """It covers the name too, so that no library passes for another."""
    return hashlib.sha256(name.encode() + library.read_bytes()).hexdigest().encode()


def _checksum_file(library: Path) -> Path:
    return library.with_suffix(".sha256")


def is_intact(library: Path) -> bool:
    """Whether a library exists, with the very bytes that were stored."""
    try:
        return _checksum_file(library).read_bytes() == _checksum(library, library.name)
    except OSError:
        return False


def store(draft: Path, library: Path) -> None:
    """Move a new library from a workshop to its place, over whatever is there."""
    _checksum_file(draft).write_bytes(_checksum(draft, library.name))
    draft.replace(library)
    _checksum_file(draft).replace(_checksum_file(library))


@functools.cache
def _sweep(folder: Path) -> None:
    """Remove the workshops that killed processes left."""
    for leftover in folder.glob(f"{_WORKSHOP_PREFIX}*"):
        with contextlib.suppress(OSError):
            if time.time() - leftover.stat().st_mtime > _ABANDONED_AFTER:
                shutil.rmtree(leftover)


@contextlib.contextmanager
def workshop(folder: Path) -> Iterator[Path]:
    """A scratch folder of this process's own, on the cache's file system."""
    folder.mkdir(parents=True, exist_ok=True)
    _sweep(folder)
    with tempfile.TemporaryDirectory(
        prefix=_WORKSHOP_PREFIX, dir=folder, ignore_cleanup_errors=True
    ) as scratch:
        yield Path(scratch)
