"""Gradients against central differences of independently rebuilt models."""

import models
import numpy as np
import pytest
from helpers import Study, gradient_error, solve

import dolfinx_contact_sens as cs


@pytest.mark.parametrize(
    ("cell", "degree", "options"),
    [
        ("triangle", 2, {}),
        ("triangle", 1, {"penalty": True}),
        ("quadrilateral", 1, {"formulation": "updated"}),
        ("quadrilateral", 2, {"axisymmetric": True, "penalty": True}),
        ("triangle", 1, {"axisymmetric": True}),
        ("hexahedron", 1, {"penalty": True}),
        ("tetrahedron", 2, {}),
    ],
)
def test_friction_with_reversal(cell, degree, options):
    error, result = gradient_error(models.pressed(cell, degree, **options), histories=True)
    assert error < 1e-6
    assert result.history["drag"][3] * result.history["drag"][5] < 0


@pytest.mark.parametrize(
    ("cell", "degree", "axisymmetric"),
    [("quadrilateral", 2, False), ("triangle", 2, True), ("hexahedron", 1, False)],
)
def test_loads_supports_and_materials(cell, degree, axisymmetric):
    assert gradient_error(models.loaded(cell, degree, axisymmetric))[0] < 1e-6


@pytest.mark.parametrize(
    ("kind", "cell"),
    [(kind, "quadrilateral") for kind in ("plane", "bore", "profile", "spline", "level set")]
    + [(kind, "hexahedron") for kind in ("plane", "cylinder", "profile")],
)
def test_obstacle_shape_and_motion(kind, cell):
    # In the bore the peak pressure curves too sharply for a difference of second order.
    options = {"step": 1e-4, "fourth_order": True} if kind == "bore" else {}
    # Under the cylinder it hardly depends on the wall, so the usual step would measure round-off.
    options |= {"step": 3e-5} if kind == "cylinder" else {}
    assert gradient_error(models.shaped(kind, cell), **options)[0] < 1e-6


@pytest.mark.parametrize("cell", ["triangle", "hexahedron"])
def test_body_held_by_contact_alone(cell):
    assert gradient_error(models.resting(cell))[0] < 1e-6


@pytest.mark.parametrize(
    ("cell", "degree", "options"),
    [
        ("triangle", 2, {}),
        ("quadrilateral", 1, {"axisymmetric": True, "formulation": "updated"}),
        ("triangle", 1, {"finite": False}),
        ("quadrilateral", 2, {"plane_stress": True}),
        ("hexahedron", 1, {}),
    ],
)
def test_plasticity_with_friction_and_release(cell, degree, options):
    # Most responses hardly depend on the pad's aim: a smaller step would measure round-off.
    model = models.formed(cell, degree, **options)
    error, result = gradient_error(
        model, 2e-4 if "plane_stress" in options else 5e-5, fourth_order=True
    )
    assert error < 1e-6
    assert result.value["plastic"] > 1e-3
    assert result.value["springback"] > 0


@pytest.mark.parametrize("model", [models.viscous, models.triangulated])
def test_user_material_and_triangulated_tool(model):
    assert gradient_error(model, histories=True)[0] < 1e-6


@pytest.mark.parametrize(("cell", "axisymmetric"), [("triangle", False), ("quadrilateral", True)])
def test_total_and_updated_forms_agree(cell, axisymmetric):
    total, updated = (
        solve(models.pressed(cell, 2, axisymmetric, formulation=f))[0] for f in ("total", "updated")
    )
    for name, gradient in total.gradient.items():
        assert updated.value[name] == pytest.approx(total.value[name], rel=1e-10)
        assert updated.gradient[name] == pytest.approx(gradient, rel=1e-8, abs=1e-12)


def test_displacement_sensitivity_is_the_material_derivative():
    model = models.pressed("triangle", 2)
    result = solve(model)[0]
    ahead, behind = (
        model(Study({"shape": change}))[0].solve(models.TIMES).displacement.x.array
        for change in (1e-5, -1e-5)
    )
    exact = result.displacement_sensitivity["shape"].x.array
    assert np.abs((ahead - behind) / 2e-5 - exact).max() < 1e-7 * np.abs(exact).max()


def test_check_gradient_prints_a_table_and_leaves_the_design():
    study = Study()
    problem, times, responses = models.pressed("triangle", 2)(study)
    responses = {
        "drag": responses["drag"],
        "inside a cell": cs.PointValue(lambda s: s.von_mises, cs.Point(0.77, 0.61)),
    }
    x, before = study.design.mesh.geometry.x.copy(), study.design.parameters
    table = cs.check_gradient(problem, times, responses, ["shape", "friction"])
    assert [(row.response, row.parameter) for row in table][:2] == [
        ("drag", "shape"),
        ("drag", "friction"),
    ]
    assert [row.ratio for row in table] == pytest.approx([1] * 4, abs=1e-6)
    assert table.error < 1e-6
    assert not table.nonsmooth
    assert "finite difference" in str(table).splitlines()[0]
    assert len(str(table).splitlines()) == 5
    assert np.array_equal(study.design.mesh.geometry.x, x)
    assert study.design.parameters == before
    coarse = cs.check_gradient(problem, times, responses, ["depth"], step=0.5)
    assert coarse.nonsmooth == ["depth"]
    assert coarse.error > 1e-4


def test_sensitivities_reuse_the_factorisation_and_leave_the_values():
    study = Study()
    problem, times, responses = models.pressed("triangle", 2)(study)
    plain = problem.solve(times, responses)
    ksp = problem.ksp
    full = problem.solve(times, responses, wrt=list(study.sizes))
    assert problem.ksp is ksp
    assert full.value == plain.value
    assert full.stats.factorizations == plain.stats.factorizations
