"""Solves the two beams with CalculiX, and prints a line of JSON.

The cells are its recommended CPE8R, and the contact is its face-to-face penalty method. Its
convergence criteria are the defaults, which are far looser than this package's.
"""

import json
import re
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
from cases import BEAM, BEAMS, STEEL


def deck() -> str:
    """The input file."""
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


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "beams.inp").write_text(deck())
        start = time.perf_counter()
        log = subprocess.run(["ccx", "beams"], cwd=folder, capture_output=True, text=True).stdout
        seconds = time.perf_counter() - start
        assert "Job finished" in log and "ERROR" not in log, log[-2000:]
        load = -float(Path(folder, "beams.dat").read_text().split()[-2])
    iterations = len(re.findall(r"^ iteration \d", log, re.MULTILINE))
    print(json.dumps({"seconds": seconds, "iterations": iterations, "values": {"load": load}}))
