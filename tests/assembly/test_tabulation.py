"""The fast tables of shape functions on facets, against Basix's."""

from mpi4py import MPI

import basix
import numpy as np
import pytest
from dolfinx import mesh

from dolfinx_contact_sens._assembly.tabulation import FacetTabulator


@pytest.mark.parametrize("cell", ["triangle", "quadrilateral", "tetrahedron", "hexahedron"])
@pytest.mark.parametrize("degree", [1, 2, 3])
@pytest.mark.parametrize("order", [0, 1])
def test_they_agree(cell, degree, order):
    kind = basix.CellType[cell]
    variant = basix.LagrangeVariant.gll_warped
    element = basix.create_element(basix.ElementFamily.P, kind, degree, variant)
    dim = element.points.shape[1]
    create = mesh.create_unit_square if dim == 2 else mesh.create_unit_cube
    cells = create(MPI.COMM_SELF, *[1] * dim, mesh.CellType[cell])
    rng = np.random.default_rng(0)
    corners = basix.geometry(kind)[basix.topology(kind)[dim - 1]]
    facets = rng.integers(len(corners), size=100)
    x = np.einsum("pc,pci->pi", rng.dirichlet([1] * corners.shape[1], 100), corners[facets])

    def table(_, points):
        return element.tabulate(order, points)[..., 0].transpose(1, 0, 2)

    assert FacetTabulator(cells, table)(facets, x) == pytest.approx(table(0, x), abs=1e-13)
