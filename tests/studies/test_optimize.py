"""Optimisation, against optima that are known in closed form."""

import json
import re

import numpy as np
import pytest
import scipy.optimize
from helpers import BOTTOM, LEFT, RIGHT, ROOT, TOP, box

import dolfinx_contact_sens as cs
from dolfinx_contact_sens._analysis.runner import Runner


def bar(length=1.0, force=1.0):
    """A bar under a force, with a modulus for each half: the stretch is 1 / a + 4 / b."""
    design = box("quadrilateral", (2, 1), (2 * length, length))
    a, b = (design.parameter(name, force) for name in "ab")
    problem = cs.Problem(
        design,
        {1: cs.LinearElastic(a, 0), 2: cs.LinearElastic(b / 4, 0)},
        supports=[cs.Displacement(LEFT, 0, 0)],
        loads=[cs.Traction(RIGHT, (force, 0))],
        degree=1,
    )
    cost = (a + b) * cs.Integral(lambda s: 0.5 / length**2)
    return problem, cs.PointValue(lambda s: s.u[0], (2 * length, 0)), cost


def arguments(problem, stretch, cost, force=1.0):
    limits = {"bounds": dict.fromkeys("ab", (0.1 * force, 10 * force))}
    return (problem, [1], stretch), limits | {"constraints": [(cost, None, 6 * force)]}


@pytest.mark.parametrize(("length", "force"), [(1, 1), (1e-3, 2e11)])
def test_constrained_optimum_in_any_units(length, force):
    problem, stretch, cost = bar(length, force)
    positional, keywords = arguments(problem, stretch, cost, force)
    best = cs.optimize(*positional, **keywords)
    print(best, best.evaluations)
    assert best.success
    assert best.parameters == pytest.approx({"a": 2 * force, "b": 4 * force}, rel=1e-3)
    assert best.value == pytest.approx(1.5 * length, rel=1e-5)
    assert problem.design.parameters == best.parameters
    assert best.history[0]["value"] == best.history[0].value == pytest.approx(5 * length)
    assert best.result.value == {"objective": best.value, "constraint 0": best.constraints[0]}
    assert best.evaluations < 25


def test_other_kinds_of_limits(tmp_path):
    problem, stretch, cost = bar()
    free = {"a": (0.1, None), "b": (None, None)}
    best = cs.optimize(problem, [1], cost, bounds=free, constraints=[(stretch, 1.5, 1.5)])
    assert best.success
    assert best.parameters == pytest.approx({"a": 2, "b": 4}, rel=1e-3)
    best.plot_history(tmp_path / "history.png")
    for optimizer in ("SLSQP", "L-BFGS-B"):
        problem.design.update({"a": 7, "b": 1})
        bounds = {"a": (0.5, 5), "b": (0.5, 1.5)}
        best = cs.optimize(problem, [1], stretch + cost, bounds=bounds, optimizer=optimizer)
        assert best.success
        assert best.parameters == pytest.approx({"a": 1, "b": 1.5}, rel=1e-3)
    best = cs.optimize(problem, [1], cost, bounds=bounds, constraints=[(stretch, None, 1)])
    assert not best.success
    assert "constraints" in best.message
    assert best.parameters == pytest.approx({"a": 5, "b": 1.5})


def pad(yielding=False):
    design = box("quadrilateral", (2, 2))
    design.parameter("H", 1.0, velocity=lambda x: (0, x[1]))
    material = (
        cs.J2Plasticity(1e3, 0.3, 1.0, finite_strain=False)
        if yielding
        else cs.LinearElastic(1e3, 0)
    )
    problem = cs.Problem(
        design,
        material,
        supports=[cs.Roller(LEFT), cs.Roller(BOTTOM)],
        loads=[cs.Traction(TOP, (0, -design.parameter("p", 0.3)))],
        degree=1,
    )
    return problem, cs.PointValue(lambda s: -1e3 * s.u[1], (0, 1))


@pytest.mark.parametrize("optimizer", ["SLSQP", "L-BFGS-B"])
def test_a_trial_that_inverts_cells_shortens_the_step(optimizer):
    problem, sag = pad()
    best = cs.optimize(
        problem, [1], (sag - 0.03) ** 2, bounds={"H": (-50, 50)}, optimizer=optimizer
    )
    assert best.failures > 0
    assert best.success
    assert best.parameters["H"] == pytest.approx(0.1, rel=1e-5)


def test_a_trial_past_the_limit_load_shortens_the_step():
    problem, sag = pad(True)
    best = cs.optimize(problem, [1], (sag - 0.91) ** 2, bounds={"p": (0, 10)})
    assert best.failures > 0
    assert best.success
    assert best.parameters["p"] == pytest.approx(1, rel=1e-5)


def test_an_optimum_that_cannot_be_reached():
    problem, sag = pad()
    best = cs.optimize(problem, [1], sag, bounds={"H": (-1, 2)})
    assert not best.success
    # Beyond zero the cells invert, and just before it they are too flat to solve for.
    assert re.search("designs that fail.*(invert|singular)", best.message)
    assert 0 < problem.design.parameters["H"] < 1e-3


@pytest.mark.parametrize("warm", [False, True])
def test_an_interrupted_run_resumes(warm, tmp_path, monkeypatch):
    positional, keywords = arguments(*bar())
    keywords["warm_start"] = warm
    whole, log = cs.optimize(*positional, **keywords), tmp_path / "new" / "log.json"
    seen = []

    def interrupt(iteration):
        seen.append(iteration)
        if len(seen) == 4:
            raise KeyboardInterrupt

    positional, keywords = arguments(*bar())
    keywords["warm_start"] = warm
    with pytest.raises(KeyboardInterrupt):
        cs.optimize(*positional, **keywords, log=log, callback=interrupt)
    stored = json.loads(log.read_text())
    assert stored["history"] == [dict(entry) for entry in whole.history[:4]]

    solves, solve = [], Runner.run
    monkeypatch.setattr(Runner, "run", lambda *a, **k: solves.append(1) or solve(*a, **k))
    resumed = cs.optimize(*positional, **keywords, log=log)
    assert warm or resumed.history == whole.history
    for new, old in zip(resumed.history, whole.history, strict=True):
        assert new.parameters == pytest.approx(old.parameters, rel=1e-12)
    # Beside the new trials: the first design, and after warm starts the best once more.
    assert len(solves) == 1 + warm + whole.evaluations - len(stored["trials"])
    assert [path.name for path in log.parent.iterdir()] == ["log.json"]


def test_logs_of_this_format_open_and_others_are_refused(tmp_path):
    log = tmp_path / "log.json"
    text = (ROOT / "tests" / "stored" / "optimization_1.json").read_text()
    log.write_text(text)
    problem, stretch, cost = bar()
    positional, keywords = arguments(problem, stretch, cost)
    best = cs.optimize(*positional, **keywords, log=log)
    assert best.history[2].value == json.loads(text)["history"][2]["value"]
    assert best.value == pytest.approx(1.5, rel=1e-5)
    with pytest.raises(cs.InputError, match="other values"):
        cs.optimize(problem, [1], 2 * stretch, **keywords, log=log)
    with pytest.raises(cs.InputError, match="other limits"):
        cs.optimize(*positional, bounds=keywords["bounds"], log=log)
    for damaged, message in [
        (text[:200], "damaged"),
        (text.replace('"x"', '"y"'), "damaged"),
        (text.replace('"version": 1', '"version": 4'), "Upgrade"),
    ]:
        log.write_text(damaged)
        with pytest.raises(cs.InputError, match=message):
            cs.optimize(*positional, **keywords, log=log)
        assert log.read_text() == damaged


def test_the_plain_function_serves_other_optimisers():
    problem, stretch, cost = bar()
    f = cs.value_and_gradient(problem, [1], stretch + cost, ["a", "b"])
    answer = scipy.optimize.minimize(f, [2, 3], jac=True, method="TNC", bounds=[(0.5, 5)] * 2)
    assert answer.x == pytest.approx([1, 2], rel=1e-4)
    values, jacobian = cs.value_and_gradient(problem, [1], [stretch, cost], ["b", "a"])([4, 2])
    assert values == pytest.approx([1.5, 6])
    assert jacobian == pytest.approx(np.array([[-0.25, -0.25], [1, 1]]))


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"bounds": {}}, "bounds must be"),
        ({"bounds": {"c": (0, 1)}}, "Unknown parameter 'c'"),
        ({"bounds": {"a": (2, 1)}}, "lower <= upper"),
        ({"bounds": {"a": (-2, -1)}}, "must be"),
        ({"constraints": [(1, 2)]}, r"\(response, lower, upper\)"),
        ({"optimizer": "slsqp"}, "Valid choices"),
        ({"optimizer": "L-BFGS-B"}, "no constraints"),
        ({"max_iterations": 0}, "positive integer"),
        ({"maxiter": 3}, "Did you mean 'max_iterations'"),
    ],
)
def test_wrong_input(keywords, message):
    problem, stretch, cost = bar()
    positional, usual = arguments(problem, stretch, cost)
    with pytest.raises(cs.InputError, match=message):
        cs.optimize(*positional, **usual | keywords)
    assert problem.design.parameters == {"a": 1, "b": 1}


def test_a_limit_on_parameters_alone_and_a_flat_objective():
    design = box("quadrilateral", (4, 2))
    a, b = design.parameter("a", 0.02), design.parameter("b", 0.03)
    contact = cs.Contact(TOP, cs.Plane((0, 1 - a - 2 * b), (0, -1)))
    base = cs.Displacement(BOTTOM, 0, 0)
    problem = cs.Problem(design, cs.LinearElastic(10, 0), supports=[base], contacts=[contact])
    force, bounds = -cs.ContactForce(contact, "y"), {"a": (-0.1, 0.1), "b": (0, 0.1)}
    best = cs.optimize(problem, [1], force, bounds=bounds, constraints=[(a * b, 2e-4, None)])
    assert best.parameters == pytest.approx({"a": 0.02, "b": 0.01}, rel=1e-3)
    design.update({"a": -0.1})
    assert "flat there" in cs.optimize(problem, [1], (force - 1) ** 2, bounds=bounds).message
