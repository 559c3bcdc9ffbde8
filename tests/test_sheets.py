"""Sheets, as people save them."""

import csv
import io
import re
import time
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rbdo import ProblemError
from rbdo.sheets import MAX_BYTES, read_column, read_measurements, read_sheet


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
        ("note,load\nfine\0,2\n", "load", [2]),
        (
            "load,note\n1,at 2 °C\n5,ok\n3,at 3 °C\n8,ok\n6,at 4 °C\n7,ok\n",
            "load",
            [1, 5, 3, 8, 6, 7],
        ),
        ("load [kN],load\n1,2\n", "load", [2]),
        ("x[0] [mm],x[1] [mm]\n1,2\n", "x[1]", [2]),
        ("n,load\n-,kN\n1,2\n", "load", [2]),
        ("n,load,m\nNo.,kip-ft,furlong\n1,2,3\n", "load", [2]),
        ("load\nkN/m²\n2\n", "load", [2]),
        ("Load test\nn load\n- kN\n1 2\n", "load", [2]),
        ("%eval_id interface load\n1 NO_ID 2\n", "load", [2]),
        ("% Model: a.mph\n% x (m)   load (N/m^2)\n1 2\n", "load", [2]),
        ("% x   von Mises (Pa)   load (N) @ t=0\n1 5 2\n", "load", [2]),
        ("% Model,a.mph\n% load (N),x\n2,1\n", "load", [2]),
        ("#\tload\tm\n7\t3\n", "load", [7]),
        ("#\tload\tm\n1\t7\n2\t8\n", "load", [7, 8]),
        ("# ,P1 - load [N],P2 - m\n#\nName,P2,P1\nDP 0,1,2\n", "load", [2]),
        ("# ,P1 - load [N],P2 - m\nName,P1,P2\nDP 0,1,2\n", "P2", [2]),
        ("Name,P1 - load\nUnits,N\nDP 0 (Current),2\n", "load", [2]),
        ("n,load\n# 11,1\n# 12,2\n", "load", [1, 2]),
        ("n load\n# 11 1\n# 12 2\n", "load", [1, 2]),
        ("load\n1.950\n975\n2.100\n", "load", [1950, 975, 2100]),
        ("1.950\n975\n2.100\n", None, [1950, 975, 2100]),
        ("n;load\n1;1.950\n2;975\n", "load", [1950, 975]),
        ("load,m\n5,1\n", "load", [5]),
        ("Load, kN\n1,5\n", "load", [1.5]),
        ("n\tload\n1\t1,950\n2\t975.5\n", "load", [1950, 975.5]),
        ("n;load\n1;1,950\n2;2\n", "load", [1.95, 2]),
        ("load\n1.950\n0.975\n", "load", [1.95, 0.975]),
    ],
)
def test_a_column(saved, text, name, values):
    found = read_measurements(saved(text), name)
    assert (found.values.tolist(), found.doubts) == (values, ())


@pytest.mark.parametrize(
    "header",
    ["load [kN]", "Load (N/mm^2)", "load / kN", "load/kN", "LOAD in kN", "load, kN", "load_kN"],
)
def test_a_unit_beside_the_name(saved, header):
    assert read_column(saved(f"n;{header}\n1;2\n"), "load").tolist() == [2]


@pytest.mark.parametrize(
    ("text", "name", "values", "words"),
    [
        ("load\n1.950\n2.100\n", "load", [1.95, 2.1], "Row 2.*1.950 or 1950.*first"),
        ("n,load\n1,1.950\n2,975\n", "load", [1950, 975], "Row 2.*second"),
        ("n,load\n1,5\n# 2,6\n3,7\n", "load", [5, 7], "row 3, with values behind"),
        ("load,m\n5,1\n#6,1\n7,1\n", "load", [5, 7], "row 3, with values behind"),
        ("load,m\n5,1\n7,1\nEnd of test\n", "load", [5, 7], "row 4, with text"),
        ("n,load\n1,5\n2,7\n3,8\nNominal,40\n", "load", [5, 7, 8, 40], "row 5 for data"),
        ("104,98\n97,11\n101,99\n", None, [104.98, 97.11, 101.99], "may be two columns"),
        *(
            (f"n;load\n1;{word}\n2;5\n", "load", [5], "Passed over row 2")
            for word in ("#N/A", "#NV", "#WERT!", "#¡VALOR!", "Err:502", "-nan", "-1.#IND", "n/a")
        ),
        ("load\n1,98\n2,15\n3,99\n", "load", [1.98, 2.15, 3.99], "may be two columns"),
        ("#N/A\n5\n#DIV/0!\n6\n", None, [5, 6], "rows 1, 3"),
    ],
)
def test_a_doubt_is_told_with_its_row(saved, text, name, values, words):
    found = read_measurements(saved(text), name)
    assert found.values.tolist() == values
    assert re.search(words, " ".join(found.doubts))


@pytest.mark.parametrize(
    ("text", "name", "words"),
    [
        ("load\n\n40\n1,234\n", "load", "Row 4, column 'load': 1,234 may mean 1.234 or 1234"),
        ('n,load\n1,"1,234"\n', "load", "Row 2.*may mean"),
        ("n;load\n2,5;1.234\n", "load", "Row 2.*may mean"),
        ("n\tload\n1\t2.5\n2\t1,234\n", "load", "Row 3.*may mean"),
        ('sep=;\nn;load\n"a\nb";1\n\n2;low\n', "load", "Row 6, column 'load': 'low' is no number"),
        ("n,load\n1,2,5\n", "load", "Row 2 has 3 cells.*semicolons"),
        ("n load m\n1 2 3\n1 3\n", "load", "Row 3 has 2 cells"),
        ('n,load\n1,2\n"2,3\n3,4\n', "load", "Row 3 has a quote"),
        ("Rig\nn;Loads\n1;2\n", "load", "row 2 has no column 'load'.*'Loads'"),
        ("n;load_min\n1;2\n", "load", "no column 'load'"),
        ("load [N];load [kN]\n1000;1\n", "load", "two columns for 'load'"),
        ("Load, rig 3\nn,value\n1,2\n", "load", "Row 2"),
        ("Load (rig 3)\nn,value\n1,2\n", "load", "Row 2"),
        ("n;load;m\n1;114,587;301.6\n", "load", "Row 2.*may mean"),
        ("load\tn\n114,587\t1\n301.6\t2\n", "load", "Row 2.*may mean"),
        ("1,98\n2,105\n3,99\n", None, "two columns"),
        ("1 198\n2 205\n3 199\n", None, "two columns"),
        ("1,198.5\n2,205.1\n3,199.0\n", None, "two columns"),
        ("104,98\n97,110\n101,99\n", None, "two columns"),
        ("n,max load\n1,2\n", "load", "no column 'load'"),
        ("load,load\n1,2\n", "load", "two columns 'load'"),
        ("1\n2\n", "load", "no header"),
        ("n,load\n1,98\n2,105\n", None, "Name the column"),
        ("load\n1.5 kN\n2\n", None, "Row 2: '1.5 kN' is no number"),
        ("load\n1\n1e999\n", None, "Row 3"),
        ("\n \n", "load", "empty"),
        (b"PK\x03\x04\x14\0", "load", "The workbook is damaged"),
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
    np.testing.assert_array_equal(sheet.numbers("stress"), [2, np.nan, np.nan])


def test_one_column_does_not_serve_two_names(saved):
    with pytest.raises(ProblemError, match="no column 'e'"):
        read_sheet(saved("E,f\n1,2\n"), ["e", "E"])


def test_a_sheet_past_the_limit_is_refused_at_once(saved):
    path, start = saved(b"1\n" * (MAX_BYTES // 2 + 1)), time.process_time()
    with pytest.raises(ProblemError, match="10,000,000 bytes"):
        read_column(path)
    assert time.process_time() - start < 1
