"""The cells of one material: their unknowns, their stress and their history."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import basix
import numpy as np
import ufl

from .. import forms
from .._assembly.derivatives import Derived
from .._assembly.fields import DiscreteField, view
from .._assembly.form import Block, FormState, PointForm, Pointwise
from .._assembly.points import Points
from .._assembly.samplers import Basis
from .._common.halo import Halo
from .._common.parallel import anywhere, largest
from .._compiler.symbolic import Number, frozen, geometric_term
from .._design.values import is_zero
from .._errors import InputError
from . import mixed as mixed_form
from .materials.laws import bind
from .materials.material import ElasticLaw, HistoryLaw, I, Steering, volume_change
from .space import DisplacementSpace

# The ratio of bulk to shear modulus (nu = 0.46) above which displacements alone would lock.
# It is no round number, so that no common material lies on it.
_LOCKING = 12.34
# The columns of the flags that a zone with a history gives for each point, as in an Update.
FLOWING, RANGE_USED, EXCESS = range(3)


class CellSizes(NamedTuple):
    """For each cell: its mean moduli, its volume, and its area or volume in the mesh itself."""

    shear_modulus: np.ndarray
    bulk_modulus: np.ndarray
    volume: np.ndarray
    measure: np.ndarray


class Cuts(Protocol):
    """Layers of cells that take up a shortening, as the sections of bolts do."""

    shortening: DiscreteField
    cells: np.ndarray
    per_shortening: Any


class Stored:
    """An expression's values at the quadrature points, as a field that can be read anywhere."""

    def __init__(self, zone: "MaterialZone", expression: Any) -> None:
        self.values = Pointwise(zone.points, expression, zone.unknowns)
        shape = expression.ufl_shape
        self.field = DiscreteField(zone.space.mesh, zone.points.size, shape, basis=zone.fitted)

    def publish(self) -> Derived:
        """Let the field hold the expression's present values."""
        values, derivation = self.values.evaluate()
        self.field.assign(values, derivation)
        return Derived(values, derivation)


class MaterialZone:
    """The cells of one material.

    In the mixed form the dilatation is an unknown, the projection of that of the displacement. In
    plane stress it is an unknown at each quadrature point, and sets the thickness.

    Attributes:
        name: That of the material's class.
        law: The material, bound to the model.
        dilatation: That unknown, or None.
        old: The internal variables at the start of the step, or None.
        new: Those at its end, or None.
        stored_stress: The stress, if it can be evaluated only at the quadrature points.
        trial_stress: That which sets the direction of plastic flow, or None.
        steering: For each point with a history, those of a ``Steering``, and then the share of
            its geometric stiffness that the tangent leaves out.
    """

    def __init__(self, space: DisplacementSpace, material: Any, cells: np.ndarray) -> None:
        self.space = space
        self._material = material
        self.cells = cells
        self.name = type(material).__name__
        self.law = bind(material, space.bindings)
        self.points = space.cell_points(cells)
        self.shear_modulus, self.bulk_modulus = self.law.moduli()
        self.dilatation: DiscreteField | None = None
        self.old: DiscreteField | None = None
        self.new: Stored | None = None
        self.stored_stress: Stored | None = None
        self.trial_stress: Pointwise | None = None
        self.variables: dict[str, Any] = {}
        self._linear: tuple[np.ndarray, list[Block]] | None = None
        signed_measure = ufl.det(ufl.Jacobian(space.mesh.ufl_domain())) * self.points.weight
        sizes = [self.shear_modulus, self.bulk_modulus, space.measure(self.points), signed_measure]
        self._sizes = Pointwise(self.points, ufl.as_vector([*sizes, *self.law.margins()]))
        self.fitted = self._fitted_basis()

    def _fitted_basis(self) -> Basis:
        """Gives a quadrature point's own value there, and elsewhere the cell's linear fit."""
        known = self.points.groups[0].points
        linear = basix.create_element(basix.ElementFamily.P, self.space.mesh.basix_cell(), 1)
        fit = np.linalg.pinv(linear.tabulate(0, known)[0, :, :, 0])

        def tabulate(order: int, x: np.ndarray) -> np.ndarray:
            if order:
                raise InputError("A quantity that is kept at quadrature points has no gradient.")
            own = np.array_equal(x, known)
            return np.eye(len(x))[None] if own else linear.tabulate(0, x)[..., 0] @ fit

        dofs = np.zeros((len(self.space.basis.dofs), len(known)), dtype=np.int32)
        dofs[self.cells] = np.arange(self.points.size).reshape(-1, len(known))
        return Basis(dofs, tabulate)

    def check(self) -> tuple[np.ndarray, np.ndarray]:
        """Raise if a constant or a cell is unsound. Returns each point's moduli and measures."""
        values = self._sizes.values()
        values = values.reshape(len(self.cells), self.points.per_cell, values.shape[1])
        moduli, measures, margins = np.split(values, [2, 4], axis=2)
        sound = (moduli > 0).all() and (margins >= 0).all() and np.isfinite(values).all()
        if anywhere(self.space.comm, not sound):
            raise InputError(
                f"The shear and bulk moduli of {self.name}, and any yield stress, must be positive "
                "and finite, and its hardening must not fall, everywhere and at all times. Check "
                "its constants."
            )
        signed = measures[..., 1]
        if anywhere(self.space.comm, ~(signed * signed[:, :1] > 0)):
            raise InputError("The mesh has a tangled or flat cell. Refine it where it is curved.")
        return moduli, measures

    def sizes(self) -> CellSizes:
        """Those at the present design and time, which are checked."""
        moduli, measures = self.check()
        return CellSizes(*moduli.mean(axis=1).T, *np.abs(measures).sum(axis=1).T)

    @property
    def expands(self) -> bool:
        """Whether its material has a thermal expansion."""
        return not is_zero(self._material.expansion)

    def would_lock(self) -> bool:
        """Whether the material is nearly incompressible, or may flow at constant volume."""
        sizes = self.sizes()
        ratio = largest(self.space.comm, sizes.bulk_modulus / sizes.shear_modulus)
        return ratio > _LOCKING or isinstance(self.law, HistoryLaw)

    def build(
        self, mixed: bool, formulation: str, dt: Any, temperature: Any, cuts: Cuts | None
    ) -> None:
        """Set up the stress and the form, given the step and the rise in temperature in UFL."""
        space = self.space
        finite = self.law.finite_strain
        mixed = mixed and not space.plane_stress
        H = forms.gradient(space.u.symbol, axisymmetric=space.axisymmetric)
        self._cuts = (
            cuts if cuts and anywhere(space.comm, np.isin(cuts.cells, self.cells)) else None
        )
        if self._cuts:
            H += self._cuts.shortening.symbol * self._cuts.per_shortening
        if space.plane_stress:
            halo = Halo(space.comm, self.points.size)
            self.dilatation = e = DiscreteField(space.mesh, halo.size, basis=self.fitted, halo=halo)
            H = _with_thickness(H, e.symbol, finite)
        elif mixed:
            self.dilatation = e = mixed_form.projected_dilatation(space, self.cells)
        self.unknowns = [space.u, e] if self.dilatation else [space.u]
        self.unknowns += [self._cuts.shortening] if self._cuts else []
        self.F = I + H
        self.temperature = temperature
        P, dilatation = self._stress(H, e.symbol if mixed else None, dt)
        self.stress = forms.cauchy_stress(P, self.F) if finite else P
        if self.old or space.plane_stress:
            self.stored_stress = Stored(self, self.stress)
            self.stress = self.stored_stress.field.symbol

        measure = self.points.measure
        if finite:
            measure *= self._nan_if_inverted()
        options: dict[str, Any] = {
            "formulation": formulation if finite else "total",
            "axisymmetric": space.axisymmetric,
        }
        work = forms.stress_form(P, self.F, space.u.test, measure, **options)
        if space.plane_stress:
            work += P[2, 2] / self.shear_modulus * e.test * measure
        elif mixed:
            ratio = self.bulk_modulus / self.shear_modulus
            stabilization = ratio * mixed_form.pressure_stabilization(space, e)
            work += ((dilatation - e.symbol) * e.test - stabilization) * space.measure(self.points)
        if self._cuts:
            force = ufl.inner(P, self._cuts.per_shortening) * space.measure(self.points)
            work += force * self._cuts.shortening.test
        tests = list(self.unknowns)
        if self.old:
            flags = DiscreteField(space.mesh, self.points.size, self._flags.ufl_shape)
            tests.append(flags)
            work += ufl.dot(self._flags, flags.test)
        self.form = PointForm(self.points, work, tests, self.unknowns)

    def tangent(self, state: FormState) -> list[Block]:
        """The form's blocks. A linear law's are kept while the mesh and the moduli stay."""
        columns = self.form.coefficient_columns
        if columns is None:
            return self._blocks(state)
        coefficients = state.inputs[:, columns]
        if self._linear is None or anywhere(self.space.comm, coefficients != self._linear[0]):
            self._linear = coefficients, self._blocks(state)
        return self._linear[1]

    def _blocks(self, state: FormState) -> list[Block]:
        """A shortening acts only in its layer, so its zeros elsewhere are left out."""
        blocks = self.form.blocks(state)
        for k, block in enumerate(blocks):
            if self._cuts and self._cuts.shortening in (block.test, block.trial):
                kept = block.values.any(axis=(1, 2))
                entries = block.rows[kept], block.columns[kept], block.values[kept]
                blocks[k] = Block(block.test, block.trial, *entries)
        return blocks

    def yield_strains(self) -> Any:
        """The law's, of each cell's mean state before the step; None if it never yields."""
        if not (self.old and isinstance(self.law, HistoryLaw)):
            return None
        weights = self.points.groups[0].weights
        shares = weights / weights.sum()
        means = Basis(self.fitted.dofs, lambda _, x: np.tile(shares, (1, len(x), 1)))
        return self.law.yield_strains(view(self.space.mesh, self.old, means).symbol)

    def area_stretch(self) -> Any:
        """On a facet: its deformed area over its undeformed one, in UFL."""
        normal = ufl.as_vector([*ufl.FacetNormal(self.space.mesh), 0][:3])
        area = ufl.cofac(self.F) * normal
        return ufl.sqrt(ufl.dot(area, area))

    def _stress(self, H: Any, projected: Any, dt: Any) -> tuple[Any, Any]:
        """The first Piola-Kirchhoff stress, and in the mixed form the dilatation that it projects.

        The law sees only the mechanical part of F, which follows a free thermal expansion.
        """
        if not self.expands or is_zero(self.temperature):
            return self._mechanical_stress(H, projected, dt)
        label = f"The expansion of {self.name}"
        strain = self.space.bindings.scalar(self._material.expansion, label) * self.temperature
        stretch = 1 + strain if self.law.finite_strain else 1
        P, dilatation = self._mechanical_stress((H - strain * I) / stretch, projected, dt)
        return stretch**2 * P, dilatation

    def _mechanical_stress(self, H: Any, projected: Any, dt: Any) -> tuple[Any, Any]:
        if not isinstance(self.law, ElasticLaw):
            return self._inelastic_stress(H, projected, dt)
        if projected is None:
            return forms.first_piola_stress(self.law, H), None
        return mixed_form.mixed_stress(self.law, H, projected, self.shear_modulus)

    def _nan_if_inverted(self) -> Any:
        """Some energies are finite in an inverted cell, where no equilibrium may be found."""
        across = self.F[2, 2] if self.space.dim == 2 else 1
        upright = ufl.gt(ufl.min_value(ufl.det(self.F), across), 0)
        return ufl.conditional(upright, 1.0, Number(self.space.mesh, np.nan))

    def _inelastic_stress(self, H: Any, projected: Any, dt: Any) -> tuple[Any, Any]:
        """The first Piola-Kirchhoff stress of a law with a history, and the dilatation of H."""
        law = self.law
        assert isinstance(law, HistoryLaw)
        mesh = self.space.mesh
        F = I + H
        dilatation = volume_change(H, law.finite_strain)
        barrier = 0
        if projected is not None and law.finite_strain:
            H, root = mixed_form.f_bar(H, dilatation, projected)
            barrier = mixed_form.volume_barrier(self.shear_modulus, root, dilatation)
        elif projected is not None:
            H = mixed_form.b_bar(H, dilatation, projected)
        self.old = DiscreteField(mesh, self.points.size, law.virgin().shape)
        self.steering = DiscreteField(mesh, self.points.size, (3,), fixed=True)
        *steering, left_out = self.steering.symbol
        update = law.update(H, self.old.symbol, dt, Steering(*steering))
        if update.trial is not None:
            self.trial_stress = Pointwise(self.points, update.trial)
        self.new = Stored(self, update.state)
        self.variables = law.variables(self.new.field.symbol)
        flags = update.flowing, frozen(update.range_used), frozen(update.excess)
        self._flags = ufl.as_vector(flags)
        if not law.finite_strain:
            return update.stress, dilatation
        P = (update.stress + barrier * I) * ufl.cofac(F)
        if update.trial is not None:
            P -= geometric_term(F, left_out * ufl.inv(F) * P)
        return P, dilatation


def within_zones(
    points: Points, zones: Sequence[MaterialZone]
) -> list[tuple[MaterialZone, Points]]:
    """The zones in which any rank has some of the points, each with its own. Collective."""
    pairs = [(zone, points.within(zone.cells)) for zone in zones]
    return [(zone, own) for zone, own in pairs if anywhere(points.mesh.comm, own.size)]


def _with_thickness(H: Any, dilatation: Any, finite_strain: bool) -> Any:
    """A plane displacement gradient, with the strain of the thickness that gives a dilatation."""
    of_area = volume_change(H, finite_strain)
    strain = (dilatation - of_area) / (1 + of_area if finite_strain else 1)
    return H + strain * ufl.diag(ufl.as_vector([0, 0, 1]))
