"""CAD velocities hold at every scale, and belong to the mesh that was loaded."""

import gmsh
import gmsh_program
import numpy as np
import pytest
from files import size
from gmsh_program import RECTANGLE, nodal_velocity, write

import dolfinx_contact_sens as cs
from dolfinx_contact_sens._design.gmsh import cad_differences
from dolfinx_contact_sens._design_interface import core_of

PLATE = """SetFactory("OpenCASCADE"); u = UNIT; r = 0.3 * u; shift = 0; angle = 0; ratio = 1;
h = u / 4; Mesh.MeshSizeMax = h;
Rectangle(1) = {0, 0, 0, 4 * u * ratio, 2 * u}; Disk(2) = {u + shift, u, 0, r};
BooleanDifference(3) = {Surface{1}; Delete;}{Surface{2}; Delete;};
Rotate {{0, 0, 1}, {0, 0, 0}, angle} { Surface{3}; }
"""


@pytest.mark.parametrize("unit", [1e-5, 1e-3, 1, 1e4])
def test_lengths_angles_and_ratios_in_any_unit(unit, tmp_path):
    path = write(tmp_path, {"plate.geo": PLATE.replace("UNIT", str(unit))})
    values = {"r": np.float64(0.3 * unit), "shift": np.int64(0), "angle": 0, "h": unit / 4}
    design = cs.Design.from_gmsh(path, values | {"ratio": np.float32(1)})
    x, turning = nodal_velocity(design, "angle")
    arms = (x - unit) / (0.3 * unit)
    hole = np.isclose(np.linalg.norm(arms, axis=1), 1)
    end = np.isclose(x[:, 0] / unit, 4)
    assert turning / unit == pytest.approx(x[:, ::-1] * [-1, 1] / unit, abs=1e-7)
    assert nodal_velocity(design, "r")[1][hole] == pytest.approx(arms[hole], abs=1e-7)
    assert nodal_velocity(design, "shift")[1][hole, 0] == pytest.approx(1, abs=1e-7)
    assert nodal_velocity(design, "ratio")[1][end, 0] / unit == pytest.approx(4, abs=1e-7)
    assert not nodal_velocity(design, "h")[1].any()


@pytest.mark.parametrize(
    ("height", "value", "rate"),
    [
        ("1e-6 * (1 + p)", 0, 1e-6),
        ("1 + 1e6 * p", 0, 1e6),
        ("Exp(p - 1e5)", 1e5, 1),
        ("1 + p^2", 0, 0),
        ("1 + p", 1e-14, 1),
    ],
)
def test_step_suits_the_parameter(height, value, rate, tmp_path):
    path = write(tmp_path, {"m.geo": f"p = 0; H = {height}; W = 2 * H;\n{RECTANGLE}"})
    velocity = nodal_velocity(cs.Design.from_gmsh(path, {"p": value}), "p")[1]
    assert velocity[:, 1].max() == pytest.approx(rate, rel=1e-7, abs=1e-14)


def test_a_kink_is_refused(tmp_path):
    path = write(tmp_path, {"m.geo": f"p = 0; H = 1 + Fabs(p); W = 2;\n{RECTANGLE}"})
    with pytest.raises(cs.InputError, match="not smooth"):
        cs.Design.from_gmsh(path, {"p": 0})


@pytest.fixture
def builds(monkeypatch):
    """The changes of the parameters for which velocities have built the CAD."""

    def velocities(self, moved, values):
        return original(self, lambda changes: made.append(changes) or moved(changes), values)

    made, original = [], cad_differences.Velocities.__call__
    monkeypatch.setattr(cad_differences.Velocities, "__call__", velocities)
    return made


@pytest.mark.parametrize(
    ("height", "rates", "is_linear"),
    [
        ("3 * p - q", (3, -1), True),
        ("p", (1, 0), True),
        ("p * q", (2, 1), False),
        ("p^2 + 2 - q^2 / 4", (2, -1), False),
        ("p + q + 1e-3 * q^2", (1, 1.004), False),
        ("q + 1e-6 * p", (1e-6, 1), False),
    ],
)
def test_a_linear_motion_takes_fewer_builds(height, rates, is_linear, tmp_path, builds):
    path = write(tmp_path, {"m.geo": f"p = 1; q = 2; H = {height}; W = 2;\n{RECTANGLE}"})
    design = cs.Design.from_gmsh(path, {"p": 1, "q": 2})
    for name, rate in zip("pq", rates, strict=True):
        x, velocity = nodal_velocity(design, name)
        assert velocity == pytest.approx(rate * x * [0, 1] / x[:, 1].max(), rel=1e-7, abs=1e-11)
    assert (len(builds) == 3) == is_linear


def test_linear_velocities_are_kept_only_while_they_hold(tmp_path, builds):
    def rates(p):
        builds.clear()
        design.update({"p": p})
        core_of(design).seeds(list("pqr"))
        return [nodal_velocity(design, name)[1][:, 1].max() for name in "pqr"]

    height = "H = Max(p, 3 * p - 4) + 2 * q + 4 * r"
    path = write(tmp_path, {"m.geo": f"p = 1; q = 1; r = 1; {height}; W = 2;\n{RECTANGLE}"})
    design = cs.Design.from_gmsh(path, dict.fromkeys("pqr", 1))
    assert rates(1.5) == pytest.approx([1, 2, 4], rel=1e-8)
    assert len(builds) == 2
    with pytest.raises(cs.InputError, match="not smooth"):
        rates(2)
    assert rates(2.5) == pytest.approx([3, 2, 4], rel=1e-8)
    with pytest.raises(cs.InputError, match="not smooth"):
        rates(2)


def test_a_parameter_on_the_flat_side_of_a_kink_gets_fitting_advice(tmp_path):
    path = write(tmp_path, {"m.geo": f"p = 1; H = Max(p, 2); W = 2;\n{RECTANGLE}"})
    supports = [cs.Displacement(lambda x: x[1] < 1e-9, 0, 0)]
    problem = cs.Problem(
        cs.Design.from_gmsh(path, {"p": 1}), cs.LinearElastic(1, 0.3), supports=supports
    )
    [caveat] = problem.solve([1], {"area": cs.Integral(lambda s: 1)}, wrt=["p"]).warnings
    assert "at other values" in str(caveat)
    assert "float(p)" not in str(caveat)


@pytest.mark.parametrize("kink", ["Max(p, q)", "Min(p, q)", "q + Min(p, 0)", "Fabs(p) - Fabs(q)"])
def test_a_kink_among_several_parameters_is_refused(kink, tmp_path):
    path = write(tmp_path, {"m.geo": f"p = 0; q = 0; H = 1 + {kink}; W = 2;\n{RECTANGLE}"})
    with pytest.raises(cs.InputError, match="not smooth"):
        cs.Design.from_gmsh(path, {"p": 0, "q": 0})


@pytest.mark.parametrize("scale", [1, 1e-3])
@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize(
    "scaling",
    ["Mesh.ScalingFactor = s;", "Mesh 2; TransformMesh {s, 0, 0, 0, 0, s, 0, 0, 0, 0, s, 0};"],
)
def test_scale_as_a_parameter(scaling, order, scale, tmp_path):
    path = write(tmp_path, {"m.geo": f"W = 2; H = 1; s = {scale};\n{RECTANGLE}{scaling}\n"})
    design = cs.Design.from_gmsh(path, {"H": 1, "s": scale}, order=order)
    if order == 1 and scale != 1:
        gmsh_program.assert_same(
            design, gmsh_program.saved(path, "-2" if "Fa" in scaling else "-0")
        )
    x, velocity = nodal_velocity(design, "s")
    assert velocity == pytest.approx(x / scale, abs=1e-8)
    assert nodal_velocity(design, "H")[1] / scale == pytest.approx(x * [0, 1] / scale, abs=1e-8)
    design.update({"H": 1.5, "s": 2 * scale})
    assert size(design, None) == pytest.approx(12 * scale**2)


@pytest.mark.parametrize("cell_size", [None, 0.008])
def test_sheared_and_shifted_ball(cell_size):
    matrix = np.array([[0.01, 0.004, 0, 1], [0, 0.02, 0, 0], [0, 0, -0.01, 2]])

    def ball(p):
        gmsh.model.occ.addSphere(0, 0, 0, p["r"])
        gmsh.model.occ.synchronize()
        gmsh.model.mesh.generate(3)
        gmsh.model.mesh.affineTransform(matrix.ravel())

    design = cs.Design.from_gmsh(ball, {"r": 1}, order=2, size=cell_size)
    x, velocity = nodal_velocity(design, "r")
    back = np.linalg.inv(matrix[:, :3]).T
    radii = (x - matrix[:, 3]) @ back
    surface = np.isclose(np.linalg.norm(radii, axis=1), 1)
    assert surface.sum() > 50
    assert np.sum(velocity @ back * radii, axis=1)[surface] == pytest.approx(1, abs=1e-8)
    assert size(design, None) == pytest.approx(2e-6 * 4 * np.pi / 3, rel=1e-2)


def test_a_bent_mesh_has_no_cad_velocity():
    def bent(p):
        gmsh.model.occ.addRectangle(0, 0, 0, 2, p.get("H", 1))
        gmsh.model.occ.synchronize()
        gmsh.model.mesh.generate(2)
        tags, flat, _ = gmsh.model.mesh.getNodes()
        for tag, (x, y, z) in zip(tags, flat.reshape(-1, 3), strict=True):
            gmsh.model.mesh.setNode(tag, [x, y + 0.01 * x * (2 - x), z], [])

    with pytest.raises(cs.InputError, match="does not lie on the CAD"):
        cs.Design.from_gmsh(bent, {"H": 1})
    assert size(cs.Design.from_gmsh(bent, order=2), None) == pytest.approx(2)


@pytest.mark.parametrize("kernel", ["Built-in", "OpenCASCADE"])
@pytest.mark.parametrize("order", ["1", "2; Mesh.SecondOrderLinear = 1"])
def test_an_extruded_mesh_lies_on_its_cad(kernel, order, tmp_path):
    turn = "Extrude {{0, 1, 0}, {-1, 0, 0}, 1} { Surface{1}; Layers{3}; }"
    text = f'SetFactory("{kernel}"); W = 2; H = 1;\n{RECTANGLE}{turn} Mesh.ElementOrder = {order};'
    design = cs.Design.from_gmsh(write(tmp_path, {"m.geo": text + "Mesh 3;\n"}), {"H": 1})
    x, velocity = nodal_velocity(design, "H")
    assert velocity == pytest.approx(x * [0, 1, 0], abs=1e-6)
