"""The units of a response whose load lies on only some ranks."""

import pytest
from helpers import run
from test_options import FACTORS, gradients


@pytest.mark.costly
def test_two_ranks_scale_a_load_alike():
    run(__file__, ranks=2)


if __name__ == "__main__":
    (expected,) = gradients("direct", solver="direct")
    found = gradients("adjoint", FACTORS, solver="iterative", petsc_options={"ksp_atol": 1e-8})
    assert found == pytest.approx(expected, rel=1e-8)
