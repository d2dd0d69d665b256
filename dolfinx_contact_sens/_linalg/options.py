"""PETSc's options of one solver."""

import contextlib
import itertools
from collections.abc import Iterator, Mapping
from typing import Any

from petsc4py import PETSc

from .._errors import InputError
from .factors import is_out_of_memory

_COUNT = itertools.count()


def _is_unread(name: str) -> bool:
    """Only the database without a prefix can tell, and only in a recent petsc4py."""
    database = PETSc.Options()
    return hasattr(database, "used") and not database.used(name)


class Options:
    """The user's options, and their prefix.

    Attributes:
        given: Those options, without any leading dash.
        are_open: Whether the user has left the kind of factorisation to the package.
    """

    def __init__(
        self, given: Mapping[str, Any] | None = None, prefix: str | None = None, auto: bool = True
    ) -> None:
        self.are_open = auto and not (given or prefix)
        self.given = {key.lstrip("-"): value for key, value in (given or {}).items()}
        self.prefix = prefix or f"contact_sens_{next(_COUNT)}_"
        self._unread = set(self.given)

    def newly_unread(self) -> list[str]:
        """Those that PETSc has never asked for. Each is named only once."""
        unread, self._unread = self._unread, set()
        return sorted(unread)

    @contextlib.contextmanager
    def lent(self, options: Mapping[str, Any]) -> Iterator[None]:
        """Lend some to PETSc's database under the prefix. Those already in it take precedence."""
        database = PETSc.Options(self.prefix)
        added = [key for key in options if key not in database]
        for key in added:
            database[key] = options[key]
        try:
            yield
        except PETSc.Error as error:
            if is_out_of_memory(error):
                raise
            yours = f"petsc_options={self.given}" if self.given else f"the options -{self.prefix}*"
            raise InputError(f"PETSc refused {yours}: {error}") from error
        finally:
            self._unread = {key for key in self._unread if _is_unread(self.prefix + key)}
            for key in added:
                del database[key]
