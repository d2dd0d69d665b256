"""Bodies that land, on three ranks."""

import pytest
from helpers import run
from test_landing import PLASTIC, PRESSURE, by_nodes, on_a_block, on_a_slope


@pytest.mark.costly
def test_three_ranks_carry_the_loads():
    run(__file__, ranks=3)


if __name__ == "__main__":
    for drag, (force, _) in [
        (0.3, on_a_block(2, PLASTIC, swapped=True, drag=0.3)),
        (0, on_a_slope("triangle", 0.5, 0.02)),
        (0, by_nodes(0.02, 0.1)),
    ]:
        assert force == pytest.approx([6 * drag * PRESSURE, 6 * PRESSURE], abs=1e-5)
