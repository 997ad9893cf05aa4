import numpy as np
import openpyxl
import pytest

from jaxppg._core.errors import DataError
from jaxppg._core.tables import read_table

PLAIN = "Time [s],PPG\n0,1234.5\n0.02,-0.25\n0.04,\n0.06,7\n"
GERMAN = PLAIN.replace(",", ";").replace(".", ",")
SAVED = {
    "plain": PLAIN.encode(),
    "bom": PLAIN.encode("utf-8-sig"),
    "utf-16 and tabs": PLAIN.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": PLAIN.encode("utf-16-be"),
    "code page": f"Größe, gemessen\n{GERMAN}".encode("cp1252"),
    "windows lines": PLAIN.replace("\n", "\r\n").encode(),
    "mac lines": PLAIN.replace("\n", "\r").encode(),
    "decimal commas": GERMAN.encode(),
    "grouped": GERMAN.replace("1234", "1.234").encode(),
    "declared separator": f"sep=;\n{GERMAN}".encode(),
    "quoted commas": b'Time [s],PPG\n0,"1234,5"\n"0,02","-0,25"\n"0,04",\n"0,06",7\n',
    "title and empty rows": f"Subject 1,\nRate,50\n,\n\n{PLAIN},\n\n".encode(),
    "empty columns": "".join(f",{line},,\n" for line in PLAIN.splitlines()).encode(),
    "comments and a total": f"# from a sensor\n{PLAIN}# end\nTotal,1241.25\n".encode(),
    "units under the names": PLAIN.replace("Time [s],PPG", "TIME , ppg\ns,a.u.").encode(),
    "savetxt": b"# time ppg\n0 1.2345e+03\n0.02  -2.5e-01\n0.04 nan\n0.06 7\n",
    "full-width digits": PLAIN.replace("1234.5", "１２３４．５").encode(),
    "markdown": f"```csv\n{PLAIN}```\n".encode(),
    "typeset minus": PLAIN.replace("-", "−").encode(),
}


def read(tmp_path, content, **options):
    (tmp_path / "table.csv").write_bytes(content)
    return read_table(tmp_path / "table.csv", **options)


@pytest.mark.parametrize("expect", [(), ("ppg",)])
@pytest.mark.parametrize("way", SAVED)
def test_one_table_saved_in_many_ways(way, expect, tmp_path):
    if way == "title and empty rows" and not expect:
        expect = ("time",)
    table = read(tmp_path, SAVED[way], expect=expect)
    np.testing.assert_array_equal(table.numbers("time"), [0, 0.02, 0.04, 0.06])
    np.testing.assert_array_equal(table.numbers("ppg"), [1234.5, -0.25, np.nan, 7])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("cell", ["Zoë", "É", "±5 µV", "“Ça…”", "Åsa Öberg-Müßig", "\x1b[2J"])
def test_a_name_is_read_alike_in_every_encoding(cell, encoding, tmp_path):
    table = read(tmp_path, f"name,note\n{cell},x\n".encode(encoding))
    assert list(table.text("name")) == [cell]


def test_a_stray_legacy_byte_leaves_the_rest_as_utf_8(tmp_path):
    table = read(tmp_path, "name,note\nZoë,".encode() + "café".encode("cp1252"))
    assert (*table.text("name"), *table.text("note")) == ("Zoë", "café")


def test_a_workbook(tmp_path):
    workbook = openpyxl.Workbook()
    for row in (["My study"], [], ["video", "fps"], ["a.mp4", 29.97]):
        workbook.active.append(row)
    workbook.save(tmp_path / "table.xlsx")
    table = read_table(tmp_path / "table.xlsx", expect=["video"])
    assert (*table.text("video"), *table.numbers("fps"), *table.lines) == ("a.mp4", 29.97, 4)


@pytest.mark.parametrize(
    ("content", "columns"),
    [
        (b"ppg\n1,5\n2,5\n1,25\n", [[1.5, 2.5, 1.25]]),
        (b"0,5\n-0,25\n1,05\n", [[0.5, -0.25, 1.05]]),
        (b"0,512\n33,520\n67,490\n", [[0, 33, 67], [512, 520, 490]]),
        (b"1000,05\n1033,07\n1067,04\n", [[1000.05, 1033.07, 1067.04]]),
        (b"0,5 1,5\n1,0 2,5\n", [[0.5, 1], [1.5, 2.5]]),
        (b"t;v\n967;0,5\n1.000;0,25\n", [[967, 1000], [0.5, 0.25]]),
    ],
)
def test_commas_are_told_from_separators_by_the_rest_of_the_file(content, columns, tmp_path):
    table = read(tmp_path, content)
    assert [table.numbers(column).tolist() for column in range(table.width)] == columns


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"3,52\n1,47\n2,5\n", "'3,52' could be two columns or one number"),
        (b't,v\n1,"1,234"\n2,"2,500"\n', "line 2: the comma in '1,234' could mark decimals"),
        (b"t;v\n1;980\n2;1.020\n", "line 3: the point in '1.020' could mark decimals"),
        (b"t,v\n0,5,1,5\n1,5,2,5\n", "line 2 has 4 cells under a header of 2"),
        (b"t;v\n1;0,5\n2;0.25\n3;1\n", "line 3: '0.25' is not a number with ','"),
        (b"t,v\n1,2\n2,#REF!\n3,4\n", "line 3: '#REF!' is not a number"),
        (b"t,v,V\n1,2,3\n", "two columns named 'v'"),
        (b"t,w\n1,2\n", "no column 'v'. Its columns are: t, w"),
        (b"t,v\n", "no rows of data"),
        (b"", "no rows of data"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1\0\0\0\0\x3e\0", "not a text table"),
        (b"PK\x03\x04 cut", "not an .xlsx workbook"),
    ],
)
def test_what_cannot_be_settled_is_named(content, message, tmp_path):
    with pytest.raises(DataError, match=message):
        read(tmp_path, content).numbers("v")
