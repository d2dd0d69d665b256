"""Shallow ironing with default settings: the forces halfway along, and how smooth they are."""

from pathlib import Path

from mpi4py import MPI

import numpy as np

import dolfinx_contact_sens as cs

design = cs.Design.from_gmsh(Path(__file__).parent.parent / "meshes" / "ironing.geo", order=2)
grip = cs.Displacement("grip", x=cs.Ramp({1: 0, 2: 10}), y=cs.Ramp({0: 0, 1: -1}))
problem = cs.Problem(
    design,
    {"slab": cs.NeoHookean(689.6, 0.32), "indenter": cs.NeoHookean(6896, 0.32)},
    supports=[cs.Displacement("base", x=0, y=0), grip],
    contacts=[cs.Contact("face", "surface", friction=0.3)],
)
times = np.concatenate([np.linspace(0, 0.9, 10), np.linspace(1, 2, 101)])
result = problem.solve(
    times, {"vertical": -cs.Reaction(grip, "y"), "horizontal": cs.Reaction(grip, "x")}
)
if MPI.COMM_WORLD.rank == 0:
    for name, published in (("vertical", "337 to 421"), ("horizontal", "102 to 189")):
        middle = result.history[name][np.abs(times - 1.5) < 0.15]
        ripple = np.ptp(
            middle - np.polyval(np.polyfit(range(len(middle)), middle, 2), range(len(middle)))
        )
        print(f"{name}: {result.history[name][60]:.1f} (published {published}),", end=" ")
        print(f"ripple {ripple / middle.mean():.1%}")
    print(result.stats)
