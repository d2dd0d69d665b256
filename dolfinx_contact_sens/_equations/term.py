"""What a solid, a load, a support or a contact supplies to the solver.

A load step solves R(z; h_old, X, p) = 0 for the unknowns z, and then updates the history,
h = G(z; h_old, X, p) (Stupkiewicz, Lengiewicz and Korelc 2010, Eq. 1 to 4). Every term supplies its
share of R. What only some need is in the further classes here, which a term inherits as well.

Every method is collective. No term relies on another's having been called before it.
"""

from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from .._assembly.channels import PointVectors
from .._assembly.derivatives import Cotangent, Derived, Seeds
from .._assembly.fields import DiscreteField, nodal
from .._assembly.form import Block, FormState, PointForm
from .._linalg.layout import Role

Contributions = list[tuple[DiscreteField, np.ndarray]]
Arrays = dict[DiscreteField, np.ndarray]
Updates = dict[DiscreteField, Derived]


class StepTooLargeError(ArithmeticError):
    """The step must be divided before a term can integrate it. Raised on every rank."""


class TypicalSizes(NamedTuple):
    """What the terms measure their unknowns and equations by.

    Attributes:
        length: A typical distance between nodes.
        stiffness: A typical force per displacement, at each node of the displacement.
    """

    length: float
    stiffness: np.ndarray


class Scales(NamedTuple):
    """The typical sizes of a field's unknowns and equations, for each node or for all."""

    unknown: np.ndarray | float
    equation: np.ndarray | float


class Place(NamedTuple):
    """What a field of unknowns is to the linear solver, and where it lies.

    Attributes:
        role: Its role.
        nodes: The displacement's node at each of its own; None if it lies at none.
        copies: For each of its nodes, how many others at the same place come before it.
    """

    role: Role = Role.OTHER
    nodes: np.ndarray | None = None
    copies: np.ndarray | None = None


@dataclass(frozen=True)
class TermState:
    """What a term has computed at some unknowns. Its linearisations take it as an argument.

    Attributes:
        residual: This rank's share of R.
    """

    residual: Contributions


State = TypeVar("State", bound=TermState)


class Term(Generic[State]):
    """A share of the residual.

    Attributes:
        unknowns: The fields that this term adds to z.
        auxiliary: Those of them that only follow the others, and resist no motion.
        noise: The round-off that it leaves in a scaled residual.
    """

    noise = 0.0
    unknowns: Sequence[DiscreteField] = ()
    auxiliary: Sequence[DiscreteField] = ()

    def reset(self, typical: TypicalSizes) -> dict[DiscreteField, Scales]:
        """Take the virgin state at the present design and time. Returns the unknowns' scales."""
        return {}

    def start_step(self) -> None:
        """Take note of a new time."""

    def places(self) -> dict[DiscreteField, Place]:
        """Those of its unknowns. One that is left out has the default."""
        return {}

    def motions(self) -> list[Arrays]:
        """Changes of the unknowns, (nodes, components, motions), that nothing may resist yet.

        They are in the system's scales. What is free may be a sum of these and of rigid motions.
        """
        return []

    def evaluate(self) -> State:
        """The state at the present unknowns."""
        raise NotImplementedError

    def tangent(self, state: State) -> list[Block]:
        """This rank's share of dR/dz."""
        raise NotImplementedError

    def jvp(self, state: State, seeds: Seeds) -> Contributions:
        """The derivative of R by the parameters at fixed z: the fictitious load."""
        raise NotImplementedError

    def vjp(self, state: State, multipliers: Arrays) -> Cotangent:
        """The transpose of ``jvp``. Its derivatives by the unknowns have no meaning."""
        raise NotImplementedError

    def integrands(self) -> list[PointForm]:
        """The forms in which the user's expressions act, to be searched for jumps."""
        return []


class HasHistory(Generic[State]):
    """A term that carries fields from step to step, and so supplies a share of G.

    Attributes:
        history: Those fields.
        guides: Further ones, which have no derivative.
    """

    history: Sequence[DiscreteField] = ()
    guides: Sequence[DiscreteField] = ()

    def initial_history(self) -> Updates:
        """Their values in the virgin state."""
        raise NotImplementedError

    def next_history(self, state: State) -> Updates:
        """Their values after an equilibrium. One that is left out stays as it is."""
        raise NotImplementedError


class HasActiveSet(Generic[State]):
    """A term whose equations have branches, as contact and plasticity do.

    Attributes:
        softens: Whether its tangent can be far softer than its answer to a step.
    """

    softens = False

    def active_set(self, state: State) -> np.ndarray:
        """The branch of each such equation."""
        raise NotImplementedError

    def prepare_step(self, state: State, first: bool, safeguarded: bool) -> State:
        """The state from which to take a Newton step: it may have other branches.

        Args:
            state: That at the present unknowns.
            first: Whether it is the first step from a guess.
            safeguarded: Whether to prefer safe steps to few.
        """
        raise NotImplementedError

    def note_landing(self) -> None:
        """Take note that a free body was moved to its next contact since the last step."""

    def note_solution(self, state: State) -> None:
        """Take note of the end of an attempt, from which the next in this increment will start."""


class LimitsStep(Generic[State]):
    """A term that cannot integrate a load step of every size."""

    def check_step(self, state: State) -> None:
        """Take note of an equilibrium, or raise a StepTooLargeError."""
        raise NotImplementedError


class Spreads(Generic[State]):
    """A term that acts on a set of nodes, which it may change only at an equilibrium.

    Attributes:
        marks: The unknown that holds that set. It is whole numbers, which no iteration changes.
    """

    marks: DiscreteField

    def spread(self, state: State) -> np.ndarray:
        """The marks that an equilibrium calls for."""
        raise NotImplementedError


class TouchPoints(NamedTuple):
    """This rank's points of a contact that are closed, or may close within one step.

    Attributes:
        depths: The trial pressure of each, as a length.
        closed: Whether the tangent has it closed.
        facets: Its facet.
        slopes: The derivatives of its depth by each field of unknowns.
        loads: What a unit depth adds to each field's residual, if it is closed.
    """

    depths: np.ndarray
    closed: np.ndarray
    facets: np.ndarray
    slopes: list[PointVectors]
    loads: list[PointVectors]


class Obstructs(Generic[State]):
    """A contact, which a body can run into and must not pass through.

    Attributes:
        place: A sentence that names it, for the end of a message.
        frictional: Whether it has friction.
    """

    place: str
    frictional = False

    def frictionless(self) -> AbstractContextManager[None]:
        """A block within which it has no friction."""
        raise NotImplementedError

    def clearance(self, state: State, motion: Arrays) -> float:
        """The multiple of a motion of the unknowns after which the body meets it or sticks."""
        raise NotImplementedError

    def normal_force(self, state: State) -> float:
        """The integral of its pressure."""
        raise NotImplementedError

    def overlap(self, state: State) -> float:
        """The greatest depth that it has yet to push out, in facets; 0 if that is not known."""
        return 0.0

    def pulls(self, state: State) -> bool:
        """Whether it is closed, but its multipliers pull on the whole, as far as that is known."""
        return False

    def touch_points(self, state: State) -> TouchPoints | None:
        """Those at a state whose unknowns the fields hold; None if it offers none."""
        return None

    def nodal_volumes(self) -> np.ndarray:
        """The present volume over the undeformed one, at this rank's nodes of its surfaces."""
        raise NotImplementedError

    def path_samples(self) -> int:
        """How often to look at the way from the last equilibrium to here; 1 for not at all."""
        raise NotImplementedError

    def is_tunnelled(self, in_equilibrium: bool) -> bool:
        """Whether the present unknowns, on that way, show a body passing through."""
        raise NotImplementedError


class Swap(NamedTuple):
    """Pairs of owned equations of two fields that change places in the matrix."""

    first: DiscreteField
    first_rows: np.ndarray
    second: DiscreteField
    second_rows: np.ndarray


class Tie(NamedTuple):
    """Owned nodes of a field that follow other unknowns, and their multipliers."""

    field: DiscreteField
    nodes: np.ndarray
    multipliers: DiscreteField


class Constrains:
    """A term with multipliers, which tells the linear solver how to treat them."""

    def swaps(self) -> list[Swap]:
        """The equations to exchange, so that no zero stands on the diagonal."""
        return []

    def ties(self) -> list[Tie]:
        """The unknowns to eliminate."""
        return []


@dataclass(frozen=True)
class FormTermState(TermState):
    """The state of a FormTerm."""

    form: FormState


class FormTerm(Term[FormTermState]):
    """A term without history, whose residual is one form."""

    def __init__(self, form: PointForm, tests: Sequence[DiscreteField]) -> None:
        self.form = form
        self._tests = tests

    def evaluate(self) -> FormTermState:
        state = self.form.sample()
        return FormTermState(list(zip(self._tests, self.form.sums(state), strict=True)), state)

    def tangent(self, state: FormTermState) -> list[Block]:
        return self.form.blocks(state.form)

    def jvp(self, state: FormTermState, seeds: Seeds) -> Contributions:
        return list(zip(self._tests, self.form.jvp(state.form, seeds), strict=True))

    def vjp(self, state: FormTermState, multipliers: Arrays) -> Cotangent:
        weights = {test: nodal(multipliers, test) for test in self._tests}
        return self.form.vjp(state.form, weights, unknowns=False)

    def integrands(self) -> list[PointForm]:
        return [self.form]
