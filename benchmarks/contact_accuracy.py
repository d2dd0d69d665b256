"""The errors of contact on ordinary meshes against closed forms, over many placements.

Each figure is a root mean square of relative errors, but for the gears' exponents.

Usage: python benchmarks/contact_accuracy.py
"""

import logging
from collections.abc import Mapping

from mpi4py import MPI  # noqa: F401

import gmsh
import numpy as np
from jobs.drawing import polygon
from jobs.joints import PRESSURE_ANGLE, tooth

import dolfinx_contact_sens as cs

E, NU = 1000.0, 0.3
MATERIAL = cs.LinearElastic(E, NU)
PLANE_MODULUS = E / (1 - NU**2)
RADIUS = 2000.0  # Of the sphere, whose contact radius is about 1.
FAR = 3000.0  # The size of a block that stands for a half-space.
CELL = 0.2
OTHER_CELL = 0.23  # On a second body, so that the two meshes differ.


def rms(values: np.ndarray, exact: np.ndarray) -> float:
    """That of the relative errors."""
    return float(np.sqrt(np.mean((np.asarray(values) / exact - 1) ** 2)))


def _blocks(dim: int, count: int) -> cs.Design:
    """A block below y = 0, and perhaps one above y = 1. In 3D each is a quarter."""

    def draw(_: Mapping[str, float]) -> None:
        occ = gmsh.model.occ
        for bottom in (-FAR, 1)[:count]:
            if dim == 2:
                occ.addRectangle(0, bottom, 0, FAR, FAR)
            else:
                occ.addBox(0, bottom, 0, FAR, FAR, FAR)
        occ.synchronize()

        def size(dim: int, tag: int, x: float, y: float, z: float, size: float) -> float:
            fine, depth = (OTHER_CELL, y - 1) if y > 0.5 else (CELL, y)
            return fine + max(np.linalg.norm([x, 2 * depth, z]) - 1.3, 0) / 2.5

        gmsh.option.setNumber("Mesh.MeshSizeExtendFromBoundary", 0)
        gmsh.model.mesh.setSizeCallback(size)

    return cs.Design.from_gmsh(draw, order=2)


def _dome(x: np.ndarray) -> np.ndarray:
    """The rise of the upper block's nodes that gives its face a unit curvature near the axis."""
    squares = np.minimum(x[0] ** 2 + x[2] ** 2, 100)
    return (x[1] > 0.5) * squares / 2 * np.maximum(1 - (x[1] - 1) / FAR, 0)


def hertz(dim: int, bodies: int, count: int = 20) -> dict[str, float]:
    """A sphere on a half-space, as the contact radius grows from 4.5 to 5.5 quadratic cells."""
    design = _blocks(dim, bodies)
    radii = np.linspace(4.5, 5.5, count) * CELL
    depths = radii**2 / RADIUS
    supports = [cs.Displacement(lambda x: x[1] < 1e-6 - FAR, *[0] * dim)]
    supports += [cs.Roller(lambda x, i=i: x[i] < 1e-9) for i in (0, 2) if dim == 3]

    def face(x: np.ndarray) -> np.ndarray:
        return (np.abs(x[1]) < 1e-9) & (np.hypot(x[0], x[2]) < 5)

    if bodies == 1:
        R = design.parameter("R", RADIUS)
        down = (0, lambda t: -t, 0)[:dim]
        contact = cs.Contact(face, cs.Sphere((0, R, 0)[:dim], R, translation=down))
    else:
        x = design.mesh.geometry.x
        rise = _dome(x.T) / RADIUS
        x[:, 1] += rise
        design = cs.Design(design.mesh)

        def flattening(x: np.ndarray) -> np.ndarray:
            return np.array([0 * x[0], -_dome(x) / RADIUS**2, 0 * x[0]])[:dim]

        def dome(x: np.ndarray) -> np.ndarray:
            squares = x[0] ** 2 + x[2] ** 2
            return (np.abs(x[1] - 1 - squares / 2 / RADIUS) < 1e-6) & (squares < 16)

        design.parameter("R", RADIUS, velocity=flattening)
        contact = cs.Contact(face, dome)
        push = (0, lambda t: -min(t / depths[0], 1) - t, 0)[:dim]
        supports.append(cs.Displacement(lambda x: x[1] > 1 + FAR - 1e-6, *push))
    problem = cs.Problem(
        design, MATERIAL, supports=supports, contacts=[contact], axisymmetric=dim == 2
    )
    responses = {
        "force": -(4 if dim == 3 else 1) * cs.ContactForce(contact, "y"),
        "peak": cs.SmoothMax(lambda s: s.pressure, contact=contact, sharpness=1e4),
    }
    result = problem.solve(depths, responses, wrt=["R"], method="direct")
    force = 4 / 3 * PLANE_MODULUS / bodies * np.sqrt(RADIUS * depths**3)
    return {
        "force": rms(result.history["force"], force),
        "d(force)/dR": rms(result.gradient_history["force"]["R"], force / (2 * RADIUS)),
        "peak": rms(result.history["peak"], 1.5 * force / (np.pi * radii**2)),
    }


def rollers(count: int = 20) -> dict[str, float]:
    """Half a beam of depth 1 on rollers of radius 1, at places across a quadratic cell of 0.5."""
    corners = [(0, 0, 0.5), (12, 0, 0.5), (12, 1, 0.5), (0, 1, 0.5)]
    design = cs.Design.from_gmsh(lambda _: polygon("beam", corners, bottom=[0], top=[2], left=[3]))
    span, deflection = design.parameter("span", 20.0), 0.05
    nose = cs.Circle((0, 2), 1, translation=(0, cs.Ramp({0: 0, 1: -deflection})))
    contacts = [cs.Contact("top", nose), cs.Contact("bottom", cs.Circle((span / 2, -1), 1))]
    problem = cs.Problem(
        design, MATERIAL, supports=[cs.Roller("left")], contacts=contacts, plane_stress=True
    )
    spans = 20 + np.arange(count) / count
    forces, slopes = [], []
    for value in spans:
        design.update({"span": value})
        result = problem.solve([1], {"F": -2 * cs.ContactForce(contacts[0], "y")}, wrt=["span"])
        forces.append(result.value["F"])
        slopes.append(result.gradient["F"]["span"])
    # Timoshenko's beam, with the shear coefficient 5/6.
    bending, shear = 1 / (4 * E), 0.6 * (1 + NU) / E
    compliances = bending * spans**3 + shear * spans
    exact_slopes = -deflection * (3 * bending * spans**2 + shear) / compliances**2
    return {
        "force": rms(forces, deflection / compliances),
        "d(force)/d(span)": rms(slopes, exact_slopes),
    }


def gear_exponents(cells: float, count: int = 20) -> np.ndarray:
    """The exponent of the force in the peak pressure, with so many cells in the half-width.

    The teeth meet at several places along the line of action.
    """
    teeth, module, force = np.array([23, 43]), 4, 300.0
    steel = cs.LinearElastic(210e3, NU)
    curvature = np.sum(2 / (teeth * module * np.sin(PRESSURE_ANGLE)))
    half_width = np.sqrt(8 * force * (1 - NU**2) / (np.pi * 210e3 * curvature))
    exponents = []
    for roll in np.linspace(-1.5, 1.5, count):

        def draw(_: Mapping[str, float], roll: float = roll) -> None:
            tooth("pinion", teeth[0], module, 1, roll, half_width / cells)
            tooth("wheel", teeth[1], module, -1, roll, half_width / cells)

        design = cs.Design.from_gmsh(draw, order=2)
        approach = design.parameter("approach", 0.023)
        direction = np.cos(PRESSURE_ANGLE), np.sin(PRESSURE_ANGLE)
        hub = cs.Displacement("pinion_hub", *(approach * c for c in direction))
        contact = cs.Contact("pinion_flank", "wheel_flank")
        supports = [hub, cs.Displacement("wheel_hub", 0, 0)]
        problem = cs.Problem(design, steel, supports=supports, contacts=[contact])
        responses = {
            "force": cs.Integral(lambda s: s.pressure, contact=contact),
            "peak": cs.SmoothMax(lambda s: s.pressure, contact=contact),
        }
        result = problem.solve([1], responses, wrt=["approach"])
        growth = {
            name: result.gradient[name]["approach"] / result.value[name] for name in responses
        }
        exponents.append(growth["peak"] / growth["force"])
    return np.array(exponents)


def _show(name: str, errors: Mapping[str, float]) -> None:
    print(f"{name}:", ", ".join(f"{key} {error:.2%}" for key, error in errors.items()), flush=True)


def main() -> None:
    """Print all figures."""
    logging.getLogger("dolfinx_contact_sens").setLevel(logging.ERROR)
    _show("Rollers", rollers())
    for cells in (1, 2):
        found = gear_exponents(cells)
        print(f"Gears, {cells} cell(s): exponents from {found.min():.2f} to {found.max():.2f}")
    for dim, mesh in ((2, "axisymmetric"), (3, "on tetrahedra")):
        for bodies, kind in ((1, "rigid"), (2, "two bodies")):
            _show(f"Hertz, {kind}, {mesh}", hertz(dim, bodies))


if __name__ == "__main__":
    main()
