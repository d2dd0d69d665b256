"""Wires the description of a FormProblem into a system."""

import contextlib
import reprlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from dolfinx import fem

from .._assembly.derivatives import Seeds
from .._assembly.fields import DiscreteField
from .._design.binding import Bindings
from .._design.parametrized_mesh import ParametrizedMesh
from .._design.unknown_space import UnknownSpace
from .._equations.stiffness import Stiffness
from .._equations.system import System
from .._equations.tangent import Tangent
from .._equations.term import TypicalSizes, Updates
from .._equations.unknowns import Unknowns
from .._errors import InputError
from .._linalg.options import Options
from .._model.equations import Equations
from .._nonlinear.settings import NewtonSettings
from .._nonlinear.stepping import start_time
from .term import UserTerm
from .user_form import UserForm
from .variables import Variables


@dataclass(frozen=True)
class FormDescription:
    """The arguments of a FormProblem."""

    design: ParametrizedMesh
    residual: Any
    u: Any
    bcs: Sequence[Any]
    time: Any
    history: Mapping[Any, Any]
    petsc_options: Mapping[str, Any] | None
    petsc_options_prefix: str | None
    newton: NewtonSettings
    compiler_options: dict[str, Any]


class FormModel(Equations):
    """The discrete equations of a FormProblem. The user's own Functions hold its state."""

    def __init__(self, description: FormDescription) -> None:
        self.description = description
        design = description.design
        self.settings = description.newton
        self.petsc_options = description.petsc_options
        self.bindings = Bindings(design.mesh)
        self._fields = list(design.fields)
        functions = [description.u, *description.history]
        self.variables = variables = Variables(
            design, self.bindings, functions, description.time, description.compiler_options
        )
        self.space = UnknownSpace(
            design, design.regions(), self.bindings, description.u.function_space
        )
        self.space.u = variables.state[description.u]
        self.main_unknowns = [self.space.u]
        self.term = UserTerm(variables, description.residual, description.bcs, description.history)
        self.system = System(Unknowns(self.space.comm, self.main_unknowns), [self.term])
        options = description.petsc_options, description.petsc_options_prefix
        self.stiffness = Stiffness(self.system, [], Options(*options, auto=False))
        self.tangent = Tangent(self.system, self.stiffness, list, keeps_factors=True)
        self._functionals: dict[int, tuple[Any, UserForm]] = {}

    def functional(self, form: Any) -> UserForm:
        """A response's form. It is kept, as its derivatives take long to build."""
        if id(form) not in self._functionals:
            self._functionals[id(form)] = form, UserForm(form, self.variables, "A response")
        return self._functionals[id(form)][1]

    def rebuilt(self, times: Sequence[float]) -> Self:
        return type(self)(self.description)

    def suits(self, times: Sequence[float]) -> bool:
        return self._fields == list(self.space.design.fields)

    def refresh(self) -> None:
        self.variables.follow_time()

    def borrowing(self) -> contextlib.AbstractContextManager[None]:
        return self.variables.borrowing()

    def reset(self, times: Sequence[float]) -> Updates:
        space = self.space
        self.bindings.forget()
        self.bindings.listed = times
        self.bindings.set_time(start_time(times))
        cells = space.mesh.topology.index_map(space.dim).size_global
        self.typical = TypicalSizes(space.extent() / cells ** (1 / space.dim), np.zeros(0))
        self.tangent.reset()
        return self.system.reset(self.typical)

    def field_of(self, function: Any, seeds: Seeds | None) -> Any:
        """A copy of the unknown, or a history's new value, at the present equilibrium.

        With seeds, it is the derivative by their first parameter.
        """
        state = self.variables.state
        if not (isinstance(function, fem.Function) and function in state):
            raise InputError(
                "A field of a FormProblem is its unknown or a Function of its history, not "
                f"{reprlib.repr(function)}. For a part of a mixed one, write field(w).sub(1). "
                "Interpolate any other expression with fem.Expression."
            )
        field: DiscreteField = state[function]
        if field is self.space.u:
            values, source = field.present()
        else:
            values, source = self.term.update_of(function)
        if seeds:
            values = seeds.dense(source, values.shape)[:, :, 0]
        copy = fem.Function(function.function_space, name=function.name)
        copy.x.array[:] = values.ravel()
        return copy
