"""The fields of unknowns as one dimensionless vector."""

from collections.abc import Iterable, Mapping, Sequence

from mpi4py import MPI

import numpy as np

from .._assembly.derivatives import Cotangent
from .._assembly.fields import DiscreteField
from .._common.halo import Halo
from .._common.parallel import largest, total
from .term import Arrays, Scales


def _halo(field: DiscreteField) -> Halo:
    assert field.halo is not None
    return field.halo


class Unknowns:
    """A vector holds this rank's unknowns or equations, each divided by its scale.

    In a transposed system the unknowns and the equations change places, and so do their scales.

    Args:
        comm: The ranks.
        fields: The fields, in the order of the vector.

    Attributes:
        slices: The place of each field in a vector.
        size: The length of a vector.
        scales: That of each entry of a vector of unknowns.
        equation_scales: That of each entry of a residual.
    """

    def __init__(self, comm: MPI.Comm, fields: Sequence[DiscreteField]) -> None:
        self.comm = comm
        self.fields = list(fields)
        self.slices: dict[DiscreteField, slice] = {}
        self.size = 0
        for field in fields:
            self.slices[field] = slice(self.size, self.size + _halo(field).owned * field.width)
            self.size = self.slices[field].stop
        self.scales = np.ones(self.size)
        self.equation_scales = np.ones(self.size)

    def set_scales(self, scales: Mapping[DiscreteField, Scales]) -> None:
        """Take the scales of some fields."""
        for field, pair in scales.items():
            for target, scale in zip((self.scales, self.equation_scales), pair, strict=True):
                nodal = np.broadcast_to(scale, len(field.array))[: _halo(field).owned]
                target[self.slices[field]] = np.repeat(nodal, field.width)

    def mask(self, fields: Iterable[DiscreteField]) -> np.ndarray:
        """Which entries belong to some fields."""
        mask = np.zeros(self.size, dtype=bool)
        for field in fields:
            mask[self.slices[field]] = True
        return mask

    def to_fields(self, block: np.ndarray, transposed: bool = False) -> Arrays:
        """A block of unknowns, as (nodes, components, columns) for each field, with ghosts."""
        scales = 1 / self.equation_scales if transposed else self.scales
        arrays = {}
        for field, part in self.slices.items():
            halo = _halo(field)
            array = np.empty((halo.size, field.width, block.shape[1]))
            own = array[: halo.owned].reshape(block[part].shape)
            np.multiply(block[part], scales[part, None], out=own)
            arrays[field] = halo.broadcast(array)
        return arrays

    def collect(
        self,
        contributions: Iterable[tuple[DiscreteField, np.ndarray]],
        count: int,
        transposed: bool = False,
    ) -> np.ndarray:
        """The sum of all ranks' contributions to a residual, as a block with ``count`` columns."""
        sums: Arrays = {}
        for field, share in contributions:
            if field.copy_of:
                field, gather = field.copy_of
                share = gather.vjp(share)
            share = share.reshape(_halo(field).size, field.width, count)
            if field in sums:
                sums[field] += share
            else:
                sums[field] = share.astype(float, order="C")
        block = np.empty((self.size, count))
        scales = 1 / self.scales if transposed else self.equation_scales
        for field, part in self.slices.items():
            halo = _halo(field)
            own = sums[field] if field in sums else np.zeros((halo.size, field.width, count))
            own = halo.accumulate(own)[: halo.owned].reshape(-1, count)
            np.divide(own, scales[part, None], out=block[part])
        return block

    def load_of(self, cotangent: Cotangent, count: int) -> np.ndarray:
        """A resolved cotangent's derivatives by the unknowns, as loads of the transposed system."""
        own = [(f, a) for f, a in cotangent.sources if isinstance(f, DiscreteField)]
        return self.collect([pair for pair in own if pair[0] in self.slices], count, True)

    def get(self) -> np.ndarray:
        """The present unknowns."""
        parts = [field.array[: _halo(field).owned].ravel() for field in self.fields]
        return np.concatenate(parts) / self.scales

    def set(self, z: np.ndarray) -> None:
        """Set the unknowns."""
        values = z * self.scales
        for field, part in self.slices.items():
            halo = _halo(field)
            field.array[: halo.owned] = values[part].reshape(-1, field.width)
            halo.broadcast(field.array)

    def norm(self, vector: np.ndarray) -> float:
        """The Euclidean norm; infinite if an entry is not finite."""
        with np.errstate(all="ignore"):
            square = total(self.comm, float(vector @ vector))
        return float(np.sqrt(square)) if np.isfinite(square) else np.inf

    def peak(self, vector: np.ndarray) -> float:
        """The maximum norm."""
        return largest(self.comm, np.abs(vector))
