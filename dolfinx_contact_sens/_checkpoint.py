"""Checkpoints: a folder with the unknowns of each step, in an order that no partition changes.

A run resumes by passing through those equilibria without iterating. That rebuilds the history and
every derivative, for any method and responses, and proves that the states fit the model.
"""

from __future__ import annotations

import hashlib
import io
import json
import os
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ._assembly.fields import Field
from ._errors import InputError
from ._model import Model
from ._output.files import check_format, check_writable, write_atomically
from ._parallel import on_root, total
from ._solver.stepper import Memory, Step

_FORMAT, _VERSION = "dolfinx_contact_sens.checkpoint", 1


def _node_keys(field: Field, cells: np.ndarray, original: np.ndarray) -> np.ndarray:
    """For each node, its first place in the cells as they were given to DOLFINx."""
    assert field.halo and field.basis
    dofs, keys = field.basis.dofs[cells], np.full(field.halo.size, np.inf)
    np.minimum.at(keys, dofs, original[cells, None] * dofs.shape[1] + np.arange(dofs.shape[1]))
    return field.halo.combine(keys, np.minimum)


def _keys(model: Model) -> np.ndarray:
    """(this rank's unknowns, 3): the field, the node and the component of each."""
    space, original = model.space, np.array(model.space.mesh.topology.original_cell_index)
    nodes = _node_keys(space.u, space.regions.cells(None, ""), original)
    keys = {space.u: nodes} | {c.reaction: nodes[c.nodes] for c in model.supports.constraints}
    for part in (part for part in model.solid.parts if part.dilatation):
        assert part.dilatation
        keys[part.dilatation] = _node_keys(part.dilatation, part.cells, original)
    keys |= {
        side.unknowns[0]: nodes[side.surface.mask] for side in model.contacts + model.opponents
    }
    if model.particles:
        keys |= {field: nodes[own] for field, own in model.particles.nodes.items()}
    rows = []
    for k, (field, own) in enumerate(model.system.slices.items()):
        node, component = np.divmod(np.arange(own.stop - own.start), field.width)
        rows.append(np.column_stack([0 * node + k, keys.get(field, np.zeros(1))[node], component]))
    return np.vstack(rows).astype(np.int64)


class Checkpoint:
    """The checkpoints of a model that is in its virgin state. Every method is collective."""

    def __init__(self, model: Model, folder: Any, times: Sequence[float]) -> None:
        if not isinstance(folder, str | os.PathLike):
            raise InputError(f"checkpoint must be the path of a folder, not {folder!r}.")
        self._model, self._folder, self._times = model, Path(folder), times
        self._comm, self._count, self._reached = model.space.comm, 0, 0
        on_root(self._comm, lambda: check_writable(self._path()))
        parts = self._comm.gather(_keys(model)) or [np.zeros((0, 3), np.int64)]
        self._order = np.lexsort(np.vstack(parts).T[::-1])
        self._cuts = np.cumsum([len(part) for part in parts])[:-1]
        digest = hashlib.sha256(np.vstack(parts)[self._order].astype("<i8").tobytes())
        self._layout = self._comm.bcast(digest.hexdigest())
        X = model.space.positions()[: model.space.halo.owned]
        self._moments = total(self._comm, (X**2).sum(axis=0))

    def _path(self) -> Path:
        return self._folder / f"step_{self._count:07d}.npz"

    def foreign(self, what: str) -> InputError:
        """The error for checkpoints that this run cannot use."""
        return InputError(
            f"The checkpoints in {self._folder} belong to a different model: {what}. Delete them "
            "to start afresh, or choose another folder."
        )

    def _description(self) -> dict[str, Any]:
        """What must agree at the model's present time."""
        return {
            "times": [self._times[self._reached]],
            "mesh": self._moments.tolist(),
            "values": self._model.bindings.numbers(),
        }

    def _note(self, step: Step) -> None:
        self._count, self._reached = self._count + 1, self._reached + (step.index is not None)

    def write(self, memory: Memory) -> None:
        """Add the step at which the model stands."""
        vectors = [memory.z] if memory.rate is None else [memory.z, memory.rate]
        units = self._model.system.unknown_units[:, None]
        parts = self._comm.gather(np.column_stack(vectors) * units)
        step, reach = memory.step, memory.reach if np.isfinite(memory.reach) else None
        header = {"format": _FORMAT, "version": _VERSION, "layout": self._layout}
        header |= {"step": [step.time, step.ease, step.index], **self._description()}
        header |= {"reach": reach, "cautious": memory.cautious}

        def write() -> None:
            data = io.BytesIO()
            np.savez(data, header=json.dumps(header), unknowns=np.vstack(parts or [])[self._order])
            write_atomically(self._path(), data.getvalue())

        on_root(self._comm, write)
        self._note(step)

    def _read(self) -> tuple[Step, float, bool, dict[str, Any]] | None:
        if not (path := self._path()).exists():
            return None
        try:
            with np.load(path, allow_pickle=False) as archive:
                header = check_format(json.loads(str(archive["header"])), path, _FORMAT, _VERSION)
                if header["layout"] != self._layout:
                    raise self.foreign("its mesh, degree, supports or contacts differ")
                values = np.empty_like(archive["unknowns"])
                values[self._order] = archive["unknowns"]
            self._pieces = np.split(values, self._cuts)
            return Step(*header["step"]), header["reach"] or np.inf, header["cautious"], header
        except InputError:
            raise
        except (
            OSError,
            EOFError,
            LookupError,
            TypeError,
            ValueError,
            zipfile.BadZipFile,
            zlib.error,
        ):
            raise InputError(
                f"{path} is damaged. Delete it, and the run resumes from the step before."
            ) from None

    def saved(self) -> Iterator[Memory]:
        """The steps in the folder, as far as the listed times go."""
        model = self._model
        while self._reached < len(self._times):
            self._pieces = []
            if (found := on_root(self._comm, self._read)) is None:
                return
            step, reach, cautious, header = found
            model.bindings.set_time(step.time, step.ease)
            for key, mine in self._description().items():
                theirs = header.get(key, ())
                if len(mine) != len(theirs) or not np.allclose(mine, theirs, 1e-12, 0):
                    raise self.foreign(f"its {key} differ{'s' * (key == 'mesh')}")
            z, *rate = self._comm.scatter(self._pieces or None).T / model.system.unknown_units
            self._note(step)
            yield Memory(step, z, rate[0] if rate else None, reach, cautious)
