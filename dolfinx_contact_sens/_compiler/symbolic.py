"""Small tools for UFL expressions."""

from collections.abc import Callable, Iterator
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


def geometric_term(frame: Any, load: Any) -> Any:
    """Zero, but with the derivative of a product whose load is constant. It changes a tangent."""
    return (frame - frozen(frame)) * frozen(load)


def direction(vector: Any) -> Any:
    """The unit vector. A tiny number under the root gives a zero vector one, and a derivative."""
    return vector / ufl.sqrt(ufl.dot(vector, vector) + 1e-100)


def smooth_step(x: Any) -> Any:
    """0 below 0 and 1 above 1, with a continuous slope."""
    x = ufl.min_value(ufl.max_value(x, 0), 1)
    return x * x * (3 - 2 * x)


def nodes_of(*expressions: Any) -> Iterator[Any]:
    """Each node of some expressions, once."""
    seen: set[int] = set()
    stack = list(expressions)
    while stack:
        node = stack.pop()
        if id(node) not in seen:
            seen.add(id(node))
            stack.extend(node.ufl_operands)
            yield node


def rebuilt(node: Any, operands: list[Any]) -> Any:
    """The node with other operands; itself if they are its own."""
    same = all(a is b for a, b in zip(operands, node.ufl_operands, strict=True))
    return node if same else node._ufl_expr_reconstruct_(*operands)


def rewrite(
    expression: Any,
    rule: Callable[[Any], Any],
    rebuild: Callable[[Any, list[Any]], Any] = rebuilt,
) -> Any:
    """Rewrite each node once, so that what the expression shares stays shared.

    Args:
        expression: The expression.
        rule: Gives a node's replacement, from the top down, or None to look inside it.
        rebuild: Makes any other node anew from its rewritten operands.
    """
    # Nodes are told apart by identity, as comparing them is slow. ``done`` keeps them alive.
    done: dict[int, tuple[Any, Any]] = {}
    stack: list[tuple[Any, bool]] = [(expression, False)]
    while stack:
        node, ready = stack.pop()
        if ready:
            operands = [done[id(operand)][1] for operand in node.ufl_operands]
            done[id(node)] = node, rebuild(node, operands)
        elif id(node) not in done:
            if (replacement := rule(node)) is not None:
                done[id(node)] = node, replacement
            else:
                stack.append((node, True))
                stack += [(operand, False) for operand in node.ufl_operands]
    return done[id(expression)][1]


def with_constants(mesh: Any, expression: Any) -> Any:
    """The expression with a constant in place of every literal float but the exponents."""

    def rule(node: Any) -> Any:
        return Number(mesh, float(node)) if isinstance(node, FloatValue) else None

    def rebuild(node: Any, operands: list[Any]) -> Any:
        if isinstance(node, Power) and isinstance(node.ufl_operands[1], FloatValue):
            operands[1] = node.ufl_operands[1]
        return rebuilt(node, operands)

    return rewrite(expression, rule, rebuild)
