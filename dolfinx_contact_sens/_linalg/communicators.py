"""The communicators on which PETSc's objects live.

Python drops a parallel object at a different moment on each rank, so PETSc only puts it aside, and
frees it in a later collective call on its communicator. That communicator must therefore outlive
the mesh, whose own is gone by then. All models on the same ranks share one.
"""

import gc
import weakref
from dataclasses import dataclass, field
from typing import Any, ClassVar

from mpi4py import MPI

from petsc4py import PETSc


@dataclass(eq=False)
class _Shared:
    """A communicator of the package's own, and the living objects that use it."""

    comm: MPI.Comm
    users: weakref.WeakSet = field(default_factory=weakref.WeakSet)


# In the order of their creation, which is collective. So all ranks visit them in the same order.
_SHARED: list[_Shared] = []


class PythonContext:
    """The base of an object that PETSc owns, such as a preconditioner of the type "python".

    What Python drops while PETSc is freeing objects is lost for good. So a context that is freed
    then stays alive, with all that it holds, until PETSc has finished.

    Attributes:
        held: The contexts that wait for this. It is None unless PETSc is freeing objects.
    """

    held: ClassVar[list["PythonContext"] | None] = None

    def destroy(self, owner: Any) -> None:
        """PETSc calls this when it frees the owner."""
        if PythonContext.held is not None:
            PythonContext.held.append(self)


def free_dropped(comm: MPI.Comm) -> None:
    """Free the PETSc objects that all ranks have dropped, and then those that these held."""
    collecting = gc.isenabled()
    again = True
    while again:
        gc.disable()  # The collector would drop objects too.
        PythonContext.held = []
        try:
            PETSc.garbage_cleanup(comm)
            again = comm.allreduce(bool(PythonContext.held), MPI.LOR)
        finally:
            PythonContext.held = None
            if collecting:
                gc.enable()


def _lies_within(inner: MPI.Comm, outer: MPI.Comm) -> bool:
    """Whether every rank of one communicator belongs to another."""
    inner_group = inner.Get_group()
    outer_group = outer.Get_group()
    places = inner_group.Translate_ranks(None, outer_group)
    inner_group.Free()
    outer_group.Free()
    return MPI.UNDEFINED not in places


def _free_unused(comm: MPI.Comm) -> None:
    """Free those of other sets of ranks that are all here, if no rank uses them any more."""
    for shared in list(_SHARED):
        if shared.comm.Compare(comm) == MPI.CONGRUENT or not _lies_within(shared.comm, comm):
            continue
        if shared.comm.allreduce(len(shared.users)) > 0:
            continue
        free_dropped(shared.comm)
        shared.comm.Free()
        _SHARED.remove(shared)


def _shared_by(comm: MPI.Comm) -> _Shared:
    for shared in _SHARED:
        if shared.comm.Compare(comm) == MPI.CONGRUENT:
            return shared
    _SHARED.append(_Shared(comm.Dup()))
    return _SHARED[-1]


def lasting(comm: MPI.Comm, user: object) -> MPI.Comm:
    """A communicator of the same ranks for new PETSc objects. Collective; it frees dropped ones.

    Args:
        comm: The ranks.
        user: The owner of the objects. The communicator lasts at least as long.
    """
    _free_unused(comm)
    if comm.Compare(MPI.COMM_WORLD) in (MPI.IDENT, MPI.CONGRUENT):
        chosen: MPI.Comm = MPI.COMM_WORLD
    elif comm.size == 1:
        chosen = MPI.COMM_SELF
    else:
        shared = _shared_by(comm)
        shared.users.add(user)
        chosen = shared.comm
    free_dropped(chosen)
    return chosen
