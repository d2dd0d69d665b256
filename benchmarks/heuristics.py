"""Switches each heuristic of Newton's method off in turn, and counts the iterations.

Usage: python benchmarks/heuristics.py [case ...], such as hertz or "seed 8". By default it takes
the demos and 200 seeds of the robustness benchmark, which needs about two hours.
"""

import logging
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))

from mpi4py import MPI  # noqa: F401

import net
from switches import HEURISTICS, with_and_without


def main(cases: list[str]) -> None:
    """Print a line for each case, and then one for each heuristic."""
    logging.disable(logging.WARNING)
    rows = {}
    for case in cases:
        count, without = rows[case] = with_and_without(case, HEURISTICS)
        print(f"{case}: {count}", {k: n for k, n in without.items() if n != count}, flush=True)
    whole = sum(count for count, _ in rows.values())
    for name in HEURISTICS:
        off = sum(without[name] for _, without in rows.values())
        worst = max(rows, key=lambda case: rows[case][1][name] / rows[case][0])
        example = f"{worst}: {rows[worst][0]} -> {rows[worst][1][name]}"
        print(f"{name}: {whole} -> {off} iterations without it; {example}")


if __name__ == "__main__":
    main(sys.argv[1:] or [*net.DEMOS, *(f"seed {seed}" for seed in range(200))])
