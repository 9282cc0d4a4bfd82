import io
import os
import zipfile

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bench.errors import InputError
from bench.formats import text
from bench.formats.archive import open_zip
from bench.formats.tables.table import parse_table, read_table, stream_blocks
from bench.scenario.schema.quantities import LENGTH

SAMPLE = "name,x\nm\u00e3o \u00b0,1.5\n"


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "latin-1", "cp1252"]
)
def test_every_encoding_gives_the_same_text(encoding, newline):
    raw = SAMPLE.replace("\n", newline).encode(encoding)
    assert text.decode(raw, "f") == SAMPLE
    assert "".join(text.text_blocks(io.BytesIO(raw), "f", size=3)) == SAMPLE


def test_what_is_not_a_text_file_is_refused(tmp_path):
    (tmp_path / "binary").write_bytes(bytes(range(256)))
    with (tmp_path / "huge").open("wb") as stream:
        stream.truncate(2**30)
    os.mkfifo(tmp_path / "pipe")
    causes = {"binary": "binary", "absent": "no such file", "": "folder", "huge": "limit", "pipe": "regular"}
    for name, cause in causes.items():
        with pytest.raises(InputError, match=cause):
            text.read_text(tmp_path / name)


@pytest.mark.parametrize(
    "saved",
    [
        "x,y\n1.5,2\n-3,4e-2\n",
        "X;Y;\n1,5;2;\n-3;4e-2;\n",
        "Run 7, 2024\nx and y of the coil\n\nx,y\n1.5,2\n\n,\n-3,0.04",
        "sep=;\nx;y\n1,5;2\n-3;0,04\n",
        '"x","y"\n"1,5","2"\n"-3","0,04"\n',
        "# x y\n  1.5   2\n# remark\n  \u22123   4D-2\n",
        "y\tx\tnote\n2\t1,5\ta, b\n0,04\t-3\t\n",
        "x (mm),y\n1500,2\n-3000,0.04\n",
        "x,y\nmm,T\n1500,2\n-3000,0.04\n",
        ",x,y\n0,1.5,2\n1,-3,0.04\n",
        "x,y\n1.5,2\nx,y\n-3,0.04\n",
        '"x\n(mm)",note,y\n1500,"one\n\n""two"", 3",2\n-3000,"a\nb",0.04\n',
        'x,note,y\n1.5,1",2\n-3,2",0.04\n',
        'x,y,note\n1.5,2,"\n-3,0.04,"\n',
    ],
)
def test_a_table_reads_the_same_however_it_was_saved(saved):
    table = parse_table(saved, "f", ["x", "y"])
    assert table.numbers("x", LENGTH).tolist() == [1.5, -3]
    assert table.numbers("y").tolist() == [2, 0.04]


@pytest.mark.parametrize(
    ("saved", "message"),
    [
        ("title\n\nx,y\n1,2\n\n3,oops\n", "f: line 6: column 'y': 'oops' is not a finite number"),
        ('x,y,note\n1,2,"a\nb"\n3,oops\n', "line 4: column 'y'"),
        ("x,y\n1,2\n3,nan\n", "line 3.*not a finite"),
        ("x,y\n1,2\n3\n", "line 3: column 'y': the value is missing"),
        ("x,y\n1,2\n3,4,5\n", "line 3: has 3 values"),
        ("x,y\n1,2\n#N/A,4\n", "line 3: column 'x'"),
        ("x;y\n1;1,234\n3;4.5\n", "line 2.*decimal point"),
        ("x,y\n1,1_0\n", "line 2.*not a finite"),
        ("x,y,y\n1,2,3\n", "2 columns named"),
        ("x,yy\n1,2\n", "did you mean 'yy'"),
        ("x (kg),y\n1,2\n", "not a unit of length"),
        ("1,2\n3,4\n", "no header"),
        (" \n", "empty"),
    ],
)
def test_a_bad_table_names_the_place_and_the_cause(saved, message):
    with pytest.raises(InputError, match=message):
        table = parse_table(saved, "f", ["x", "y"])
        table.numbers("x", LENGTH), table.numbers("y")


@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1), st.sampled_from(",;\t"))
def test_numbers_come_back_exactly_by_either_parser(values, separator):
    for quote in ("", '"'):
        rows = "".join(f"{row}{separator}{quote}{value!r}{quote}\n" for row, value in enumerate(values))
        assert parse_table(f"n{separator}v\n{rows}", "f").numbers("v").tolist() == values


def test_line_numbers_run_on_across_blocks():
    stream = io.BytesIO(b"x,y\n" + b"1.000000000,2.000000000\n" * 200_000 + b"1,?\n")
    with pytest.raises(InputError, match="line 200002"):
        for table in stream_blocks(stream, "f"):
            table.numbers("y")


def test_a_workbook_gives_the_sheet_that_has_the_columns(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes", "none"])
    sheet = book.create_sheet("Data")
    for row in (["A title"], [], [None, "X", "y"], [None, 0.125, "2,5"], [None, 3, "bad"]):
        sheet.append(row)
    book.save(tmp_path / "book.xlsx")
    table = read_table(tmp_path / "book.xlsx", ["x", "y"])
    np.testing.assert_array_equal(table.numbers("x"), [0.125, 3])
    with pytest.raises(InputError, match="sheet 'Data': row 5"):
        table.numbers("y")
    book.copy_worksheet(sheet)
    book.save(tmp_path / "book.xlsx")
    with pytest.raises(InputError, match="could each be the table"):
        read_table(tmp_path / "book.xlsx", ["x", "y"])


def test_an_archive_that_expands_too_far_is_refused_unread(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w", zipfile.ZIP_DEFLATED, compresslevel=3) as archive:
        archive.writestr("zeros", bytes(40 * 2**20))
    with pytest.raises(InputError, match="times its size"), open_zip(tmp_path / "a.zip"):
        pass
