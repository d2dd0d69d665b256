"""Finds the reasons for which a gradient may be one-sided or fragile."""

from __future__ import annotations

import contextlib
from dataclasses import dataclass

import numpy as np
import ufl

from . import forms
from ._assembly.fields import Field
from ._assembly.form import Pointwise
from ._contact.mortar import ContactTerm
from ._model import Model
from ._parallel import largest, total
from ._solver.linear import ROUGH, SingularError

_EDGE = 1e-4  # A margin below this share of its scale is an edge.
_SHARE = 0.1  # Points on an edge matter if they have this share of the area or the load.
_FACETS = {2: 3, 3: 6}
_PENETRATION = 0.1  # Of a facet.
# The stiffness of the softest mode, against the elastic one, without and with a history.
_SOFT = {False: 0.02, True: 1e-5}


@dataclass(frozen=True)
class Caveat:
    """A reason to be careful with a result's gradients.

    Attributes:
        kind: "contact edge", "slip edge", "yield edge", "singular", "coarse contact",
            "penetration" or "free motion".
        time: The first time at which it applies.
        message: What was found, and what to do.
    """

    kind: str
    time: float
    message: str

    def __str__(self) -> str:
        return f"At t = {self.time:g}, {self.message}"


class Watch:
    """Looks at each equilibrium of an analysis. Its methods are collective.

    Attributes:
        caveats: What it has found.
    """

    def __init__(self, model: Model) -> None:
        self._model, self._comm = model, model.space.comm
        self.caveats: list[Caveat] = []
        self._reported: set[tuple[str, object]] = set()
        self._z = model.system.get()
        # For each kind and place of flow: the time, the loads on its edge, and all loads.
        self._edges: dict[tuple[str, str], tuple[float, np.ndarray, float]] = {}

    def _report(self, kind: str, place: object, time: float, message: str) -> None:
        if (kind, place) not in self._reported:
            self._reported.add((kind, place))
            self.caveats.append(Caveat(kind, time, message))

    def _sum(self, values: np.ndarray) -> float:
        return total(self._comm, float(values.sum()))

    def observe(self, time: float, read: bool) -> None:
        """Look at the present equilibrium, which a response may ``read``."""
        model, system = self._model, self._model.system
        before, self._z = self._z, system.get()
        # While nothing moves, whatever has slipped or yielded rests on its edge, to no effect.
        moved = system.peak(self._z - before) > 1e-9 * system.peak(self._z)
        touching = [term for term in model.contacts if not term.partner.released]
        flows = {
            ("slip edge", f"of the contact of {t.contact._title}"): t.slip_margins()
            for t in touching
        }
        if model.solid.history:
            flows["yield edge", "of the material"] = model.solid.yield_margins()
        for key, (margins, loads) in flows.items():
            if moved:
                # An edge that the flow then passes makes no kink.
                self._judge_edge(key, margins < -_EDGE)
                self._edges[key] = time, loads * (np.abs(margins) < _EDGE), self._sum(loads)
            if read:
                self._judge_edge(key, True)
        if read:
            forces = [self._sum(term.slip_margins()[1]) for term in touching]
            for term, force in zip(touching, forces, strict=True):
                self._judge_contact(term, time, force > _SHARE * max(forces))

    def _judge_edge(self, key: tuple[str, str], counted: np.ndarray | bool) -> None:
        if key in self._edges:
            time, on_edge, whole = self._edges[key]
            if (load := self._sum(on_edge * counted)) > _SHARE * whole:
                message = (
                    f"points with {load / whole:.0%} of the load {key[1]} are on the edge of "
                    f"{key[0].split()[0]}, so derivatives may be one-sided. Change the load."
                )
                self._report(*key, time, message)

    def _judge_contact(self, term: ContactTerm, time: float, loaded: bool) -> None:
        space, title = self._model.space, term.contact._title
        pressures, noise, areas = term.touch_margins()
        closed = pressures > noise
        edge = np.abs(pressures) <= _EDGE * largest(self._comm, pressures) + 100 * noise
        if (area := self._sum(areas[edge])) > 2 * _SHARE * (
            whole := self._sum(areas[edge | closed])
        ):
            message = (
                f"{area / whole:.0%} of the contact of {title} touches without pressure, so "
                "derivatives may be one-sided. Open or close it a little."
            )
            self._report("contact edge", term, time, message)
        if not loaded:
            return
        facets = self._sum(closed) / term.surface.degree ** (space.dim - 1)
        if 0 < facets < _FACETS[space.dim] and self._sum(~closed & (areas > 0)):
            message = (
                f"only about {max(round(facets), 1)} facet(s) carry the contact of {title}, so "
                "derivatives jump as it moves from node to node. Refine the mesh there."
            )
            self._report("coarse contact", term, time, message)
        if (depth := term.penetration()) > _PENETRATION:
            message = (
                f"the penalty lets the contact of {title} sink in by {depth:.0%} of a facet, so "
                "the results depend on it. Raise the penalty, or leave it out."
            )
            self._report("penetration", term, time, message)

    def finish(self, time: float) -> None:
        """Look at the last tangent: two inverse iterations find its softest mode."""
        model, system, space = self._model, self._model.system, self._model.space
        if not model.tangent.is_current():
            return
        own, X = system.slices[space.u], space.positions()[: space.halo.owned] / space.extent()
        load, mode = np.zeros((2, system.size, 1))
        mode[own, 0] = (
            1.5 + np.sin(X @ np.arange(2, 5)[: space.dim, None] + [0, 2, 4][: space.dim])
        ).ravel()
        with contextlib.suppress(SingularError):
            for _ in range(2):
                load[own] = mode[own] * system.regular[own, None]
                mode = model.tangent.solve(load, ROUGH)
            work = abs(
                self._sum((load * mode)[:, 0] * system.unknown_units * system.equation_units)
            )
            elastic = self._elastic_work(system.to_fields(mode)[space.u][:, :, 0])
            if work < _SOFT[bool(model.solid.history)] * elastic:
                message = (
                    f"the tangent is nearly singular: a mode has {work / elastic:.1e} of its "
                    "elastic stiffness. Near buckling or a limit load, derivatives hold only "
                    "for tiny changes."
                )
                self._report("singular", None, time, message)

    def _elastic_work(self, mode: np.ndarray) -> float:
        """Twice the energy of a motion in shear, for the virgin moduli and the present shape."""
        space, work = self._model.space, 0.0
        v = Field(space.mesh, len(mode), (space.dim,), basis=space.basis)
        v.array[:] = mode
        H, rate = (forms.gradient(f.symbol, axisymmetric=space.axisymmetric) for f in (space.u, v))
        for part in self._model.solid.parts:
            turned = rate * ufl.inv(ufl.Identity(3) + H) if part.material.finite_strain else rate
            strain = ufl.dev(ufl.sym(turned))
            density = (
                2 * part.shear_modulus * ufl.inner(strain, strain) * space.measure(part.points)
            )
            work += self._sum(Pointwise(part.points, density).values())
        return work
