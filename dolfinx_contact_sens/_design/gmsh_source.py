"""The sources of a gmsh model: a .geo file, a .msh file or a Python function."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from .._errors import InputError
from . import msh_file
from .geo_script import GeoScript
from .gmsh_session import api, checked

# Makes the current gmsh model from (parameters, a working folder, whether it will be meshed).
Builder = Callable[[Mapping[str, float], Path, bool], None]


def _from_function(function: Callable[[dict[str, float]], Any]) -> Builder:
    def build(parameters: Mapping[str, float], folder: Path, meshing: bool) -> None:
        gmsh = api()
        try:
            function(dict(parameters))
        except KeyError as error:
            raise InputError(
                f"The gmsh function asked for {error}, which is not in parameters. "
                f"Valid choices: {', '.join(map(repr, parameters)) or 'none'}."
            ) from error
        except Exception as error:
            if type(error) is not Exception:  # gmsh raises the base class itself.
                raise
            raise InputError(f"gmsh could not build the model at {parameters}: {error}") from error
        if not gmsh.isInitialized():
            raise InputError("The gmsh function must not call gmsh.finalize().")
        if not gmsh.model.getEntities():
            gmsh.model.occ.synchronize()
            gmsh.model.geo.synchronize()

    return build


def _from_mesh_file(path: Path) -> Builder:
    def build(parameters: Mapping[str, float], folder: Path, meshing: bool) -> None:
        if parameters:
            raise InputError(
                f"{path} has no geometry, so it cannot take the parameters {list(parameters)}. "
                "Load the .geo file, or use design.parameter(name, value, velocity=...)."
            )
        # A copy, since gmsh runs any .opt file that lies beside a mesh.
        copy = folder / "mesh.msh"
        copy.write_bytes(msh_file.cleaned(path))
        checked(lambda: api().merge(str(copy)), f"read {path}", {str(copy): str(path)})

    return build


def builder(source: Any, allow_shell: bool) -> Builder:
    """The builder for what the user gave as a source."""
    if callable(source):
        return _from_function(source)
    if isinstance(source, str | os.PathLike):
        path = Path(source)
        if path.suffix.lower() == ".geo":
            return GeoScript(path, allow_shell)
        if path.suffix.lower() == ".msh":
            return _from_mesh_file(path)
    raise InputError(
        f"Cannot load {source!r}. Valid choices: a .geo file, a .msh file, or a function "
        "build(parameters) that makes the current gmsh model."
    )
