"""Compares the estimated errors of the everyday jobs with those against a far finer solution.

That solution has an accuracy that is some times tighter, or as many unknowns as are allowed. Where
its own estimate is over half the one that is judged, the number is counted apart.

Usage: python benchmarks/error_bars.py [first last [family ...]] [--accuracy 0.02]
"""

import argparse
import logging
import time

from mpi4py import MPI  # noqa: F401

import jobs
import numpy as np

TIGHTER, LARGER = 5, 4


def numbers(family: str, seed: int, accuracy: float, limit: int) -> tuple[np.ndarray, str]:
    """(found or estimated error, value or derivative), and a word on the solve."""
    problem, times, force, name = jobs.job(family, seed)
    times = jobs.until_read(family, times)
    start = time.process_time()
    result = problem.solve(times, {"F": force}, wrt=[name], accuracy=accuracy, max_unknowns=limit)
    found = result.value["F"], result.gradient["F"][name]
    errors = result.error["F"], result.gradient_error["F"][name]
    space = result.displacement.function_space
    unknowns = space.dofmap.index_map.size_global * space.dofmap.index_map_bs
    short = "accuracy" in [caveat.kind for caveat in result.warnings]
    word = f"{unknowns} unknowns{', short' * short}, {time.process_time() - start:.0f} s"
    return np.array([found, errors]), word


def main() -> None:
    """Print a line for each job, and the totals."""
    parser = argparse.ArgumentParser()
    parser.add_argument("first", type=int, nargs="?", default=200)
    parser.add_argument("last", type=int, nargs="?", default=202)
    parser.add_argument("families", nargs="*", default=list(jobs.FAMILIES))
    parser.add_argument("--accuracy", type=float, default=0.02)
    parser.add_argument("--max-unknowns", type=int, default=15_000)
    options = parser.parse_args()
    logging.getLogger("dolfinx_contact_sens").setLevel(logging.ERROR)
    ratios, unjudged = [], 0
    for seed in range(options.first, options.last):
        for family in options.families:
            accuracy, limit = options.accuracy, options.max_unknowns
            (found, estimates), word = numbers(family, seed, accuracy, limit)
            (finer, doubts), other = numbers(family, seed, accuracy / TIGHTER, LARGER * limit)
            errors = np.abs(found - finer)
            judged = doubts < estimates / 2
            ratios += list((errors / estimates)[judged & np.isfinite(estimates)])
            unjudged += np.sum(~judged | ~np.isfinite(estimates))
            shares = np.abs(np.array([errors, estimates, doubts]) / finer).T
            table = "; ".join("off by {:.2%}, said {:.2%} ({:.2%})".format(*row) for row in shares)
            print(f"{family} {seed}: {table}; {word}; {other}", flush=True)
    within = np.sum(np.less_equal(ratios, 2))
    print(
        f"{within} of {len(ratios)} errors are within twice the estimate, "
        f"which is {1 / np.median(ratios):.1f} times the error in the median; {unjudged} not judged"
    )


if __name__ == "__main__":
    main()
