"""Turns a derivative by the mesh nodes into a smooth motion of them."""

import numpy as np

from ..._common.parallel import largest
from ..._errors import InputError
from ..regions import Region, Regions
from ..values import is_number
from .extension import Extension


def descent(
    regions: Regions,
    gradient: np.ndarray,
    fixed: Region | None,
    sliding: Region | None,
    axis: np.ndarray,
    length: float,
) -> np.ndarray:
    """The solution V of (1 - length^2 Laplacian) V = -gradient, scaled to a largest vector of 1.

    The nodes in the mask ``axis`` do not move radially.
    """
    if not (is_number(length) and 0 < length < np.inf):
        raise InputError(f"The length of a descent must be a positive number, not {length!r}.")
    X = regions.mesh.geometry.x[:, : gradient.shape[1]]
    held = np.zeros(len(X), dtype=bool) if fixed is None else regions.mesh_nodes(fixed, "fixed")
    facets = None if sliding is None else regions.facets(sliding, "sliding")
    extension = Extension(regions.mesh, X, held, facets, length, axis)
    V = extension.respond(-gradient[:, :, None])[:, :, 0]
    V[axis, 0] = 0
    longest = largest(regions.mesh.comm, np.linalg.norm(V, axis=1))
    return V / (longest or 1.0)
