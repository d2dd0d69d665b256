"""Plasticity and user materials against closed forms."""

import numpy as np
import pytest
import scipy.linalg
import scipy.optimize
import ufl
from helpers import BACK, BOTTOM, LEFT, RIGHT, TOP, box, dimension
from models import maxwell

import dolfinx_contact_sens as cs
from dolfinx_contact_sens._assembly.fields import DiscreteField
from dolfinx_contact_sens._assembly.form import Pointwise
from dolfinx_contact_sens._assembly.points import Points
from dolfinx_contact_sens._solid.materials.matrix_functions import STRAIN_RANGE, expm1, log1p

E, NU, YIELD = 2000.0, 0.3, 4.0


def test_matrix_functions_over_their_range():
    mesh, rng = box("triangle", (1, 1)).mesh, np.random.default_rng(0)
    strains = [np.zeros((3, 3)), np.diag([1.0, 0, 0]), np.diag([-1.0, 0, 0]), np.eye(3)]
    strains += [np.diag([2.0, -1, -1])] + [A + A.T for A in rng.normal(size=(20, 3, 3))]
    strains = np.array([STRAIN_RANGE * A / (np.linalg.norm(A) or 1) for A in strains])
    field, points = DiscreteField(mesh, len(strains), (3, 3)), Points.bare(mesh, len(strains))
    field.array[:] = (scipy.linalg.expm(2 * strains) - np.eye(3)).reshape(-1, 9)
    assert Pointwise(points, log1p(field.symbol) / 2).values() == pytest.approx(
        strains.reshape(-1, 9), abs=5e-11
    )
    strains -= np.trace(strains, axis1=1, axis2=2)[:, None, None] * np.eye(3) / 3
    field.array[:] = strains.reshape(-1, 9)
    exact = (scipy.linalg.expm(strains) - np.eye(3)).reshape(-1, 9)
    assert Pointwise(points, expm1(field.symbol)).values() == pytest.approx(exact, abs=5e-11)


def interpolate(e, strains, stresses):
    i = min(np.searchsorted(strains, e.real, "right") - 1, len(strains) - 1)
    slope = (
        0
        if i == len(strains) - 1
        else (stresses[i + 1] - stresses[i]) / (strains[i + 1] - strains[i])
    )
    return stresses[i] + slope * (e - strains[i])


# Each gives the package's hardening and the added stress, from the yield stress and two constants.
HARDENING = {
    "linear": (lambda a, b: a * b, lambda e, y, a, b: a * b * e, 3.0, 4.0),
    "voce": (
        lambda a, b: cs.Voce(a, b, 1.0),
        lambda e, y, a, b: a * (1 - np.exp(-b * e)) + e,
        3.0,
        9.0,
    ),
    "swift": (cs.Swift, lambda e, y, a, b: y * ((1 + e / a) ** b - 1), 0.01, 0.23),
    "power": (lambda a, b: lambda e: a * e**b, lambda e, y, a, b: a * e**b, 5.0, 0.3),
    "table": (
        lambda a, b: [(0, 0), (0.05, a), (0.3, b), (0.7, 5.0)],
        lambda e, y, a, b: interpolate(e, [0, 0.05, 0.3, 0.7], [0, a, b, 5.0]),
        1.5,
        4.0,
    ),
}


def uniaxial(strains, added, E, yield_stress, kinematic, a, b):
    """The stress and plastic strain of a bar at each strain. It takes complex numbers."""
    plastic, total, history = 0j, 0j, []
    for strain in strains:
        trial = E * (strain - plastic) - kinematic * plastic
        sign = np.sign(trial.real)

        def misfit(d, trial=sign * trial, total=total):
            return trial - (E + kinematic) * d - yield_stress - added(total + d, yield_stress, a, b)

        if misfit(1e-300).real > 0:
            d = scipy.optimize.brentq(lambda d: misfit(d).real, 1e-300, 2, xtol=1e-16)
            slope = (misfit(d + 1e-8) - misfit(d - 1e-8)).real / 2e-8
            for _ in range(3):
                d = d - misfit(d) / slope
            plastic, total = plastic + sign * d, total + d
        history.append((E * (strain - plastic), total))
    return np.array(history).T


@pytest.mark.parametrize(
    ("kind", "finite", "cell", "degree", "kinematic", "options"),
    [
        ("linear", False, "triangle", 1, 7.0, {"axisymmetric": True}),
        ("linear", True, "hexahedron", 1, 7.0, {}),
        ("voce", True, "quadrilateral", 2, None, {"axisymmetric": True, "formulation": "updated"}),
        ("swift", True, "triangle", 2, None, {"plane_stress": True}),
        ("power", False, "quadrilateral", 1, None, {"plane_stress": True}),
        ("table", False, "tetrahedron", 2, 2.0, {}),
    ],
)
def test_bar_loaded_unloaded_and_reloaded(kind, finite, cell, degree, kinematic, options):
    dim, (hardening, added, a, b) = dimension(cell), HARDENING[kind]
    design = box(cell, (1, 1, 1), high=(2, 1, 1))
    values = {"E": E, "yield": YIELD, "kinematic": kinematic or 0.0, "a": a, "b": b}
    p = {name: design.parameter(name, value) for name, value in values.items()}
    design.parameter("height", 1.0, velocity=lambda x: (0, x[1], 0)[:dim])
    material = cs.J2Plasticity(
        p["E"],
        NU,
        p["yield"],
        hardening(p["a"], p["b"]),
        finite_strain=finite,
        kinematic=p["kinematic"] if kinematic else 0,
    )
    path = [0, 0.001, 0.02, 0.2, 0.199, 0.1, 0.103, 0.5, 1.0]
    pull = cs.Displacement(TOP, y=cs.Ramp(dict(enumerate(path))))
    supports = [cs.Roller(BOTTOM), cs.Roller(LEFT), pull, *[cs.Roller(BACK)] * (dim == 3)]
    problem = cs.Problem(design, material, supports=supports, degree=degree, **options)
    area = 4 * np.pi if "axisymmetric" in options else 2
    volume = cs.Integral(lambda s: 1)
    responses = {
        "force": cs.Reaction(pull, "y") / area,
        "plastic": cs.PointValue(lambda s: s.plastic_strain, (2, 1, 1)[:dim]),
        "swell": cs.Integral(lambda s: ufl.ln(ufl.det(s.F)) if finite else ufl.tr(s.F) - 3)
        / volume,
    }
    result = problem.solve(
        range(len(path)), responses, wrt=list(design.parameters), method="direct"
    )

    def exact(*x):
        stretch = 1 + np.array(path) / x[-1]
        stress, plastic = uniaxial(np.log(stretch) if finite else stretch - 1, added, *x[:-1])
        # The volume changes only elastically.
        return {
            "force": stress / stretch**finite,
            "plastic": plastic,
            "swell": stress * (1 - 2 * NU) / x[0],
        }

    x = list(design.parameters.values())
    for name in responses:
        assert result.history[name] == pytest.approx(exact(*x)[name].real, rel=1e-8, abs=1e-11)
        for i, parameter in enumerate(design.parameters):
            slope = exact(*(v + 1e-30j * (i == j) for j, v in enumerate(x)))[name].imag / 1e-30
            if parameter != "kinematic" or kinematic:
                assert result.gradient_history[name][parameter] == pytest.approx(
                    slope, rel=1e-6, abs=1e-10
                )


@pytest.mark.parametrize(
    ("cell", "degree"), [("quadrilateral", 1), ("triangle", 1), ("triangle", 2)]
)
def test_thick_cylinder_with_residual_stress(cell, degree):
    """Hill's solution for an incompressible, perfectly plastic tube of radii a and 2."""

    def closed_form(a, p, strength):
        k, c = strength / np.sqrt(3), 1.4 + 0j
        for _ in range(30):
            c -= (2 * np.log(c / a) + 1 - c**2 / 4 - p / k) / (2 / c - c / 2)
        G, elastic = E / 3, p * a**2 / (4 - a**2)
        hoop = k * (1 + c**2 / 4 + 2 * np.log(1.2 / c))
        return {
            "bore": k * c**2 / (2 * G * a),
            "set": k * c**2 / (2 * G * a) - 2 * elastic / (G * a),
            "residual": hoop - elastic * (1 + 4 / 1.2**2),
        }

    design = box(cell, (200 if degree == 1 else 100, 1), low=(1, 0), high=(2, 0.005))
    design.parameter("a", 1.0, velocity=lambda x: (np.maximum(1.2 - x[0], 0) / 0.2, 0))
    pressure = cs.Pressure(
        LEFT, cs.Ramp({0: 0, 1: design.parameter("p", 2.8), 2: 0}), follower=False
    )
    material = cs.J2Plasticity(E, 0.49999, design.parameter("yield", YIELD), finite_strain=False)
    problem = cs.Problem(
        design,
        material,
        supports=[cs.Roller([TOP, BOTTOM])],
        loads=[pressure],
        degree=degree,
        axisymmetric=True,
    )
    bore = cs.PointValue(lambda s: s.u[0], (1, 0))
    responses = {
        "bore": bore.at(1),
        "set": bore,
        "residual": cs.PointValue(lambda s: s.stress[2, 2], (1.2, 0.0025)),
    }
    result = problem.solve([0.5, 0.75, 1, 2], responses, wrt=["a", "p", "yield"])
    x = (1.0, 2.8, YIELD)
    for name, value in closed_form(*x).items():
        slopes = [
            closed_form(*(v + 1e-30j * (i == j) for j, v in enumerate(x)))[name].imag / 1e-30
            for i in range(3)
        ]
        print(
            name,
            result.value[name] / value.real - 1,
            np.array(list(result.gradient[name].values())) / slopes - 1,
        )
        assert result.value[name] == pytest.approx(value.real, rel=2e-3)
        assert list(result.gradient[name].values()) == pytest.approx(slopes, rel=1e-2)


def homogeneous(cell, material, F, design=None, **options):
    """A block whose boundary follows the deformation gradient F(t)."""
    dim = dimension(cell)
    design = design or box(cell, (2, 2, 2))
    X = ufl.SpatialCoordinate(design.mesh)

    def component(i):
        return lambda t: sum((F(t)[i][j] - (i == j)) * X[j] for j in range(dim))

    sides = cs.Displacement(list(range(1, 2 * dim + 1)), *map(component, range(dim)))
    return cs.Problem(design, material, supports=[sides], degree=1, **options)


def test_a_superposed_rotation_changes_nothing():
    def sheared(angle):
        def F(t):
            turn = scipy.linalg.expm(
                t * angle * np.array([[0, -1, 0.3], [1, 0, -0.5], [-0.3, 0.5, 0]])
            )
            shear = np.array(
                [[1 + 0.001 * t, 0.3 * np.sin(2 * t), 0], [0, 1, 0], [0.1 * t**2, 0, 1]]
            )
            return (turn @ shear).tolist()

        def pulled_back(s):
            return ufl.inv(s.F) * s.stress * ufl.inv(s.F).T

        responses = {
            str(ij): cs.Integral(lambda s, ij=ij: pulled_back(s)[ij])
            for ij in [(0, 0), (0, 1), (1, 2)]
        }
        responses["plastic"] = cs.Integral(lambda s: s.plastic_strain)
        problem = homogeneous("hexahedron", cs.J2Plasticity(E, NU, YIELD, 12.0, kinematic=7.0), F)
        return problem.solve(np.linspace(0, 2, 11), responses).value

    assert sheared(1.3) == pytest.approx(sheared(0), rel=1e-9)


@pytest.mark.parametrize("finite", [False, True])
def test_zero_stress_and_pure_pressure(finite):
    design = box("hexahedron", (2, 2, 2))
    swell, modulus = design.parameter("swell", -0.02), design.parameter("E", E)
    design.parameter("shear", 0.0)

    def F(t):
        return [[1 + t * swell, design["shear"], 0], [0, 1 + t * swell, 0], [0, 0, 1 + t * swell]]

    material = cs.J2Plasticity(modulus, NU, YIELD, 12.0, kinematic=7.0, finite_strain=finite)
    responses = {
        ij: cs.PointValue(lambda s, ij=ij: s.stress[ij], (1, 0.5, 0.5)) for ij in [(0, 0), (0, 1)]
    }
    responses["mises"] = cs.Integral(lambda s: s.von_mises**2 + s.plastic_strain)
    result = homogeneous("hexahedron", material, F, design).solve(
        [0, 1], responses, wrt=list(design.parameters), method="direct"
    )
    K, G, stretch = E / (3 - 6 * NU), E / (2 + 2 * NU), 0.98 if finite else 1
    strain = np.log(0.98) if finite else -0.02
    rates = result.gradient_history
    assert result.history[0, 0] == pytest.approx([0, 3 * K * strain / stretch**3])
    assert rates[0, 0]["swell"] == pytest.approx(
        [0, 3 * K * (1 - 3 * strain * finite) / stretch**4]
    )
    assert rates[0, 0]["E"] == pytest.approx(result.history[0, 0] / E)
    assert rates[0, 1]["shear"] == pytest.approx([G, G / stretch**4])
    assert np.abs(list(rates["mises"].values())).max() < 1e-9


@pytest.mark.parametrize("cell", ["triangle", "quadrilateral"])
@pytest.mark.parametrize("degree", [1, 2])
def test_plastic_flow_does_not_lock(cell, degree):
    """Prandtl's punch reaches a limit load. A model that locks goes on rising."""
    design = box(cell, (40 // degree, 20 // degree), high=(4, 2))
    punch = cs.Displacement(lambda x: (x[1] > 1.999) & (x[0] < 1.001), y=cs.Ramp({0: 0, 1: -0.1}))
    supports = [cs.Roller(LEFT), cs.Displacement([BOTTOM, RIGHT], 0, 0), punch]
    problem = cs.Problem(
        design, cs.J2Plasticity(E, NU, YIELD, finite_strain=False), supports=supports, degree=degree
    )
    result = problem.solve(
        np.linspace(0, 1, 11), {"p": cs.Reaction(punch, "y") / -((2 + np.pi) * YIELD / np.sqrt(3))}
    )
    print(result.history["p"][[5, -1]], result.stats)
    assert 1 < result.value["p"] < 1.08
    assert result.value["p"] - result.history["p"][5] < 0.005


def test_newton_converges_quadratically(caplog):
    design = box("quadrilateral", (8, 3), high=(4, 1))
    bend = cs.Displacement(RIGHT, y=cs.Ramp({0: 0, 1: 0.5}))
    problem = cs.Problem(
        design,
        cs.J2Plasticity(E, NU, YIELD, cs.Voce(3, 9, 1)),
        supports=[cs.Displacement(LEFT, 0, 0), bend],
    )
    with caplog.at_level("DEBUG", "dolfinx_contact_sens"):
        problem.solve(np.linspace(0, 1, 6))
    runs = [record.args for record in caplog.records if "residual" in record.msg]
    # The last iterations of each step, once the plastic zone has settled.
    ends = [(a[1], b[1]) for a, b, c in zip(runs, runs[1:], runs[2:]) if c[0] == 0 < b[0]]  # noqa: B905
    assert len(ends) >= 4
    assert all(after < 1e5 * before**2 + 1e-14 and after < 1e-2 * before for before, after in ends)


def test_limit_load():
    load = cs.Traction(TOP, (0, cs.Ramp({0: 0, 1: 1.25 * YIELD})))
    problem = cs.Problem(
        box("quadrilateral", (2, 2)),
        cs.J2Plasticity(E, NU, YIELD, finite_strain=False),
        supports=[cs.Roller(LEFT), cs.Roller(BOTTOM)],
        loads=[load],
        axisymmetric=True,
    )
    with pytest.raises(cs.ConvergenceError, match="limit load") as caught:
        problem.solve([0.25, 0.5, 0.75, 1], {"u": cs.PointValue(lambda s: s.u[1], (0, 1))})
    assert caught.value.time == pytest.approx(0.8, abs=1e-3)
    assert caught.value.result.history["u"] == pytest.approx(
        np.array([0.25, 0.5, 0.75]) * 1.25 * YIELD / E
    )


@pytest.mark.parametrize(
    ("message", "arguments"),
    [
        ("yield_stress of J2Plasticity must be positive", (E, NU, 0)),
        ("nu of J2Plasticity", (E, 0.6, YIELD)),
        ("hardening of J2Plasticity must be zero or positive", (E, NU, YIELD, -1)),
        ("row 3 has 0.1", (E, NU, YIELD, [(0, 0), (0.2, 1), (0.1, 2)])),
        ("must not fall", (E, NU, YIELD, {0: 0, 0.1: 2, 0.2: 1})),
        ("starts with the stress 3", (E, NU, YIELD, [(0, 3), (0.1, 5)])),
        ("list of rows", (E, NU, YIELD, [0, 1, 2])),
    ],
)
def test_wrong_constants(message, arguments):
    with pytest.raises(cs.InputError, match=message):
        cs.J2Plasticity(*arguments)


def test_a_table_may_list_flow_stresses():
    def stress(table):
        problem = homogeneous(
            "triangle",
            cs.J2Plasticity(E, NU, YIELD, table, finite_strain=False),
            lambda t: [[1, 0.2], [0, 1]],
        )
        return problem.solve([1], {"s": cs.SmoothMax(lambda s: s.von_mises)}).value["s"]

    assert stress(np.array([(0, YIELD), (0.1, 6)])) == pytest.approx(6)
    assert stress([(0.1, 2)]) == pytest.approx(6)


@pytest.mark.parametrize("material", [cs.LinearElastic(10, 0.3), cs.MooneyRivlin(1.0, 0.3, 2e3)])
def test_plane_stress_equals_a_free_slab(material):
    def pulled(cell, **options):
        dim = dimension(cell)
        pull = cs.Displacement(TOP, y=0.4)
        supports = [
            cs.Roller(BOTTOM),
            cs.Displacement([LEFT, RIGHT], x=0),
            pull,
            *[cs.Roller(BACK)] * (dim == 3),
        ]
        responses = {"F": cs.Reaction(pull, "y")}
        responses |= {
            name: cs.PointValue(f, (2, 1, 1)[:dim])
            for name, f in (("t", lambda s: s.F[2, 2]), ("s", lambda s: s.stress[0, 0]))
        }
        return (
            cs.Problem(box(cell, (2, 2, 1)), material, supports=supports, degree=1, **options)
            .solve([1], responses)
            .value
        )

    assert pulled("triangle", plane_stress=True) == pytest.approx(pulled("hexahedron"), rel=1e-10)


def test_user_material_relaxes_with_the_time_step():
    design = box("triangle", (2, 2))
    material = maxwell(2.0, 900.0, 5.0, design.parameter("tau", 0.7))
    problem = homogeneous("triangle", material, lambda t: [[1, 0.01], [0, 1]], design)
    times = np.array([0, 0.1, 0.3, 1, 4])
    shear = {"shear": cs.PointValue(lambda s: s.stress[0, 1], (1, 0.5))}
    result = problem.solve(times, shear, wrt=["tau"], method="direct")

    def exact(tau):
        return 0.01 * (2 + 5 * np.cumprod(tau / (tau + np.diff(times, prepend=0))))

    assert result.history["shear"] == pytest.approx(exact(0.7), rel=1e-10)
    assert result.gradient_history["shear"]["tau"] == pytest.approx(
        exact(0.7 + 1e-30j).imag / 1e-30
    )


def test_user_material_must_return_its_state():
    material = cs.Inelastic(lambda F, old, dt: (F, {}), {"damage": 0})
    with pytest.raises(cs.InputError, match="new 'damage' of shape"):
        homogeneous("triangle", material, lambda t: np.eye(2))


def test_a_step_beyond_the_range_of_the_logarithm_is_divided():
    pull = cs.Displacement(TOP, y=cs.Ramp({0: 0, 1: 4}))
    supports = [cs.Roller(BOTTOM), cs.Roller(LEFT), pull]
    material = cs.J2Plasticity(E, NU, YIELD, 12.0)
    problem = cs.Problem(
        box("quadrilateral", (1, 1)), material, supports=supports, degree=1, axisymmetric=True
    )
    result = problem.solve([1], {"F": cs.Reaction(pull, "y") / (4 * np.pi)})
    assert len(result.steps) > 1
    assert result.value["F"] == pytest.approx((YIELD + 12 * np.log(5)) / (1 + 12 / E) / 5, rel=1e-9)
