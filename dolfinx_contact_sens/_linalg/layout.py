"""What the preconditioners know of a model."""

import enum
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np


class Role(enum.IntEnum):
    """What an unknown is to a preconditioner."""

    DISPLACEMENT = 0
    DILATATION = 1
    REACTION = 2
    NODAL_TRACTION = 3
    MORTAR_TRACTION = 4
    NORMAL = 5
    OTHER = 6


class Coarsening(NamedTuple):
    """The interpolation from the vertices to this rank's nodes, as a list of entries.

    Attributes:
        nodes: The owned node of each entry.
        vertices: Its vertex, numbered over all ranks.
        weights: Its value.
        is_vertex: A mask of the owned nodes that are vertices.
    """

    nodes: np.ndarray
    vertices: np.ndarray
    weights: np.ndarray
    is_vertex: np.ndarray


class Symmetry(NamedTuple):
    """What makes most of a matrix symmetric. Where it does not, it costs only time.

    Attributes:
        rows: The row that holds the equation of each unknown.
        weights: Gives the present factors of these equations. They are negative for a multiplier,
            which has changed rows with an unknown that it constrains.
    """

    rows: np.ndarray
    weights: Callable[[], np.ndarray]

    @classmethod
    def plain(cls, size: int) -> "Symmetry":
        """That of a matrix as it stands."""
        return cls(np.arange(size), np.ones(size).copy)


@dataclass(frozen=True)
class Layout:
    """This rank's unknowns, of which the displacements come first.

    Attributes:
        dim: The number of displacements at a node.
        roles: The role of each unknown.
        order: The row of the matrix that holds the equation of each.
        units: The units of the equations.
        rigid: Gives the rigid motions of the whole mesh, (nodes, dim, motions).
        coarsening: That to degree 1, for multigrid at degree 2.
        patience: The iterations that multigrid may take for each digit.
    """

    dim: int
    roles: np.ndarray
    order: np.ndarray
    units: np.ndarray
    rigid: Callable[[], np.ndarray]
    coarsening: Coarsening | None
    patience: float

    @property
    def displacements(self) -> int:
        """Their number."""
        return int(np.count_nonzero(self.roles == Role.DISPLACEMENT))
