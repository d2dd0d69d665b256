"""What a folder of checkpoints gives a run whose task has changed."""

import numpy as np
import pytest
from dolfinx import fem
from helpers import BOTTOM, LEFT, TOP, box

import dolfinx_contact_sens as cs

SAG = {"sag": cs.PointValue(lambda s: -s.u[1], (0, 1))}


def pad(last_load):
    """It yields under a load of 1, and collapses under one of 1.15."""
    load = cs.Traction(TOP, (0, -cs.Ramp({0: 0, 1: 0.5, 2: last_load})))
    material = cs.J2Plasticity(1e3, 0.3, 1.0, finite_strain=False)
    supports = [cs.Roller(LEFT), cs.Roller(BOTTOM)]
    design = box("quadrilateral", (2, 2))
    return cs.Problem(design, material, supports=supports, loads=[load], degree=1)


def names(folder):
    return sorted(path.name for path in folder.iterdir())


@pytest.mark.parametrize(("last_load", "times"), [(3, [1, 1.1]), (0.8, [1, 2]), (3, [1, 1.25])])
def test_a_step_that_failed_part_way_blocks_no_rerun(last_load, times, tmp_path):
    with pytest.raises(cs.ConvergenceError):
        pad(3).solve([1, 2], checkpoint=tmp_path)
    assert len(names(tmp_path)) > 1
    problem = pad(last_load)
    fresh = problem.solve(times, SAG)
    resumed = problem.solve(times, SAG, checkpoint=tmp_path)
    assert resumed.history["sag"] == pytest.approx(fresh.history["sag"], rel=1e-9)
    assert resumed.stats.newton_iterations < fresh.stats.newton_iterations
    assert names(tmp_path) == ["step_0000000.npz", "step_0000001.npz"]


def test_the_steps_after_a_gap_are_not_mixed_in(tmp_path):
    pad(1.1).solve([1, 1.5, 1.8, 2], checkpoint=tmp_path)
    pad(1.1).solve([1], checkpoint=tmp_path)
    assert len(names(tmp_path)) == 4
    (tmp_path / "step_0000001.npz").unlink()
    pad(0.8).solve([1, 1.2], checkpoint=tmp_path)
    result = pad(0.8).solve([1, 1.2, 2], SAG, checkpoint=tmp_path)
    assert result.value["sag"] == pytest.approx(0.8e-3 * (1 - 0.3**2))
    assert len(names(tmp_path)) == 3


def under_a_function(load, time):
    """A block under a load that is a Function, and is applied over one unit of time."""
    design = box("quadrilateral", (2, 2))
    function = fem.Function(fem.functionspace(design.mesh, ("DG", 0)))
    function.x.array[:] = -load
    traction = cs.Traction(TOP, (0, cs.Ramp({time - 1: 0, time: function})))
    supports = [cs.Displacement(BOTTOM, 0, 0)]
    return cs.Problem(design, cs.LinearElastic(1, 0), supports=supports, loads=[traction])


def test_a_model_that_differs_only_in_a_function(tmp_path):
    under_a_function(1e-2, 1).solve([1], checkpoint=tmp_path / "large")
    with pytest.raises(cs.InputError, match="no equilibria"):
        under_a_function(1.01e-2, 1).solve([1], checkpoint=tmp_path / "large")
    # So small a change leaves next to no residual.
    under_a_function(1e-8, 1).solve([1], checkpoint=tmp_path / "small")
    result = under_a_function(1.01e-8, 1).solve([1], SAG, checkpoint=tmp_path / "small")
    assert result.value["sag"] == pytest.approx(1.01e-8, rel=1e-6, abs=0)
    # It is idle in the saved step.
    under_a_function(1e-2, 2).solve([1], checkpoint=tmp_path / "idle")
    result = under_a_function(2e-2, 2).solve([1, 2], SAG, checkpoint=tmp_path / "idle")
    assert result.history["sag"] == pytest.approx(np.array([0, 2e-2]))


def test_a_model_that_differs_only_in_its_history_of_friction(tmp_path):
    def dragged(back):
        path = cs.Ramp({0: 0, 1: 0, 2: back, 3: 0.1}), cs.Ramp({0: 0, 1: -0.1})
        contact = cs.Contact(TOP, cs.Plane((0, 1), (0, -1), translation=path), friction=0.3)
        base = cs.Displacement(BOTTOM, 0, 0)
        design = box("quadrilateral", (2, 1))
        return cs.Problem(design, cs.LinearElastic(10, 0), supports=[base], contacts=[contact])

    dragged(0.5).solve([1, 2, 3], checkpoint=tmp_path)
    with pytest.raises(cs.InputError, match="different model"):
        dragged(-0.5).solve([1, 2, 3], checkpoint=tmp_path)
    with pytest.raises(cs.InputError, match="times differ"):
        dragged(0.5).solve([1, 3], checkpoint=tmp_path)
