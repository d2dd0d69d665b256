"""The user's settings of Newton's method, and its report of each step."""

import json
import logging

import numpy as np
import pytest
from helpers import BOTTOM, TOP, box

import dolfinx_contact_sens as cs


def pressed(times=(0.5, 1), depth=0.3, method="auto", checkpoint=None, **settings):
    design = box("triangle", (12, 6))
    tool = cs.Circle((0.9, 3), design.parameter("R", 2.0), translation=(0, lambda t: -depth * t))
    contact = cs.Contact(TOP, tool, friction=0.3)
    problem = cs.Problem(
        design,
        cs.NeoHookean(10, 0.3),
        supports=[cs.Displacement(BOTTOM, 0, 0)],
        contacts=[contact],
        newton=cs.NewtonSettings(**settings),
    )
    return problem.solve(
        times, {"F": cs.ContactForce(contact, "y")}, wrt=["R"], method=method, checkpoint=checkpoint
    )


def test_the_steps_add_up_to_the_stats(tmp_path):
    result = pressed(max_iterations=3)
    assert [step.time for step in result.steps] == [0.5, 1]
    assert sum(step.iterations for step in result.steps) == result.stats.newton_iterations
    assert sum(step.cutbacks for step in result.steps) == result.stats.cutbacks > 0
    assert all("tolerance" in step.reason or "round-off" in step.reason for step in result.steps)
    result.save(tmp_path / "result.json")
    saved = json.loads((tmp_path / "result.json").read_text())["steps"]
    assert saved == [vars(step) for step in result.steps]


def test_looser_tolerances_save_iterations_and_are_met():
    exact = pressed()
    loose = pressed(tolerance=1e-2, residual_tolerance=1e-2)
    assert loose.stats.newton_iterations < exact.stats.newton_iterations
    assert loose.value["F"] != exact.value["F"]
    assert loose.value["F"] == pytest.approx(exact.value["F"], rel=1e-2)
    error = loose.displacement.x.array - exact.displacement.x.array
    assert np.abs(error).max() < 1e-2 * np.abs(exact.displacement.x.array).max()


def test_the_limits_hold():
    assert pressed(max_iterations=4).value == pytest.approx(pressed().value, rel=1e-9)
    with pytest.raises(cs.ConvergenceError, match="max_iterations=2, max_cutbacks=0") as error:
        pressed(max_iterations=2, max_cutbacks=0)
    assert error.value.result.stats.cutbacks == 0
    with pytest.raises(cs.ConvergenceError) as error:
        pressed(depth=5, max_cutbacks=2)
    assert error.value.result.stats.cutbacks >= 2


@pytest.mark.parametrize(
    "settings",
    [
        {"tolerance": 0},
        {"residual_tolerance": "1e-8"},
        {"max_iterations": 0},
        {"max_cutbacks": 1.5},
    ],
)
def test_wrong_settings(settings):
    with pytest.raises(cs.InputError, match=next(iter(settings))):
        cs.NewtonSettings(**settings)


LOOSE = {"tolerance": 0.03, "residual_tolerance": 0.03}


@pytest.mark.parametrize(
    ("first", "second", "reused"),
    [
        (LOOSE, {}, False),
        (LOOSE, {"residual_tolerance": 0.03}, False),
        (LOOSE, LOOSE, True),
        ({}, LOOSE, True),
        ({}, {"max_iterations": 80}, True),
        ({"residual_tolerance": 1e-20}, {"residual_tolerance": 1e-20}, True),
    ],
)
def test_a_checkpoint_serves_only_tolerances_that_it_meets(first, second, reused, tmp_path):
    saved = pressed(checkpoint=tmp_path, **first)
    resumed = pressed(checkpoint=tmp_path, **second)
    assert [step.reason == "checkpoint" for step in resumed.steps] == [reused, reused]
    assert resumed.value == pytest.approx((saved if reused else pressed()).value, rel=1e-10)


def test_a_second_solve_is_logged_and_runs_once(caplog):
    result = pressed(method="adjoint")
    with caplog.at_level(logging.INFO, "dolfinx_contact_sens"):
        assert result.shape_gradient
        assert "second solve" not in caplog.text
        history = result.gradient_history["F"]["R"]
        assert result.displacement_sensitivity
    assert caplog.text.count("second solve") == 1
    assert history[-1] == pytest.approx(result.gradient["F"]["R"], rel=1e-9)
