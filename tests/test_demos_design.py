"""The demo that takes a lug from a .geo file to a STEP file, at small size.

Numbers that are not compared with a formula come from runs of this demo.
"""

import json
import re

import numpy as np
import pytest
from helpers import ROOT, run

pytestmark = pytest.mark.costly


def rows(printed, label):
    """The named numbers in each line with that label."""
    lines = re.findall(rf"^ *{label}: (.*)$", printed, re.MULTILINE)
    pairs = ([item.rsplit(" ", 1) for item in line.split(", ")] for line in lines)
    return [{name: float(value) for name, value in line} for line in pairs]


def drawn(radius, taper, thickness):
    """The lug's volume and its thinnest wall, which is at a flank."""
    bore, offset, height, fillet, foot, a = 10, 3, 60, 8, 6, np.radians(taper)
    x = fillet - height
    y = (radius + fillet + (offset - x) * np.sin(a)) / np.cos(a)
    # Half of the outline is a polygon, with a sector added at the head and one cut at the fillet.
    corners = [
        (offset, 0),
        (offset + radius * np.sin(a), radius * np.cos(a)),
        (x - fillet * np.sin(a), y - fillet * np.cos(a)),
        (x, y),
        (-height - foot, y),
        (-height - foot, 0),
    ]
    u, v = np.transpose(corners)
    half = (u @ np.roll(v, -1) - v @ np.roll(u, -1) + (np.pi / 2 - a) * (radius**2 - fillet**2)) / 2
    return thickness * (2 * half - np.pi * bore**2), radius + offset * np.sin(a) - bore


def test_lug_optimization(tmp_path):
    printed = run(ROOT / "demos" / "lug_optimization.py", "--small", "--output", tmp_path)
    print(printed)
    (ratio,) = re.findall(r"e[+-]\d\d +(-?\d+\.\d{8})$", printed, re.MULTILINE)
    assert float(ratio) == pytest.approx(1, abs=1e-5)
    assert (tmp_path / "lugs.png").exists()
    result = json.loads((tmp_path / "result.json").read_text())
    assert result["warnings"] == []

    (start,), (shape,) = rows(printed, "first lug"), rows(printed, "best lug")
    first, best = rows(printed, "finer mesh")
    volume, wall = drawn(**{name: result["parameters"][name] for name in shape})
    assert volume == pytest.approx(drawn(**start)[0], rel=1e-3)
    assert rows(printed, "Volume") == [
        pytest.approx({"STEP file": volume, "model": volume}, rel=1e-4)
    ]
    assert [wall, best["wall"]] == pytest.approx([14, 14], rel=0.005)

    assert "The conditions for a minimum are met" in printed
    assert shape == pytest.approx({"radius": 23.92, "taper": 1, "thickness": 10.95}, rel=0.01)
    assert rows(printed, "Optimiser's meshes") == [
        pytest.approx({"first": 329.1, "best": 268.0}, rel=0.01)
    ]
    # The sixth digit of the best design changes its new mesh, and so its stress by half a percent.
    for case, stresses in {"along": (314.7, 252.8), "across": (242.0, 212.0)}.items():
        assert [first[case], best[case]] == pytest.approx(stresses, rel=0.01)
    (survives,) = re.findall(r"survives: (.*)%", printed)
    assert float(survives) > 90
    # The handbook has no friction, and its bar has a square end.
    for lug in (first, best):
        assert 1 < lug["hoop"] / lug["handbook's hoop"] < 1.35
