"""The order of the terms does not matter, and a linearisation belongs to its state."""

import models
import numpy as np
import pytest
from helpers import Study, adjoint_error, solve

from dolfinx_contact_sens._equations.system import StaleStateError, System
from dolfinx_contact_sens._model import model as wiring
from dolfinx_contact_sens._solid.materials.laws import bind

MODELS = {
    "driven and released tools": models.formed("triangle", 2),
    "two bodies": models.stacked("quadrilateral", 1),
}


@pytest.mark.parametrize("name", MODELS)
def test_the_order_of_the_terms_does_not_matter(name, monkeypatch):
    forwards, sizes = solve(MODELS[name], method="direct")
    monkeypatch.setattr(wiring, "System", lambda unknowns, terms: System(unknowns, terms[::-1]))
    backwards = solve(MODELS[name], method="direct")[0]
    adjoint = solve(MODELS[name], method="adjoint")[0]
    assert backwards.value == pytest.approx(forwards.value, rel=1e-9)
    assert adjoint_error(adjoint, forwards, sizes) < 1e-8
    assert adjoint_error(adjoint, backwards, sizes) < 1e-9


def solved(name):
    """A model at its last equilibrium, its unknowns there, and the seeds of all its parameters."""
    study = Study()
    problem, times, _ = MODELS[name](study)
    problem.solve(times[:2])
    model = problem._runner.model
    z = model.system.unknowns.get()
    model.system.start_step()
    return model, z, model.space.design.seeds(list(study.sizes))


@pytest.mark.parametrize("name", MODELS)
def test_a_later_evaluation_leaves_a_state_alone(name):
    model, z, seeds = solved(name)
    system = model.system
    weights = np.random.default_rng(0).normal(size=(len(z), 1))
    multipliers = system.unknowns.to_fields(weights, transposed=True)

    def linearisations(state):
        model.stiffness.assemble(state)
        load = system.jvp(state, seeds.with_rates({}))
        transposed = system.vjp(state, multipliers).resolved().along(seeds.with_rates({}))
        assert transposed == pytest.approx(weights.T @ load, rel=1e-9, abs=1e-12 * abs(load).max())
        return np.hstack([model.stiffness.multiply(weights), load])

    state = system.evaluate(1.01 * z)
    fresh = linearisations(state)
    other = linearisations(system.evaluate(0.3 * z))
    assert np.abs(other - fresh).max() > 1e-3 * np.abs(fresh).max()
    assert linearisations(state) == pytest.approx(fresh, rel=1e-12, abs=1e-13 * abs(fresh).max())


@pytest.mark.parametrize("move_on", [System.start_step, lambda system: system.commit({})])
def test_a_state_of_another_step_is_refused(move_on):
    model, z, seeds = solved("two bodies")
    state = model.system.evaluate(z)
    move_on(model.system)
    with pytest.raises(StaleStateError):
        model.system.tangent(state)
    with pytest.raises(StaleStateError):
        model.system.jvp(state, seeds)


def test_binding_leaves_a_material_as_it_was():
    model, _, _ = solved("driven and released tools")
    materials = model.description.materials
    for material in materials.values() if isinstance(materials, dict) else [materials]:
        before = dict(vars(material))
        law = bind(material, model.bindings)
        assert not isinstance(law, type(material))
        assert all(vars(material)[name] is value for name, value in before.items())
        assert vars(material).keys() == before.keys()
