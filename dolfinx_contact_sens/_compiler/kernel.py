"""A function of the numbers at one point, and its derivatives, for many points at once."""

import functools
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from .calls import Routine, address_of, function_of
from .libraries import compiled, key_of
from .tape import COMPARISONS, Tape

# Higher levels take far longer on such long functions, and gain little. Fused products would
# spoil the cancellations that make the undeformed state free of stress to the last bit.
_FLAGS = ["-O1", "-ffp-contract=off"]
_PART = 1000  # Statements in one function. A compiler's time grows with the square of their number.
_LEAVES = ("input", "number")
# What stands before the operands' brackets in C, for the operations that call no function.
_PREFIXES = {"frozen": "", "neg": "-", "?": "SELECT", "fabs": "FABS"}
_WIDE = ("log", "exp", "pow")
# Each number is a vector, with one lane for each of a few points. The compiler's built-in
# functions spare it the reading of math.h.
_HEAD = """#include <limits.h> /* For __GLIBC__. */
#if defined __AVX512DQ__
#define LANES 8
#define ALL(c) (V){c, c, c, c, c, c, c, c}
#define IN_GLIBC "_ZGVeN8"
#elif defined __AVX2__
#define LANES 4
#define ALL(c) (V){c, c, c, c}
#define IN_GLIBC "_ZGVdN4"
#else
#define LANES 2
#define ALL(c) (V){c, c}
#endif
typedef double V __attribute__((vector_size(8 * LANES)));
typedef long long M __attribute__((vector_size(8 * LANES)));
#define TRUTH(m) (V)((M)(m) & (M)ALL(1.0))
#define SET(a) ((a) != ALL(0.0))
#define SELECT(c, a, b) (V)(((M)SET(c) & (M)(a)) | (~(M)SET(c) & (M)(b)))
#define FABS(a) (V)((M)(a) & ~(M)ALL(-0.0))
#define PART(f) \\
    __attribute__((noinline)) static void f(const V* restrict x, V* restrict y, V* restrict shared)
#define EACH for (int l = 0; l < LANES; l++)
#define CALLED __attribute__((noinline)) static V
#define UNARY(f) CALLED v##f(V a) { EACH a[l] = __builtin_##f(a[l]); return a; }
#define BINARY(f) CALLED v##f(V a, V b) { EACH a[l] = __builtin_##f(a[l], b[l]); return a; }
#if LANES > 2 && __GLIBC__ * 100 + __GLIBC_MINOR__ >= 222 /* It has them for all lanes at once. */
#define WIDE_UNARY(f) V v##f(V) __asm__(IN_GLIBC "v_" #f);
#define WIDE_BINARY(f) V v##f(V, V) __asm__(IN_GLIBC "vv_" #f);
#else
#define WIDE_UNARY UNARY
#define WIDE_BINARY BINARY
#endif
"""
# Python gives it ``for_points`` of lanes.c.
_TAIL = """
static void body(const void* x, void* y) { V shared[SHARED + 1]; PARTS }
typedef void ForPoints(long, void (*)(const void*, void*), long, long, long, void*, void*);
void kernel(ForPoints* for_points, long points, long width, void* x, void* y) {
    for_points(LANES, body, COUNT, points, width, x, y);
}
"""


@functools.cache
def _for_points() -> int:
    """The address of that routine."""
    text = Path(__file__).with_name("lanes.c").read_text()
    library = compiled(MPI.COMM_SELF, key_of(text), lambda: text, ["-O2", "-fpeel-loops"])
    return address_of(library, "for_points")


def _literal(value: float) -> str:
    """A number in C."""
    return repr(value).replace("inf", "__builtin_inf()").replace("nan", '__builtin_nan("")')


def _expression(node: tuple[Any, ...], calls: set[str]) -> str:
    """A node in C. The definition of any function that it calls is added to ``calls``."""
    operation, *operands = node
    if operation == "input":
        return f"x[{operands[0]}]"
    if operation == "number":
        return f"ALL({_literal(operands[0])})"
    names = [f"t{operand}" for operand in operands]
    if operation in ("&&", "||"):
        return f"TRUTH(SET({names[0]}) {operation[0]} SET({names[1]}))"
    if operation in COMPARISONS:
        return f"TRUTH({operation.join(names)})"
    if operation in ("+", "*", "/"):
        return operation.join(names)
    arguments = ", ".join(names)
    if operation in _PREFIXES:
        return f"{_PREFIXES[operation]}({arguments})"
    macro = "UNARY" if len(names) == 1 else "BINARY"
    calls.add(f"{'WIDE_' * (operation in _WIDE)}{macro}({operation})")
    return f"v{operation}({arguments})"


def _operands(node: tuple[Any, ...]) -> tuple[int, ...]:
    return () if node[0] in _LEAVES else node[1:]


def _in_order_of_use(tape: Tape, outputs: Sequence[int]) -> list[int]:
    """The nodes that each output needs in turn.

    A jacobian is then computed column by column, and few of its numbers have to leave the
    registers. That makes a long kernel a third faster, and halves the compiler's time.
    """
    ordered: dict[int, None] = {}
    stack = list(reversed(outputs))
    while stack:
        missing = [j for j in _operands(tape.nodes[stack[-1]]) if j not in ordered]
        if missing:
            stack += missing
        else:
            ordered[stack.pop()] = None
    return list(ordered)


def _source(tape: Tape, outputs: Sequence[int]) -> str:
    """The C file that computes some outputs of a tape, in parts that share an array."""
    needed = _in_order_of_use(tape, outputs)
    parts = [needed[i : i + _PART] for i in range(0, len(needed), _PART)]
    borrowed = [{j for i in part for j in _operands(tape.nodes[i])} - set(part) for part in parts]
    shared = [i for i in sorted(set().union(*borrowed)) if tape.nodes[i][0] not in _LEAVES]
    slots = {i: f"shared[{slot}]" for slot, i in enumerate(shared)}
    stores = {i: f" {slot} = t{i};" for i, slot in slots.items()}
    for column, node in enumerate(outputs):
        stores[node] = stores.get(node, "") + f" y[{column}] = t{node};"

    calls: set[str] = set()
    lines = []
    for number, part in enumerate(parts):
        lines.append(f"PART(part{number}) {{")
        for i in part:
            for j in borrowed[number].intersection(_operands(tape.nodes[i])):
                lines.append(f"V t{j} = {slots.get(j) or _expression(tape.nodes[j], calls)};")
                borrowed[number].remove(j)
            lines.append(f"V t{i} = {_expression(tape.nodes[i], calls)};{stores.get(i, '')}")
        lines.append("}")
    body = " ".join(f"part{number}(x, y, shared);" for number in range(len(parts)))
    macros = [
        f"#define COUNT {len(outputs)}",
        f"#define SHARED {len(slots)}",
        f"#define PARTS {body}",
    ]
    return "\n".join([_HEAD, *sorted(calls), *macros, *lines, _TAIL])


class Kernel:
    """Some outputs of a tape. Each method compiles on first use, and is therefore collective."""

    def __init__(self, comm: MPI.Comm, tape: Tape, outputs: Sequence[int]) -> None:
        self._comm = comm
        self._tape, self._outputs = tape.extract(outputs)
        self.count = len(outputs)
        self._digest = key_of(repr((self._tape.nodes, self._outputs)))
        self._functions: dict[tuple | None, Routine] = {}

    def columns_read(self) -> list[int]:
        """The inputs on which the outputs depend."""
        return [node[1] for node in self._tape.nodes if node[0] == "input"]

    def is_affine(self, columns: Sequence[int]) -> bool:
        """Whether the jacobian by some inputs does not depend on them."""
        return self._tape.are_affine(self._outputs, set(columns))

    def _run(
        self, variant: tuple | None, source: Callable[[], str], x: np.ndarray, count: int
    ) -> np.ndarray:
        if variant not in self._functions:
            library = compiled(self._comm, key_of(repr((self._digest, variant))), source, _FLAGS)
            self._functions[variant] = function_of(library, "kernel")
        assert x.flags.c_contiguous and x.dtype == np.float64
        outputs = np.empty((len(x), count))
        self._functions[variant](_for_points(), *x.shape, x, outputs)
        return outputs

    def values(self, inputs: np.ndarray) -> np.ndarray:
        """Map (points, inputs) to (points, outputs)."""
        return self._run(None, lambda: _source(self._tape, self._outputs), inputs, self.count)

    def differences(self, inputs: np.ndarray, moves: np.ndarray) -> np.ndarray:
        """f(inputs + moves) - f(inputs - moves), on the branches that the inputs select."""
        width = inputs.shape[1]

        def source() -> str:
            tape, outputs = self._tape.extract(self._outputs)
            pairs = [(tape.input(j), tape.input(width + j)) for j in range(width)]
            ahead = tape.moved(outputs, {x: tape.add(x, move) for x, move in pairs})
            behind = tape.moved(outputs, {x: tape.sub(x, move) for x, move in pairs})
            return _source(tape, list(map(tape.sub, ahead, behind)))

        return self._run(("differences", width), source, np.hstack([inputs, moves]), self.count)

    def jacobian(self, inputs: np.ndarray, columns: tuple[int, ...]) -> np.ndarray:
        """(points, columns, outputs): the derivatives by some of the inputs."""

        def source() -> str:
            tape, outputs = self._tape.extract(self._outputs)
            rows = tape.jacobian(outputs, [tape.input(column) for column in columns])
            return _source(tape, [row[j] for j in range(len(columns)) for row in rows])

        if not columns:
            return np.zeros((len(inputs), 0, self.count))
        flat = self._run(columns, source, inputs, len(columns) * self.count)
        return flat.reshape(len(inputs), len(columns), self.count)
