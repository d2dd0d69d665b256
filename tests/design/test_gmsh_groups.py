"""Groups keep their entities, and mesh files are read as tolerantly as by gmsh."""

import re

import files
import gmsh_program
import pytest
from files import size
from gmsh_program import RECTANGLE, write

import dolfinx_contact_sens as cs

SLAB = """SetFactory("OpenCASCADE"); Rectangle(1) = {0, 0, 0, 2, 1};
Transfinite Curve{:} = 5; Transfinite Surface{1}; BASE
Extrude {0, 0, 0.3} { Surface{1}; Layers{1}; Recombine; }
Transfinite Surface{3}; Physical Volume("body") = {1}; Physical Surface("end") = {3};
"""
SQUARE = """$MeshFormat\n2.2 0 8\n$EndMeshFormat
$PhysicalNames\n3\n1 1 "bottom"\n1 2 "top"\n2 3 "body"\n$EndPhysicalNames
$Nodes\n4\n1 0 0 0\n2 2 0 0\n3 2 1 0\n4 0 1 0\n$EndNodes
$Elements\n4\n1 1 2 1 1 1 2\n2 1 2 2 1 3 4\n3 2 2 3 1 1 2 3\n4 2 2 3 1 1 3 4\n$EndElements
"""
CHANGES = {
    "tabs": lambda text: text.replace(" ", "\t"),
    "wide spaces": lambda text: text.replace(" ", "   ").replace("\n", "  \n  "),
    "no final newline": str.rstrip,
    "no end mark": lambda text: text.replace("$EndElements\n", ""),
    "blank lines": lambda text: text.replace("\n$", "\n\n$"),
    "comment": lambda text: text.replace("$Nodes", "$Comments\n$Elements\n9\n$EndComments\n$Nodes"),
    "unknown": lambda text: f"$Maker\nx\n$EndMaker\n{text}$Results\n1 2\n$EndResults\n",
}


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("base", ["", "Recombine Surface{1};"])
def test_triangles_on_quadrilateral_faces(base, order, tmp_path):
    path = write(tmp_path, {"slab.geo": SLAB.replace("BASE", base)})
    assert size(cs.Design.from_gmsh(path, order=order), "end") == pytest.approx(0.3)


def test_a_group_partly_off_the_body(tmp_path, caplog):
    loose = 'Point(9) = {5, 5, 0}; Line(9) = {3, 9}; Physical Curve("top") += {9};\n'
    design = cs.Design.from_gmsh(write(tmp_path, {"m.geo": f"W = 2; H = 1;\n{RECTANGLE}{loose}"}))
    assert size(design, "top") == pytest.approx(2)
    assert "'top' lies partly off the body, at its curve 9" in caplog.text


def test_a_group_that_does_not_fit_cannot_be_used(tmp_path, caplog):
    text = SQUARE.replace("$Elements\n4\n", "$Elements\n5\n9 1 2 2 1 2 4\n")
    files.check(write(tmp_path, {"m.msh": text}), {"bottom": 2, "top": "does not lie on the body"})
    assert "do not fit the cells" in caplog.text


def test_groups_that_share_a_name(tmp_path):
    files.check(write(tmp_path, {"m.msh": SQUARE.replace("bottom", "top")}), {"top": 4, 1: 2, 2: 2})


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("text", [SQUARE, (files.FOLDER / "ok41.msh").read_text()], ids=["2", "4"])
def test_mesh_files_as_other_programs_write_them(text, change, tmp_path):
    files.check(write(tmp_path, {"m.msh": CHANGES[change](text)}), files.PLAIN)


def test_elements_over_several_lines(tmp_path):
    text = re.sub(r"(?m)^(\d \d 2) (\d 1) ", r"\1\n\2\n", SQUARE)
    files.check(write(tmp_path, {"m.msh": text}), files.PLAIN)


@pytest.mark.parametrize(
    "arguments", ["msh1", "msh22 -bin", "msh3", "msh40", "msh41 -part 3", "msh22 -part 3"]
)
def test_every_format(arguments, tmp_path):
    groups = "Delete Physicals; Physical Surface(1) = {1}; Physical Curve(1) = {3};\n"
    path = write(tmp_path, {"m.geo": f"W = 2; H = 1;\n{RECTANGLE}{groups}"})
    gmsh_program.run(path, "-2", "-o", "m.msh", "-format", *arguments.split())
    files.check(tmp_path / "m.msh", {None: 2, 1: 2})
