"""The semi-analytical method, against the exact one."""

import models
import numpy as np
import pytest
from helpers import Study


def errors(model, perturbations):
    study = Study()
    problem, times, responses = model(study)
    sizes = np.array(list(study.sizes.values()))

    def scaled(**options):
        result = problem.solve(times, responses, wrt=study.sizes, **options)
        return np.array([list(row.values()) for row in result.gradient.values()]) * sizes

    exact = scaled(method="direct")
    runs = (scaled(method="semi_analytical", perturbation=size) for size in perturbations)
    return [np.max(np.abs(run - exact) / np.abs(exact).max(axis=1, keepdims=True)) for run in runs]


@pytest.mark.parametrize(
    "model",
    [
        models.loaded("quadrilateral", 2),
        models.pressed("hexahedron", 1, penalty=True),
        models.shaped("spline", "quadrilateral"),
        models.formed("triangle", 2),
        models.stacked("triangle", 2),
        models.triangulated,
    ],
)
def test_every_term(model):
    (error,) = errors(model, [1e-6])
    print(f"{error:.1e}")
    assert 1e-13 < error < 1e-6


def test_the_error_falls_with_the_perturbation_and_then_rises():
    large, small, best, tiny = errors(models.pressed("triangle", 2), [1e-3, 1e-4, 1e-5, 1e-11])
    assert large / small == pytest.approx(100, rel=0.1)
    assert best < 0.1 * min(small, tiny)
