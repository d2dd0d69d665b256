"""Design sensitivity analysis with contact, for FEniCSx.

The names listed here and those in ``forms`` are the public interface.
"""

from . import _environment  # noqa: F401  # isort: skip

from . import forms
from ._caveats.caveat import Caveat
from ._check import GradientCheck, check_gradient
from ._contact.contact import Contact
from ._contact.obstacles import (
    Circle,
    Cylinder,
    Drive,
    LevelSet,
    Plane,
    Profile,
    Sphere,
    Spline,
    TriangulatedSurface,
)
from ._design.design import Design
from ._design.location import Point
from ._design.values import Ramp
from ._errors import ConvergenceError, InputError
from ._mesh_check import MeshCheck, check_mesh
from ._optimization.functional import value_and_gradient
from ._optimization.optimize import optimize
from ._optimization.optimum import Optimum
from ._problem import Problem
from ._result import Result
from ._sensitivity.responses import (
    ContactForce,
    Integral,
    PointValue,
    Reaction,
    Response,
    SmoothMax,
    ToolDisplacement,
)
from ._solid.hardening import Swift, Voce
from ._solid.inelastic import Inelastic
from ._solid.kernels import RKPM
from ._solid.loads import BodyForce, Force, Pressure, Traction, WeakForm
from ._solid.materials import (
    Hyperelastic,
    LinearElastic,
    MooneyRivlin,
    NeoHookean,
    StVenantKirchhoff,
)
from ._solid.plasticity import J2Plasticity
from ._solid.supports import Displacement, Roller
from ._table import read_table
from ._taylor import TaylorTest, taylor_test

__version__ = "0.1.0"

__all__ = [
    "RKPM",
    "BodyForce",
    "Caveat",
    "Circle",
    "Contact",
    "ContactForce",
    "ConvergenceError",
    "Cylinder",
    "Design",
    "Displacement",
    "Drive",
    "Force",
    "GradientCheck",
    "Hyperelastic",
    "Inelastic",
    "InputError",
    "Integral",
    "J2Plasticity",
    "LevelSet",
    "LinearElastic",
    "MeshCheck",
    "MooneyRivlin",
    "NeoHookean",
    "Optimum",
    "Plane",
    "Point",
    "PointValue",
    "Pressure",
    "Problem",
    "Profile",
    "Ramp",
    "Reaction",
    "Response",
    "Result",
    "Roller",
    "SmoothMax",
    "Sphere",
    "Spline",
    "StVenantKirchhoff",
    "Swift",
    "TaylorTest",
    "ToolDisplacement",
    "Traction",
    "TriangulatedSurface",
    "Voce",
    "WeakForm",
    "check_gradient",
    "check_mesh",
    "forms",
    "optimize",
    "read_table",
    "taylor_test",
    "value_and_gradient",
]
