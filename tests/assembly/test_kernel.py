"""The pointwise kernels and their derivatives, against DOLFINx's assembly of the same integrand."""

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from dolfinx import fem
from dolfinx.mesh import create_unit_square
from helpers import TOP, box, bulge

import dolfinx_contact_sens as cs
from dolfinx_contact_sens._assembly.fields import DiscreteField
from dolfinx_contact_sens._assembly.form import PointForm, Pointwise
from dolfinx_contact_sens._assembly.points import Points
from dolfinx_contact_sens._design_interface import core_of


def functions(u, X):
    a, b = u[0] + 0.4, 0.3 + u[1] * X[0]
    smooth = [ufl.sqrt, ufl.exp, ufl.ln, ufl.sin, ufl.cos, ufl.tan, ufl.sinh, ufl.cosh, ufl.tanh]
    smooth += [ufl.asin, ufl.acos, ufl.atan, ufl.erf]
    total = sum((1 + i) * f(a * b) for i, f in enumerate(smooth)) + ufl.atan2(a, b) + a**b + b**-2.5
    choice = ufl.Or(ufl.And(ufl.gt(a, 0.42), ufl.Not(ufl.ge(b, 0.33))), ufl.eq(a, b))
    total += ufl.conditional(choice, a**3, b / a) + ufl.sign(u[0]) * abs(a - 0.43) + a**-2
    return (total + ufl.max_value(a, b + 0.1) * ufl.min_value(a * a, b / 2)) * u


def tensors(u, X):
    F, (i, j, k) = ufl.Identity(2) + ufl.grad(u), ufl.indices(3)
    A = (
        ufl.cofac(F)
        + ufl.dev(ufl.inv(F)) * ufl.skew(F)
        + ufl.nabla_grad(u * X[1])
        + ufl.outer(u, X)
    )
    B = ufl.variable(ufl.elem_mult(F, F.T))
    rate = ufl.diff(ufl.det(B) * B * B, B)
    return ufl.as_vector(A[j, i] * rate[k, j, k, 1] + F[j, j] * u[i], i) + ufl.perp(u) * ufl.div(
        u
    ) * ufl.curl(u)


def three_by_three(u, X):
    A = ufl.as_matrix([[2, u[0], X[1]], [u[1], 3 + u[0], X[0] * u[1]], [u[0] ** 2, -X[0], 4]])
    B = ufl.inv(A) + ufl.cofac(A).T * ufl.dev(A) + ufl.det(A) * ufl.sym(A) * ufl.tr(A)
    return ufl.as_vector([ufl.inner(B, A * A), ufl.cross(B[0, :], A[:, 1])[2]]) / 100


@pytest.mark.parametrize("integrand", [functions, tensors, three_by_three])
@pytest.mark.parametrize("on_facets", [False, True])
def test_values_and_derivatives(integrand, on_facets):
    design = box("quadrilateral", (3, 2), warp=lambda x: 0.2 * np.array(bulge(x)))
    design.parameter("shape", 0, velocity=lambda x: bulge(x)[:2])
    mesh, regions, X = design.mesh, core_of(design).regions(), ufl.SpatialCoordinate(design.mesh)
    space = fem.functionspace(mesh, ("Lagrange", 2, (2,)))
    u, direction, field = fem.Function(space), fem.Function(space), DiscreteField.on(space)
    u.interpolate(lambda x: 0.2 * np.array(bulge(x))[:2] + 0.01)
    direction.x.array[:] = np.random.default_rng(0).normal(size=u.x.array.size)
    field.array[:] = u.x.array.reshape(-1, 2)
    if on_facets:
        points, measure = (
            Points.in_facets(mesh, regions.facets(TOP, ""), 4),
            design.ds(TOP, degree=4),
        )
    else:
        points, measure = Points.in_cells(mesh, regions.cells(None, ""), 4), design.dx(degree=4)
    factor = 2 + ufl.FacetNormal(mesh)[0] if on_facets else 1
    form = PointForm(
        points,
        factor * ufl.dot(integrand(field.symbol, X), field.test) * points.measure,
        [field],
        [field],
    )
    reference = factor * ufl.dot(integrand(u, X), ufl.TestFunction(space)) * measure

    def expected(form):
        return pytest.approx(fem.assemble_vector(fem.form(form)).array, rel=1e-11, abs=1e-11)

    state = form.sample()
    field.array[:] = np.nan  # A state holds all that the linearisations read.
    assert form.sums(state)[0].ravel() == expected(reference)
    seeds = core_of(design).seeds(["shape"])
    assert form.jvp(state, seeds)[0].ravel() == expected(
        cs.forms.fictitious_load(reference, design.velocity("shape"))
    )
    block, product = form.blocks(state)[0], np.zeros_like(field.array)
    nodal = direction.x.array.reshape(-1, 2)
    np.add.at(product, block.rows, np.einsum("eij,ej->ei", block.values, nodal[block.columns]))
    assert product.ravel() == expected(ufl.derivative(reference, u, direction))
    seeds = seeds.with_rates({field: nodal[:, :, None]})
    forward = np.sum(form.jvp(state, seeds)[0][:, :, 0] * nodal[::-1])
    assert form.vjp(state, {field: nodal[::-1, :, None]}).along(seeds) == pytest.approx(
        forward, rel=1e-12
    )


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_a_constant_is_read_anew_in_any_precision(dtype):
    mesh = create_unit_square(MPI.COMM_SELF, 2, 1)
    constant = fem.Constant(mesh, np.array([1, 2], dtype))
    values = Pointwise(Points.bare(mesh, 5), constant[0] + 10 * constant[1])
    assert values.values() == pytest.approx(21)
    constant.value = [3, 4]
    assert values.values() == pytest.approx(43)
