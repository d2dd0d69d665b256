"""The order of elimination, which is kept while contacts change the pattern only a little."""

from typing import Any

from mpi4py import MPI

import numpy as np
import scipy.sparse

from ..compressed import Rows, matrix_of, rows_of
from ..layout import Symmetry
from .tree import Tree, tree_of

# METIS takes as long as five factorisations. So an old order may cost this much more than it did.
_GROWTH = 1.3

Pattern = tuple[np.ndarray, np.ndarray]  # The starts of the rows, and the columns.


def _nested_dissection(pattern: Pattern, rows: np.ndarray) -> np.ndarray:
    """METIS's order. PETSc shows it only the lower half, so the upper half is mirrored into it."""
    starts, columns = pattern
    graph = scipy.sparse.csr_array((np.ones(len(columns), bool), columns, starts), (len(rows),) * 2)
    graph = graph[rows]
    graph += graph.T
    matrix = matrix_of(MPI.COMM_SELF, Rows(graph.indptr, graph.indices, np.zeros(graph.nnz)))
    return matrix.getOrdering("metisnd")[0].getIndices()


class Ordering:
    """That of a sequence of matrices of one size.

    Attributes:
        symmetry: Theirs.
    """

    def __init__(self, symmetry: Symmetry) -> None:
        self.symmetry = symmetry
        self._pattern: Pattern | None = None
        self._order = np.zeros(0, int)
        self._operations = 0.0  # Of the pattern for which the order was made.
        self._is_inherited = False  # Whether that is another than the present one.
        self._is_first = True

    def restart(self) -> None:
        """Begin an analysis, whose round-off must not depend on the last."""
        if self._is_inherited:
            self._pattern = None
        self._is_first = True

    def tree_of(self, matrix: Any) -> Tree:
        """The same object for as long as the pattern stays."""
        pattern = rows_of(matrix)[:2]
        if not self._is_known(pattern):
            self._tree = self._with_old_order(pattern) or self._with_new_order(pattern)
            self._pattern = pattern
        self._is_first = False
        return self._tree

    def _is_known(self, pattern: Pattern) -> bool:
        if (known := self._pattern) is None:
            return False
        return pattern[0] is known[0] or all(map(np.array_equal, pattern, known))

    def _with_old_order(self, pattern: Pattern) -> Tree | None:
        if self._is_first:
            return None
        tree = tree_of(*pattern, self._order, self.symmetry.rows)
        self._is_inherited = True
        return tree if tree.operations() <= _GROWTH * self._operations else None

    def _with_new_order(self, pattern: Pattern) -> Tree:
        """A multiplier follows its unknown, whose elimination gives it a pivot."""
        rows = self.symmetry.rows
        turns = np.argsort(_nested_dissection(pattern, rows))
        is_multiplier = self.symmetry.weights() < 0
        self._order = np.argsort(np.where(is_multiplier, turns[rows] + 0.5, turns))
        tree = tree_of(*pattern, self._order, rows)
        self._operations = tree.operations()
        self._is_inherited = False
        return tree
