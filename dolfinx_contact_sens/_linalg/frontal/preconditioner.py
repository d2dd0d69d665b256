"""The multifrontal LU as a preconditioner of PETSc's.

On the small fronts of a plane model, MUMPS spends most of its time between the dense operations.
"""

from typing import Any

import numpy as np
from petsc4py import PETSc

from ..compressed import rows_of
from .lu import FrontalLU
from .tree import tree_of

# Of a matrix's entries times those in a row. Beyond, MUMPS's wider blocks begin to pay.
_LARGEST = 2.5e8


def suits(matrix: Any) -> bool:
    """Whether a matrix is small and on one rank, and this PETSc can order it well."""
    if matrix.comm.size > 1 or not PETSc.Sys.hasExternalPackage("metis"):
        return False
    return 0 < matrix.getInfo()["nz_used"] ** 2 < _LARGEST * matrix.size[0]


class FrontalPreconditioner:
    """The context of a preconditioner of the type "python".

    Attributes:
        lu: The factors, once it is set up.
    """

    lu: FrontalLU

    def __init__(self) -> None:
        self._pattern: list[Any] = [None, None]

    def setUp(self, pc: Any) -> None:
        """Factor the matrix."""
        matrix = pc.getOperators()[1]
        starts, columns, values = rows_of(matrix)
        pattern = [starts, columns]
        if starts is not self._pattern[0] and not all(map(np.array_equal, pattern, self._pattern)):
            order = matrix.getOrdering("metisnd")[0].getIndices()
            self.lu = FrontalLU(tree_of(starts, columns, order))
            self._pattern = pattern
        if not self.lu.factor(values):
            pc.setFailedReason(PETSc.PC.FailedReason.FACTOR_NUMERIC_ZEROPIVOT)

    def apply(self, pc: Any, b: Any, x: Any) -> None:
        """Solve with the matrix."""
        x.array[:] = self.lu.solve(b.array_r[:, None])[:, 0]

    def applyTranspose(self, pc: Any, b: Any, x: Any) -> None:
        """Solve with its transpose."""
        x.array[:] = self.lu.solve(b.array_r[:, None], transposed=True)[:, 0]


def factors_in(ksp: Any) -> FrontalLU | None:
    """Those of a KSP that only applies such a preconditioner; None for any other."""
    if ksp.getType() != "preonly" or ksp.getPC().getType() != "python":
        return None
    context = ksp.getPC().getPythonContext()
    return context.lu if isinstance(context, FrontalPreconditioner) else None
