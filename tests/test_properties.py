"""What must hold for any model, on seeded random ones."""

import numpy as np
import pytest
import scipy.linalg
import ufl
from dolfinx import mesh as meshes
from helpers import BOTTOM, TOP, boxes, bulge, gradient_error, solve

import dolfinx_contact_sens as cs

SEEDS = range(6)
TIMES = np.array([0.5, 1, 1.5, 2, 2.5, 3])


def renumbered(design, rng):
    """The same design with its nodes, its cells and their corners in another order."""
    mesh, nodes = design.mesh, rng.permutation(len(design.mesh.geometry.x))
    cells = nodes[mesh.geometry.dofmaps[0]]
    cells = cells[:, [1, 2, 0] if cells.shape[1] == 3 else [1, 3, 0, 2]][
        rng.permutation(len(cells))
    ]
    domain = ufl.Mesh(mesh.ufl_domain().ufl_coordinate_element())
    x = mesh.geometry.x[np.argsort(nodes), :2]
    return cs.Design(meshes.create_mesh(mesh.comm, np.ascontiguousarray(cells), domain, x))


def random_model(seed, angle=0.0, shift=(0, 0), length=1.0, stress=1.0, shuffle=False):
    """A block under a tool or a second block, placed anywhere and in any units."""

    def model(p):
        rng = np.random.default_rng(seed)
        counts, rigid = rng.integers(4, 8, 2), seed % 2
        blocks = ((counts[0], 2), (0, 0), (2, 1)), ((counts[1] - 2, 1), (0.4, 1.01), (1.3, 1.5))
        design = boxes(["triangle", "quadrilateral"][seed // 2 % 2], *blocks)
        design = renumbered(design, np.random.default_rng(0)) if shuffle else design
        Q = length * scipy.linalg.expm(np.array([[0, -angle], [angle, 0]]))
        x = design.mesh.geometry.x

        def level(y):
            return lambda x: np.isclose(np.linalg.solve(Q, (x[:2].T - shift).T)[1], y, 0, 1e-3)

        x[:, :2] = x[:, :2] @ Q.T + shift
        p.on(design, **({} if angle or length != 1 else {"shape": bulge}))
        depth, travel = p("depth", rng.uniform(0.04, 0.09)), rng.uniform(0.05, 0.25)
        path = {0: (0, 0), 1: (0, -depth), 2: (travel, -depth), 3: (travel / 3, -0.8 * depth)}
        motion = [cs.Ramp({t: a * u + b * v for t, (u, v) in path.items()}) for a, b in Q.tolist()]
        tool = cs.Circle(tuple(Q @ [0.9, 3.01] + shift), 2 * length, translation=motion)
        penalty = [None, 3e3 * stress / length][seed // 3 % 2]
        friction = p("friction", rng.uniform(0.05, 0.6))
        sides = (level(1), tool) if rigid else (level(1.01), level(1))
        contact = cs.Contact(*sides, friction=friction, penalty=penalty)
        E, nu = p("E", 100 * stress), rng.uniform(0.1, 0.4)
        plastic = cs.J2Plasticity(E, nu, 3 * stress, 20 * stress)
        material = [cs.NeoHookean(E, nu), cs.MooneyRivlin(E / 8, E / 20, 1e4 * stress), plastic]
        base, grip = cs.Displacement(level(0), 0, 0), cs.Displacement(level(1.5), *motion)
        problem = cs.Problem(design, material[seed % 3], supports=[base, grip], contacts=[contact])
        # Forces in the model's own frame and units.
        back = (Q.T / (stress * length**2)).tolist()
        responses = {
            f"{name} {axis}": a * kind(source, "x") + b * kind(source, "y")
            for name, kind, source in (
                ("base", cs.Reaction, base),
                ("contact", cs.ContactForce, contact),
            )
            for axis, (a, b) in zip("xy", back, strict=True)
        }
        return problem, TIMES, responses

    return model


def solved(model):
    result, sizes = solve(model, method="direct")
    rows = [
        [
            result.history[name],
            *(result.gradient_history[name][n] * sizes[n] for n in ("depth", "friction", "E")),
        ]
        for name in result.value
    ]
    return np.array(rows)


@pytest.mark.parametrize("seed", SEEDS)
def test_gradients_match_differences(seed):
    # With seed 5, a status changes within the usual step.
    assert gradient_error(random_model(seed), step=1e-6 if seed == 5 else 3e-5)[0] < 1e-6


@pytest.mark.parametrize("seed", SEEDS)
def test_balance_and_invariance(seed):
    plain, rng = solved(random_model(seed)), np.random.default_rng(seed)
    size = np.abs(plain).max()
    assert plain[:2] == pytest.approx(plain[2:] * (-1 if seed % 2 else 1), abs=1e-11 * size)
    for changes in (
        {"angle": rng.uniform(0, 2 * np.pi), "shift": rng.normal(0, 10, 2)},
        {"length": 10 ** rng.uniform(-4, 3), "stress": 10 ** rng.uniform(-3, 9)},
        {"shuffle": True},
    ):
        assert solved(random_model(seed, **changes)) == pytest.approx(plain, abs=1e-8 * size), (
            changes
        )


@pytest.mark.parametrize("seed", SEEDS)
def test_friction_never_creates_energy(seed):
    """Along a random path, an elastic body at no time gives back more than it took."""
    rng = np.random.default_rng(seed)
    design = boxes("quadrilateral", ((6, 2), (0, 0), (2, 1)), ((3, 1), (0.4, 1), (1.3, 1.5)))
    corners = np.vstack([[0, 0], rng.uniform([-0.04, -0.015], [0.04, -0.002], (4, 2)), [0, 0]])
    motion = [cs.Ramp(dict(enumerate(axis))) for axis in corners.T]
    options = {"friction": rng.uniform(0.1, 1), "penalty": [None, 1e5][seed // 2 % 2]}
    sides = (20 + BOTTOM, cs.Plane((0, 1), (0, 1)) if seed % 2 else 10 + TOP)
    grip = cs.Displacement(20 + TOP, *motion)
    problem = cs.Problem(
        design,
        cs.LinearElastic(100, 0.3),
        supports=[cs.Displacement(10 + BOTTOM, 0, 0), grip],
        contacts=[cs.Contact(*sides, **options)],
    )
    responses = {axis: cs.Reaction(grip, axis) for axis in "xy"}
    responses["stored"] = cs.Integral(lambda s: ufl.inner(s.stress, s.F - ufl.Identity(3)) / 2)
    history = problem.solve(times := np.linspace(0, 5, 41), responses).history
    work = 0
    for axis, ramp in zip("xy", motion, strict=True):
        work += np.cumsum(
            (history[axis][1:] + history[axis][:-1]) / 2 * np.diff([*map(ramp, times)])
        )
    lost = work - history["stored"][1:]
    assert lost.min() > -1e-3 * history["stored"].max()
    assert lost[-1] > 1e-3 * history["stored"].max()
