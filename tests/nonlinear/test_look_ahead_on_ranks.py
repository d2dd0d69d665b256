"""Steps that look ahead, on three ranks of which some own no contact point."""

import json

from mpi4py import MPI

import numpy as np
import pytest
from helpers import run
from test_look_ahead import MODELS, difference, lifted_strip, safeguarded, table_of

NAMES = ("plastic bodies", "fluid")


def numbers():
    problem, responses = lifted_strip(50)
    with safeguarded() as changes:
        result = problem.solve([1], responses)
        tables = [table_of(MODELS[name]).tolist() for name in NAMES]
    return result.stats.newton_iterations, sum(changes), [[[result.value["lift"]]], *tables]


@pytest.mark.costly
def test_three_ranks_agree_with_one():
    count, changes, tables = json.loads(run(__file__, ranks=3))
    serial_count, serial_changes, serial_tables = numbers()
    assert count <= serial_count + 2
    assert changes > 0.8 * serial_changes
    for found, expected in zip(tables, map(np.array, serial_tables), strict=True):
        assert difference(found, expected) < 1e-8


if __name__ == "__main__":
    report = numbers()
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(report))
