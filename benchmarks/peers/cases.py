"""The problems that this package and its peers solve. Plain numbers, for any Python."""

E, NU = 10.0, 0.3  # Neo-Hookean, in both blocks.

# A frictionless sphere is pressed into the unit cube, of trilinear hexahedra on a fixed base.
SPHERE = {"cells": 20, "radius": 1.0, "depth": 0.1, "steps": 5}

# A circle is pressed into a block of Q2 cells, and then dragged with friction.
CIRCLE = {"cells": (40, 20), "size": (20.0, 10.0), "radius": 5.0, "depth": 1.5, "travel": 3.0}
CIRCLE_FRICTION, CIRCLE_STEPS = 0.3, 40

# Two steel beams in plane strain, clamped at x = 0. The tip of the upper one is pushed down.
# Each is (length, y of its lower face, cells along); mm and MPa.
BEAMS = {"lower": (70.0, 0.0, 70), "upper": (100.0, 5.1, 90)}
BEAM = {"height": 5.0, "across": 5, "push": 15.0, "steps": 20, "friction": 0.2}
STEEL = {"E": 200e3, "nu": 0.3, "yield_stress": 400.0, "hardening": 10e3}
