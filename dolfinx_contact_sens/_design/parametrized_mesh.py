"""The mesh nodes as a function X(p) of the parameters. It is what stands behind a Design."""

from __future__ import annotations

import contextlib
import functools
import reprlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import ufl
from dolfinx import fem

from .._assembly.derivatives import Seeds
from .._common.parallel import anywhere, extent, largest, together
from .._errors import InputError, unknown
from .design_field import DesignField
from .parameter import Parameter, checked_value, overwrite
from .regions import Regions
from .values import is_sequence
from .velocities.motion import Motion, inverted_cell

ON_AXIS = 1e-9  # Of the mesh's extent: the radius that counts as zero.
# A shape parameter's size is its value, but at least this share of what would move a node across
# the whole mesh.
_SMALLEST_SIZE = 1 / 20


class DesignState(NamedTuple):
    """A copy of the parameters' values, the nodes, those at the first values, and the fields."""

    values: dict[str, float]
    nodes: np.ndarray
    reference: np.ndarray
    fields: dict[str, np.ndarray]


class Handle:
    """What the user holds a ParametrizedMesh by."""

    def __del__(self) -> None:
        # mpi4py crashes if a mesh's communicator is freed while an exception is on its way up, as
        # when a later argument of the same call raises. Within this method none is pending.
        vars(self).clear()


class ParametrizedMesh:
    """A mesh with its regions, its parameters and their motions.

    Args:
        mesh: The DOLFINx mesh, which is moved in place.
        groups: Its tagged entities.
        reference: Its nodes at the parameters' first values; by default the present ones.

    Attributes:
        parameters: By name.
        first_values: Those with which they were added.
        handle: Gives the user's Design, for as long as that lives.
        fields: The Functions that are design variables, by name.
        motions: That of each parameter that moves the mesh.
        axis: A mask of the nodes on the axis, once a problem is axisymmetric.
        curved: Meshes its CAD again, at order 2; None without a CAD.
    """

    def __init__(self, mesh: Any, groups: Any, reference: np.ndarray | None = None) -> None:
        self.mesh = mesh
        self.groups = groups
        self.parameters: dict[str, Parameter] = {}
        self.first_values: dict[str, float] = {}
        self.handle: Callable[[], Any] = lambda: None
        self._labels: np.ndarray | None = None
        self.fields: dict[str, DesignField] = {}
        self.motions: dict[str, Motion] = {}
        self.axis: np.ndarray | None = None
        self.curved: Callable[[], ParametrizedMesh] | None = None
        self._reference = (self.X if reference is None else reference).copy()
        self._placed = self.X.copy()  # Where the last update left the nodes.

    def __getitem__(self, name: str) -> Parameter:
        if not isinstance(name, str) or name not in self.parameters:
            if isinstance(name, str) and name in self.fields:
                raise InputError(f"{name!r} is a field, and this needs a single parameter.")
            raise unknown("parameter", name, [*self.parameters, *self.fields])
        return self.parameters[name]

    @property
    def values(self) -> dict[str, float]:
        """A copy of ``{name: present value}``."""
        return {name: float(parameter) for name, parameter in self.parameters.items()}

    @property
    def X(self) -> np.ndarray:
        """The present nodes."""
        return self.mesh.geometry.x[:, : self.mesh.geometry.dim]

    @property
    def reference(self) -> np.ndarray:
        """The nodes at the parameters' first values, with any move that the user made directly."""
        self._reference += self.X - self._placed
        self._placed = self.X.copy()
        return self._reference

    @property
    def labels(self) -> np.ndarray:
        """The nodes to which a Point refers: the reference, unless the CAD was meshed elsewhere."""
        return self.reference if self._labels is None else self._labels

    @labels.setter
    def labels(self, nodes: np.ndarray) -> None:
        self._labels = nodes

    def independent(self) -> ParametrizedMesh:
        """A design on the same mesh, with parameters of its own."""
        copy = ParametrizedMesh(self.mesh, self.groups, self.reference)
        for name, value in self.values.items():
            copy.add(name, value)
        copy.first_values = dict(self.first_values)
        copy.motions = dict(self.motions)
        copy.axis = self.axis
        copy._labels = self._labels
        return copy

    def regions(self) -> Regions:
        """The regions, as the present nodes place them."""
        regions = Regions(self.mesh, self.groups)
        regions.values = self.values
        return regions

    def names(self, wrt: Any) -> list[str]:
        """The names of one or more parameters or fields, each given by name or as itself."""
        single = isinstance(wrt, str) or hasattr(wrt, "name") or not isinstance(wrt, Iterable)
        names = [getattr(item, "name", item) for item in ([wrt] if single else wrt)]
        if isinstance(wrt, set):
            names.sort(key=str)  # The same order on every rank.
        known = (name if self.is_field(name) else self[name].name for name in names)
        return list(dict.fromkeys(known))

    def is_field(self, name: Any) -> bool:
        """Whether a name is that of a field."""
        return isinstance(name, str) and name in self.fields

    def add(self, name: str, value: float) -> Parameter:
        """Add a parameter."""
        self.first_values[name] = value
        self.parameters[name] = Parameter(self.mesh, name, value, self.update)
        return self.parameters[name]

    def add_motion(self, motion: Motion) -> None:
        """Let some parameters move the mesh."""
        if self.axis is not None:
            motion.keep_axis(self.axis)
        self.motions |= dict.fromkeys(motion.names, motion)

    def update(self, values: Mapping[str, float]) -> None:
        """Set variables and move the mesh, or raise an InputError and change nothing."""
        values = dict(values)
        fields = {name: self._take_field(field, values) for name, field in self.fields.items()}
        old = self.values
        new = old | {self[name].name: checked_value(name, value) for name, value in values.items()}
        X = self.X
        if any(new[name] != old[name] for name in self.motions):
            X = self.nodes_at(new)
            if (place := inverted_cell(self.mesh, self._reference, X)) is not None:
                raise InputError(
                    f"The update {reprlib.repr(dict(values))} would invert the cell at ({place}), "
                    "so the design is unchanged. Take a smaller step, or mesh it afresh."
                )
            self._placed = X
        self._set(new, X)
        self._set_fields(fields)

    def _take_field(self, field: DesignField, values: dict[str, Any]) -> np.ndarray:
        """A field's new numbers, which are taken out of some values, whole or by entries."""
        nodal = field.checked(values.pop(field.name)) if field.name in values else field.array
        named = {name: k for name in values if (k := field.index_of(name)) is not None}
        if not named:
            return nodal
        entries = field.gathered(nodal)
        entries[list(named.values())] = [checked_value(n, values.pop(n)) for n in named]
        return field.scattered(entries)

    def _set_fields(self, arrays: Mapping[str, np.ndarray]) -> None:
        for name, array in arrays.items():
            self.fields[name].array[:] = array

    def assign(self, values: Mapping[str, float]) -> None:
        """Set parameters for another mesh that shares them. Use it within ``at``."""
        self._set(values, self.X)

    def follow(self) -> None:
        """Move the nodes to the values that another design has given the parameters."""
        X = self.nodes_at(self.values)
        if (place := inverted_cell(self.mesh, self._reference, X)) is not None:
            raise InputError(f"At the present design, the finer mesh is inverted at ({place}).")
        self._placed = X
        self._set({}, X)

    def nodes_at(self, values: Mapping[str, float]) -> np.ndarray:
        """The nodes for a value of every parameter."""
        X = self.reference.copy()
        for motion in dict.fromkeys(self.motions.values()):
            X += motion.motion(values)
        return X

    def _set(self, values: Mapping[str, float], X: np.ndarray) -> None:
        self.X[:] = X
        for name, value in values.items():
            overwrite(self.parameters[name], value)

    def state(self) -> DesignState:
        """The present design."""
        fields = {name: field.array.copy() for name, field in self.fields.items()}
        return DesignState(self.values, self.X.copy(), self.reference.copy(), fields)

    def _go_to(self, state: DesignState) -> None:
        self._set(state.values, state.nodes)
        self._set_fields(state.fields)
        self._reference = state.reference.copy()
        self._placed = state.nodes.copy()

    @contextlib.contextmanager
    def at(self, state: DesignState) -> Iterator[None]:
        """Visit a design, and return to the present one to the last bit."""
        present = self.state()
        self._go_to(state)
        try:
            yield
        finally:
            self._go_to(present)

    def nodes_on_axis(self, X: np.ndarray | None = None) -> np.ndarray:
        """A mask of the nodes with x = 0, at the present design or at given places."""
        return np.abs((self.X if X is None else X)[:, 0]) < ON_AXIS * self.extent()

    def keep_axis(self) -> None:
        """Let the package's own velocities keep x = 0 in place, from the first design on."""
        if self.axis is not None:
            return
        self.axis = self.nodes_on_axis(self.reference)
        for motion in dict.fromkeys(self.motions.values()):
            motion.keep_axis(self.axis)
        if anywhere(self.mesh.comm, self.axis & ~self.nodes_on_axis()):
            self._placed = self.nodes_at(self.values)
            self._set({}, self._placed)

    def shape_parameters(self, names: Sequence[str]) -> list[str]:
        """Those of some parameters that move the mesh."""
        return [name for name in names if name in self.motions]

    def _by_motion(self, names: Sequence[str]) -> dict[Motion, list[str]]:
        groups: dict[Motion, list[str]] = {}
        for name in self.shape_parameters(names):
            groups.setdefault(self.motions[name], []).append(name)
        return groups

    def seeds(self, names: Sequence[str]) -> Seeds:
        """The seeds of differentiation by some parameters, with their design velocities."""
        parameters = [self[name] for name in names]
        values = self.values
        fields: dict[str, np.ndarray] = {}
        for motion, own in self._by_motion(names).items():
            fields |= motion.velocities(values, own)
        if not fields:
            return Seeds(parameters, None)
        zero = np.zeros(self.X.shape)
        return Seeds(parameters, np.stack([fields.get(name, zero) for name in names], axis=2))

    def vjp(self, names: Sequence[str], shares: np.ndarray) -> np.ndarray:
        """Map a rank's share of derivatives (nodes, dim, scalars) to one of (names, scalars)."""
        values = self.values
        rows = {name: j for j, name in enumerate(names)}
        result = np.zeros((len(names), shares.shape[2]))
        for motion, own in self._by_motion(names).items():
            result[[rows[name] for name in own]] = motion.vjp(values, own, shares)
        return result

    def extent(self) -> float:
        """The largest side of the mesh's bounding box."""
        return float(extent(self.mesh.comm, self.X).max())

    def size(self, name: str) -> float:
        """A change of a parameter that would alter the model a great deal."""
        if name in self.fields:
            return self.fields[name].size()
        value = abs(float(self[name]))
        velocity = self.seeds([name]).velocity
        speed = 0.0 if velocity is None else largest(self.mesh.comm, np.abs(velocity))
        if not speed:
            return value or 1.0
        across_the_mesh = self.extent() / speed
        return min(max(value, _SMALLEST_SIZE * across_the_mesh), across_the_mesh)

    @functools.cached_property
    def node_space(self) -> tuple[Any, np.ndarray]:
        """The function space of the mesh nodes, and the node of that space for each of them."""
        space = fem.functionspace(self.mesh, self.mesh.ufl_domain().ufl_coordinate_element())
        order = np.zeros(len(self.X), dtype=int)
        order[self.mesh.geometry.dofmaps[0]] = space.dofmap.list
        return space, order

    def function(self, nodal: np.ndarray, name: str) -> Any:
        """Vectors at the mesh nodes as a ``fem.Function``."""
        space, order = self.node_space
        function = fem.Function(space, name=name)
        function.x.array.reshape(-1, nodal.shape[1])[order] = nodal
        return function

    def nodal(self, field: Any, label: str, needed: Any = slice(None)) -> np.ndarray:
        """A user's vector field at the mesh nodes. It must be finite where it is needed."""
        if isinstance(field, fem.Function):
            values = self._interpolated(field, label)
        else:
            with together(self.mesh.comm):
                values = self._called(field, label)
        if anywhere(self.mesh.comm, ~np.isfinite(values[needed])):
            raise InputError(f"{label} is not finite everywhere.")
        return values

    def _interpolated(self, function: Any, label: str) -> np.ndarray:
        space, order = self.node_space
        dim = self.X.shape[1]
        if function.ufl_shape != (dim,) or function.function_space.mesh is not self.mesh:
            raise InputError(f"{label} must be a Function of shape ({dim},) on design.mesh.")
        copy = fem.Function(space)
        copy.interpolate(function)
        copy.x.scatter_forward()
        return copy.x.array.reshape(-1, dim)[order]

    def _called(self, field: Any, label: str) -> np.ndarray:
        count, dim = self.X.shape
        plain = callable(field) and not isinstance(field, ufl.core.expr.Expr)
        rows = field(self.mesh.geometry.x.T.copy()) if plain else field
        if not is_sequence(rows) or len(rows) != dim:
            raise InputError(
                f"{label} must be a fem.Function, or a callable that maps coordinates x of "
                f"shape (3, n) to an array of shape ({dim}, n)."
            )
        return np.column_stack([np.broadcast_to(row, count) for row in rows]).astype(float)
