"""GMRES with multigrid, against the factorisation."""

import dataclasses

import models
import pytest
from helpers import BOTTOM, LEFT, RIGHT, TOP, Study, adjoint_error, box

import dolfinx_contact_sens as cs


def solved(model, method, **settings):
    study = Study()
    problem, times, responses = model(study)
    problem._runner.model.description = dataclasses.replace(
        problem._runner.model.description, **settings
    )
    return problem.solve(times, responses, wrt=study.sizes, method=method), study.sizes, problem


@pytest.mark.parametrize(
    "model",
    [
        models.pressed("hexahedron", 1, penalty=True),
        models.loaded("quadrilateral", 2),
        models.resting("triangle"),
        models.formed("triangle", 2),
        models.stacked("triangle", 2),
    ],
)
def test_the_same_values_and_gradients(model):
    direct, sizes, _ = solved(model, "direct")
    adjoint, _, problem = solved(model, "adjoint", solver="iterative")
    assert problem.ksp.getType() == "gmres"
    assert adjoint.value == pytest.approx(direct.value, rel=1e-9)
    assert adjoint_error(adjoint, direct, sizes) < 1e-8


def cube(cells, **options):
    design = box("hexahedron", (cells,) * 3, (1, 1, 1))
    contact = cs.Contact(TOP, cs.Sphere((0.4, 1.99, 0.5), design.parameter("R", 1.0)))
    supports = [cs.Displacement(BOTTOM, 0, 0, 0)]
    problem = cs.Problem(
        design, cs.NeoHookean(10, 0.3), supports=supports, contacts=[contact], degree=1, **options
    )
    return problem, problem.solve([1], {"F": cs.ContactForce(contact, "y")}, wrt=["R"])


def test_a_large_model_gets_multigrid_and_the_gradient_reuses_it():
    problem, result = cube(18)
    assert problem.ksp.getType() == "gmres"
    assert problem.ksp.getIterationNumber() < 30
    assert result.stats.factorizations == result.stats.newton_iterations
    assert cube(6)[0].ksp.getType() == "preonly"


def test_the_factorisation_takes_over_where_multigrid_fails(monkeypatch):
    expected = cube(6)[1]
    monkeypatch.setattr("dolfinx_contact_sens._model.solver_choice._SECTION", {False: 0})
    monkeypatch.setitem(cs._linalg.multigrid.OPTIONS, "ksp_max_it", 1)
    problem, result = cube(6)
    assert problem.ksp.getType() == "preonly"
    assert result.gradient["F"] == pytest.approx(expected.gradient["F"], rel=1e-9)
    with pytest.raises(cs.InputError, match="own pc_type"):
        cube(2, solver="iterative", petsc_options={"pc_type": "ilu"})


def test_a_slender_beam():
    design = box("quadrilateral", (40, 2), (40, 1))
    problem = cs.Problem(
        design,
        cs.LinearElastic(1000, 0.3),
        supports=[cs.Displacement(LEFT, 0, 0)],
        loads=[cs.Traction(RIGHT, (0, design.parameter("p", 1e-4)))],
        solver="iterative",
    )
    tip = {"tip": cs.PointValue(lambda s: s.u[1], (40, 1))}
    result = problem.solve([1], tip, wrt=["p"], method="adjoint")
    assert result.gradient["tip"]["p"] == pytest.approx(result.value["tip"] / 1e-4, rel=1e-7)
