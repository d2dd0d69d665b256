"""Run by test_ranks.py: errors reach every rank, and sub-communicators leak nothing."""

import contextlib
import gc
import sys
import threading

from mpi4py import MPI

import numpy as np
import pytest
from helpers import BOTTOM, ROOT, TOP, box

import dolfinx_contact_sens as cs
from dolfinx_contact_sens._common.parallel import led_by_root, together

WORLD = MPI.COMM_WORLD
MOST_COMMUNICATORS = 4096


class Fragile:
    """It can be pickled, but not unpickled."""

    def __reduce__(self):
        return int, ("no number",)


class Mute:
    def __repr__(self):
        raise SystemExit


class FussyError(Exception):
    def __init__(self, *, code):
        super().__init__(f"code {code}")
        self.code = code
        self.lock = threading.Lock()


class MuteError(Exception):
    def __str__(self):
        raise ValueError

    __repr__ = __reduce__ = __str__


def local_error():
    class LocalError(KeyError):
        pass

    return LocalError("local")


def check_error(error, rank):
    """Raise on one rank. Returns what this rank catches."""
    try:
        with together(WORLD):
            if WORLD.rank == rank:
                raise error
    except BaseException as caught:
        assert (caught is error) == (WORLD.rank == rank)
        return caught
    raise AssertionError("Nothing was raised.")


def errors():
    samples = [
        AssertionError(threading.Lock()),
        ValueError(Fragile()),
        ValueError(Mute()),
        ValueError("x" * 10**7, np.zeros(10**7)),
        MuteError(),
        local_error(),
        StopIteration(),
        KeyboardInterrupt(),
        ExceptionGroup("two", [KeyError(), OSError()]),
        cs.ConvergenceError("stuck", threading.Lock(), 0.5),
    ]
    for rank in range(WORLD.size):
        for error in samples:
            assert type(check_error(error, rank)) is type(error)
        assert check_error(SystemExit(3), rank).code == 3
        assert check_error(FileNotFoundError(2, "Gone", "a.csv"), rank).filename == "a.csv"
        assert str(check_error(FussyError(code=7), rank)) == "code 7"
        assert check_error(FussyError(code=7), rank).code == 7
    only_here = type("OnlyHereError", (KeyError,), {})() if WORLD.rank else None
    assert isinstance(check_error(only_here, 1), KeyError)
    led()


def led():
    mine = SystemExit(threading.Lock())

    def task(fail):
        if fail and WORLD.rank == 1:
            raise mine
        return 5

    def recover(task):
        with contextlib.suppress(SystemExit):
            task(True)
        return task(False)

    with pytest.raises(SystemExit) as caught:
        led_by_root(WORLD, lambda task: task(True), task)
    assert (caught.value is mine) == (WORLD.rank == 1)
    assert led_by_root(WORLD, recover, task) == 5
    with pytest.raises(ZeroDivisionError):
        led_by_root(WORLD, lambda task: recover(task) / 0, task)


def pressed(comm, **options):
    design = box("quadrilateral", (4, 2), comm=comm)
    depth = design.parameter("depth", 0.1)
    contact = cs.Contact(TOP, cs.Plane((0, 1 - depth), (0, -1)))
    base = cs.Displacement(BOTTOM, 0, 0)
    material = cs.LinearElastic(10, 0)
    problem = cs.Problem(design, material, supports=[base], contacts=[contact], **options)
    return problem, -cs.ContactForce(contact, "y")


def callbacks():
    def leave(_):
        if WORLD.rank == 1:
            sys.exit(4)

    problem, force = pressed(WORLD)
    task = {"objective": (force - 0.5) ** 2, "bounds": {"depth": (-1, 0.2)}}
    with pytest.raises(SystemExit, match="4"):
        problem.solve([1], callback=leave)
    with pytest.raises(SystemExit, match="4"):
        cs.optimize(problem, [1], **task, callback=lambda it: it.value < 1 and leave(it))
    problem.design.update({"depth": 0.1})
    assert cs.optimize(problem, [1], **task).parameters["depth"] == pytest.approx(0.025)


def free_communicators():
    gc.collect()
    taken = []
    with contextlib.suppress(MPI.Exception):
        while len(taken) < MOST_COMMUNICATORS:
            taken.append(MPI.COMM_SELF.Dup())
    for comm in taken:
        comm.Free()
    return len(taken)


def use(comm):
    """Use each part of the package that makes PETSc objects."""
    for options in ({"solver": "iterative"}, {"basis": cs.RKPM()}, {}):
        problem, force = pressed(comm, **options)
        wrt = ["depth", *problem.design.spline("top", TOP, 3)]
        result = problem.solve([1], {"force": force}, wrt=wrt)
        assert result.gradient["force"]["depth"] == pytest.approx(20)
    result.descent("force", fixed=BOTTOM)
    cs.Design.from_gmsh(ROOT / "meshes" / "block.geo", {"H": 10.0}, comm=comm).velocity("H")


def leaks():
    counts = []
    for _ in range(4):
        comm = WORLD.Split(0, -WORLD.rank)
        use(comm)
        comm.Free()
        gc.collect()
        problem, _ = pressed(WORLD)
        problem.solve([1])
        del problem
        counts.append(free_communicators())
    assert counts[1] == counts[2] == counts[3], counts


try:
    {"errors": errors, "callbacks": callbacks, "leaks": leaks}[sys.argv[1]]()
except BaseException:
    sys.excepthook(*sys.exc_info())
    WORLD.Abort(1)
