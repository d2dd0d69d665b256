"""Other builds of PETSc, and the reasons for which a linear solve fails."""

import signal

import models
import numpy as np
import pytest
from helpers import BOTTOM, TOP, adjoint_error, box, solve
from petsc4py import PETSc

import dolfinx_contact_sens as cs
from dolfinx_contact_sens._linalg import factors
from dolfinx_contact_sens._linalg.contact_zone import ContactZone
from dolfinx_contact_sens._linalg.frontal import preconditioner
from dolfinx_contact_sens._linalg.frontal.lu import FrontalLU


def spline_under_a_circle(**options):
    design = box("quadrilateral", (12, 5))
    names = design.spline("top", TOP, 3)
    tool = cs.Circle((0.9, 3), 2, translation=cs.Ramp({0: (0, 0), 1: (0.05, -0.1)}))
    contact = cs.Contact(TOP, tool, friction=0.3)
    supports = [cs.Displacement(BOTTOM, 0, 0)]
    problem = cs.Problem(
        design, cs.NeoHookean(10, 0.3), supports=supports, contacts=[contact], **options
    )
    return problem, [0.5, 1], {"drag": cs.ContactForce(contact, "x")}, names


def gradient(method, **options):
    *arguments, names = spline_under_a_circle(**options)
    return cs.Problem.solve(*arguments, wrt=names, method=method).gradient["drag"]


@pytest.mark.parametrize("package", ["superlu_dist", None])
def test_a_petsc_without_mumps(package, monkeypatch):
    if package and not PETSc.Sys.hasExternalPackage(package):
        pytest.skip(f"This PETSc has no {package}")
    expected = gradient("direct")
    studies = [
        models.formed("triangle", 2),
        models.stacked("triangle", 2),
        models.resting("triangle"),
    ]
    with_mumps = [solve(model, method="direct") for model in studies]
    monkeypatch.setattr(factors, "_has_package", lambda name: name == package)
    monkeypatch.setattr(preconditioner, "suits", lambda _: False)
    for options in ({}, {"solver": "iterative"}):
        for method in ("direct", "adjoint"):
            assert gradient(method, **options) == pytest.approx(expected, rel=1e-8)
    particles = [gradient(method, basis=cs.RKPM()) for method in ("direct", "adjoint")]
    assert particles[1] == pytest.approx(particles[0], rel=1e-8)
    for model, (direct, sizes) in zip(studies, with_mumps, strict=True):
        adjoint = solve(model, method="adjoint")[0]
        assert adjoint.value == pytest.approx(direct.value, rel=1e-9)
        assert adjoint_error(adjoint, direct, sizes) < 1e-8


@pytest.mark.parametrize(
    "options",
    [
        {"solver": "direct"},
        {"petsc_options": {"ksp_type": "preonly"}},
        {"petsc_options_prefix": "a_"},
    ],
)
def test_mumps_factors_where_the_user_has_asked_and_agrees_with_the_default(options):
    problem, times, responses, names = spline_under_a_circle(**options)
    found = problem.solve(times, responses, wrt=names).gradient["drag"]
    assert problem.ksp.getPC().getFactorSolverType() == "mumps"
    for method in ("direct", "adjoint"):
        assert gradient(method) == pytest.approx(found, rel=1e-9)


def test_the_ksp_solves_with_the_last_tangent():
    problem, times, _, _ = spline_under_a_circle()
    problem.solve(times)
    ksp = problem.ksp
    assert preconditioner.factors_in(ksp)
    matrix = ksp.getOperators()[0]
    x, b = matrix.createVecs()
    for multiply, inverse in ((matrix.mult, ksp.solve), (matrix.multTranspose, ksp.solveTranspose)):
        x.set(1)
        multiply(x, b)
        x.set(0)
        inverse(b, x)
        assert x.array == pytest.approx(1, rel=1e-9)


@pytest.mark.parametrize(
    "solver, part, method",
    [
        ("auto", FrontalLU, "factor"),
        ("auto", FrontalLU, "solve"),
        ("iterative", ContactZone, "__init__"),
        ("iterative", ContactZone, "correct"),
    ],
)
def test_ctrl_c_in_the_linear_solver_leaves_the_problem_usable(solver, part, method, monkeypatch):
    problem, times, responses, _ = spline_under_a_circle(solver=solver)
    expected = problem.solve(times, responses).value
    work = getattr(part, method)

    def interrupted(*arguments):
        signal.raise_signal(signal.SIGINT)
        return work(*arguments)

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr(part, method, interrupted)
            problem.solve(times, responses)
    finally:
        signal.signal(signal.SIGINT, before)
    assert problem.solve(times, responses).value == pytest.approx(expected, rel=1e-10)


def test_the_adjoint_with_a_preconditioner_that_has_no_transpose():
    options = {"ksp_type": "gmres", "ksp_rtol": 1e-10, "pc_factor_mat_solver_type": "superlu_dist"}
    assert gradient("adjoint", petsc_options=options) == pytest.approx(gradient("direct"), rel=1e-8)


def test_a_lack_of_memory_causes_no_cutback():
    design = box("triangle", (30, 30))
    options = {"supports": [cs.Displacement(BOTTOM, 0, 0)], "loads": [cs.Pressure(TOP, 0.1)]}
    limit = {"mat_mumps_icntl_23": 1}
    problem = cs.Problem(design, cs.NeoHookean(10, 0.3), petsc_options=limit, **options)
    with pytest.raises(MemoryError, match=r"out of memory.*MUMPS"):
        problem.solve([1])
    assert problem._runner.model.stiffness.factorizations == 1


def test_an_iteration_that_does_not_converge_is_not_called_singular():
    options = {"ksp_type": "gmres", "pc_type": "none", "ksp_max_it": 2}
    problem, times, _, _ = spline_under_a_circle(petsc_options=options)
    with pytest.raises(
        cs.ConvergenceError, match=r"iterative solver.*after 2 iterations"
    ) as caught:
        problem.solve(times)
    assert "singular" not in str(caught.value)


def test_the_codes_of_mumps():
    reason = PETSc.PC.FailedReason.FACTOR_OTHER
    kinds = {code: type(factors.failure(reason, code, 1)) for code in (-10, -13, -9, -3)}
    assert kinds == {
        -10: factors.SingularError,
        -13: MemoryError,
        -9: MemoryError,
        -3: RuntimeError,
    }


def test_a_kept_linear_matrix_forgets_an_added_diagonal():
    model = spline_under_a_circle()[0]._runner.model
    model.reset([1])
    model.system.start_step()
    state = model.system.evaluate(model.system.unknowns.get())
    blocks = model.system.tangent(state)
    assembler = model.stiffness._assembler
    ones = np.ones((model.system.unknowns.size, 1))
    matrix = assembler.with_all_entries(blocks)
    expected = matrix.multiply(ones)
    matrix.add_diagonal(model.system.unknowns.mask([model.space.u]) * model.stiffness.regular)
    assert np.array_equal(assembler.with_all_entries(blocks).multiply(ones), expected)
