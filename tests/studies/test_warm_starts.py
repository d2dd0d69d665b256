"""Each design starts from what the last one taught, and its result does not depend on that."""

from unittest import mock

import numpy as np
import pytest
from helpers import BOTTOM, TOP, box, boxes

import dolfinx_contact_sens as cs
from dolfinx_contact_sens._analysis.runner import Runner
from dolfinx_contact_sens._nonlinear.failures import Failure, NoEquilibriumError
from dolfinx_contact_sens._nonlinear.newton import Newton

TIMES = np.linspace(0, 2, 9)[1:]


def dragged(material, friction):
    design = box("triangle", (12, 5))
    path = cs.Ramp({1: 0, 2: 0.2}), cs.Ramp({0: 0, 1: -design.parameter("depth", 0.1)})
    radius = design.parameter("R", 1.5)
    tool = cs.Circle((0.9, 1 + radius), radius, translation=path)
    contact = cs.Contact(TOP, tool, friction=friction)
    supports = [cs.Displacement(BOTTOM, 0, 0)]
    problem = cs.Problem(design, material, supports=supports, contacts=[contact])
    force = -cs.ContactForce(contact, "y")
    return problem, force + 2 * force.at(0.5)


def two_bodies():
    design = boxes("triangle", ((7, 3), (0, 0), (3, 1)), ((4, 3), (0.8, 1), (2, 2)))
    way = design.parameter("R", 1.5) / 10, -design.parameter("depth", 0.1)
    top = cs.Displacement(20 + TOP, *(cs.Ramp({0: 0, 2: end}) for end in way))
    problem = cs.Problem(
        design,
        cs.NeoHookean(10, 0.3),
        supports=[cs.Displacement(10 + BOTTOM, 0, 0), top],
        contacts=[cs.Contact(20 + BOTTOM, 10 + TOP)],
    )
    return problem, -cs.Reaction(top, "y")


@pytest.fixture
def runs():
    found = []
    plain = Runner.run

    def run(*arguments):
        found.append(plain(*arguments))
        return found[-1]

    with mock.patch.object(Runner, "run", run):
        yield found


MODELS = {
    "smooth": (lambda: dragged(cs.NeoHookean(10, 0.3), 0), [0.5, 2], 0.3),
    "two bodies": (two_bodies, [2], 0.3),
    "rough": (lambda: dragged(cs.NeoHookean(10, 0.3), 0.3), TIMES, 0.6),
    "plastic": (lambda: dragged(cs.J2Plasticity(1000, 0.3, 20, 50), 0.2), TIMES, 0.6),
}


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("method", ["direct", "adjoint"])
def test_the_same_answer_in_fewer_iterations(name, method, runs):
    model, solved_times, share = MODELS[name]
    problem, response = model()
    warm, cold = (
        cs.value_and_gradient(
            problem, TIMES, response, ["R", "depth"], warm_start=on, method=method
        )
        for on in (True, False)
    )
    warm([1.5, 0.1])
    answers = [function([1.53, 0.101]) for function in (warm, cold)]
    assert np.hstack(answers[0]) == pytest.approx(np.hstack(answers[1]), rel=1e-8)
    _, warmed, plain = runs
    assert warmed.times == list(solved_times)
    most = share if method == "direct" else max(share, 0.9 * (len(solved_times) > 2))
    assert warmed.stats.newton_iterations <= most * plain.stats.newton_iterations


@pytest.mark.parametrize("full_steps_fail", [False, True])
def test_full_steps_that_failed_at_once_are_not_tried_for_the_next_design(full_steps_fail):
    problem, response = dragged(cs.NeoHookean(10, 0.3), 0.3)
    function = cs.value_and_gradient(problem, TIMES, response, ["R", "depth"], warm_start=True)
    plain, kinds = Newton.solve, []

    def solve(newton, guess, safeguarded, *more):
        kinds.append(safeguarded)
        if full_steps_fail and not safeguarded:
            raise NoEquilibriumError(Failure.STALLED)
        return plain(newton, guess, safeguarded, *more)

    with mock.patch.object(Newton, "solve", solve):
        function([1.5, 0.1])
        kinds.clear()
        function([1.53, 0.101])
    assert set(kinds) == {full_steps_fail}


def test_a_far_design_and_no_room_for_the_path():
    for budget in (2e9, 0):
        problem, response = dragged(cs.NeoHookean(10, 0.3), 0)
        arguments = problem, TIMES, response, ["R", "depth"]
        warm = cs.value_and_gradient(*arguments, warm_start=True, memory_budget=budget)
        cold = cs.value_and_gradient(*arguments)
        for x in ([1.5, 0.1], [0.4, 0.25], [3, -0.1], [1.5, 0.1]):
            assert np.hstack(warm(x)) == pytest.approx(np.hstack(cold(x)), rel=1e-8, abs=1e-12)


def optimum(**options):
    problem, response = dragged(cs.NeoHookean(10, 0.3), 0.3)
    bounds = {"R": (1, 2), "depth": (0.05, 0.2)}
    return cs.optimize(problem, TIMES[1::2], (response - 1) ** 2, bounds=bounds, **options)


def test_the_optimum_does_not_depend_on_it(runs):
    warm = optimum()
    count = sum(run.stats.newton_iterations for run in runs)
    runs.clear()
    cold = optimum(warm_start=False)
    assert warm.success
    assert warm.parameters == pytest.approx(cold.parameters, rel=1e-6)
    assert count < sum(run.stats.newton_iterations for run in runs)  # With one more solve.


def test_only_the_first_design_and_the_best_follow_the_load_path(runs):
    problem, response = dragged(cs.NeoHookean(10, 0.3), 0)
    cs.optimize(problem, TIMES, (response - 1) ** 2, bounds={"R": (1, 2), "depth": (0.05, 0.2)})
    first, *trials, last = (run.times for run in runs if run.value)
    assert first == last == list(TIMES)
    assert len(trials) > 2 and all(times == [0.5, 2] for times in trials)


def test_the_best_design_has_its_caveats_although_warm_trials_seek_none(runs, caplog):
    problem, response = dragged(cs.LinearElastic(10, 0.3), 0)
    problem.design.update({"depth": 0.01})
    best = cs.optimize(problem, TIMES, -response, bounds={"depth": (0.01, 0.4)})
    first, *trials, last = ({c.kind: c for c in run.caveats} for run in runs)
    assert "small strain" not in first and trials and not any(trials)
    assert str(last["small strain"]) in caplog.text
    assert "small strain" in [caveat.kind for caveat in best.result.warnings]


def test_no_success_if_its_own_load_path_leads_elsewhere():
    plain = Runner.run

    def run(runner, request, *rest):
        found = plain(runner, request, *rest)
        if request.precedent:  # As if a warm start had found another equilibrium.
            found.outcome.values["objective"] = found.outcome.values["objective"] - 0.01
        return found

    with mock.patch.object(Runner, "run", run):
        best = optimum()
    assert not best.success
    assert "warm_start=False" in best.message
    assert best.value == best.result.value["objective"] >= 0
