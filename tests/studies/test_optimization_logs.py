"""A log serves the task that wrote it, and no other."""

import json

import pytest
import ufl
from dolfinx import fem
from helpers import BOTTOM, ROOT, TOP, box
from test_optimize import arguments, bar

import dolfinx_contact_sens as cs
from dolfinx_contact_sens._analysis.runner import Runner

SETTINGS = {"weight": 0.0}
FITTED = 20.0  # The modulus at which the force is 4.


def above(value, limit):
    """Zero, and without slope, up to a limit."""
    return ufl.max_value(value - limit, 0) ** 2


def fit(log, change=None):
    """Fit a modulus from 10. Each change is idle there, and some are idle at the fit too."""
    design = box("quadrilateral", (1, 1))
    E = design.parameter("E", 10.0)
    limit = design.parameter("limit", 12.0 if change == "parameter" else 50.0)
    stiffening = fem.Function(fem.functionspace(design.mesh, ("DG", 0)))
    stiffening.x.array[:] = 0.1 * (change == "function")
    constant = fem.Constant(design.mesh, 0.1 * (change == "constant"))
    SETTINGS["weight"] = 0.1 * (change == "global")
    modulus = E + above(E, limit) + (stiffening + constant) * above(E, 12)
    top = cs.Displacement(TOP, y=0.1)
    supports = [cs.Displacement(BOTTOM, 0, 0), top]
    problem = cs.Problem(design, cs.LinearElastic(modulus, 0), supports=supports, degree=1)
    objective = (cs.Reaction(top, "y") / 4 - 1) ** 2
    objective += cs.Integral(lambda s: SETTINGS["weight"] * above(E, 12))
    objective += (change == "regularised") * (E / 10 - 1) ** 2
    objective += (change == "on the way") * above(E, 12) * above(-E, -19)
    if change == "reworded":
        objective = 1 * objective
    constraints = [(E + (change == "constraint") * above(E, 12), None, 25)]
    return cs.optimize(
        problem, [1], objective, bounds={"E": (5, 30)}, constraints=constraints, log=log
    )


@pytest.fixture
def solves(monkeypatch):
    calls = []
    solve = Runner.run
    monkeypatch.setattr(Runner, "run", lambda *a, **k: calls.append(1) or solve(*a, **k))
    return calls


@pytest.mark.parametrize(
    "change",
    ["regularised", "on the way", "constraint", "parameter", "function", "constant", "global"],
)
def test_a_task_that_agrees_at_the_first_design_is_still_another(change, tmp_path):
    log = tmp_path / "log.json"
    assert fit(log).parameters["E"] == pytest.approx(FITTED)
    text = log.read_text()
    with pytest.raises(cs.InputError, match="another optimisation, with other values"):
        fit(log, change)
    assert log.read_text() == text


def test_the_same_task_is_known_and_one_in_other_words_is_checked(tmp_path, solves):
    log = tmp_path / "log.json"
    whole = fit(log)
    for change, count in [(None, 2), ("reworded", whole.evaluations), ("reworded", 2)]:
        solves.clear()
        again = fit(log, change)
        assert again.history == whole.history
        assert len(solves) == count
        assert again.result.value["objective"] == again.value == whole.value


def test_a_log_of_version_1_resumes_cheaply_but_not_for_another_task(tmp_path, solves):
    text = (ROOT / "tests" / "stored" / "optimization_1.json").read_text()
    log = tmp_path / "log.json"
    log.write_text(text)
    problem, stretch, cost = bar()
    positional, keywords = arguments(problem, stretch, cost)
    regularised = stretch + (problem.design["a"] - 1) ** 2
    with pytest.raises(cs.InputError, match="other values"):
        cs.optimize(problem, [1], regularised, **keywords, log=log)
    assert problem.design.parameters == {"a": 1, "b": 1}

    solves.clear()
    best = cs.optimize(*positional, **keywords, log=log)
    old = json.loads(text)["trials"]
    new = json.loads(log.read_text())
    assert best.value == pytest.approx(1.5, rel=1e-5)
    assert len(solves) == 3 + best.evaluations - len(old)  # The first, the old best, the new best.
    assert new["version"] == 3
    assert new["trials"][: len(old)] == old
