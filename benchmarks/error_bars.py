"""Compares the estimated errors of the everyday jobs with those against a far finer solution.

That solution aims at a quarter of the smaller estimate, with up to eight times the unknowns. Where
a contact stays narrower than any cell, a finer mesh's derivative ripples no less. There all cells
and steps are made a quarter as large instead, and the derivative is a secant.

Usage: python benchmarks/error_bars.py [first last [family ...]] [--accuracy 0.02]
"""

import argparse
import logging
import time
from typing import NamedTuple

from mpi4py import MPI  # noqa: F401

import jobs
import numpy as np

TIGHTER, LARGER, QUARTER = 4, 8, 0.25
SLOW = {"strip_rolling": 2_000, "o_ring": 6_000, "bellows": 8_000}
MOST_UNKNOWNS = dict.fromkeys(jobs.FAMILIES, 20_000) | SLOW
NARROW, HALF_SPAN = ("three_point_bending", "snap_fit", "sheet_bending"), 0.02
BEYOND_THE_LIMIT = 4  # Times those, for the finer solution.


class Solution(NamedTuple):
    """A job's value and derivative, and their estimated errors."""

    numbers: np.ndarray
    estimates: np.ndarray
    unknowns: int
    summary: str


def solve(family: str, seed: int, accuracy: float, limit: int) -> Solution:
    """That to an accuracy, within a limit on the unknowns."""
    problem, times, force, name = jobs.job(family, seed)
    times = jobs.until_read(family, times)
    start = time.process_time()
    result = problem.solve(times, {"F": force}, wrt=[name], accuracy=accuracy, max_unknowns=limit)
    numbers = np.array([result.value["F"], result.gradient["F"][name]])
    estimates = np.array([result.error["F"], result.gradient_error["F"][name]])
    space = result.displacement.function_space
    unknowns = space.dofmap.index_map.size_global * space.dofmap.index_map_bs
    short = "accuracy" in [caveat.kind for caveat in result.warnings]
    summary = f"{unknowns} unknowns{', short' * short}, {time.process_time() - start:.0f} s"
    return Solution(numbers, estimates, unknowns, summary)


def quartered(family: str, seed: int) -> Solution:
    """From two designs on uniformly finer cells and steps, with a power law between them."""
    problem, times, force, name = jobs.job(family, seed, QUARTER)
    times = jobs.until_read(family, times)
    times = np.linspace(0, times[-1], round(len(times) / QUARTER) + 1)[1:]
    middle = float(problem.design[name])
    forces = []
    for factor in np.exp([-HALF_SPAN, HALF_SPAN]):
        problem.design.update({name: factor * middle})
        forces.append(problem.solve(times, {"F": force}).value["F"])
    value, power = np.sqrt(np.prod(forces)), np.log(forces[1] / forces[0]) / (2 * HALF_SPAN)
    return Solution(np.array([value, power * value / middle]), np.full(2, np.nan), 0, "quartered")


def compare(family: str, seed: int, accuracy: float) -> np.ndarray:
    """(value or derivative, 3): the error, its estimate, and that of the finer solution."""
    limit = MOST_UNKNOWNS[family]
    found = solve(family, seed, accuracy, limit)
    if family in NARROW:
        finer = quartered(family, seed)
    else:
        tighter = min(*np.abs(found.estimates / found.numbers), accuracy) / TIGHTER
        finer = solve(family, seed, tighter, min(LARGER * found.unknowns, BEYOND_THE_LIMIT * limit))
    errors = [found.numbers - finer.numbers, found.estimates, finer.estimates]
    shares = np.abs(np.array(errors) / finer.numbers).T
    table = "; ".join("off by {:.4%}, said {:.4%} ({:.4%})".format(*row) for row in shares)
    print(f"{family} {seed}: {table}; {found.summary}; {finer.summary}", flush=True)
    return shares


def main() -> None:
    """Print a line for each job, and the totals."""
    parser = argparse.ArgumentParser()
    parser.add_argument("first", type=int, nargs="?", default=211)
    parser.add_argument("last", type=int, nargs="?", default=213)
    parser.add_argument("families", nargs="*", default=list(jobs.FAMILIES))
    parser.add_argument("--accuracy", type=float, default=0.02)
    options = parser.parse_args()
    logging.getLogger("dolfinx_contact_sens").setLevel(logging.ERROR)
    rows = [
        compare(family, seed, options.accuracy)
        for seed in range(options.first, options.last)
        for family in options.families
    ]
    errors, estimates, _ = np.vstack(rows).T
    ratios = errors / estimates
    print(
        f"{np.sum(ratios <= 2)} of {len(ratios)} errors are within twice the estimate, which is "
        f"{1 / np.median(ratios):.1f} times the error in the median"
    )


if __name__ == "__main__":
    main()
