"""Files, pictures and the progress bar."""

import csv
import io
import json
import xml.etree.ElementTree as ET

import matplotlib.image
import models
import numpy as np
import pytest
from helpers import Study

import dolfinx_contact_sens as cs


@pytest.fixture(scope="module")
def case():
    problem, times, responses = models.pressed("triangle", 2)(Study())
    return problem, times, {"drag": responses["drag"], "=load": responses["load"]}


def test_paraview_fields(case, tmp_path):
    result = case[0].solve(*case[1:], wrt=["radius"], output=tmp_path / "run")
    steps = ET.parse(tmp_path / "run" / "fields.pvd").findall(".//DataSet")
    assert [float(step.get("timestep")) for step in steps] == models.TIMES
    piece = ET.parse(tmp_path / "run" / steps[-1].get("file")).find(".//Piece").get("Source")
    grid = ET.parse(tmp_path / "run" / piece)
    data = {
        a.get("Name"): np.array(a.text.split(), float)
        for a in grid.findall(".//PointData/DataArray")
    }
    X = np.array(grid.find(".//Points/DataArray").text.split(), float).reshape(-1, 3)
    for name, function in (
        ("displacement", result.displacement),
        ("d_displacement_d_radius", result.displacement_sensitivity["radius"]),
    ):
        assert data[name].reshape(-1, 3)[:, :2].ravel() == pytest.approx(
            function.x.array, abs=1e-12
        )
    top = np.flatnonzero(X[:, 1] > 0.999)
    top = top[np.argsort(X[top, 0])]
    pressure = data["contact_pressure"][top]
    total = np.sum(pressure[:-2:2] + 4 * pressure[1::2] + pressure[2::2]) / 18
    assert total == pytest.approx(-result.value["=load"], rel=0.02)
    assert set(data["contact_status"][top]) >= {0, 2}
    assert not data["contact_pressure"][X[:, 1] < 0.999].any()
    assert data["stress"].reshape(-1, 9)[top, 4].min() == pytest.approx(-pressure.max(), rel=0.3)
    assert data["von_mises"].max() > 0


def test_adios_output(case, tmp_path):
    case[0].solve([0.5], output=tmp_path / "run.bp")
    assert b"contact_pressure" in b"".join(
        file.read_bytes() for file in (tmp_path / "run.bp").iterdir()
    )


def test_output_is_checked_before_the_solve(case, tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(cs.InputError, match="Cannot write"):
        case[0].solve([1], output=tmp_path / "file" / "run", callback=lambda result: pytest.fail())


def test_json_and_csv(case, tmp_path):
    result = case[0].solve(*case[1:], wrt=["radius", "E"])
    result.save(tmp_path / "result.json")
    result.save(tmp_path / "result.csv")
    stored = json.loads((tmp_path / "result.json").read_text())
    assert (stored["version"], stored["value"], stored["gradient"]) == (
        1,
        result.value,
        result.gradient,
    )
    assert stored["stats"]["cutbacks"] == result.stats.cutbacks == result.stats["cutbacks"]
    assert stored["parameters"]["radius"] == 2.1
    rows = list(csv.DictReader((tmp_path / "result.csv").read_text().splitlines()))
    assert [float(row["'=load"]) for row in rows] == result.history["=load"].tolist()
    assert [float(row["d(drag)/d(E)"]) for row in rows] == result.gradient_history["drag"][
        "E"
    ].tolist()
    with pytest.raises(cs.InputError, match=r"'\.json', '\.csv'"):
        result.save(tmp_path / "result.xlsx")


@pytest.mark.parametrize("cell", ["quadrilateral", "hexahedron"])
def test_pictures_show_the_result_and_not_the_present_state(cell, tmp_path):
    problem, times, responses = models.pressed(cell, 1, penalty=True)(Study())
    result = problem.solve(times, {"drag": responses["drag"]}, wrt=["radius"])

    def pictures():
        result.plot_deformed(tmp_path / "0.png")
        result.plot_pressure(tmp_path / "1.png")
        result.plot_history(tmp_path / "2.png", "drag")
        return [matplotlib.image.imread(tmp_path / f"{i}.png") for i in range(3)]

    first = pictures()
    assert all(np.ptp(picture[..., :3], axis=2).mean() > 1e-3 for picture in first)
    problem.design.update({"radius": 2.2, "shape": 0.1})
    problem.solve([0.5])
    assert all(map(np.array_equal, pictures(), first))


@pytest.mark.parametrize("terminal", [False, True])
def test_progress_bar_and_callback(case, monkeypatch, terminal):
    screen, seen = io.StringIO(), []
    screen.isatty = lambda: terminal
    monkeypatch.setattr("sys.stderr", screen)
    result = case[0].solve(
        *case[1:], callback=lambda part: seen.append((part.times[-1], part.value["drag"]))
    )
    assert ("/6" in screen.getvalue()) == terminal
    assert seen == list(zip(models.TIMES, result.history["drag"], strict=True))
