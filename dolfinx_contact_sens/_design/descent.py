"""Turns a derivative by the mesh nodes into a smooth motion of them."""

import numpy as np

from .._errors import InputError
from .._parallel import largest
from .extension import Extension
from .regions import Region, Regions
from .values import is_number


def descent(
    regions: Regions,
    X: np.ndarray,
    gradient: np.ndarray,
    fixed: Region | None,
    sliding: Region | None,
    length: float,
) -> np.ndarray:
    """The solution V of (1 - length^2 Laplacian) V = -gradient, scaled to a largest vector of 1."""
    if not (is_number(length) and 0 < length < np.inf):
        raise InputError(f"The length of a descent must be a positive number, not {length!r}.")
    held = np.zeros(len(X), dtype=bool) if fixed is None else regions.mesh_nodes(fixed, "fixed")
    facets = None if sliding is None else regions.facets(sliding, "sliding")
    V = Extension(regions.mesh, X, held, facets, length).respond(-gradient[:, :, None])[:, :, 0]
    return V / (largest(regions.mesh.comm, np.linalg.norm(V, axis=1)) or 1.0)
