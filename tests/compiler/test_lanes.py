"""The way of the points through a kernel's lanes, for the vectors of any processor."""

import ctypes
import itertools

from mpi4py import MPI

import numpy as np
import pytest

from dolfinx_contact_sens._compiler.kernel import Kernel, _for_points
from dolfinx_contact_sens._compiler.tape import Tape

Numbers = ctypes.POINTER(ctypes.c_double)
Body = ctypes.CFUNCTYPE(None, Numbers, Numbers)
ForPoints = ctypes.CFUNCTYPE(None, ctypes.c_long, Body, *[ctypes.c_long] * 3, Numbers, Numbers)
SIZES = (1, 2, 3, 4, 5, 11)
UNTOUCHED = -7.0


@pytest.mark.parametrize("lanes", [2, 4, 8])
def test_each_point_gets_its_own_outputs(lanes):
    rng = np.random.default_rng(0)
    for points, width, count in itertools.product((0, 1, lanes, 3 * lanes - 1), SIZES, SIZES):
        matrix = rng.integers(1, 9, (count, width))
        x = rng.integers(1, 99, (points, width)).astype(float)
        y = np.full((points + lanes, count), UNTOUCHED)
        offsets = []

        def body(inputs, outputs, matrix=matrix, offsets=offsets):
            inputs = np.ctypeslib.as_array(inputs, (matrix.shape[1], lanes))
            outputs = np.ctypeslib.as_array(outputs, (len(matrix), lanes))
            outputs[:] = matrix @ inputs
            offsets.extend(array.ctypes.data % (8 * lanes) for array in (inputs, outputs))

        arrays = (array.ctypes.data_as(Numbers) for array in (x, y))
        ForPoints(_for_points())(lanes, Body(body), count, points, width, *arrays)
        assert np.array_equal(y[:points], x @ matrix.T)
        assert np.all(y[points:] == UNTOUCHED)
        assert not any(offsets)


def test_numbers_that_are_not_finite():
    tape = Tape()
    numbers = [np.inf, -np.inf, np.nan]
    outputs = [tape.add(tape.input(0), tape.number(number)) for number in numbers]
    values = Kernel(MPI.COMM_SELF, tape, outputs).values(np.ones((1, 1)))
    assert np.array_equal(values[0], numbers, equal_nan=True)
