"""The connected bodies of a mesh, and the rigid motions that their supports leave free."""

import itertools
from typing import Any

import numpy as np

from .._common.parallel import anywhere, largest, total
from .._errors import InputError
from .space import DisplacementSpace

_UNRESISTED = 1e-12  # A rigid motion is free if supports resist it by this share of the most.


def connected(space: DisplacementSpace, cells: Any = slice(None)) -> tuple[np.ndarray, int]:
    """The index of each node's body, and the number of bodies, as some cells join them."""
    dofs = space.basis.dofs[cells]
    labels = space.halo.groups(np.repeat(dofs[:, 0], dofs.shape[1]), dofs.ravel())
    names = np.unique(np.concatenate(space.comm.allgather(np.unique(labels))))
    return np.searchsorted(names, labels), len(names)


def _motions(inside: np.ndarray, arm: np.ndarray) -> np.ndarray:
    """(nodes, dim, motions): the translations of some nodes, and their turns with given arms."""
    nodes, dim = arm.shape
    planes = list(itertools.combinations(range(dim), 2))
    motions = np.zeros((nodes, dim, dim + len(planes)))
    for i in range(dim):
        motions[:, i, i] = inside[:, 0]
    for turn, (i, j) in enumerate(planes, dim):
        motions[:, j, turn] = arm[:, i]
        motions[:, i, turn] = -arm[:, j]
    return motions


class Bodies:
    """Finds the bodies that need contact to hold them.

    Args:
        space: The space.
        held: (nodes, dim, dim): the directions that supports hold.
        touched: A mask of the nodes that anything else may hold.
        loose: A mask of those whose bodies may move although they are held.
        finite_strain: Whether a rigid rotation acts on the deformed positions.
    """

    def __init__(
        self,
        space: DisplacementSpace,
        held: np.ndarray,
        touched: np.ndarray,
        loose: np.ndarray,
        finite_strain: bool,
    ) -> None:
        self._space = space
        self._finite_strain = finite_strain
        self.labels, count = connected(space)
        self._X = space.positions()
        owned = np.arange(space.halo.size) < space.halo.owned
        self._floating = []
        for body in range(count):
            modes = self._modes(body, self._X)[owned]
            gram = total(space.comm, np.einsum("nia,nij,njb->ab", modes, held[owned], modes))
            resistance = np.linalg.eigvalsh(gram)
            if resistance[-1] == 0 and not anywhere(space.comm, touched[self.labels == body]):
                raise InputError(
                    f"Nothing holds {self.describe(body)}. Give it a support or a contact."
                )
            is_loose = anywhere(space.comm, loose[self.labels == body])
            if is_loose or resistance[0] <= _UNRESISTED * resistance[-1]:
                self._floating.append(body)

    def reset(self) -> None:
        """Follow the design."""
        self._X = self._space.positions()

    def _centre(self, body: int, x: np.ndarray) -> np.ndarray:
        owned = self._space.halo.owned
        inside = x[:owned][self.labels[:owned] == body]
        return total(self._space.comm, inside.sum(axis=0)) / total(self._space.comm, len(inside))

    def describe(self, body: int) -> str:
        """A body in an error message."""
        space = self._space
        names = []
        for name in space.regions.names(space.dim):
            nodes = space.basis.dofs[space.regions.cells(name, ""), 0]
            if anywhere(space.comm, self.labels[nodes] == body):
                names.append(repr(name))
        place = ", ".join(f"{c:.4g}" for c in self._centre(body, self._X))
        return f"the body {', '.join(names)} around ({place})".replace("  ", " ")

    def _modes(self, body: int, x: np.ndarray, at: np.ndarray | None = None) -> np.ndarray:
        """(nodes, dim, motions): a body's rigid motions about its centre in x, at x or ``at``."""
        space = self._space
        inside = (self.labels == body)[:, None]
        if space.axisymmetric:
            return (inside * np.eye(2)[1])[:, :, None]
        centre = self._centre(body, x)
        size = largest(space.comm, np.abs(inside * (x - centre)))
        places = x if at is None else at
        return _motions(inside, inside * (places - centre) / size)

    def _positions(self) -> np.ndarray:
        """The positions on which a rigid rotation acts."""
        return self._X + self._space.u.array if self._finite_strain else self._X

    def rigid_motions(self) -> np.ndarray:
        """(owned nodes, dim, motions): those of the whole mesh, as it is deformed."""
        space = self._space
        x = self._positions()[: space.halo.owned]
        centre = total(space.comm, x.sum(axis=0)) / total(space.comm, len(x))
        return _motions(np.ones((len(x), 1)), (x - centre) / space.extent())

    def free_modes(self, u: np.ndarray | None = None) -> np.ndarray:
        """(nodes, dim, motions): the rigid motions of the bodies that are not fully supported.

        With ``u``, the same motions are taken at the nodes so displaced.
        """
        x = self._positions()
        at = self._X + u if self._finite_strain and u is not None else None
        modes = [self._modes(body, x, at) for body in self._floating]
        return np.concatenate([np.zeros((*x.shape, 0)), *modes], axis=2)
