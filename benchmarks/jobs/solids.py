"""Quarter models on quadratic tetrahedra. Units are mm, N and MPa."""

from collections.abc import Callable, Mapping

import gmsh
import numpy as np

import dolfinx_contact_sens as cs

from .drawing import Choices, Job, steps

POLYMER = cs.LinearElastic(3000, 0.35)


def _name_faces(volume: int, name: str, wanted: Callable[[int], bool]) -> None:
    faces = [tag for _, tag in gmsh.model.getBoundary([(3, volume)], oriented=False)]
    gmsh.model.addPhysicalGroup(2, list(filter(wanted, faces)), name=name)


def _grade(fine: float, within: float) -> None:
    """Cells that grow with the distance from the origin."""
    gmsh.option.setNumber("Mesh.MeshSizeExtendFromBoundary", 0)
    gmsh.model.mesh.setSizeCallback(
        lambda dim, tag, x, y, z, size: fine * (1 + max(np.linalg.norm([x, y, z]) - within, 0))
    )


def _pressed(pick: Choices, design: cs.Design, height: float, depth: float, name: str) -> Job:
    top = cs.Displacement(lambda x: np.isclose(x[2], height), 0, 0, cs.Ramp({0: 0, 1: -depth}))
    supports = [cs.Roller(lambda x, i=i: np.isclose(x[i], 0)) for i in (0, 1)]
    supports += [top, cs.Displacement("ground", 0, 0, 0)]
    contact = pick.contact("upper", "lower", pick.among(0, 0.1, 0.2))
    problem = cs.Problem(design, POLYMER, supports=supports, contacts=[contact])
    return Job(problem, steps(pick.among(1, 2, 3)), -cs.Reaction(top, "z"), name)


def _is_level(face: int, z: float) -> bool:
    return bool(np.isclose(gmsh.model.occ.getCenterOfMass(2, face)[2], z))


def crossed_cylinders(pick: Choices) -> Job:
    """Two rods at right angles."""
    other = pick.between(8, 14)

    def draw(p: Mapping[str, float]) -> None:
        occ = gmsh.model.occ
        rods = (
            occ.addCylinder(0, 0, p["R"], 5, 0, 0, p["R"]),
            occ.addCylinder(0, 0, -other, 0, 5, 0, other),
        )
        boxes = occ.addBox(0, 0, -1, 5, 20, 5), occ.addBox(0, 0, -4, 20, 5, 5)
        parts = [
            occ.intersect([(3, a)], [(3, b)])[0][0][1] for a, b in zip(rods, boxes, strict=True)
        ]
        occ.synchronize()
        for part, name in zip(parts, ("upper", "lower"), strict=True):
            _name_faces(part, name, lambda face: gmsh.model.getType(2, face) == "Cylinder")
        _name_faces(parts[1], "ground", lambda face: _is_level(face, -4))
        _grade(0.6 * pick.cell, 1.4)

    design = cs.Design.from_gmsh(draw, {"R": pick.between(8, 14)}, order=2)
    return _pressed(pick, design, 4, pick.between(0.15, 0.3), "R")


def box_punch(pick: Choices) -> Job:
    """A box with sharp edges on a wider slab. Its region wraps round those edges."""
    a, b = pick.between(1.5, 2.2), pick.between(1.5, 2.2)

    def draw(p: Mapping[str, float]) -> None:
        occ = gmsh.model.occ
        punch, slab = occ.addBox(0, 0, 0, a, b, 2), occ.addBox(0, 0, -p["t"], 5, 5, p["t"])
        occ.synchronize()
        _name_faces(
            punch,
            "upper",
            lambda face: min(occ.getCenterOfMass(2, face)[:2]) > 1e-6 and not _is_level(face, 2),
        )
        _name_faces(slab, "lower", lambda face: _is_level(face, 0))
        _name_faces(slab, "ground", lambda face: _is_level(face, -p["t"]))
        _grade(0.9 * pick.cell, 2.8)

    design = cs.Design.from_gmsh(draw, {"t": pick.between(1.5, 2.5)})
    return _pressed(pick, design, 2, pick.between(0.02, 0.05), "t")
