"""A body that only contact holds must end near the aim of its first tangent."""

import numpy as np
import pytest
from helpers import BOTTOM, box

import dolfinx_contact_sens as cs
from dolfinx_contact_sens._nonlinear.newton import Newton
from dolfinx_contact_sens._nonlinear.snaps import SnapWatch, Verdict


@pytest.mark.parametrize("end, verdict", [(6, Verdict.SMOOTH), (-5, Verdict.DIVIDE)])
def test_the_same_speed_in_another_direction_is_a_leap(end, verdict):
    floor = cs.Contact(BOTTOM, cs.Plane((0, 0), (0, 1)), friction=0.8)
    problem = cs.Problem(
        box("triangle", (6, 3)),
        cs.NeoHookean(10, 0.3),
        loads=[cs.BodyForce((0, -0.3))],
        contacts=[floor],
    )
    problem.solve([1])
    model = problem._runner.model
    newton = Newton(model.tangent, model.main_unknowns, model.settings)
    resting = model.system.evaluate(model.system.unknowns.get())
    watch = SnapWatch(newton)
    watch.accept(resting)
    sideways = np.zeros(len(resting.z))
    sideways[np.flatnonzero(newton.displacements)[::2]] = 1
    newton.prediction = resting.z + 5 * sideways
    state = model.system.evaluate(resting.z + end * sideways)
    assert watch.judge(resting, state, 1.0, finest=False, crept=False) is verdict
