"""Reads a .msh file into a form that gmsh takes as a mesh, and as nothing else."""

import re
import struct
from pathlib import Path

import numpy as np

from .. import _limits
from .._errors import InputError
from .._text import decode, read_bytes
from .gmsh_session import api

_HEADER = re.compile(rb"\s*(?:\$Comments.*?\$EndComments\s*)*(\$MeshFormat\s+(\S+)\s+(\d))", re.S)


def _section(data: bytes, name: bytes) -> slice:
    start = data.find(b"$" + name + b"\n")
    return (
        slice(start + len(name) + 2, data.find(b"$End" + name, start)) if start >= 0 else slice(0)
    )


def _separate_groups(elements: bytes, binary: bool) -> bytes:
    """Give each pair of a physical and an elementary tag of format 2 an entity of its own.

    gmsh keeps groups by entity. Other programs write one entity for all, which would merge them.
    """
    entities: dict[tuple[int, int], int] = {}

    def entity(physical: int, elementary: int) -> int:
        if (physical, elementary) not in entities:
            taken = set(entities.values()) | {0}
            entities[physical, elementary] = max(taken) + 1 if elementary in taken else elementary
        return entities[physical, elementary]

    if not binary:

        def renumber(row: re.Match[bytes]) -> bytes:
            tags = int(row[3]), 0 if row[2] == b"1" else int(row[4])
            rest = b" " + row[4] if row[2] == b"1" else b""
            return b"%b %d %d %d%b" % (row[1], max(int(row[2]), 2), tags[0], entity(*tags), rest)

        return re.sub(rb"(?m)^[ \t]*(\d+ +\d+) +([1-9]\d*) +(-?\d+) +(\d+)", renumber, elements)
    data, start, sizes = bytearray(elements), elements.index(b"\n") + 1, {}
    while start + 12 < len(data):
        kind, count, tags = struct.unpack_from("3i", data, start)
        if kind not in sizes:
            sizes[kind] = api().model.mesh.getElementProperties(kind)[3]
        width = 1 + tags + sizes[kind]
        rows = np.frombuffer(data, np.int32, count * width, start + 12).reshape(count, width)
        if tags > 1:
            rows[:, 2] = [entity(*pair) for pair in rows[:, 1:3].tolist()]
        start += 12 + rows.nbytes
    return bytes(data)


def cleaned(path: Path) -> bytes:
    """The file's contents, starting with the header, without which gmsh runs it as a script."""
    data = read_bytes(path, _limits.MESH_BYTES).removeprefix(b"\xef\xbb\xbf")
    if not (binary := bool((header := _HEADER.match(data)) and header[3] == b"1")):
        data = re.sub(r"(?m)^[ \t]+(?=\$)|[ \t]+$", "", decode(data)).encode()
    if not (header := _HEADER.match(data)):
        raise InputError(f"{path} is not a gmsh mesh: it does not start with $MeshFormat.")
    data = data[header.start(1) :]
    if b"$EndElements" not in data:
        raise InputError(f"{path} is incomplete: it ends before $EndElements.")
    if binary and data.startswith(b"$MeshFormat\r"):
        raise InputError(f"{path} is binary, and a change of its line ends has damaged it.")
    names, elements = _section(data, b"PhysicalNames"), _section(data, b"Elements")
    old = header[2].startswith(b"2")
    for part in (_section(data, b"Nodes"), elements):
        count = re.match(rb"\s*(\d+)" if old else rb"\s*\d+ +(\d+)", data[part][:80])
        if count and (old or not binary) and int(count[1]) > part.stop - part.start:
            raise InputError(f"{path} is damaged: it lists {int(count[1])} items that it lacks.")
    if old and elements.stop:
        try:
            data = (
                data[: elements.start]
                + _separate_groups(data[elements], binary)
                + data[elements.stop :]
            )
        except Exception as error:  # gmsh raises nothing more specific for an unknown element.
            raise InputError(f"{path} has damaged elements: {error}") from error
    return data[: names.start or 0] + decode(data[names]).encode() + data[names.stop :]
