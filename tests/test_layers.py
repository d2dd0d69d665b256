"""Imports run one way, as docs/architecture.md draws them."""

import ast

from helpers import ROOT

LAYERS = """
_errors _error_transport _environment _limits _parallel _text _table forms
_assembly _solver _design _solid _contact
_sensitivity _output _solver_choice _model _fingerprint _checkpoint _caveats _result
_analysis _problem _check _taylor _mesh_check _optimization __init__
""".split()  # noqa: SIM905


def test_no_part_imports_one_above_it():
    package = ROOT / "dolfinx_contact_sens"
    for path in package.rglob("*.py"):
        parts = path.relative_to(package).with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.level == len(parts):
                for name in [node.module] if node.module else [a.name for a in node.names]:
                    assert LAYERS.index(name.split(".")[0]) <= LAYERS.index(parts[0]), path
