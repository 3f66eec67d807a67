import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from drivers.support.errors import InputError
from recordings.geometry_files import read_geometry
from recordings.importing import ChoiceNeeded
from tests.recordings.making import noise

X = np.round(noise((30, 3), float), 4)
Z = X + 1j * X[::-1]
BODY = "".join(",".join(map(str, row)) + "\n" for row in X.tolist())
CLEAN = "a,b,c\n" + BODY
TIMED = "".join(f"{n / 8000:.6f},{line}\n" for n, line in enumerate(BODY.split()))


def continental(text):
    return text.replace(",", ";").replace(".", ",")


@pytest.fixture
def text(tmp_path):
    def save(contents, encoding="utf-8", name="A.CSV"):
        (tmp_path / name).write_bytes(contents.encode(encoding))
        return tmp_path / name

    return save


FORMS = {
    "no header": BODY,
    "semicolons": continental(CLEAN),
    "tabs": CLEAN.replace(",", "\t"),
    "tabs and decimal commas": continental(CLEAN).replace(";", "\t"),
    "spaces": CLEAN.replace(",", "   "),
    "spaces and decimal commas": continental(BODY).replace(";", " "),
    "comma and space": BODY.replace(",", ", "),
    "quoted": '"' + continental(BODY).replace(";", '","').replace("\n", '"\n"')[:-1],
    "titles": "Chamber, 3 May\n2024\nRate,8000\n\n" + CLEAN,
    "padded title": "sep=;\nChamber;;\n;;\n" + continental(CLEAN) + ";;\n",
    "empty rows": CLEAN.replace("\n", "\n\n,,\n"),
    "comments": "# a b c\n" + BODY + "# end\n",
    "trailing commas": CLEAN.replace("\n", ",\n"),
    "empty first column": "," + CLEAN.replace("\n", "\n,"),
    "old Mac": CLEAN.replace("\n", "\r"),
    "typeset minus": CLEAN.replace("-", "−"),
    "pandas": ",0,1,2\n" + "".join(f"{n},{line}\n" for n, line in enumerate(BODY.split())),
    "numbered columns": "0,1,2\n" + BODY,
    "units": "a,b,c\nV,[Volt],(v)\n" + BODY,
    "words": CLEAN.replace("\n", ",ok\n"),
    "wide digits": CLEAN.replace("1", "１").replace(".", "．"),
    "count": "Sample,a,b,c\n" + "".join(f"{n},{line}\n" for n, line in enumerate(BODY.split())),
    "channels in rows": "\n".join(",".join(map(str, row)) for row in X.T.tolist()),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_samples(imported, text, form):
    assert_array_equal(imported(text(FORMS[form])).samples, X)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_every_encoding(imported, text, encoding):
    contents = ("Größe in µV\n" + CLEAN).replace("\n", "\r\n")
    assert_array_equal(imported(text(contents, encoding)).samples, X)


@pytest.mark.parametrize(
    ("contents", "rate_hz"),
    [
        (TIMED, 8000),
        ("Time (s),a,b,c\n" + TIMED, 8000),
        (continental("t [ms],a,b,c\n" + TIMED), 8e6),
        ("when,a,b,c\n" + "".join(f"2024-05-03T10:00:0{line}\n" for line in TIMED.split()), 8000),
        ("time,a,b,c\n" + TIMED.replace("0.003625", "0.004000"), None),
    ],
)
def test_a_time_column_gives_the_rate_and_is_no_channel(imported, text, contents, rate_hz):
    result = imported(text(contents))
    assert_array_equal(result.samples, X)
    assert result.info.sample_rate_hz == rate_hz
    assert ("not evenly spaced" in result.warnings) == (rate_hz is None)


def test_the_user_can_overrule_the_time_column(imported, text):
    assert imported(text(TIMED), time_column="no").info.channels == 4
    assert_array_equal(imported(text(BODY), time_column="yes").samples, X[:, 1:])


@pytest.mark.parametrize(
    "spelt",
    ["{0}{1:+}i", "{0}{1:+}j", " ({0}{1:+}j)", "{0} + {1}i", "{0}{1:+}*I", "{0:e}{1:+e}i"],
)
@pytest.mark.parametrize("style", [str, continental, lambda text: text.replace(",", "  ")])
def test_complex_numbers(imported, text, spelt, style):
    lines = (",".join(spelt.format(z.real, z.imag) for z in row) for row in Z.tolist())
    assert_array_equal(imported(text(style("\n".join(lines)))).samples, Z)


def test_a_complex_number_that_comes_late(imported, text):
    assert imported(text("1.5,2\n" * 40_000 + "3,4i\n")).samples[-2:].tolist() == [
        [1.5, 2],
        [3, 4j],
    ]


@pytest.mark.parametrize("header", ["I0,Q0,I1,Q1", "ch1_re,ch1_im,ch2_re,ch2_im"])
def test_named_iq_columns_are_paired(imported, text, header):
    assert imported(text(header + "\n1,2,3,4" * 9)).samples[0].tolist() == [1 + 2j, 3 + 4j]


@pytest.mark.parametrize("line", [2, 3, 17, 31])
@pytest.mark.parametrize(
    "row", ["1.5,2.5", "1,2,3,4", "1.5,x,3", "1.5,,3", "1,2,1_0", "#N/A,1,2", "(1.5),2,3"]
)
def test_a_faulty_row_is_reported_by_its_line(imported, text, line, row):
    lines = CLEAN.split()
    lines[line - 1] = row
    with pytest.raises(InputError, match=f"line {line}:"):
        imported(text("\n".join(lines)))


@pytest.mark.parametrize(
    ("contents", "point", "comma"),
    [("12,5\n3,25\n", [12, 5], [12.5]), ("1,234\t5\n2,500\t7\n", [1234, 5], [1.234, 5])],
)
def test_an_ambiguous_comma_is_asked_about(imported, text, contents, point, comma):
    with pytest.raises(ChoiceNeeded, match="--decimal"):
        imported(text(contents))
    assert imported(text(contents), decimal="point").samples[0].tolist() == point
    assert imported(text(contents), decimal="comma").samples[0].tolist() == comma


@pytest.mark.parametrize(
    "contents", ["1.234,5;2\n0,5;3\n", "1,234.5\t2\n0.5\t3\n", "1 234,5;2\n0,5;3\n"]
)
def test_thousands_marks(imported, text, contents):
    assert imported(text(contents)).samples.tolist() == [[1234.5, 2], [0.5, 3]]


def test_a_column_of_numbers_with_units_is_not_taken_for_labels(imported, text):
    with pytest.raises(InputError, match=r"line 2: '1\.5 V'"):
        imported(text("a,b,c\n" + "1.5 V,2.5,3.5\n" * 9))


POSITIONS = [[0.0, 0.5, 0.0], [0.25, -0.5, 0.0], [1.5, 0.125, 0.0]]
GEOMETRIES = {
    "plain.csv": "0,0.5\n0.25,-0.5\n1.5,0.125\n",
    "NAMED.CSV": "My array\n\nName;Y (mm);X (mm)\nA;500;0\nB;-500;250\nC;125,0;1500\n",
    "units.csv": "x,y\ncm,cm\n0,50\n25,-50\n150,12.5\n",
    "counted.txt": "1 0 0.5 0\n2 0.25 -0.5 0\n3 1.5 0.125 0\n",
    "labelled.tsv": "mic 1\t0\t0.5\nmic 2\t0.25\t-0.5\nmic 3\t1.5\t0.125\n",
    "a.toml": f"[Array]\npositions_m = {POSITIONS}\n",
    "a.xml": '<?xml version="1.0" encoding="utf-8"?><MicArray name="é">'
    + "".join(f'<pos Name="P" x="\t{x} " y="{y}" z="{z}"/>' for x, y, z in POSITIONS)
    + "</MicArray>",
}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("name", GEOMETRIES)
def test_geometry_files(text, name, encoding):
    assert_allclose(read_geometry(text(GEOMETRIES[name], encoding, name)).positions_m, POSITIONS)


def test_geometry_in_wavelengths(text):
    settings = read_geometry(text("x_wavelengths\n0\n-0.5\n"))
    assert settings.positions_wavelengths == ((0, 0, 0), (-0.5, 0, 0))


@pytest.mark.parametrize(
    ("name", "contents", "words"),
    [
        ("a.csv", "1,0.5,0.1\n2,0.7,0.2\n3,0.9,0.3\n", "which columns"),
        ("a.csv", "x (ft),y\n1.5,2\n", "Unknown unit"),
        ("a.csv", "r,phi\n1.5,2\n", "no column called x"),
        ("a.csv", "x,y\n1.5,2\n2.5\n3.5,1\n", "line 3"),
        ("a.csv", "x,y\n" + "0.5,1\n" * 1025, "limit"),
        ("a.xml", '<!DOCTYPE a [<!ENTITY e "1">]><a><pos x="&e;" y="0"/></a>', "DOCTYPE"),
        ("a.xml", '<Calib><pos Name="1" factor="2"/></Calib>', "needs numbers"),
        ("a.toml", "carrier_hz = 1e9\n", "gives no spacing"),
    ],
)
def test_faulty_geometry_files(text, name, contents, words):
    with pytest.raises(InputError, match=words):
        read_geometry(text(contents, name=name))


@pytest.mark.outside
def test_every_geometry_that_acoular_ships():
    from pathlib import Path

    import acoular

    paths = [
        p for p in (Path(acoular.__file__).parent / "xml").glob("*.xml") if "calib" not in p.name
    ]
    assert len(paths) > 10
    for path in paths:
        assert_array_equal(read_geometry(path).positions_m, acoular.MicGeom(file=path).pos_total.T)
