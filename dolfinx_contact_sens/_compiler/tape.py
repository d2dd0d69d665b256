"""Straight-line scalar programs, and their exact derivatives."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Container, Iterable, Sequence
from typing import Any

ZERO, ONE = 0, 1  # The first two nodes of every tape.

# Each gives a function's derivative from the tape, the argument and the function's value.
_SLOPES: dict[str, Callable[[Tape, int, int], int]] = {
    "sqrt": lambda t, x, f: t.div(t.number(0.5), f),
    "exp": lambda t, x, f: f,
    "log": lambda t, x, f: t.div(ONE, x),
    "sin": lambda t, x, f: t.call("cos", x),
    "cos": lambda t, x, f: t.neg(t.call("sin", x)),
    "tan": lambda t, x, f: t.add(ONE, t.mul(f, f)),
    "sinh": lambda t, x, f: t.call("cosh", x),
    "cosh": lambda t, x, f: t.call("sinh", x),
    "tanh": lambda t, x, f: t.sub(ONE, t.mul(f, f)),
    "asin": lambda t, x, f: t.div(ONE, t.call("cos", f)),
    "acos": lambda t, x, f: t.div(t.number(-1), t.call("sin", f)),
    "atan": lambda t, x, f: t.div(ONE, t.add(ONE, t.mul(x, x))),
    "erf": lambda t, x, f: t.mul(
        t.number(2 / math.sqrt(math.pi)), t.call("exp", t.neg(t.mul(x, x)))
    ),
    "fabs": lambda t, x, f: t.sub(t.call(">", x, ZERO), t.call("<", x, ZERO)),
}
COMPARISONS = ("<", ">", "<=", ">=", "==", "!=", "&&", "||")
_LEAVES = ("number", "input")
_WITHOUT_DERIVATIVE = {*_LEAVES, *COMPARISONS, "frozen"}
_LARGEST_EXPANDED_POWER = 64  # Whole powers up to this become products, which are faster.


class Tape:
    """A list of operations, each of which refers to earlier ones by index.

    An operation stands on the tape once, however often it is asked for, and those with zeros
    and ones are simplified away.

    Attributes:
        nodes: (operation, operands...). A "number" holds its value and an "input" its column.
    """

    def __init__(self) -> None:
        self.nodes: list[tuple[Any, ...]] = []
        self._index: dict[tuple[Any, ...], int] = {}
        self.number(0.0)
        self.number(1.0)

    def _node(self, *node: Any) -> int:
        index = self._index.setdefault(node, len(self.nodes))
        if index == len(self.nodes):
            self.nodes.append(node)
        return index

    def _value(self, a: int) -> float | None:
        return self.nodes[a][1] if self.nodes[a][0] == "number" else None

    def number(self, value: float) -> int:
        return self._node("number", float(value))

    def input(self, column: int) -> int:
        return self._node("input", column)

    def variable(self, a: int) -> int:
        """A copy of a node, by which to differentiate."""
        self.nodes.append(("variable", a))
        return len(self.nodes) - 1

    def neg(self, a: int) -> int:
        value = self._value(a)
        if value is not None:
            return self.number(-value)
        return self.nodes[a][1] if self.nodes[a][0] == "neg" else self._node("neg", a)

    def add(self, a: int, b: int) -> int:
        a, b = sorted((a, b))  # In one order, so that a + b and b + a are one node.
        if a == ZERO:
            return b
        x = self._value(a)
        y = self._value(b)
        if x is not None and y is not None:
            return self.number(x + y)
        return ZERO if self.nodes[b] == ("neg", a) else self._node("+", a, b)

    def sub(self, a: int, b: int) -> int:
        return self.add(a, self.neg(b))

    def sum(self, terms: Iterable[int]) -> int:
        return functools.reduce(self.add, terms, ZERO)

    def mul(self, a: int, b: int) -> int:
        a, b = sorted((a, b))
        if a <= ONE:
            return b if a == ONE else ZERO
        x = self._value(a)
        y = self._value(b)
        if x is not None and y is not None:
            return self.number(x * y)
        # Signs move outwards, so that a product and its negative are found to be the same.
        for this, other, value in ((a, b, x), (b, a, y)):
            if self.nodes[this][0] == "neg" or (value is not None and value < 0):
                return self.neg(self.mul(self.neg(this), other))
        return self._node("*", a, b)

    def div(self, a: int, b: int) -> int:
        value = self._value(b)
        if value:
            return self.mul(a, self.number(1 / value))
        return ZERO if a == ZERO else self.mul(a, self._node("/", ONE, b))

    def pow(self, a: int, b: int) -> int:
        exponent = self._value(b)
        if exponent == 0.5:
            return self.call("sqrt", a)
        if exponent is None or not exponent.is_integer() or abs(exponent) > _LARGEST_EXPANDED_POWER:
            return self._node("pow", a, b)
        if exponent == 0:
            return ONE
        if exponent < 0:
            return self.div(ONE, self.pow(a, self.neg(b)))
        half = self.pow(a, self.number(exponent // 2))
        return self.mul(self.mul(half, half), a if exponent % 2 else ONE)

    def select(self, condition: int, a: int, b: int) -> int:
        return a if a == b else self._node("?", condition, a, b)

    def call(self, operation: str, *operands: int) -> int:
        """Any operation, by its name in ``nodes``."""
        method = _METHODS.get(operation)
        if method is not None:
            return method(self, *operands)
        return self._node(operation, *operands)

    def needed(self, outputs: Iterable[int]) -> list[int]:
        """The nodes on which some outputs depend, in order."""
        found: set[int] = set()
        stack = list(outputs)
        while stack:
            i = stack.pop()
            if i in found:
                continue
            found.add(i)
            operation, *operands = self.nodes[i]
            if operation not in _LEAVES:
                stack += operands
        return sorted(found)

    def are_affine(self, outputs: Sequence[int], columns: Container[int]) -> bool:
        """Whether some outputs have constant derivatives by the inputs in some columns."""
        degrees: dict[int, float] = {}
        for i in self.needed(outputs):
            operation, *operands = self.nodes[i]
            if operation in _LEAVES:
                degrees[i] = operation == "input" and operands[0] in columns
                continue
            own = [degrees[j] for j in operands]
            if operation == "*":
                degrees[i] = sum(own)
            elif operation in ("+", "neg"):
                degrees[i] = max(own)
            else:
                degrees[i] = math.inf if any(own) else 0
        return all(degrees[i] <= 1 for i in outputs)

    def extract(self, outputs: Sequence[int]) -> tuple[Tape, list[int]]:
        """A tape of only what the outputs need, without variables, and the outputs on it."""
        tape = Tape()
        moved: dict[int, int] = {}
        for i in self.needed(outputs):
            operation, *operands = self.nodes[i]
            if operation not in _LEAVES:
                operands = [moved[j] for j in operands]
            moved[i] = operands[0] if operation == "variable" else tape.call(operation, *operands)
        return tape, [moved[i] for i in outputs]

    def moved(self, outputs: Sequence[int], inputs: dict[int, int]) -> list[int]:
        """The outputs with other nodes for some inputs, but on the same branches."""
        moved = dict(inputs)
        for i in self.needed(outputs):
            operation, *operands = self.nodes[i]
            if operation not in _WITHOUT_DERIVATIVE:
                moved[i] = self.call(operation, *(moved.get(j, j) for j in operands))
        return [moved.get(i, i) for i in outputs]

    def _partial(self, i: int, position: int) -> int:
        """The derivative of a node, other than a selection, by one of its operands."""
        operation, *operands = self.nodes[i]
        a = operands[0]
        b = operands[-1]
        if operation in ("+", "variable"):
            return ONE
        if operation == "neg":
            return self.number(-1)
        if operation == "*":
            return operands[1 - position]
        if operation == "/":  # A reciprocal.
            return self.neg(self.mul(i, i))
        if operation == "pow" and position == 1:
            return self.select(self.call("==", i, ZERO), ZERO, self.mul(i, self.call("log", a)))
        if operation == "pow":
            negative = (self._value(b) or 0) < 0
            return self.mul(b, self.div(i, a) if negative else self.pow(a, self.sub(b, ONE)))
        if operation == "atan2":
            numerator = self.neg(a) if position else b
            return self.div(numerator, self.add(self.mul(a, a), self.mul(b, b)))
        return _SLOPES[operation](self, a, i)

    def jacobian(self, outputs: Sequence[int], variables: Sequence[int]) -> list[list[int]]:
        """The derivative of each output by each variable."""
        active = set(variables)  # The nodes that depend on the variables.
        path = []
        for i in self.needed(outputs):
            operation, *operands = self.nodes[i]
            if operation in _WITHOUT_DERIVATIVE or i in active:
                continue
            if not active.isdisjoint(operands):
                active.add(i)
                path.append(i)
        # In reverse mode, a branch that was not selected would contribute zero times NaN.
        if len(outputs) == 1 and all(self.nodes[i][0] != "?" for i in path):
            return [self._vjp(outputs[0], variables, path, active)]
        rates = {variable: {j: ONE} for j, variable in enumerate(variables)}
        for i in path:
            rates[i] = self._jvp(i, rates)
        return [[rates.get(i, {}).get(j, ZERO) for j in range(len(variables))] for i in outputs]

    def _jvp(self, i: int, rates: dict[int, dict[int, int]]) -> dict[int, int]:
        """Forward mode: a node's derivative by each variable, from those of its operands."""
        operation, *operands = self.nodes[i]
        if operation == "?":
            a, b = (rates.get(operand, {}) for operand in operands[1:])
            return {j: self.select(operands[0], a.get(j, ZERO), b.get(j, ZERO)) for j in a | b}
        result: dict[int, int] = {}
        for position, operand in enumerate(operands):
            if operand in rates:
                partial = self._partial(i, position)
                for j, rate in rates[operand].items():
                    result[j] = self.add(result.get(j, ZERO), self.mul(partial, rate))
        if operation == "sqrt":  # The norm of a vector that vanishes gets a slope of zero, not NaN.
            for j, rate in rates[operands[0]].items():
                flat = self.call("&&", self.call("==", i, ZERO), self.call("==", rate, ZERO))
                result[j] = self.select(flat, ZERO, result[j])
        return result

    def _vjp(
        self, output: int, variables: Sequence[int], path: list[int], active: set[int]
    ) -> list[int]:
        """Reverse mode: one output's derivative by each variable."""
        weights = {output: ONE}
        for i in reversed(path):
            for position, operand in enumerate(self.nodes[i][1:]):
                if operand in active and i in weights:
                    share = self.mul(weights[i], self._partial(i, position))
                    weights[operand] = self.add(weights.get(operand, ZERO), share)
        return [weights.get(variable, ZERO) for variable in variables]


_METHODS: dict[str, Callable[..., int]] = {
    "+": Tape.add,
    "*": Tape.mul,
    "/": Tape.div,
    "?": Tape.select,
    "neg": Tape.neg,
    "pow": Tape.pow,
}
