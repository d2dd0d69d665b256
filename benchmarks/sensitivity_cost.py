"""The cost of the sensitivities for each parameter, as a share of the analysis."""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent.parent / "demos"))

import deep_drawing
import door_seal
from common import show


def measure(title: str, model: tuple, names: list[str], target: float) -> bool:
    """Print the faster of two runs, which leaves out compilation. Returns whether on target."""
    problem, times, responses = model
    runs = [problem.solve(times, responses, wrt=names, method="direct").stats for _ in range(2)]
    analysis = min(stats.analysis_seconds for stats in runs)
    sensitivity = min(stats.sensitivity_seconds for stats in runs)
    share = 100 * sensitivity / analysis / len(names)
    show(
        f"{title}: analysis {analysis:.2f} s in {runs[0].newton_iterations} iterations; "
        f"{len(names)} sensitivities {sensitivity:.2f} s, {share:.2f}% each (target {target}%)"
    )
    return share < target


if __name__ == "__main__":
    met = [
        measure("door seal", door_seal.model(), [*door_seal.SPLINE, "R"], 2),
        measure("deep drawing", deep_drawing.model(), deep_drawing.PARAMETERS, 2),
    ]
    sys.exit(not all(met))
