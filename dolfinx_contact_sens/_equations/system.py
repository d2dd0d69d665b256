"""The terms as one system of equations."""

import zlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from .._assembly.derivatives import Cotangent, Seeds
from .._assembly.fields import DiscreteField, nodal
from .._assembly.form import Block
from .._common.parallel import anywhere, total
from .term import (
    Arrays,
    HasActiveSet,
    HasHistory,
    LimitsStep,
    Obstructs,
    Place,
    Spreads,
    State,
    Term,
    TypicalSizes,
    Updates,
)
from .unknowns import Unknowns

Kind = TypeVar("Kind")


class StaleStateError(RuntimeError):
    """A state was used after the time or the history had moved on."""


@dataclass(frozen=True, eq=False)
class SystemState:
    """The system at some unknowns, at one time and with one history.

    Attributes:
        z: The unknowns.
        residual: The residual.
        norm: Its norm; infinite if it is not finite.
        active_set: The branches of this rank's non-smooth equations.
        terms: The state of each term.
        stamp: Tells the system whether the time and the history are still the same.
    """

    z: np.ndarray
    residual: np.ndarray
    norm: float
    active_set: np.ndarray
    terms: Mapping[Any, Any]
    stamp: int

    def of(self, term: Term[State]) -> State:
        """The state of one term."""
        return self.terms[term]


class System:
    """The sum of some terms. Every method is collective.

    Args:
        unknowns: Those of all terms.
        terms: The terms, in any order.

    Attributes:
        history: The fields that the terms carry from step to step, with derivatives.
        carried: Those and the guides. With the unknowns and the inputs, they determine a state.
        softens: Whether the tangent can be far softer than the answer to a step.
        marks: A mask of the unknowns that only mark a set of nodes.
    """

    def __init__(self, unknowns: Unknowns, terms: Sequence[Term]) -> None:
        self.comm = unknowns.comm
        self.unknowns = unknowns
        self.terms = terms
        carriers = list(self.terms_that(HasHistory))
        self.history = [field for term in carriers for field in term.history]
        guides = [field for term in carriers for field in term.guides]
        self.carried = [*self.history, *guides]
        self._nonsmooth = list(self.terms_that(HasActiveSet))
        self.softens = any(term.softens for term in self._nonsmooth)
        self.marks = unknowns.mask(term.marks for term in self.terms_that(Spreads))
        self._stamp = 0

    def terms_that(self, kind: type[Kind]) -> Iterator[Kind]:
        """The terms that have one of the further protocols."""
        return (term for term in self.terms if isinstance(term, kind))

    def places(self) -> dict[DiscreteField, Place]:
        """That of each field of unknowns."""
        known = {field: place for term in self.terms for field, place in term.places().items()}
        return {field: known.get(field, Place()) for field in self.unknowns.fields}

    @property
    def is_path_dependent(self) -> bool:
        """Whether an equilibrium may depend on those before it."""
        return bool(self.history or any(self.terms_that(Spreads)))

    @property
    def noise(self) -> float:
        """A residual that round-off may not let an iteration get below."""
        return max(term.noise for term in self.terms)

    def reset(self, typical: TypicalSizes) -> Updates:
        """Take the undeformed, virgin state. Returns the history that it starts with."""
        for field in self.unknowns.fields:
            field.array[:] = 0
        for term in self.terms:
            self.unknowns.set_scales(term.reset(typical))
        updates: Updates = {}
        for carrier in self.terms_that(HasHistory):
            updates |= carrier.initial_history()
        self.commit(updates)
        return updates

    def start_step(self) -> None:
        """Take note of a new time."""
        self._stamp += 1
        for term in self.terms:
            term.start_step()

    def commit(self, updates: Updates) -> None:
        """Replace the old history by the new."""
        self._stamp += 1
        for field, update in updates.items():
            field.array[:] = update.values

    def evaluate(self, z: np.ndarray) -> SystemState:
        """The state at some unknowns, which the fields then hold."""
        self.unknowns.set(z)
        with np.errstate(all="ignore"):
            return self._state(z, {term: term.evaluate() for term in self.terms})

    def trial(self, z: np.ndarray) -> SystemState | None:
        """The same, or None if it is not finite. It seeks no contact on inverted cells."""
        self.unknowns.set(z)
        with np.errstate(all="ignore"):
            known = {t: t.evaluate() for t in self.terms if not isinstance(t, Obstructs)}
            shares = (share for state in known.values() for _, share in state.residual)
            if anywhere(self.comm, not all(np.isfinite(share).all() for share in shares)):
                return None
            states = {
                term: known[term] if term in known else term.evaluate() for term in self.terms
            }
            state = self._state(z, states)
        return None if state.norm == np.inf else state

    def _state(self, z: np.ndarray, states: dict[Any, Any]) -> SystemState:
        contributions = [share for state in states.values() for share in state.residual]
        residual = self.unknowns.collect(contributions, 1)[:, 0]
        branches = np.concatenate([term.active_set(states[term]) for term in self._nonsmooth])
        return SystemState(z, residual, self.unknowns.norm(residual), branches, states, self._stamp)

    def visit(self, state: SystemState) -> None:
        """Let the fields hold a state's unknowns. Each method that takes a state begins so."""
        if state.stamp != self._stamp:
            raise StaleStateError("This state belongs to another time or history.")
        self.unknowns.set(state.z)

    def checksum(self, state: SystemState) -> int:
        """A number for the active set, the same on all ranks."""
        return total(self.comm, zlib.crc32(state.active_set.tobytes()))

    def prepare_step(self, state: SystemState, first: bool, safeguarded: bool) -> SystemState:
        """The state from which to take a Newton step, on the branches that the terms choose."""
        self.visit(state)
        states = dict(state.terms)
        for term in self._nonsmooth:
            states[term] = term.prepare_step(states[term], first, safeguarded)
        return self._state(state.z, states)

    def note_landing(self) -> None:
        """Tell the terms that a free body was moved to its next contact."""
        for term in self._nonsmooth:
            term.note_landing()

    def note_solution(self, state: SystemState) -> None:
        """Tell the terms of an equilibrium, also a rough or damped one."""
        for term in self._nonsmooth:
            term.note_solution(state.terms[term])

    def tangent(self, state: SystemState, terms: Sequence[Term] | None = None) -> list[Block]:
        """This rank's share of dR/dz, of some terms or of all."""
        self.visit(state)
        terms = self.terms if terms is None else terms
        return [block for term in terms for block in term.tangent(state.of(term))]

    def jvp(self, state: SystemState, seeds: Seeds) -> np.ndarray:
        """(equations, parameters): the fictitious loads."""
        self.visit(state)
        loads = [share for term in self.terms for share in term.jvp(state.of(term), seeds)]
        return self.unknowns.collect(loads, seeds.count)

    def vjp(self, state: SystemState, multipliers: Arrays) -> Cotangent:
        """The transpose of ``jvp``."""
        self.visit(state)
        return sum((term.vjp(state.of(term), multipliers) for term in self.terms), Cotangent())

    def check_step(self, state: SystemState) -> None:
        """Take note of an equilibrium, or raise a StepTooLargeError."""
        self.visit(state)
        for term in self.terms_that(LimitsStep):
            term.check_step(state.terms[term])

    def spread(self, state: SystemState) -> SystemState | None:
        """The state with the marks that an equilibrium calls for; None if it has them."""
        changed = False
        for term in self.terms_that(Spreads):
            self.visit(state)
            marks = term.spread(state.terms[term])
            if anywhere(self.comm, marks != term.marks.array.round()):
                term.marks.array[:] = marks
                state = self.evaluate(np.where(self.marks, self.unknowns.get(), state.z))
                changed = True
        return state if changed else None

    def next_history(self, state: SystemState) -> Updates:
        """The history after an equilibrium."""
        self.visit(state)
        updates: Updates = {}
        for term in self.terms_that(HasHistory):
            updates |= term.next_history(state.terms[term])
        return updates

    def contact_residual(self, state: SystemState) -> np.ndarray:
        """The contacts' share of a state's residual."""
        shares = [s for term in self.terms_that(Obstructs) for s in state.terms[term].residual]
        return self.unknowns.collect(shares, 1)[:, 0]

    def contact_slope(self, state: SystemState, step: np.ndarray) -> np.ndarray:
        """The derivative of that share along a step."""
        self.visit(state)
        rates = self.unknowns.to_fields(step[:, None])
        shares = []
        for term in (term for term in self.terms if isinstance(term, Obstructs)):
            for block in term.tangent(state.of(term)):
                moves = nodal(rates, block.trial)[block.columns, :, 0]
                products = np.einsum("pij,pj->ip", block.values, moves)
                sums = [np.bincount(block.rows, own, len(block.test.array)) for own in products]
                shares.append((block.test, np.column_stack(sums)))
        return self.unknowns.collect(shares, 1)[:, 0]

    def overlap(self, state: SystemState) -> float:
        """The greatest depth that any contact has yet to push out, in facets."""
        contacts = self.terms_that(Obstructs)
        return max((term.overlap(state.terms[term]) for term in contacts), default=0.0)

    def clearance(self, state: SystemState, motion: Arrays) -> float:
        """The multiple of a motion of the unknowns after which the body meets something."""
        self.visit(state)
        contacts = self.terms_that(Obstructs)
        return min((term.clearance(state.terms[term], motion) for term in contacts), default=np.inf)
