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
        ("stress\n250\n300\n", "no two columns"),
        ("", "no two columns"),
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
