"""The progress bar."""

import contextlib
import sys
from collections.abc import Callable, Iterator

from mpi4py import MPI

from tqdm import tqdm


@contextlib.contextmanager
def progress(comm: MPI.Comm, count: int) -> Iterator[Callable[[float, int], None]]:
    """A function to call at each listed time. It draws a bar on rank 0, in a terminal."""
    shown = comm.rank == 0 and sys.stderr is not None and sys.stderr.isatty()
    if not shown:
        yield lambda time, iterations: None
        return
    with tqdm(total=count, unit="step", leave=False, dynamic_ncols=True) as bar:

        def tick(time: float, iterations: int) -> None:
            bar.set_postfix_str(f"t = {time:.4g}, {iterations} iterations", refresh=False)
            bar.update()

        yield tick
