"""Recorded values, gradients and iteration counts, which a change of structure must leave alone.

    python tests/net.py            compares all cases with the record, and prints the differences
    python tests/net.py --record   records them anew, after a change that is meant to alter them

A demo's case is its first solve with gradients, at small size.
"""

import contextlib
import io
import json
import runpy
import sys
import tempfile
from pathlib import Path
from unittest import mock

from mpi4py import MPI  # noqa: F401

import numpy as np
from helpers import ROOT, bulge

import dolfinx_contact_sens as cs

sys.path += [str(ROOT / "benchmarks"), str(ROOT / "demos")]
RECORD = Path(__file__).with_name("net.json")
DEMOS = [
    "hertz", "door_seal", "door_seal_rkpm", "wiper", "indenter", "pad_3d", "viscoelastic",
    "deep_drawing", "cantilevers", "tube_expansion", "leaf_spring", "curved_beams",
    "perturbation_size", "door_seal_optimization", "springback_compensation", "even_pressure",
    "identification",
]  # fmt: skip
SEEDS = list(range(4, 200, 8))
# In a symmetric seed, nodes lie right over nodes. Round-off would choose the side of that kink.
ASKEW = 1e-3
ROUND_OFF = 1e-13  # A value that is left after two bodies have parted.
CASES = [*DEMOS, *(f"seed {seed}" for seed in SEEDS)]


class SolvedError(BaseException):
    """Ends a demo."""


def demo_problem(name):
    """The problem, the times, the responses and the parameters of a demo's first study."""

    def solve(problem, times, responses=None, *, wrt=(), **options):
        if wrt or name == "curved_beams":
            raise SolvedError(problem, times, responses, wrt)
        return plain(problem, times, responses, **options)

    def optimize(problem, times, objective, *, bounds, **_):
        raise SolvedError(problem, times, {"objective": objective}, list(bounds))

    def check_gradient(problem, times, responses, wrt, **_):
        raise SolvedError(problem, times, responses, wrt)

    plain = cs.Problem.solve
    with (
        tempfile.TemporaryDirectory() as folder,
        mock.patch.object(sys, "argv", [name, "--small", "--output", folder]),
        mock.patch.object(cs.Problem, "solve", solve),
        mock.patch.object(cs, "optimize", optimize),
        mock.patch.object(cs, "check_gradient", check_gradient),
        contextlib.redirect_stdout(io.StringIO()),
    ):
        try:
            runpy.run_path(str(ROOT / "demos" / f"{name}.py"), run_name="__main__")
        except SolvedError as solved:
            return solved.args
    raise AssertionError(f"{name} differentiates nothing")


def seed_problem(seed):
    import robustness

    problem, times, _ = robustness.random_problem(seed)
    dim = problem.design.mesh.geometry.dim
    problem.design.parameter("shape", 0, velocity=lambda x: bulge(x)[:dim])
    responses = {
        "load": cs.Integral(lambda s: s.stress[1, 1]).at(1),
        "spread": cs.Integral(lambda s: s.u[0] ** 2 + s.u[1] ** 2).at(3),
    }
    return problem, times, responses, ["shape"]


def problem_of(case):
    """That of a demo, of "bending", of "seed 4", or of a real job such as "snap_fit 0"."""
    import jobs
    import plastic_contact

    if case in DEMOS:
        return demo_problem(case)
    if case in plastic_contact.CASES:
        return plastic_contact.CASES[case]()
    family, seed = case.split()
    return seed_problem(int(seed)) if family == "seed" else jobs.job(family, int(seed))


def numbers(case):
    problem, times, responses, wrt = problem_of(case)
    if "shape" in wrt:
        problem.design.update({"shape": ASKEW})
    result = problem.solve(times, responses, wrt=wrt)
    names = list(result.value)[:6]
    return {
        "iterations": result.stats.newton_iterations,
        "cutbacks": result.stats.cutbacks,
        "values": [result.value[name] for name in names],
        "gradients": [list(result.gradient[name].values())[:8] for name in names],
    }


def difference(found, recorded):
    """The largest relative change of a value, or of a gradient against its largest entry."""
    pairs = zip(found["values"], recorded["values"], strict=True)
    changes = [abs(a - b) / max(abs(b), ROUND_OFF) for a, b in pairs if abs(a - b) > ROUND_OFF]
    for new, old in zip(found["gradients"], recorded["gradients"], strict=True):
        if np.any(old):
            changes.append(np.abs(np.subtract(new, old)).max() / np.abs(old).max())
    return max(changes, default=0.0)


def recorded():
    return json.loads(RECORD.read_text())


if __name__ == "__main__":
    if sys.argv[1:] == ["--record"]:
        rows = [f"{json.dumps(case)}: {json.dumps(numbers(case))}" for case in CASES]
        RECORD.write_text("{\n" + ",\n".join(rows) + "\n}\n")
    else:
        for case in sys.argv[1:] or CASES:
            new, old = numbers(case), recorded()[case]
            counts = f"{old['iterations']} -> {new['iterations']} iterations"
            print(f"{case}: {difference(new, old):.1e}, {counts}", flush=True)
