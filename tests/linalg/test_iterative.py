"""GMRES with multigrid, against the factorisation."""

import dataclasses
from unittest import mock

import models
import numpy as np
import pytest
from helpers import BOTTOM, LEFT, RIGHT, TOP, Study, adjoint_error, box, boxes
from petsc4py import PETSc

import dolfinx_contact_sens as cs
from dolfinx_contact_sens._linalg import kept_factors, krylov
from dolfinx_contact_sens._linalg.matrix_sum import assembled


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
        models.stacked("triangle", 2, discretization="node_to_segment"),
        pytest.param(models.stacked("tetrahedron", 2), marks=pytest.mark.costly),
        pytest.param(models.formed("hexahedron", 1), marks=pytest.mark.costly),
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
    assert result.stats.factorizations == 1
    assert cube(6)[0].ksp.getType() == "preonly"


def test_the_factorisation_takes_over_where_multigrid_fails(monkeypatch):
    expected = cube(6)[1]
    monkeypatch.setattr("dolfinx_contact_sens._model.solver_choice._SECTION", {(False, 1): 0})
    monkeypatch.setitem(krylov.OPTIONS, "ksp_max_it", 1)
    problem, result = cube(6)
    assert problem.ksp.getType() == "preonly"
    assert result.gradient["F"] == pytest.approx(expected.gradient["F"], rel=1e-9)
    with pytest.raises(cs.InputError, match="own pc_type"):
        cube(2, solver="iterative", petsc_options={"pc_type": "ilu"})


def test_options_for_a_factorisation_keep_it(monkeypatch):
    monkeypatch.setattr("dolfinx_contact_sens._model.solver_choice._SECTION", {(False, 1): 0})
    problem, expected = cube(3)
    assert problem.ksp.getPC().getType() == "python"
    choices = [{"petsc_options": {"ksp_type": "preonly"}}, {"petsc_options_prefix": "mine_"}]
    choices.append({"petsc_options": {"-mat_mumps_icntl_14": 80}})
    database = PETSc.Options("mine_")
    database["pc_type"] = "lu"
    try:
        for options in choices:
            problem, result = cube(3, **options)
            assert problem.ksp.getPC().getType() == "lu"
            assert result.gradient["F"] == pytest.approx(expected.gradient["F"], rel=1e-9)
    finally:
        del database["pc_type"]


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


def two_blocks(material, cells=4, **options):
    """A rough, bulging block of quadratic tetrahedra is pressed on another, and dragged."""
    lower = (cells, cells, cells), (0, 0, 0), (1, 1, 1)
    design = boxes("tetrahedron", lower, ((3, 2, 3), (0.1, 1.002, 0.15), (0.9, 1.5, 0.8)))
    x = design.mesh.geometry.x
    x[:, 1] += (x[:, 1] > 1.001) * (1.5 - x[:, 1]) * 0.4 * (x[:, 0] - 0.43) ** 2
    depth = design.parameter("depth", 0.03)
    path = cs.Ramp({1: 0, 2: 0.01}), cs.Ramp({0: 0, 1: -depth}), 0
    top = cs.Displacement(20 + TOP, *path)
    problem = cs.Problem(
        design,
        {1: material, 2: cs.NeoHookean(170, 0.4)},
        supports=[cs.Displacement(10 + BOTTOM, 0, 0, 0), top],
        contacts=[cs.Contact(20 + BOTTOM, 10 + TOP, friction=design.parameter("mu", 0.2))],
        **options,
    )
    return problem, [1, 2], {"drag": cs.Reaction(top, "x")}


@pytest.fixture
def paces():
    """The iterations that each solve by GMRES has taken for a digit."""
    found = []
    note = krylov.Ageing.note

    def noting(ageing, iterations, accuracy):
        found.append(-iterations / np.log10(accuracy))
        note(ageing, iterations, accuracy)

    with mock.patch.object(krylov.Ageing, "note", noting):
        yield found


@pytest.mark.parametrize(
    ("material", "pace"),
    [
        (cs.NeoHookean(100, 0.3), 5.5),
        pytest.param(cs.NeoHookean(100, 0.499), 7, marks=pytest.mark.costly),
        pytest.param(cs.J2Plasticity(100, 0.3, 1, 5), 8, marks=pytest.mark.costly),
    ],
)
def test_quadratic_tetrahedra_of_two_rough_bodies(material, pace, paces, monkeypatch):
    def gradients(method, **options):
        problem, *arguments = two_blocks(material, **options)
        result = problem.solve(*arguments, wrt=["depth", "mu"], method=method)
        return [result.value["drag"], *result.gradient["drag"].values()], result.stats

    by_multigrid, stats = gradients("adjoint", solver="iterative")
    assert np.mean(paces) < pace
    assert stats.factorizations < stats.newton_iterations / 2

    kept = [gradients(method, solver="direct") for method in ("direct", "adjoint")]
    monkeypatch.setattr(kept_factors, "_WORTH_KEEPING", np.inf)
    expected, stats = gradients("direct", solver="direct")
    assert by_multigrid == pytest.approx(expected, rel=1e-9)
    for numbers, own in kept:
        assert numbers == pytest.approx(expected, rel=1e-9)
        assert own.factorizations < stats.factorizations / 2


def test_open_contact_stores_no_zeros():
    problem, *_ = two_blocks(cs.NeoHookean(100, 0.3), solver="direct")
    problem.solve([0.3])
    model = problem._runner.model
    matrix = assembled(model.stiffness.matrix.petsc)
    starts, _, values = matrix.getValuesCSR()
    rows = model.system.unknowns.slices[model.contacts[0].traction]
    zeros = np.sum(values[starts[rows.start] : starts[rows.stop]] == 0)
    assert zeros <= rows.stop - rows.start  # The diagonal is always there.


def test_a_linear_bulk_is_kept_but_follows_its_modulus_and_its_mesh():
    design = box("hexahedron", (3, 2, 2), (1, 1, 1))
    design.parameter("taller", 0, velocity=lambda x: (0, x[1], 0))
    plate = cs.Plane((0, 0.99 + design["taller"], 0), (0, -1, 0))
    contact = cs.Contact(TOP, plate)
    problem = cs.Problem(
        design,
        cs.LinearElastic(cs.Ramp({1: 10, 2: 10, 3: 70}), 0),
        supports=[cs.Displacement(BOTTOM, 0, 0, 0)],
        contacts=[contact],
        degree=1,
    )
    form = problem._runner.model.zones[0].form
    for height in (1, 1.5):
        design.update({"taller": height - 1})
        with mock.patch.object(form, "blocks", wraps=form.blocks) as blocks:
            result = problem.solve([1, 2, 3], {"F": -cs.ContactForce(contact, "y")}, wrt=["taller"])
        forces = 0.01 / height * np.array([10, 10, 70])
        assert result.history["F"] == pytest.approx(forces, rel=1e-10)
        assert result.gradient["F"]["taller"] == pytest.approx(-forces[-1] / height, rel=1e-9)
        assert blocks.call_count == 2
