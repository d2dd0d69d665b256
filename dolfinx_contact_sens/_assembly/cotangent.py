"""The derivatives of scalars by fields, constants and mesh nodes: the dual of Seeds."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from .fields import DiscreteField, Seeds


def _contract(weights: np.ndarray, rates: np.ndarray) -> np.ndarray:
    """The sum of products over nodes and components. A rate of zero hides any NaN."""
    axes = (0, 1), (0, 1)
    if (finite := np.isfinite(weights)).all():
        return np.tensordot(weights, rates, axes)
    spoiled = np.tensordot(~finite, rates != 0, axes)
    return np.where(spoiled, np.nan, np.tensordot(np.where(finite, weights, 0), rates, axes))


@dataclass
class Cotangent:
    """This rank's share of the derivatives of some scalars, which run along each last axis.

    Every rank's lists name the same things in the same order.

    Attributes:
        fields: Fields, each with an array (nodes, components, scalars).
        constants: Constants that know their slopes, each with an array (scalars).
        nodes: Arrays (mesh nodes, dim, scalars).
    """

    fields: list[tuple[DiscreteField, np.ndarray]] = field(default_factory=list)
    constants: list[tuple[Any, np.ndarray]] = field(default_factory=list)
    nodes: list[np.ndarray] = field(default_factory=list)

    def __add__(self, other: Cotangent) -> Cotangent:
        return Cotangent(
            self.fields + other.fields, self.constants + other.constants, self.nodes + other.nodes
        )

    def times(self, factors: np.ndarray) -> Cotangent:
        """The derivatives of multiples of one scalar. A factor of zero hides any NaN."""

        def scaled(array: np.ndarray) -> np.ndarray:
            return np.where(factors != 0, array * factors, 0.0)

        return Cotangent(
            [(source, scaled(array)) for source, array in self.fields],
            [(constant, scaled(array)) for constant, array in self.constants],
            [scaled(array) for array in self.nodes],
        )

    def take(self, source: DiscreteField) -> np.ndarray:
        """Remove the derivatives by a field that occurs, and return their sum."""
        found = [array for other, array in self.fields if other is source]
        self.fields = [pair for pair in self.fields if pair[0] is not source]
        return sum(found[1:], found[0])

    def resolved(self) -> Cotangent:
        """The same, with each derived field replaced by what it follows from. Collective."""
        result = self + Cotangent()
        while derived := next((source for source, _ in result.fields if source.revert), None):
            assert derived.revert
            weights = result.take(derived)
            result += derived.revert(weights)
        return result

    def along(self, directions: Seeds) -> np.ndarray:
        """(scalars, parameters): this rank's share of the derivatives by the parameters."""
        pairs = [(weights, directions.of_field(source)) for source, weights in self.fields]
        pairs += [(weights, directions.velocity) for weights in self.nodes]
        terms = [_contract(w, d) for w, d in pairs if d is not None]
        terms += [np.outer(w, directions.of_constant(constant)) for constant, w in self.constants]
        return sum(terms, np.zeros((1, directions.count)))
