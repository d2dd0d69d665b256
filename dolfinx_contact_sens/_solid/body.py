"""The solid: the internal forces of each material, in displacement or mixed form."""

from collections.abc import Mapping, Sequence
from typing import Any

import basix
import numpy as np
import ufl
from dolfinx import fem

from .. import forms
from .._assembly.fields import Basis, Directions, Field
from .._assembly.form import Block, Form, Pointwise
from .._assembly.symbolic import Number
from .._errors import InputError
from .._parallel import anywhere, largest, total
from .._solver.term import Shares, Term, Units
from .materials import Elastic, Material
from .space import Space

# The ratio of bulk to shear modulus (nu = 0.46) above which displacements alone would lock.
# It is no round number, so that no common material lies on it.
_LOCKING = 12.34


def _dilatation_field(space: Space, cells: np.ndarray, simplex: bool) -> Field:
    """Continuous and linear, or constant in each bilinear or trilinear cell."""
    constant = space.degree == 1 and not simplex
    whole = Field.on(fem.functionspace(space.mesh, ("DG", 0) if constant else ("Lagrange", 1)))
    assert whole.halo and whole.basis
    mask = whole.halo.mark(whole.basis.dofs[cells].ravel())
    halo = whole.halo.subset(mask)
    basis = Basis(np.maximum(np.cumsum(mask) - 1, 0)[whole.basis.dofs], whole.basis.tabulate)
    return Field(space.mesh, halo.size, basis=basis, halo=halo)


class Part:
    """The cells of one material.

    In the mixed form the dilatation is an unknown of its own, the projection of that of the
    displacement, and the pressure follows from it.

    Attributes:
        dilatation: That unknown, or None.
    """

    def __init__(self, space: Space, material: Material, cells: np.ndarray) -> None:
        assert isinstance(material, Elastic)
        self.space, self.cells = space, cells
        self.material = material._bound(space.bindings)
        self.points = space.cell_points(cells)
        self.shear_modulus, self.bulk_modulus = self.material._moduli()
        self.H = forms.gradient(space.u.symbol, axisymmetric=space.axisymmetric)
        self.F = ufl.Identity(3) + self.H
        self.dilatation: Field | None = None
        volume = ufl.det(ufl.Jacobian(space.mesh.ufl_domain())) * self.points.weight
        sizes = [self.shear_modulus, self.bulk_modulus, space.measure(self.points), volume]
        self._sizes = Pointwise(self.points, ufl.as_vector(sizes))

    def sizes(self) -> np.ndarray:
        """(4, cells): the moduli, the volume, and the volume or area of the cell itself."""
        values = self._sizes.values().reshape(len(self.cells), self.points.per_cell, 4)
        comm, name = self.space.comm, type(self.material).__name__
        if anywhere(comm, ~((values[..., :2] > 0) & np.isfinite(values[..., :2]))):
            raise InputError(
                f"The shear and bulk moduli of {name} must be positive and finite everywhere in "
                "the undeformed state. Check its constants."
            )
        if anywhere(comm, ~(values[..., 3] * values[:, :1, 3] > 0)):
            raise InputError("The mesh has a tangled or flat cell. Refine it where it is curved.")
        return np.vstack([values[..., :2].mean(axis=1).T, np.abs(values[..., 2:]).sum(axis=1).T])

    def would_lock(self) -> bool:
        """Whether the material is nearly incompressible anywhere."""
        shear, bulk, _, _ = self.sizes()
        return largest(self.space.comm, bulk / shear) > _LOCKING

    def build(self, mixed: bool, formulation: str) -> None:
        """Set up the stress and the form."""
        space, material, u = self.space, self.material, self.space.u
        self.fields, constraint = [u], 0
        if not mixed:
            P = forms.first_piola_stress(material, self.H)
        else:
            simplex = len(basix.geometry(space.mesh.basix_cell())) == space.dim + 1
            self.dilatation = e = _dilatation_field(space, self.cells, simplex)
            self.fields.append(e)
            H, projected = ufl.variable(self.H), ufl.variable(e.symbol)
            mean_stress = ufl.diff(material._volumetric(projected), projected)
            dilatation = material._dilatation(H)
            # Without some stiffness against the part of the dilatation that the projection
            # misses, cells collapse locally at large strain. This much is too little to lock.
            mean_stress += 2 * self.shear_modulus * (dilatation - e.symbol)
            P = ufl.diff(material._rest(H), H) + mean_stress * ufl.diff(dilatation, H)
            constraint = (dilatation - e.symbol) * e.test
            if simplex and space.degree == 1:
                constraint -= self._stabilisation(e)
            constraint *= space.measure(self.points)
        self.stress = forms.cauchy_stress(P, self.F) if material.finite_strain else P
        measure = self.points.measure
        if material.finite_strain:
            # Some energies are finite in an inverted cell, where no equilibrium may be found.
            upright = ufl.And(
                ufl.gt(ufl.det(self.F), 0), ufl.gt(self.F[2, 2], 0 if space.dim == 2 else -1e300)
            )
            measure *= ufl.conditional(upright, 1.0, Number(space.mesh, np.nan))
        else:
            formulation = "total"
        work = forms.stress_form(
            P, self.F, u.test, measure, formulation=formulation, axisymmetric=space.axisymmetric
        )
        self.form = Form(self.points, work + constraint, self.fields, self.fields)

    def _stabilisation(self, e: Field) -> Any:
        """Dohrmann and Bochev's term, which makes linear displacement and pressure stable.

        It is the cell mean of (e - mean e)(q - mean q), from the simplex's second moments.
        """
        d, J = self.space.dim, ufl.Jacobian(self.space.mesh.ufl_domain())
        moments = ((d + 1) * np.eye(d) - 1) / ((d + 1) ** 2 * (d + 2))
        a, b = (J.T * ufl.grad(f) for f in (e.symbol, e.test))
        product = ufl.dot(a, ufl.as_matrix(moments.tolist()) * b)
        return self.bulk_modulus / self.shear_modulus * product


class Solid(Term):
    """All the parts of a model."""

    def __init__(self, space: Space, parts: Sequence[Part]) -> None:
        self.space, self.parts = space, parts
        self.unknowns = [space.u, *(part.dilatation for part in parts if part.dilatation)]

    def reset(self) -> dict[Field, Units]:
        space, units, widths = self.space, {}, []
        space.stiffness[:] = 0
        for part in self.parts:
            shear, bulk, volume, size = part.sizes()
            widths.append(size ** (1 / space.dim) / space.degree)
            dofs = space.basis.dofs[part.cells]
            np.add.at(
                space.stiffness, dofs, (shear * volume / widths[-1] ** 2 / dofs.shape[1])[:, None]
            )
            if (e := part.dilatation) and e.halo and e.basis:
                volumes = np.zeros(e.halo.size)
                np.add.at(
                    volumes, e.basis.dofs[part.cells], volume[:, None] / e.basis.dofs.shape[1]
                )
                ratio = 1 / largest(space.comm, bulk / shear)
                units[e] = Units(ratio, e.halo.combine(volumes))
        space.halo.combine(space.stiffness)
        width = np.concatenate(widths)
        space.length = total(space.comm, width.sum()) / total(space.comm, len(width))
        return units | {space.u: Units(space.length, space.stiffness * space.length)}

    def residual(self) -> Shares:
        return [s for p in self.parts for s in zip(p.fields, p.form.evaluate(), strict=True)]

    def tangent(self) -> list[Block]:
        return [block for part in self.parts for block in part.form.blocks()]

    def forward(self, directions: Directions) -> Shares:
        return [
            s for p in self.parts for s in zip(p.fields, p.form.forward(directions), strict=True)
        ]


def divide(space: Space, materials: Any) -> list[Part]:
    """The parts for one material or ``{region: material}``."""
    regions = materials if isinstance(materials, Mapping) else {None: materials}
    parts, count = [], np.zeros(len(space.regions.cells(None, "")), dtype=int)
    for region, material in regions.items():
        if not isinstance(material, Material):
            raise InputError(
                f"{material!r} is not a material. Valid choices: LinearElastic, StVenantKirchhoff, "
                "NeoHookean, MooneyRivlin, Hyperelastic, or a dictionary {region: material}."
            )
        cells = space.regions.cells(region, "a material")
        count[cells] += 1
        parts.append(Part(space, material, cells))
    for wrong, text in ((count == 0, "no material"), (count > 1, "more than one material")):
        if number := total(space.comm, int(wrong.sum())):
            names = ", ".join(map(repr, space.regions.names(space.dim))) or "locators"
            raise InputError(
                f"{number} cells have {text}. The regions of materials must cover each cell "
                f"once. Valid choices: {names}."
            )
    return parts
