import os

for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(name, "1")

import mpi4py.MPI  # noqa: E402, F401  # DOLFINx finds its MPI library only after this.
