"""Times two optimisations and the direct method, here and at an earlier commit of this repository.

Name cases to run only those. Each runs in a process of its own, after a short one that compiles.
"""

import contextlib
import io
import json
import os
import runpy
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from unittest import mock

ROOT = Path(__file__).parent.parent
RELEASE = "0c0a5c9"
# The target for the ratio of times.
CASES = {"direct": 1, "door_seal_optimization": 3, "springback_compensation": 3}
AS_GOOD = 0.01  # Of the first objective.


class FinishedError(BaseException):
    """Ends a demo."""


def _optimisation(demo: str, *flags: str) -> dict:
    """The time of a demo's search, with its best result, and the share of the objective left."""
    import dolfinx_contact_sens as cs

    def timed(*arguments: object, **options: object) -> None:
        start = time.perf_counter()
        best = optimize(*arguments, **options)
        share = best.result.value["objective"] / best.history[0].value
        raise FinishedError({"seconds": time.perf_counter() - start, "share": share})

    optimize = cs.optimize
    with (
        tempfile.TemporaryDirectory() as folder,
        mock.patch.object(sys, "argv", [demo, "--output", folder, *flags]),
        mock.patch.multiple(cs, optimize=timed, check_gradient=lambda *_, **__: None),
        contextlib.redirect_stdout(io.StringIO()),
    ):
        try:
            runpy.run_path(str(ROOT / "demos" / f"{demo}.py"), run_name="__main__")
        except FinishedError as finished:
            return finished.args[0]
    raise AssertionError(f"{demo} optimises nothing")


def _direct() -> dict:
    """The time of the sensitivities of a rough block, by 26 parameters."""
    from sensitivity_cost import block

    problem, times, responses, names = block(False, 0.3, 26)
    for count in (2, len(times)):
        stats = problem.solve(times[:count], responses, wrt=names, method="direct").stats
    return {"seconds": stats.sensitivity_seconds, "share": 0}


def measure(case: str, package: Path) -> dict:
    """Run a case with the package in some folder."""
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, [package, ROOT / "demos"]))}
    command = [sys.executable, __file__, "--work", case]
    done = subprocess.run(
        command, env=environment, stdout=subprocess.PIPE, timeout=7200, check=True
    )
    return json.loads(done.stdout.splitlines()[-1])


def compare(case: str, release: Path) -> bool:
    """Print one comparison. Returns whether it is on target."""
    old, new = measure(case, release), measure(case, ROOT)
    ratio = old["seconds"] / new["seconds"]
    line = f"{case}: {old['seconds']:.1f} s at {RELEASE}, {new['seconds']:.1f} s now: "
    line += f"{ratio:.2f} times faster (target {CASES[case]})"
    if old["share"]:
        line += f"; {old['share']:.3%} and {new['share']:.3%} of the objective are left"
    print(line, flush=True)
    return ratio >= CASES[case] and new["share"] <= old["share"] + AS_GOOD


if __name__ == "__main__" and sys.argv[1:2] == ["--work"]:
    from mpi4py import MPI  # noqa: F401

    name = sys.argv[2]
    if name != "direct":
        _optimisation(name, "--small")
    print(json.dumps(_direct() if name == "direct" else _optimisation(name)))
elif __name__ == "__main__":
    with tempfile.TemporaryDirectory() as checkout:
        archive = ["git", "archive", RELEASE, "dolfinx_contact_sens"]
        files = subprocess.run(archive, cwd=ROOT, stdout=subprocess.PIPE, check=True).stdout
        subprocess.run(["tar", "-x", "-C", checkout], input=files, check=True)
        sys.exit(not all(list(compare(case, Path(checkout)) for case in sys.argv[1:] or CASES)))
