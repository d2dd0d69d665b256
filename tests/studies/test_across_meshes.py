"""Load cases, and optimisations that remesh or refine."""

import json

import adaptive_models as models
import numpy as np
import pytest
from helpers import BOTTOM, LEFT, RIGHT, TOP, box

import dolfinx_contact_sens as cs

BOUNDS = {"r": (0.3, 3.8)}


def two_cases():
    """A bar of height h, pulled by P or pressed by 0.5, yields by 2 P / (E h) or h / (2 E)."""
    design = box("triangle", (2, 2))
    h = design.parameter("h", 1.0, velocity=lambda x: (0 * x[0], x[1] ** 2))
    steel = cs.LinearElastic(design.parameter("E", 100.0), 0.0)
    supports = [cs.Roller(LEFT), cs.Roller(BOTTOM)]
    pull = cs.Traction(RIGHT, (design.parameter("P", 1.0) / h, 0))
    pulled = cs.Problem(design, steel, supports=supports, loads=[pull])
    lid = cs.Plane((0, h), (0, -1), drive=cs.Drive((0, -1), cs.Ramp({0: 0, 2: 1})))
    pressed = cs.Problem(design, steel, supports=supports, contacts=[cs.Contact(TOP, lid)])
    stretch = cs.PointValue(lambda s: s.u[0], (2, 0))
    return pulled, stretch - cs.Motion(lid, "y").of(pressed, [1, 2])


@pytest.mark.parametrize("method", ["direct", "adjoint", "semi_analytical"])
@pytest.mark.parametrize("accuracy", [None, 0.01])
def test_a_response_of_two_load_cases(method, accuracy):
    problem, both = two_cases()
    result = problem.solve([1], {"u": both}, wrt=["h", "E", "P"], method=method, accuracy=accuracy)
    assert result.value["u"] == pytest.approx(0.025)
    assert result.gradient["u"] == pytest.approx({"h": -0.015, "E": -2.5e-4, "P": 0.02})
    assert "idle parameter" not in [caveat.kind for caveat in result.warnings]


def test_two_load_cases_are_optimised_together(tmp_path):
    problem, both = two_cases()
    log = problem.design.mesh.comm.bcast(tmp_path) / "log.json"
    assert cs.check_gradient(problem, [1], {"u": both}, ["h", "E", "P"]).error < 1e-7
    best = cs.optimize(problem, [1], both, bounds={"h": (0.8, 3)}, log=log, tolerance=1e-8)
    assert best.parameters["h"] == pytest.approx(2, rel=1e-3)
    assert best.value == pytest.approx(0.02)


def test_the_load_cases_must_share_a_design():
    with pytest.raises(cs.InputError, match="same Design"):
        two_cases()[0].solve([1], {"u": two_cases()[1]})


def test_a_load_case_has_no_history():
    problem, _ = two_cases()
    final = cs.Time().of(problem, [1, 2])
    for attempt in (lambda: final.at(1), final.max, final.min, final.integral):
        with pytest.raises(cs.InputError, match="only its final value"):
            attempt()


def test_a_fillet_grows_fivefold_from_two_first_meshes():
    radii = []
    for size in (0.6, 0.35):
        problem, objective = models.fillet(size)
        best = cs.optimize(problem, [1], objective, bounds=BOUNDS, remesh=True, accuracy=0.01)
        assert best.success
        assert best.result.value["objective"] == pytest.approx(best.value)
        radii.append(best.parameters["r"])
    problem, objective = models.fillet(0.06, radii[1])
    finest = cs.optimize(problem, [1], objective, bounds={"r": (1.9, 2.2)}).parameters["r"]
    print(radii, finest)
    assert min(radii) > 5 * 0.4
    assert radii == pytest.approx([finest] * 2, rel=0.01)


@pytest.mark.parametrize("stop", [3, *(pytest.param(k, marks=pytest.mark.costly) for k in (2, 5))])
def test_a_run_across_meshes_resumes_from_its_log(tmp_path, stop):
    problem, objective = models.fillet()
    options = {"bounds": BOUNDS, "remesh": True, "accuracy": 0.01}
    whole = cs.optimize(problem, [1], objective, **options)
    assert whole.success
    assert "doubt" not in whole.message
    assert whole.result.error["objective"] < 0.01 * whole.value
    assert whole.result.gradient_error["objective"]["r"] < 0.01
    log = problem.design.mesh.comm.bcast(tmp_path) / "log.json"
    seen = []

    def interrupt(entry):
        seen.append(entry)
        if len(seen) == stop:
            raise ZeroDivisionError

    problem, objective = models.fillet()
    with pytest.raises(ZeroDivisionError):
        cs.optimize(problem, [1], objective, log=log, callback=interrupt, **options)
    assert json.loads(log.read_text())["mesh"]
    problem, objective = models.fillet()
    resumed = cs.optimize(problem, [1], objective, log=log, **options)
    assert resumed.parameters == pytest.approx(whole.parameters)
    assert len(resumed.history) == len(whole.history)
    with pytest.raises(cs.InputError, match="another"):
        cs.optimize(problem, [1], objective, log=log, bounds=BOUNDS)


def test_a_limit_on_the_curvature_holds_across_meshes():
    problem, _ = models.fillet(radius=2.5)
    limit = cs.Curvature("fillet"), None, 1 / 0.6
    area = cs.Integral(lambda s: 1)
    best = cs.optimize(problem, [1], area, bounds=BOUNDS, constraints=[limit], remesh=True)
    assert best.parameters["r"] == pytest.approx(0.6, rel=1e-3)
    assert best.value == pytest.approx(52 + 0.36 * (1 - np.pi / 4), rel=1e-5)


def test_a_gain_that_is_mostly_the_meshs_noise_is_reported():
    problem, objective = models.fillet(2.0, 1.3)
    best = cs.optimize(problem, [1], objective, bounds=BOUNDS, remesh=True)
    assert "A new mesh alone" in best.message


def test_an_accuracy_that_is_missed_is_in_the_message():
    problem, objective = models.fillet(radius=2.0)
    limits = {"accuracy": 1e-4, "max_unknowns": 1000}
    best = cs.optimize(problem, [1], objective, bounds={"r": (1.9, 2.2)}, **limits)
    assert "accuracy is in doubt" in best.message
    assert "accuracy" in [caveat.kind for caveat in best.result.warnings]


def test_remeshing_needs_a_cad():
    problem, both = two_cases()
    with pytest.raises(cs.InputError, match="from a CAD"):
        cs.optimize(problem, [1], both, bounds={"h": (0.8, 3)}, remesh=True)
