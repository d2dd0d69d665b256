"""A picture of a refined mesh, and of how the numbers have converged on the way to it."""

from collections.abc import Sequence
from typing import Any

import basix
import numpy as np

from .._design.parametrized_mesh import ParametrizedMesh
from .canvas import File, publish

_SIZE = (7.5, 8)  # In inches.
_VIEW = np.array([[0.8, -0.6, 0], [0.3, 0.4, 0.87]]).T  # A 3D mesh is seen obliquely.
_LINEAR_BELOW = 0.1  # Percent: the vertical scale is logarithmic beyond it.
_LONGEST_LEGEND = 12
_DASHES = ("--", ":", "-.", (0, (5, 1, 1, 1, 1, 1)))  # Of the derivatives, by their parameters.
_BARS = 0.15  # Of the horizontal axis: the room for the error bars, side by side.
_FINEST = 0.3  # Of the edges.
_TOO_SMALL = 0.2  # Of the model.


def _edges(design: ParametrizedMesh) -> np.ndarray:
    """(edges, 2 ends, 2), on rank 0. In 3D only those of the boundary that face the viewer."""
    mesh = design.mesh
    topology = basix.topology(mesh.basix_cell())
    regions = design.regions()
    corners = design.X[mesh.geometry.dofmaps[0][: regions.owned_cells, : len(topology[0])]]
    edges = corners[:, np.array(topology[1])]
    if mesh.topology.dim == 3:
        cells, facets = regions.facets(None, "").T
        on_facets = np.array([[set(e) <= set(f) for e in topology[1]] for f in topology[2]])
        faces = corners[cells[:, None], np.array(topology[2])[facets]]
        normals = np.cross(faces[:, 1] - faces[:, 0], faces[:, 2] - faces[:, 0])
        outward = np.sum(normals * (faces[:, 0] - corners[cells].mean(axis=1)), axis=1)
        seen = outward * (normals @ np.cross(*_VIEW.T)) > 0
        edges = edges[cells[seen]][on_facets[facets[seen]]] @ _VIEW
    return np.concatenate(mesh.comm.gather(edges.reshape(-1, 2, 2)) or [np.zeros((0, 2, 2))])


def _draw_mesh(axes: Any, edges: np.ndarray, has_scales: bool) -> None:
    """Beside it stands its finest part, if that is too small to be seen."""
    from matplotlib.collections import LineCollection

    lengths = np.linalg.norm(edges[:, 1] - edges[:, 0], axis=1)
    finest = edges[lengths <= np.quantile(lengths, _FINEST)].reshape(-1, 2)
    low, high = finest.min(axis=0), finest.max(axis=0)
    reach = (high - low).max()
    views = [axes]
    if 2 * reach < _TOO_SMALL * np.ptp(edges, axis=(0, 1)).max():
        views.append(axes.inset_axes((1.25, 0, 1, 1), title="Its finest part"))
    for view in views:
        view.add_collection(LineCollection(list(edges), colors="black", linewidths=0.2))
        view.autoscale()
        view.set(aspect="equal", xlabel="x", ylabel="y" * (view is axes))
        view.axis("on" if has_scales else "off")
    for view in views[1:]:
        window = (low + high) / 2 + [[-reach], [reach]]
        x, y = window.clip(edges.min(axis=(0, 1)), edges.max(axis=(0, 1))).T
        view.set(xlim=x, ylim=y)


def draw(
    design: ParametrizedMesh,
    path: File,
    ax: Any,
    labels: Sequence[str] | np.ndarray,
    unknowns: Sequence[int],
    numbers: np.ndarray,
    errors: np.ndarray,
) -> Any:
    """The numbers (meshes, responses, 1 + parameters) are drawn as differences from the last."""
    edges = _edges(design)
    table = numbers.reshape(len(unknowns), -1)
    sizes = np.where(table[-1] != 0, np.abs(table[-1]), 1) / 100

    def paint(panels: list[Any]) -> None:
        from matplotlib.ticker import EngFormatter, LogLocator, NullFormatter

        *rest, axes = panels
        for own in rest:
            _draw_mesh(own, edges, design.X.shape[1] == 2)
            own.set_title(f"{unknowns[-1]:,} unknowns")
        lines = axes.plot(unknowns, (table - table[-1]) / sizes, ".-")
        reach = max(unknowns[-1] / unknowns[0], 2) ** _BARS
        places = unknowns[-1] * np.geomspace(1, reach, len(lines) + 1)[1:]
        for k, (line, error) in enumerate(zip(lines, errors.ravel() / sizes, strict=True)):
            response, column = divmod(k, numbers.shape[2])
            style = _DASHES[(column - 1) % len(_DASHES)] if column else "-"
            line.set(color=f"C{response}", linestyle=style)
            if error < np.inf:
                bar = axes.errorbar(places[k], 0, error, color=line.get_color(), capsize=3)
                bar.lines[2][0].set_linestyle(style)
        axes.set(
            xscale="log",
            xlabel="unknowns",
            ylabel="difference from the last mesh (%)",
        )
        axes.set_yscale("symlog", linthresh=_LINEAR_BELOW)
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.xaxis.set_major_formatter(EngFormatter())
        axes.xaxis.set_minor_formatter(NullFormatter())
        axes.grid(alpha=0.3)
        if len(lines) <= _LONGEST_LEGEND:
            axes.legend(lines, labels, loc="upper left", bbox_to_anchor=(1.01, 1), fontsize="small")

    return publish(design.mesh.comm, path, ax, _SIZE, paint, panels=2)
