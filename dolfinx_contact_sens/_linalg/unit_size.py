"""Makes a solve independent of the units of its right-hand sides.

Those of the adjoint have the units of a response. PETSc's absolute tolerance would take a small one
for zero, and single precision or a square would lose it.
"""

from collections.abc import Callable

from mpi4py import MPI

import numpy as np


def at_unit_size(
    comm: MPI.Comm, solve: Callable[[np.ndarray], np.ndarray], block: np.ndarray
) -> np.ndarray:
    """Solve for columns that are scaled by powers of two, which round nothing. Collective."""
    peaks = np.maximum(block.max(axis=0, initial=0), -block.min(axis=0, initial=0))
    if comm.size > 1:
        peaks = comm.allreduce(peaks, np.maximum)
    scales = np.ldexp(0.5, np.frexp(peaks)[1])
    return solve(block / scales) * scales
