"""The fast tables of shape functions, against Basix's."""

import basix
import numpy as np
import pytest

from dolfinx_contact_sens._assembly.tabulation import tabulator


@pytest.mark.parametrize("cell", ["triangle", "quadrilateral", "tetrahedron", "hexahedron"])
@pytest.mark.parametrize("degree", [1, 2, 3])
@pytest.mark.parametrize("order", [0, 1])
def test_they_agree(cell, degree, order):
    variant = basix.LagrangeVariant.gll_warped
    element = basix.create_element(basix.ElementFamily.P, basix.CellType[cell], degree, variant)
    x = np.random.default_rng(0).uniform(0, 1, (500, element.points.shape[1]))
    expected = element.tabulate(order, x)[..., 0]
    assert tabulator(element)(order, x) == pytest.approx(expected, abs=1e-12)
