"""Errors and communicators, across ranks and processes."""

import copy
import pickle

import pytest
from helpers import BOTTOM, LEFT, ROOT, TOP, box, run

import dolfinx_contact_sens as cs


@pytest.mark.parametrize("part", ["errors", "callbacks", "leaks"])
def test_on_two_ranks(part):
    run(ROOT / "tests" / "faults_on_ranks.py", part, ranks=2)


def test_a_convergence_error_keeps_its_numbers_through_pickling():
    design = box("quadrilateral", (2, 2))
    sag = cs.PointValue(lambda s: -1e3 * s.u[1], (0, 1))
    loads = [cs.Traction(TOP, (0, cs.Ramp({1: -0.3, 2: -3})))]
    supports = [cs.Roller(LEFT), cs.Roller(BOTTOM)]
    material = cs.J2Plasticity(1e3, 0.3, 1.0, finite_strain=False)
    problem = cs.Problem(design, material, supports=supports, loads=loads, degree=1)
    with pytest.raises(cs.ConvergenceError) as caught:
        problem.solve([1, 2], {"sag": sag})
    error = caught.value
    twin = pickle.loads(pickle.dumps(pickle.loads(pickle.dumps(error))))
    assert str(twin) == str(error)
    assert twin.time == error.time
    assert twin.result.times.tolist() == [1]
    assert twin.result.value["sag"] == pytest.approx(0.3 * (1 - 0.3**2))
    assert copy.copy(error).result is error.result
