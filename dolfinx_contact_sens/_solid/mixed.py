"""The mixed form, in which the dilatation is an unknown: the projection of the displacement's."""

from typing import Any

import basix
import numpy as np
import ufl
from dolfinx import fem

from .._assembly.fields import DiscreteField
from .._assembly.samplers import Basis
from .materials.material import ElasticLaw, I
from .space import DisplacementSpace


def _has_simplices(space: DisplacementSpace) -> bool:
    return len(basix.geometry(space.mesh.basix_cell())) == space.dim + 1


def projected_dilatation(space: DisplacementSpace, cells: np.ndarray) -> DiscreteField:
    """The field on some cells: continuous and linear, or constant in each multilinear cell."""
    constant = space.order == 1 and not _has_simplices(space)
    whole = DiscreteField.on(fem.functionspace(space.mesh, ("DG", 0) if constant else ("P", 1)))
    assert whole.halo and whole.basis
    mask = whole.halo.mark(whole.basis.dofs[cells].ravel())
    halo = whole.halo.subset(mask)
    basis = Basis(np.maximum(np.cumsum(mask) - 1, 0)[whole.basis.dofs], whole.basis.tabulate)
    return DiscreteField(space.mesh, halo.size, basis=basis, halo=halo)


def mixed_stress(law: ElasticLaw, H: Any, e: Any, shear_modulus: Any) -> tuple[Any, Any]:
    """The first Piola-Kirchhoff stress for a projected dilatation e, and the dilatation of H."""
    H = ufl.variable(H)
    e = ufl.variable(e)
    dilatation = law.dilatation(H)
    # Without some stiffness against the part of the dilatation that the projection misses,
    # cells collapse locally at large strain. This much is too little to lock.
    mean_stress = ufl.diff(law.volumetric(e), e) + 2 * shear_modulus * (dilatation - e)
    return ufl.diff(law.rest(H), H) + mean_stress * ufl.diff(dilatation, H), dilatation


def f_bar(H: Any, dilatation: Any, projected: Any) -> tuple[Any, Any]:
    """F-bar - I = (J_bar / J)^(1/3) F - I (de Souza Neto et al. 1996), and that cube root.

    The dilatations are J - 1 and J_bar - 1. It is written so that nothing cancels.
    """
    missed = dilatation - projected
    root = (1 - missed / (1 + dilatation)) ** (1 / 3)
    return H - missed / (1 + dilatation) / (1 + root + root**2) * (I + H), root


def b_bar(H: Any, dilatation: Any, projected: Any) -> Any:
    """The same at small strain (Hughes 1980)."""
    return H - (dilatation - projected) / 3 * I


def volume_barrier(shear_modulus: Any, root: Any, dilatation: Any) -> Any:
    """A mean stress that keeps the volume at a point from vanishing while the projected one stays.

    A cube leaves small misses free, and so does not lock.
    """
    return shear_modulus * (-3 * ufl.ln(root)) ** 3 / (1 + dilatation)


def pressure_stabilization(space: DisplacementSpace, e: DiscreteField) -> Any:
    """The term of Dohrmann and Bochev (2004), which linear simplices need to be stable.

    It is the cell mean of (e - mean e)(q - mean q), from the simplex's second moments.
    """
    if not _has_simplices(space) or space.order > 1:
        return 0
    d = space.dim
    J = ufl.Jacobian(space.mesh.ufl_domain())
    moments = ((d + 1) * np.eye(d) - 1) / ((d + 1) ** 2 * (d + 2))
    slope = J.T * ufl.grad(e.symbol)
    test_slope = J.T * ufl.grad(e.test)
    return ufl.dot(slope, ufl.as_matrix(moments.tolist()) * test_slope)
