"""Rewrites a .geo file so that a copy acts as the original, with other values of its parameters.

The copy keeps the line numbers. It lets gmsh evaluate every file name and condition, and passes
them through gmsh's ONELAB table, which no command of a script clears.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

from ..._errors import InputError
from . import geo_syntax
from .geo_syntax import Token

# The ONELAB entries that a copy shares with geo_files. The first four are followed by a name.
FOLDER = "geo/folder/"  # Of a script, by its number.
NAME = "geo/name/"  # Of a script, by its number.
WRITTEN = "geo/written/"  # The stand-in for a file that the script has written.
KNOWN = "geo/known/"  # 1 for a script that has been read, and so can be had again.
MAIN = "geo/main"
CWD = "geo/cwd"
VERB = "geo/verb"
REQUEST = "geo/request"
ANSWER = "geo/answer"
PIPE = "geo/pipe"
# The statement that has given a parameter its value, and whether that has been used.
_SETTER = "geo/setter/"
_USED = "geo/used/"
_EXITED = "geo/exited"

_SHELL = {"System", "SystemCall", "NonBlockingSystemCall", "OnelabRun", "RunOnelab"}
_SHELL |= {"ExternalProcess"}  # A size field that asks a program.
_SKIPPED = {"Save", "Print", "CreateDir", "DeleteFile", "RenameFile", "Sleep"}
_MESHING = {"Mesh", "SetOrder", "RenumberMeshNodes", "RenumberMeshElements"}
_MESHING |= {f"{verb}Mesh" for verb in ("Refine", "Recombine", "Optimize", "Relocate", "Adapt")}
_MESHING |= {"PartitionMesh"}
_READERS = {"Include", "Merge", "MergeWithBoundingBox"}
_FILE_FUNCTIONS = {"FileExists", "ShapeFromFile", "ListFromFile", "FixRelativePath"}
# These would hide gmsh's errors, throw them through its parser, or write a log.
_OWN_OPTIONS = {"Terminal", "Verbosity", "AbortOnError", "LogFileName"}
_ASSIGNMENT_SIGNS = {"=", "+=", "-=", "*=", "/=", ".", "~"}
_ONLY_VIEWS = re.compile(r'(?:\s+|//[^\n]*|View\s*"[^"]*"\s*\{[-+\s\d.,;(){}eESVTPLQHIY]*+)*+')


@dataclass(frozen=True)
class Edit:
    """Puts new text in the place of a span, which may be empty."""

    start: int
    end: int
    text: str


def _before(statement: list[Token], text: str) -> Edit:
    return Edit(statement[0].start, statement[0].start, text)


def _instead(tokens: list[Token], text: str) -> Edit:
    return Edit(tokens[0].start, tokens[-1].end, text)


def _words(tokens: list[Token]) -> list[str]:
    return [token.text for token in tokens]


def _is_command(statement: list[Token], names: set[str]) -> bool:
    """Whether a statement is one of some commands, and sets no option or variable of that name."""
    words = _words(statement[:2])
    return words[0] in names and words[-1] not in _ASSIGNMENT_SIGNS


def _declared(statement: list[Token]) -> list[str]:
    """The names to which a statement gives a value."""
    words = _words(statement)
    if words[0] == "DefineConstant":
        return [words[k - 1] for k, word in enumerate(words) if word == "="]
    return words[:1] if words[1:2] == ["="] and words[-1] == ";" else []


def _uses(statement: list[Token], name: str) -> bool:
    """Whether a statement reads the value of a variable."""
    words = ["", "", *_words(statement), ""]
    return any(
        words[k + 1] != "=" and words[k - 1] != "." and words[k - 2] != "Exists"
        for k, word in enumerate(words)
        if word == name
    )


def _within(name: str, folder: str) -> str:
    """The expression for a file name's full path, from those for the name and a folder."""
    return f'StrChoice(StrCmp(StrSub({name}, 0, 1), "/"), StrCat({folder}, {name}), {name})'


class Script:
    """One file in gmsh's language.

    Args:
        path: Where it lies.
        text: Its contents.
        number: A number that no other script of the model has.
        allow_shell: Whether it may hold shell commands.

    Attributes:
        names: The variables that it assigns.
        moves_mesh: Whether it transforms its mesh, apart from its geometry.
    """

    def __init__(self, path: Path, text: str, number: int, allow_shell: bool) -> None:
        self.path = path
        self.number = number
        self._text = text.replace("\u00a0", " ")
        self._folder = f'GetString("{FOLDER}{number}")'
        # A size field's view may hold millions of numbers, and needs no rewriting.
        plain = _ONLY_VIEWS.fullmatch(self._text)
        self._statements = [] if plain else geo_syntax.statements(self._text)
        self._words = [set(_words(statement)) for statement in self._statements]
        self._last_edits: dict[int, tuple[object, list[Edit]]] = {}
        tokens = [token for statement in self._statements for token in statement]
        self.names = [name for statement in self._statements for name in _declared(statement)]
        self.moves_mesh = "TransformMesh" in _words(tokens)
        reads = [token for token in tokens if token.text in _READERS | {"ShapeFromFile"}]
        self._last_read = reads[-1].start if reads else 0
        calls = [token for token in tokens if token.text in _SHELL]
        if calls and not allow_shell:
            line = self._text.count("\n", 0, calls[0].start) + 1
            raise InputError(
                f"{path}, line {line}: {calls[0].text} would run a shell command. Remove it, or "
                "pass allow_shell=True if you trust the file."
            )

    def rewritten(self, parameters: Mapping[str, float], meshing: bool) -> str:
        """The text of the copy. Its own mesh commands remain only with ``meshing``."""
        edits = list(self._exit_edits())
        for index, words in enumerate(self._words):
            own = [(name, repr(float(parameters[name]))) for name in parameters if name in words]
            edits += self._edits_of(index, own, meshing)
        parts = []
        position = 0
        for edit in sorted(edits, key=lambda edit: (edit.start, edit.end)):
            if edit.start < position:  # It lies in a part that has been replaced.
                continue
            lines = "\n" * self._text.count("\n", edit.start, edit.end)
            parts += [self._text[position : edit.start], edit.text, lines]
            position = edit.end
        return "".join([*parts, self._text[position:], "\n"])

    def _edits_of(self, index: int, numbers: list[tuple[str, str]], meshing: bool) -> list[Edit]:
        """Those of a statement, given its parameters. Most are the same as in the last copy."""
        given, edits = self._last_edits.get(index, (None, []))
        if given != (numbers, meshing):
            statement = self._statements[index]
            edits = [edit for pair in numbers for edit in self._parameter_edits(statement, *pair)]
            edits += self._command_edits(statement, meshing)
            self._last_edits[index] = (numbers, meshing), edits
        return edits

    def _exit_edits(self) -> Iterator[Edit]:
        """Skip what follows an ``Exit``, which itself would end Python."""
        depth = 0
        may_have_exited = False
        closer = ""
        for statement in self._statements:
            if may_have_exited and depth == 0:
                yield _before(statement, f'{closer}If (!GetNumber("{_EXITED}", 0)) ')
                may_have_exited = False
                closer = " EndIf "
            head = statement[0].text
            depth += (head in geo_syntax.BLOCK_STARTS) - (head in geo_syntax.BLOCK_ENDS)
            may_have_exited |= head in ("Exit", "Include")
        if closer:
            yield Edit(len(self._text), len(self._text), f"\n{closer}")

    def _parameter_edits(self, statement: list[Token], name: str, number: str) -> Iterator[Edit]:
        """Give a variable the number at each assignment up to its first use, and there ever after.

        So a default may be overridden, but a variable that serves twice is not taken for one.
        """
        head = statement[0].text
        setter = f'"{_SETTER}{name}"'
        used = f'"{_USED}{name}"'
        if _uses(statement, name) and head not in ("ElseIf", "DefineConstant"):
            yield _before(statement, f"SetNumber({used}, 1); ")
        if name not in _declared(statement):
            return
        site = f"{self.number}.{statement[0].start}1"
        former = f"GetNumber({setter}, 0)"
        if head == "DefineConstant":  # It leaves a variable alone that exists already.
            yield _before(statement, f"DefineConstant[{name} = {number}]; ")
            return
        yield _before(statement, f"SetNumber({setter}, GetNumber({used}, 0) ? {former} : {site}); ")
        own = self._expression(statement[2:-1])
        if own.startswith(("{", '"')):  # A list or a string cannot stand in a choice.
            own = number
        yield _instead(statement, f"{name} = ({former} == {site}) ? {number} : ({own});")

    def _command_edits(self, statement: list[Token], meshing: bool) -> Iterator[Edit]:
        words = _words(statement)
        redirections = [k for k in geo_syntax.outermost(statement) if words[k] in (">", ">>")]
        is_read_back = statement[0].start < self._last_read and words[1:2] != ["View"]
        if _is_command(statement, _READERS) or (words[0] == "Save" and is_read_back):
            yield from self._ask(statement, 1)
        elif words[0] == "Printf" and redirections:
            yield from self._ask(statement, redirections[0] + 1)
        elif words[0] == "Exit":
            yield _instead(statement, f'SetNumber("{_EXITED}", 1);')
        elif self._is_skipped(statement, meshing):
            yield _instead(statement, "")
        elif words[0] == "Field" and "FileName" in words[:-3]:
            name = statement[words.index("FileName") + 2 : -1]
            yield _instead(name, self._field_file(self._expression(name)))
        else:
            yield from self._expression_edits(statement)

    @staticmethod
    def _is_skipped(statement: list[Token], meshing: bool) -> bool:
        words = _words(statement[:3])
        if words[:2] == ["General", "."]:
            return words[-1] in _OWN_OPTIONS
        meshes = _is_command(statement, _MESHING) or words[:2] == ["Coherence", "Mesh"]
        return _is_command(statement, _SKIPPED) or (meshes and not meshing)

    def _ask(self, statement: list[Token], first: int) -> Iterator[Edit]:
        """Have geo_files replace the file name that runs from a token to the statement's end."""
        name = statement[first:-1]
        if not name or statement[-1].text != ";":  # gmsh will report the syntax error.
            return
        path = _within(self._expression(name), self._folder)
        request = f'SetString("{VERB}", "{statement[0].text}"); SetString("{REQUEST}", {path}); '
        wait = f'geo_pipe_() = ListFromFile(GetString("{PIPE}")); '
        yield _before(statement, request + wait)
        yield from self._expression_edits(statement[:first])
        yield _instead(name, f' GetString("{ANSWER}")')

    def _field_file(self, name: str) -> str:
        """Look in the working folder first, as gmsh does, and then beside the script."""
        working = _within(name, f'GetString("{CWD}")')
        return f"StrChoice(FileExists({working}), {working}, {self._file(name)})"

    def _file(self, name: str) -> str:
        path = _within(name, self._folder)
        return f'GetString(StrCat("{WRITTEN}", {path}), {path})'

    def _expression(self, tokens: list[Token]) -> str:
        """The rewritten text of an expression, on one line."""
        texts = {token.start: token.text for token in tokens}
        for edit in self._expression_edits(tokens):
            texts |= {start: "" for start in texts if edit.start <= start < edit.end}
            texts[edit.start] = edit.text
        ends = {token.end for token in tokens}
        return "".join(text if at in ends else f" {text}" for at, text in texts.items()).strip()

    def _expression_edits(self, tokens: list[Token]) -> Iterator[Edit]:
        """Make the functions that depend on the script's place see that of the original."""
        words = _words(tokens)
        index = 0
        while index < len(tokens):
            word = words[index]
            last = index
            if word in ("CurrentDir", "CurrentDirectory"):
                yield _instead([tokens[index]], self._folder)
            elif word == "CurrentFileName":
                yield _instead([tokens[index]], f'GetString("{NAME}{self.number}")')
            elif words[index : index + 3] == ["General", ".", "FileName"]:
                yield _instead(tokens[index : index + 3], f'GetString("{MAIN}")')
            elif word in _FILE_FUNCTIONS and words[index + 1 : index + 2] in (["("], ["["]):
                last = geo_syntax.closing(tokens, index + 1)
                name = self._expression(tokens[index + 2 : last])
                yield _instead(tokens[index : last + 1], self._call(word, name))
            index = last + 1

    def _call(self, function: str, name: str) -> str:
        call = f"{function}({self._file(name)})"
        if function == "FileExists":
            return f'GetNumber(StrCat("{KNOWN}", {_within(name, self._folder)}), {call})'
        return call
