"""Runs a .geo file with other values of its parameters, from a rewritten copy."""

import re
from collections.abc import Mapping
from pathlib import Path

from ..._errors import InputError, unknown
from .geo_files import Run, Scripts
from .gmsh_library import api
from .gmsh_session import checked

_ENTITIES = ["point", "curve", "surface", "volume"]
_UNKNOWN_MEMBER = re.compile(r"Skipping unknown (\w+) (-?\d+) in physical \w+ (\d+)")


class GeoScript:
    """A .geo file and the scripts that it includes, as they were when they were first run."""

    def __init__(self, path: Path, allow_shell: bool) -> None:
        self._path = path.absolute()
        self._scripts = Scripts(allow_shell)
        self._scripts.read(self._path)

    def __call__(self, parameters: Mapping[str, float], folder: Path, meshing: bool) -> None:
        """Make the current gmsh model.

        The file's own mesh commands run only with ``meshing``, or if it transforms its mesh.
        """
        gmsh = api()
        meshing |= any(script.moves_mesh for script in self._scripts.known.values())
        run = Run(self._scripts, parameters, folder, meshing)
        gmsh.onelab.clear()
        with run.serving(self._path) as copy:
            warnings = checked(lambda: gmsh.open(str(copy)), f"read {self._path}", run.originals)
        self._check_groups(warnings)
        names = dict.fromkeys(name for script in run.scripts for name in script.names)
        for name, value in parameters.items():
            if name not in names:
                raise unknown(f"parameter of {self._path}:", name, names)
            self._check_value(name, value)

    def _check_groups(self, warnings: list[str]) -> None:
        for warning in warnings:
            if match := _UNKNOWN_MEMBER.match(warning):
                tag = int(match[3])
                name = api().model.getPhysicalName(_ENTITIES.index(match[1]), tag) or tag
                raise InputError(
                    f"{self._path}: group {name!r} refers to unknown {match[1]} {match[2]}. "
                    "If a transform merged it with its neighbour, set Geometry.AutoCoherence = 0."
                )

    def _check_value(self, name: str, value: float) -> None:
        found = list(api().parser.getNumber(name))
        if not found:
            raise InputError(
                f"The parameter {name!r} cannot be set, because {self._path} deletes it, or "
                "assigns it only in a part that does not run."
            )
        if found != [value]:
            raise InputError(
                f"The parameter {name!r} cannot be set, because {self._path} assigns it again "
                "after using it. Assign it once, and give the derived value another name."
            )
