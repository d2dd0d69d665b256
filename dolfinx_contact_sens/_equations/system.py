"""The terms as one system of equations, in dimensionless unknowns and residuals."""

import logging
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from .._assembly.fields import DiscreteField, nodal
from .._assembly.form import Block
from .._common.halo import Halo
from .._common.parallel import anywhere, largest, offset, total
from .._linalg.condensation import CondensedSolver
from .._linalg.factors import SingularError
from .._linalg.ksp import FAIR, LinearSolver
from .._linalg.matrix import Matrix
from .._linalg.multigrid import Layout
from .term import Contributions, Term

_log = logging.getLogger("dolfinx_contact_sens")


def _halo(field: DiscreteField) -> Halo:
    assert field.halo is not None
    return field.halo


class System:
    """Vectors here hold this rank's unknowns or equations, each divided by its unit.

    In a transposed system the unknowns and the equations change places, and so do their units.

    Attributes:
        state: The fields that, with the time, determine an equilibrium.
        unknown_units: The unit of each entry of a vector of unknowns.
        equation_units: The unit of each entry of a residual.
        primary: A mask of the unknowns that are not auxiliary.
        order: The row of the matrix that holds each equation.
        regular: A mask of the equations that stand on the diagonal of their own unknown.
    """

    def __init__(
        self,
        comm: MPI.Comm,
        terms: Sequence[Term],
        options: Mapping[str, Any] | None,
        prefix: str | None,
    ) -> None:
        self.comm, self.terms, self._settings = comm, terms, (options, prefix)
        self.fields = [field for term in terms for field in term.unknowns]
        self.history = [field for term in terms for field in term.history]
        self.state = [*self.fields, *self.history, *(f for term in terms for f in term.guides)]
        sizes = [_halo(field).owned * field.width for field in self.fields]
        ends = np.cumsum(sizes)
        self.slices = {f: slice(e - n, e) for f, n, e in zip(self.fields, sizes, ends, strict=True)}
        self.size = int(ends[-1])
        self.order = np.arange(self.size)
        for a, rows_a, b, rows_b in (swap for term in terms for swap in term.swaps()):
            rows_a, rows_b = self.slices[a].start + rows_a, self.slices[b].start + rows_b
            self.order[rows_a], self.order[rows_b] = rows_b, rows_a
        self._ties: tuple[np.ndarray, np.ndarray] | None = None
        for field, nodes, multipliers in (tie for term in terms for tie in term.ties()):
            tied = self.order[self.slices[field]].reshape(-1, field.width)[nodes]
            self._ties = tied.ravel(), self.order[self.slices[multipliers]]
        self.primary = np.ones(self.size, dtype=bool)
        for field in (field for term in terms for field in term.auxiliary):
            self.primary[self.slices[field]] = False
        self.regular = self.order == np.arange(self.size)
        first = offset(comm, self.size)
        self.unknown_units, self.equation_units = np.ones(self.size), np.ones(self.size)
        self._columns = self.to_fields(first + np.arange(self.size)[:, None])
        self._rows = self.to_fields(first + self.order[:, None])
        self.linear: LinearSolver | CondensedSolver | None = None
        self._pattern: list[tuple[np.ndarray, np.ndarray]] = []
        self.factorizations = 0
        self.layout: Layout | None = None  # For the iterative solver, while that is in use.
        self.may_factor = True  # Whether a factorisation may replace it.

    def to_fields(
        self, block: np.ndarray, transposed: bool = False
    ) -> dict[DiscreteField, np.ndarray]:
        """A block of unknowns, as (nodes, components, columns) for each field, with ghosts."""
        units = 1 / self.equation_units if transposed else self.unknown_units
        arrays = {}
        for field, part in self.slices.items():
            halo = _halo(field)
            array = np.empty((halo.size, field.width, block.shape[1]))
            own = array[: halo.owned].reshape(block[part].shape)
            np.multiply(block[part], units[part, None], out=own)
            arrays[field] = halo.broadcast(array)
        return arrays

    def collect(
        self,
        shares: Iterable[tuple[DiscreteField, np.ndarray]],
        count: int,
        transposed: bool = False,
    ) -> np.ndarray:
        """The sum of all ranks' shares of a residual, as a block with ``count`` columns."""
        sums = {f: np.zeros((_halo(f).size, f.width, count)) for f in self.fields}
        for field, share in shares:
            if source := field.source:
                field, share = source[0], source[1].vjp(share)
            sums[field] += share.reshape(sums[field].shape)
        parts = [
            _halo(f).accumulate(a)[: _halo(f).owned].reshape(-1, count) for f, a in sums.items()
        ]
        block = np.concatenate(parts)
        block /= (1 / self.unknown_units if transposed else self.equation_units)[:, None]
        return block

    def get(self) -> np.ndarray:
        """The present unknowns."""
        parts = [field.array[: _halo(field).owned].ravel() for field in self.fields]
        return np.concatenate(parts) / self.unknown_units

    def set(self, z: np.ndarray) -> None:
        """Set the unknowns."""
        for field, array in self.to_fields(z[:, None]).items():
            field.array[:] = array[:, :, 0]

    def reset(self) -> None:
        """Take the undeformed, virgin state."""
        for field in self.fields:
            field.array[:] = 0
        for term in self.terms:
            for field, units in term.reset().items():
                pairs = (self.unknown_units, units.unknown), (self.equation_units, units.equation)
                for target, unit in pairs:
                    nodal = np.broadcast_to(unit, len(field.array))[: _halo(field).owned]
                    target[self.slices[field]] = np.repeat(nodal, field.width)

    def residual(self) -> np.ndarray:
        """The residual at the present unknowns."""
        with np.errstate(all="ignore"):
            return self.collect([share for t in self.terms for share in t.residual()], 1)[:, 0]

    def revisit(self) -> None:
        """Let the terms see an equilibrium whose ``state`` and time have been restored."""
        for term in self.terms:
            term.start_step()
        self.residual()
        for term in self.terms:
            term.compute_outputs()

    def steer(self, first: bool, cautious: bool) -> np.ndarray:
        """Let the terms choose their branches for a Newton step. Returns the residual's change."""
        shares: Contributions = [
            share for term in self.terms for share in term.steer(first, cautious)
        ]
        return self.collect(shares, 1)[:, 0]

    def status(self) -> np.ndarray:
        """The branches of this rank's non-smooth equations."""
        return np.concatenate([term.status() for term in self.terms])

    def norm(self, vector: np.ndarray) -> float:
        """The Euclidean norm; infinite if an entry is not finite."""
        with np.errstate(all="ignore"):
            square = total(self.comm, float(vector @ vector))
        return float(np.sqrt(square)) if np.isfinite(square) else np.inf

    def peak(self, vector: np.ndarray) -> float:
        """The maximum norm."""
        return largest(self.comm, np.abs(vector))

    def _same_pattern(self, blocks: list[Block]) -> bool:
        pairs = zip(blocks, self._pattern, strict=False)
        same = len(blocks) == len(self._pattern) and all(
            mine is known or np.array_equal(mine, known)
            for block, pattern in pairs
            for mine, known in zip((block.rows, block.columns), pattern, strict=True)
        )
        return not anywhere(self.comm, not same)

    def assemble(self) -> bool:
        """Assemble the tangent at the last residual's state. Returns whether its pattern is new."""
        blocks = [block for term in self.terms for block in term.tangent()]
        if new := self.linear is None or not self._same_pattern(blocks):
            rows, columns = [], []
            for b in blocks:
                row = nodal(self._rows, b.test).astype(PETSc.IntType)[b.rows]
                column = nodal(self._columns, b.trial).astype(PETSc.IntType)[b.columns]
                rows.append(np.broadcast_to(row, b.values.shape).ravel())
                columns.append(np.broadcast_to(column.transpose(0, 2, 1), b.values.shape).ravel())
            flat = np.concatenate(rows), np.concatenate(columns)
            del rows, columns
            self.matrix = Matrix(self.comm, self.size, *flat)
            del flat
            self.linear = (
                CondensedSolver(self.matrix, self._ties, *self._settings)
                if self._ties
                else LinearSolver(self.matrix.petsc, *self._settings, self.layout)
            )
            self._pattern = [(block.rows, block.columns) for block in blocks]
            self._values = np.empty(sum(block.values.size for block in blocks))
        np.concatenate([block.values.ravel() for block in blocks], out=self._values)
        self.matrix.assemble(
            self._values, (1 / self.equation_units[self.order], self.unknown_units)
        )
        return new

    def _swapped(self, block: np.ndarray) -> np.ndarray:
        """Go between the order of the equations and that of the matrix's rows, in place."""
        rows = np.flatnonzero(~self.regular)
        block[rows] = block[self.order[rows]]
        return block

    def iterate(self, layout: Layout | None) -> None:
        """Use the iterative solver from now on, or without a layout the factorisation."""
        self.layout = layout
        if isinstance(self.linear, LinearSolver) and (layout or self.linear.layout):
            self.linear.choose(layout)

    def _fall_back(self, error: SingularError) -> None:
        """Factor the matrix on which the iterative solver has failed, if that is possible."""
        assert self.linear is not None
        if not (self.layout and self.may_factor):
            raise error
        if self.comm.rank == 0:
            _log.info("The iterative solver failed, so the tangent is factored from now on.")
        self.iterate(None)
        self.linear.factor()

    def factor(self) -> None:
        """Factor the tangent that was last assembled, or set up its preconditioner."""
        assert self.linear is not None
        self.factorizations += 1
        try:
            self.linear.factor()
        except SingularError as error:
            self._fall_back(error)

    def solve(
        self, block: np.ndarray, transposed: bool = False, accuracy: float = FAIR
    ) -> np.ndarray:
        """Apply the inverse of the tangent that was last factored."""
        assert self.linear is not None
        block = block if transposed else self._swapped(block.copy("K"))
        try:
            solution = self.linear.solve(block, transposed, accuracy)
        except SingularError as error:
            self._fall_back(error)
            solution = self.linear.solve(block, transposed)
        return self._swapped(solution) if transposed else solution

    def multiply(self, block: np.ndarray, transposed: bool = False) -> np.ndarray:
        """Apply the tangent that was last assembled."""
        if transposed:
            return self.matrix.multiply(self._swapped(block.copy("K")), True)
        return self._swapped(self.matrix.multiply(block))
