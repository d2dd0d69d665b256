"""Hands a running .geo file the files that it names, each checked and rewritten when it is asked.

A name may be computed, so it is known only while gmsh runs. gmsh has no callback for that. The
copy of the script therefore posts the name and reads an empty pipe, which holds it up until a
thread has answered.
"""

from __future__ import annotations

import contextlib
import itertools
import os
import threading
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path

from ..._common import limits
from ..._common.text import decode, read_bytes
from ..._errors import InputError
from . import geo_rewrite
from .geo_rewrite import Script
from .gmsh_library import api

# gmsh merges files with these endings or first bytes as data. It runs any other as a script.
_DATA_ENDINGS = "stl brep brp rle xao iges igs step stp unv vtk wrl vrml iv mesh off diff med mmed"
_DATA_ENDINGS += " rmed bdf nas neu dat p3d ply ply2 geom cgns pnm pbm pgm ppm bmp jpg jpeg png"
_DATA_SUFFIXES = {f".{ending}" for ending in _DATA_ENDINGS.split()}
_DATA_HEADERS = (b"$PTS", b"$NO", b"$PARA", b"$ELM", b"$MeshFormat", b"$Comments")
_DATA_HEADERS_OF_VIEWS = (b"$PostFormat", b"$View")
_HEADER_BYTES = 16
_MOST_READS = 400  # Of one script in a run. gmsh keeps each open.
_SOLVER_SUFFIXES = (".pro", ".py", ".m", ".exe")  # Only gmsh's window would start these.


def _is_data(path: Path) -> bool:
    if not path.is_file():
        return False
    if path.suffix.lower() in _DATA_SUFFIXES:
        return True
    with path.open("rb") as file:
        return file.read(_HEADER_BYTES).startswith(_DATA_HEADERS + _DATA_HEADERS_OF_VIEWS)


class Scripts:
    """The scripts of one model, each as it was when it was first read.

    Attributes:
        known: Those scripts, by the path under which they were asked for.
    """

    def __init__(self, allow_shell: bool) -> None:
        self.known: dict[str, Script] = {}
        self._allow_shell = allow_shell
        self._numbers = itertools.count(1)

    def read(self, path: Path, stand_in: Path | None = None) -> Script:
        """A script. One that the model itself writes, into a stand-in, is read anew each time."""
        if stand_in is None and str(path) in self.known:
            return self.known[str(path)]
        text = decode(read_bytes(stand_in or path, limits.TEXT_BYTES))
        script = Script(path, text, next(self._numbers), self._allow_shell)
        if stand_in is None:
            self.known[str(path)] = script
        return script


class Run:
    """The working copies for one run of a script.

    Attributes:
        originals: The user's file for each copy.
        scripts: The scripts that have been run.
    """

    def __init__(
        self, scripts: Scripts, parameters: Mapping[str, float], folder: Path, meshing: bool
    ) -> None:
        self.originals: dict[str, str] = {}
        self.scripts: list[Script] = []
        self._store = scripts
        self._parameters = parameters
        self._folder = folder
        self._meshing = meshing
        self._written: dict[Path, Path] = {}
        self._numbers = itertools.count()
        self._failure: Exception | None = None

    def _new_file(self, original: Path, suffix: str) -> Path:
        copy = self._folder / f"{next(self._numbers)}_{suffix}"
        self.originals[str(copy)] = str(original)
        return copy

    def _copy_of_script(self, path: Path) -> Path:
        if sum(script.path.name == path.name for script in self.scripts) >= _MOST_READS:
            raise InputError(f"{path} includes itself, or is read over {_MOST_READS} times.")
        script = self._store.read(path, self._written.get(path))
        self.scripts.append(script)
        _post(f"{geo_rewrite.FOLDER}{script.number}", f"{path.parent}/")
        _post(f"{geo_rewrite.NAME}{script.number}", path.name)
        copy = self._new_file(path, ".geo")
        copy.write_text(script.rewritten(self._parameters, self._meshing), "utf-8")
        return copy

    def _merged(self, path: Path) -> Path:
        """What to merge in place of a file. gmsh then merges any .opt file beside it."""
        source = self._written.get(path, path)
        if path.suffix.lower() in _SOLVER_SUFFIXES:
            return self._nothing()
        if _is_data(source):
            copy = self._new_file(path, path.suffix.lower())
            copy.symlink_to(source)
        else:  # An included file stays open, so that its macros can be called.
            copy = self._new_file(path, ".geo")
            copy.write_text(f'Include "{self._copy_of_script(path).name}";\n')
        options = Path(f"{path}.opt")
        if str(options) in self._store.known or options.is_file():
            Path(f"{copy}.opt").write_text(f'Include "{self._copy_of_script(options).name}";\n')
        return copy

    def _stand_in(self, path: Path) -> Path:
        """Where to write a file, so that nothing appears beside the user's."""
        if path not in self._written:
            self._written[path] = self._new_file(path, path.suffix)
        return self._written[path]

    def _nothing(self) -> Path:
        empty = self._folder / "nothing.geo"
        empty.write_text("\n")
        return empty

    def _answer(self) -> None:
        """Answer the script's request. After a failure it gets only empty files."""
        try:
            verb = api().onelab.getString(geo_rewrite.VERB)[0]
            name = api().onelab.getString(geo_rewrite.REQUEST)[0]
            if self._failure:
                answer = self._nothing()
            elif verb == "Include":
                answer = self._copy_of_script(self._found(name))
            elif verb.startswith("Merge"):
                answer = self._merged(self._found(name))
            else:
                answer = self._stand_in(Path(name))
                _post(geo_rewrite.WRITTEN + name, str(answer))
        except Exception as error:  # It is raised in the main thread, once gmsh has returned.
            self._failure = error
            answer = self._nothing()
        _post(geo_rewrite.ANSWER, str(answer))

    def _found(self, name: str) -> Path:
        """The file of a name. It may also lie beside the target of a script that is a link."""
        path = Path(name)
        if str(path) in self._store.known or path in self._written or path.exists():
            return path
        for script in self.scripts:
            if script.path.is_symlink() and path.is_relative_to(script.path.parent):
                return script.path.resolve().parent / path.relative_to(script.path.parent)
        return path

    @contextlib.contextmanager
    def serving(self, main: Path) -> Iterator[Path]:
        """Answer requests for the length of a block. Yields the file that gmsh is to open."""
        pipe = self._folder / "pipe"
        _post(geo_rewrite.PIPE, str(pipe))
        _post(geo_rewrite.MAIN, str(main))
        _post(geo_rewrite.CWD, f"{Path.cwd()}/")
        for name in self._store.known:
            api().onelab.setNumber(geo_rewrite.KNOWN + name, [1])
        copy = self._merged(main)
        try:
            with _on_each_read(pipe, self._answer):
                yield copy
        finally:
            if self._failure:  # gmsh's own errors only follow from it.
                raise self._failure from None


def _post(name: str, value: str) -> None:
    api().onelab.setString(name, [value])


@contextlib.contextmanager
def _on_each_read(pipe: Path, action: Callable[[], None]) -> Iterator[None]:
    """Make a pipe whose every reader waits until an action has been done, and then gets nothing."""
    done = threading.Event()

    def serve() -> None:
        while not done.is_set():
            with pipe.open("wb"):  # It blocks until there is a reader.
                if done.is_set():
                    return
                # The next reader gets a new pipe, so that this one is not taken for it.
                pipe.unlink()
                os.mkfifo(pipe)
                action()

    os.mkfifo(pipe)
    thread = threading.Thread(target=serve, daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        last_reader = os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)
        thread.join()
        os.close(last_reader)
