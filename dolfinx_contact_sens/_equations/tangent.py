"""Solves with the tangent, also while a body is free to move rigidly."""

from collections.abc import Callable

from mpi4py import MPI

import numpy as np

from .._common.parallel import anywhere, largest, total
from .._linalg.factors import SingularError
from .._linalg.ksp import FAIR, FINE
from .system import System
from .term import Arrays

# The tangent resists a held rigid motion of unit size with a force of order one.
_FREE = 1e-7
# The relative error to which an old factorisation must refine a solution.
_REFINED = 1e-12
# The same where round-off stops the refinement first.
_ACCEPTABLE = 1e-7
# A residual that no refinement can lower, relative to the solution.
_ROUND_OFF = 3e-15


class Tangent:
    """The tangent of a system.

    A rigid motion that nothing resists yet, as of a body that only contact will hold, makes the
    tangent singular. Each such motion is pinned at one unknown, its load is balanced by
    inertia, and it is left out of the solution. Where its load is zero that changes nothing else.

    Args:
        system: The system.
        modes: Gives the rigid motions that supports leave free, in groups of fields with arrays of
            shape (nodes, components, motions).

    Attributes:
        free: (unknowns, motions): the rigid motions that the tangent does not resist.
    """

    def __init__(self, system: System, modes: Callable[[], list[Arrays]]) -> None:
        self.system, self._modes = system, modes
        self.free = np.zeros((system.size, 0))
        self._factored_status: np.ndarray | None = None

    def forget(self) -> None:
        """Drop the factorisation's claim to be near the present tangent."""
        self._factored_status = None

    def _assemble(self, diagonal: np.ndarray | None = None) -> None:
        system = self.system
        if system.assemble():
            self.forget()
        if diagonal is not None:
            system.matrix.add_diagonal(diagonal)
        blocks = [np.zeros((system.size, 0))]
        for group in self._modes():
            blocks.append(np.zeros((system.size, count := next(iter(group.values())).shape[2])))
            for field, nodal in group.items():
                part, flat = system.slices[field], nodal.reshape(len(nodal) * field.width, count)
                blocks[-1][part] = flat[: part.stop - part.start]
        self.free = modes = np.hstack(blocks)
        if not modes.shape[1]:
            return
        forces = system.multiply(modes)[system.primary]
        gram = total(system.comm, forces.T @ forces)
        if not np.isfinite(gram).all():
            raise SingularError
        squares, vectors = np.linalg.eigh(gram)
        self.free = modes @ vectors[:, squares < _FREE**2 * max(1.0, squares[-1])]
        if self.free.shape[1]:
            system.matrix.add_diagonal(self._pins())

    def _pins(self) -> np.ndarray:
        """Unit springs on unknowns that together hold the free motions, by pivoting."""
        comm, springs = self.system.comm, np.zeros(self.system.size)
        rest = self.free * self.system.regular[:, None]
        for _ in range(rest.shape[1]):
            sizes = np.linalg.norm(rest, axis=1)
            _, rank = comm.allreduce((sizes.max(initial=0), comm.rank), MPI.MAXLOC)
            row = None
            if comm.rank == rank:
                springs[sizes.argmax()], row = 1.0, rest[sizes.argmax()] / sizes.max()
            row = comm.bcast(row, rank)
            rest = rest - np.outer(rest @ row, row)
        return springs

    def free_part(self, block: np.ndarray, transposed: bool = False) -> np.ndarray:
        """The part of a block along the free motions; for a residual, what nothing can balance."""
        if not self.free.shape[1]:
            return np.zeros_like(block)
        sides = self.free * self.system.equation_units[:, None], self.free
        left, right = sides[::-1] if transposed else sides
        gram, share = (total(self.system.comm, left.T @ b) for b in (right, block))
        return right @ np.linalg.solve(gram, share)

    def _without_free(self, block: np.ndarray, transposed: bool = False) -> np.ndarray:
        return block - self.free_part(block, transposed) if self.free.shape[1] else block

    def update(self, diagonal: np.ndarray | None = None) -> None:
        """Assemble and factor at the state of the last residual, with an added diagonal."""
        self._assemble(diagonal)
        self._factor()

    def _factor(self) -> None:
        self.forget()
        self.system.factor()
        self._factored_status = self.system.status()

    def is_current(self) -> bool:
        """Whether the factorisation belongs to the present branches of the equations."""
        status = self._factored_status
        same = status is not None and np.array_equal(status, self.system.status())
        return self.system.comm.allreduce(same, MPI.LAND)

    def solve(self, block: np.ndarray, accuracy: float = FAIR) -> np.ndarray:
        """Solve with the last factorisation."""
        return self._without_free(self.system.solve(self._without_free(block), accuracy=accuracy))

    def solve_exactly(self, block: np.ndarray, transposed: bool = False) -> np.ndarray:
        """Solve with the tangent at the converged state.

        Newton's last factorisation is an iterate old. It serves, with iterative refinement
        against the present matrix, unless the contact status has changed since.
        """
        if not anywhere(self.system.comm, block):
            return np.zeros_like(block)
        had_free = self.free.shape[1]
        self._assemble()
        block = np.asfortranarray(self._without_free(block, transposed))  # As PETSc keeps it.
        solution = None
        if self.is_current() and not had_free and not self.free.shape[1]:
            solution = self._refined(block, 4, transposed)
        if solution is None:
            self._factor()
            solution = self._refined(block, 10, transposed)
        if solution is None:
            raise SingularError
        return self._without_free(solution, transposed)

    def _refined(self, block: np.ndarray, sweeps: int, transposed: bool) -> np.ndarray | None:
        system = self.system

        def sizes(columns: np.ndarray) -> np.ndarray:
            return np.sqrt(total(system.comm, np.einsum("ij,ij->j", columns, columns)))

        solution = system.solve(block, transposed, FINE)
        size = np.maximum(sizes(solution), 1e-300)
        previous = 1.0
        for _ in range(sweeps):
            rest = system.multiply(solution, transposed)
            np.subtract(block, rest, out=rest)
            if largest(system.comm, sizes(rest) / size) < _ROUND_OFF:
                return solution
            correction = system.solve(rest, transposed, FINE)
            solution += correction
            change = largest(system.comm, sizes(correction) / size)
            # What is left is the correction times the rate. Round-off ends the decline.
            rate = change / previous
            if change * min(rate, 1) < _REFINED or (rate > 0.5 and change < _ACCEPTABLE):
                return solution
            previous = change
        return None
