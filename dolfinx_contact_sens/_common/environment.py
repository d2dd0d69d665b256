"""Imports DOLFINx in the order that it needs, or says how to get a supported build."""

import importlib

_REMEDY = (
    "Install the package with its [wheel] extra (Linux x86-64, Python 3.12 or later), or use "
    "DOLFINx 0.11 with real, double-precision PETSc from conda, Spack or Docker."
)


def require_dolfinx() -> None:
    """Raise an ImportError with the remedy unless a supported DOLFINx is installed."""
    try:
        # mpi4py loads the MPI library that the other two link against.
        importlib.import_module("mpi4py.MPI")
        dolfinx = importlib.import_module("dolfinx")
        petsc = importlib.import_module("petsc4py.PETSc")
    except (ImportError, RuntimeError) as error:
        raise ImportError(f"dolfinx_contact_sens needs DOLFINx ({error}). {_REMEDY}") from error
    if dolfinx.__version__.split(".")[:2] != ["0", "11"]:
        raise ImportError(f"DOLFINx {dolfinx.__version__} is not supported. {_REMEDY}")
    if (scalar := petsc.ScalarType.__name__) != "float64":
        raise ImportError(f"This PETSc computes in {scalar}, not in float64. {_REMEDY}")


require_dolfinx()
