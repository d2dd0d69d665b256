"""What all pictures share. They need no display, and leave pyplot's state alone."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from .._common.parallel import on_root
from .._errors import unknown
from .files import writing
from .scene import Patches


def publish(
    comm: MPI.Comm, path: str | os.PathLike, size: tuple, paint: Callable[[Any], None]
) -> None:
    """Paint a figure on rank 0, and write it."""

    def draw() -> None:
        from matplotlib.figure import Figure  # Slow to import, and needed only here.

        figure, file = Figure(figsize=size, layout="compressed"), Path(path)
        kinds = figure.canvas.get_supported_filetypes()
        if file.suffix[1:].lower() not in kinds:
            raise unknown("kind of picture", file.suffix, [f".{kind}" for kind in kinds])
        paint(figure)
        with writing(file):
            figure.savefig(file, dpi=150, bbox_inches="tight")

    on_root(comm, draw)


def paint_3d(
    figure: Any,
    surface: Patches,
    label: str,
    dots: list[np.ndarray],
    cmap: str = "viridis",
    limits: tuple = (None, None),
) -> Any:
    """A surface whose values are (x, y, z, colour)."""
    from matplotlib.cm import ScalarMappable
    from mpl_toolkits.mplot3d.art3d import Poly3DCollection

    axes = figure.add_subplot(projection="3d", computed_zorder=False)
    values, triangles = surface.mesh()
    corners, colours = values[triangles][:, :, :3], ScalarMappable(cmap=cmap)
    colours.set_clim(*limits)
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    light = np.abs(normals @ [0.25, -0.45, 0.86]) / (np.linalg.norm(normals, axis=1) + 1e-300)
    rgb = np.asarray(colours.to_rgba(values[triangles][:, :, 3].mean(axis=1)))[:, :3]
    shaded = 0.75 * rgb + 0.25 * light[:, None] ** 2
    axes.add_collection3d(Poly3DCollection(corners, facecolors=shaded, antialiased=False, zorder=1))
    for x in dots:
        axes.scatter(*x.T, s=2, color="#9aa0a8", linewidths=0, depthshade=False, zorder=2)
    shown = np.vstack([values[:, :3], *dots])
    low, high = shown.min(axis=0), shown.max(axis=0)
    high = np.maximum(high, low + 0.1 * np.max(high - low))
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), zlim=(low[2], high[2]))
    axes.set(xlabel="x", ylabel="y", zlabel="z", box_aspect=high - low)
    for name, side in zip("xyz", high - low, strict=True):
        axes.locator_params(name, nbins=max(1, int(5 * side / np.max(high - low))))
    figure.colorbar(colours, ax=axes, label=label, shrink=0.6, pad=0.1)
    return axes
