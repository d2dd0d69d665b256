"""The cells of one material: their unknowns, their stress and their history."""

from typing import Any

import basix
import numpy as np
import ufl
from dolfinx import fem

from .. import forms
from .._assembly.fields import DiscreteField
from .._assembly.form import PointForm, Pointwise
from .._assembly.samplers import Basis
from .._common.halo import Halo
from .._common.parallel import anywhere, largest
from .._compiler.symbolic import Number, frozen
from .._errors import InputError
from .materials.elastic import Elastic, I, Material
from .materials.inelastic import HistoryMaterial
from .space import DisplacementSpace

# The ratio of bulk to shear modulus (nu = 0.46) above which displacements alone would lock.
# It is no round number, so that no common material lies on it.
_LOCKING = 12.34


class Stored:
    """An expression's values at the quadrature points, as a field that can be read anywhere."""

    def __init__(self, part: "MaterialZone", expression: Any) -> None:
        self.form = Pointwise(part.points, expression, part.fields)
        self.field = DiscreteField(
            part.space.mesh,
            part.points.size,
            expression.ufl_shape,
            basis=part.fitted,
            derive=lambda directions: self.form.jvp(directions)[0],
            revert=self.form.vjp,
        )

    def refresh(self) -> None:
        """Evaluate the expression at the present state."""
        self.field.array[:] = self.form.values()


class MaterialZone:
    """The cells of one material.

    In the mixed form the dilatation is an unknown, the projection of that of the displacement. In
    plane stress it is an unknown at each quadrature point, and sets the thickness.

    Attributes:
        dilatation: That unknown, or None.
        old: The internal variables at the start of the step, or None.
        new: Those at its end, or None.
        stored: The quantities that can be evaluated only at the quadrature points.
    """

    def __init__(self, space: DisplacementSpace, material: Material, cells: np.ndarray) -> None:
        self.space, self.cells = space, cells
        self.material = material._bound(space.bindings)
        self.points = space.cell_points(cells)
        self.shear_modulus, self.bulk_modulus = self.material._moduli()
        self._simplex = len(basix.geometry(space.mesh.basix_cell())) == space.dim + 1
        self.dilatation: DiscreteField | None = None
        self.old: DiscreteField | None = None
        self.new: Stored | None = None
        self._trial: Pointwise | None = None
        self._last_trial = np.zeros(0)
        self.stored: list[Stored] = []
        self.variables: dict[str, Any] = {}
        volume = ufl.det(ufl.Jacobian(space.mesh.ufl_domain())) * self.points.weight
        sizes = [self.shear_modulus, self.bulk_modulus, space.measure(self.points), volume]
        self._sizes = Pointwise(self.points, ufl.as_vector([*sizes, *self.material._margins()]))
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

    def sizes(self) -> np.ndarray:
        """(4, cells): the moduli, the volume, and the volume or area of the cell itself."""
        values = self._sizes.values()
        values = values.reshape(len(self.cells), self.points.per_cell, values.shape[1])
        sound = (values[..., :2] > 0).all() and (values[..., 4:] >= 0).all()
        if anywhere(self.space.comm, not (sound and np.isfinite(values).all())):
            raise InputError(
                f"The shear and bulk moduli of {type(self.material).__name__}, and any yield "
                "stress, must be positive and finite, and its hardening must not fall, everywhere "
                "and at all times. Check its constants."
            )
        if anywhere(self.space.comm, ~(values[..., 3] * values[:, :1, 3] > 0)):
            raise InputError("The mesh has a tangled or flat cell. Refine it where it is curved.")
        return np.vstack([values[..., :2].mean(axis=1).T, np.abs(values[..., 2:4]).sum(axis=1).T])

    def would_lock(self) -> bool:
        """Whether the material is nearly incompressible, or may flow at constant volume."""
        shear, bulk, _, _ = self.sizes()
        stiff = largest(self.space.comm, bulk / shear) > _LOCKING
        return stiff or isinstance(self.material, HistoryMaterial)

    def _projection_space(self) -> DiscreteField:
        """Continuous and linear, or constant in each bilinear or trilinear cell."""
        constant = self.space.order == 1 and not self._simplex
        whole = DiscreteField.on(
            fem.functionspace(self.space.mesh, ("DG", 0) if constant else ("P", 1))
        )
        assert whole.halo and whole.basis
        mask = whole.halo.mark(whole.basis.dofs[self.cells].ravel())
        halo = whole.halo.subset(mask)
        basis = Basis(np.maximum(np.cumsum(mask) - 1, 0)[whole.basis.dofs], whole.basis.tabulate)
        return DiscreteField(self.space.mesh, halo.size, basis=basis, halo=halo)

    def build(self, mixed: bool, formulation: str, dt: Any) -> None:
        """Set up the stress and the form."""
        space, finite = self.space, self.material.finite_strain
        H = forms.gradient(space.u.symbol, axisymmetric=space.axisymmetric)
        if space.plane_stress:
            size, mixed = self.points.size, False
            self.dilatation = e = DiscreteField(
                space.mesh, size, basis=self.fitted, halo=Halo(space.comm, size)
            )
            area = self.material._volume_change(H)
            H += (
                (e.symbol - area) / (1 + area if finite else 1) * ufl.diag(ufl.as_vector([0, 0, 1]))
            )
        elif mixed:
            self.dilatation = e = self._projection_space()
        self.fields = [space.u, e] if self.dilatation else [space.u]
        self.F = I + H
        if isinstance(self.material, Elastic):
            P, dilatation = self._elastic(self.material, H, mixed)
        else:
            P, dilatation = self._inelastic(H, mixed, dt)
        self.stress = forms.cauchy_stress(P, self.F) if finite else P
        if self.old or space.plane_stress:
            self.stored.append(stored := Stored(self, self.stress))
            self.stress = stored.field.symbol

        measure = self.points.measure
        if finite:
            # Some energies are finite in an inverted cell, where no equilibrium may be found.
            upright = ufl.gt(
                ufl.min_value(ufl.det(self.F), self.F[2, 2] if space.dim == 2 else 1), 0
            )
            measure *= ufl.conditional(upright, 1.0, Number(space.mesh, np.nan))
        options: dict[str, Any] = {
            "formulation": formulation if finite else "total",
            "axisymmetric": space.axisymmetric,
        }
        work = forms.stress_form(P, self.F, space.u.test, measure, **options)
        if space.plane_stress:
            work += P[2, 2] / self.shear_modulus * e.test * measure
        elif mixed:
            work += ((dilatation - e.symbol) * e.test - self._stabilisation(e)) * space.measure(
                self.points
            )
        tests = list(self.fields)
        if self.old:
            tests.append(flags := DiscreteField(space.mesh, self.points.size, (3,)))
            work += ufl.dot(self._flags, flags.test)
        self.form = PointForm(self.points, work, tests, self.fields)

    def _elastic(self, material: Elastic, H: Any, mixed: bool) -> tuple[Any, Any]:
        """The first Piola-Kirchhoff stress, and the dilatation of the displacement."""
        if not (mixed and self.dilatation):
            return forms.first_piola_stress(material, H), None
        H, e = ufl.variable(H), ufl.variable(self.dilatation.symbol)
        dilatation = material._dilatation(H)
        # Without some stiffness against the part of the dilatation that the projection misses,
        # cells collapse locally at large strain. This much is too little to lock.
        mean = ufl.diff(material._volumetric(e), e) + 2 * self.shear_modulus * (dilatation - e)
        return ufl.diff(material._rest(H), H) + mean * ufl.diff(dilatation, H), dilatation

    def _inelastic(self, H: Any, mixed: bool, dt: Any) -> tuple[Any, Any]:
        """The same for a material with history, which sees the projected volume (F-bar)."""
        material, space = self.material, self.space
        assert isinstance(material, HistoryMaterial)
        dilatation, seen, barrier = material._volume_change(H), H, 0
        if mixed and self.dilatation:
            missed = dilatation - self.dilatation.symbol
            if material.finite_strain:
                # The cube root less one, without the cancellation.
                root = (1 - missed / (1 + dilatation)) ** (1 / 3)
                seen = H - missed / (1 + dilatation) / (1 + root + root**2) * self.F
                # Nothing else keeps the volume at a single point from vanishing, when the cell's
                # projected one stays. A cube leaves small misses free, and so does not lock.
                barrier = self.shear_modulus * (-3 * ufl.ln(root)) ** 3 / (1 + dilatation)
            else:
                seen = H - missed / 3 * I
        self.old = DiscreteField(space.mesh, self.points.size, material._virgin(space.dim).shape)
        self._secant_blend = DiscreteField(space.mesh, self.points.size, fixed=True)
        update = material._update(seen, self.old.symbol, dt, space.dim, self._secant_blend.symbol)
        if update.trial is not None:
            self._trial = Pointwise(self.points, update.trial)
        self.new = Stored(self, update.state)
        self.stored.append(self.new)
        self.variables = material._variables(self.new.field.symbol, space.dim)
        self._flags = ufl.as_vector([update.flowing, frozen(update.reach), frozen(update.excess)])
        if not material.finite_strain:
            return update.stress, dilatation
        return (update.stress + barrier * I) * ufl.cofac(self.F), dilatation

    def steer(self, first: bool, cautious: bool) -> None:
        """Stiffen the next tangent wherever the direction of flow has not yet settled.

        Along that direction the consistent tangent is nearly zero, so a wrong direction gives a
        wild step. The stiffening vanishes fast enough to keep the convergence quadratic.
        """
        if self._trial is None:
            return
        trial = self._trial.values()
        if first:
            self._secant_blend.array[:] = cautious
        else:
            change, size = (np.linalg.norm(t, axis=1) for t in (trial - self._last_trial, trial))
            share = np.minimum(change, size) / (size + 1e-300)
            self._secant_blend.array[:, 0] = np.minimum(share, (30 if cautious else 1) * share**2)
        self._last_trial = trial
        self.form.resample(self._secant_blend)
        self._secant_blend.array[:] = 0

    def _stabilisation(self, e: DiscreteField) -> Any:
        """Dohrmann and Bochev's term, which makes linear displacement and pressure stable.

        It is the cell mean of (e - mean e)(q - mean q), from the simplex's second moments.
        """
        if not self._simplex or self.space.order > 1:
            return 0
        d, J = self.space.dim, ufl.Jacobian(self.space.mesh.ufl_domain())
        moments = ((d + 1) * np.eye(d) - 1) / ((d + 1) ** 2 * (d + 2))
        a, b = (J.T * ufl.grad(f) for f in (e.symbol, e.test))
        product = ufl.dot(a, ufl.as_matrix(moments.tolist()) * b)
        return self.bulk_modulus / self.shear_modulus * product
