"""The separate zones of a contact."""

import numpy as np
import pytest
from helpers import BOTTOM, TOP, box

import dolfinx_contact_sens as cs
from dolfinx_contact_sens._assembly.form import Pointwise
from dolfinx_contact_sens._contact.zones import SmallZones


def test_narrow_zones_are_summed_apart_and_a_wide_one_is_left_out():
    contact = cs.Contact(TOP, cs.Plane((0, 1), (0, -1)))
    design = box("quadrilateral", (60, 1), high=(60, 1))
    supports = [cs.Displacement(BOTTOM, 0, 0)]
    problem = cs.Problem(design, cs.LinearElastic(1, 0.3), supports=supports, contacts=[contact])
    [term] = problem._runner.model.contacts
    points = term.surface.points
    x = Pointwise(points, term.space.X[0]).values().reshape(-1, points.per_cell).mean(axis=1)
    chosen = (x < 2) | (np.abs(x - 5.5) < 2.5) | (x > 10)
    sums = SmallZones(term.surface, chosen).sums(np.column_stack([np.ones(len(x)), x]))
    assert sums[np.argsort(sums[:, 0])] == pytest.approx(np.array([[2, 2], [5, 27.5]]))
