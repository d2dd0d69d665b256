"""Every name in ``s``, every response and every ParaView field, against closed forms.

A block is pressed evenly by a plate or by a second block. Its state is then homogeneous, and
follows from the material's law in principal stretches, which is written out here in NumPy.
"""

import itertools
import xml.etree.ElementTree as ET

import numpy as np
import pytest
import scipy.optimize
import ufl
from helpers import BACK, BOTTOM, LEFT, RIGHT, TOP, box, boxes
from models import maxwell

import dolfinx_contact_sens as cs

E, NU, YIELD, HARDENING, KINEMATIC = 10.0, 0.3, 0.2, 0.9, 0.6
MU, K = E / (2 * (1 + NU)), E / (3 * (1 - 2 * NU))
LAMBDA = K - 2 * MU / 3
KINEMATICS = ["plane strain", "plane stress", "axisymmetric", "3D"]


def dev(v):
    return v - v.mean()


def from_energy(W):
    """The principal Cauchy stresses of an energy of the stretches, by complex steps."""
    return lambda l: (l * [W(l + 1e-30j * e).imag * 1e30 for e in np.eye(3)] / l.prod(), 0)


def mooney(l):
    c = l**2 / l.prod() ** (2 / 3)
    return 1.3 * (c.sum() - 3) + 0.4 * ((1 / c).sum() - 3) + 20 * (l.prod() - 1) ** 2


def power_law(J, I1, ln):
    return (I1 * J ** (-2 / 3)) ** 1.5 / 3 + 4.5 * ln(J) ** 2


def radial_return(strain):
    """The stress and the plastic strain after one step of J2 plasticity."""
    trial = 2 * MU * dev(strain)
    size = np.sqrt(1.5 * trial @ trial)
    plastic = max(size - YIELD, 0) / (3 * MU + HARDENING + KINEMATIC)
    return trial * (1 - 3 * MU * plastic / size) + K * strain.sum(), plastic


def finite_plasticity(l):
    kirchhoff, plastic = radial_return(np.log(l))
    return kirchhoff / l.prod(), plastic


def steel(finite):
    return cs.J2Plasticity(E, NU, YIELD, HARDENING, kinematic=KINEMATIC, finite_strain=finite)


# Each material, and the map from principal stretches to its stresses and its plastic strain.
MATERIALS = {
    "linear": (cs.LinearElastic(E, NU), lambda l: (2 * MU * dev(l) + K * (l - 1).sum(), 0)),
    "St Venant": (
        cs.StVenantKirchhoff(E, NU),
        from_energy(
            lambda l: MU * ((l**2 - 1) ** 2).sum() / 4 + LAMBDA * (l**2 - 1).sum() ** 2 / 8
        ),
    ),
    "neo-Hookean": (
        cs.NeoHookean(E, NU),
        from_energy(
            lambda l: (
                MU * ((l**2).sum() / 2 - np.log(l.prod())) + LAMBDA / 2 * np.log(l.prod()) ** 2
            )
        ),
    ),
    "Mooney": (cs.MooneyRivlin(1.3, 0.4, 40), from_energy(mooney)),
    "own energy": (
        cs.Hyperelastic(lambda F: power_law(ufl.det(F), ufl.tr(F.T * F), ufl.ln)),
        from_energy(lambda l: power_law(l.prod(), (l**2).sum(), np.log)),
    ),
    "small plastic": (steel(False), lambda l: radial_return(l - 1)),
    "finite plastic": (steel(True), finite_plasticity),
    "viscous": (
        maxwell(2.0, 9.0, 5.0, 0.7),
        lambda l: (2 * (2 + 5 * 0.7 / 1.7) * dev(l) + 9 * (l - 1).sum(), 0),
    ),
}


def homogeneous(law, kinematics, axial):
    """The stretches, with free sides, at a stretch along y."""

    def stretches(side):
        return np.array([side, axial, 1 if kinematics == "plane strain" else side])

    return stretches(scipy.optimize.brentq(lambda s: law(stretches(s))[0][0], 0.9, 1.3, xtol=1e-15))


def paraview_fields(folder):
    """The points, and the fields at them, in the last file of a run."""
    grid = ET.parse(sorted(folder.glob("*.vtu"))[-1])
    arrays = {a.get("Name"): a for a in grid.find(".//PointData")} | {
        "X": grid.find(".//Points")[0]
    }
    count = int(grid.find(".//Piece").get("NumberOfPoints"))
    return {name: np.array(a.text.split(), float).reshape(count, -1) for name, a in arrays.items()}


def area_of(kinematics, width=2.0):
    return np.pi * width**2 if kinematics == "axisymmetric" else width


def combinations():
    """Plane stress has no mixed form. In 3D, plasticity is slow to compile, and so is costly."""
    for name, kinematics, mixed in itertools.product(MATERIALS, KINEMATICS, [False, True]):
        if not (mixed and kinematics == "plane stress"):
            costly = [pytest.mark.costly] * (kinematics == "3D" and name == "finite plastic")
            yield pytest.param(name, kinematics, mixed, marks=costly)


@pytest.mark.parametrize(("name", "kinematics", "mixed"), list(combinations()))
def test_each_material(name, kinematics, mixed, tmp_path):
    material, law = MATERIALS[name]
    dim = 3 if kinematics == "3D" else 2
    design = box("hexahedron" if dim == 3 else "triangle", (2, 1, 1))
    depth = design.parameter("depth", 0.08)
    plate = cs.Plane((0, 1, 0)[:dim], (0, -1, 0)[:dim], translation=(0, -depth, 0)[:dim])
    contact, base = cs.Contact(TOP, plate), cs.Roller(BOTTOM)
    problem = cs.Problem(
        design,
        material,
        supports=[base, cs.Roller(LEFT), cs.Roller(BACK)][:dim],
        contacts=[contact],
        axisymmetric=kinematics == "axisymmetric",
        plane_stress=kinematics == "plane stress",
        mixed=mixed,
    )
    l = homogeneous(law, kinematics, 0.92)
    (_, axial, across), plastic = stresses, _ = law(l)
    mises = np.sqrt(1.5 * dev(stresses) @ dev(stresses))
    pressure = -axial * (l[0] * l[2] if material.finite_strain else 1)
    area, on_axis = area_of(kinematics), (0, 0.4, 0.3)[:dim]
    # The weights tell the entries of a tensor apart.
    weights = np.array([[1, 2, 3], [4, 5, 6], [7, 8, 11]])
    W = ufl.as_matrix(weights.tolist())

    def others(s):
        back = ufl.inner(s.back_stress, W) if plastic else 0
        return s.X[1] + 3 * s.u[1] + 5 * ufl.inner(s.F, W) + 7 * s.plastic_strain + 11 * back

    back = KINEMATIC * plastic * dev(stresses) / mises
    rest = 0.4 + 3 * -0.08 * 0.4 + 5 * l @ weights.diagonal() + 7 * plastic
    checks = {
        "stress": (cs.Integral(lambda s: ufl.inner(s.stress, W)), (5 * axial + 11 * across) * area),
        "peak": (cs.SmoothMax(lambda s: s.von_mises), mises),
        "on the axis": (
            cs.PointValue(lambda s: s.stress[1, 1] - s.stress[2, 2], on_axis),
            axial - across,
        ),
        "others": (cs.PointValue(others, on_axis), rest + 11 * back @ weights.diagonal()),
        "pressure": (cs.Integral(lambda s: s.pressure + s.gap, contact=contact), pressure * area),
        "force": (cs.ContactForce(contact, "y"), -pressure * area),
        "reaction": (cs.Reaction(base, "y"), pressure * area),
        "tool": (cs.ToolDisplacement(plate, "y"), -0.08),
    }
    responses = {key: response for key, (response, _) in checks.items()}
    result = problem.solve([1], responses, output=tmp_path)
    assert result.value == pytest.approx({key: v for key, (_, v) in checks.items()}, rel=1e-8)
    assert not result.warnings

    fields = paraview_fields(tmp_path)
    X = fields["X"]
    top = X[:, 1:2] > 0.999
    expected = {
        "displacement": X * (l - 1),
        "stress": np.diag(stresses).ravel(),
        "von_mises": mises,
        "contact_pressure": pressure * top,
        "contact_shear": 0,
        "contact_status": 2 * top,
    } | ({"plastic_strain": plastic} if plastic else {})
    for key, values in expected.items():
        assert np.abs(fields[key] - values).max() < 1e-7, key


METHODS = {
    "exact": {},
    "lagrange": {"method": "lagrange"},
    "penalty": {"penalty": 1e3},
    "nodes": {"discretization": "node_to_segment"},
    "nodes, penalty": {"discretization": "node_to_segment", "penalty": 1e9},
    "two passes": {"discretization": "node_to_segment", "penalty": 1e9, "passes": 2},
}


@pytest.mark.parametrize(
    ("kinematics", "degree", "cell"),
    [
        ("plane strain", 1, "triangle"),
        ("plane strain", "particles", "quadrilateral"),
        ("plane stress", 2, "triangle"),
        ("axisymmetric", 2, "quadrilateral"),
        pytest.param("3D", 1, "hexahedron", marks=pytest.mark.costly),
        pytest.param("3D", 2, "tetrahedron", marks=pytest.mark.costly),
    ],
)
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("rigid", [True, False])
def test_each_contact_method(rigid, method, kinematics, degree, cell, tmp_path):
    """Every node is guided in a sliding shear, in which the tractions are uniform."""
    if rigid and method == "two passes":
        with pytest.raises(cs.InputError, match="two regions"):
            cs.Contact(TOP, cs.Plane((0, 1), (0, -1)), **METHODS[method])
        return
    dim, revolved = 3 if kinematics == "3D" else 2, kinematics == "axisymmetric"
    friction = 0.0 if revolved else 0.2
    lower = ((3, 2, 2), (1, 0, 0), (3, 1, 1))
    design = boxes(cell, lower, *[((3, 2, 2), (1, 1, 0), (3, 2, 1))] * (not rigid))
    X = ufl.SpatialCoordinate(design.mesh)
    # With nu = 0 the sides stay in place. They carry the shear stress as a load.
    squeeze, slide = 1e-6, 1e-5
    give = 1 / METHODS[method].get("penalty", np.inf)
    pressure = squeeze / ((1 if rigid else 2) / E + give)
    motion = (slide * bool(friction), -squeeze, 0)[:dim]
    supports = [cs.Displacement(10 + BOTTOM, *[0] * dim)]
    sides = [10 + LEFT, 10 + RIGHT] + [20 + LEFT, 20 + RIGHT] * (not rigid)
    shear = friction * pressure
    loads = [cs.Traction(sides, (0, shear * (X[0] - 2), 0)[:dim])]
    if rigid:
        other = cs.Plane(
            (0, 1, 0)[:dim], (0, -1, 0)[:dim], translation=cs.Ramp({0: (0,) * dim, 1: motion})
        )
    else:
        other = 20 + BOTTOM
        supports.append(cs.Displacement(20 + TOP, *motion))
    contact = cs.Contact(10 + TOP, other, friction=friction, **METHODS[method])
    problem = cs.Problem(
        design,
        cs.LinearElastic(E, 0),
        supports=supports,
        loads=loads,
        contacts=[contact],
        axisymmetric=revolved,
        plane_stress=kinematics == "plane stress",
        **({"basis": cs.RKPM()} if degree == "particles" else {"degree": degree}),
    )
    area, point = 8 * np.pi if revolved else 2, (1.9, 1, 0.4)[:dim]
    checks = {
        "force": (cs.ContactForce(contact, "y"), -pressure * area),
        "drag": (cs.ContactForce(contact, "x"), shear * area),
        "integral": (cs.Integral(lambda s: s.pressure, contact=contact), pressure * area),
        "part": (cs.Integral(lambda s: s.shear[0], contact=contact, facets=10 + TOP), shear * area),
        "peak": (cs.SmoothMax(lambda s: s.pressure, contact=contact), pressure),
        "point": (cs.PointValue(lambda s: s.pressure + s.shear_norm, point), pressure + shear),
        "gap": (cs.PointValue(lambda s: s.pressure + E * s.gap, point), pressure * (1 - E * give)),
    }
    result = problem.solve([1], {key: r for key, (r, _) in checks.items()}, output=tmp_path)
    expected = {key: value for key, (_, value) in checks.items()}
    if degree == "particles" and contact.discretization == "node_to_segment":
        # Forces on the vertices alone fail the patch test, so only the balance holds.
        assert result.value["integral"] == pytest.approx(-result.value["force"], rel=1e-4)
        assert result.value["part"] == pytest.approx(result.value["drag"], rel=1e-4)
        return
    # The particles' functions are not linear between the vertices, and the mortar's points are
    # not cut at the other mesh's edges.
    tolerance = 0.03 if degree == "particles" else 1e-4 if rigid else 1e-3
    assert result.value == pytest.approx(expected, rel=tolerance, abs=1e-5 * pressure)

    fields = paraview_fields(tmp_path)
    on = fields["contact_status"][:, 0] > 0
    face = np.abs(fields["X"][:, 1] - 1) < 1e-9
    assert on.sum() == face.sum() // (1 if rigid or method == "two passes" else 2)
    assert (fields["contact_status"][on] == 2).all()
    assert not fields["contact_pressure"][~on].any()
    assert fields["contact_pressure"][on] == pytest.approx(pressure, rel=10 * tolerance)
    dragged = np.abs(fields["contact_shear"][on, 0])
    assert dragged == pytest.approx(shear, rel=10 * tolerance, abs=1e-5 * pressure)


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("passes", [1, 2])
def test_nodal_tractions_integrate_to_the_force_on_unlike_meshes(degree, passes):
    design = boxes("quadrilateral", ((12, 3), (0, 0), (4, 1)), ((5, 2), (0.5, 1), (1.5, 1.3)))
    design.parameter("shape", 0, velocity=lambda x: (0.2 * np.sin(x[0] + x[1]), 0.1 * x[1] ** 2))
    options = {"penalty": 1e4, "discretization": "node_to_segment", "passes": passes}
    contact = cs.Contact(20 + BOTTOM, 10 + TOP, friction=design.parameter("mu", 0.1), **options)
    grip = cs.Displacement(20 + TOP, x=cs.Ramp({0: 0, 1: 0.004}), y=cs.Ramp({0: 0, 1: -0.003}))
    supports = [grip, cs.Displacement(10 + BOTTOM, x=0, y=0)]
    problem = cs.Problem(
        design, cs.NeoHookean(100, 0.3), supports=supports, contacts=[contact], degree=degree
    )
    responses = {
        "pressure": cs.Integral(lambda s: s.pressure, contact=contact),
        "shear": cs.Integral(lambda s: s.shear[0], contact=contact),
        "uneven": cs.Integral(lambda s: s.pressure**2 * s.X[0] + s.shear_norm, contact=contact),
    }
    forces = {axis: cs.Reaction(grip, axis) for axis in "xy"}
    value = problem.solve([1], responses | forces).value
    assert value["pressure"] == pytest.approx(-value["y"], rel=1e-3)
    assert value["shear"] == pytest.approx(-value["x"], rel=2e-2)
    for method in ("direct", "adjoint", "semi_analytical"):
        assert (
            cs.check_gradient(problem, [1], responses, ["shape", "mu"], method=method).error < 1e-6
        )


@pytest.mark.parametrize("name", ["neo-Hookean", "finite plastic", "linear"])
@pytest.mark.parametrize("kinematics", KINEMATICS[:3])
def test_a_follower_pressure_is_the_true_stress(name, kinematics):
    design = box("quadrilateral", (2, 1))
    material = MATERIALS[name][0]
    problem = cs.Problem(
        design,
        material,
        supports=[cs.Roller(BOTTOM), cs.Roller(LEFT)],
        loads=[cs.Pressure(TOP, design.parameter("p", 0.35), follower=material.finite_strain)],
        axisymmetric=kinematics == "axisymmetric",
        plane_stress=kinematics == "plane stress",
    )
    stress = {"stress": cs.PointValue(lambda s: s.stress[1, 1], (0.7, 0.4))}
    for method in ("direct", "adjoint"):
        result = problem.solve([1], stress, wrt=["p"], method=method)
        assert result.value["stress"] == pytest.approx(-0.35, rel=1e-9)
        assert result.gradient["stress"]["p"] == pytest.approx(-1, rel=1e-8)


def test_the_sensitivity_fields_and_stick(tmp_path):
    design = box("quadrilateral", (2, 2))
    depth = design.parameter("depth", 0.01)
    contact = cs.Contact(TOP, cs.Plane((0, 1 - depth), (0, -1)), friction=0.5)
    supports = [cs.Displacement(BOTTOM, 0, 0)]
    problem = cs.Problem(design, cs.LinearElastic(E, 0), supports=supports, contacts=[contact])
    result = problem.solve([1], wrt=["depth"], output=tmp_path)
    fields = paraview_fields(tmp_path)
    assert fields["d_displacement_d_depth"] == pytest.approx(-fields["X"] * [0, 1, 0], abs=1e-10)
    assert (fields["contact_status"][:, 0] == (fields["X"][:, 1] > 0.999)).all()
    rate = result.displacement_sensitivity["depth"].x.array
    assert 0.01 * rate == pytest.approx(result.displacement.x.array, abs=1e-12)
