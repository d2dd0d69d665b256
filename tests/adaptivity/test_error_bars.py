"""The estimates on real jobs, where a contact is narrower than the cells."""

import sys

import numpy as np
import pytest
from helpers import ROOT

sys.path.append(str(ROOT / "benchmarks"))
import jobs


def solve(family, seed, **options):
    problem, times, force, name = jobs.job(family, seed)
    times = jobs.until_read(family, times)
    result = problem.solve(times, {"F": force}, wrt=[name], **options)
    return result, name


@pytest.mark.costly
def test_two_meshes_that_agree_by_chance_leave_the_ripple_in_the_estimate():
    """The last two meshes agree on the derivative to 0.3%, and both are about 1% off."""
    result, name = solve("three_point_bending", 1, accuracy=1e-5, max_unknowns=20_000)
    span = float(result.design[name])
    forces = []
    for share in (0.98, 1.02):
        problem, times, force, _ = jobs.job("three_point_bending", 1, 0.25)
        problem.design.update({name: share * span})
        forces.append(problem.solve(times, {"F": force}).value["F"])
    # The force is nearly a power of the span, so this secant has no error of curvature.
    secant = np.log(forces[1] / forces[0]) / np.log(1.02 / 0.98) * result.value["F"] / span
    ratio = abs(result.gradient["F"][name] - secant) / result.gradient_error["F"][name]
    print(ratio)
    assert 0.2 < ratio < 2


@pytest.mark.costly
def test_refinement_stops_where_a_sharp_corner_makes_finer_cells_noisier():
    """The hook is a beam, so its first mesh is within 1%. One with 13,500 unknowns is 6% off."""
    first, name = solve("snap_fit", 1)
    result, _ = solve("snap_fit", 1, accuracy=1e-3)
    assert result.value["F"] == pytest.approx(first.value["F"], abs=2 * result.error["F"])
    assert result.error["F"] < 0.02 * result.value["F"]
    assert result.gradient["F"][name] == pytest.approx(first.gradient["F"][name], rel=0.02)
    [caveat] = [caveat for caveat in result.warnings if caveat.kind == "accuracy"]
    assert "Round that corner" in caveat.message


@pytest.mark.costly
def test_one_step_and_two_that_are_equally_wrong_do_not_hide_the_error():
    """They agree to 0.08%, and sixteen steps give 0.65% less."""
    problem, _, force, _ = jobs.job("pin_in_lug", 210)
    finely = problem.solve(np.linspace(0, 1, 17)[1:], {"F": force}).value["F"]
    result = problem.solve([1], {"F": force}, accuracy=0.05)
    assert 0.3 < abs(result.value["F"] - finely) / result.error["F"] < 2
