"""The errors on ordinary meshes, near the figures of docs/verification.md."""

import sys

import pytest
from helpers import ROOT

sys.path.append(str(ROOT / "benchmarks"))
import contact_accuracy


@pytest.mark.parametrize(
    ("dim", "bodies", "count", "limits"),
    [
        (2, 1, 20, (0.005, 0.01, 0.005)),
        (2, 2, 20, (0.005, 0.014, 0.006)),
        pytest.param(3, 1, 3, (0.013, 0.017, 0.005), marks=pytest.mark.costly),
        pytest.param(3, 2, 3, (0.013, 0.017, 0.005), marks=pytest.mark.costly),
    ],
)
def test_hertz_with_five_cells_in_the_radius(dim, bodies, count, limits):
    errors = contact_accuracy.hertz(dim, bodies, count)
    print(errors)
    for error, limit in zip(errors.values(), limits, strict=True):
        assert error < limit


def test_rollers_that_are_narrower_than_a_cell():
    errors = contact_accuracy.rollers()
    assert errors["force"] < 5e-4
    assert errors["d(force)/d(span)"] < 3e-3


@pytest.mark.parametrize(("cells", "low", "high"), [(1, 0.5, 0.65), (2, 0.49, 0.55)])
def test_the_peak_pressure_of_gears_grows_with_the_root_of_the_force(cells, low, high):
    exponents = contact_accuracy.gear_exponents(cells, 4)
    assert low < exponents.min() < exponents.max() < high
