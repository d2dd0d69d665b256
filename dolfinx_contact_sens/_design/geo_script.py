"""Runs a .geo file with other values of its parameters, from a rewritten copy."""

import itertools
import re
from collections.abc import Mapping
from pathlib import Path

from .. import _limits
from .._errors import InputError, unknown
from .._text import decode, read_bytes
from .gmsh_session import api, checked

_STRING = r'"(?:[^"\\]|\\.)*"' + r"|'[^'\n]*'"
_SHELL = r"\b(?:NonBlockingSystemCall|SystemCall|System|OnelabRun|RunOnelab)\b"
_OUTPUT = r"\b(?:Save|Print|Exit|CreateDir|DeleteFile|RenameFile|Sleep)\b(?!\s*[.=])[^;]*;"
_MESHING = (
    r"(?<![\w.])(?:Mesh\s+[\w(]|(?:Refine|Recombine|Optimize|Relocate|Adapt|Partition)Mesh\b"
    r"|SetOrder\b|RenumberMesh\w+|Coherence\s+Mesh\b)[^;]*;"
)
_RUNS = itertools.count()


def _blank(text: str) -> str:
    return re.sub(r"[^\n]", " ", text)


def _code(text: str) -> str:
    """The text with the contents of its strings blanked."""
    return re.sub(_STRING, lambda match: f'"{_blank(match[0][1:-1])}"', text)


def _edit(text: str, pattern: str, replacement: str) -> str:
    """Replace matches outside strings, keeping the line numbers."""
    for match in reversed(list(re.finditer(pattern, _code(text)))):
        lines = "\n" * match[0].count("\n")
        text = text[: match.start()] + match.expand(replacement) + lines + text[match.end() :]
    return text


class GeoScript:
    """A .geo file and the files that it includes, as they were when this was created."""

    def __init__(self, path: Path, allow_shell: bool) -> None:
        self._path, self._allow_shell = path, allow_shell
        self._files: list[tuple[Path, str]] = []
        self._load(path, ())

    def _load(self, path: Path, parents: tuple[Path, ...]) -> int:
        if path.resolve() in parents:
            raise InputError(f"{path} includes itself.")
        text = decode(read_bytes(path, _limits.TEXT_BYTES)).replace("\u00a0", " ")
        comments = rf"({_STRING})|//[^\n]*|/\*.*?\*/"
        text = re.sub(comments, lambda m: m[1] or _blank(m[0]), text, flags=re.DOTALL)
        if not self._allow_shell and (call := re.search(_SHELL, _code(text))):
            line = text.count("\n", 0, call.start()) + 1
            raise InputError(
                f"{path}, line {line}: {call[0]} would run a shell command. Remove it, or pass "
                "allow_shell=True if you trust the file."
            )
        text = _edit(text, _OUTPUT, "")
        folder = path.resolve().parent
        text = _edit(text, r"\bCurrentDir(?:ectory)?\b", f'"{folder.as_posix()}/"')
        index = len(self._files)
        self._files.append((path, ""))

        def resolve(match: re.Match[str]) -> str:
            target = folder / match[2]
            if match[1].startswith("Include") or target.suffix.lower() == ".geo":
                return f'Include "{self._load(target, (*parents, path.resolve()))}.geo"'
            return f'{match[1]}"{target.as_posix()}"'

        text = re.sub(
            r'\b((?:Include|Merge)\s*|(?:Shape|List)FromFile\s*\(\s*)"([^"]*)"', resolve, text
        )
        self._files[index] = path, text
        return index

    def _assignments(self, text: str) -> list[tuple[str, slice | None]]:
        """Each assigned name, with its right-hand side unless it stands in DefineConstant."""
        code, found = _code(text), list[tuple[str, slice | None]]()
        for match in re.finditer(r"(?<![\w.])([A-Za-z_]\w*)\s*=(?!=)", code):
            statement = code[code.rfind(";", 0, match.start()) + 1 : match.start()]
            if "DefineConstant" in statement:
                found.append((match[1], None))
            elif (end := code.find(";", match.end())) > 0:
                found.append((match[1], slice(match.end(), end)))
        return found

    def _with_values(self, parameters: Mapping[str, float]) -> list[str]:
        texts, pending, defined = [], dict(parameters), dict[str, None]()
        # DefineConstant leaves a variable alone that exists already.
        preamble = 'SetFactory("Built-in");'
        for _, text in self._files:
            edits = []
            for name, place in self._assignments(text):
                defined[name] = None
                if name in pending and place is None:
                    preamble += f"{name} = {pending.pop(name)!r};"
                elif name in pending and place is not None:
                    edits.append((place, repr(pending.pop(name))))
            for place, value in reversed(edits):
                lines = "\n" * text[place].count("\n")
                text = text[: place.start] + value + lines + text[place.stop :]
            texts.append(text)
        for name in pending:
            raise unknown(f"parameter of {self._path}:", name, defined)
        return [preamble + texts[0], *texts[1:]]

    def __call__(self, parameters: Mapping[str, float], folder: Path, meshing: bool) -> None:
        """Make the current gmsh model. The file's own mesh commands run only with ``meshing``."""
        gmsh, run, paths = api(), next(_RUNS), {}
        for index, text in enumerate(self._with_values(parameters)):
            # gmsh remembers macros for the life of the process, and refuses to redefine one.
            text = _edit(text, r"\b(Macro|Function|Call)\s+([A-Za-z_]\w*)", rf"\1 \2_{run}")
            copy = folder / f"{index}.geo"
            copy.write_text((text if meshing else _edit(text, _MESHING, "")) + "\n", "utf-8")
            paths[str(copy)] = str(self._files[index][0])
        gmsh.parser.clear()
        gmsh.onelab.clear()
        warnings = checked(lambda: gmsh.merge(str(folder / "0.geo")), f"read {self._path}", paths)
        for warning in warnings:
            if match := re.match(r"Skipping unknown (\w+) (-?\d+) in physical \w+ (\d+)", warning):
                dim = ["point", "curve", "surface", "volume"].index(match[1])
                name = gmsh.model.getPhysicalName(dim, int(match[3])) or int(match[3])
                raise InputError(
                    f"{self._path}: group {name!r} refers to unknown {match[1]} {match[2]}. "
                    "If a transform merged it with its neighbour, set Geometry.AutoCoherence = 0."
                )
        for name, value in parameters.items():
            if list(gmsh.parser.getNumber(name)) != [value]:
                raise InputError(
                    f"The parameter {name!r} cannot be set, because {self._path} assigns it more "
                    "than once. Assign it once, and give the derived value another name."
                )
