"""Marks the switches in a user's expression: the comparisons at which it changes its branch.

A derivative is that of the branch which holds at each point. It is the derivative of the sum over
the points too, unless the expression jumps at a switch that moves. ``jumps.py`` looks for that.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import ufl.classes as u

from .symbolic import nodes_of, rebuilt, rewrite

_DEPTH = 5  # Levels of an expression that a message shows.
_INFIX = {u.Sum: "+", u.Product: "*", u.Division: "/", u.Power: "**"}
_FUNCTIONS = {u.MaxValue: "max_value", u.MinValue: "min_value", u.NotCondition: "Not"}
_LOGIC = {u.AndCondition: "And", u.OrCondition: "Or"}


class Switch(u.Label):
    """Marks the left side of a comparison.

    Attributes:
        description: The expression that holds it, and whose it is, for a message.
    """

    def __init__(self, description: str) -> None:
        super().__init__()
        self.description = description


def switch_of(node: Any) -> Switch | None:
    """The mark of a comparison, a minimum, a maximum or an absolute value, if it has one."""
    first = node.ufl_operands[0]
    label = first.ufl_operands[1] if isinstance(first, u.Variable) else None
    return label if isinstance(label, Switch) else None


def _argument_of_sign(node: Any, names: Mapping[int, str]) -> Any:
    """x, if the node is either of the two conditionals that make up ``ufl.sign(x)``."""
    if not isinstance(node, u.Conditional):
        return None
    condition, true, false = node.ufl_operands
    if isinstance(condition, u.EQ) and isinstance(true, u.Zero):
        return _argument_of_sign(false, names)
    is_sign = isinstance(condition, u.LT) and isinstance(condition.ufl_operands[1], u.Zero)
    branches = [text(branch, names, 0) for branch in (true, false)]
    return condition.ufl_operands[0] if is_sign and branches == ["-1", "1"] else None


def _terminal_text(node: Any) -> str:
    if isinstance(node, u.SpatialCoordinate):
        return "X"
    if isinstance(node, u.RealValue):
        return f"{float(node):g}"
    if isinstance(node, u.Constant | u.Coefficient):
        is_number = isinstance(node, u.Constant) and hasattr(node, "value") and not node.ufl_shape
        return getattr(node, "name", None) or (f"{float(node):g}" if is_number else "...")
    return str(node)


def text(node: Any, names: Mapping[int, str], depth: int = _DEPTH) -> str:
    """The top of an expression, much as the user wrote it. ``names`` go by a node's id."""
    if id(node) in names:
        return names[id(node)]
    if node._ufl_is_terminal_:
        return _terminal_text(node)
    free = isinstance(node, u.Indexed) and node.ufl_free_indices
    if free or isinstance(node, u.Variable | u.ComponentTensor | u.IndexSum):
        return text(node.ufl_operands[0], names, depth)
    if depth == 0:
        return "..."
    if (argument := _argument_of_sign(node, names)) is not None:
        return f"sign({text(argument, names, depth - 1)})"
    parts = [text(operand, names, depth - 1) for operand in node.ufl_operands]
    kind = type(node)
    if kind is u.Indexed:
        return f"{parts[0]}[{parts[1]}]"
    if kind is u.Product and parts[0] == "-1":
        return f"-{parts[1]}"
    if kind in _INFIX:
        return f"({parts[0]} {_INFIX[kind]} {parts[1]})"
    if isinstance(node, u.BinaryCondition) and kind not in _LOGIC:
        return f"{parts[0]} {node._name} {parts[1]}"
    name = (_FUNCTIONS | _LOGIC).get(kind, kind.__name__.lower())
    return f"{name}({', '.join(parts)})"


def _marked(node: Any, description: str) -> Any:
    first, *rest = node.ufl_operands
    if isinstance(first, u.Condition):
        return rebuilt(node, [_marked(operand, description) for operand in node.ufl_operands])
    if any(operand.ufl_shape or operand.ufl_free_indices for operand in node.ufl_operands):
        return node
    return rebuilt(node, [u.Variable(first, Switch(description)), *rest])


def _divisors(expression: Any) -> list[Any]:
    """What an expression divides by, or raises to a negative power."""
    divisors = []
    for node in nodes_of(expression):
        if isinstance(node, u.Division):
            divisors.append(node.ufl_operands[1])
        elif isinstance(node, u.Power):
            base, exponent = node.ufl_operands
            if isinstance(exponent, u.RealValue) and float(exponent) < 0:
                divisors.append(base)
    return divisors


def _possible_steps(expression: Any, names: Mapping[int, str]) -> set[int]:
    """The id of each scalar abs(z) whose z is in a divisor, as in z / abs(z) and abs(z) / z."""
    kinks = [node for node in nodes_of(expression) if isinstance(node, u.Abs)]
    kinks = [node for node in kinks if not (node.ufl_shape or node.ufl_free_indices)]
    if not kinks:
        return set()
    # Two copies of z may hold different constants of the same value, so their texts are compared.
    dividing = {text(node, names) for node in nodes_of(*_divisors(expression))}
    return {id(node) for node in kinks if text(node.ufl_operands[0], names) in dividing}


def mark_switches(
    expression: Any,
    owner: str,
    given: Sequence[Any],
    names: Mapping[int, str],
    differentiated: bool = False,
) -> Any:
    """The same expression, with its switches marked.

    Args:
        expression: What the user wrote.
        owner: Whose it is, such as "a WeakForm".
        given: What the user was given to write it with. That is left as it is.
        names: What to call some nodes in a message, by their id.
        differentiated: Whether its slope is used, as an energy's is. A kink then jumps too.
    """
    ours = {id(node) for node in nodes_of(*given)}
    differentiated |= any(
        isinstance(node, u.Derivative) and id(node) not in ours for node in nodes_of(expression)
    )
    kinks = (u.Abs, u.MinValue, u.MaxValue) if differentiated else ()
    steps = _possible_steps(expression, names)

    def rebuild(node: Any, operands: list[Any]) -> Any:
        if id(node) not in steps and not isinstance(node, (u.Conditional, *kinks)):
            return rebuilt(node, operands)
        description = f"{text(node, names)} in {owner}"
        if isinstance(node, u.Conditional):
            return rebuilt(node, [_marked(operands[0], description), *operands[1:]])
        if id(node) in steps:
            # A switch counts only if the kernel makes its comparison, which abs alone does not.
            positive = _marked(u.GT(operands[0], u.Zero()), description)
            return u.Conditional(positive, operands[0], rebuilt(node, operands))
        return _marked(rebuilt(node, operands), description)

    return rewrite(expression, lambda node: node if id(node) in ours else None, rebuild)
