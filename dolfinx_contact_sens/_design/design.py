"""The design: a mesh, its regions, and the parameters that move it."""

from __future__ import annotations

import contextlib
import functools
import math
import os
import reprlib
import weakref
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from mpi4py import MPI

import dolfinx
import numpy as np
import ufl
from dolfinx import fem

from .._assembly.fields import Seeds
from .._common import limits
from .._common.parallel import anywhere, largest, smallest, together
from .._errors import InputError, unknown
from .binding import Slot
from .gmsh.cad_motion import load
from .gmsh.gmsh_source import is_mesh_file
from .regions import Region, Regions, groups_of
from .values import is_number, is_sequence
from .velocities.control_points import boundary_spline, free_form_box
from .velocities.extension import Extension
from .velocities.motion import ExtendedVelocity, Motion, Velocity, inverted_cell


class Parameter(Slot):
    """A design parameter: a UFL scalar with a ``name`` and a ``value``."""

    def __init__(self, design: Design, name: str, value: float) -> None:
        super().__init__(design.mesh, value)
        self.name, self._design = name, weakref.ref(design)
        self.slopes = {self: 1.0}

    @property
    def value(self) -> Any:
        """The present value. Setting it is the same as ``design.update``."""
        return self._cpp_object.value

    @value.setter
    def value(self, value: float) -> None:
        if (design := self._design()) is None:
            self._cpp_object.value[...] = value
        else:
            design.update({self.name: value})

    def __str__(self) -> str:
        return self.name


def _number(name: Any, value: Any) -> float:
    if not isinstance(name, str) or not name:
        raise InputError(f"The name of a parameter must be a string, not {name!r}.")
    if not is_number(value) or not math.isfinite(value):
        raise InputError(f"The parameter {name!r} must be a finite number, not {value!r}.")
    return float(value)


class Design:
    """A mesh with its regions and design parameters.

    Args:
        mesh: A DOLFINx ``Mesh``, or a ``MeshData`` with its tags and names.
        cell_tags: Tags of cells.
        facet_tags: Tags of facets.

    Attributes:
        mesh: The DOLFINx mesh. ``update`` moves it in place.
    """

    def __init__(self, mesh: Any, *, cell_tags: Any = None, facet_tags: Any = None) -> None:
        tags, names = [cell_tags, facet_tags], {}
        if isinstance(mesh, dolfinx.io.gmsh.MeshData):
            own = [mesh.cell_tags, mesh.facet_tags]
            tags = [theirs if t is None else t for t, theirs in zip(tags, own, strict=True)]
            tags += [mesh.ridge_tags, mesh.peak_tags]
            mesh, names = mesh.mesh, mesh.physical_groups
        if not isinstance(mesh, dolfinx.mesh.Mesh):
            raise InputError(
                f"A Design takes a DOLFINx Mesh or MeshData, not {mesh!r}. For a file, use "
                "Design.from_gmsh."
            )
        dim, cell = mesh.geometry.dim, mesh.topology.cell_type.name
        if dim != mesh.topology.dim or cell in ("interval", "prism", "pyramid"):
            raise InputError(
                f"A {dim}D mesh of {cell} cells is not supported. Valid choices: triangles or "
                "quadrilaterals with gdim=2, and tetrahedra or hexahedra."
            )
        if mesh.geometry.x.dtype != np.float64:
            raise InputError("The mesh must have float64 coordinates.")
        cells = mesh.topology.index_map(dim).size_global
        limits.check(cells, limits.CELLS, "The cells of the mesh", "Use a coarser one.")
        self.mesh = mesh
        self._groups = groups_of(mesh, tags, names)
        self._parameters: dict[str, Parameter] = {}
        self._motions: dict[str, Motion] = {}  # Of each parameter that moves the mesh.
        self._curved: Callable[[], Design] | None = None  # Meshes its CAD again, at order 2.
        self._subdomains: dict[str, list[tuple[int, np.ndarray]]] = {"dx": [], "ds": []}
        self._start, self._placed = self._X.copy(), self._X.copy()
        self._extensions = weakref.WeakValueDictionary[int, Any]()  # What ``extend`` has made.
        self._axis: np.ndarray | None = None  # Its nodes, once a problem is axisymmetric.

    @classmethod
    def from_gmsh(
        cls,
        source: str | os.PathLike | Callable[[dict[str, float]], Any],
        parameters: Mapping[str, float] | None = None,
        *,
        order: int | None = None,
        size: float | None = None,
        comm: MPI.Comm = MPI.COMM_WORLD,
        allow_shell: bool = False,
    ) -> Design:
        """Mesh a gmsh model, and give each parameter its CAD design velocity.

        Args:
            source: A .geo, .msh, STEP, IGES or BREP file, or a function ``build(p)`` that makes
                the current gmsh model from a dictionary of parameters.
            parameters: ``{name: value}``.
            order: The order of the geometry: 1, 2 or 3. By default, what the source sets.
            size: The target cell size, in place of the sizes that the source sets. A STEP, IGES
                or BREP file by default gets a size that follows its curvature.
            comm: The communicator.
            allow_shell: Lets a .geo file run its shell commands.
        """
        if parameters is not None and not isinstance(parameters, Mapping):
            raise InputError(
                f"parameters must be a dictionary {{name: value}}, not {parameters!r}."
            )
        values = {name: _number(name, value) for name, value in (parameters or {}).items()}
        if order not in (None, 1, 2, 3):
            raise unknown("order", order, [1, 2, 3])
        mesh, groups, cad = load(
            source, values, comm, order=order, size=size, allow_shell=allow_shell
        )
        design = cls(mesh)
        design._groups = groups
        if not is_mesh_file(source):
            source = source if callable(source) else Path(source).absolute()
            options: Any = {"order": 2, "size": size, "comm": comm, "allow_shell": allow_shell}
            design._curved = functools.partial(cls.from_gmsh, source, values, **options)
        for name, value in values.items():
            design.parameter(name, value)
        if cad:
            design._motions = dict.fromkeys(values, cad)
            cad.velocities(values, list(values))
        return design

    def __getitem__(self, name: str) -> Parameter:
        if not isinstance(name, str) or name not in self._parameters:
            raise unknown("parameter", name, self._parameters)
        return self._parameters[name]

    def __contains__(self, name: object) -> bool:
        return name in self._parameters

    @property
    def parameters(self) -> dict[str, float]:
        """A copy of ``{name: present value}``."""
        return {name: float(parameter) for name, parameter in self._parameters.items()}

    def parameter(self, name: str, value: float, *, velocity: Any = None) -> Parameter:
        """Add a parameter, and return it as a UFL scalar.

        Args:
            name: Its name.
            value: Its present value p0.
            velocity: A ``fem.Function``, or a callable as for ``Function.interpolate``. With
                it, the parameter moves the mesh: X = X0 + (p - p0) V.
        """
        value = _number(name, value)
        if name in self._parameters:
            raise InputError(f"The parameter {name!r} exists already. Use design[{name!r}].")
        if velocity is not None:
            field = self._nodal(velocity, f"The velocity of {name!r}")
            kind = ExtendedVelocity if id(velocity) in self._extensions else Velocity
            self._motions[name] = kind(name, value, field)
            if self._axis is not None:
                self._motions[name].keep_axis(self._axis)
        self._parameters[name] = Parameter(self, name, value)
        return self._parameters[name]

    def spline(
        self,
        name: str,
        region: Region,
        count: int | Sequence[int],
        *,
        direction: Sequence[float] | None = None,
        fixed: Region | None = None,
        free_ends: bool = False,
    ) -> list[str]:
        """Add parameters that move a boundary by a cubic B-spline, and return their names.

        Each is the offset of a control point, and starts at zero. The interior follows as in
        ``extend``.

        Args:
            name: The stem of the names ``name[i]``, or in 3D ``name[i,j]``.
            region: One curve, open or closed. In 3D, a surface that faces one way along an axis.
            count: The number of control points; in 3D, along each of the other two axes.
            direction: The direction of motion. By default it is the outward normal.
            fixed: A region whose nodes stay. Control points that would move it are left out.
            free_ends: Whether the ends move too; in 3D, the sides of the bounding rectangle.
        """
        arguments = name, region, count, direction, fixed, free_ends
        return self._add(boundary_spline(self._regions(), *arguments))

    def free_form(
        self,
        name: str,
        counts: int | Sequence[int],
        *,
        box: Any = None,
        components: str | None = None,
        fixed: Region | None = None,
    ) -> list[str]:
        """Add the parameters of a free-form deformation box, and return their names.

        Each is a component of a control point's offset, and starts at zero. Nodes outside the box
        stay, and so does any side of the box beyond which the body goes on.

        Args:
            name: The stem of the names ``name[i,j].x``.
            counts: The number of control points along each axis.
            box: (low corner, high corner). By default it is the mesh's bounding box.
            components: The directions in which they move, such as "y". By default, all.
            fixed: A region whose nodes stay. Control points that would move it are left out.
        """
        return self._add(free_form_box(self._regions(), name, counts, box, components, fixed))

    def _add(self, motion: Motion) -> list[str]:
        if taken := [name for name in motion.names if name in self]:
            raise InputError(f"The parameter {taken[0]!r} exists already. Choose another name.")
        if self._axis is not None:
            motion.keep_axis(self._axis)
        for name in motion.names:
            self.parameter(name, 0.0)
            self._motions[name] = motion
        return list(motion.names)

    def velocity(self, name: str) -> Any:
        """The design velocity dX/dp of a parameter at the present design, as a ``fem.Function``."""
        field = self._directions([name]).velocity
        return self._function(np.zeros(self._X.shape) if field is None else field[:, :, 0], name)

    def extend(self, motions: Mapping[Any, Any], *, fixed: Region | None = None) -> Any:
        """Extend a motion of the boundary to the interior, for use as a velocity.

        The rest of the boundary keeps its shape: nodes slide along it where it is flat.

        Args:
            motions: ``{region: motion}``, each a vector or a callable as for ``velocity``.
            fixed: A region whose nodes do not move at all.
        """
        if not isinstance(motions, Mapping) or not motions:
            raise InputError(f"extend takes a dictionary {{region: motion}}, not {motions!r}.")
        regions = self._regions()
        given, held = np.zeros(self._X.shape), np.zeros(len(self._X), dtype=bool)
        still = [] if fixed is None else [(fixed, np.zeros(self._X.shape[1]))]
        for region, motion in [*motions.items(), *still]:
            mask = regions.mesh_nodes(region, "the boundary motion")
            given[mask] = self._nodal(motion, "A boundary motion", mask)[mask]
            held |= mask
        if self._axis is not None:
            given[self._axis, 0] = 0
        extension = Extension(self.mesh, self._X, held, regions.facets(None, "the boundary"))
        velocity = self._function(extension(given[:, :, None])[:, :, 0], "velocity")
        self._extensions[id(velocity)] = velocity
        return velocity

    def dx(self, region: Region | None = None, **options: Any) -> Any:
        """The UFL measure of a region's cells. ``options`` are those of ``ufl.Measure``."""
        return self._measure("dx", self._regions().cells(region, "dx"), options)

    def ds(self, region: Region | None = None, **options: Any) -> Any:
        """The UFL measure of a region's facets. ``options`` are those of ``ufl.Measure``."""
        return self._measure("ds", self._regions().facets(region, "ds"), options)

    def _measure(self, kind: str, entities: np.ndarray, options: dict) -> Any:
        # DOLFINx wants the measures of one kind in a form to share their subdomain data.
        data, entities = self._subdomains[kind], entities.astype(np.int32).ravel()
        same = [i for i, e in data if not anywhere(self.mesh.comm, not np.array_equal(e, entities))]
        if not same:
            data.append((len(data) + 1, entities))
        measure = ufl.Measure(kind, self.mesh, subdomain_data=data)
        return measure(same[0] if same else len(data), **options)

    def update(self, values: Mapping[str, float]) -> None:
        """Set parameters, and move the mesh in place.

        Raises:
            InputError: If a cell would be inverted, or the CAD cannot be followed. The design
                is then as it was.
        """
        if not isinstance(values, Mapping):
            raise InputError(f"update takes a dictionary {{name: value}}, not {values!r}.")
        old = self.parameters
        new = old | {self[name].name: _number(name, value) for name, value in values.items()}
        X = self._X
        if any(new[name] != old[name] and name in self._motions for name in new):
            X = self._nodes_at(new)
            if (place := inverted_cell(self.mesh, self._start, X)) is not None:
                raise InputError(
                    f"The update {reprlib.repr(dict(values))} would invert the cell at ({place}), "
                    "so the design is unchanged. Take a smaller step, or mesh it afresh."
                )
            self._placed = X
        self._set(new, X)

    def _nodes_at(self, values: Mapping[str, float]) -> np.ndarray:
        X = self._reference.copy()
        for motion in dict.fromkeys(self._motions.values()):
            X += motion.motion(values)
        return X

    def _nodes_on_axis(self, X: np.ndarray | None = None) -> np.ndarray:
        """A mask of the mesh nodes with x = 0, at the present design or at given places."""
        return np.abs((self._X if X is None else X)[:, 0]) < 1e-9 * self._extent()

    def _keep_axis(self) -> None:
        """Let the package's own velocities keep x = 0 in place, from the first design on."""
        if self._axis is not None:
            return
        self._axis = self._nodes_on_axis(self._reference)
        for motion in dict.fromkeys(self._motions.values()):
            motion.keep_axis(self._axis)
        if anywhere(self.mesh.comm, self._axis & ~self._nodes_on_axis()):
            self._placed = self._nodes_at(self.parameters)
            self._set({}, self._placed)

    def _shape_parameters(self, names: Sequence[str]) -> list[str]:
        """Those of some parameters that move the mesh."""
        return [name for name in names if name in self._motions]

    @property
    def _X(self) -> np.ndarray:
        return self.mesh.geometry.x[:, : self.mesh.geometry.dim]

    @property
    def _reference(self) -> np.ndarray:
        """The nodes at the parameters' first values, with any move that the user made directly."""
        self._start += self._X - self._placed
        self._placed = self._X.copy()
        return self._start

    def _set(self, values: Mapping[str, float], X: np.ndarray) -> None:
        self._X[:] = X
        for name, value in values.items():
            self._parameters[name]._cpp_object.value[...] = value

    def _state(self) -> tuple[dict[str, float], np.ndarray, np.ndarray]:
        return self.parameters, self._X.copy(), self._reference.copy()

    @contextlib.contextmanager
    def _at(self, state: tuple) -> Iterator[None]:
        """Visit a ``_state``, and return to the present design to the last bit."""

        def go(values: dict[str, float], X: np.ndarray, start: np.ndarray) -> None:
            self._set(values, X)
            self._start, self._placed = start.copy(), X.copy()

        present = self._state()
        go(*state)
        try:
            yield
        finally:
            go(*present)

    def _movers(self, names: Sequence[str]) -> dict[Motion, list[str]]:
        movers: dict[Motion, list[str]] = {}
        for name in (name for name in names if name in self._motions):
            movers.setdefault(self._motions[name], []).append(name)
        return movers

    def _regions(self) -> Regions:
        return Regions(self.mesh, self._groups)

    def _directions(self, names: Sequence[str]) -> Seeds:
        """The seeds of differentiation by some parameters."""
        parameters = [self[name] for name in names]
        values, zero = self.parameters, np.zeros(self._X.shape)
        fields: dict[str, np.ndarray] = {}
        for motion, own in self._movers(names).items():
            fields |= motion.velocities(values, own)
        velocity = np.stack([fields.get(name, zero) for name in names], axis=2) if fields else None
        return Seeds(parameters, velocity)

    def _extent(self) -> float:
        """The largest side of the mesh's bounding box."""
        comm = self.mesh.comm
        return max(largest(comm, x, -np.inf) - smallest(comm, x) for x in self._X.T)

    def _size(self, name: str) -> float:
        """A change of a parameter that would alter the model a great deal."""
        value, velocity = abs(float(self[name])), self._directions([name]).velocity
        speed = 0.0 if velocity is None else largest(self.mesh.comm, np.abs(velocity))
        if not speed:
            return value or 1.0
        by_mesh = self._extent() / speed
        return min(max(value, by_mesh / 20), by_mesh)

    def _pull(self, names: Sequence[str], shares: np.ndarray) -> np.ndarray:
        """Map a rank's share of derivatives (nodes, dim, scalars) to one of (names, scalars)."""
        values, rows = self.parameters, {name: j for j, name in enumerate(names)}
        result = np.zeros((len(names), shares.shape[2]))
        for motion, own in self._movers(names).items():
            result[[rows[name] for name in own]] = motion.vjp(values, own, shares)
        return result

    @functools.cached_property
    def _space(self) -> tuple[Any, np.ndarray]:
        """The function space of the mesh nodes, and the node of that space for each of them."""
        space = fem.functionspace(self.mesh, self.mesh.ufl_domain().ufl_coordinate_element())
        order = np.zeros(len(self._X), dtype=int)
        order[self.mesh.geometry.dofmaps[0]] = space.dofmap.list
        return space, order

    def _function(self, nodal: np.ndarray, name: str) -> Any:
        space, order = self._space
        function = fem.Function(space, name=name)
        function.x.array.reshape(-1, nodal.shape[1])[order] = nodal
        return function

    def _nodal(self, field: Any, label: str, needed: Any = slice(None)) -> np.ndarray:
        """A user's vector field at the mesh nodes."""
        (space, order), (count, dim) = self._space, self._X.shape
        if isinstance(field, fem.Function):
            if field.ufl_shape != (dim,) or field.function_space.mesh is not self.mesh:
                raise InputError(f"{label} must be a Function of shape ({dim},) on design.mesh.")
            copy = fem.Function(space)
            copy.interpolate(field)
            copy.x.scatter_forward()
            values = copy.x.array.reshape(-1, dim)[order]
        with together(self.mesh.comm):
            if not isinstance(field, fem.Function):
                plain = callable(field) and not isinstance(field, ufl.core.expr.Expr)
                rows = field(self.mesh.geometry.x.T.copy()) if plain else field
                if not is_sequence(rows) or len(rows) != dim:
                    raise InputError(
                        f"{label} must be a fem.Function, or a callable that maps coordinates x of "
                        f"shape (3, n) to an array of shape ({dim}, n)."
                    )
                values = np.column_stack([np.broadcast_to(row, count) for row in rows]).astype(
                    float
                )
            if not np.isfinite(values[needed]).all():
                raise InputError(f"{label} is not finite everywhere.")
        return values
