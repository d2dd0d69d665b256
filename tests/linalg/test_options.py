"""Neither the user's PETSc options nor the units of a response change a gradient."""

import logging

import numpy as np
import pytest
from helpers import BOTTOM, TOP, box
from test_iterative import cube

import dolfinx_contact_sens as cs
from dolfinx_contact_sens._linalg.krylov import Gmres

FACTORS = (1e-200, 1e-50, 1e-14, 1.0, 1e50, 1e200)


def gradients(method, factors=(1.0,), size=1.0, **options):
    """Those of multiples of a drag, each divided by its factor. The parameter has a unit too."""
    design = box("quadrilateral", (9, 4))
    radius = 2 + size * design.parameter("R", 0.0)
    travel = cs.Ramp({0: (0, 0), 1: (0.05, -0.1)})
    contact = cs.Contact(TOP, cs.Circle((0.9, 3), radius, translation=travel), friction=0.3)
    supports = [cs.Displacement(BOTTOM, 0, 0)]
    problem = cs.Problem(
        design, cs.NeoHookean(10, 0.3), supports=supports, contacts=[contact], **options
    )
    responses = {str(factor): factor * cs.ContactForce(contact, "x") for factor in factors}
    result = problem.solve([0.5, 1], responses, wrt=["R"], method=method)
    return np.array([result.gradient[str(factor)]["R"] / factor / size for factor in factors])


@pytest.fixture(scope="module")
def expected():
    (gradient,) = gradients("direct", solver="direct")
    assert abs(gradient) > 0.1
    return pytest.approx(gradient, rel=1e-8)


@pytest.mark.parametrize(
    ("solver", "options"),
    [
        ("auto", {}),
        ("iterative", {}),
        ("iterative", {"ksp_atol": 1e-8}),
        ("iterative", {"ksp_rtol": 0.3}),
        ("iterative", {"ksp_type": "bcgs", "ksp_atol": 1e-4}),
        ("direct", {"ksp_type": "gmres", "ksp_atol": 1e-6}),
    ],
)
def test_any_units_and_tolerances(solver, options, expected):
    settings = {"solver": solver, "petsc_options": options}
    assert list(gradients("adjoint", FACTORS, **settings)) == [expected] * len(FACTORS)
    for size in (1e-60, 1e60):
        assert gradients("direct", size=size, **settings)[0] == expected


def test_a_solver_that_stops_at_once_gives_no_gradient(monkeypatch):
    solve = Gmres.solve

    def idle_if_transposed(self, inverse, rhs, transposed, *limits):
        return (0 * rhs, 0) if transposed else solve(self, inverse, rhs, transposed, *limits)

    monkeypatch.setattr(Gmres, "solve", idle_if_transposed)
    with pytest.raises(cs.ConvergenceError, match="sensitivity equation could not be solved"):
        gradients("adjoint", solver="iterative")


def test_a_failure_names_the_options():
    with pytest.raises(cs.ConvergenceError, match="without petsc_options"):
        gradients("adjoint", solver="iterative", petsc_options={"ksp_atol": 1e9})


@pytest.mark.parametrize("method", ["cg", "minres"])
def test_a_method_that_preconditions_only_from_the_left(method, monkeypatch):
    expected = cube(3)[1].gradient["F"]
    monkeypatch.setattr("dolfinx_contact_sens._model.solver_choice._SECTION", {(False, 1): 0})
    problem, result = cube(3, petsc_options={"ksp_type": method})
    assert problem.ksp.getType() == method
    assert result.gradient["F"] == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize(
    ("solver", "read", "unread"),
    [
        ("direct", {"mat_mumps_icntl_14": 80, "-pc_type": "lu"}, "amg_pc_gamg_threshold"),
        ("iterative", {"amg_pc_gamg_threshold": 0.03, "ksp_rtol": 1e-6}, "ksp_rtoll"),
        ("iterative", {"degree_mg_levels_pc_type": "sor"}, "mat_mumps_icntl_14"),
    ],
)
def test_an_option_that_petsc_does_not_read_is_named_once(solver, read, unread, caplog):
    with caplog.at_level(logging.WARNING, "dolfinx_contact_sens"):
        gradients("direct", solver=solver, petsc_options=read | {unread: 1})
    (message,) = (message for message in caplog.messages if "petsc_options" in message)
    assert str([unread]) in message
