"""The multifrontal LU as a preconditioner of PETSc's.

On the small fronts of a plane model, MUMPS spends most of its time between the dense operations.
"""

from typing import Any

from petsc4py import PETSc

from ..compressed import rows_of
from .lu import FrontalLU
from .ordering import Ordering
from .tree import Tree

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

    def __init__(self, ordering: Ordering) -> None:
        self._ordering = ordering
        self._tree: Tree | None = None

    def setUp(self, pc: Any) -> None:
        """Factor the matrix."""
        matrix = pc.getOperators()[1]
        if (tree := self._ordering.tree_of(matrix)) is not self._tree:
            self.lu = FrontalLU(tree)
            self._tree = tree
        if not self.lu.factor(rows_of(matrix).values, self._ordering.symmetry.weights()):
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
