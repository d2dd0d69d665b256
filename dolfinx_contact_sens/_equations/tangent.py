"""Solves with the tangent, also while a body is free to move rigidly."""

import contextlib
from collections.abc import Callable

from mpi4py import MPI

import numpy as np

from .._common.parallel import anywhere, largest, total
from .._linalg.factors import DivergedError, SingularError
from .._linalg.krylov import FAIR, FINE
from .._linalg.unit_size import at_unit_size
from .stiffness import Stiffness
from .system import System, SystemState
from .term import Arrays

# The tangent resists a held rigid motion of unit size with a force of order one.
_FREE = 1e-7
_NEARLY_FREE = 1e-2  # With less, the resistance may come only from forces that are out of balance.
# The relative error to which an old factorisation must refine a solution.
_REFINED = 1e-12
_MARGIN = 0.01  # An iterative solver aims at this share of it, as it sees only residuals.
# The same where round-off stops the refinement first, which a slower decline than this shows.
_ACCEPTABLE = 1e-7
_SLOW_DECLINE = 0.5
# A residual that no refinement can lower, relative to the solution.
_ROUND_OFF = 3e-15
_SWEEPS_WITH_OLD_FACTORS = 4
_SWEEPS_WITH_NEW_FACTORS = 30  # Enough for a user's KSP that gains half a digit in each.


def _softer_than(limit: float, modes: np.ndarray, gram: np.ndarray) -> np.ndarray:
    """The sums of some motions that meet less force, given the products of their forces."""
    squares, vectors = np.linalg.eigh(gram)
    return modes @ vectors[:, squares < limit**2]


class Tangent:
    """The tangent of a system, and its null space. Every method is collective.

    A rigid motion that nothing resists yet, as of a body that only contact will hold, makes the
    tangent singular. Each such motion is pinned at one unknown, its load is balanced by
    inertia, and it is left out of the solution. Where its load is zero that changes nothing else.

    Args:
        system: The system.
        stiffness: Its matrix.
        modes: Gives the rigid motions that supports leave free, in groups of fields with arrays of
            shape (nodes, components, motions).
        keeps_factors: Whether Newton's last factors are to serve the tangent of any equilibrium,
            as a preconditioner if need be.

    Attributes:
        free: (unknowns, motions): the rigid motions that the matrix does not resist.
        has_floating_body: Whether supports leave any rigid motion free, as of the last matrix.
        is_nearly_free: Whether that matrix resists one of those only a little.
    """

    def __init__(
        self,
        system: System,
        stiffness: Stiffness,
        modes: Callable[[], list[Arrays]],
        keeps_factors: bool = False,
    ) -> None:
        self.system = system
        self.stiffness = stiffness
        self._comm = system.comm
        self._modes = modes
        self._keeps_factors = keeps_factors
        self._resisting = ~system.unknowns.mask(f for term in system.terms for f in term.auxiliary)
        self.reset()

    def reset(self) -> None:
        """Begin a new analysis."""
        self.free = np.zeros((self.system.unknowns.size, 0))
        self.has_floating_body = False
        self._factored_active_set: np.ndarray | None = None
        self.is_nearly_free = False

    @property
    def has_free_motion(self) -> bool:
        """Whether the matrix leaves any rigid motion free."""
        return bool(self.free.shape[1])

    def _candidates(self) -> np.ndarray:
        """(unknowns, motions): the rigid motions that supports leave free."""
        unknowns = self.system.unknowns
        blocks = [np.zeros((unknowns.size, 0))]
        for group in self._modes():
            count = next(iter(group.values())).shape[2]
            blocks.append(np.zeros((unknowns.size, count)))
            for field, nodal in group.items():
                part = unknowns.slices[field]
                flat = nodal.reshape(len(nodal) * field.width, count)
                blocks[-1][part] = flat[: part.stop - part.start]
        return np.hstack(blocks)

    def _assemble(self, state: SystemState, diagonal: np.ndarray | None = None) -> None:
        stiffness = self.stiffness
        stiffness.assemble(state)
        if diagonal is not None:
            stiffness.matrix.add_diagonal(diagonal)
        self.free = modes = self._candidates()
        self.has_floating_body = self.has_free_motion
        if not self.has_free_motion:
            return
        forces = stiffness.multiply(modes)[self._resisting]
        gram = total(self._comm, forces.T @ forces)
        if not np.isfinite(gram).all():
            raise SingularError
        self._resistance = modes, gram / max(1.0, np.linalg.eigvalsh(gram)[-1])
        self.free = _softer_than(_FREE, *self._resistance)
        self.is_nearly_free = self.loose().shape[1] > self.free.shape[1]
        if self.has_free_motion:
            stiffness.matrix.add_diagonal(self._pins())

    def loose(self) -> np.ndarray:
        """(unknowns, motions): the motions of floating bodies that are free, or nearly so."""
        return _softer_than(_NEARLY_FREE, *self._resistance)

    def free_translations(self) -> np.ndarray:
        """(unknowns, motions): the free motions that turn no body."""
        modes, gram = self._resistance
        turns = total(self._comm, np.count_nonzero((modes != 0) & (modes != 1), axis=0)) > 0
        return _softer_than(_FREE, modes[:, ~turns], gram[~turns][:, ~turns])

    def _pins(self) -> np.ndarray:
        """Unit springs on unknowns that together hold the free motions, by pivoting."""
        comm = self._comm
        springs = np.zeros(len(self.free))
        rest = self.free * self.stiffness.regular[:, None]
        for _ in range(rest.shape[1]):
            sizes = np.linalg.norm(rest, axis=1)
            _, rank = comm.allreduce((sizes.max(initial=0), comm.rank), MPI.MAXLOC)
            row = None
            if comm.rank == rank:
                springs[sizes.argmax()] = 1.0
                row = rest[sizes.argmax()] / sizes.max()
            row = comm.bcast(row, rank)
            rest = rest - np.outer(rest @ row, row)
        return springs

    def part_along(
        self, motions: np.ndarray, block: np.ndarray, transposed: bool = False
    ) -> np.ndarray:
        """That of a block. For a residual and the free motions, it is what nothing can balance."""
        unknowns = self.system.unknowns
        weighted = motions * (unknowns.scales * unknowns.equation_scales)[:, None]
        left, right = (motions, weighted) if transposed else (weighted, motions)
        gram = total(self._comm, left.T @ right)
        return right @ np.linalg.solve(gram, total(self._comm, left.T @ block))

    def _without_free(self, block: np.ndarray, transposed: bool = False) -> np.ndarray:
        if not self.has_free_motion:
            return block
        return block - self.part_along(self.free, block, transposed)

    def update(self, state: SystemState, diagonal: np.ndarray | None = None) -> None:
        """Assemble and factor at a state, with an added diagonal."""
        self._assemble(state, diagonal)
        self._factor(state)

    def settle(self, state: SystemState) -> None:
        """Find the free motions at an equilibrium. Newton's last iterate may resist a rotation."""
        if self.is_nearly_free:
            count = self.free.shape[1]
            self._assemble(state)
            if self.free.shape[1] != count:
                self._factor(state)

    def _factor(self, state: SystemState) -> None:
        self._factored_active_set = None  # In case it fails.
        self.stiffness.factor()
        self._factored_active_set = state.active_set

    def has_active_set_of(self, state: SystemState) -> bool:
        """Whether the factorisation belongs to the branches of a state."""
        factored = self._factored_active_set
        same = factored is not None and np.array_equal(factored, state.active_set)
        return not anywhere(self._comm, not same)

    def solve(self, block: np.ndarray, accuracy: float = FAIR) -> np.ndarray:
        """Solve with the last factorisation."""
        solution = self.stiffness.solve(self._without_free(block), accuracy=accuracy)
        return self._without_free(solution)

    def solve_exactly(
        self, state: SystemState, block: np.ndarray, transposed: bool = False
    ) -> np.ndarray:
        """Solve with the tangent at an equilibrium.

        Newton's last factorisation is an iterate old. It serves, with iterative refinement
        against the present matrix, unless the active set has changed since.
        """
        if not anywhere(self._comm, block):
            return np.zeros_like(block)
        return at_unit_size(self._comm, lambda rhs: self._exact(state, rhs, transposed), block)

    def _exact(self, state: SystemState, block: np.ndarray, transposed: bool) -> np.ndarray:
        had_free_motion = self.has_free_motion
        self._assemble(state)
        block = self._without_free(block, transposed)
        solution = None
        if self.has_active_set_of(state) and not (had_free_motion or self.has_free_motion):
            solution = self._refined(block, _SWEEPS_WITH_OLD_FACTORS, transposed)
            if solution is None and self._keeps_factors:
                with contextlib.suppress(DivergedError):
                    iterate = self.stiffness.iterate
                    solution = self._refined(block, _SWEEPS_WITH_OLD_FACTORS, transposed, iterate)
        if solution is None:
            self._factor(state)
            solution = self._refined(block, _SWEEPS_WITH_NEW_FACTORS, transposed)
        if solution is None:
            raise SingularError
        return self._without_free(solution, transposed)

    def _refined(
        self, block: np.ndarray, sweeps: int, transposed: bool, solve: Callable | None = None
    ) -> np.ndarray | None:
        """The solution by iterative refinement; None if that does not converge."""
        solve = solve or self.stiffness.solve

        def sizes(columns: np.ndarray) -> np.ndarray:
            return np.sqrt(total(self._comm, np.einsum("ij,ij->j", columns, columns)))

        solution = solve(block, transposed, FINE)
        if solution.flags.f_contiguous:  # As PETSc keeps its blocks.
            block = np.asfortranarray(block)
        size = np.maximum(sizes(solution), 1e-300)
        load = sizes(block)
        previous = 1.0
        accuracy = FINE
        for _ in range(sweeps):
            rest = self.stiffness.multiply(solution, transposed)
            np.subtract(block, rest, out=rest)
            left = sizes(rest)
            if largest(self._comm, left / size) < _ROUND_OFF:
                return solution
            correction = solve(rest, transposed, accuracy)
            solution += correction
            change = largest(self._comm, sizes(correction) / size)
            # What is left is the correction times the rate.
            rate = change / previous
            if change * min(rate, 1) < _REFINED or (rate > _SLOW_DECLINE and change < _ACCEPTABLE):
                # A solver that stops at once gives no corrections either.
                return None if anywhere(self._comm, left > _SLOW_DECLINE * load) else solution
            if change > previous > 1:
                break
            previous = change
            accuracy = float(np.clip(_MARGIN * _REFINED / (change * rate), FINE, FAIR))
        return None
