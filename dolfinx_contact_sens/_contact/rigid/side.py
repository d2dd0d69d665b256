"""An obstacle in a model: its shape and its rigid motion."""

import bisect
import functools
from typing import Any

import numpy as np
import ufl

from ..._assembly.cotangent import Cotangent
from ..._assembly.fields import DiscreteField, Seeds
from ..._assembly.form import Pointwise
from ..._assembly.points import Points
from ..._assembly.samplers import Basis
from ..._common.halo import Halo
from ..._common.parallel import anywhere, largest, together, total
from ..._design.values import is_function, is_number, is_sequence
from ..._equations.term import StepTooLargeError
from ..._errors import InputError
from ..._solid.space import DisplacementSpace
from ..primary import ContactKinematics, PrimarySide
from .obstacles import Drive, Obstacle, Sphere

# The slip of a step is a chord in the tool's frame, which needs a moderate turn.
_LARGEST_TURN = 0.8


def _rotation_matrix(vector: Any) -> Any:
    """Rodrigues' formula. Near zero its series stands in, so that derivatives stay finite."""
    a, b, c = vector
    K, square = ufl.as_matrix([[0, -c, b], [c, 0, -a], [-b, a, 0]]), ufl.dot(vector, vector)
    angle, small = ufl.sqrt(square), ufl.lt(square, 1e-8)
    first = ufl.conditional(small, 1 - square / 6, ufl.sin(angle) / angle)
    second = ufl.conditional(small, 1 / 2 - square / 24, 2 * ufl.sin(angle / 2) ** 2 / square)
    return ufl.Identity(3) + first * K + second * K * K


def _is_vector(value: Any, times: Any) -> bool:
    """Whether a value has components."""
    if is_function(value):
        samples = getattr(value, "_values", None) or [value(time) for time in times[:1] or [0.0]]
        return _is_vector(samples[0], times)
    return is_sequence(value) or getattr(value, "ufl_shape", ()) != ()


class RigidSide(PrimarySide):
    """An obstacle whose values are bound to a model.

    Attributes:
        shape: Its shape, in its own frame.
        translation: Its displacement, in UFL.
        travel: The unknown distance that a force drives it, or None.
    """

    def __init__(self, space: DisplacementSpace, obstacle: Obstacle) -> None:
        super().__init__(space)
        self.obstacle = obstacle
        bindings, dim, name = space.bindings, space.dim, type(obstacle).__name__
        if isinstance(obstacle, Sphere) and dim == 2 and not space.axisymmetric:
            raise InputError(
                "A Sphere needs a 3D or axisymmetric model. In plane strain, use Circle."
            )
        self.shape = obstacle._shape(bindings, dim)
        self.translation = self.pivot = zero = ufl.zero(dim)
        self.axis, self._angles = self.shape.axis, []
        if obstacle.translation is not None:
            self.translation = obstacle._vector(bindings, "translation", dim)
        self._bind_drive()
        self.releases = obstacle.release is not None
        release = obstacle.release
        if release is not None and not (is_number(release) and np.isfinite(release)):
            raise InputError(f"The release of a {name} must be a time, not {obstacle.release!r}.")
        if obstacle.rotation is None:
            return
        self.pivot = zero if self.shape.pivot is None else self.shape.pivot
        if obstacle.pivot is not None:
            self.pivot = obstacle._vector(bindings, "pivot", dim)
        label = f"The rotation of a {name}"
        with together(space.comm):
            vector = dim == 3 and _is_vector(obstacle.rotation, bindings.times)
        if vector:
            self._angles = bindings.components(obstacle.rotation, 3, label, uniform=True)
            self.rotation = _rotation_matrix(ufl.as_vector(self._angles))
            return
        self._angles = [angle := bindings.scalar(obstacle.rotation, label, uniform=True)]
        if dim == 2:
            cos, sin = ufl.cos(angle), ufl.sin(angle)
            self.rotation = ufl.as_matrix([[cos, -sin], [sin, cos]])
        else:
            axis = ufl.as_vector([0, 0, 1]) if self.shape.axis is None else self.shape.axis
            self.rotation = _rotation_matrix(angle * axis)

    def _bind_drive(self) -> None:
        space, drive = self.space, self.obstacle.drive
        self.travel: DiscreteField | None = None
        if drive is None:
            return
        if not isinstance(drive, Drive):
            raise InputError(f"drive must be a Drive(direction, force), not {drive!r}.")
        vector = space.bindings.vector(
            drive.direction, space.dim, "The direction of a Drive", uniform=True
        )
        self.direction = vector / ufl.sqrt(ufl.dot(vector, vector))
        self.force = space.bindings.scalar(drive.force, "The force of a Drive", uniform=True)
        # One node, which rank 0 owns and every cell shares.
        halo = Halo(space.comm, 1) if space.comm.rank == 0 else Halo(space.comm, 0, np.zeros(1))
        basis = Basis(
            np.zeros((len(space.basis.dofs), 1), int), lambda _, x: np.ones((1, len(x), 1))
        )
        self.travel = DiscreteField(space.mesh, 1, basis=basis, halo=halo)
        self.translation = self.translation + self.travel.symbol * self.direction

    def refresh(self) -> None:
        """Follow a change of time or design."""
        self.shape.refresh()
        if self.obstacle.release is not None:
            listed, time = self.space.bindings.listed, float(self.space.bindings.time)
            after = bisect.bisect_right(listed, self.obstacle.release + 1e-9 * abs(listed[-1]))
            start, end = [min(0.0, listed[0]), *listed, np.inf][after : after + 2]
            self.released, self.about_to_release = not after or time > start, time == start
            self.grip = max(0.0, 1 - (time - start) / (end - start)) if after else 0.0

    def angles(self) -> np.ndarray:
        """The present angle or rotation vector; empty if the tool does not turn."""
        return np.array([float(angle) for angle in self._angles])

    def to_frame(self, x: Any) -> Any:
        """A position in the tool's own frame."""
        return self.rotation.T * (x - self.translation - self.pivot) + self.pivot

    def kinematics(self, points: Points) -> ContactKinematics:
        return RigidKinematics(self, points)


class RigidKinematics(ContactKinematics):
    """A tool as seen from points. Slip is their motion in the tool's frame."""

    def __init__(self, tool: RigidSide, points: Points) -> None:
        self.tool, self._points, space = tool, points, tool.space
        self._position = tool.to_frame(space.X + space.u.symbol)
        view = tool.shape.view(points, self._position)
        self.gap, self.normal, self._search = view.gap, view.normal, view.search
        self._positions = Pointwise(points, self._position, [space.u])
        self._anchor = DiscreteField(space.mesh, points.size, (space.dim,))
        self._angles = DiscreteField(space.mesh, len(tool.angles()), fixed=True)
        self.guides = [self._angles]
        self.history, self._seen = [self._anchor], np.zeros((0, 0))
        self.moving = self.unknowns = [tool.travel] if tool.travel else []
        self.motion = tool.travel.test * tool.direction if tool.travel else ufl.zero(space.dim)

    def refresh(self) -> None:
        if self._search:
            self._search(self._positions.values())

    def slip(self) -> Any:
        return self.tool.tangents(self.normal).T * (self._position - self._anchor.symbol)

    def reset(self) -> float:
        if self.tool.shape.side is not None:
            self._choose_side()
        self.refresh()
        self.commit()
        self.accept()
        if not anywhere(self.tool.space.comm, self._seen[:, 3] > 0.5):
            raise InputError("An obstacle has no normal. Is one of its directions zero?")
        return largest(self.tool.space.comm, np.abs(self._anchor.array))

    def start_step(self, frictional: bool) -> None:
        turn = np.linalg.norm(self.tool.angles() - self._angles.array[:, 0])
        if frictional and not self.tool.released and turn > _LARGEST_TURN:
            raise StepTooLargeError("A tool's rotation jumps. Let it turn gradually.")

    @functools.cached_property
    def _probe(self) -> Pointwise:
        """The gap, the cosine between the normals, the facet's width, a check, and the position."""
        space, points = self.tool.space, self._points
        area = space.area_vector(space.u.symbol)
        facing = ufl.dot(self.tool.rotation * self.normal, area) / ufl.sqrt(ufl.dot(area, area))
        width = points.density ** (1 / (space.dim - 1))
        return Pointwise(
            points,
            ufl.as_vector(
                [self.gap, facing, width, ufl.dot(self.normal, self.normal), *self._position]
            ),
        )

    def accept(self) -> None:
        self._seen = self._probe.values()

    def samples(self) -> int:
        now, before = self._probe.values(), self._seen
        way = np.maximum(np.linalg.norm((now - before)[:, 4:], axis=1), np.abs(now - before)[:, 0])
        near = (now + before)[:, 0] < way + 0.1 * now[:, 2]
        widths = largest(self.tool.space.comm, (way / now[:, 2])[near])
        return 1 if widths < 0.5 else int(min(4 * widths, 200))

    def tunnels(self, offset: float) -> bool:
        """Whether a point that faced the tool is now deep inside it, nearer to another side."""
        self.refresh()
        gap, facing, width = self._probe.values()[:, :3].T
        lost = (gap + offset < -0.1 * width) & (facing > -0.1) & (self._seen[:, 1] < -0.3)
        return anywhere(self.tool.space.comm, lost)

    def commit(self) -> None:
        self._anchor.array[:], self._angles.array[:, 0] = (
            self._positions.values(),
            self.tool.angles(),
        )

    def rates(self, directions: Seeds) -> dict[DiscreteField, np.ndarray]:
        self._positions.load()
        return {self._anchor: self._positions.jvp(directions)[0]}

    def retreat(self, seeds: dict[DiscreteField, np.ndarray]) -> Cotangent:
        if self._anchor not in seeds:
            return Cotangent()
        self._positions.load()
        return self._positions.vjp(seeds.pop(self._anchor))

    def _choose_side(self) -> None:
        """Turn a curve's normal against that of the nearest part of these facets."""
        space, side = self.tool.space, self.tool.shape.side
        if (given := getattr(self.tool.obstacle, "side", None)) is not None:
            side.value = 1.0 if given in ("left", "outside") else -1.0
            return
        side.value, vote, bindings = 1.0, 0.0, space.bindings
        now = float(bindings.time)
        # A tool may swing into place, so look at it until it first comes near.
        for time in [now, *bindings.listed[:: 1 + len(bindings.listed) // 30]]:
            bindings.set_time(time)
            self.tool.refresh()
            self.refresh()
            gap, facing, width = self._probe.values()[:, :3].T
            vote += total(
                space.comm,
                np.sum(facing * width ** (space.dim - 1) / (np.abs(gap) + space.length) ** 4),
            )
            if anywhere(space.comm, np.abs(gap) < 2 * space.length):
                break
        side.value = -1.0 if vote > 0 else 1.0
        bindings.set_time(now)
        self.tool.refresh()
