"""Lets a script import the community wheel of DOLFINx before it imports mpi4py.

That wheel's libraries find libmpi only after mpi4py has loaded it. Python runs ``install`` at
start-up, through the .pth file beside this one. So this module lies outside the package, and
imports only what Python has loaded already.
"""

import os
import sys

_WHEEL_FOLDER = "dolfinx_solver"  # Other builds of DOLFINx have none.
# The first modules that need libmpi. Merely looking for their packages does not reach them.
_NEED_MPI = ("petsc4py.lib", "dolfinx.cpp")


class MpiFirst:
    """An import finder that finds nothing, but imports mpi4py just before it is needed."""

    @staticmethod
    def find_spec(name: str, path: object = None, target: object = None) -> None:
        """Leave the search to the other finders."""
        if name in _NEED_MPI:
            try:  # noqa: SIM105
                import mpi4py.MPI  # noqa: F401
            except (ImportError, RuntimeError):
                pass  # The import that is under way reports what it lacks.


def install() -> None:
    """Add the finder, if the wheel is installed."""
    has_wheel = any(os.path.isdir(os.path.join(folder, _WHEEL_FOLDER)) for folder in sys.path)
    if has_wheel and MpiFirst not in sys.meta_path:
        sys.meta_path.insert(0, MpiFirst)
