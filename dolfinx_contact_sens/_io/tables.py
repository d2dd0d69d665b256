"""A design and a result as tables, for notebooks. Nothing here is collective."""

from collections.abc import Iterable, Mapping
from typing import Any

from .._common.text import html_notes, html_table
from .._design.parametrized_mesh import ParametrizedMesh

_ENTITIES = ("points", "curves", "surfaces", "volumes")


def design_table(core: ParametrizedMesh) -> str:
    """The mesh's size, the parameters and the regions."""
    topology = core.mesh.topology
    cells = topology.index_map(topology.dim).size_global
    nodes = core.mesh.geometry.index_map().size_global
    parts = [html_notes([f"Design with {cells} {topology.cell_type.name} cells and {nodes} nodes"])]
    parameters = [
        (name, value, "yes" if name in core.motions else "no")
        for name, value in core.values.items()
    ]
    if parameters:
        parts.append(html_table(["parameter", "value", "moves the mesh"], parameters))
    if regions := [(group.name, group.tag, _ENTITIES[group.dim]) for group in core.groups]:
        parts.append(html_table(["region", "tag", "made of"], regions))
    return "\n".join(parts)


class _Uncertain(str):
    """A number with its error, which prints without quotes."""

    def __repr__(self) -> str:
        return str(self)


def with_errors(
    value: Mapping[str, float],
    gradient: Mapping[str, Mapping[str, float]],
    error: Mapping[str, float],
    gradient_error: Mapping[str, Mapping[str, float]],
) -> tuple[Any, Any]:
    """The values and the gradients, as "value ± error" if there are estimates."""
    if not error:
        return value, gradient

    def joined(numbers: Mapping[str, float], errors: Mapping[str, float]) -> dict[str, Any]:
        known = {
            n: _Uncertain(f"{numbers[n]:.6g} ± {float(f'{size:.2g}'):g}")
            for n, size in errors.items()
        }
        return {**numbers, **known}

    slopes = {name: joined(row, gradient_error.get(name, {})) for name, row in gradient.items()}
    return joined(value, error), slopes


def result_table(
    title: str,
    value: Mapping[str, float],
    gradient: Mapping[str, Mapping[str, float]],
    warnings: Iterable[object],
) -> str:
    """A column for each response, with its value above its derivatives, and then the caveats."""
    slopes = [gradient.get(response, {}) for response in value]
    rows: list[list[object]] = [["value", *value.values()]]
    for parameter in dict.fromkeys(name for column in slopes for name in column):
        rows.append([f"d/d({parameter})", *(_cell(column.get(parameter)) for column in slopes)])
    table = html_table(["", *value], rows) if value else ""
    return html_notes([title]) + table + html_notes(f"Warning: {caveat}" for caveat in warnings)


def _cell(slope: object) -> object:
    """A derivative by a field has too many entries for a table."""
    return "" if slope is None else "(a field)" if not isinstance(slope, float | str) else slope
