"""The plain UFL forms, assembled by DOLFINx: against UFL's derivative, and against the solver."""

import numpy as np
import pytest
import scipy.sparse.linalg
import ufl
from dolfinx import fem
from helpers import BOTTOM, TOP, box, bulge, dimension

import dolfinx_contact_sens as cs
from dolfinx_contact_sens import forms


def fields(cell, degree=2):
    dim = dimension(cell)
    design = box(cell, (3, 2, 1), warp=lambda x: 0.2 * np.array(bulge(x)))
    space = fem.functionspace(design.mesh, ("Lagrange", degree, (dim,)))
    u, V = (
        fem.Function(space),
        fem.Function(fem.functionspace(design.mesh, ("Lagrange", 1, (dim,)))),
    )
    u.interpolate(lambda x: 0.3 * np.array(bulge(x[[1, 0, 2]]))[[1, 0, 2]][:dim])
    V.interpolate(lambda x: np.array(bulge(1.3 * x))[:dim])
    return design, u, ufl.TestFunction(space), V


def vector(form):
    return fem.assemble_vector(fem.form(form)).array


def assert_same(first, second):
    a, b = vector(first), vector(second)
    assert np.abs(a).max() > 1e-3
    assert np.abs(a - b).max() < 1e-12 * np.abs(a).max()


@pytest.mark.parametrize(
    ("cell", "axisymmetric", "material", "formulation"),
    [
        ("triangle", False, cs.NeoHookean(10, 0.3), "total"),
        ("triangle", False, cs.NeoHookean(10, 0.3), "updated"),
        ("quadrilateral", True, cs.MooneyRivlin(1.0, 0.3, 20.0), "updated"),
        ("quadrilateral", True, cs.LinearElastic(10, 0.3), "total"),
        ("tetrahedron", False, cs.StVenantKirchhoff(10, 0.3), "total"),
    ],
)
def test_equations_17_and_27(cell, axisymmetric, material, formulation):
    design, u, v, V = fields(cell, 4 - dimension(cell))
    dx, options = design.dx(degree=3), {"formulation": formulation, "axisymmetric": axisymmetric}
    form = forms.energy_form(material, u, v, dx, **options)
    assert_same(
        forms.energy_fictitious_load(material, u, v, V, dx, **options),
        forms.fictitious_load(form, V),
    )
    assert_same(form, forms.energy_form(material, u, v, dx, axisymmetric=axisymmetric))


@pytest.mark.parametrize(
    ("cell", "axisymmetric"), [("triangle", False), ("quadrilateral", True), ("hexahedron", False)]
)
def test_equations_16_and_72(cell, axisymmetric):
    dim = dimension(cell)
    design, u, v, V = fields(cell, 4 - dim)
    X, ds, options = (
        ufl.SpatialCoordinate(design.mesh),
        design.ds(TOP, degree=5),
        {"axisymmetric": axisymmetric},
    )
    force = [X[0] * X[1], ufl.sin(X[0]), 1.0][:dim]
    for load, measure in ((forms.body_force_form, design.dx(degree=3)), (forms.traction_form, ds)):
        explicit = forms.load_fictitious_load(force, v, V, measure, **options)
        assert_same(explicit, forms.fictitious_load(load(force, v, measure, **options), V))
    ball = cs.Sphere((0.8, 2.9, 0.4)[:dim], 2.0)
    options["penalty"] = 50.0
    explicit = forms.contact_fictitious_load(ball, u, v, V, ds, **options)
    assert_same(
        explicit, forms.fictitious_load(forms.penalty_contact_form(ball, u, v, ds, **options), V)
    )


def plain_solution(design, material, obstacle, penalty, friction=None):
    """The displacement and its shape derivative, by Newton's method on the plain forms."""
    space = fem.functionspace(design.mesh, ("Lagrange", 2, (2,)))
    u, v, ds = fem.Function(space), ufl.TestFunction(space), design.ds(TOP, degree=11)
    R = forms.energy_form(material, u, v, design.dx(degree=4))
    R += forms.penalty_contact_form(obstacle, u, v, ds, penalty=penalty)
    R += forms.pressure_form(-0.05, u, v, design.ds(TOP, degree=11))
    if friction:
        shear = forms.friction_traction(
            obstacle, u, u, ufl.zero(2), friction=friction, penalty=penalty
        )
        R += forms.friction_form(shear, v, ds)
    free = np.repeat(space.tabulate_dof_coordinates()[:, 1] > 1e-9, 2)
    residual, tangent = fem.form(R), fem.form(ufl.derivative(R, u))
    for _ in range(30):
        K = scipy.sparse.linalg.splu(
            fem.assemble_matrix(tangent).to_scipy().tocsr()[free][:, free].tocsc()
        )
        u.x.array[free] -= (step := K.solve(fem.assemble_vector(residual).array[free]))
        if np.abs(step).max() < 1e-13:
            break
    assert np.abs(step).max() < 1e-13
    rate = np.zeros(len(free))
    rate[free] = -K.solve(vector(forms.fictitious_load(R, design.velocity("shape")))[free])
    return u.x.array, rate


def difference_from_solver(count, obstacle, friction=None):
    design, material = box("quadrilateral", (2 * count, count)), cs.NeoHookean(10.0, 0.3)
    design.parameter("shape", 0, velocity=lambda x: bulge(x)[:2])
    contact = cs.Contact(TOP, obstacle, penalty=30.0, friction=friction or 0)
    problem = cs.Problem(
        design,
        material,
        supports=[cs.Displacement(BOTTOM, 0, 0)],
        loads=[cs.Pressure(TOP, 0.05)],
        contacts=[contact],
    )
    result = problem.solve([1], wrt=["shape"])
    ours = result.displacement.x.array, result.displacement_sensitivity["shape"].x.array
    plain = plain_solution(design, material, obstacle, 30.0, friction)
    return np.array(
        [np.linalg.norm(a - b) / np.linalg.norm(b) for a, b in zip(ours, plain, strict=True)]
    )


@pytest.mark.parametrize("friction", [None, 5.0])
def test_solver_equals_the_plain_penalty_form_in_full_contact(friction):
    tilted = cs.Plane((1, 0.9), (0.03, -1))
    value, rate = difference_from_solver(3, tilted, friction)
    assert value < 1e-11
    assert rate < 1e-10


def test_solver_converges_to_the_plain_penalty_form_at_the_edge_of_contact():
    coarse, fine = (difference_from_solver(n, cs.Circle((0.9, 2.4), 1.5)) for n in (4, 24))
    print(coarse, fine)
    assert (fine < [1e-4, 5e-2]).all()
    assert (fine < 0.3 * coarse).all()


def test_a_curve_has_no_plain_distance():
    with pytest.raises(cs.InputError, match="Valid choices: Plane"):
        cs.Spline([(0, 0), (1, 0)]).distance(ufl.as_vector([0, 1]))
