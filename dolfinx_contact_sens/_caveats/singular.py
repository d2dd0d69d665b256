"""Finds a tangent that is nearly singular, as near buckling or a limit load."""

import numpy as np
import ufl

from .. import forms
from .._assembly.fields import DiscreteField
from .._assembly.form import Pointwise
from .._common.parallel import total
from .._linalg.factors import SingularError
from .._linalg.krylov import ROUGH
from .._model.model import Model
from .caveat import Caveat, Check, Findings, Moment

# The stiffness of the softest mode, against the elastic one, below which it counts.
_SOFT_IF_ELASTIC = 0.02
_SOFT_WITH_HISTORY = 1e-5
_INVERSE_ITERATIONS = 2


class SoftMode(Check):
    """Finds the softest mode of the last tangent by inverse iteration."""

    def __init__(self, model: Model) -> None:
        self._model = model

    def observe(self, moment: Moment) -> Findings:
        model = self._model
        if not (moment.last and model.tangent.has_active_set_of(moment.state)):
            return
        try:
            work, mode = self._softest()
        except SingularError:
            return
        elastic = self._elastic_work(mode)
        if work < (_SOFT_WITH_HISTORY if model.solid.history else _SOFT_IF_ELASTIC) * elastic:
            message = (
                f"the tangent is nearly singular: a mode has {work / elastic:.1e} of its elastic "
                "stiffness. Near buckling or a limit load, derivatives hold only for tiny changes."
            )
            yield None, Caveat("singular", moment.time, message)

    def _softest(self) -> tuple[float, np.ndarray]:
        """The work of the tangent in its softest mode, and that mode's displacements."""
        unknowns = self._model.system.unknowns
        space = self._model.space
        displacements = unknowns.slices[space.u]
        X = space.positions()[: space.halo.owned] / space.extent()
        # The first guess is a wave with no symmetry, so that it holds a part of every mode.
        phases = X @ np.arange(2, 5)[: space.dim, None] + [0, 2, 4][: space.dim]
        load, mode = np.zeros((2, unknowns.size, 1))
        mode[displacements, 0] = (1.5 + np.sin(phases)).ravel()
        for _ in range(_INVERSE_ITERATIONS):
            load[displacements] = (
                mode[displacements] * self._model.stiffness.regular[displacements, None]
            )
            mode = self._model.tangent.solve(load, ROUGH)
        works = (load * mode)[:, 0] * unknowns.scales * unknowns.equation_scales
        return abs(total(space.comm, works.sum())), unknowns.to_fields(mode)[space.u][:, :, 0]

    def _elastic_work(self, mode: np.ndarray) -> float:
        """Twice the energy of a motion in shear, for the virgin moduli and the present shape."""
        space = self._model.space
        v = DiscreteField(space.mesh, len(mode), (space.dim,), basis=space.basis)
        v.array[:] = mode
        H = forms.gradient(space.u.symbol, axisymmetric=space.axisymmetric)
        rate = forms.gradient(v.symbol, axisymmetric=space.axisymmetric)
        work = 0.0
        for zone in self._model.zones:
            spatial = rate * ufl.inv(ufl.Identity(3) + H) if zone.law.finite_strain else rate
            strain = ufl.dev(ufl.sym(spatial))
            density = 2 * zone.shear_modulus * ufl.inner(strain, strain)
            work += Pointwise(zone.points, density * space.measure(zone.points)).values().sum()
        return total(space.comm, work)
