"""Chooses between the factorisation and multigrid, and describes a model to the latter."""

import numpy as np

from .._common.parallel import total
from .._errors import InputError
from .._linalg.multigrid import Layout, Role
from .model import Model

# A factorisation costs the cube of the unknowns in a cross-section. Above these numbers of them,
# multigrid is faster, without and with the mixed form.
_SECTION = {False: 1000, True: 3500}
# Above this number, the factors need more than about 8 GB in all.
_TOO_LARGE = 7500


def _layout(model: Model) -> Layout:
    unknowns = model.system.unknowns
    space = model.space
    roles = np.full(unknowns.size, Role.OTHER)
    on_surface = np.ones(unknowns.size, dtype=bool)
    touching = model.contact_nodes()
    roles[unknowns.slices[space.u]] = Role.DISPLACEMENT
    on_surface[unknowns.slices[space.u]] = np.repeat(touching[: space.halo.owned], space.dim)
    for dilatation in model.solid.unknowns[1:]:
        roles[unknowns.slices[dilatation]] = Role.DILATATION
        on_surface[unknowns.slices[dilatation]] = False
    for constraint in model.supports.constraints:
        roles[unknowns.slices[constraint.reaction]] = Role.REACTION
        on_surface[unknowns.slices[constraint.reaction]] = touching[constraint.nodes]
    for term in model.contacts:
        roles[unknowns.slices[term.traction]] = Role.TRACTION
    order = model.stiffness.order
    return Layout(roles, on_surface, order, unknowns.equation_scales, model.bodies.rigid_motions)


def choose_solver(model: Model) -> None:
    """Set the solver of a model that is in its virgin state."""
    space = model.space
    choice = model.description.solver
    own = any(key.lstrip("-") == "pc_type" for key in model.description.petsc_options or {})
    if own and choice == "iterative":
        raise InputError('solver="iterative" has its own pc_type. Options for GAMG begin "amg_".')
    if model.particles and choice == "iterative":
        raise InputError('RKPM has no iterative solver. Use solver="direct".')
    unknowns = total(space.comm, space.halo.owned * space.dim)
    # In a graded mesh the mean spacing is that of the fine part, whose section is what counts.
    section = max(unknowns * model.typical.length / space.extent(), 0.5 * unknowns ** (2 / 3))
    large = space.dim == 3 and section > _SECTION[len(model.solid.unknowns) > 1]
    iterative = choice == "iterative" or (
        choice == "auto" and large and not (own or model.particles)
    )
    model.stiffness.may_factor = choice == "auto" and section < _TOO_LARGE * space.comm.size**0.5
    model.stiffness.use_multigrid(_layout(model) if iterative else None)
