"""The command line that all the demos share."""

import argparse
from pathlib import Path

from mpi4py import MPI

MESHES = Path(__file__).parent.parent / "meshes"


def arguments(description: str | None) -> tuple[bool, Path]:
    """Whether to run at small size, and the folder for the pictures and results."""
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--small", action="store_true", help="use a coarse mesh and few steps")
    parser.add_argument("--output", type=Path, default=Path("output") / Path(parser.prog).stem)
    options = parser.parse_args()
    options.output.mkdir(parents=True, exist_ok=True)
    return options.small, options.output


def show(*items: object) -> None:
    """Print on rank 0."""
    if MPI.COMM_WORLD.rank == 0:
        print(*items, flush=True)
