"""What a solid, a load, a support or a contact supplies to the solver.

A load step solves R(z; h_old, X, p) = 0 for the unknowns z, and then updates the history,
h = G(z; h_old, X, p). A term supplies its share of R and G, and their linearisations.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._assembly.cotangent import Cotangent
from .._assembly.fields import DiscreteField, Seeds
from .._assembly.form import Block, PointForm

Contributions = list[tuple[DiscreteField, np.ndarray]]
Arrays = dict[DiscreteField, np.ndarray]


class StepTooLargeError(ArithmeticError):
    """The step must be divided before a term can integrate it. Raised on every rank."""


@dataclass
class Scales:
    """The typical sizes of a field's unknowns and equations, for each node or for all."""

    unknown: np.ndarray | float
    equation: np.ndarray | float


class Term:
    """A share of the residual and of the history. Every method is collective.

    Attributes:
        unknowns: The fields that this term adds to z.
        auxiliary: Those of them that only follow the others, and resist no motion.
        history: The fields that it carries from step to step.
        guides: Further fields that it carries along, which have no derivative.
        yields: Whether its tangent can be far softer than its answer to a step.
        outputs: Further fields that it computes at each equilibrium, for responses to read.
    """

    unknowns: Sequence[DiscreteField] = ()
    auxiliary: Sequence[DiscreteField] = ()
    history: Sequence[DiscreteField] = ()
    guides: Sequence[DiscreteField] = ()
    outputs: Sequence[DiscreteField] = ()
    yields = False

    def reset(self) -> dict[DiscreteField, Scales]:
        """Take the virgin state at the present design and time. Returns the unknowns' units."""
        return {}

    def start_step(self) -> None:
        """Take note of a new time."""

    def residual(self) -> Contributions:
        """This rank's share of R. The methods below refer to the state that it saw."""
        raise NotImplementedError

    def tangent(self) -> list[Block]:
        """This rank's share of dR/dz."""
        raise NotImplementedError

    def jvp(self, directions: Seeds) -> Contributions:
        """The derivative of R by the parameters at fixed z: the fictitious load."""
        raise NotImplementedError

    def backward(self, multipliers: Arrays) -> Cotangent:
        """The transpose of ``jvp``. Its derivatives by the unknowns have no meaning."""
        raise NotImplementedError

    def accept(self) -> None:
        """Take note of an equilibrium, or raise a StepTooLargeError."""

    def compute_outputs(self) -> None:
        """Bring the ``outputs`` up to date."""

    def samples(self) -> int:
        """How often to look at the way from the last equilibrium to this one; 1 for not at all."""
        return 1

    def tunnels(self) -> bool:
        """Whether the present state, on that way, shows a body passing through a tool."""
        return False

    def commit(self) -> None:
        """Replace h_old by h."""

    def advance(self, directions: Seeds) -> Arrays:
        """The derivative of h, given those of z and h_old."""
        return {}

    def initial(self, directions: Seeds) -> Arrays:
        """The derivative of the virgin history."""
        return {}

    def retreat(self, seeds: Arrays) -> Cotangent:
        """The transpose of ``advance``. It removes the seeds of the fields that this would set."""
        return Cotangent()

    def retreat_initial(self, seeds: Arrays) -> Cotangent:
        """The same for ``initial``."""
        return Cotangent()

    def integrands(self) -> list[PointForm]:
        """The forms in which the user's expressions act, to be searched for jumps."""
        return []

    def status(self) -> np.ndarray:
        """The branch of each non-smooth equation."""
        return np.zeros(0, dtype=np.int8)

    def steer(self, first: bool, cautious: bool) -> Contributions:
        """Choose the branches for a Newton step. Returns the change of the residual.

        Args:
            first: Whether it is the first step from a guess.
            cautious: Whether to prefer safe steps to few.
        """
        return []

    def clearance(self, motion: Arrays) -> float:
        """The multiple of a motion of the unknowns after which the body meets something."""
        return np.inf

    def swaps(self) -> list[tuple[DiscreteField, np.ndarray, DiscreteField, np.ndarray]]:
        """Pairs of owned equations to exchange, so that no zero stands on the diagonal."""
        return []

    def ties(self) -> list[tuple[DiscreteField, np.ndarray, DiscreteField]]:
        """Owned nodes of a field that it ties to other unknowns, and their multipliers."""
        return []


class FormTerm(Term):
    """A term without history, whose residual is one form."""

    def __init__(self, form: PointForm, tests: Sequence[DiscreteField]) -> None:
        self.form, self._tests = form, tests

    def integrands(self) -> list[PointForm]:
        return [self.form]

    def residual(self) -> Contributions:
        return list(zip(self._tests, self.form.evaluate(), strict=True))

    def tangent(self) -> list[Block]:
        return self.form.blocks()

    def jvp(self, directions: Seeds) -> Contributions:
        return list(zip(self._tests, self.form.jvp(directions), strict=True))

    def backward(self, multipliers: Arrays) -> Cotangent:
        return self.form.vjp({test: multipliers[test] for test in self._tests}, False)
