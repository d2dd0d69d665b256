"""Small tools for UFL expressions."""

from collections.abc import Callable
from typing import Any

import ufl
from dolfinx import fem
from ufl.classes import FloatValue, Label, Power, Variable


class Number(fem.Constant):
    """A scalar constant whose place in an expression does not depend on the rest of the program.

    UFL orders the operands of sums and products by their repr, which ends in a running count. A
    count that gained a digit would change that order, and cause a compilation.
    """

    def __init__(self, mesh: Any, value: float = 0.0) -> None:
        super().__init__(mesh, float(value))

    def __repr__(self) -> str:
        return f"Number({self.count():012d})"


class Frozen(Label):
    """Marks a variable that has no derivative."""


def frozen(expression: Any) -> Any:
    """The expression as a constant for differentiation, such as a root that was iterated to."""
    return Variable(ufl.as_ufl(expression), Frozen())


def rewrite(expression: Any, rule: Callable[[Any], Any]) -> Any:
    """Replace, from the top down, each node for which the rule gives anything but None."""
    # Nodes are told apart by identity, as comparing them is slow. ``done`` keeps them alive.
    done: dict[int, tuple[Any, Any]] = {}
    stack: list[tuple[Any, Any]] = [(expression, None)]
    while stack:
        node, children = stack.pop()
        if children is not None:
            operands = [done[id(child)][1] for child in children]
            same = all(a is b for a, b in zip(operands, children, strict=True))
            done[id(node)] = node, node if same else node._ufl_expr_reconstruct_(*operands)
        elif id(node) not in done:
            if (replacement := rule(node)) is not None:
                done[id(node)] = node, replacement
            else:
                stack += [(node, node.ufl_operands), *((c, None) for c in node.ufl_operands)]
    return done[id(expression)][1]


def with_constants(mesh: Any, expression: Any) -> Any:
    """The expression with a constant in place of every literal float but the exponents."""

    def rule(node: Any) -> Any:
        if isinstance(node, Power) and isinstance(node.ufl_operands[1], FloatValue):
            return rewrite(node.ufl_operands[0], rule) ** node.ufl_operands[1]
        return Number(mesh, float(node)) if isinstance(node, FloatValue) else None

    return rewrite(expression, rule)
