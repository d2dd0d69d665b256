"""Loading leaves the process, the home folder and the user's own gmsh as they were."""

import json
import os
import re
import subprocess
import sys

import gmsh
import pytest
from files import size
from gmsh_program import RECTANGLE, write

import dolfinx_contact_sens as cs

UNTIDY = f"""Delete All; W = 50; H = DefineNumber[1, Name "mine"]; R = 1;\n{RECTANGLE}
View "s" {{ SQ(-1,-1,0, 99,-1,0, 99,99,0, -1,99,0){{5,5,5,5}}; }};
Background Mesh View[0]; Mesh.Algorithm = 1; BoundingBox {{0, 99, 0, 99, 0, 99}};
"""
IN_A_NEW_PROCESS = """
import locale, os, signal, sys
import gmsh
import dolfinx_contact_sens as cs

def state():
    environment = sorted(os.popen("env").readlines())
    handlers = [signal.getsignal(number) for number in signal.valid_signals()]
    return environment, handlers, locale.setlocale(locale.LC_ALL), os.getcwd(), os.listdir()

def build(p):
    gmsh.initialize()
    gmsh.model.occ.addRectangle(0, 0, 0, 1, p["H"])

before = state()
for source in (build, sys.argv[1]):
    cs.Design.from_gmsh(source, {"H": 1}).update({"H": 2})
assert state() == before
gmsh.initialize(interruptible=False)
assert gmsh.option.getNumber("Mesh.Algorithm") == 5
before = state()
for source in (build, sys.argv[1]):
    cs.Design.from_gmsh(source, {"H": 1}).update({"H": 2})
assert state() == before
"""


def untidy(p):
    gmsh.clear()
    gmsh.model.add("mine")
    gmsh.model.occ.addRectangle(0, 0, 0, 50, p["H"])
    gmsh.model.mesh.setSizeCallback(lambda *arguments: 5.0)
    gmsh.view.add("s")
    gmsh.parser.setNumber("R", [1])
    gmsh.onelab.setNumber("mine", [1])
    gmsh.option.setNumber("Mesh.Algorithm", 1)
    gmsh.option.setNumber("Mesh.Smoothing", 3)
    gmsh.option.setString("Geometry.OCCTargetUnit", "M")
    gmsh.option.setColor("Mesh.Color.Lines", 1, 2, 3)


@pytest.fixture(scope="module")
def option_names():
    program = "import gmsh; gmsh.initialize(['gmsh', '-help_options'], False)"
    text = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stdout
    found = re.findall(r'(?m)^((?:General|Geometry|Mesh|Print)\.[\w.]+) = ("|\{|)', text)
    assert len(found) > 500
    # These report on the last meshing, whoever did it, and cannot be set.
    statistics = ("Mesh.AvgQuality", "Mesh.MinQuality", "Mesh.CpuTime")
    return [option for option in found if option[0] not in statistics]


@pytest.fixture
def users_gmsh():
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.logger.start()
    yield
    gmsh.logger.stop()
    gmsh.finalize()


def state(option_names):
    read = {'"': gmsh.option.getString, "{": gmsh.option.getColor, "": gmsh.option.getNumber}
    return {name: read[kind](name) for name, kind in option_names} | {
        "models": (gmsh.model.list(), gmsh.model.getCurrent(), gmsh.model.getEntities()),
        "views": (list(gmsh.view.getTags()), gmsh.option.getNumber("View[0].NbIso")),
        "log": (gmsh.logger.get(), gmsh.logger.getLastError()),
        "variables": (gmsh.parser.getNames(), list(gmsh.parser.getNumber("R"))),
        "onelab": json.loads(gmsh.onelab.get())["onelab"]["parameters"],
    }


@pytest.mark.parametrize("kind", ["function", "script"])
def test_the_users_gmsh_is_untouched(kind, users_gmsh, option_names, tmp_path):
    asked = []
    gmsh.model.add("mine")
    gmsh.model.occ.addRectangle(0, 0, 0, 1, 1)
    gmsh.model.occ.synchronize()
    gmsh.model.mesh.setSizeCallback(lambda *arguments: asked.append(1) or arguments[-1])
    gmsh.model.add("other")
    gmsh.model.setCurrent("mine")
    gmsh.view.option.setNumber(gmsh.view.add("results"), "NbIso", 7)
    gmsh.parser.setNumber("R", [9])
    gmsh.onelab.setNumber("mine", [9])
    gmsh.option.setNumber("Mesh.MeshSizeFactor", 1.1 + 0.1)
    gmsh.option.setNumber("Mesh.ScalingFactor", 1e-3)
    gmsh.option.setNumber("General.AbortOnError", 0)
    gmsh.logger.write("an old error", "error")
    before = state(option_names)
    source = untidy if kind == "function" else write(tmp_path, {"m.geo": UNTIDY})
    design = cs.Design.from_gmsh(source, {"H": 40})
    design.update({"H": 50})
    assert size(design, None) == pytest.approx(2500)
    assert state(option_names) == before
    assert not asked
    gmsh.model.mesh.generate(2)
    assert asked
    assert len(gmsh.logger.get()) > len(before["log"][0])


def test_a_function_cannot_end_the_users_gmsh(users_gmsh):
    with pytest.raises(cs.InputError, match="finalize"):
        cs.Design.from_gmsh(lambda p: gmsh.finalize())
    assert gmsh.isInitialized()


def test_a_function_may_use_the_users_view(users_gmsh):
    view = gmsh.view.add("sizes")
    gmsh.view.addListData(view, "ST", 1, [-1, 9, -1, -1, -1, 9, 0, 0, 0, 0.05, 0.05, 0.05])

    def square(p):
        gmsh.model.occ.addRectangle(0, 0, 0, 1, 1)
        field = gmsh.model.mesh.field
        field.setNumber(field.add("PostView", 1), "ViewTag", view)
        field.setAsBackgroundMesh(1)

    assert len(cs.Design.from_gmsh(square).mesh.geometry.x) > 20**2


@pytest.mark.parametrize("kind", ["function", "script"])
def test_the_options_at_loading_hold_for_good(kind, users_gmsh, tmp_path):
    def rectangle(p):
        geo = gmsh.model.geo
        edge = geo.addLine(geo.addPoint(0, 0, 0), geo.addPoint(2, 0, 0))
        geo.extrude([(1, edge)], 0, p["H"], 0)

    script = write(tmp_path, {"m.geo": f"W = 2; H = 1;\n{RECTANGLE}"})
    gmsh.option.setNumber("Mesh.MeshSizeMax", 0.05)
    design = cs.Design.from_gmsh(rectangle if kind == "function" else script, {"H": 1})
    assert len(design.mesh.geometry.x) > 40 * 20
    gmsh.option.setNumber("Geometry.ScalingFactor", 3)
    design.update({"H": 1.5})
    assert size(design, None) == pytest.approx(3)


def test_the_process_and_its_home_are_untouched(tmp_path):
    script = write(tmp_path, {"m.geo": UNTIDY})
    settings = dict.fromkeys([".gmsh-options", ".gmshrc", ".gmsh-tmp"], "Mesh.Algorithm = 5;\n")
    home = write(tmp_path / "home", settings).parent
    environment = os.environ | {"HOME": str(home), "XDG_CACHE_HOME": str(tmp_path / "cache")}
    command = [sys.executable, "-c", IN_A_NEW_PROCESS, str(script)]
    subprocess.run(command, cwd=home, env=environment, check=True, timeout=60)
    assert {name: (home / name).read_text() for name in settings} == settings
