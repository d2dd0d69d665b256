"""Measures the time and the memory with which an STL tool loads, from 2,000 to 200,000 facets.

The tool is a cone of thin facets with a flat base, all of which meet at two vertices.
"""

import sys
import tempfile
import time
import tracemalloc
from pathlib import Path

from mpi4py import MPI

import dolfinx
import numpy as np

import dolfinx_contact_sens as cs

COUNTS = (2_000, 20_000, 200_000)
GROWTH = 15  # At most, for ten times the facets.
RECORD = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("spare", "<u2")])


def write_cone(path: Path, count: int) -> None:
    """A binary STL file of a cone that stands on the plane z = 0."""
    angles = np.linspace(0, 2 * np.pi, count // 2 + 1)
    rim = 2 * np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])
    base = np.stack([0 * rim[1:], rim[1:], rim[:-1]], axis=1)
    mantle = np.stack([0 * rim[1:] + [0, 0, 3], rim[:-1], rim[1:]], axis=1)
    facets = np.zeros(count, RECORD)
    facets["corners"] = np.concatenate([base, mantle])
    path.write_bytes(bytes(80) + np.uint32(count).tobytes() + facets.tobytes())


def load_and_press(path: Path) -> float:
    """The force with which the cone's base presses a unit block by 0.01, for E = 1."""
    corners = [(-0.5, -0.5, -1), (0.5, 0.5, 0)]
    design = cs.Design(dolfinx.mesh.create_box(MPI.COMM_SELF, corners, [1, 1, 1]))
    contact = cs.Contact(
        lambda x: x[2] > -1e-9, cs.TriangulatedSurface(path, translation=(0, 0, -0.01))
    )
    base = cs.Displacement(lambda x: x[2] < -0.99, 0, 0, 0)
    problem = cs.Problem(
        design, cs.LinearElastic(1, 0), degree=1, supports=[base], contacts=[contact]
    )
    return problem.solve([1], {"force": -cs.ContactForce(contact, "z")}).value["force"]


def main() -> bool:
    """Print the table, and return whether the growth is within its target."""
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for count in COUNTS:
            write_cone(path := Path(folder, "cone.stl"), count)
            tracemalloc.start()
            force = load_and_press(path)
            memory = tracemalloc.get_traced_memory()[1] / 1e6
            tracemalloc.stop()
            start = time.process_time()
            load_and_press(path)
            rows.append((time.process_time() - start, memory))
            print(f"{count:,} facets: {rows[-1][0]:.2f} s, {memory:.0f} MB, force {force:.6f}")
    return bool((np.divide(rows[-1], rows[-2]) < GROWTH).all())


if __name__ == "__main__":
    sys.exit(not main())
