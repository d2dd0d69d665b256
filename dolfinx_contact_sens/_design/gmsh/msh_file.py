"""Reads a .msh file into a form that gmsh takes as a mesh, and as nothing else."""

import collections
import re
from pathlib import Path

from ..._common import limits
from ..._common.text import decode, read_bytes
from ..._errors import InputError
from .msh_elements import Separator

REPEAT_MARK = "\x1f"  # What follows it in a group's name is no part of that.

_FIRST_SECTION = re.compile(rb"\s*\$\w")
_SECTION_START = re.compile(rb"^\$(?!End|END)(\w+)[^\n]*\n", re.MULTILINE)
_BINARY = re.compile(rb"^[ \t]*\$MeshFormat\s+\S+\s+1\s", re.MULTILINE)
_ELEMENTS = (b"Elements", b"ELM")
_NODES = (b"Nodes", b"ParametricNodes", b"NOD", b"NOE")
# The others hold comments, results, or what only another program knows.
_NEEDED = (b"MeshFormat", b"PhysicalNames", b"Entities", b"PartitionedEntities")
_NEEDED_FOR_SHAPE = (b"Periodic", b"GhostElements", b"Parametrizations")
_BIG_ENDIAN_ONE = b"\n\0\0\0\1"
_FIRST_LINE_BYTES = 80

Section = tuple[bytes, bytes]  # A name and the contents.


def _end_mark(name: bytes) -> bytes:
    return (b"$END" if name.isupper() else b"$End") + name


def _sections(data: bytes, binary: bool) -> list[Section]:
    """The sections that describe the mesh. As for gmsh, one of text may lack its end mark."""
    sections = []
    position = 0
    while start := _SECTION_START.search(data, position):
        name = start[1]
        needed = name in _NEEDED + _NEEDED_FOR_SHAPE + _NODES + _ELEMENTS
        if needed and not binary:
            end = data.find(b"\n$", start.end() - 1) + 1
            # Without a line end the last number may have been cut.
            end = end or (len(data) if data.endswith(b"\n") else -1)
        else:
            end = data.find(_end_mark(name), start.end())
        if needed and end >= 0:
            sections.append((name, data[start.end() : end]))
        position = max(end, start.end())
    return sections


def _version(path: Path, sections: list[Section]) -> int:
    """The major version. Only format 1 has no header."""
    name, contents = sections[0] if sections else (b"", b"")
    if name in (b"NOD", b"NOE"):
        return 1
    if name != b"MeshFormat" or not (number := re.match(rb"\s*(\d)", contents)):
        raise InputError(f"{path} is not a gmsh mesh: it does not start with $MeshFormat.")
    return int(number[1])


def _check_count(path: Path, contents: bytes, version: int) -> None:
    """Raise before gmsh reserves memory for more items than the section has bytes."""
    first_line = contents[:_FIRST_LINE_BYTES]
    count = re.match(rb"\s*(\d+)" if version < 4 else rb"\s*\d+\s+(\d+)", first_line)
    if count and int(count[1]) > len(contents):
        raise InputError(f"{path} is damaged: it lists {int(count[1])} items that it lacks.")


def _read(path: Path) -> tuple[list[Section], bool]:
    """The file's sections, and whether it is binary."""
    data = read_bytes(path, limits.MESH_BYTES).removeprefix(b"\xef\xbb\xbf")
    binary = bool(header := _BINARY.search(data))
    if header and b"\r" in header[0]:
        raise InputError(f"{path} is binary, and a change of its line ends has damaged it.")
    if not binary:
        data = re.sub(r"(?m)^[ \t]+(?=\$)|[ \t]+$", "", decode(data)).encode()
    if not _FIRST_SECTION.match(data):
        return [], binary
    return _sections(data.lstrip(), binary), binary


def _distinct_names(section: str) -> str:
    """Mark the names that repeat, since gmsh would give each to its first group only."""
    seen: collections.Counter[str] = collections.Counter()

    def marked(name: re.Match[str]) -> str:
        seen[name[1]] += 1
        repeats = seen[name[1]] - 1
        return f'"{name[1]}{REPEAT_MARK}{repeats}"' if repeats else name[0]

    return re.sub(r'"([^"\n]*)"', marked, section)


def cleaned(path: Path) -> bytes:
    """The file's contents, starting with the header, without which gmsh runs it as a script."""
    sections, binary = _read(path)
    version = _version(path, sections)
    if not any(name in _ELEMENTS for name, _ in sections):
        raise InputError(f"{path} is incomplete: it ends before $EndElements.")
    integer = ">i4" if _BIG_ENDIAN_ONE in sections[0][1] else "<i4"
    separator = Separator()
    parts = []
    for name, contents in sections:
        if name in _NODES + _ELEMENTS and (version < 4 or not binary):
            _check_count(path, contents, version)
        if name == b"PhysicalNames":
            contents = _distinct_names(decode(contents)).encode()
        elif name in _ELEMENTS and version < 3:
            try:
                if binary:
                    contents = separator.binary(contents, integer)
                else:
                    contents = separator.text(contents, version)
            except Exception as error:  # gmsh raises nothing more specific for an unknown type.
                raise InputError(f"{path} has damaged or incomplete elements: {error}") from error
        elif not binary:  # gmsh splits the elements of format 4 at spaces only.
            contents = contents.replace(b"\t", b" ")
        parts += [b"$", name, b"\n", contents, _end_mark(name), b"\n"]
    return b"".join(parts)
