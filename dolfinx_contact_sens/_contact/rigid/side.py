"""An obstacle in a model: its shape and its rigid motion."""

import bisect
from typing import Any

import numpy as np
import ufl

from ..._assembly.fields import DiscreteField
from ..._assembly.points import Points
from ..._assembly.samplers import Basis
from ..._common.halo import Halo
from ..._common.parallel import together
from ..._design.values import Ramp, entries, is_function, is_number, is_sequence
from ..._errors import InputError
from ..._nonlinear.stepping import start_time
from ..._solid.space import DisplacementSpace
from ..primary import ContactKinematics, PrimarySide
from .kinematics import RigidKinematics
from .obstacles import Drive, Obstacle, Sphere, shape_of, vector_of

_SAME_TIME = 1e-9  # Of the last listed time.


def _rotation_matrix(vector: Any) -> Any:
    """Rodrigues' formula. Near zero its series stands in, so that derivatives stay finite."""
    a, b, c = vector
    K = ufl.as_matrix([[0, -c, b], [c, 0, -a], [-b, a, 0]])
    square = ufl.dot(vector, vector)
    angle = ufl.sqrt(square)
    small = ufl.lt(square, 1e-8)
    first = ufl.conditional(small, 1 - square / 6, ufl.sin(angle) / angle)
    second = ufl.conditional(small, 1 / 2 - square / 24, 2 * ufl.sin(angle / 2) ** 2 / square)
    return ufl.Identity(3) + first * K + second * K * K


def _is_vector(value: Any, times: Any) -> bool:
    """Whether a value has components."""
    if isinstance(value, Ramp):
        return _is_vector(entries(value)[0], times)
    if is_function(value):
        return _is_vector(value(times[0] if times else 0.0), times)
    return is_sequence(value) or getattr(value, "ufl_shape", ()) != ()


class RigidSide(PrimarySide):
    """An obstacle whose values are bound to a model.

    Attributes:
        shape: Its shape, in its own frame.
        translation: Its displacement, in UFL.
        travel: The unknown distance that a force drives it, or None.
        epoch: Changes whenever its shape may have.
    """

    def __init__(self, space: DisplacementSpace, obstacle: Obstacle) -> None:
        super().__init__(space)
        self.obstacle = obstacle
        self.epoch = 0
        bindings = space.bindings
        dim = space.dim
        name = type(obstacle).__name__
        if isinstance(obstacle, Sphere) and dim == 2 and not space.axisymmetric:
            raise InputError(
                "A Sphere needs a 3D or axisymmetric model. In plane strain, use Circle."
            )
        self.shape = shape_of(obstacle, bindings, dim)
        self.translation = self.pivot = zero = ufl.zero(dim)
        self.axis = self.shape.axis
        self._angles = []
        if obstacle.translation is not None:
            self.translation = vector_of(obstacle, bindings, "translation", dim)
        self._bind_drive()
        self.releases = obstacle.release is not None
        release = obstacle.release
        if release is not None and not (is_number(release) and np.isfinite(release)):
            raise InputError(f"The release of a {name} must be a time, not {obstacle.release!r}.")
        if obstacle.rotation is None:
            return
        self.pivot = zero if self.shape.pivot is None else self.shape.pivot
        if obstacle.pivot is not None:
            self.pivot = vector_of(obstacle, bindings, "pivot", dim)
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
        space = self.space
        drive = self.obstacle.drive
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
        basis = Basis.constant(len(space.basis.dofs))
        self.travel = DiscreteField(space.mesh, 1, basis=basis, halo=halo)
        self.translation = self.translation + self.travel.symbol * self.direction

    def refresh(self) -> None:
        """Follow a change of time or design."""
        self.shape.refresh()
        self.epoch += 1
        if self.obstacle.release is None:
            return
        listed = self.space.bindings.listed
        time = float(self.space.bindings.time)
        after = bisect.bisect_right(listed, self.obstacle.release + _SAME_TIME * abs(listed[-1]))
        start, end = [start_time(listed), *listed, np.inf][after : after + 2]
        self.released = not after or time > start
        self.about_to_release = time == start
        self.grip = max(0.0, 1 - (time - start) / (end - start)) if after else 0.0

    def angles(self) -> np.ndarray:
        """The present angle or rotation vector; empty if the tool does not turn."""
        return np.array([float(angle) for angle in self._angles])

    def to_frame(self, x: Any) -> Any:
        """A position in the tool's own frame."""
        return self.rotation.T * (x - self.translation - self.pivot) + self.pivot

    def kinematics(self, points: Points) -> ContactKinematics:
        return RigidKinematics(self, points)
