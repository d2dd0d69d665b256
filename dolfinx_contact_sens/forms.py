"""The energy, load and contact forms and their fictitious loads, as plain UFL.

Equation numbers are those of N. H. Kim's chapter "Shape design sensitivity analysis of
nonlinear structural systems". Equilibrium is ``energy + contact - load = 0``, and the
sensitivity equation has the same tangent, with minus the fictitious loads on the right.

Throughout, ``u`` is the displacement, ``v`` its test function, ``V`` a design velocity, and
``dx`` and ``ds`` are measures of the undeformed body. A ``material`` is one of the package's
elastic materials, or a function ``energy(F)`` of a 3 x 3 deformation gradient. An ``obstacle``
is a function that gives the signed distance of a point, such as ``Circle(...).distance``.

Any consistent units will do. Stresses are positive in tension, a contact pressure is positive in
compression, and a gap is positive when open.
"""

import functools
from collections.abc import Callable
from typing import Any

import ufl

from ._errors import InputError, unknown

__all__ = [
    "body_force_form",
    "cauchy_stress",
    "contact_fictitious_load",
    "deformation_gradient",
    "energy_fictitious_load",
    "energy_form",
    "fictitious_load",
    "first_piola_stress",
    "friction_form",
    "friction_traction",
    "gap_and_normal",
    "gradient",
    "load_fictitious_load",
    "penalty_contact_form",
    "pressure_form",
    "stress_form",
    "traction_form",
    "von_mises",
]

_I = ufl.Identity(3)
_TINY = 1e-100  # A square that counts as zero. It keeps the derivative of a root finite.
_ON_AXIS = 1e-16  # A point is on the axis if r^2 is at most this share of its cell's Jacobian.


def _position(u: Any) -> Any:
    return ufl.SpatialCoordinate(ufl.domain.extract_unique_domain(u))


def _revolved(u: Any, axisymmetric: bool) -> Any:
    """What turns a measure in the plane into one of the full circle."""
    return 2 * ufl.pi * _position(u)[0] if axisymmetric else 1


def _is_updated(formulation: str, material: Any = None) -> bool:
    if formulation not in ("total", "updated"):
        raise unknown("formulation", formulation, ["total", "updated"])
    # At small strain the two configurations are not told apart.
    return formulation == "updated" and getattr(material, "finite_strain", True)


def _padded(vector: Any) -> Any:
    return vector if len(vector) == 3 else ufl.as_vector([vector[0], vector[1], 0])


def gradient(u: Any, *, axisymmetric: bool = False) -> Any:
    """The 3 x 3 gradient of a vector field, in plane strain, axisymmetry or 3D.

    Args:
        u: A vector field with 2 or 3 components.
        axisymmetric: Whether a 2D mesh is the section (r, z) of a body of revolution, and not in
            plane strain.

    Returns:
        The matrix du_i/dX_j, by the undeformed coordinates. In 2D its last diagonal entry is zero,
        or u_r / r in axisymmetry.
    """
    G = ufl.grad(u)
    if len(u) == 3:
        return G
    hoop = 0
    if axisymmetric:
        r = _position(u)[0]
        cell = abs(ufl.det(ufl.Jacobian(ufl.domain.extract_unique_domain(u))))
        # On the axis u_r / r tends to du_r / dr.
        off = ufl.gt(r * r, _ON_AXIS * cell)
        hoop = ufl.conditional(off, 1 / r, 0) * u[0] + ufl.conditional(off, 0, 1) * G[0, 0]
    return ufl.as_matrix([[G[0, 0], G[0, 1], 0], [G[1, 0], G[1, 1], 0], [0, 0, hoop]])


def deformation_gradient(u: Any, *, axisymmetric: bool = False) -> Any:
    """The 3 x 3 deformation gradient F.

    Args:
        u: The displacement.
        axisymmetric: Whether a 2D mesh is the section (r, z) of a body of revolution, and not in
            plane strain.

    Returns:
        F = I + grad(u), which has no unit.
    """
    return _I + gradient(u, axisymmetric=axisymmetric)


def first_piola_stress(material: Any, H: Any) -> Any:
    """The stress P = dW/dF at the 3 x 3 displacement gradient H = F - I.

    Args:
        material: An elastic material, or a function ``energy(F)`` that gives the strain energy per
            undeformed volume.
        H: The displacement gradient, as ``gradient`` gives it.

    Returns:
        The 3 x 3 first Piola-Kirchhoff stress, in force per undeformed area, positive in tension.
    """
    H = ufl.variable(H)
    if hasattr(material, "strain_energy"):
        return ufl.diff(material.strain_energy(H), H)
    if not callable(material):
        raise InputError(f"Expected an elastic material or a function energy(F), not {material!r}.")
    return ufl.diff(material(_I + H), H)


def cauchy_stress(P: Any, F: Any) -> Any:
    """The Cauchy stress that belongs to a first Piola-Kirchhoff stress (Eq. 23).

    Args:
        P: The 3 x 3 first Piola-Kirchhoff stress, in force per undeformed area.
        F: The 3 x 3 deformation gradient.

    Returns:
        P F^T / det(F), in force per deformed area, positive in tension.
    """
    return P * F.T / ufl.det(F)


def von_mises(stress: Any) -> Any:
    """The von Mises stress. Its derivative is zero, not NaN, where it vanishes.

    Args:
        stress: A 3 x 3 stress, usually the Cauchy stress.

    Returns:
        sqrt(3/2 s : s) of the deviator s, in the unit of the stress. It is never negative.
    """
    deviator = ufl.dev(stress)
    square = 1.5 * ufl.inner(deviator, deviator)
    return ufl.conditional(ufl.gt(square, _TINY), ufl.sqrt(square), 0.0)


def stress_form(
    P: Any, F: Any, v: Any, dx: Any, *, formulation: str = "total", axisymmetric: bool = False
) -> Any:
    """The virtual work of a first Piola-Kirchhoff stress (Eq. 2, or Eq. 20 if updated).

    Args:
        P: The 3 x 3 first Piola-Kirchhoff stress, in force per undeformed area.
        F: The 3 x 3 deformation gradient.
        v: The displacement's test function.
        dx: A measure of the undeformed volume.
        formulation: "total" or "updated" Lagrangian. Both give the same value.
        axisymmetric: Whether a 2D mesh is the section (r, z) of a body of revolution. The integral
            is then over the full circle.

    Returns:
        A linear form in v: the internal virtual work, which stands as the energy form does.
    """
    dF = gradient(v, axisymmetric=axisymmetric)
    if _is_updated(formulation):
        work = ufl.inner(cauchy_stress(P, F), ufl.sym(dF * ufl.inv(F))) * ufl.det(F)
    else:
        work = ufl.inner(P, dF)  # Equal to S : sym(F^T dF), without the inverse of F.
    return work * _revolved(v, axisymmetric) * dx


def energy_form(
    material: Any,
    u: Any,
    v: Any,
    dx: Any,
    *,
    formulation: str = "total",
    axisymmetric: bool = False,
) -> Any:
    """The energy form of an elastic material (Eq. 2, or Eq. 20 if updated).

    Args:
        material: An elastic material, or a function ``energy(F)`` that gives the strain energy per
            undeformed volume.
        u: The displacement.
        v: The displacement's test function.
        dx: A measure of the undeformed volume.
        formulation: "total" or "updated" Lagrangian. Both give the same value.
        axisymmetric: Whether a 2D mesh is the section (r, z) of a body of revolution. The integral
            is then over the full circle.

    Returns:
        A linear form in v: the internal virtual work. In equilibrium it equals the load form less
        the contact form.
    """
    H = gradient(u, axisymmetric=axisymmetric)
    formulation = "updated" if _is_updated(formulation, material) else "total"
    P = first_piola_stress(material, H)
    return stress_form(P, _I + H, v, dx, formulation=formulation, axisymmetric=axisymmetric)


def body_force_form(force: Any, v: Any, dx: Any, *, axisymmetric: bool = False) -> Any:
    """The load form of a force per undeformed volume (Eq. 4).

    Args:
        force: The force per undeformed volume, with a component along each axis of the mesh.
        v: The displacement's test function.
        dx: A measure of the undeformed volume.
        axisymmetric: Whether a 2D mesh is the section (r, z) of a body of revolution. The integral
            is then over the full circle.

    Returns:
        A linear form in v: the virtual work of the load. Subtract it from the energy form.
    """
    return ufl.dot(ufl.as_vector(force), v) * _revolved(v, axisymmetric) * dx


def traction_form(traction: Any, v: Any, ds: Any, *, axisymmetric: bool = False) -> Any:
    """The load form of a dead force per undeformed area (Eq. 4).

    Args:
        traction: The force on the body per undeformed area, with a component along each axis of the
            mesh.
        v: The displacement's test function.
        ds: A measure of the undeformed boundary.
        axisymmetric: Whether a 2D mesh is the section (r, z) of a body of revolution. The integral
            is then over the full circle.

    Returns:
        A linear form in v: the virtual work of the load. Subtract it from the energy form.
    """
    return body_force_form(traction, v, ds, axisymmetric=axisymmetric)


def pressure_form(pressure: Any, u: Any, v: Any, ds: Any, *, axisymmetric: bool = False) -> Any:
    """The load form of a pressure that follows the surface. A positive one pushes in.

    Args:
        pressure: The force per deformed area, positive against the outward normal.
        u: The displacement.
        v: The displacement's test function.
        ds: A measure of the undeformed boundary.
        axisymmetric: Whether a 2D mesh is the section (r, z) of a body of revolution. The integral
            is then over the full circle.

    Returns:
        A linear form in v: the virtual work of the load. Subtract it from the energy form.
    """
    N = ufl.FacetNormal(ufl.domain.extract_unique_domain(v))
    area = ufl.cofac(deformation_gradient(u, axisymmetric=axisymmetric)) * _padded(N)
    return -pressure * ufl.dot(area, _padded(v)) * _revolved(v, axisymmetric) * ds


def gap_and_normal(obstacle: Callable[[Any], Any], x: Any) -> tuple[Any, Any]:
    """The gap at a point (Eq. 63), and the obstacle's unit normal towards the body.

    Args:
        obstacle: A rigid obstacle, or a function ``distance(x)`` that is positive outside it.
        x: The deformed position, as a UFL vector.

    Returns:
        The gap, a length that is positive when open and negative in penetration, and the unit
        normal, which points out of the obstacle.
    """
    x = ufl.variable(x)
    gap = getattr(obstacle, "distance", obstacle)(x)
    slope = ufl.diff(gap, x)
    return gap, slope / ufl.sqrt(ufl.dot(slope, slope) + _TINY)


def _contact(obstacle: Any, x: Any, penalty: Any) -> tuple[Any, Any]:
    """The penalty pressure and the normal."""
    gap, normal = gap_and_normal(obstacle, x)
    return penalty * ufl.max_value(-gap, 0.0), normal


def penalty_contact_form(
    obstacle: Any, u: Any, v: Any, ds: Any, *, penalty: Any, axisymmetric: bool = False
) -> Any:
    """The frictionless contact form, with pressure = penalty x penetration (Eq. 66).

    Args:
        obstacle: A rigid obstacle, or a function ``distance(x)`` that is positive outside it.
        u: The displacement.
        v: The displacement's test function.
        ds: A measure of the undeformed boundary.
        penalty: The normal penalty, in force per undeformed area and per length of penetration. It
            is positive.
        axisymmetric: Whether a 2D mesh is the section (r, z) of a body of revolution. The integral
            is then over the full circle.

    Returns:
        A linear form in v: minus the virtual work of the contact pressure on the body. Add it to
        the energy form.
    """
    pressure, normal = _contact(obstacle, _position(u) + u, penalty)
    return -traction_form(pressure * normal, v, ds, axisymmetric=axisymmetric)


def friction_traction(
    obstacle: Any,
    u: Any,
    relative_motion: Any,
    old_traction: Any,
    *,
    friction: Any,
    penalty: Any,
    tangential_penalty: Any = None,
) -> Any:
    """The Coulomb shear traction on the body, by a return map.

    Args:
        obstacle: A rigid obstacle, or a function ``distance(x)`` that is positive outside it.
        u: The displacement.
        relative_motion: The body's displacement in this step, less the obstacle's.
        old_traction: What this function gave at the end of the last step; at first, zero.
        friction: The friction coefficient, which has no unit.
        penalty: The normal penalty, in pressure per length of penetration. It is positive.
        tangential_penalty: The stiffness of stick, in shear traction per length; by default the
            normal penalty.

    Returns:
        A vector in the obstacle's tangent plane, in force per undeformed area. It opposes the
        body's slip, and is at most the friction coefficient times the pressure.
    """
    pressure, normal = _contact(obstacle, _position(u) + u, penalty)
    stiffness = penalty if tangential_penalty is None else tangential_penalty
    trial = old_traction - stiffness * relative_motion
    trial -= ufl.dot(trial, normal) * normal
    size = ufl.sqrt(ufl.dot(trial, trial) + _TINY)
    limit = friction * pressure
    return ufl.conditional(ufl.le(size, limit), 1.0, limit / size) * trial


def friction_form(traction: Any, v: Any, ds: Any, *, axisymmetric: bool = False) -> Any:
    """The contact form of a ``friction_traction``.

    Args:
        traction: The shear traction on the body, in force per undeformed area.
        v: The displacement's test function.
        ds: A measure of the undeformed boundary.
        axisymmetric: Whether a 2D mesh is the section (r, z) of a body of revolution. The integral
            is then over the full circle.

    Returns:
        A linear form in v: minus the virtual work of the friction on the body. Add it to the energy
        form.
    """
    return -traction_form(traction, v, ds, axisymmetric=axisymmetric)


def fictitious_load(form: Any, V: Any) -> Any:
    """The material derivative of any form at fixed nodal values, by UFL's differentiation.

    UFL wants this derivative outermost: negate the form, not the result.

    Args:
        form: A UFL form on the undeformed mesh.
        V: The design velocity: a vector field, in length per unit of the parameter.

    Returns:
        The form's derivative by the parameter, with the same arguments and sign. Its unit is the
        form's, per unit of the parameter.
    """
    return ufl.derivative(form, _position(V), V)


def _rate(stress: Callable[[Any], Any], H: Any, direction: Any) -> Any:
    """The derivative of stress(H) along a change of the displacement gradient."""
    at = ufl.variable(H)
    k, l = ufl.indices(2)
    return ufl.diff(stress(at), at)[:, :, k, l] * direction[k, l]


def _second_piola_stress(material: Any, H: Any) -> Any:
    return ufl.inv(_I + H) * first_piola_stress(material, H)


def energy_fictitious_load(
    material: Any,
    u: Any,
    v: Any,
    V: Any,
    dx: Any,
    *,
    formulation: str = "total",
    axisymmetric: bool = False,
) -> Any:
    """The fictitious load of ``energy_form``, written out (Eq. 17, or Eq. 27 if updated).

    Args:
        material: An elastic material, or a function ``energy(F)`` that gives the strain energy per
            undeformed volume.
        u: The displacement.
        v: The displacement's test function.
        V: The design velocity: a vector field, in length per unit of the parameter.
        dx: A measure of the undeformed volume.
        formulation: "total" or "updated" Lagrangian. Both give the same value.
        axisymmetric: Whether a 2D mesh is the section (r, z) of a body of revolution. The integral
            is then over the full circle.

    Returns:
        A linear form in v: the derivative of the energy form by the parameter, at fixed nodal
        values. It has that form's sign, so negate it for the right-hand side.
    """
    H = gradient(u, axisymmetric=axisymmetric)
    dF = gradient(v, axisymmetric=axisymmetric)
    G = gradient(V, axisymmetric=axisymmetric)
    F = _I + H
    H_V = -H * G  # The rate of H at fixed nodal values.
    div_V = ufl.tr(G)
    first_piola = functools.partial(first_piola_stress, material)
    second_piola = functools.partial(_second_piola_stress, material)

    if not getattr(material, "finite_strain", True):  # Eq. 37
        stress = first_piola(H)
        change = _rate(first_piola, H, H_V)
        work = ufl.inner(change + stress * div_V, dF) - ufl.inner(stress, dF * G)
    elif not _is_updated(formulation):
        S = second_piola(H)
        dE = ufl.sym(dF.T * F)
        dE_V = -ufl.sym((dF * G).T * F) + ufl.sym(dF.T * H_V)  # Eq. 14
        S_V = _rate(second_piola, H, H_V)  # C : E_V
        work = ufl.inner(dE, S_V) + ufl.inner(S, dE_V + dE * div_V)
    else:
        J = ufl.det(F)
        F_inv = ufl.inv(F)
        sigma = cauchy_stress(first_piola(H), F)
        grad_v = dF * F_inv
        c_eps_V = F * _rate(second_piola, H, H_V) * F.T / J
        eta_V = ufl.sym(grad_v.T * H_V * F_inv) - ufl.sym(dF * G * F_inv)  # Eq. 29
        eps = ufl.sym(grad_v)
        work = J * (ufl.inner(eps, c_eps_V) + ufl.inner(sigma, eta_V + eps * div_V))
    return work * _revolved(v, axisymmetric) * dx


def _dilation(V: Any, on_surface: bool, axisymmetric: bool) -> Any:
    """The rate of the undeformed volume, or area, under a design velocity."""
    rate = ufl.tr(gradient(V, axisymmetric=axisymmetric))
    if not on_surface:
        return rate
    N = ufl.FacetNormal(ufl.domain.extract_unique_domain(V))
    return rate - ufl.dot(N, ufl.grad(V) * N)


def load_fictitious_load(
    force: Any, v: Any, V: Any, measure: Any, *, axisymmetric: bool = False
) -> Any:
    """The fictitious load of a body force or a traction that is a function of position (Eq. 16).

    The surface term has the tangential divergence of V, for which the chapter's curvature term
    stands only when V is normal.

    Args:
        force: The force per undeformed volume or area: a constant, or an expression of
            ``ufl.SpatialCoordinate``.
        v: The displacement's test function.
        V: The design velocity: a vector field, in length per unit of the parameter.
        measure: An undeformed measure: ``dx`` for a body force, or ``ds`` for a traction.
        axisymmetric: Whether a 2D mesh is the section (r, z) of a body of revolution. The integral
            is then over the full circle.

    Returns:
        A linear form in v: the derivative of the load form by the parameter. It has that form's
        sign, so it enters the right-hand side as it is.
    """
    force = ufl.as_vector(force)
    rate = force * _dilation(V, measure.integral_type() != "cell", axisymmetric)
    if ufl.algorithms.extract_type(force, ufl.SpatialCoordinate):
        rate += ufl.grad(force) * V
    return body_force_form(rate, v, measure, axisymmetric=axisymmetric)


def contact_fictitious_load(
    obstacle: Any, u: Any, v: Any, V: Any, ds: Any, *, penalty: Any, axisymmetric: bool = False
) -> Any:
    """The fictitious load of ``penalty_contact_form``, written out (Eq. 72).

    The first term is the contact tangent (Eq. 67) applied to V. The second has the tangential
    divergence of V in place of the chapter's curvature term.

    Args:
        obstacle: A rigid obstacle, or a function ``distance(x)`` that is positive outside it.
        u: The displacement.
        v: The displacement's test function.
        V: The design velocity: a vector field, in length per unit of the parameter.
        ds: A measure of the undeformed boundary.
        penalty: The normal penalty, in pressure per length of penetration. It is positive.
        axisymmetric: Whether a 2D mesh is the section (r, z) of a body of revolution. The integral
            is then over the full circle.

    Returns:
        A linear form in v: the derivative of the contact form by the parameter, at fixed nodal
        values. It has that form's sign, so negate it for the right-hand side.
    """
    x = ufl.variable(_position(u) + u)
    g, n = gap_and_normal(obstacle, x)
    tangent = ufl.outer(n, ufl.diff(g, x)) + g * ufl.diff(n, x)
    closed = ufl.conditional(ufl.lt(g, 0.0), penalty, 0.0)
    rate = closed * (tangent * V + g * n * _dilation(V, True, axisymmetric))
    return traction_form(rate, v, ds, axisymmetric=axisymmetric)
