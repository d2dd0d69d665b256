"""Values, gradients and errors on 1, 2 and 3 ranks."""

import json

import pytest
from helpers import ROOT, run


def reports_on(ranks, folder):
    return json.loads(run(ROOT / "tests" / "on_ranks.py", folder / str(ranks), ranks=ranks))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Each run resumes the checkpoints that fewer ranks have left here."""
    return tmp_path_factory.mktemp("ranks")


@pytest.fixture(scope="module")
def serial(folder):
    [report] = reports_on(1, folder)
    assert report["errors"] == ["InputError"] * 7 + ["KeyError"] * 7 + ["ConvergenceError"]
    return report


@pytest.mark.parametrize("ranks", [2, pytest.param(3, marks=pytest.mark.costly)])
def test_ranks_agree(ranks, serial, folder):
    reports = reports_on(ranks, folder)
    assert all(report == reports[0] for report in reports)
    assert reports[0].pop("errors") == serial["errors"]
    worst = 0.0
    for model, numbers in reports[0].items():
        for name, number in numbers.items():
            # A derivative that vanishes is compared with the size of its response.
            scale = max(abs(serial[model][name]), 1e-4 * abs(serial[model][name.split(" / ")[0]]))
            worst = max(worst, abs(number - serial[model][name]) / scale)
            assert worst < 1e-8, (model, name)
    print(f"{ranks} ranks: {worst:.1e}")
