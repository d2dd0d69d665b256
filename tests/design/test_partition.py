"""Which rank gets each cell of several bodies."""

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest

from dolfinx_contact_sens._design.gmsh.partition import for_contact

SIDE = 12


def owners_of_plates(gap, ranks):
    """(plates, cells): for two that lie face to face, and whose nodes have unlike numbers."""
    corners = [(0, 0, 0), (1, 1, 2 / SIDE)]
    plate = dolfinx.mesh.create_box(MPI.COMM_SELF, corners, (SIDE, SIDE, 2))
    x, cells = plate.geometry.x, plate.geometry.dofmaps[0].astype(np.int64)
    numbers = np.random.default_rng(0).permutation(len(x))
    mirrored = x[np.argsort(numbers)] * (1, 1, -1) - (0, 0, gap)
    both = np.vstack([cells, len(x) + numbers[cells]]).ravel()
    kinds = [dolfinx.mesh.CellType.tetrahedron]
    owners = for_contact(np.vstack([x, mirrored]), MPI.COMM_SELF, ranks, kinds, [both])
    return owners.array.reshape(2, -1)


@pytest.mark.parametrize("ranks", [2, 3, 4, 7])
@pytest.mark.parametrize("gap", [0, 1])
def test_every_rank_has_its_share_of_each_body(gap, ranks):
    for owners in owners_of_plates(gap, ranks):
        assert np.bincount(owners) == pytest.approx([len(owners) / ranks] * ranks, rel=0.1)


@pytest.mark.parametrize("ranks", [2, 3, 4, 7])
def test_cells_that_face_each_other_share_a_rank(ranks):
    upper, lower = owners_of_plates(0, ranks)
    assert np.mean(upper == lower) > 0.9
