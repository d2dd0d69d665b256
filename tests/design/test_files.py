"""gmsh files as users write them."""

import itertools
import re

import files
import gmsh
import numpy as np
import pytest
from files import size

import dolfinx_contact_sens as cs
from dolfinx_contact_sens._common import limits

RECTANGLE = (files.FOLDER / "ok.geo").read_text()
# Two unit cubes in a row, with groups that overlap, lack a name, share one, or lie off the body.
CUBES = """
Point(1) = {0, 0, 0}; Point(2) = {1, 0, 0}; Point(3) = {2, 0, 0};
Line(1) = {1, 2}; Line(2) = {2, 3};
a[] = Extrude {0, 1, 0} { Curve{1}; Layers{2}; FIRST };
b[] = Extrude {0, 1, 0} { Curve{2}; Layers{2}; SECOND };
c[] = Extrude {0, 0, 1} { Surface{a[1], b[1]}; Layers{2}; BOTH };
Point(500) = {0, 0, 5}; Point(501) = {1, 0, 5}; Line(500) = {500, 501};
d[] = Extrude {0, 1, 0} { Curve{500}; };
Physical Volume("body") = Volume{:};
Physical Volume("steel") = {c[1]};
Physical Surface("côté") = {a[1], b[1]};
Physical Surface("half") = {b[1]};
Physical Surface(77) = Surface In BoundingBox{-1, -0.1, -1, 3, 0.1, 2};
Physical Curve("half") = {1};
Physical Surface("tool") = {d[1]};
Mesh.MeshSizeMax = 0.5;
"""
SOLIDS = {"tetrahedra": "000", "hexahedra": "111", "prisms": "001", "mixed": "101"}
IN_CUBES = {None: 2, "body": 2, "steel": 1, "côté": 2, "half": 1, 77: 2, "tool": "not lie on"}
FORMATS = [None, (2.2, 0), (2.2, 1), (4.1, 0), (4.1, 1)]


def written(text, folder, form=None):
    """A .geo file, or the mesh that gmsh saves of it in a format (version, binary)."""
    (path := folder / "model.geo").write_text(text, "utf-8")
    if form is None:
        return path
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.open(str(path))
        gmsh.model.mesh.generate(3)
        gmsh.option.setNumber("Mesh.MshFileVersion", form[0])
        gmsh.option.setNumber("Mesh.Binary", form[1])
        gmsh.option.setNumber("Mesh.FirstNodeTag", 1000)
        gmsh.write(str(folder / "model.msh"))
    finally:
        gmsh.finalize()
    return folder / "model.msh"


def is_conforming(design):
    """Whether the boundary is only that of the 2 x 1 or 2 x 1 x 1 box."""
    boundary = size(design, lambda x: x[0] == x[0])
    return boundary == pytest.approx(6 if design.mesh.topology.dim == 2 else 10)


@pytest.mark.parametrize("name", files.OUTCOMES)
def test_case(name):
    files.check(files.FOLDER / name, files.OUTCOMES[name])


@pytest.mark.parametrize("form", FORMATS)
@pytest.mark.parametrize("order", ["1", "2", "2; Mesh.SecondOrderIncomplete = 1"])
@pytest.mark.parametrize("cells", SOLIDS)
def test_every_kind_in_3d(cells, order, form, tmp_path):
    text = CUBES + f"Mesh.ElementOrder = {order};\n"
    for word, flag in zip(("FIRST", "SECOND", "BOTH"), SOLIDS[cells], strict=True):
        text = text.replace(word, "Recombine;" * int(flag))
    files.check(path := written(text, tmp_path, form), IN_CUBES)
    assert is_conforming(cs.Design.from_gmsh(path))


@pytest.mark.parametrize("form", FORMATS)
@pytest.mark.parametrize("order", ["", "Mesh.ElementOrder = 2; Mesh.SecondOrderIncomplete = 1;"])
@pytest.mark.parametrize(
    "name",
    ["quads", "mixed_tri_quad", "cell_in_two_groups", "facet_in_two_groups_low_tag", "xz_plane"],
)
def test_every_kind_in_2d(name, order, form, tmp_path):
    path = written((files.FOLDER / f"{name}.geo").read_text() + order + "\n", tmp_path, form)
    files.check(path, files.OUTCOMES[f"{name}.geo"])
    assert is_conforming(cs.Design.from_gmsh(path))


def test_pyramids(tmp_path):
    text = """SetFactory("OpenCASCADE"); Box(1) = {0, 0, 0, 2, 1, 1};
    Transfinite Curve{:} = 3; Transfinite Surface{1}; Recombine Surface{1};
    Physical Volume("body") = {1}; Physical Surface("end") = {1};
    Mesh.ElementOrder = 2; Mesh.SecondOrderIncomplete = 1;\n"""
    files.check(path := written(text, tmp_path, (4.1, 0)), {None: 2, "end": 1})
    assert is_conforming(cs.Design.from_gmsh(path))


@pytest.mark.parametrize("form", [None, (4.1, 0)])
def test_completed_cells_stay_curved(form, tmp_path):
    text = """SetFactory("OpenCASCADE"); Disk(1) = {0, 0, 0, 1}; Recombine Surface{1};
    Mesh.MeshSizeMax = 0.5; Mesh.ElementOrder = 2; Mesh.SecondOrderIncomplete = 1; Mesh 2;\n"""
    assert size(cs.Design.from_gmsh(written(text, tmp_path, form)), None) == pytest.approx(
        np.pi, 2e-4
    )


def test_parameters_in_a_tilted_plane(tmp_path):
    text = "H = 1; a = 0.4;\n" + re.sub(r",1,0,h", ",H,0,h", RECTANGLE)
    path = written(text + "Rotate {{1, 0, 0}, {0, 0, 0}, a} { Surface{1}; }\n", tmp_path)
    design = cs.Design.from_gmsh(path, {"H": 1.0})
    design.update({"H": 1.25})
    assert design.mesh.geometry.x.max(axis=0) == pytest.approx([2, 1.25, 0])
    with pytest.raises(cs.InputError, match="out of its plane"):
        cs.Design.from_gmsh(path, {"a": 0.4})


def test_a_shell_is_refused(tmp_path):
    text = 'SetFactory("OpenCASCADE"); Box(1) = {0, 0, 0, 1, 1, 1}; Physical Surface(1) = {1:6};\n'
    files.check(written(text, tmp_path, (2.2, 0)), "add a Physical Volume")


@pytest.mark.parametrize("suffix", [".geo", ".msh"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"])
@pytest.mark.parametrize("end", ["\r\n", "\r"])
def test_encodings_and_line_ends(suffix, encoding, end, tmp_path):
    text = (files.FOLDER / f"spaces{suffix}").read_text().replace("right side", "côté")
    (path := tmp_path / f"model{suffix}").write_bytes(text.replace("\n", end).encode(encoding))
    files.check(path, files.PLAIN | {"côté": 1})


def test_groups_of_other_programs_that_share_one_entity(tmp_path):
    text = (files.FOLDER / "ok22.msh").read_text()
    head, elements = text.split("$Elements")
    same = re.sub(r"(?m)^(\d+ \d+ 2 \d+) \d+", r"\1 0", elements)
    (path := tmp_path / "model.msh").write_text(
        f"$Comments\nx\n$EndComments\n{head}$Elements{same}"
    )
    files.check(path, files.PLAIN)


def test_includes_and_commands_write_nothing_beside_the_file(tmp_path, monkeypatch):
    (folder := tmp_path / "mes pièces" / "v 2").mkdir(parents=True)
    (folder.parent / "côtes.geo").write_text("H = 1;\n")
    text = 'Include "../côtes.geo";\n' + re.sub(r",1,0,h", ",H,0,h", RECTANGLE)
    path = written(text + 'Mesh 2;\nSave "out.msh";\nSave StrCat("a", ".vtk");\n', folder)
    monkeypatch.chdir(folder)
    before = sorted(tmp_path.rglob("*"))
    design = cs.Design.from_gmsh(path.name, {"H": 1.5})
    design.update({"H": 2})
    assert size(design, None) == pytest.approx(4)
    assert sorted(tmp_path.rglob("*")) == before


def test_a_geo_that_merges_a_step_file(tmp_path):
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    gmsh.model.occ.addBox(0, 0, 0, 2, 1, 1)
    gmsh.model.occ.synchronize()
    gmsh.write(str(tmp_path / "pièce 1.step"))
    gmsh.finalize()
    text = """SetFactory("OpenCASCADE"); L = 0.5; Merge "pièce 1.step";
    Box(2) = {1.5, -1, L, 1, 3, 3}; BooleanDifference(3) = {Volume{1}; Delete;}{Volume{2}; Delete;};
    Mesh.MeshSizeMin = 0.5;\n"""
    design = cs.Design.from_gmsh(written(text, tmp_path), {"L": 0.5})
    design.update({"L": 0.6})
    assert size(design, None) == pytest.approx(1.8)


def test_commands_run_only_if_allowed(tmp_path):
    mark = tmp_path / "ran"
    command = f'SystemCall "touch {mark}";\n'
    (tmp_path / "script.msh").write_text(command)
    files.check(tmp_path / "script.msh", "not a gmsh mesh")
    (tmp_path / "late.msh").write_text(f"{command}{(files.FOLDER / 'ok41.msh').read_text()}")
    files.check(tmp_path / "late.msh", "not a gmsh mesh")
    (tmp_path / "ok.msh").write_bytes((files.FOLDER / "ok41.msh").read_bytes())
    (tmp_path / "ok.msh.opt").write_text(command)
    files.check(tmp_path / "ok.msh", files.PLAIN)
    (tmp_path / "inner.geo").write_text(command)
    files.check(path := written(f'Include "inner.geo";\n{RECTANGLE}', tmp_path), "allow_shell")
    assert not mark.exists()
    cs.Design.from_gmsh(path, allow_shell=True)
    assert mark.exists()


def test_limits(tmp_path, monkeypatch):
    files.check(written(RECTANGLE.replace("h = 0.5", "h = 1e-6"), tmp_path), "limit is 50,000,000")
    (tmp_path / "folder.msh").mkdir()
    files.check(tmp_path / "folder.msh", "not a file")
    text = re.sub(r"\$Nodes\n\d+", "$Nodes\n99999999999", (files.FOLDER / "ok22.msh").read_text())
    (tmp_path / "counts.msh").write_text(text)
    files.check(tmp_path / "counts.msh", "damaged")
    design = cs.Design.from_gmsh(files.FOLDER / "ok.geo")
    problem = cs.Problem(design, cs.LinearElastic(1, 0), supports=[cs.Displacement("top", 0, 0)])
    with pytest.raises(cs.InputError, match="limit is 1,000,000"):
        problem.solve(itertools.count())
    monkeypatch.setattr(limits, "CELLS", 5)
    files.check(files.FOLDER / "ok41.msh", "cells of the mesh")
    monkeypatch.setattr(limits, "MESH_BYTES", 100)
    files.check(files.FOLDER / "ok41.msh", "bytes in")
