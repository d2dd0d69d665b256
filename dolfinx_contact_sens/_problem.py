"""The problem: the description of a model, and the call that solves it."""

import itertools
import logging
import os
import reprlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from ._analysis.analysis import Analysis, Request
from ._common import limits
from ._contact.contact import Contact
from ._design.design import Design
from ._design.values import is_number
from ._errors import InputError, unknown
from ._model.model import Description, Model
from ._responses.responses import Response
from ._result import Result
from ._solid.loads import Load
from ._solid.rkpm.kernels import RKPM
from ._solid.supports import Displacement, Roller

_log = logging.getLogger("dolfinx_contact_sens")
_METHODS = ["auto", "direct", "adjoint", "semi_analytical"]


def _listed(items: Any, kind: Any, name: str, choices: str) -> list:
    members = [items] if isinstance(items, kind) or not isinstance(items, Iterable) else list(items)
    for member in members:
        if not isinstance(member, kind):
            raise InputError(f"{name} cannot hold {member!r}. Valid choices: {choices}.")
    return list(dict.fromkeys(members)) if kind is Contact else members


def listed_times(times: Any) -> list[float]:
    """The times of a solve, checked."""
    try:
        many = isinstance(times, Iterable)
        array = np.atleast_1d(
            np.asarray(list(itertools.islice(times, limits.STEPS + 1)) if many else times, float)
        )
    except (TypeError, ValueError):
        array = np.zeros(0)
    limits.check(len(array), limits.STEPS, "The times are at least", "List fewer.")
    if (
        array.ndim > 1
        or not array.size
        or not np.isfinite(array).all()
        or (np.diff(array) <= 0).any()
    ):
        raise InputError(
            f"times must be finite numbers in increasing order, such as np.linspace(0, 1, 11), "
            f"not {reprlib.repr(times)}."
        )
    return array.tolist()


class Problem:
    """A quasi-static solid mechanics problem on a design.

    Args:
        design: The design.
        materials: One material, or ``{region: material}``.
        supports: Displacements and Rollers.
        loads: The loads.
        contacts: The Contacts.
        degree: The degree of the displacement: 1 or 2. With a ``basis`` it is always 2.
        axisymmetric: Takes x of a 2D mesh as the radius. Otherwise 2D is plane strain.
        formulation: "total" or "updated" Lagrangian. The results are equal.
        basis: None, for finite elements, or an RKPM.
        plane_stress: Takes a 2D mesh as a thin sheet, whose undeformed thickness is one.
        mixed: Whether to use the mixed form that prevents volumetric locking. By default, for
            each material whose Poisson's ratio is above 0.46, or that has a history.
        solver: "direct" is an LU factorisation by MUMPS, and "iterative" is GMRES with algebraic
            multigrid. "auto" takes the second for large 3D models, for as long as it converges.
        petsc_options: Options for the KSP.
        petsc_options_prefix: The KSP's prefix in PETSc's options database.
    """

    def __init__(
        self,
        design: Design,
        materials: Any,
        *,
        supports: Sequence[Displacement | Roller] = (),
        loads: Sequence[Load] = (),
        contacts: Sequence[Contact] = (),
        degree: int = 2,
        axisymmetric: bool = False,
        formulation: str = "total",
        basis: RKPM | None = None,
        plane_stress: bool = False,
        mixed: bool | None = None,
        solver: str = "auto",
        petsc_options: Mapping[str, Any] | None = None,
        petsc_options_prefix: str | None = None,
    ) -> None:
        if not isinstance(design, Design):
            raise InputError(f"A Problem needs a Design, such as Design(mesh), not {design!r}.")
        for name, value, choices in (
            ("degree", degree, [1, 2]),
            ("formulation", formulation, ["total", "updated"]),
            ("solver", solver, ["auto", "direct", "iterative"]),
            ("value of mixed:", mixed, [None, True, False]),
        ):
            if value not in choices:
                raise unknown(name, value, choices)
        if not (basis is None or isinstance(basis, RKPM)):
            raise InputError(f"Unknown basis {basis!r}. Valid choices: None, cs.RKPM().")
        if axisymmetric and design.mesh.topology.dim != 2:
            raise InputError("axisymmetric=True needs a 2D mesh, with x as the radius.")
        if plane_stress and (axisymmetric or design.mesh.topology.dim != 2):
            raise InputError("plane_stress=True needs a 2D mesh, and excludes axisymmetric=True.")
        self.design = design
        description = Description(
            design,
            design._regions(),
            dict(materials) if isinstance(materials, Mapping) else materials,
            _listed(supports, Displacement | Roller, "supports", "Displacement, Roller"),
            _listed(loads, Load, "loads", "Traction, Pressure, BodyForce, Force, WeakForm"),
            _listed(contacts, Contact, "contacts", "Contact"),
            2 if basis else int(degree),  # Linear elements would see none of the kernels.
            bool(axisymmetric),
            bool(plane_stress),
            formulation,
            basis,
            mixed,
            solver,
            petsc_options,
            petsc_options_prefix,
        )
        self._model = Model(description)
        self._told: set[str] = set()

    @property
    def ksp(self) -> Any:
        """The PETSc KSP that the analysis and the sensitivities share; None before a solve."""
        linear = self._model.system.linear
        return linear and linear.ksp

    def solve(
        self,
        times: Iterable[float],
        responses: Mapping[str, Response] | None = None,
        *,
        wrt: Iterable[str] = (),
        method: str = "auto",
        output: str | os.PathLike | None = None,
        callback: Callable[[Result], Any] | None = None,
        checkpoint: str | os.PathLike | None = None,
        perturbation: float = Request.perturbation,
        memory_budget: float = Request.memory_budget,
    ) -> Result:
        """Find the equilibrium at each listed time, from the undeformed, virgin state.

        Args:
            times: The times, in increasing order. The virgin state belongs to time 0, or to the
                first listed time if that is negative.
            responses: ``{name: response}``.
            wrt: The names of the parameters by which to differentiate.
            method: "direct" gives the gradients at every listed time, at a cost for each
                parameter. "adjoint" gives the final ones and the shape gradient, at a cost for
                each response. "auto" takes the cheaper way to the final gradients.
                "semi_analytical" is "direct" with its explicit terms taken by differences.
            output: A folder, a .pvd file or a .bp file, for fields to view in ParaView.
            callback: Called on every rank after each listed time, with the result so far.
            checkpoint: A folder in which each step is kept. A run resumes from those it holds.
            perturbation: The step of the semi-analytical method, relative to a parameter's size.
            memory_budget: The bytes of states that each rank may hold for the adjoint method.
                The rest go to a temporary file.

        Raises:
            InputError: If an input is wrong.
            ConvergenceError: If no equilibrium is found.
        """
        if method not in _METHODS:
            raise unknown("method", method, _METHODS)
        if not (is_number(memory_budget) and memory_budget >= 0):
            raise InputError(f"memory_budget must be a number of bytes, not {memory_budget!r}.")
        if not (is_number(perturbation) and 0 < perturbation < 1):
            raise InputError(f"perturbation must lie between 0 and 1, unlike {perturbation!r}.")
        if callback is not None and not callable(callback):
            raise InputError(f"callback must be a function of the result, not {callback!r}.")
        request = Request(
            listed_times(times),
            {} if responses is None else responses,
            self._names(wrt),
            method=method,
            memory_budget=min(memory_budget, 1e30),
            output=output,
            checkpoint=checkpoint,
            perturbation=perturbation,
            callback=callback,
        )
        if not (self._model.busy or self._model.suits(request.times)):
            self._model = Model(self._model.description, request.times)
        # A solve within a callback must leave the state of the running one alone.
        model = Model(self._model.description, request.times) if self._model.busy else self._model
        result = Analysis(model, request).run()
        # A study solves many designs, and would repeat itself.
        for caveat in (caveat for caveat in result.warnings if caveat.kind not in self._told):
            if self.design.mesh.comm.rank == 0:
                _log.warning("%s", caveat)
        self._told = self._told | {caveat.kind for caveat in result.warnings}
        return result

    def _names(self, wrt: Any) -> list[str]:
        single = isinstance(wrt, str) or hasattr(wrt, "name") or not isinstance(wrt, Iterable)
        names = [getattr(item, "name", item) for item in ([wrt] if single else wrt)]
        names = sorted(names, key=str) if isinstance(wrt, set) else names
        return list(dict.fromkeys(self.design[name].name for name in names))
