"""Imports run one way, as docs/architecture.md draws them, and private names stay at home."""

import ast
import graphlib
import re

import pytest
from helpers import ROOT

PACKAGE = ROOT / "dolfinx_contact_sens"
LAYERS = """
_errors _common _tables forms _compiler _assembly _linalg _equations _nonlinear _design _solid
_contact _model _responses _sensitivity _caveats _io _analysis _embedding _adaptivity
_design_interface
_scatter _saved_result _result_pictures _result _live_run _problem _form_problem _studies __init__
""".split()  # noqa: SIM905
# These belong to UFL, DOLFINx and the standard library.
FOREIGN = re.compile(r"_ufl_.*|_cpp_object|_name|_replace|_asdict|_exit")


def modules(package=PACKAGE):
    """The syntax tree of each module, by the parts of its path."""
    paths = sorted(package.rglob("*.py"))
    return {p.relative_to(package).with_suffix("").parts: ast.parse(p.read_text()) for p in paths}


def imports(name, trees):
    """(module, imported name) of the package's own, also within functions and TYPE_CHECKING."""
    for node in ast.walk(trees[name]):
        if isinstance(node, ast.Import):
            assert not any(alias.name.startswith(PACKAGE.name) for alias in node.names), name
        if not isinstance(node, ast.ImportFrom):
            continue
        assert not (node.module or "").startswith(PACKAGE.name), f"{name}: import relatively"
        base = (*name[: -node.level], *(node.module.split(".") if node.module else ()))
        for alias in node.names if node.level else ():
            if (*base, alias.name) in trees:
                yield (*base, alias.name), None
            else:
                yield (base if base in trees else (*base, "__init__")), alias.name


def upward(trees):
    pairs = [(name, other) for name in trees for other, _ in imports(name, trees)]
    return [(a, b) for a, b in pairs if LAYERS.index(b[0]) > LAYERS.index(a[0])]


def circle(trees):
    graph = {name: {other for other, _ in imports(name, trees)} for name in trees}
    try:
        graphlib.TopologicalSorter(graph).prepare()
    except graphlib.CycleError as error:
        return error.args[1]
    return []


def is_private(name):
    return name.startswith("_") and not name.endswith("__") and not FOREIGN.fullmatch(name)


def is_self(node):
    return isinstance(node, ast.Name) and node.id in ("self", "cls")


def defined(tree):
    """The names that a module's own classes define."""
    for owner in (node for node in ast.walk(tree) if isinstance(node, ast.ClassDef)):
        for node in ast.walk(owner):
            if isinstance(node, ast.FunctionDef):
                yield node.name
            elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
                yield node.id
            elif isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store):
                yield from [node.attr] if is_self(node.value) else []


def trespasses(trees):
    found = []
    for name, tree in trees.items():
        own = set(defined(tree))
        used = [imported for _, imported in imports(name, trees) if imported]
        for node in ast.walk(tree):
            if isinstance(node, ast.Attribute) and node.attr not in own:
                used.append(node.attr)
            elif isinstance(node, ast.Call) and getattr(node.func, "id", "") == "getattr":
                used += [a.value for a in node.args[1:2] if isinstance(a, ast.Constant)]
        found += [(name, attribute) for attribute in used if is_private(attribute)]
    return found


def hidden_behind_any(trees):
    """Arguments that are named after one of the upper layers' objects, but have no type."""
    nodes = [(name, n) for name in trees for n in ast.walk(trees[name]) if isinstance(n, ast.arg)]
    untyped = [(name, n.arg) for name, n in nodes if getattr(n.annotation, "id", "") == "Any"]
    return [pair for pair in untyped if pair[1] in ("model", "problem", "design", "system", "term")]


CHECKS = [upward, circle, trespasses, hidden_behind_any]


@pytest.mark.parametrize("check", CHECKS)
def test_the_package_is_layered(check):
    assert check(modules()) == []


@pytest.mark.parametrize(
    ("check", "first", "second"),
    [
        (upward, "from .._model.c import x", ""),
        (circle, "from .b import x", "if TYPE_CHECKING:\n    from .a import y"),
        (trespasses, "def f(design):\n    return design._state", ""),
        (trespasses, "from .b import _helper", ""),
        (trespasses, "def f(ramp):\n    return getattr(ramp, '_values')", ""),
        (hidden_behind_any, "def f(model: Any): ...", ""),
    ],
)
def test_each_check_finds_its_fault(check, first, second):
    sources = {("_solid", "a"): first, ("_solid", "b"): second, ("_model", "c"): ""}
    assert check({name: ast.parse(source) for name, source in sources.items()})


def test_the_diagram_and_the_tests_have_the_same_folders():
    folders = {path.name for path in PACKAGE.iterdir() if (path / "__init__.py").exists()}
    diagram = (ROOT / "docs" / "architecture.md").read_text()
    assert [name for name in folders if name not in diagram] == []
    tested = {path.parent.name for path in (ROOT / "tests").glob("*/test_*.py")}
    assert tested - {"release"} == {name.lstrip("_") for name in folders}


def test_the_list_of_slow_tests_names_existing_ones():
    for line in (ROOT / "tests" / "slow.txt").read_text().splitlines():
        file, name = line.split("[")[0].split("::")
        assert f"def {name}" in (ROOT / "tests" / file).read_text(), line
