"""Borrows the gmsh that the user has open, and returns it as it was."""

import contextlib
import math
from collections.abc import Iterator, Sequence
from typing import Any

from ..._errors import InputError
from . import gmsh_options
from .gmsh_library import api

FINALIZED = "The gmsh function must not call gmsh.finalize()."

_MODEL = "dolfinx_contact_sens"
# A new gmsh takes the size of its model for 1.
_UNIT_BOX = ([0.0] * 3, [1 / math.sqrt(3)] * 3)


def _remove_models(kept: int) -> None:
    """Remove all models but the first few."""
    model = api().model
    for name in reversed(model.list()[kept:]):
        model.setCurrent(name)  # Of several models with one name, gmsh selects the newest.
        model.remove()


def _remove_views(kept: Sequence[int]) -> None:
    view = api().view
    for tag in set(view.getTags()) - set(kept):
        view.remove(tag)


@contextlib.contextmanager
def scratch_model() -> Iterator[None]:
    """An empty current model. It is removed afterwards, with any that the block added."""
    gmsh = api()
    count = len(gmsh.model.list())
    gmsh.model.add(_MODEL)
    try:
        yield
    finally:
        if gmsh.isInitialized():
            _remove_models(count)


def set_last_error(message: str) -> None:
    """Set what ``gmsh.logger.getLastError()`` returns, without logging it."""
    with gmsh_options.temporarily({"General.Verbosity": 0, "General.AbortOnError": 0}):
        api().logger.write(message + "\n", "error")


def _bounding_box() -> Sequence[Sequence[float]]:
    """The corners of the box from which gmsh takes its default mesh size and its tolerances."""
    option = api().option.getNumber
    low = [option(f"General.Min{axis}") for axis in "XYZ"]
    high = [option(f"General.Max{axis}") for axis in "XYZ"]
    return _UNIT_BOX if low == high else (low, high)


def _set_bounding_box(corners: Sequence[Sequence[float]]) -> None:
    """All models share one box, which is that of the last to be synchronised."""
    geo = api().model.geo
    with scratch_model(), gmsh_options.temporarily({"Geometry.ScalingFactor": 1}):
        for corner in corners:
            geo.addPoint(*corner)
        geo.synchronize()


def _variables() -> dict[str, list]:
    parser = api().parser
    return {
        name: list(parser.getString(name)) or list(parser.getNumber(name))
        for name in parser.getNames()
    }


def _restore_variables(variables: dict[str, list]) -> None:
    parser = api().parser
    if _variables() == variables:
        return
    parser.clear()
    for name, values in variables.items():
        if values and isinstance(values[0], str):
            parser.setString(name, values)
        else:
            parser.setNumber(name, values)


def _parameters(onelab: str) -> str:
    """A dump of ONELAB without its date."""
    return onelab.partition('"parameters"')[2]


def _restore_onelab(data: str) -> None:
    onelab = api().onelab
    if _parameters(onelab.get()) != _parameters(data):
        onelab.clear()
        onelab.set(data)


def _restore_options(options: gmsh_options.Options) -> None:
    gmsh_options.assign({"General.Verbosity": 0, "General.Terminal": 0})
    gmsh_options.replace(gmsh_options.changed(), options)


@contextlib.contextmanager
def _attributes(**values: Any) -> Iterator[None]:
    """Replace attributes of the gmsh module for the length of a block."""
    attributes = vars(api())
    before = {name: attributes.get(name) for name in values}
    attributes.update(values)
    try:
        yield
    finally:
        attributes.update(before)


def _shielded() -> contextlib.AbstractContextManager[None]:
    """Keep a build function that clears or ends gmsh away from the user's own models."""
    gmsh = api()
    models = len(gmsh.model.list())
    views = list(gmsh.view.getTags())

    def clear() -> None:
        _remove_views(views)
        _remove_models(models)
        gmsh.model.add(_MODEL)

    def finalize() -> None:
        raise InputError(FINALIZED)

    # The module keeps only the newest size callback alive, and the user's model may call theirs.
    return _attributes(clear=clear, finalize=finalize, api_callback_=None)


@contextlib.contextmanager
def borrowed(meshing_options: gmsh_options.Options) -> Iterator[None]:
    """The user's gmsh, silent, with an empty current model and the given options of meshing."""
    gmsh = api()
    silent = {
        "General.Verbosity": 0,
        "General.Terminal": 0,
        "General.AbortOnError": 2,
        "Mesh.ScalingFactor": 1,
    }
    with contextlib.ExitStack() as undo:
        undo.callback(_restore_onelab, gmsh.onelab.get())
        undo.callback(set_last_error, gmsh.logger.getLastError())
        undo.enter_context(gmsh_options.temporarily(silent))
        undo.callback(_restore_variables, _variables())
        undo.callback(gmsh.model.setCurrent, gmsh.model.getCurrent())
        undo.callback(_set_bounding_box, _bounding_box())
        options = gmsh_options.changed()
        undo.callback(_restore_options, options)
        undo.callback(_remove_views, list(gmsh.view.getTags()))
        gmsh_options.replace(gmsh_options.of_meshing(options), meshing_options)
        _set_bounding_box(_UNIT_BOX)
        undo.enter_context(_shielded())
        undo.enter_context(scratch_model())
        yield
