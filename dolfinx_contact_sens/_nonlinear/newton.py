"""The semi-smooth Newton iteration for one equilibrium."""

import contextlib
import enum
import logging
import zlib
from collections.abc import Iterator, Sequence

import numpy as np

from .._assembly.fields import DiscreteField
from .._common.parallel import anywhere, total
from .._equations.tangent import Tangent
from .._linalg.factors import DivergedError, SingularError
from .._linalg.ksp import FAIR, ROUGH

_log = logging.getLogger("dolfinx_contact_sens")

# All of these apply to dimensionless vectors, in which a residual is a strain.
_ROUND_OFF = 1e-14
_TOLERANCE = 1e-12  # On the estimated error, relative to the solution.
_ITERATIONS = {False: 25, True: 50}  # Bold, and cautious.
_BALANCED = 1e-10  # On the residual, in addition.
_VISCOSITY = 1e-4  # Against the stiffness of a node.
_BUDGETS = {False: 60, True: 300}  # Iterations of viscous creep, without and with patience.


class Failure(enum.Enum):
    """Why an iteration was given up: the likely cause, and what to try."""

    INVERTED = (
        "Cells invert, or a stress is not finite. Check the size and units of the loads and of "
        "the tool's travel, or refine the mesh where it is most distorted."
    )
    SINGULAR = (
        "The tangent is singular: the body may have reached a limit load or buckled, or a part "
        "of it is a mechanism. Check the supports, or prescribe a displacement instead of a force."
    )
    DIVERGED = (
        'The iterative solver does not converge, so try solver="direct" without petsc_options. '
        "Else the body may have reached a limit load or buckled."
    )
    UNHELD = (
        "Nothing holds the body against its load: no support resists it, and contact is lost or "
        "friction is exceeded. Add a support, or prescribe a displacement instead of a force."
    )
    TUNNELLED = "A tool passes through the body. Let it move gradually, or refine the mesh."
    STALLED = (
        "The iteration does not settle. The load may exceed the limit load, the body may buckle "
        "or snap, or the contact may be too coarsely meshed. Prescribe a displacement instead of "
        "a force, or refine the mesh and round the tool's corners."
    )


class NoEquilibriumError(ArithmeticError):
    """Newton's method failed, on every rank."""

    def __init__(self, failure: Failure, detail: str = "") -> None:
        super().__init__(f"{failure.value} {detail}".rstrip())
        self.failure = failure


def linear_failure(error: SingularError) -> NoEquilibriumError:
    """The error for a linear solve that has failed for a numerical reason."""
    diverged = isinstance(error, DivergedError)
    return NoEquilibriumError(Failure.DIVERGED if diverged else Failure.SINGULAR, str(error))


@contextlib.contextmanager
def _unless_singular() -> Iterator[None]:
    try:
        yield
    except SingularError as error:
        raise linear_failure(error) from None


class Newton:
    """Takes full steps, as an active-set method needs, unless they invert cells or go in circles.

    Where the iteration cycles or wanders, the equilibrium nearby is usually unstable, and the
    stable one lies beyond a snap or a sudden slip. The body then creeps there through a viscous
    medium, which is thinned until it is gone.

    Args:
        tangent: The tangent.
        solid: The solid's unknowns, the displacement first.

    Attributes:
        iterations: The number of iterations since ``reset``.
        cautious: Whether bold steps have failed since then.
    """

    def __init__(self, tangent: Tangent, solid: Sequence[DiscreteField]) -> None:
        self.tangent, self.system = tangent, tangent.system
        self._drag: tuple[np.ndarray, np.ndarray] | None = None  # Viscosities, and their origin.
        self._patient = self._inverted = False
        self._yields = any(term.yields for term in self.system.terms)
        # Masks of the displacements, and of all the solid's unknowns.
        self._displacements, self._solid = np.zeros((2, self.system.size))
        self._displacements[self.system.slices[solid[0]]] = 1.0
        for field in solid:
            self._solid[self.system.slices[field]] = 1.0
        self.reset()

    def reset(self) -> None:
        """Begin a new analysis."""
        self.iterations, self._largest, self.cautious = 0, 0.0, False
        self.system.factorizations = 0
        self.tangent.forget()
        self.tangent.free = self.tangent.free[:, :0]

    def solve(self, z: np.ndarray, residual: np.ndarray, patient: bool) -> np.ndarray:
        """Find the equilibrium from the system's present state, which is ``z``.

        The terms' last residual is then that of the equilibrium.

        Args:
            z: The first guess.
            residual: Its residual.
            patient: Whether to spend many iterations, because smaller increments have not helped.
        """
        self._patient = patient
        try:
            z = self._either_way(z, residual)
        except NoEquilibriumError as error:
            if error.failure is Failure.UNHELD or not (patient or error.failure is Failure.STALLED):
                raise
            if (relaxed := self._relax(z, _BUDGETS[patient])) is None:
                raise
            z = relaxed
        self._largest = max(self._largest, self.system.peak(z))
        return z

    def _either_way(self, z: np.ndarray, residual: np.ndarray) -> np.ndarray:
        """Iterate boldly until that first fails, and cautiously for the rest of the analysis."""
        if not self.cautious:
            with contextlib.suppress(NoEquilibriumError):
                return self._iterate(z, residual)
            self.cautious, residual = True, self._residual(z)
        return self._iterate(z, residual)

    def _relax(self, z: np.ndarray, budget: int) -> np.ndarray | None:
        system, viscosity, end = self.system, _VISCOSITY, self.iterations + budget
        moving = self._displacements * system.regular
        status = None
        while self.iterations < end and viscosity < 10:
            before, self._drag = self.iterations, (viscosity * moving, z)
            try:
                z = self._iterate(z, self._residual(z))
            except NoEquilibriumError:
                viscosity *= 5
                continue
            finally:
                self._drag = None
            _log.debug("viscosity %.1e", viscosity)
            viscosity /= 10 if self.iterations - before <= 3 else 3
            status, last = system.status(), status
            if not anywhere(system.comm, last is None or not np.array_equal(status, last)):
                with contextlib.suppress(NoEquilibriumError):
                    return self._iterate(z, self._residual(z))
                status = None
        return None

    def _residual(self, z: np.ndarray) -> np.ndarray:
        self.system.set(z)
        r = self.system.residual()
        return r if self._drag is None else r + self._drag[0] * (z - self._drag[1])

    def _iterate(self, z: np.ndarray, r: np.ndarray) -> np.ndarray:
        system, tangent = self.system, self.tangent
        norm = self._first_norm = system.norm(r)
        if norm == np.inf:
            raise NoEquilibriumError(Failure.INVERTED)
        visited: dict[int, float] = {}
        best, idle, last_size, shortened, failure = np.inf, 0, np.inf, 0, Failure.STALLED
        for iteration in range(_ITERATIONS[self.cautious]):
            if system.peak(r) <= _ROUND_OFF:
                return z
            guided = r + system.steer(iteration == 0, self.cautious)
            # Other branches and then these again, with a residual no smaller, is a cycle.
            key = total(system.comm, zlib.crc32(system.status().tobytes()))
            cycling = not tangent.is_current() and norm > 0.5 * visited.get(key, np.inf) > _BALANCED
            if cycling and not self._patient:
                break
            visited[key] = norm if iteration else np.inf
            self.iterations += 1
            rough = not tangent.is_current() and norm > _BALANCED
            with _unless_singular():
                tangent.update(self._drag and self._drag[0])
                step = tangent.solve(-guided[:, None], ROUGH if rough else FAIR)[:, 0]
            flight, unheld = self._flight(guided)
            failure = Failure.UNHELD if unheld and flight is None else failure
            if flight is not None:
                norm = system.norm(r := self._residual(z := z + flight))
                continue

            length, z, r, new_norm = self._search(z, guided, step, norm if cycling else np.inf)
            size, reference = system.peak(step), max(system.peak(z), self._largest)
            _log.debug("%2d: residual %.2e, step %.2e x %g", iteration, new_norm, size, length)
            if length == 1 and not unheld:
                if self._drag and tangent.is_current() and new_norm < 0.1 * self._first_norm:
                    return z
                if tangent.is_current() and new_norm < 1e-3 * norm:
                    z, r, done = self._polish(z, r, size, reference)
                    if done:
                        return z
                    new_norm = system.norm(r)
                # Round-off can keep the steps from shrinking.
                small = size < 1e-10 * reference or (0.5 * last_size < size < 1e-6 * reference)
                if (small or size < 100 * _ROUND_OFF) and self._balanced(z, r, reference):
                    return z
            idle = 0 if new_norm < 0.9 * best else idle + 1
            best, norm, last_size = min(best, new_norm), new_norm, size
            if (shortened := shortened + self._inverted) > 3:
                raise NoEquilibriumError(Failure.UNHELD if unheld else Failure.INVERTED)
            if idle > 9:
                break
        raise NoEquilibriumError(failure)

    def _search(
        self, z: np.ndarray, r: np.ndarray, step: np.ndarray, bound: float
    ) -> tuple[float, np.ndarray, np.ndarray, float]:
        """Shorten a step until its residual is finite and, if that is soon reached, acceptable.

        The residual must be below a bound, and a yielding body must not overshoot: a step from
        its soft tangent can run into elastic unloading. The measure is the work of the forces
        that the linear model missed, against the energy that this model gave the step.
        """
        system, length, energy = self.system, 1.0, None
        work = step * self._displacements * system.equation_units
        self._inverted = False
        for attempt in range(8):
            norm = system.norm(new := self._residual(trial := z + length * step))
            shrink = 0.5
            if norm == np.inf:
                self._inverted = True
            elif norm >= bound and length > 0.2:
                pass
            elif not self._yields or attempt > 4:
                return length, trial, new, norm
            else:
                if energy is None:
                    forces = system.multiply((step * self._solid)[:, None])[:, 0]
                    energy = abs(total(system.comm, work @ forces))
                missed = total(system.comm, work @ (new - (1 - length) * r))
                if missed <= (1.5 - length) * energy or norm < _BALANCED:
                    return length, trial, new, norm
                shrink = min(max(energy / (length * energy + missed), 0.25), 0.8)
            length *= shrink
        raise NoEquilibriumError(Failure.INVERTED)

    def _polish(
        self, z: np.ndarray, r: np.ndarray, size: float, reference: float
    ) -> tuple[np.ndarray, np.ndarray, bool]:
        """Take one more step with the same factorisation. It also measures the error."""
        system = self.system
        with _unless_singular():
            step = self.tangent.solve(-r[:, None])[:, 0]
        change = system.peak(step)
        if change > 1e-2 * size:
            return z, r, False
        r = self._residual(z := z + step)
        error = change * change / size if size else 0.0
        balanced = self._balanced(z, r, reference)
        return z, r, error <= _TOLERANCE * reference and balanced and self.tangent.is_current()

    def _balanced(self, z: np.ndarray, r: np.ndarray, reference: float) -> bool:
        """Whether a residual is round-off. A body that flows away cannot excuse a large one."""
        forces = max(self.system.peak(z * (1 - self._displacements)), self._first_norm)
        return self.system.peak(r) < _BALANCED + min(_BALANCED * reference, 1e-6 * forces)

    def _flight(self, r: np.ndarray) -> tuple[np.ndarray | None, bool]:
        """The rigid motion that takes a free body, along its load, to the next contact.

        Also returns whether a load is left that nothing resists.
        """
        system = self.system
        if not self.tangent.free.shape[1]:
            return None, False
        motion = -self.tangent.free_part(r[:, None])
        size = system.peak(motion)
        if size < _ROUND_OFF + 1e-9 * system.peak(r):
            return None, False
        nodal = {field: a[:, :, 0] for field, a in system.to_fields(motion / size).items()}
        length = min(term.clearance(nodal) for term in system.terms)
        return (None if length == np.inf else motion[:, 0] * (length / size)), True
