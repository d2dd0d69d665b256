"""Programs and files of each released commit, whose folders here never change."""

import json
import shutil
from pathlib import Path

import interface
import numpy as np
import pytest
import studies
from helpers import run

import dolfinx_contact_sens as cs

RELEASES = [path.parent for path in sorted(Path(__file__).parent.glob("*/interface.json"))]
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")
# Only the package builds these, from its own internals.
NOT_CONSTRUCTED = ("Result", "Optimum")
# What objects get when they are made, and so no class shows.
ATTRIBUTES = {
    "design": "mesh",
    "parameter": "name value",
    "problem": "design ksp",
    "result": "times parameters value history gradient displacement method stats warnings",
    "stats": "newton_iterations factorizations cutbacks analysis_seconds sensitivity_seconds",
    "check": "error nonsmooth",
    "check row": "response parameter finite_difference sensitivity ratio",
    "mesh check": "results",
    "mesh row": "response parameter coarse fine change",
    "error": "result time",
}

pytestmark = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)


def breaks(old, new):
    """How calls that suit the old parameters would fail, or mean something else."""
    present = {name: (index, kind, default) for index, (name, kind, default) in enumerate(new)}
    for index, (name, kind, default) in enumerate(old):
        if name.startswith("_"):
            continue
        if name not in present:
            yield f"{name} is gone"
            continue
        new_index, new_kind, new_default = present.pop(name)
        if kind in POSITIONAL and (new_index, new_kind) != (index, kind):
            yield f"{name} has moved"
        if default is not None and new_default != default:
            yield f"{name} has another default"
    for name, (_, kind, default) in present.items():
        if default is None and not kind.startswith("VAR"):
            yield f"{name} is new and required"


def test_names_and_signatures(release):
    released = json.loads((release / "interface.json").read_text())
    present = interface.describe()
    assert not released.keys() - present.keys()
    for name, old in released.items():
        if old is not None and name not in NOT_CONSTRUCTED:
            assert not list(breaks(old, present[name])), name
    assert issubclass(cs.InputError, ValueError)
    assert issubclass(cs.ConvergenceError, RuntimeError)


def test_attributes(release):
    problem, responses = studies.study()
    arguments = problem, [0.1], responses, ["mu"]
    check, finer = cs.check_gradient(*arguments, step=1e-5), cs.check_mesh(*arguments)
    objects = {
        "design": problem.design,
        "parameter": problem.design["mu"],
        "problem": problem,
        "result": finer.results[0],
        "stats": finer.results[0].stats,
        "check": check,
        "check row": check[0],
        "mesh check": finer,
        "mesh row": finer[0],
        "error": cs.ConvergenceError("stuck"),
    }
    for kind, names in ATTRIBUTES.items():
        assert [name for name in names.split() if not hasattr(objects[kind], name)] == []


@pytest.mark.parametrize("demo", ["hertz", "indenter", "viscoelastic", "embedded_forms"])
def test_demos_run_unchanged(release, demo, tmp_path):
    run(release / "demos" / f"{demo}.py", "--small", "--output", tmp_path)
    assert list(tmp_path.glob("*.png"))
    if (stored := release / "stored" / f"{demo}.json").exists():
        old, new = (json.loads(path.read_text()) for path in (stored, tmp_path / "result.json"))
        assert new["value"].keys() == old["value"].keys()
        # The indenter's pressures at points had wiggles, of up to 100%.
        kept = {key: value for key, value in old["value"].items() if not key.startswith("p(")}
        assert {key: new["value"][key] for key in kept} == pytest.approx(kept, rel=0.01)


# The stored study has two to four facets in each contact, where the nodal law of 0c0a5c9 and the
# present one differ by this share.
OTHER_LAW = 0.1


def assert_holds(new, old, rel=1e-7):
    """Nested data has all that the old had, with the same numbers."""
    if isinstance(old, dict):
        for key, item in old.items():
            assert_holds(new[key], item, rel)
    else:
        assert new == pytest.approx(old, rel=rel, abs=1e-12)


def test_a_stored_result_reads_as_a_new_one(release, tmp_path):
    result = studies.solve()
    result.save(tmp_path / "result.json")
    result.save(tmp_path / "result.csv")
    folders = release / "stored", tmp_path
    old, new = (json.loads((folder / "result.json").read_text()) for folder in folders)
    assert old.pop("stats").keys() <= new["stats"].keys()
    assert cs.Caveat(**old.pop("warnings")[0]).kind == "coarse contact"
    assert old.pop("format") == new["format"]
    # On so few facets, each law has derivatives of its own, but for the last by the friction.
    for response, histories in old.pop("gradient_history").items():
        for name, history in histories.items():
            assert len(new["gradient_history"][response][name]) == len(history)
        assert old["gradient"][response].pop("width") * new["gradient"][response]["width"] > 0
    assert_holds(new, old, OTHER_LAW)
    assert_holds(new["value"], old["value"], 0.02)
    names = ["time", "drag", "d(drag)/d(width)", "d(plastic)/d(mu)"]
    old, new = (cs.read_table(folder / "result.csv", names) for folder in folders)
    assert np.shape(old) == (3, 4)
    assert np.shape(new) == (3, 4)
    assert np.array(new)[:, :2] == pytest.approx(np.array(old)[:, :2], rel=OTHER_LAW)


def test_a_stored_checkpoint_resumes(release, tmp_path):
    folder = shutil.copytree(release / "stored" / "checkpoint", tmp_path / "steps")
    result = studies.solve(checkpoint=folder)
    stored = json.loads((release / "stored" / "result.json").read_text())
    fresh = studies.solve()
    assert result.steps[0].iterations < fresh.steps[0].iterations  # It is the first guess.
    assert_holds(result.value, fresh.value)
    assert_holds(result.gradient, fresh.gradient)
    assert_holds(result.value, stored["value"], 0.02)
    assert studies.solve(checkpoint=folder).stats.newton_iterations == 0


def test_a_stored_log_resumes(release, tmp_path):
    log = Path(shutil.copy(release / "stored" / "optimization.json", tmp_path))
    stored = json.loads(log.read_text())
    best = studies.optimize(log)
    assert best.success
    assert best.parameters["mu"] == pytest.approx(studies.optimize(None).parameters["mu"], rel=1e-4)
    count = len(stored["history"])
    assert [dict(entry) for entry in best.history[:count]] == stored["history"]
    assert best.history[count].parameters == stored["history"][-1]["parameters"]
    assert json.loads(log.read_text())["superseded"]["trials"] == stored["trials"]
    again = studies.optimize(log)
    assert (again.history, again.evaluations) == (best.history, best.evaluations)
