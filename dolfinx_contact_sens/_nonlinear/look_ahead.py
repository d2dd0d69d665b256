"""Corrects Newton's step for the contact points that it would open or close.

Newton's method keeps each point on its branch for a whole step. A closed zone then clamps a slender
part, and travels by a fraction of a facet in each iteration. Here the bodies and the gaps are
linearised, but the choice between open and closed is not. Each point that changes its branch adds a
load, to which the tangent's factors give the answer.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from mpi4py import MPI

import numpy as np
import scipy.sparse

from .._assembly.channels import PointVectors
from .._assembly.fields import nodal
from .._assembly.loops import routine
from .._equations.system import SystemState
from .._equations.tangent import Tangent
from .._equations.term import Contributions, Obstructs, TouchPoints

_LEMKE = (Path(__file__).with_name("lemke.c"),)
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


def _by_rows(vectors: PointVectors) -> scipy.sparse.csr_array:
    """(points, the numbers of the vectors' field)."""
    count, functions, width = vectors.values.shape
    columns = vectors.nodes[:, :, None] * width + np.arange(width)
    starts = np.arange(count + 1) * functions * width
    arrays = vectors.values.ravel(), columns.ravel(), starts
    return scipy.sparse.csr_array(arrays, (count, len(vectors.field.array) * width))


class _Points:
    """This rank's points of all contacts, one after the other. Its methods are collective.

    Attributes:
        signs: 1 for each that the tangent has closed, and -1 for the others.
        depths: Their trial pressures, as lengths.
    """

    def __init__(self, tangent: Tangent, contacts: Sequence[TouchPoints]) -> None:
        self.comm = tangent.system.comm
        self._tangent = tangent
        self._unknowns = tangent.system.unknowns
        self._contacts = contacts
        self._slopes = [[(v.field, _by_rows(v)) for v in points.slopes] for points in contacts]
        self._ends = np.cumsum([len(points.depths) for points in contacts])[:-1]
        self.signs = np.concatenate([np.where(points.closed, 1.0, -1.0) for points in contacts])
        self.depths = np.concatenate([points.depths for points in contacts])

    def deepening(self, steps: np.ndarray) -> np.ndarray:
        """(points, columns): the change of the depths by a block of steps."""
        fields = self._unknowns.to_fields(steps)
        shape = -1, steps.shape[1]
        return np.vstack(
            [
                sum(matrix @ nodal(fields, field).reshape(shape) for field, matrix in slopes)
                for slopes in self._slopes
            ]
        )

    def _loads(
        self, points: np.ndarray, depths: np.ndarray, columns: np.ndarray, count: int
    ) -> np.ndarray:
        """A block of residuals, to a column of which each of some points adds that of a depth."""
        shares: Contributions = []
        for contact, first in zip(self._contacts, [0, *self._ends], strict=True):
            own = (first <= points) & (points < first + len(contact.depths))
            rows = points[own] - first
            for field, nodes, values in contact.loads:
                share = np.zeros((len(field.array), field.width, count))
                places = nodes[rows, :, None], np.arange(field.width), columns[own, None, None]
                np.add.at(share, places, depths[own, None, None] * values[rows])
                shares.append((field, share))
        return self._unknowns.collect(shares, count)

    def load(self, depths: np.ndarray) -> np.ndarray:
        """(equations, 1): the residual of a depth at each point."""
        points = np.flatnonzero(depths)
        return self._loads(points, depths[points], np.zeros_like(points), 1)

    def answers(self, points: np.ndarray, columns: np.ndarray, count: int) -> np.ndarray:
        """(points, count): how all depths change with a unit depth's load at each of some."""
        blocks = []
        for first in range(0, count, _BLOCK):
            width = min(_BLOCK, count - first)
            own = (first <= columns) & (columns < first + width)
            loads = self._loads(points[own], np.ones(own.sum()), columns[own] - first, width)
            blocks.append(-self.deepening(self._tangent.solve(loads)))
        return np.hstack(blocks)

    def on_wrong_facets(self, margins: np.ndarray) -> np.ndarray:
        """A mask of the closed or the open points of each facet on which one's margin is negative.

        A part that misses its support runs into the tool along a length, but needs few points.
        """
        masks = []
        for contact, own in zip(self._contacts, np.split(margins, self._ends), strict=True):
            count = contact.facets.max(initial=-1) + 1
            overlaps = np.zeros(count)
            np.maximum.at(overlaps, contact.facets, -own * ~contact.closed)
            least = np.sort(overlaps)[-_FACETS_TO_CLOSE:].min(initial=np.inf)
            closes = (overlaps > 0) & (overlaps >= least)
            opens = np.bincount(contact.facets, (own < 0) & contact.closed, count) > 0
            masks.append(np.where(contact.closed, opens[contact.facets], closes[contact.facets]))
        return np.concatenate(masks)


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
        counts = comm.allgather(len(new))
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
    table = np.eye(count, count + 2)
    for own_places, own_rows in comm.allgather((places, rows)):
        table[own_places] += own_rows
    excesses, solved = np.zeros(count), np.zeros(1, dtype=np.int64)
    routine(comm, "lemke", _LEMKE)(count, table, _PIVOTS_PER_POINT * count, excesses, solved)
    return comm.bcast(excesses if solved[0] and np.isfinite(excesses).all() else None)
