"""Rewrites a UFL integrand on a mesh as a function of the plain numbers at one point."""

from __future__ import annotations

import functools
import weakref
from collections.abc import Callable
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from ufl.algorithms import expand_derivatives
from ufl.classes import Grad, Jacobian, Label, QuadratureWeight, ReferenceNormal

from .._compiler.kernel import Kernel
from .._compiler.symbolic import rewrite
from .._compiler.tape import Tape
from .._compiler.translation import Translator
from .._errors import InputError
from .channels import Channel, InputReader
from .fields import VARIABLE_FUNCTIONS, DiscreteField, Symbol
from .points import MovingPoints, Placement, Points, normal_direction
from .samplers import FollowingSampler, Sampler, geometry_basis

# For a mesh that stands in for others of the same design, the numbers of their UFL domains.
FORMER_DOMAINS: weakref.WeakKeyDictionary[Any, list[int]] = weakref.WeakKeyDictionary()


def _expand(node: Any) -> Any:
    """Reduce a derivative to gradients of fields. Those by a variable can wait for the compiler."""
    by_variable = isinstance(node, ufl.classes.VariableDerivative)
    if by_variable and isinstance(node.ufl_operands[1], ufl.classes.Variable):
        return None
    if isinstance(node, Grad) and isinstance(node.ufl_operands[0], Symbol):
        return node
    return expand_derivatives(node) if isinstance(node, ufl.classes.Derivative) else None


def _on_mesh(expression: Any, mesh: Any) -> Any:
    """The expression with the geometry of a mesh, in place of that of its design's former ones."""

    def rule(node: Any) -> Any:
        if not isinstance(node, ufl.classes.GeometricQuantity):
            return None
        is_former = ufl.domain.extract_unique_domain(node).ufl_id() in FORMER_DOMAINS[mesh]
        return type(node)(mesh.ufl_domain()) if is_former else node

    return rewrite(expression, rule)


def _terminals(expression: Any) -> tuple[set[Any], set[Any]]:
    """The terminals whose values occur, and those whose gradients occur."""
    values = set()
    gradients = set()
    seen = set()
    stack = [expression]
    while stack:
        node = stack.pop()
        if id(node) in seen:
            continue
        seen.add(id(node))
        if isinstance(node, Grad):
            if not isinstance(node.ufl_operands[0], ufl.Coefficient):
                inner = type(node.ufl_operands[0]).__name__
                raise InputError(
                    f"Only first derivatives of fields are supported: no Grad of {inner}."
                )
            gradients.add(node.ufl_operands[0])
        elif node._ufl_is_terminal_:
            values.add(node)
        else:
            stack.extend(node.ufl_operands)
    return values, gradients


class Lowered:
    """An integrand as a kernel, with the meaning of the kernel's columns.

    The mesh enters only through the inputs X and dX/dxi, so the derivative by these is the
    material derivative.

    Attributes:
        inputs: The channels that are read.
        outputs: The channels of the test functions.
        geometry: The field of the mesh nodes.
        constants: Each constant with its first input column.
        width: The number of inputs.
        kernel: Maps the inputs to the factors of the test functions.
        switches: The description of each marked switch.
        switch_kernel: Maps the inputs to the difference of each one's sides, and whether it holds.
    """

    def __init__(self, points: Points, integrand: Any, tests: list[DiscreteField]) -> None:
        self._points = points
        mesh = points.mesh
        domain = mesh.ufl_domain()
        dim = mesh.topology.dim
        expression = rewrite(ufl.as_ufl(integrand), _expand)
        if mesh in FORMER_DOMAINS:
            expression = _on_mesh(expression, mesh)
        self._values, self._gradients = _terminals(expression)
        normal = ufl.FacetNormal(domain)
        if points.on_facets and normal in self._values:
            self._values = self._values - {normal} | {Jacobian(domain), ReferenceNormal(domain)}
        self._check(domain)

        X = ufl.SpatialCoordinate(domain)
        J = Jacobian(domain)
        self.geometry = DiscreteField(mesh, 0, (dim,), basis=geometry_basis(mesh))
        self.geometry.array = mesh.geometry.x[:, :dim]
        if self._gradients or J in self._values:
            self._gradients.add(X)
        read = [(X, self.geometry), *self._coefficients()]
        self._point_data: dict[DiscreteField, Callable[[], np.ndarray]] = {}
        n = ReferenceNormal(domain)
        for symbol, data in (
            (QuadratureWeight(domain), points.weights),
            (n, points.reference_normals),
        ):
            if symbol in self._values:
                field = DiscreteField(mesh, 0, symbol.ufl_shape, fixed=True)
                field.array = data()
                self._point_data[field] = data
                read.append((symbol, field))
        self._placement: Placement | None = None
        read = [(s, field) for s, field in read if s in self._values or s in self._gradients]
        written = [(field.test, field) for field in tests]
        self.inputs = self._channels(read)
        self.outputs = self._channels(written)

        size = sum(channel.width for channel in self.inputs)
        self.constants: list[tuple[Any, int]] = []
        for constant in sorted(
            (v for v in self._values if isinstance(v, ufl.Constant)), key=ufl.Constant.count
        ):
            self.constants.append((constant, size))
            size += int(np.prod(constant.ufl_shape))
        self.width = size
        self._reader = InputReader(mesh.comm, self.inputs, self.constants, size)

        tape = Tape()
        translate = Translator(tape)
        slopes = {}
        known = translate.known
        count = self.outputs[-1].columns.stop
        x, y = np.split(np.array([tape.input(i) for i in range(size + count)]), [size])
        for nodes, pairs, channels in ((x, read, self.inputs), (y, written, self.outputs)):
            for (symbol, field), channel in zip(pairs, channels, strict=True):
                rows = nodes[channel.columns].reshape(-1, *field.shape)
                known[symbol] = np.asarray(rows[0])
                if symbol in self._gradients:
                    slopes[symbol] = np.moveaxis(rows[-dim:], 0, -1)
        for constant, start in self.constants:
            known[constant] = x[start : start + constant.value.size].reshape(constant.ufl_shape)
        if slopes:
            known[J] = slopes.pop(X)
            K = translate(ufl.inv(J))
            known |= {Grad(symbol): translate.dot(slope, K) for symbol, slope in slopes.items()}
        if n in known:
            N = normal_direction(mesh)
            known[normal] = translate(N / ufl.sqrt(ufl.dot(N, N)))
        # The integrand is linear in the test functions, whose factors are the outputs.
        factors = tape.jacobian([int(translate(expression))], y.tolist())[0]
        self.kernel = Kernel(mesh.comm, tape, factors)
        used = set(tape.needed(factors)) if translate.switches else set()
        switches = {key: text for key, text in translate.switches.items() if key[1] in used}
        self.switches = list(switches.values())
        self.switch_kernel = Kernel(mesh.comm, tape, [node for key in switches for node in key])

    def sample(self) -> np.ndarray:
        """(points, inputs), from the present fields and constants."""
        self.follow()
        return self._reader(self._points.size)

    @functools.cached_property
    def _following(self) -> list[FollowingSampler]:
        samplers = (channel.sampler for channel in self.inputs + self.outputs)
        return list(dict.fromkeys(s for s in samplers if isinstance(s, FollowingSampler)))

    def follow(self) -> None:
        """Go to where the points are now, if they move."""
        points = self._points
        if not isinstance(points, MovingPoints) or points.placement is self._placement:
            return
        self._placement = points.placement
        for field, data in self._point_data.items():
            field.array = data()
        for sampler in self._following:
            sampler.follow()
        for channel in self.outputs:
            if channel.sampler is None:
                channel.field.array = np.zeros((points.size, channel.field.width))

    def _check(self, domain: Any) -> None:
        known: tuple[type, ...] = (ufl.SpatialCoordinate, Jacobian, Label, QuadratureWeight)
        known += (ReferenceNormal,) if self._points.on_facets else ()
        for terminal in self._values | self._gradients:
            if isinstance(terminal, ufl.classes.GeometricQuantity | ufl.Coefficient):
                if ufl.domain.extract_unique_domain(terminal) != domain:
                    raise InputError(f"{terminal} belongs to another mesh than design.mesh.")
                supported = isinstance(terminal, (*known, Symbol, fem.Function))
            else:
                supported = not isinstance(terminal, ufl.Argument)
            if not supported:
                raise InputError(
                    f"{type(terminal).__name__} cannot be used here. Valid choices: Constant, "
                    "Function, SpatialCoordinate, and FacetNormal on facets."
                )

    def _coefficients(self) -> list[tuple[Any, DiscreteField]]:
        pairs = []
        used = [s for s in self._values | self._gradients if isinstance(s, ufl.Coefficient)]
        for symbol in sorted(used, key=lambda s: (not isinstance(s, Symbol), s.count())):
            if not isinstance(symbol, Symbol):
                if symbol.function_space.mesh._cpp_object is not self._points.mesh._cpp_object:
                    raise InputError(
                        f"The Function {symbol} belongs to another mesh, and cannot follow to a "
                        "finer one. Write it with ufl.SpatialCoordinate, or use regions."
                    )
                field = DiscreteField.on(symbol.function_space)
                field.array = symbol.x.array.reshape(-1, field.width)
                field.derivation = VARIABLE_FUNCTIONS.get(symbol)
                field.fixed = field.derivation is None
                pairs.append((symbol, field))
            elif not symbol.is_test:
                pairs.append((symbol, symbol.field))
        return pairs

    def _channels(self, pairs: list[tuple[Any, DiscreteField]]) -> list[Channel]:
        channels = []
        start = 0
        for symbol, field in pairs:
            slope = symbol in self._gradients
            sampler = field.sampler
            if field.basis is not None:
                value = symbol in self._values or not slope
                if isinstance(self._points, MovingPoints):
                    sampler = FollowingSampler(self._points, field.basis, value, slope)
                else:
                    sampler = Sampler(self._points, field.basis, value, slope)
            elif slope:
                raise InputError("This quantity exists only at points, and has no gradient.")
            stop = start + field.width * (sampler.rows if sampler else 1)
            channels.append(Channel(field, sampler, slice(start, stop)))
            start = stop
        return channels
