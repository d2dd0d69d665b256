"""A conditional that jumps at a moving place gets a caveat, and no other does."""

import numpy as np
import pytest
import ufl
from helpers import BOTTOM, LEFT, RIGHT, TOP, box

import dolfinx_contact_sens as cs

I = ufl.Identity(3)
BASE = cs.Displacement(BOTTOM, 0, 0)


@pytest.fixture
def design():
    design = box("triangle", (8, 3))
    design.parameter("L", 2.0, velocity=lambda x: (x[0] / 2, 0))
    design.parameter("H", 1.0, velocity=lambda x: (0, x[1]))
    design.parameter("w", 0.8)
    design.parameter("E", 10.0)
    return design


def jumps(design, wrt, material=None, response=None, times=(1,), method="auto", **model):
    X = ufl.SpatialCoordinate(design.mesh)
    model = {"supports": [BASE], "loads": [cs.Traction(TOP, (0, -0.3 * X[0]))]} | model
    problem = cs.Problem(design, material or cs.LinearElastic(design["E"], 0.3), **model)
    responses = {"J": response or cs.Integral(lambda s: s.u[1])}
    result = problem.solve(times, responses, wrt=wrt, method=method)
    return [caveat.message for caveat in result.warnings if caveat.kind == "jump"]


def test_a_step_in_a_load_matters_only_if_it_moves(design):
    X, w = ufl.SpatialCoordinate(design.mesh), design["w"]

    def found(load, wrt, **options):
        return jumps(design, wrt, loads=[cs.Traction(TOP, (0, load))], **options)

    step = ufl.conditional(X[0] < w, -0.1, 0)
    [message] = found(step, ["w"])
    assert "conditional(X[0] < w, -0.1, 0) in the vector of a Traction" in message
    assert found(step, ["L"], method="adjoint")
    assert found(step, [], method="adjoint")
    assert found(ufl.conditional(w > X[0], -0.1, 0), ["w"])
    assert "sign(" in found(0.1 * ufl.sign(X[0] - w), ["w"])[0]
    assert found(ufl.conditional(ufl.And(X[0] < w, X[0] > 0.3), -0.1, 0), ["w"])
    assert not found(step, [])
    assert not found(step, ["E", "H"])
    assert not found(ufl.conditional(X[0] < 0.4 * design["L"], -0.1, 0), ["L"])
    assert not found(ufl.conditional(X[0] < 5 * w, -0.1, 0), ["w"])
    assert not found(ufl.conditional(ufl.And(X[0] < w, X[1] < 0.5), -0.1, 0), ["w"])
    for continuous in (
        ufl.conditional(X[0] < w, X[0] - w, 0),
        ufl.conditional(X[0] < w, -((w - X[0]) ** 0.3), 0),
        ufl.sign(X[0] - w) * (X[0] - w),
        ufl.min_value(X[0], w),
    ):
        assert not found(0.1 * continuous, ["w", "L"])


def test_a_step_that_is_written_with_abs(design):
    def z():
        return design["w"] - ufl.SpatialCoordinate(design.mesh)[0]

    def found(integrand, wrt="w"):
        return jumps(design, [wrt], response=cs.Integral(lambda s: integrand))

    for sign in (z() / abs(z()), abs(z()) / z(), z() * abs(z()) ** -1):
        [message] = found((1 + sign) / 2)
        assert "abs(" in message
        assert jumps(design, ["w"], loads=[cs.Traction(TOP, (0, 0.1 * sign))])
    assert not found(z() / abs(z()), "E")
    for continuous in (abs(z()) / 2, z() / (0.1 + abs(z())), z() ** 2 / abs(z())):
        assert not found(continuous)


def test_a_shape_gradient_that_is_read_later(design):
    X = ufl.SpatialCoordinate(design.mesh)
    material = cs.LinearElastic(design["E"] * ufl.conditional(X[0] < 0.9, 1, 2), 0.3)
    problem = cs.Problem(design, material, supports=[BASE], loads=[cs.Pressure(TOP, 0.1)])
    for method in ("direct", "adjoint"):
        result = problem.solve([1], {"J": cs.Integral(lambda s: s.u[1])}, wrt=["E"], method=method)
        assert not result.warnings
        result.descent("J")
        assert [caveat.kind for caveat in result.warnings] == ["jump"]


def test_steps_in_each_kind_of_input(design):
    X, w, E = ufl.SpatialCoordinate(design.mesh), design["w"], design["E"]
    step = ufl.conditional(X[0] < w, 1.0, 0.5)
    plate = cs.Plane((0, 1), (0, -1), translation=cs.Ramp({0: (0, 0), 1: (0.05, -0.02)}))
    stepped = cs.LevelSet(lambda x: 1 - ufl.conditional(x[0] < w, 0.02, 0.021) - x[1])
    weak = cs.WeakForm(lambda u, v: -0.1 * step * v[1] * design.ds(TOP))
    for owner, model in {
        "E of LinearElastic": {"material": cs.LinearElastic(E * step, 0.3)},
        "a BodyForce": {"loads": [cs.BodyForce((0, -step))]},
        "a WeakForm": {"loads": [weak]},
        "a Displacement": {"supports": [BASE, cs.Displacement(TOP, y=0.01 * step)]},
        "the friction": {"contacts": [cs.Contact(TOP, plate, friction=0.1 * step)], "loads": []},
        "a LevelSet": {"contacts": [cs.Contact(TOP, stepped)], "loads": []},
        "a response": {"response": cs.Integral(lambda s: step)},
    }.items():
        [message] = jumps(design, ["w"], **model)
        assert owner in message
    # Where nothing touches, the friction has no effect.
    ball = cs.Circle((1.7, 1.49), 0.5)
    assert not jumps(design, ["w"], contacts=[cs.Contact(TOP, ball, friction=step)], loads=[])


def test_switches_of_the_state(design):
    def found(f, kind=cs.Integral):
        return jumps(design, ["E"], response=kind(f))

    [message] = found(lambda s: ufl.conditional(s.von_mises > 0.3, 1, 0))
    assert "conditional(s.von_mises > 0.3, 1, 0) in a response" in message
    assert found(lambda s: ufl.sign(s.stress[0, 1]))
    assert not found(lambda s: ufl.conditional(s.von_mises > 0.3, s.von_mises - 0.3, 0))
    assert not found(lambda s: abs(s.stress[0, 1]) + s.von_mises, cs.SmoothMax)
    step = cs.PointValue(lambda s: ufl.conditional(s.von_mises > 0.3, s.u[1], 0), (1, 0.5))
    assert not jumps(design, ["E"], response=step)


def test_a_bilinear_law_is_quiet_and_a_kink_in_an_energy_is_not(design):
    E, knee = design["E"], -0.015

    def material(extra):
        def energy(F):
            strain = ufl.sym(F) - I
            return E * ufl.inner(strain, strain) / 2 + extra(ufl.tr(strain) - knee)

        return cs.Hyperelastic(energy)

    assert not jumps(design, ["E"], material(lambda e: ufl.conditional(e < 0, 3 * e**2, 0)))
    assert not jumps(design, ["E"], material(lambda e: 3 * ufl.min_value(e, 0) ** 2))
    [message] = jumps(design, ["E"], material(lambda e: -1e-4 * ufl.max_value(-e, 0)))
    assert "max_value" in message


def test_a_switch_that_all_points_cross_at_one_time(design):
    def material(damage):
        def update(F, old, dt):
            strain = ufl.sym(F) - I
            new = old["damage"] + dt * damage(strain[0, 0] - 0.01 * design["w"])
            return design["E"] * (1 - new) * strain, {"damage": new}

        return cs.Inelastic(update, {"damage": 0.0}, finite_strain=False)

    supports = [cs.Roller(LEFT), cs.Roller(BOTTOM), cs.Displacement(RIGHT, x=lambda t: 0.04 * t)]
    options = {"times": np.linspace(0.25, 1, 4), "supports": supports, "loads": []}
    assert jumps(design, ["w"], material(lambda e: ufl.conditional(e > 0, 0.1, 0)), **options)
    assert not jumps(design, ["w"], material(lambda e: ufl.conditional(e > 0, e, 0)), **options)
