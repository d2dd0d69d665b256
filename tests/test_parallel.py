"""Values, gradients and errors on 1, 2 and 3 ranks."""

import json

from helpers import ROOT, run


def test_ranks_agree(tmp_path):
    runs = [
        json.loads(run(ROOT / "tests" / "on_ranks.py", tmp_path / str(n), ranks=n))
        for n in (1, 2, 3)
    ]
    serial = runs[0][0]
    assert serial["errors"] == ["InputError"] * 7 + ["KeyError"] * 7 + ["ConvergenceError"]
    for reports in runs[1:]:
        assert all(report == reports[0] for report in reports)
        assert reports[0].pop("errors") == serial["errors"]
        worst = 0.0
        for model, numbers in reports[0].items():
            for name, number in numbers.items():
                # A derivative that vanishes is compared with the size of its response.
                scale = max(
                    abs(serial[model][name]), 1e-4 * abs(serial[model][name.split(" / ")[0]])
                )
                worst = max(worst, abs(number - serial[model][name]) / scale)
                assert worst < 1e-8, (model, name)
        print(f"{len(reports)} ranks: {worst:.1e}")
