"""Two crossed rods in gmsh, which this package and CalculiX mesh alike. Units are mm, N and MPa."""

import math
from collections.abc import Mapping

import gmsh

RADIUS, HEIGHT = 10.0, 5.0
E, NU, FRICTION = 3000.0, 0.35, 0.2
DEPTH, TRAVEL = 0.3, 0.3  # The upper rod is pressed down in half the steps, and then dragged.
STEPS = 6
# The factor on all cells' sizes that gives about so many displacement unknowns.
CELLS = {"1k": 2.5, "6k": 0.87, "20k": 0.545, "200k": 0.228}


def draw(p: Mapping[str, float], cell: float) -> None:
    """The rods, with the upper one's radius R. Their cells grow away from where they touch."""
    occ, model, R = gmsh.model.occ, gmsh.model, p["R"]
    rods = {
        "upper": (occ.addCylinder(-6, 0, R, 12, 0, 0, R), occ.addBox(-7, -20, -1, 14, 40, 6)),
        "lower": (
            occ.addCylinder(0, -6, -RADIUS, 0, 12, 0, RADIUS),
            occ.addBox(-20, -7, -HEIGHT, 40, 14, 6),
        ),
    }
    parts = {name: occ.intersect([(3, a)], [(3, b)])[0] for name, (a, b) in rods.items()}
    occ.synchronize()
    for name, part in parts.items():
        faces = [tag for _, tag in model.getBoundary(part, oriented=False)]
        round_faces = [tag for tag in faces if model.getType(2, tag) == "Cylinder"]
        model.addPhysicalGroup(2, round_faces, name=name)

    def size(dim: int, tag: int, x: float, y: float, z: float, given: float) -> float:
        return cell * min(6, 0.75 + 0.6 * max(0, math.hypot(x, y, z) - 1.3))

    model.mesh.setSizeCallback(size)
    gmsh.option.setNumber("Mesh.MeshSizeExtendFromBoundary", 0)
