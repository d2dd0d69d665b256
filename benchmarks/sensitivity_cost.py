"""The cost of the sensitivities for each parameter, as a share of the analysis."""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent.parent / "demos"))

import door_seal
from common import show


def measure(title: str, model: tuple, names: list[str], target: float) -> bool:
    """Print the fastest of three runs, after one that compiles. Returns whether it is on target."""
    problem, times, responses = model
    problem.solve(times[:3], {}, wrt=names)
    runs = [problem.solve(times, responses, wrt=names, method="direct").stats for _ in range(3)]
    analysis = min(stats.analysis_seconds for stats in runs)
    sensitivity = min(stats.sensitivity_seconds for stats in runs)
    share = 100 * sensitivity / analysis / len(names)
    show(
        f"{title}: analysis {analysis:.2f} s in {runs[0].newton_iterations} iterations; "
        f"{len(names)} sensitivities {sensitivity:.2f} s, {share:.2f}% each (target {target}%)"
    )
    return share < target


if __name__ == "__main__":
    sys.exit(not measure("door seal", door_seal.model(), [*door_seal.SPLINE, "R"], 2))
