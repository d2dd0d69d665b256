"""Tools as CAD programs triangulate them: a few huge triangles beside many small or thin ones."""

import gmsh
import numpy as np
import pytest
from helpers import BOTTOM, TOP, box

import dolfinx_contact_sens as cs
from dolfinx_contact_sens._contact.rigid import creases

DOWN = {"translation": (0, cs.Ramp({0: 0, 1: -0.02}), 0)}


def exported(draw, path):
    """OpenCASCADE's own triangulation, which is what CAD programs write."""
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.option.setNumber("Mesh.StlLinearDeflection", 0.01)
        gmsh.option.setNumber("Mesh.StlAngularDeflection", 0.3)
        gmsh.option.setNumber("Mesh.Binary", 1)
        draw(gmsh.model.occ)
        gmsh.model.occ.synchronize()
        gmsh.model.mesh.importStl()
        gmsh.write(str(path))
    finally:
        gmsh.finalize()
    return path


def force(tool):
    contact, base = cs.Contact(TOP, tool), cs.Displacement(BOTTOM, 0, 0, 0)
    design = box("hexahedron", (16, 2, 6))
    material = cs.LinearElastic(1, 0.3)
    problem = cs.Problem(design, material, supports=[base], contacts=[contact], degree=1)
    return problem.solve([1], {"F": cs.ContactForce(contact, "y")}).value["F"]


def prism(corners):
    def draw(occ):
        points = [occ.addPoint(x, y, -20) for x, y in corners]
        lines = [occ.addLine(a, b) for a, b in zip(points, np.roll(points, -1), strict=True)]
        occ.extrude([(2, occ.addPlaneSurface([occ.addCurveLoop(lines)]))], 0, 0, 40)

    return draw


def filleted(x, width, radius):
    def draw(occ):
        occ.addBox(x, 1, -20, width, 15, 40)
        occ.fillet([1], [tag for _, tag in occ.getEntities(1)], [radius])

    return draw


def flat_punch(occ):
    occ.addCylinder(1, 1, 0.5, 0, 9, 0, 3)
    occ.fillet([1], [1, 3], [0.5])


PLANE = cs.Plane((0, 1, 0), (0, -1, 0), **DOWN)
WEDGE = [(-9, 2), (1, 1), (11, 2), (11, 12), (-9, 12)]
CHAMFERED = [(-3, 2), (-1, 1), (30, 1), (32, 2), (32, 12), (-3, 12)]
SHAPES = {
    "box": (lambda occ: occ.addBox(-0.2, 1, -0.3, 2.5, 115, 1.6), PLANE, 1e-6),
    "filleted box": (filleted(-9, 30, 3), PLANE, 1e-6),
    "chamfered box": (prism(CHAMFERED), PLANE, 1e-6),
    "round punch": (flat_punch, PLANE, 1e-6),
    "fillet": (filleted(-1, 30, 2), cs.Profile([(-1, 9), (-1, 1), (9, 1)], 2, **DOWN), 2e-3),
    "wedge": (prism(WEDGE), cs.Profile(WEDGE[:3], **DOWN), 2e-3),
    "roller": (
        lambda occ: occ.addCylinder(1, 6, -20, 0, 0, 40, 5),
        cs.Cylinder((1, 6, 0), (0, 0, 1), 5, **DOWN),
        5e-3,
    ),
    "ball": (lambda occ: occ.addSphere(1, 6, 0.5, 5), cs.Sphere((1, 6, 0.5), 5, **DOWN), 3e-2),
}


@pytest.mark.parametrize("name", SHAPES)
def test_the_force_is_that_of_the_exact_shape(name, tmp_path):
    draw, exact, tolerance = SHAPES[name]
    tool = cs.TriangulatedSurface(exported(draw, tmp_path / "tool.stl"), **DOWN)
    error = force(tool) / force(exact) - 1
    print(f"{name}: {error:.1e}")
    assert abs(error) < tolerance


@pytest.mark.parametrize("suffix", [".step", ".iges", ".brep"])
def test_a_cad_file_as_a_tool(suffix, tmp_path):
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.model.occ.addCylinder(1, 3, -1, 0, 0, 3, 2)
    gmsh.model.occ.synchronize()
    gmsh.write(str(path := tmp_path / f"roller{suffix}"))
    gmsh.finalize()
    exact = force(cs.Cylinder((1, 3, 0), (0, 0, 1), 2, **DOWN))
    fine, default = (force(cs.TriangulatedSurface(path, size=size, **DOWN)) for size in (0.1, None))
    assert abs(fine / exact - 1) < abs(default / exact - 1) < 5e-3
    with pytest.raises(cs.InputError, match="size has no meaning"):
        force(cs.TriangulatedSurface((np.eye(3), [[0, 1, 2]]), size=1))


def test_a_fan_of_thin_triangles():
    angles = np.linspace(0, 2 * np.pi, 20_001)
    rim = np.column_stack([1 + 9 * np.cos(angles), 1 + 0 * angles, 9 * np.sin(angles)])
    corners = np.stack([0 * rim[1:] + [1, 1, 0], rim[:-1], rim[1:]], axis=1).reshape(-1, 3)
    fan = cs.TriangulatedSurface((corners, np.arange(len(corners)).reshape(-1, 3)), **DOWN)
    assert force(fan) == pytest.approx(force(PLANE), rel=1e-9)


def meshed(draw, size):
    """The vertices and the triangles of gmsh's own mesh of a surface."""
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.option.setNumber("Mesh.MeshSizeMax", size)
        draw(gmsh.model.occ)
        gmsh.model.occ.synchronize()
        gmsh.model.mesh.generate(2)
        tags, x, _ = gmsh.model.mesh.getNodes()
        nodes = gmsh.model.mesh.getElementsByType(2)[1]
    finally:
        gmsh.finalize()
    order = np.argsort(tags)
    return x.reshape(-1, 3), order[np.searchsorted(tags[order], nodes)].reshape(-1, 3)


def test_a_meshed_ball_is_round_at_its_pole():
    def pressed(tool):
        contact, base = cs.Contact(TOP, tool), cs.Displacement(BOTTOM, 0, 0, 0)
        design = box("hexahedron", (12, 2, 12), low=(-1, 0, -1), high=(1, 1, 1))
        material = cs.LinearElastic(1, 0.3)
        problem = cs.Problem(design, material, supports=[base], contacts=[contact], degree=1)
        centre = cs.PointValue(lambda s: s.pressure, (0, 1, 0))
        return problem.solve([1], {"F": cs.ContactForce(contact, "y"), "p": centre}).value

    vertices, triangles = meshed(lambda occ: occ.addSphere(0, 0, 11, 10), 0.6)
    ours = pressed(cs.TriangulatedSurface((vertices[:, [1, 2, 0]], triangles), **DOWN))
    exact = pressed(cs.Sphere((0, 11, 0), 10, **DOWN))
    assert ours["F"] == pytest.approx(exact["F"], rel=5e-3)
    assert ours["p"] == pytest.approx(exact["p"], rel=2e-2)


@pytest.mark.parametrize("size", [0.035, 0.06, 0.1])
def test_a_meshed_fillet_has_no_crease(size):
    def draw(occ):
        occ.addBox(0, 0, 0, 1.4, 1, 2)
        along = [tag for _, tag in occ.getEntities(1) if abs(occ.getMass(1, tag) - 2) < 1e-6]
        occ.fillet([1], along, [0.3])

    vertices, triangles = meshed(draw, size)
    triangles = creases.oriented(triangles)
    x = vertices[triangles]
    sharp = creases.smoothing(x, creases.neighbours(triangles), 0.7).beyond < 0
    heights = x[:, creases.EDGES, 2].mean(axis=2)
    assert np.abs(heights[sharp] - 1) == pytest.approx(1)  # They lie on the two ends.
