"""Multigrid on two ranks, for a stiffness with entries that have no mirror image."""

import traceback

from mpi4py import MPI

import numpy as np
import pytest
import scipy.sparse
from helpers import run
from petsc4py import PETSc

from dolfinx_contact_sens._linalg import hierarchy
from dolfinx_contact_sens._linalg.layout import Layout
from dolfinx_contact_sens._linalg.options import Options

SIDE = 60


def test_a_contact_may_couple_nodes_one_way():
    assert float(run(__file__, ranks=2, seconds=60)) == pytest.approx(0.59, abs=0.1)


def error_after_a_cycle():
    """Its share of a smooth solution, on a grid with some weak links between distant nodes."""
    comm, size = MPI.COMM_WORLD, SIDE**2
    line = scipy.sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(SIDE, SIDE))
    places = np.random.default_rng(0).integers(size, size=(2, 300))
    links = scipy.sparse.coo_array((np.full(300, 1e-6), places), (size, size))
    rows = slice(comm.rank * size // 2, (comm.rank + 1) * size // 2)
    own = (scipy.sparse.kronsum(line, line) + links).tocsr()[rows]
    arrays = own.indptr.astype(PETSc.IntType), own.indices.astype(PETSc.IntType), own.data
    matrix = PETSc.Mat().createAIJ([(size // 2, size)] * 2, csr=arrays, comm=comm)
    layout = Layout(1, None, None, None, lambda: np.ones((size // 2, 1, 1)), None, 0)
    options = Options()
    with options.lent(hierarchy.options_for(layout)):
        cycle = hierarchy.cycle_for(matrix, layout, options.prefix)
    wave = np.sin(np.pi * np.arange(1, SIDE + 1) / (SIDE + 1))
    exact, found = matrix.createVecs()
    exact.array[:] = np.outer(wave, wave).ravel()[rows]
    cycle.apply(matrix * exact, found)
    return (found - exact).norm() / exact.norm()


if __name__ == "__main__":
    try:
        error = error_after_a_cycle()
    except Exception:
        traceback.print_exc()
        MPI.COMM_WORLD.Abort(1)  # The other rank would wait for this one.
    if MPI.COMM_WORLD.rank == 0:
        print(error)
