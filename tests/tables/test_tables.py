"""CSV files as spreadsheets save them."""

import csv

import numpy as np
import pytest
from helpers import BOTTOM, LEFT, TOP, box

import dolfinx_contact_sens as cs

ROWS = [[0, 250], [0.015, 300.5], [0.2, 1250.75]]
PLAIN = "strain,stress\n0,250\n0.015,300.5\n0.2,1250.75\n"
SAME = [
    PLAIN,
    "0,250\n0.015,300.5\n0.2,1250.75",
    "Déformation;Contrainte\r\n0;250\r\n0,015;300,5\r\n0,2;1250,75\r\n",
    "sep=;\nstrain;stress\n0;250\n1,5E-02;300,5\n0,2;1.250,75\n",
    "Test 7, 20°;\n;;\n;strain;stress\n;-;MPa\n;0;250\n;;\n;0,015;300,5\n;0,2;1\u00a0250,75\n;;\n",
    'strain,stress\n"0","250"\n"0,015","300,5"\n"0,2","1250,75"\n',
    'strain,stress,note\n0%,250,yield\n1.5%,300.5,\n20%,"1,250.75","neck, slight"\n',
    "2024\nstrain\tstress\n0\t250\n0.015\t300.5\n\n0.2\t1250.75\nEnd of test\n",
    "# strain  stress\n  0     250\n  0.015 300.5\n# later\n  0.2   1250.75  \n",
    "strain, stress\r0, 250\r.015, +300.5\r2e-1, 1250.75\r",
]


def read(text, folder, encoding="utf-8", **options):
    (folder / "table.csv").write_bytes(text.encode(encoding))
    return cs.read_table(folder / "table.csv", **options)


@pytest.mark.parametrize("text", SAME)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_the_same_numbers_however_they_are_saved(text, encoding, tmp_path):
    assert read(text, tmp_path, encoding) == pytest.approx(np.array(ROWS))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("F;u\n1.250;2\n2.500;4\n", "ambiguous.*1.25.*1250.*decimal"),
        ("F\tu\n1,250\t2\n2,500\t4\n", "ambiguous"),
        ("strain,stress\n0,0,250,0\n0,015,300,5\n", "more cells than the header"),
        ("0,250\n0,015,300,5\n0.2,400\n", "line 2 has more numbers"),
        ("e;s\n0;250\n0,1;#DIV/0!\n0,2;300\n", "line 3, column 2, holds '#DIV/0!'"),
        ("e,s\n0,\n0.1,260\n0.2,300\n", "line 2, column 2"),
        ("e,s\n0,250\n0.1,260\n0.2,nan\n", "line 4, column 2"),
        ("e,s\nn/a,250\n0.1,260\n0.2,300\n", "line 2, column 1"),
        ("e,s\n0,250\n0.1,260\n#REF!,300\n", "line 4, column 1"),
        ("e;s\n0,1;250\n0.2;260\n", "line 3"),
        ("stress\nhigh\nlow\n", "no column of numbers"),
        ("", "no column of numbers"),
        ("Force\n0,5\n1,25\n", r"ambiguous.*\[0.0, 5.0\].*\[0.5\].*decimal=','"),
        ("0,5\n0,7\n1,2\n", "ambiguous"),
        ("Force\n1,250\n2,500\n", "ambiguous"),
        ("Force\n1.5\n#DIV/0!\n2.5\n", "line 3, column 1"),
        ("Force\n1.5\n2.5\nnan\n", "line 4, column 1"),
        ("Force\n0\n1,5\nlost\n2,5\n", "line 4, column 1"),
        ("Force\nabout 0.5\n1.5\n", "line 2, column 1"),
        ("t u F\n0 0 0\n1 1.2\n2 1 2.9\n", "line 3 has fewer cells"),
        ("PK\x03\x04", "Save the sheet as CSV"),
    ],
)
def test_a_file_that_is_ambiguous_or_wrong(text, message, tmp_path):
    with pytest.raises(cs.InputError, match=message):
        read(text, tmp_path)


def test_choices(tmp_path):
    text = "time;Force;u\ns;N;mm\n1;1.250;2\n2;2.500;4\n"
    assert read(text, tmp_path, decimal=",", columns=["u", "force"]).tolist() == [
        [2, 1250],
        [4, 2500],
    ]
    assert read(text, tmp_path, decimal=".", columns=[1]).tolist() == [[1.25], [2.5]]
    with pytest.raises(cs.InputError, match="Valid choices: 'time s', 'Force N', 'u mm'"):
        read(text, tmp_path, decimal=",", columns=["load"])


@pytest.mark.parametrize("delimiter", ",;\t")
def test_columns_with_gaps(delimiter, tmp_path):
    curves = "x1,F1,x2,F2\n0,0,0,0\n1,2,1,3\n2,3,,\n3,4,,\n4,5,,\n".replace(",", delimiter)
    assert len(read(curves, tmp_path, columns=["x1", "F1"])) == 5
    assert read(curves, tmp_path, columns=["x2", "F2"]).tolist() == [[0, 0], [1, 3]]
    sparse = "u,F,T\n0,0,20\n1,,21\n2,,22\n3,4,23\n4,,24\n".replace(",", delimiter)
    assert read(sparse, tmp_path, columns=[2])[:, 0].tolist() == [20, 21, 22, 23, 24]
    for columns in (None, [0, 1]):
        with pytest.raises(cs.InputError, match="line 3, column 2, has no number"):
            read(sparse, tmp_path, columns=columns)


TRAVEL = [0, 0.5, 1]
FORCE = [0, 1.2, 2.9]
SPACED = "0 0 0\n0.5 1.2 1\n1 2.9 2\n"
COMMAS = SPACED.replace(" ", ",")
TABS = SPACED.replace(" ", "\t")


@pytest.mark.parametrize(
    "text",
    [
        "# travel force time\n" + SPACED,
        "#travel force time\n" + SPACED,
        "% travel force time\n" + SPACED,
        "# 3 rows, 3 columns\n# Columns: travel force time\n" + SPACED,
        "# travel, force, time\n" + SPACED,
        "# travel force time\n" + COMMAS,
        "# travel,force,time\n" + COMMAS,
        "#\ttravel\tforce\ttime\n" + TABS,
        "Travel (mm) Force (kN) Time (s)\n" + SPACED,
        "Travel [mm] Force [k N] Time\n" + SPACED,
        "Travel / mm Force / kN Time / s\n" + SPACED,
        "Travel mm Force kN Time s\n" + SPACED,
        "Travel in mm Force in kN Time in s\n" + SPACED,
        "Travel  Force  Time since start\n" + SPACED,
        '"Travel (mm)" "Force (kN)" "Time since start"\n' + SPACED,
        "'Travel' 'Force' 'Time since start'\n" + SPACED,
        "Travel Force Time\n(mm) (kN) (s)\n" + SPACED,
        "Travel Force Time\n(mm) (kN)\n" + SPACED,
        "Travel (mm) Force (kN) Time (s)\n" + TABS,
        "Travel\t\tForce\t\tTime\n" + TABS,
        "Travel\tForce\tTime\n" + TABS.replace("\t", "\t\t"),
        "Travel, mm,Force, kN,Time, s\n" + COMMAS,
        "Travel (mm, mean),Force (kN, mean),Time\n" + COMMAS,
        "Travel,Force,Time,Remark\n" + COMMAS,
        "Travel,Force,Time\nmm,kN,s\nLVDT,cell,clock\n" + COMMAS,
        "Travel;Force\n0;0;20\n0,5;1,2;21\n1;2,9;22\n",
        "travel force\n0 0 start\n0.5 1.2\n1 2.9 end of test\n",
        "# travel force\n1 0 0\n2 0.5 1.2\n3 1 2.9\n",
        # R's write.table and write.csv.
        '"travel" "force"\n"1" 0 0\n"2" 0.5 1.2\n"3" 1 2.9\n',
        '"travel","force"\n"1",0,0\n"2",0.5,1.2\n"3",1,2.9\n',
        '"travel";"force";"id"\n"a";0;0;"x"\n"b";0,5;1,2;"y"\n"c";1;2,9;"z"\n',
        '"","travel","force"\n"1",0,0\n"2",0.5,1.2\n"3",1,2.9\n',
        # Pandas' to_csv and to_string.
        ",travel,force\n0,0.0,0.0\n1,0.5,1.2\n2,1.0,2.9\n",
        "\ttravel\tforce\n0\t0.0\t0.0\n1\t0.5\t1.2\n2\t1.0\t2.9\n",
        "   travel  force\n0     0.0    0.0\n1     0.5    1.2\n2     1.0    2.9\n",
        "   travel mm  force\n0        0.0    0.0\n1        0.5    1.2\n2        1.0    2.9\n",
        "time  travel  force\n 0.0     0.0    0.0\n         0.5    1.2\n 2.0     1.0    2.9\n",
    ],
)
def test_a_named_column_is_that_column(text, tmp_path):
    assert read(text, tmp_path, columns=["travel", "force"]).T.tolist() == [TRAVEL, FORCE]


@pytest.mark.parametrize(
    "text",
    [
        "Cross head Force Time\n" + SPACED,
        "Travel (mm) Force (kN)\n0 0 0 0\n1 0.5 1.2 7\n",
        "Force against travel\nCross head Force Time\n" + SPACED,
        "travel force\n1 0 0\n2 0.5 1.2\n",
        "travel;force\n1;0;0\n2;0,5;1,2\n",
        "time travel force\n2026-01-05 10:00 0 0\n2026-01-05 10:01 0.5 1.2\n",
    ],
)
def test_a_header_that_does_not_fit_leaves_the_numbers_of_the_columns(text, tmp_path):
    with pytest.raises(cs.InputError, match=r"'Force' is ambiguous: the header in line \d"):
        read(text, tmp_path, columns=["Force"])
    assert read(text, tmp_path, columns=[-1])[0, 0] == 0


def test_names_that_are_alike(tmp_path):
    text = "F;f;u (mm);u (in)\n1;2;3;4\n"
    assert read(text, tmp_path, columns=["f", "F", "U (in)"]).tolist() == [[2, 1, 4]]
    with pytest.raises(cs.InputError, match=r"columns \[2, 3\] are all called 'u'"):
        read(text, tmp_path, columns=["u"])


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("Force\n0\n1.2\n2.9\n", {}),
        ("0\n1.2\n2.9", {}),
        ("Force\n0\n1,2\n2,9\n", {}),
        ("0,00\n1,20\n2,90\n", {}),
        ("Force\n0,0\n1,2\n2,9\n", {"columns": ["Force"]}),
        ("# Peak force (kN)\n0,0\n1,2\n2,9\n", {"columns": ["Peak force"]}),
        ("Force\nkN\n0,0\n1,2\n2,9\n", {"columns": ["Force"]}),
        ("Force, kN\n0,0\n1,2\n2,9\n", {"columns": ["Force, kN"]}),
        ("Force, kN\n0,00\n1,20\n2,90\n", {"columns": ["Force"]}),
        ("0,0\n1,2\n2,9\n", {"decimal": ","}),
        ("0,0\n1,2\n2,9\n", {"delimiter": ";"}),
        ('Force\n"0,0"\n"1,2"\n"2,9"\n', {}),
        ("Force;\n0,0;\n1,2;\n2,9;\n", {}),
        ("Specimen 7 of 12\n\nForce\n0\n1.2\n2.9\nEnd of test\n", {}),
        ("Specimen;Force\nA;0,0\nB;1,2\nC;2,9\n", {"columns": ["Force"]}),
        ("Specimen,Force\nA,0\nB,1.2\nC,2.9\n", {"columns": ["Force"]}),
        (",Force\n0,0.0\n1,1.2\n2,2.9\n", {"columns": ["Force"]}),
        ('"Force"\n"1" 0\n"2" 1.2\n"3" 2.9\n', {"columns": ["Force"]}),
    ],
)
def test_a_single_column(text, options, tmp_path):
    assert read(text, tmp_path, **options).T.tolist() == [FORCE]


def test_pairs_of_integers_are_two_columns(tmp_path, caplog):
    pairs = [[0, 0], [1, 2], [2, 9]]
    assert read("u,F\n0,0\n1,2\n2,9\n", tmp_path).tolist() == pairs
    assert read("Test\n0,0\n1,2\n2,9\n", tmp_path, columns=[0, 1]).tolist() == pairs
    assert read("0,0\n1,2\n2,9\n", tmp_path, delimiter=",").tolist() == pairs
    assert read("0,0\n1,10\n", tmp_path).tolist() == [[0, 0], [1, 10]]
    assert read("1 250\n2 300\n", tmp_path).tolist() == [[1, 250], [2, 300]]
    assert not caplog.text
    assert read("0,0\n1,2\n2,9\n", tmp_path).tolist() == pairs
    assert 'decimal=","' in caplog.text


def stretched(hardening):
    pull = cs.Displacement(TOP, y=0.1)
    problem = cs.Problem(
        box("quadrilateral", (1, 1)),
        cs.J2Plasticity(200e3, 0.3, 250, hardening, finite_strain=False),
        supports=[cs.Roller(LEFT), cs.Roller(BOTTOM), pull],
        degree=1,
    )
    return problem.solve([1], {"F": cs.Reaction(pull, "y")})


def test_hardening_from_a_file(tmp_path):
    (path := tmp_path / "steel.csv").write_bytes(SAME[4].encode("utf-16"))
    assert stretched(path).value == stretched(ROWS).value
    for text in (PLAIN.replace("strain", "strain [%]"), "250,0\n300.5,0.015\n"):
        path.write_text(text)
        with pytest.raises(cs.InputError, match="in percent, or is no strain"):
            stretched(str(path))
    strains = np.linspace(0, 0.3, 5000)
    np.savetxt(path, np.column_stack([strains, 250 + 100 * (1 - np.exp(-20 * strains))]))
    assert stretched(path).value == pytest.approx(stretched(cs.Voce(100, 20)).value, rel=1e-4)


def test_names_stay_text_in_a_spreadsheet(tmp_path):
    problem = cs.Problem(
        box("triangle", (1, 1)), cs.LinearElastic(1, 0), supports=[cs.Displacement(TOP, 0, 0)]
    )
    names = ["=1+1", "-F", "@x", "1e5", "3-1", "TRUE", "mar 3", "a;=b", "é"]
    problem.solve([1, 2], dict.fromkeys(names, cs.Integral(lambda s: 1.5))).save(tmp_path / "r.csv")
    text = (tmp_path / "r.csv").read_text("utf-8")
    assert text.startswith("\ufeff")
    assert '"a;=b"' in text
    assert next(csv.reader(text[1:].splitlines()))[1:] == [f"'{n}" for n in names[:-2]] + names[-2:]
    assert cs.read_table(tmp_path / "r.csv", ["time", "-F"]) == pytest.approx(
        np.array([[1, 3], [2, 3]])
    )


@pytest.mark.parametrize("start", [0.0001, 0.002, 0.005])
def test_a_flow_curve_may_start_at_a_proof_stress(start, tmp_path):
    added = stretched([(0, 0), (start, 0), (0.2, 80)]).value
    (path := tmp_path / "steel.csv").write_text(f"e,s\n{start},250\n0.2,330\n")
    for flow in (path, [(start, 250), (0.2, 330)], {start: 250, 0.2: 330}):
        assert stretched(flow).value == pytest.approx(added, rel=1e-12)


@pytest.mark.parametrize("rows", [[(0.1, 250)], [(0.002, 10), (0.2, 80)], [(0.02, 250), (1, 300)]])
def test_added_stresses_may_start_late(rows):
    assert stretched(rows).value == stretched([(0, 0), *rows]).value


def test_a_late_flow_curve_keeps_its_meaning_as_the_yield_stress_changes():
    design = box("quadrilateral", (1, 1))
    stress = design.parameter("Y", 250.0)
    material = cs.J2Plasticity(200e3, 0.3, stress, [(0.002, 250), (0.01, 300)], finite_strain=False)
    supports = [cs.Roller(LEFT), cs.Roller(BOTTOM), cs.Displacement(TOP, y=0.1)]
    problem = cs.Problem(design, material, supports=supports, degree=1)
    responses = {"s": cs.PointValue(lambda s: s.von_mises, (1, 0.5))}
    for value in (250, 280, 500):
        design.update({"Y": value})
        assert problem.solve([1], responses).value["s"] == pytest.approx(value + 50)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("e,s\n0,0\n0.00125,250\n0.1,330\n", "over the total strain"),
        ("e,s\n0.0005,100\n0.001,200\n0.002,245\n0.004,255\n0.1,330\n", "over the total strain"),
        ("Total strain,Stress\n0.00125,250\n0.1,330\n", "lists total strains"),
        ("e,s\n0.002,253\n0.1,330\n", "but the yield stress is 250"),
    ],
)
def test_a_test_curve_is_no_hardening_table(text, message, tmp_path):
    (path := tmp_path / "steel.csv").write_text(text)
    with pytest.raises(cs.InputError, match=message):
        stretched(path)
