"""Chooses between the factorisation and multigrid, and describes a model to the latter."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._common.parallel import total
from .._errors import InputError
from .._linalg.multigrid import Layout, Role

# A factorisation costs the cube of the unknowns in a cross-section. Above these numbers of them,
# multigrid is faster, without and with the mixed form.
_SECTION = {False: 1000, True: 3500}
# Above this number, the factors need more than about 8 GB in all.
_TOO_LARGE = 7500


def _layout(model: Any) -> Layout:
    system, space = model.system, model.space
    roles, surface = np.full(system.size, Role.OTHER), np.ones(system.size, dtype=bool)
    touching = np.zeros(space.halo.size, dtype=bool)
    for side in model.contacts + model.opponents:
        touching |= side.surface.mask
    described: list[Any] = [
        (space.u, Role.DISPLACEMENT, np.repeat(touching[: space.halo.owned], space.dim))
    ]
    described += [(field, Role.DILATATION, False) for field in model.solid.unknowns[1:]]
    described += [
        (c.reaction, Role.REACTION, touching[c.nodes]) for c in model.supports.constraints
    ]
    described += [(term.traction, Role.TRACTION, True) for term in model.contacts]
    for field, role, on_surface in described:
        roles[system.slices[field]], surface[system.slices[field]] = role, on_surface
    return Layout(roles, surface, system.order, system.equation_units, model.bodies.rigid_motions)


def choose_solver(model: Any, choice: str, options: Mapping[str, Any]) -> None:
    """Set the solver of a model that is in its virgin state."""
    system, space = model.system, model.space
    own = any(key.lstrip("-") == "pc_type" for key in options)
    if own and choice == "iterative":
        raise InputError('solver="iterative" has its own pc_type. Options for GAMG begin "amg_".')
    if model.particles and choice == "iterative":
        raise InputError('RKPM has no iterative solver. Use solver="direct".')
    unknowns = total(space.comm, space.halo.owned * space.dim)
    # In a graded mesh the mean spacing is that of the fine part, whose section is what counts.
    section = max(unknowns * space.length / space.extent(), 0.5 * unknowns ** (2 / 3))
    large = space.dim == 3 and section > _SECTION[len(model.solid.unknowns) > 1]
    iterative = choice == "iterative" or (
        choice == "auto" and large and not (own or model.particles)
    )
    system.may_factor = choice == "auto" and section < _TOO_LARGE * space.comm.size**0.5
    system.iterate(_layout(model) if iterative else None)
