"""Corrects Newton's step for the contact points that it would open or close.

Newton's method keeps each point on its branch for a whole step. A closed zone then clamps a slender
part, and travels by a fraction of a facet in each iteration. Here the bodies and the gaps are
linearised, but the choice between open and closed is not. Each point that changes its branch adds a
load, to which the tangent's factors give the answer.
"""

import itertools
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from mpi4py import MPI

import numpy as np

from .._assembly.channels import PointVectors
from .._assembly.fields import DiscreteField, nodal
from .._assembly.loops import indices, routine
from .._common.parallel import of_each, of_first, total
from .._equations.system import SystemState
from .._equations.tangent import Tangent
from .._equations.term import Arrays, Obstructs, TouchPoints

_LEMKE = (Path(__file__).with_name("lemke.c"),)
_VECTORS = (Path(__file__).with_name("look_ahead.c"),)
_ROUNDS = 6  # In each, more points may change their branch.
_FACETS_TO_CLOSE = 4  # Of one contact in one round, the deepest first.
_MOST_POINTS = 300  # That may change their branch. Each costs a substitution.
_BLOCK = 64  # Of those are solved for at once.
_PIVOTS_PER_POINT = 20


class Step(NamedTuple):
    """A step of the unknowns.

    Attributes:
        change: The step.
        left: The residual that the tangent predicts after it; None for Newton's own step.
    """

    change: np.ndarray
    left: np.ndarray | None = None


class _Vectors(NamedTuple):
    """Those of one contact's points on one field, and how look_ahead.c takes them."""

    points: slice
    field: DiscreteField
    arguments: tuple[Any, ...]

    @classmethod
    def of(cls, points: slice, vectors: PointVectors) -> "_Vectors":
        values = np.ascontiguousarray(vectors.values)
        return cls(points, vectors.field, (*values.shape, indices(vectors.nodes), values))


def _ranges(counts: Sequence[int]) -> list[slice]:
    """Those of some numbers of items, one after the other."""
    return [slice(*ends) for ends in itertools.pairwise([0, *itertools.accumulate(counts)])]


class _Points:
    """This rank's points of all contacts, one after the other. Its methods are collective.

    Attributes:
        signs: 1 for each that the tangent has closed, and -1 for the others.
        depths: Their trial pressures, as lengths.
    """

    def __init__(self, tangent: Tangent, contacts: Sequence[TouchPoints]) -> None:
        self.comm = comm = tangent.system.comm
        self._tangent = tangent
        self._unknowns = tangent.system.unknowns
        self._add_products = routine(comm, "add_products", _VECTORS)
        self._add_loads = routine(comm, "add_loads", _VECTORS)
        self._closed = np.concatenate([contact.closed for contact in contacts])
        self.signs = np.where(self._closed, 1.0, -1.0)
        self.depths = np.concatenate([contact.depths for contact in contacts])

        pairs = list(zip(contacts, _ranges([len(c.depths) for c in contacts]), strict=True))
        self._slopes = [_Vectors.of(own, v) for contact, own in pairs for v in contact.slopes]
        self._unit_loads = [_Vectors.of(own, v) for contact, own in pairs for v in contact.loads]
        self._of_contacts = _ranges([contact.facets.max(initial=-1) + 1 for contact in contacts])
        self._facets = np.concatenate(
            [c.facets + own.start for c, own in zip(contacts, self._of_contacts, strict=True)]
        )

    def deepening(self, steps: np.ndarray) -> np.ndarray:
        """(points, columns): the change of the depths by a block of steps."""
        fields = self._unknowns.to_fields(steps)
        count = steps.shape[1]
        changes = np.zeros((len(self.depths), count))
        for points, field, vectors in self._slopes:
            block = np.ascontiguousarray(nodal(fields, field))
            self._add_products(*vectors, count, block, changes[points])
        return changes

    def _loads(self, depths: np.ndarray, columns: np.ndarray, count: int) -> np.ndarray:
        """A block of residuals, to a column of which each point adds that of its depth."""
        shares: Arrays = {}
        for points, field, vectors in self._unit_loads:
            if field not in shares:
                shares[field] = np.zeros((len(field.array), field.width, count))
            self._add_loads(*vectors, count, depths[points], columns[points], shares[field])
        return self._unknowns.collect(shares.items(), count)

    def load(self, depths: np.ndarray) -> np.ndarray:
        """(equations, 1): the residual of a depth at each point."""
        return self._loads(np.ascontiguousarray(depths, float), np.zeros(len(depths), np.int64), 1)

    def answers(self, points: np.ndarray, columns: np.ndarray, count: int) -> np.ndarray:
        """(points, count): how all depths change with a unit depth's load at each of some."""
        places = np.full(len(self.depths), -1, np.int64)
        places[points] = columns
        blocks = []
        for first in range(0, count, _BLOCK):
            width = min(_BLOCK, count - first)
            in_block = (first <= places) & (places < first + width)
            loads = self._loads(in_block.astype(float), places - first, width)
            blocks.append(-self.deepening(self._tangent.solve(loads)))
        return np.hstack(blocks)

    def on_wrong_facets(self, margins: np.ndarray) -> np.ndarray:
        """A mask of the closed or the open points of each facet on which one's margin is negative.

        A part that misses its support runs into the tool along a length, but needs few points.
        """
        facets, closed = self._facets, self._closed
        overlaps = np.zeros(self._of_contacts[-1].stop)
        np.maximum.at(overlaps, facets, -margins * ~closed)
        closes = overlaps > 0
        for own in self._of_contacts:
            if np.count_nonzero(closes[own]) > _FACETS_TO_CLOSE:
                closes[own] = overlaps[own] >= np.sort(overlaps[own])[-_FACETS_TO_CLOSE]
        opens = np.bincount(facets, (margins < 0) & closed, len(overlaps)) > 0
        return np.where(closed, opens[facets], closes[facets])


def look_ahead(tangent: Tangent, state: SystemState, step: np.ndarray) -> Step:
    """The step from the state whose tangent was factored last, given Newton's own. Collective."""
    system = tangent.system
    if not tangent.stiffness.substitutes:
        return Step(step)
    system.visit(state)
    offered = (term.touch_points(state.terms[term]) for term in system.terms_that(Obstructs))
    contacts = [points for points in offered if points is not None]
    if not contacts:
        return Step(step)
    points = _Points(tangent, contacts)
    excesses = _excesses(points, step)
    if excesses is None:
        return Step(step)
    load = points.load(excesses)
    return Step(step - tangent.solve(load)[:, 0], -load[:, 0])


def _excesses(points: _Points, step: np.ndarray) -> np.ndarray | None:
    """How far each point ends beyond its branch, as a depth; None if that is not found, or none is.

    A margin is how far it lies within. Only the points that are free may leave their branches, and
    each round frees those whose margins have turned negative.
    """
    comm = points.comm
    before = np.abs(points.depths)
    margins = plain = points.signs * (points.depths + points.deepening(step[:, None])[:, 0])
    free = columns = np.zeros(0, dtype=int)  # This rank's free points, and their places among all.
    slopes = np.zeros((len(plain), 0))  # Those of the margins, by the free points' excesses.
    excesses = None
    for _ in range(_ROUNDS):
        is_held = np.bincount(free, minlength=len(plain)) == 0
        new = np.flatnonzero(is_held & points.on_wrong_facets(margins * is_held))
        counts = of_each(comm, len(new))
        known, count = slopes.shape[1], sum(counts)
        if not count or known + count > _MOST_POINTS:
            break
        places = sum(counts[: comm.rank]) + np.arange(len(new))
        free = np.append(free, new)
        columns = np.append(columns, known + places)
        slopes = np.hstack([slopes, points.signs[:, None] * points.answers(new, places, count)])
        rows = np.column_stack([slopes[free], plain[free] - before[free], before[free]])
        solution = _complementary(comm, columns, rows)
        if solution is None:
            break
        margins = plain + slopes @ solution
        excesses = np.bincount(free, solution[columns], len(plain))
    return excesses


def _complementary(comm: MPI.Comm, places: np.ndarray, rows: np.ndarray) -> np.ndarray | None:
    """The excesses of all free points, from each rank's rows of the table that lemke.c takes."""
    count = rows.shape[1] - 2
    table = np.zeros((count, count + 2))
    table[places] = rows
    table = total(comm, table) + np.eye(count, count + 2)
    excesses, solved = np.zeros(count), np.zeros(1, dtype=np.int64)
    routine(comm, "lemke", _LEMKE)(count, table, _PIVOTS_PER_POINT * count, excesses, solved)
    return of_first(comm, excesses if solved[0] and np.isfinite(excesses).all() else None)
