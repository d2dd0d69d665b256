"""The studies whose files each release has stored. Run it at a release, with a folder to fill."""

import sys
from pathlib import Path

import gmsh

import dolfinx_contact_sens as cs

TIMES = [0.5, 1, 2]


def blocks(p):
    """Two blocks with structured cells, which every version of gmsh meshes alike."""
    boxes = {"lower": ((0, 0, 0, 2, 1), (4, 2)), "upper": ((0.3, 1, 0, p["width"], 0.5), (3, 1))}
    for name, (box, cells) in boxes.items():
        face = gmsh.model.occ.addRectangle(*box)
        gmsh.model.occ.synchronize()
        for k, (_, curve) in enumerate(gmsh.model.getBoundary([(2, face)], oriented=False)):
            gmsh.model.mesh.setTransfiniteCurve(curve, cells[k % 2] + 1)
            gmsh.model.addPhysicalGroup(1, [curve], name=f"{name} {'SENW'[k]}")
        gmsh.model.mesh.setTransfiniteSurface(face)
        gmsh.model.mesh.setRecombine(2, face)
        gmsh.model.addPhysicalGroup(2, [face], name=name)


def study():
    """A rubber block is pressed on a plastic one, which a driven plate holds, and is dragged."""
    design = cs.Design.from_gmsh(blocks, {"width": 1.1})
    grip = cs.Displacement("upper N", cs.Ramp({1: 0, 2: 0.05}), cs.Ramp({0: 0, 1: -0.04}))
    between = cs.Contact("upper S", "lower N", friction=design.parameter("mu", 0.2))
    plate = cs.Plane((2, 0), (-1, 0), drive=cs.Drive((-1, 0), cs.Ramp({0: 0, 1: 0.5})))
    problem = cs.Problem(
        design,
        {"lower": cs.J2Plasticity(100, 0.3, 1.5, 20), "upper": cs.MooneyRivlin(20, 4, 2000)},
        supports=[cs.Displacement("lower S", 0, 0), grip],
        contacts=[between, cs.Contact("lower E", plate, penalty=1e4)],
    )
    responses = {
        "drag": cs.ContactForce(between, "x"),
        "plastic": cs.Integral(lambda s: s.plastic_strain),
    }
    return problem, responses


def solve(**options):
    problem, responses = study()
    return problem.solve(TIMES, responses, wrt=["width", "mu"], method="direct", **options)


def optimize(log):
    problem, responses = study()
    misfit = (responses["drag"] / 0.45 + 1) ** 2
    limit = responses["plastic"], None, 1.0
    return cs.optimize(
        problem, TIMES, misfit, bounds={"mu": (0.1, 0.3)}, constraints=[limit], log=log
    )


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    result = solve(checkpoint=folder / "checkpoint")
    result.save(folder / "result.json")
    result.save(folder / "result.csv")
    print(result, optimize(folder / "optimization.json"))
