"""A .geo file gives what gmsh's command line gives."""

import shutil

import gmsh_program
import pytest
from files import size
from gmsh_program import RECTANGLE, write

import dolfinx_contact_sens as cs

VIEW = 'View "s" { SQ(-1,-1,0, 9,-1,0, 9,9,0, -1,9,0){.1,.3,.3,.1}; };\n'
BESIDE = {
    "case1.geo": "W = 5;\n",
    "For it/outer.geo": 'Include StrCat(CurrentDir, "deep/inner.geo");\n',
    "For it/deep/inner.geo": 'If (FileExists("../outer.geo"))\nMerge "../../case1.geo";\nEndIf\n',
    "model_width.geo": "W = 3;\n",
    "macros.geo": "Macro Widen\nW = 4;\nReturn\n",
    "stop.geo": "W = 3;\nIf (W > 2)\nExit;\nEndIf\nW = 4;\n",
    "widths.txt": "1 3.5\n",
    "size.pos": VIEW,
    "grid.txt": "0 0 0\n9 9 9\n2 2 2\n.1 .1 .1 .1 .9 .9 .9 .9\n",
}
# What comes before the rectangle, and the width that it must give.
NAMES = {
    "exists": ('If (FileExists("case1.geo"))\nInclude "case1.geo";\nEndIf', 5),
    "untaken": ('If (FileExists("none.geo"))\nInclude "none.geo";\nEndIf', 2),
    "else if": ("If (0)\nElseIf (FileExists('case1.geo'))\nW = 3;\nEndIf", 3),
    "loop": ('For i In {1:1}\nInclude Sprintf("case%g.geo", i);\nEndFor', 5),
    "variable": ("stem = 'case';\nInclude StrCat(stem, /* ; */\n'1.geo');", 5),
    "nested": ('Include "For it/outer.geo";', 5),
    "own name": ('Include StrCat(StrPrefix(CurrentFileName), "_width.geo");', 3),
    "main name": ('Include StrCat(StrPrefix(General.FileName), "_width.geo");', 3),
    "macro": ('Include "macros.geo";\nCall Widen;', 4),
    "list": ('w() = ListFromFile(StrCat("wid", "ths.txt"));\nW = w(1);', 3.5),
    "written": ('Printf("W = %g;", 2 * W) > "made.geo";\nInclude "made.geo";', 4),
    "backslash": ('s = "C:\\"; W = 3; t = "x";', 3),
}
# What follows the rectangle.
SIZES = {
    "default": "",
    "scaled on saving": "Mesh.ScalingFactor = 1e-3;",
    "dilated": "Dilate {{0, 0, 0}, 1e-6} { Surface{1}; } Mesh.ElementOrder = 2;",
    "view": 'Merge StrCat("size", ".pos");\nBackground Mesh View[0];',
    "view field": 'Merge "size.pos";\nField[1] = PostView; Background Field = 1;',
    "grid": 'Field[1] = Structured; Field[1].FileName = "grid.txt"; Field[1].TextFormat = 1;\n'
    "Background Field = 1;",
    "box": "BoundingBox {0, 9, 0, 9, 0, 0};",
}


@pytest.fixture
def model(tmp_path):
    def make(before="", after="", **beside):
        text = f"W = 2; H = 1;\n{before}\n{RECTANGLE}{after}\n"
        return write(tmp_path, {"model.geo": text} | BESIDE | beside)

    return make


@pytest.mark.parametrize("case", NAMES)
def test_file_names(case, model, tmp_path):
    text, width = NAMES[case]
    path = model(text)
    files = sorted(tmp_path.rglob("*"))
    design = cs.Design.from_gmsh(path, {"H": 1})
    assert sorted(tmp_path.rglob("*")) == files
    gmsh_program.assert_same(design, gmsh_program.saved(path))
    design.update({"H": 1.5})
    assert size(design, None) == pytest.approx(1.5 * width)


@pytest.mark.parametrize("case", SIZES)
def test_scales_and_size_fields(case, model):
    path = model(after=SIZES[case])
    gmsh_program.assert_same(cs.Design.from_gmsh(path, {"H": 1}), gmsh_program.saved(path))


def test_options_beside_the_file(model):
    path = model("Geometry.ScalingFactor = 2;", **{"model.geo.opt": "Mesh.MeshSizeMax = 0.1;\n"})
    gmsh_program.assert_same(cs.Design.from_gmsh(path, {"H": 1}), gmsh_program.saved(path))


@pytest.mark.parametrize("stop", ["Exit;", "If (H > 0)\nExit;\nEndIf", 'Include "stop.geo";'])
def test_exit_ends_the_script(stop, model):
    path = model(after=f"{stop}\nMesh.ScalingFactor = 5;")
    assert size(cs.Design.from_gmsh(path, {"H": 1}), None) == pytest.approx(2)


@pytest.mark.parametrize("case", ["exists", "loop", "nested", "macro"])
def test_parameter_of_an_included_file(case, model, tmp_path):
    design = cs.Design.from_gmsh(model(NAMES[case][0]), {"W": 3})
    assert size(design, "top") == pytest.approx(3)
    shutil.rmtree(tmp_path)
    design.update({"W": 3.5})
    assert size(design, "top") == pytest.approx(3.5)


def test_parameter_in_either_branch(model):
    path = model("If (0)\nW = 7;\nR = 1;\nElse\nW = 8;\nEndIf")
    assert size(cs.Design.from_gmsh(path, {"W": 3}), "top") == pytest.approx(3)
    with pytest.raises(cs.InputError, match="does not run"):
        cs.Design.from_gmsh(path, {"R": 3})
    with pytest.raises(cs.InputError, match="again after using it"):
        cs.Design.from_gmsh(model(after="W = 9;"), {"W": 3})


@pytest.mark.parametrize(
    "call",
    [
        'Include Sprintf("bad%g.geo", 1);',
        "Merge StrCat('bad', '.pos');",
        'Merge "size.pos";',
        'Printf(StrCat("System", "Call \'touch MARK\';")) > "made.geo";\nInclude "made.geo";',
        'Field[1] = ExternalProcess; Field[1].CommandLine = "touch MARK";',
    ],
)
def test_shell_guard_holds_for_computed_names(call, model, tmp_path):
    mark = tmp_path / "ran"
    scripts = dict.fromkeys(["bad1.geo", "bad.pos", "size.pos.opt"], f'System "touch {mark}";\n')
    with pytest.raises(cs.InputError, match="allow_shell"):
        cs.Design.from_gmsh(model(call.replace("MARK", str(mark)), **scripts))
    assert not mark.exists()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('Include Sprintf("case%g.geo", 2);', "Cannot read.*case2.geo"),
        ('Include "model.geo";', "includes itself"),
        ("General.Verbosity = 0;\nx = y;", "model.geo', line 3: Unknown variable 'y'"),
    ],
)
def test_errors_name_the_users_file(text, message, model):
    with pytest.raises(cs.InputError, match=message):
        cs.Design.from_gmsh(model(text))
    assert size(cs.Design.from_gmsh(model()), None) == pytest.approx(2)
