"""Translates UFL's tensor algebra to scalar operations on a tape."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import ufl.classes as u
from ufl.algorithms.apply_algebra_lowering import LowerCompoundAlgebra

from .._errors import InputError
from .switches import Switch, switch_of
from .symbolic import Frozen
from .tape import ONE, ZERO, Tape

_LOWERING = LowerCompoundAlgebra()
_BINARY = {u.Sum: "+", u.Product: "*", u.Division: "/", u.Power: "pow", u.Atan2: "atan2"}


def _each(operation: Callable[..., int], *arrays: Any) -> np.ndarray:
    """An operation of the tape, entry by entry, with broadcasting."""
    return np.asarray(np.frompyfunc(operation, len(arrays), 1)(*arrays), dtype=int)


def _is_direct(node: Any) -> bool:
    """Whether a tensor operation is translated as it is. UFL's own lowering of these is slow."""
    if any(operand.ufl_free_indices for operand in node.ufl_operands):
        return False
    if isinstance(node, u.Deviatoric | u.Determinant | u.Cofactor | u.Inverse):
        return node.ufl_operands[0].ufl_shape in ((2, 2), (3, 3))
    return isinstance(node, u.Transposed | u.Trace | u.Sym | u.Inner)


def _scalar_operation(node: Any) -> str:
    """The tape's name for a UFL operator that acts entry by entry."""
    if isinstance(node, u.Ln):
        return "log"
    if isinstance(node, u.Abs):
        return "fabs"
    if isinstance(node, u.MathFunction | u.BinaryCondition):
        return node._name
    if type(node) not in _BINARY:
        raise InputError(f"The UFL operator {type(node).__name__} is not supported.")
    return _BINARY[type(node)]


class Translator:
    """Maps a UFL expression to an array of nodes, with axes for its shape and free indices.

    Attributes:
        known: The arrays of the terminals, and of their gradients.
        switches: The description of each marked switch, by the nodes of the difference of its
            sides and of whether it holds.
    """

    def __init__(self, tape: Tape) -> None:
        self.tape = tape
        self.known: dict[Any, np.ndarray] = {}
        self.switches: dict[tuple[int, int], str] = {}
        # For each label: the nodes of its variable, by those of what that stands for.
        self._variables: dict[Any, dict[bytes, np.ndarray]] = {}
        # Expressions are told apart by identity, as comparing them is slow. This keeps them alive.
        self._done: dict[int, tuple[Any, Any]] = {}

    def __call__(self, expression: Any) -> np.ndarray:
        """The nodes of an expression."""
        done = self._done
        stack: list[tuple[Any, bool]] = [(expression, False)]
        while stack:
            node, ready = stack.pop()
            if ready:
                operands = [done[id(operand)][1] for operand in node.ufl_operands]
                done[id(node)] = node, self._operator(node, *operands)
            elif id(node) in done:
                continue
            elif node._ufl_is_terminal_ or isinstance(node, u.Grad):
                done[id(node)] = node, self._terminal(node)
            else:
                stack.append((node, True))
                stack += [(operand, False) for operand in node.ufl_operands]
        return done[id(expression)][1]

    def dot(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """The product of an array with a matrix."""
        return self._summed(_each(self.tape.mul, a[..., None], b), a.ndim - 1)

    def _summed(self, array: np.ndarray, axis: int) -> np.ndarray:
        add = functools.partial(_each, self.tape.add)
        return functools.reduce(add, np.moveaxis(array, axis, 0))

    def _terminal(self, node: Any) -> Any:
        if isinstance(node, u.MultiIndex | u.Label):
            return node
        if isinstance(node, u.Zero):
            return np.full(node.ufl_shape + node.ufl_index_dimensions, ZERO)
        if isinstance(node, u.RealValue):
            return np.array(self.tape.number(float(node)))
        if isinstance(node, u.Identity):
            return np.where(np.eye(node.ufl_shape[0]), ONE, ZERO)
        if isinstance(node, u.PermutationSymbol):
            numbers = [self.tape.number(float(node[i])) for i in np.ndindex(node.ufl_shape)]
            return np.reshape(numbers, node.ufl_shape)
        if node not in self.known:
            raise InputError(f"UFL's {type(node).__name__} is not supported in an expression here.")
        return self.known[node]

    def _operator(self, node: Any, *operands: Any) -> np.ndarray:
        first = operands[0]
        if isinstance(node, u.Indexed | u.ComponentTensor | u.IndexSum):
            return self._indexing(node, *operands)
        if isinstance(node, u.CompoundTensorOperator):
            if _is_direct(node):
                return self._algebra(node, *operands)
            return self(_LOWERING(node, *node.ufl_operands))
        if isinstance(node, u.ListTensor):
            return np.stack(operands)
        if isinstance(node, u.Variable):
            return self._variable(*operands)
        if isinstance(node, u.VariableDerivative):
            return self._derivative(node, first)
        if isinstance(node, u.Conj | u.Real):
            return first
        return self._entrywise(node, operands)

    def _entrywise(self, node: Any, operands: tuple[np.ndarray, ...]) -> np.ndarray:
        tape = self.tape
        arrays = [
            self._aligned(node, o, a) for o, a in zip(node.ufl_operands, operands, strict=True)
        ]
        switch = switch_of(node)
        if switch is not None:
            self._note_switch(node, switch, *map(int, arrays))
        if isinstance(node, u.Conditional):
            return _each(tape.select, *arrays)
        if isinstance(node, u.MinValue | u.MaxValue):
            test = "<" if isinstance(node, u.MinValue) else ">"
            return _each(lambda a, b: tape.select(tape.call(test, a, b), a, b), *arrays)
        if isinstance(node, u.NotCondition):
            return _each(lambda a: tape.call("==", a, ZERO), *arrays)
        return _each(functools.partial(tape.call, _scalar_operation(node)), *arrays)

    def _variable(self, operand: np.ndarray, label: Any) -> np.ndarray:
        if isinstance(label, Frozen):
            return _each(functools.partial(self.tape.call, "frozen"), operand)
        if isinstance(label, Switch):
            return operand
        copies = self._variables.setdefault(label, {})
        if operand.tobytes() not in copies:
            copies[operand.tobytes()] = _each(self.tape.variable, operand)
        return copies[operand.tobytes()]

    def _derivative(self, node: Any, operand: np.ndarray) -> np.ndarray:
        """As in UFL, a variable is known by its label, however its copies have been rewritten."""
        function, variable = node.ufl_operands
        copies = np.array(list(self._variables[variable.label()].values()))
        rows = self.tape.jacobian(operand.ravel().tolist(), copies.ravel().tolist())
        rates = self._summed(np.reshape(rows, operand.shape + copies.shape), operand.ndim)
        free = range(len(function.ufl_shape), operand.ndim)
        return np.moveaxis(np.asarray(rates), free, range(-len(free), 0))

    def _note_switch(self, node: Any, switch: Switch, left: int, right: int = ZERO) -> None:
        comparison = node._name if isinstance(node, u.BinaryCondition) else ">"
        difference = self.tape.sub(left, right)
        holds = self.tape.call(comparison, left, right)
        self.switches.setdefault((difference, holds), switch.description)

    def _algebra(self, node: Any, A: np.ndarray, B: Any = None) -> np.ndarray:
        tape = self.tape
        if isinstance(node, u.Transposed):
            return A.T
        if isinstance(node, u.Trace):
            return np.array(tape.sum(A.diagonal().tolist()))
        if isinstance(node, u.Sym):
            return _each(tape.mul, _each(tape.add, A, A.T), tape.number(0.5))
        if isinstance(node, u.Inner):
            return np.array(tape.sum(_each(tape.mul, A, B).ravel().tolist()))
        if isinstance(node, u.Deviatoric):  # From differences, so that a pressure leaves nothing.
            excess = self._summed(_each(tape.sub, A.diagonal()[:, None], A.diagonal()), 1)
            return np.where(np.eye(len(A)), _each(tape.mul, excess, tape.number(1 / len(A))), A)
        C = self._cofactor(A)
        if isinstance(node, u.Cofactor):
            return C
        determinant = np.array(tape.sum(_each(tape.mul, A[0], C[0]).tolist()))
        return determinant if isinstance(node, u.Determinant) else _each(tape.div, C.T, determinant)

    def _cofactor(self, A: np.ndarray) -> np.ndarray:
        tape = self.tape
        if len(A) == 2:
            return np.array([[A[1, 1], tape.neg(A[1, 0])], [tape.neg(A[0, 1]), A[0, 0]]])
        # C[i, j] = A[i+1, j+1] A[i+2, j+2] - A[i+1, j+2] A[i+2, j+1], with cyclic indices.
        a, b, c, d = (np.roll(A, shift, (0, 1)) for shift in ((2, 2), (1, 1), (2, 1), (1, 2)))
        return _each(tape.sub, _each(tape.mul, a, b), _each(tape.mul, c, d))

    @staticmethod
    def _aligned(node: Any, operand: Any, array: np.ndarray) -> np.ndarray:
        """An operand's array, with an axis for each free index of the result."""
        if not array.ndim:
            return array
        own = dict(zip(operand.ufl_free_indices, operand.ufl_index_dimensions, strict=True))
        return array.reshape(
            operand.ufl_shape + tuple(own.get(i, 1) for i in node.ufl_free_indices)
        )

    def _indexing(self, node: Any, array: np.ndarray, indices: Any) -> np.ndarray:
        operand = node.ufl_operands[0]
        inner = list(operand.ufl_free_indices)
        outer = list(node.ufl_free_indices)
        named = [index.count() for index in indices if isinstance(index, u.Index)]
        if isinstance(node, u.IndexSum):
            return self._summed(array, len(operand.ufl_shape) + inner.index(named[0]))
        if isinstance(node, u.Indexed):
            fixed = tuple(slice(None) if isinstance(i, u.Index) else int(i) for i in indices)
            array = np.asarray(array[fixed])
            inner = named + inner
        else:
            outer = named + outer
        axes = {index: axis for axis, index in enumerate(dict.fromkeys(inner))}
        return np.asarray(np.einsum(array, [axes[i] for i in inner], [axes[i] for i in outer]))
