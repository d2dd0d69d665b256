"""The demos and a spread of the robustness benchmark's seeds give what they gave."""

import net
import pytest

# Another processor rounds otherwise, which Newton's path and its last digits feel.
TOLERANCE, MORE_ITERATIONS = 1e-7, 1.3


@pytest.mark.parametrize(
    "case",
    [
        pytest.param(case, marks=[] if k % 3 == 0 else [pytest.mark.costly])
        for k, case in enumerate(net.CASES)
    ],
)
def test_values_gradients_and_iterations(case):
    found, recorded = net.numbers(case), net.recorded()[case]
    assert net.difference(found, recorded) < TOLERANCE
    assert found["iterations"] <= MORE_ITERATIONS * recorded["iterations"] + 5
