"""Runs the code in the manual. A page's Python blocks form one script.

A block whose first line is a comment with a file's name is saved under that name. A text block
that directly follows a Python block is what that prints, and its numbers must hold to 1%.
"""

import contextlib
import io
import re
import shutil

import pytest
from helpers import ROOT

import dolfinx_contact_sens as cs

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = r"^```(\w+)\n(.*?)^```\n(?:\n```text\n(.*?)^```)?"
PATH = r"(?<![\w./*{}-])(?:[\w.-]+/)*\w+\.(?:py|c|sh)\b"
NUMBER = r"[-+]?\d+\.?\d*(?:e[-+]\d+)?"


@pytest.mark.parametrize(
    "page", [page for page in PAGES if "```python" in page.read_text()], ids=lambda page: page.stem
)
def test_examples(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "meshes", tmp_path / "meshes")
    monkeypatch.chdir(tmp_path)
    names, checked = {}, 0
    for language, code, expected in re.findall(BLOCK, page.read_text(), re.DOTALL | re.MULTILINE):
        if language == "python":
            with contextlib.redirect_stdout(io.StringIO()) as printed:
                exec(compile(code, page.name, "exec"), names)
            print(printed.getvalue(), end="")
            if expected:
                found, wanted = (
                    [*map(float, re.findall(NUMBER, re.sub(rf"{NUMBER}%|± {NUMBER}", "", text)))]
                    for text in (printed.getvalue(), expected)
                )
                assert found == pytest.approx(wanted, rel=0.01)
                checked += 1
        elif file := re.match(r"(?://|#) (\S+\.\w+)\n", code):
            (tmp_path / file[1]).write_text(code)
    assert checked, "The page shows no output to check."


def test_the_reference_lists_every_public_name():
    reference = (ROOT / "docs" / "api.md").read_text()
    assert set(cs.__all__) <= set(re.findall(r"^\.\. auto\w+:: (?:\w+\.)*(\w+)$", reference, re.M))


def test_every_source_file_that_is_named_exists():
    """A path starts at the root, in the package or beside its text. A bare name may be anywhere."""
    package = ROOT / "dolfinx_contact_sens"
    scripts = [*(ROOT / "scripts").glob("*.sh"), *(ROOT / "benchmarks").rglob("*.py")]
    folders = [package, *(ROOT / name for name in ("benchmarks", "demos", "scripts", "tests"))]
    names = {path.name for folder in folders for path in folder.rglob("*.*")}
    missing = [
        f"{text.relative_to(ROOT)}: {path}"
        for text in [*PAGES, ROOT / "CONTRIBUTING.md", *scripts]
        for path in re.findall(PATH, text.read_text())
        if path not in names
        and path != "demos/NAME.py"
        and not any((start / path).exists() for start in (ROOT, package, text.parent))
    ]
    assert not missing
