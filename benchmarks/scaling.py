"""How the cost grows with the size, the ranks, the steps and the contact facets.

Name cases to run only those. Each measurement runs in a process of its own.
"""

import cProfile
import json
import pstats
import re
import resource
import subprocess
import sys
import time
from pathlib import Path
from statistics import median

ROOT = Path(__file__).parent.parent
sys.path[:0] = [str(ROOT / "benchmarks" / "peers"), str(ROOT / "tests")]
# The functions in which compiled code runs, by what they do; the first match counts. The rest is
# Python and NumPy.
KINDS = {
    "factorisation or set-up": r"(ksp|lu).py.*'(factor|carry_out)|(tree|ordering|unchanged).py"
    r"|'setUp|hierarchy.py|exact_precond|'submatrix|'blocks_of|'sum_of|compact.py.*'__init",
    "linear solves": r"'_solve_one|(krylov|lu).py.*'solve|'mult|'_plain|'_transposed|'correct",
    "assembly": r"^routine|assembler.py|tiled.py|compressed.py",
}
ROUTINE = "<built-in method routine>"  # Any of the package's own.


def _shares(table: dict, seconds: float) -> dict:
    """That of each kind in a profile. The package's routines in C count as their callers do."""
    times = {str(key): row[2] for key, row in table.items() if key[2] != ROUTINE}
    for key, row in table.items():
        if key[2] == ROUTINE:
            times |= {f"routine of {caller}": own[2] for caller, own in row[4].items()}
    shares = dict.fromkeys(KINDS, 0.0)
    for name, own in times.items():
        if kinds := [kind for kind, pattern in KINDS.items() if re.search(pattern, name)]:
            shares[kinds[0]] += own / seconds
    return shares


def _profiled(problem: object, *arguments: object, **options: object) -> dict:
    """The cost of a solve, and where it goes."""
    from mpi4py import MPI

    profile = cProfile.Profile()
    result = profile.runcall(problem.solve, *arguments, **options)
    table = pstats.Stats(profile).stats
    seconds = result.stats.analysis_seconds + result.stats.sensitivity_seconds
    shares = _shares(table, seconds)
    search = sum(row[3] for key, row in table.items() if key[2] in ("_walk", "nearest"))
    peak = MPI.COMM_WORLD.allreduce(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss) / 2**20
    report = {"seconds": seconds, "GB": peak, "shares": shares, "search": search}
    return report | dict(result.stats) | {"gradient": result.gradient}


def _work(kind: str, size: int) -> dict:
    import numpy as np
    import ours
    from helpers import BOTTOM, TOP, boxes

    import dolfinx_contact_sens as cs

    if kind == "cube":
        problem, times, responses = ours.sphere(size, steps=2)
        return _profiled(problem, times, responses, wrt=["R", "E"], method="adjoint")
    if kind == "rods":  # Their size is in thousands of unknowns.
        problem, times, responses = ours.crossed_rods(f"{size}k")
        return _profiled(problem, times, {"drag": responses["drag"]}, wrt=["R"], method="adjoint")
    if kind == "steps":
        problem, _, responses = ours.circle()
        return _profiled(problem, np.linspace(0, 2, size + 1)[1:], responses, wrt=["E"])
    length = size / 10
    lower, upper = ((size, 2), (0, 0), (length, 1)), ((size + 7, 2), (0, 1), (length, 2))
    grip = cs.Displacement(20 + TOP, cs.Ramp({0: 0, 1: 0.3}), cs.Ramp({0: 0, 1: -0.05}))
    problem = cs.Problem(
        boxes("quadrilateral", lower, upper),
        cs.NeoHookean(10, 0.3),
        supports=[cs.Displacement(10 + BOTTOM, 0, 0), grip],
        contacts=[cs.Contact(20 + BOTTOM, 10 + TOP, friction=0.1)],
        degree=1,
    )
    return _profiled(problem, [0.25, 0.5, 0.75, 1])


def measure(kind: str, size: int, ranks: int = 1) -> dict:
    """Run one model in new processes, and print its report."""
    command = [sys.executable, __file__, "--work", kind, str(size)]
    if ranks > 1:
        command = [str(Path(sys.executable).with_name("mpiexec")), "-n", str(ranks), *command]
    printed = subprocess.run(command, stdout=subprocess.PIPE, text=True, timeout=7200, check=True)
    report = json.loads(printed.stdout.splitlines()[-1])
    shares = report["shares"] | {"the rest": 1 - sum(report["shares"].values())}
    print(
        f"  {kind} {size} on {ranks}: {report['seconds']:.1f} s, {report['GB']:.2f} GB, "
        f"{report['newton_iterations']} iterations;",
        ", ".join(f"{kind} {share:.0%}" for kind, share in shares.items()),
        flush=True,
    )
    return report


def verdict(text: str, ratio: float, low: float = 0.0, high: float = float("inf")) -> bool:
    """Print a figure beside its target."""
    print(f"{text}: {ratio:.2f} (target: {f'at least {low}' if low else f'at most {high}'})")
    return low <= ratio <= high


def readme() -> bool:
    """The README's example, from the start of Python, on its second run."""
    code = re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)[1]
    for _ in range(2):
        start = time.perf_counter()
        subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, check=True)
    return verdict("seconds for the README's example", time.perf_counter() - start, high=5)


def steps() -> bool:
    """Ten times the steps."""
    few, many = (measure("steps", count)["seconds"] / count for count in (40, 400))
    return verdict("growth of the cost per step", many / few, high=1.5)


def facets() -> bool:
    """Ten times the contact facets."""
    runs = [(measure("facets", count), count) for count in (500, 5000)]
    few, many = (run["search"] / run["newton_iterations"] / count for run, count in runs)
    return verdict("growth of the search's cost per facet", many / few, high=1.5)


def ranks() -> bool:
    """Two ranks against one, at 206,763 unknowns: the median of three pairs of runs."""
    pairs = [[measure("cube", 40, count)["seconds"] for count in (1, 2)] for _ in range(3)]
    return verdict("speed-up on two ranks", median(one / two for one, two in pairs), low=1.6)


def size() -> bool:
    """From 98,304 to 1,029,000 unknowns, with a gradient. The small one runs before and after."""
    small, large, again = (measure("cube", cells) for cells in (31, 69, 31))
    seconds = (small["seconds"] + again["seconds"]) / 2
    met = verdict("growth of the time", large["seconds"] / seconds, high=15)
    met &= verdict("growth of the memory", large["GB"] / small["GB"], high=12)
    return met & verdict("GB", large["GB"], high=16)


def rods() -> bool:
    """Two rough bodies of quadratic tetrahedra with a gradient, at 19,269 and 205,935 unknowns."""
    small, large, shared = measure("rods", 20), measure("rods", 200), measure("rods", 200, 2)
    met = verdict("minutes", large["seconds"] / 60, high=10)
    met &= verdict("GB", large["GB"], high=8)
    met &= verdict("growth of the time", large["seconds"] / small["seconds"], high=15)
    return met & verdict("speed-up on two ranks", large["seconds"] / shared["seconds"], low=1.6)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--work"]:
        from mpi4py import MPI

        _work(sys.argv[2], 1 if sys.argv[2] == "rods" else 4)  # Compiles.
        report = _work(sys.argv[2], int(sys.argv[3]))
        if MPI.COMM_WORLD.rank == 0:
            print(json.dumps(report))
    else:
        cases = {case.__name__: case for case in (readme, steps, facets, ranks, size, rods)}
        sys.exit(not all(list(cases[name]() for name in sys.argv[1:] or cases)))
