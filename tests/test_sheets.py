"""Sheets, as people save them."""

import csv
import io
import time
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rbdo import ProblemError
from rbdo.sheets import MAX_BYTES, read_column, read_sheet


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("sheets") / "sheet.csv"

    def save(content):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


@settings(max_examples=120, deadline=None, derandomize=True)
@given(
    values=st.lists(st.floats(allow_nan=False, allow_infinity=False), max_size=5),
    note=st.text('aü ,;"\n\t', max_size=6),
    separator=st.sampled_from(",;\t"),
    mark=st.sampled_from(".,"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
    end=st.sampled_from(["\n", "\r\n", "\r"]),
    above=st.sampled_from(["", "Größe\n", "Größe, rig 3\nRig;3\n\n", "sep={}\n", "größe{}\n\n"]),
    header=st.sampled_from(["größe", " Größe ", "GRÖSSE"]),
)
def test_what_a_spreadsheet_writes_is_read_back(
    saved, values, note, separator, mark, encoding, end, above, header
):
    values, text = [0.5, *values], io.StringIO()
    rows = [[f"r{k}", repr(v).replace(".", mark), note] for k, v in enumerate(values)]
    writer = csv.writer(text, delimiter=separator, lineterminator="\n")
    writer.writerows([["ID", header, "note"], *rows, [], ["", "", ""]])
    path = saved((above.format(separator) + text.getvalue()).replace("\n", end).encode(encoding))
    assert read_column(path, "größe").tolist() == values
    assert read_sheet(path, ["id", "größe"]).texts("id") == [row[0] for row in rows]


@settings(max_examples=200, deadline=None, derandomize=True)
@given(st.lists(st.sampled_from([*'x1.,;"\n\t []#-e\0', "sep=", "234", "\ufeff"])), st.booleans())
def test_any_text_is_read_or_refused(saved, pieces, named):
    with suppress(ProblemError):
        assert np.isfinite(read_column(saved("".join(pieces)), "x" if named else None)).all()


@pytest.mark.parametrize(
    ("text", "name", "values"),
    [
        ("1,5\n2,25\n", None, [1.5, 2.25]),
        ("Rig 3\n\nload\n[kN]\n1,5;\n\n2,25;\n", None, [1.5, 2.25]),
        ("Load\n1,5\n2,250\n", "load", [1.5, 2.25]),
        ("Load, kN\n1,5\n2\n", "Load, kN", [1.5, 2]),
        ("#  n   load\n   1   1.5D+01\n   2   −2\n", "load", [15, -2]),
        ("Load test 3\nn\tload\tm\n1\t\t3\n2\t5\t4\n", "load", [5]),
        ("n,load\n,(kN)\n1,1.5\n# again\nn,load\n2,1.234\n", "load", [1.5, 1.234]),
        ("n;load\n1;1,234\n", "load", [1.234]),
        ("n;load\n1;1.234\n2;1.234,5\n3;1 234,5\n", "load", [1234, 1234.5, 1234.5]),
        ("n;load\n0.5;1.234\n", "load", [1.234]),
        ('n,load\n1, "1,234" \n2,"1,234.5"\n', "load", [1234, 1234.5]),
        ("x[0, 0],x[0, 1]\n1,2\n", "x[0, 1]", [2]),
        ("x[0, 0] x[0,1]\n1 2\n", "x[0, 1]", [2]),
        (",load\n0,7\n", "load", [7]),
        ("E,e\n1,2\n", "e", [2]),
    ],
)
def test_a_column(saved, text, name, values):
    assert read_column(saved(text), name).tolist() == values


@pytest.mark.parametrize(
    ("text", "name", "words"),
    [
        ("load\n\n987\n1,234\n", "load", "Row 4, column 'load': 1,234 may mean 1.234 or 1234"),
        ('n,load\n1,"1,234"\n', "load", "Row 2.*may mean"),
        ("n;load\n2,5;1.234\n", "load", "Row 2.*may mean"),
        ("n\tload\n1\t2.5\n2\t1,234\n", "load", "Row 3.*may mean"),
        ('sep=;\nn;load\n"a\nb";1\n\n2;n/a\n', "load", "Row 6, column 'load': 'n/a' is no number"),
        ("n,load\n1,2,5\n", "load", "Row 2 has 3 cells.*semicolons"),
        ("n load m\n1 2 3\n1 3\n", "load", "Row 3 has 2 cells"),
        ('n,load\n1,2\n"2,3\n3,4\n', "load", "Row 3 has a quote"),
        ("n,load\n1,2\n2,3\nTotal,5\n", "load", "Row 4 holds 'Total'"),
        ("Rig\nn;Load (kN)\n1;2\n", "load", r"row 2 has no column 'load'.*'Load \(kN\)'"),
        ("n,max load\n1,2\n", "load", "no column 'load'"),
        ("load,load\n1,2\n", "load", "two columns 'load'"),
        ("1\n2\n", "load", "no header"),
        ("n,load\n1,98\n2,105\n", None, "Name the column"),
        ("load\n#DIV/0!\n2\n", None, "Row 2: '#DIV/0!' is no number"),
        ("load\n1\n1e999\n", None, "Row 3"),
        ("\n \n", "load", "empty"),
        (b"PK\x03\x04\x14\0", "load", "Save the sheet as CSV"),
    ],
)
def test_a_refusal_gives_the_row_and_the_cause(saved, text, name, words):
    with pytest.raises(ProblemError, match=f"sheet.csv: .*{words}"):
        read_column(saved(text), name)


def test_runs_with_ids_text_and_gaps(saved):
    text = "Runs\n\nid;X[0];stress;note\n007;1,5;2;=A1\n\nb;2;Failed;\nc;3\n"
    sheet = read_sheet(saved(text), ["id", "x[0]", "stress"], optional=["note", "other"])
    assert sheet.row_numbers == [4, 6, 7] and "other" not in sheet.places
    assert (sheet.texts("id"), sheet.texts("note")) == (["007", "b", "c"], ["=A1", "", ""])
    np.testing.assert_array_equal(sheet.numbers("stress", ["failed"]), [2, np.nan, np.nan])


def test_one_column_does_not_serve_two_names(saved):
    with pytest.raises(ProblemError, match="no column 'e'"):
        read_sheet(saved("E,f\n1,2\n"), ["e", "E"])


def test_a_sheet_past_the_limit_is_refused_at_once(saved):
    path, start = saved(b"1\n" * (MAX_BYTES // 2 + 1)), time.process_time()
    with pytest.raises(ProblemError, match="10,000,000 bytes"):
        read_column(path)
    assert time.process_time() - start < 1
