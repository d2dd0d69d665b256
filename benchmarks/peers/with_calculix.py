"""Solves one case with CalculiX, and prints a line of JSON.

The contact is its face-to-face penalty method. Its convergence criteria are the defaults, which are
far looser than this package's.
"""

import json
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import ours
import rods
from cases import BEAM, BEAMS, STEEL

# The nodes of a C3D10 among those of DOLFINx's cell: as it is, and mirrored.
C3D10 = np.array([[0, 1, 2, 3, 9, 6, 8, 7, 5, 4], [0, 2, 1, 3, 8, 6, 9, 7, 4, 5]])
FACES = [[0, 1, 2, 4, 5, 6], [0, 1, 3, 4, 7, 8], [1, 2, 3, 5, 8, 9], [0, 2, 3, 6, 7, 9]]


def beams() -> str:
    """The input file of the two beams, of its recommended CPE8R."""
    nodes, cells, sets, across = ["*NODE"], ["*ELEMENT, TYPE=CPE8R, ELSET=ALL"], [], BEAM["across"]
    for k, (name, (length, y, count)) in enumerate(BEAMS.items(), 1):
        ids = 100_000 * k + np.arange((2 * count + 1) * (2 * across + 1)).reshape(2 * count + 1, -1)
        for (i, j), node in np.ndenumerate(ids):
            if not (i % 2 and j % 2):
                x = length * i / (2 * count), y + BEAM["height"] * j / (2 * across)
                nodes.append(f"{node}, {x[0]:.12g}, {x[1]:.12g}")
        numbers = 10_000 * k + np.arange(count * across).reshape(count, across)
        for (i, j), cell in np.ndenumerate(numbers):
            own = ids[
                2 * i + np.array([0, 2, 2, 0, 1, 2, 1, 0]),
                2 * j + np.array([0, 0, 2, 2, 0, 1, 2, 1]),
            ]
            cells.append(", ".join(map(str, [cell, *own])))
        row, face = (-1, "S3") if name == "lower" else (0, "S1")
        sets += [
            "*NSET, NSET=CLAMP",
            *map(str, ids[0]),
            f"*NSET, NSET={name}TIP",
            *map(str, ids[-1]),
        ]
        sets += [f"*SURFACE, NAME={name}", *(f"{cell}, {face}" for cell in numbers[:, row])]
    E, strength, step = STEEL["E"], STEEL["yield_stress"], 1 / BEAM["steps"]
    rest = f"""*MATERIAL, NAME=STEEL
*ELASTIC
{E}, {STEEL["nu"]}
*PLASTIC
{strength}, 0
{strength + STEEL["hardening"]}, 1
*SOLID SECTION, ELSET=ALL, MATERIAL=STEEL
1.
*SURFACE INTERACTION, NAME=ROUGH
*SURFACE BEHAVIOR, PRESSURE-OVERCLOSURE=LINEAR
{5 * E}
*FRICTION
{BEAM["friction"]}, {E / 2}
*CONTACT PAIR, INTERACTION=ROUGH, TYPE=SURFACE TO SURFACE
lower, upper
*BOUNDARY
CLAMP, 1, 2
*STEP, NLGEOM, INC=1000
*STATIC
{step}, 1., 1e-6, {step}
*BOUNDARY
upperTIP, 2, 2, {-BEAM["push"]}
*NODE PRINT, NSET=upperTIP, TOTALS=ONLY, FREQUENCY=1000
RF
*END STEP
"""
    return "\n".join([*nodes, *cells, *sets, rest])


def crossed_rods(size: str) -> str:
    """The input file of the rods, on this package's mesh. Meshing is not in CalculiX's time."""
    geometry = ours.crossed_rods(size)[0].design.mesh.geometry
    x, cells = geometry.x, geometry.dofmaps[0]
    mirrored = np.linalg.det(x[cells[:, 1:4]] - x[cells[:, :1]]) < 0
    cells = np.take_along_axis(cells, C3D10[mirrored.astype(int)], axis=1)
    lines = ["*NODE", *(f"{k}, {a:.12g}, {b:.12g}, {c:.12g}" for k, (a, b, c) in enumerate(x, 1))]
    lines.append("*ELEMENT, TYPE=C3D10, ELSET=ALL")
    lines += [", ".join(map(str, [k, *cell])) for k, cell in enumerate(cells + 1, 1)]
    for name, side, across in (("upper", 1, 1), ("lower", -1, 0)):
        radii = np.hypot(x[:, across], x[:, 2] - side * rods.RADIUS)
        is_round = np.isclose(radii, rods.RADIUS)[cells[:, FACES]].all(axis=2)
        is_round &= side * x[cells, 2].mean(axis=1, keepdims=True) > 0
        lines.append(f"*SURFACE, NAME={name}")
        lines += [f"{cell}, S{face}" for cell, face in np.argwhere(is_round) + 1]
        lines.append(f"*NSET, NSET={name}END")
        lines += map(str, 1 + np.flatnonzero(np.isclose(x[:, 2], side * rods.HEIGHT)))
    increment = 2 / rods.STEPS
    lines.append(f"""*MATERIAL, NAME=POLYMER
*ELASTIC
{rods.E}, {rods.NU}
*SOLID SECTION, ELSET=ALL, MATERIAL=POLYMER
*SURFACE INTERACTION, NAME=ROUGH
*SURFACE BEHAVIOR, PRESSURE-OVERCLOSURE=LINEAR
{50 * rods.E}
*FRICTION
{rods.FRICTION}, {5 * rods.E}
*CONTACT PAIR, INTERACTION=ROUGH, TYPE=SURFACE TO SURFACE
upper, lower
*BOUNDARY
lowerEND, 1, 3
upperEND, 1, 3""")
    for direction, way in ((3, -rods.DEPTH), (1, rods.TRAVEL)):
        lines.append(f"""*STEP, INC=1000
*STATIC
{increment:.9f}, {round(increment, 9) * rods.STEPS / 2:.9f}, 1e-6, {increment:.9f}
*BOUNDARY
upperEND, {direction}, {direction}, {way}
*NODE PRINT, NSET=upperEND, TOTALS=ONLY, FREQUENCY=1000
RF
*END STEP""")
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    case, _, size = sys.argv[1].partition(" ")
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "job.inp").write_text(beams() if case == "beams" else crossed_rods(size))
        start = time.perf_counter()
        log = subprocess.run(["ccx", "job"], cwd=folder, capture_output=True, text=True).stdout
        seconds = time.perf_counter() - start
        assert "Job finished" in log and "ERROR" not in log, log[-2000:]
        x, y, z = map(float, Path(folder, "job.dat").read_text().split()[-3:])
    values = {"load": -y} if case == "beams" else {"load": -z, "drag": x}
    iterations = len(re.findall(r"^ iteration \d", log, re.MULTILINE))
    print(json.dumps({"seconds": seconds, "iterations": iterations, "values": values}))
