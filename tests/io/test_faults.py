"""Checkpoints, recovery and leaks."""

import gc
import json
import shutil
import signal
import subprocess
import sys
import tracemalloc
from pathlib import Path

from mpi4py import MPI

import models
import numpy as np
import pytest
from helpers import BOTTOM, ROOT, TOP, Study, box, solve
from petsc4py import PETSc

import dolfinx_contact_sens as cs

KILLED = """
import os, signal, sys
from mpi4py import MPI
import helpers, models
def kill(result):
    if len(result.times) == 4:
        os.kill(os.getpid(), signal.SIGKILL)
helpers.solve(models.formed("triangle", 2), checkpoint=sys.argv[1], callback=kill)
"""


def test_a_killed_run_resumes(tmp_path):
    command = [sys.executable, "-c", KILLED, str(tmp_path)]
    assert subprocess.run(command, cwd=ROOT / "tests", timeout=600).returncode == -signal.SIGKILL
    model = models.formed("triangle", 2)
    whole, resumed = solve(model)[0], solve(model, checkpoint=tmp_path)[0]
    again = solve(model, checkpoint=tmp_path, method="adjoint")[0]
    assert again.stats.newton_iterations == 0 < resumed.stats.newton_iterations
    assert resumed.stats.newton_iterations < 0.6 * whole.stats.newton_iterations
    for result in (resumed, again):
        assert result.value == pytest.approx(whole.value, rel=1e-10)
        for name, gradient in whole.gradient.items():
            assert result.gradient[name] == pytest.approx(gradient, rel=1e-8, abs=1e-13)


def block(friction=0.3, material=cs.NeoHookean, cells=(4, 2), **options):
    design = box("quadrilateral", cells)
    design.parameter("H", 1.0, velocity=lambda x: (0, x[1]))
    path = cs.Ramp({1: 0, 2: 0.1}), cs.Ramp({0: 0, 1: -0.1})
    contact = cs.Contact(TOP, cs.Circle((0.9, 3), 2, translation=path), friction=friction)
    base = cs.Displacement(BOTTOM, 0, 0)
    problem = cs.Problem(design, material(10, 0.3), supports=[base], contacts=[contact], **options)
    return problem, {"drag": cs.ContactForce(contact, "x")}


def test_stored_checkpoints_open_and_those_of_another_model_are_refused(tmp_path):
    folder = shutil.copytree(ROOT / "tests" / "stored" / "checkpoint_1", tmp_path / "run")
    times, (problem, responses) = [0.5, 1, 2], block()
    whole = problem.solve(times, responses, wrt=["H"])
    # Its states are those of the nodal law, and serve as guesses once.
    guessed = problem.solve(times[:2], checkpoint=folder).stats.newton_iterations
    assert 0 < guessed < problem.solve(times[:2]).stats.newton_iterations
    assert problem.solve(times[:2], checkpoint=folder).stats.newton_iterations == 0
    resumed = problem.solve(times, responses, wrt=["H"], checkpoint=folder)
    assert resumed.gradient["drag"] == pytest.approx(whole.gradient["drag"], rel=1e-9)

    moved = block()[0]
    moved.design.update({"H": 1.0001})
    for other, listed, cause in [
        (block(friction=0.31)[0], times, "values differ"),
        (block(material=cs.StVenantKirchhoff)[0], times, "no equilibria"),
        (block(cells=(2, 4))[0], times, "mesh"),
        (block(degree=1)[0], times, "degree"),
        (moved, times, "mesh differs"),
        (problem, [0.5, 1.5, 2], "times differ"),
    ]:
        with pytest.raises(cs.InputError, match=f"different model.*{cause}"):
            other.solve(listed, checkpoint=folder)

    path = folder / "step_0000001.npz"
    with np.load(path) as archive:
        header, unknowns = json.loads(str(archive["header"])), archive["unknowns"]
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(cs.InputError, match=r"step_0000001\.npz is damaged"):
        problem.solve(times, checkpoint=folder)
    np.savez(path, header=json.dumps(header | {"version": 4}), unknowns=unknowns)
    with pytest.raises(cs.InputError, match="Upgrade"):
        problem.solve(times, checkpoint=folder)
    path.unlink()
    assert problem.solve(times, responses, checkpoint=folder).value == pytest.approx(whole.value)
    with pytest.raises(cs.InputError, match="Cannot write"):
        problem.solve(times, checkpoint=path / "inside")


@pytest.mark.parametrize("method", ["direct", "adjoint"])
def test_the_same_answer_after_faults(method):
    study = Study()
    problem, times, responses = models.formed("triangle", 2)(study)
    before = problem.solve(times, responses, wrt=study.sizes, method=method)
    with pytest.raises(cs.InputError, match="invert"):
        study.design.update({"shape": -30.0, "E": 1.0})
    with pytest.raises(ZeroDivisionError):
        problem.solve(times, callback=lambda result: 1 / (3 - len(result.times)))
    study.design.update({"E": -1.0})
    with pytest.raises(cs.InputError, match="must be positive"):
        problem.solve(times)
    study.design.update({"E": 500.0})
    after = problem.solve(times, responses, wrt=study.sizes, method=method)
    assert (after.value, after.gradient) == (before.value, before.gradient)


def resources():
    """The resident bytes, and the next free handles of MPI, of files and of PETSc's options."""
    gc.collect()
    PETSc.garbage_cleanup()
    comm = MPI.COMM_WORLD.Dup()
    handle = comm.py2f()
    comm.Free()
    alive = sum(isinstance(item, PETSc.Object) for item in gc.get_objects())
    counts = handle, alive, len(list(Path("/dev/fd").iterdir())), len(PETSc.Options().getAll())
    return tracemalloc.get_traced_memory()[0], counts


def test_200_solves_leak_nothing():
    cases = [block(cells=(2, 1)), block(cells=(2, 1), solver="iterative")]

    def run(count):
        for k in range(count):
            problem, responses = cases[k % 10 == 9]
            problem.design.update({"H": 1 + 1e-3 * np.sin(k)})
            problem.solve([0.3], responses, wrt=["H"], method=["direct", "adjoint"][k % 4 == 1])

    resources()  # Drops what other tests have left, whose communicators the next solve frees.
    run(20)
    first = resources()[1]
    run(160)
    tracemalloc.start()
    try:
        run(10)
        early = resources()[0]
        run(10)
        late, counts = resources()
    finally:
        tracemalloc.stop()
    assert counts == first
    assert late - early < 30_000
