"""The reproducing kernel particle basis."""

import functools

import gmsh
import models
import numpy as np
import pytest
import ufl
from helpers import BOTTOM, CELLS, LEFT, RIGHT, TOP, box, boxes, bulge, dimension, gradient_error

import dolfinx_contact_sens as cs


def everywhere(x):
    return x[0] == x[0]


def error(design, basis, exact, material=None, **options):
    """The L2 error for the loads and the boundary values of a displacement, at small strain."""
    X = ufl.SpatialCoordinate(design.mesh)
    u = ufl.as_vector(exact(X))
    force = -ufl.div(2 * ufl.sym(ufl.grad(u)) + ufl.div(u) * ufl.Identity(len(X)))
    load = cs.WeakForm(lambda _, v: ufl.dot(force, v) * design.dx() + 1e-300 * v[0] * design.dx())
    problem = cs.Problem(
        design,
        material or cs.LinearElastic(2.5, 0.25),
        supports=[cs.Displacement(everywhere, *u)],
        loads=[load],
        basis=basis,
        **options,
    )
    return problem.solve([1], {"e": cs.Integral(lambda s: (s.u - u) ** 2) ** 0.5}).value["e"]


@pytest.mark.parametrize("cell", CELLS)
@pytest.mark.parametrize("order", [1, 2])
def test_patch(cell, order):
    design = box(cell, (4, 3, 3), warp=lambda x: 0.2 * np.array(bulge(x)))
    dim = dimension(cell)
    A = 0.01 * np.array([[1, 2, -1], [0.5, -3, 1], [2, 1, 4]])[:dim, :dim]

    def linear(X):
        return ufl.as_matrix(A.tolist()) * X + ufl.as_vector([0.1] * dim)

    assert error(design, cs.RKPM(order), linear, cs.NeoHookean(1, 0.3)) < 1e-12


@pytest.mark.parametrize(("order", "rate"), [(1, 2), (2, 3)])
def test_rate_of_convergence(order, rate):
    def wavy(X):
        return ufl.sin(2 * X[0] + X[1]), ufl.cos(X[0] - 2 * X[1])

    coarse, fine = (error(box("triangle", (2 * n, n)), cs.RKPM(order), wavy) for n in (8, 16))
    print(f"order {order}: errors {coarse:.2e}, {fine:.2e}, rate {np.log2(coarse / fine):.2f}")
    assert rate - 0.2 < np.log2(coarse / fine) < rate + 0.8
    assert fine > error(box("triangle", (32, 16)), None, wavy)


@pytest.mark.parametrize(
    ("model", "order", "options"),
    [
        (models.pressed("triangle", 2), 1, {}),
        (models.pressed("quadrilateral", 2, axisymmetric=True, penalty=True), 2, {}),
        (models.formed("triangle", 2), 1, {"step": 5e-5, "fourth_order": True}),
        (models.resting("triangle"), 1, {}),
        (models.stacked("triangle", 2), 1, {"step": 3e-5}),
    ],
)
def test_gradients_against_rebuilt_kernels(model, order, options, monkeypatch):
    monkeypatch.setattr(cs, "Problem", functools.partial(cs.Problem, basis=cs.RKPM(order)))
    assert gradient_error(model, **options)[0] < 1e-6


def test_gradient_in_3d():
    def model(p):
        design = p.on(box("hexahedron", (3, 2, 2)), shape=bulge)
        contact = cs.Contact(TOP, cs.Sphere((0.8, 3.0, 0.3), 2.1), friction=0.3)
        base = cs.Displacement(BOTTOM, 0, 0, 0)
        problem = cs.Problem(
            design, cs.NeoHookean(10, 0.3), supports=[base], contacts=[contact], basis=cs.RKPM()
        )
        return problem, [1], {axis: cs.ContactForce(contact, axis) for axis in "xy"}

    assert gradient_error(model)[0] < 1e-6


def test_only_particles_are_unknowns_and_supports_hold():
    design = box("quadrilateral", (8, 4))
    clamp = cs.Displacement(LEFT, 0, 0)
    problem = cs.Problem(
        design,
        cs.NeoHookean(10, 0.3),
        supports=[clamp],
        loads=[cs.Traction(RIGHT, (0, 0.1))],
        basis=cs.RKPM(),
        degree=1,
    )
    responses = {"held": cs.Integral(lambda s: s.u**2, facets=LEFT), "R": cs.Reaction(clamp, "y")}
    assert problem.solve([1], responses).value == pytest.approx({"held": 0, "R": -0.1}, abs=1e-13)
    assert problem.solve([1]).displacement.function_space.ufl_element().degree == 2
    assert problem.ksp.getOperators()[0].size[0] == 2 * (8 * 5 + 2 * 9)


@pytest.mark.parametrize("order", [1, 2])
def test_kernels_cross_no_gap(order):
    """Two bodies that touch; and a fork, one of whose prongs is pulled while its root is held."""
    apart = boxes("quadrilateral", ((8, 3), (0, 0), (2, 0.5)), ((8, 3), (0, 0.5), (2, 1)))

    def fork(_):
        occ = gmsh.model.occ
        occ.cut(
            [(2, occ.addRectangle(-0.4, 0, 0, 2.4, 1))],
            [(2, occ.addRectangle(0, 0.499, 0, 3, 0.002))],
        )
        gmsh.option.setNumber("Mesh.MeshSizeMax", 0.16)
        gmsh.option.setNumber("Mesh.MeshSizeExtendFromBoundary", 0)

    for design in (apart, cs.Design.from_gmsh(fork)):
        problem = cs.Problem(
            design,
            cs.LinearElastic(10, 0.3),
            supports=[cs.Displacement(lambda x: x[0] < 1e-9, 0, 0)],
            loads=[cs.Force((2, 1), (0, 0.01))],
            basis=cs.RKPM(order),
        )
        tips = {y: cs.PointValue(lambda s: s.u[1], (2, y)) for y in (0, 1)}
        value = problem.solve([1], tips).value
        assert abs(value[0]) < (1e-12 if design is apart else 0.1) * value[1]


def test_wrong_input():
    def solve(counts, basis, **options):
        supports = [cs.Displacement(LEFT, 0, 0)]
        design = box("quadrilateral", counts)
        cs.Problem(design, cs.LinearElastic(1, 0), supports=supports, basis=basis, **options).solve(
            [1]
        )

    with pytest.raises(
        cs.InputError, match=r"too few neighbours at \(.*Raise the support from 0.9"
    ):
        solve((4, 4), cs.RKPM(support=0.9))
    with pytest.raises(cs.InputError, match="more cells across"):
        solve((8, 1), cs.RKPM(2))
    with pytest.raises(cs.InputError, match="no iterative solver"):
        solve((4, 4), cs.RKPM(), solver="iterative")
    with pytest.raises(cs.InputError, match="Valid choices: 1, 2"):
        cs.RKPM(3)
