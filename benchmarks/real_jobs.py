"""Solves the twelve families of everyday jobs with default settings, and judges their gradients.

A gradient is right if it is within 5% of the secant over 4% of its parameter, on cells that are
0.7 times as large. Where it is not, it is also compared with the gradient on those cells. If these
two agree, the part itself is not smooth over the secant, as when a groove fills.

Usage: python benchmarks/real_jobs.py [first last [family ...]] [--solve-only] [--swapped]
"""

import argparse
import logging
import time
from typing import NamedTuple

from mpi4py import MPI  # noqa: F401

import jobs

import dolfinx_contact_sens as cs

FINER, HALF_SPAN, RIGHT = 0.7, 0.02, 0.05


class Outcome(NamedTuple):
    """How a job fared. Its error is that of the gradient, and None where that is not known."""

    converged: bool
    error: float | None
    caveats: list[str]


def secant(family: str, seed: int) -> float:
    """That of the job's force on the finer mesh."""
    problem, times, force, name = jobs.job(family, seed, FINER)
    times = jobs.until_read(family, times)
    middle = float(problem.design[name])
    forces = []
    for share in (1 - HALF_SPAN, 1 + HALF_SPAN):
        problem.design.update({name: share * middle})
        forces.append(problem.solve(times, {"F": force}).value["F"])
    return (forces[1] - forces[0]) / (2 * HALF_SPAN * middle)


def finer_gradient(family: str, seed: int) -> float:
    """That of the job's force on the finer mesh."""
    problem, times, force, name = jobs.job(family, seed, FINER)
    return problem.solve(times, {"F": force}, wrt=[name]).gradient["F"][name]


def run(family: str, seed: int, judged: bool, swapped: bool = False) -> Outcome:
    """Solve one job, and print a line."""
    problem, times, force, name = jobs.job(family, seed, swapped=swapped)
    start = time.perf_counter()
    try:
        result = problem.solve(times, {"F": force}, wrt=[name])
    except cs.ConvergenceError as failure:
        print(f"{family} {seed}: FAILED after {failure.result.stats.newton_iterations}: {failure}")
        return Outcome(False, None, [])
    gradient = result.gradient["F"][name]
    caveats = sorted({caveat.kind for caveat in result.warnings})
    line = f"{family} {seed}: {result.stats.newton_iterations} iterations in {len(times)} steps"
    line += f", {time.perf_counter() - start:.1f} s, F {result.value['F']:.5g}, dF {gradient:.5g}"
    error = None
    if judged:
        try:
            error = gradient / secant(family, seed) - 1
            line += f", off by {error:+.1%}"
            if abs(error) > RIGHT:
                line += f", and by {gradient / finer_gradient(family, seed) - 1:+.1%} of a gradient"
        except cs.ConvergenceError:
            line += ", the finer mesh FAILED"
    print(line, *caveats, sep="; ", flush=True)
    return Outcome(True, error, caveats)


def main() -> None:
    """Print a line for each job, and the totals."""
    parser = argparse.ArgumentParser()
    parser.add_argument("first", type=int, nargs="?", default=200)
    parser.add_argument("last", type=int, nargs="?", default=220)
    parser.add_argument("families", nargs="*", default=list(jobs.FAMILIES))
    parser.add_argument("--solve-only", action="store_true")
    parser.add_argument("--swapped", action="store_true", help="name the regions the other way")
    options = parser.parse_args()
    logging.getLogger("dolfinx_contact_sens").setLevel(logging.ERROR)
    outcomes = [
        run(family, seed, not options.solve_only, options.swapped)
        for seed in range(options.first, options.last)
        for family in options.families
    ]
    solved = [outcome for outcome in outcomes if outcome.converged]
    print(f"{len(solved)} of {len(outcomes)} converged")
    if not options.solve_only:
        rest = [o for o in solved if o.error is None or abs(o.error) > RIGHT]
        warned = sum(bool(outcome.caveats) for outcome in rest)
        print(f"{len(solved) - len(rest)} gradients are right; {warned} of the rest have a caveat")


if __name__ == "__main__":
    main()
