"""Says where on the model an iteration has failed."""

import numpy as np

from .._model.model import Model

_ROUND_OFF = 1e-12  # Of the mesh: a coordinate that is printed as zero.


def _imbalance(model: Model, z: np.ndarray) -> tuple[str, np.ndarray]:
    """What is wrong at some unknowns, and how much so at each node of the displacement."""
    space = model.space
    unknowns = model.system.unknowns
    sizes = np.zeros(space.halo.size)
    state = model.system.trial(z)
    if state is None:
        with np.errstate(all="ignore"):
            forces = unknowns.collect(model.solid.evaluate().residual, 1)[unknowns.slices[space.u]]
        sizes[: space.halo.owned] = ~np.isfinite(forces.reshape(-1, space.dim)).all(axis=1)
        return "That happens", sizes
    places = [(space.u, np.arange(space.halo.size))]
    places += [(term.traction, term.surface.nodes) for term in model.contacts]
    for field, nodes in places:
        misfits = np.abs(state.residual[unknowns.slices[field]]).reshape(-1, field.width)
        np.maximum.at(sizes, nodes[: len(misfits)], misfits.max(axis=1))
    return "The forces are furthest from balance", sizes


def _contacts_at(model: Model, node: int) -> list[str]:
    return [
        term.title
        for term in model.contacts
        for side in (term.surface, term.primary.surface)
        if side and side.mask[node]
    ]


def whereabouts(model: Model, z: np.ndarray) -> str:
    """A sentence with the undeformed place of the worst node, and its contacts. Collective."""
    what, sizes = _imbalance(model, z)
    negligible = _ROUND_OFF * model.space.extent()
    worst: tuple[float, list[float], list[str]] = 0.0, [], []
    if len(sizes):
        node = int(sizes.argmax())
        worst = sizes[node], model.space.positions()[node].tolist(), _contacts_at(model, node)
    size, place, titles = max(model.space.comm.allgather(worst))
    if not size:
        return ""
    coordinates = ", ".join(f"{x:.4g}" if abs(x) > negligible else "0" for x in place)
    contacts = f", in the contact of {' and of '.join(dict.fromkeys(titles))}" if titles else ""
    return f"{what} near ({coordinates}){contacts}."
