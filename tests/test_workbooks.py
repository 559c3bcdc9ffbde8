"""Workbooks, however they are laid out or saved."""

import re
from datetime import date, time
from pathlib import Path
from zipfile import ZIP_DEFLATED, ZipFile

import numpy as np
import openpyxl
import pytest
from openpyxl.chart import BarChart

import rbdo
from rbdo.cli.main import main
from rbdo.sheets import grid, package, read_measurements, read_sheet
from rbdo.sheets.columns import read_rows
from rbdo.sheets.writing import workbook_bytes

LOADS = [101.234, 98.765, 103.125, 95.5, 107.875, 99.001, 102.375]
SPANS = [2.5, 2.75, 2.25, 3.0, 2.125, 2.625, 2.875]
ROWS = [[f"S{k}", *pair] for k, pair in enumerate(zip(LOADS, SPANS, strict=True), 1)]
TABLE = [["specimen", "load", "span"], *ROWS]
BOOK = Path("b.xlsx")


def save(rows=TABLE, corner=(1, 1), change=None, **others):
    book = openpyxl.Workbook()
    book.active.title = "Tests"
    for r, row in enumerate(rows, corner[0]):
        for c, value in enumerate(row, corner[1]):
            book.active.cell(r, c, value)
    for name, own in others.items():
        sheet = book.create_sheet(name)
        for row in own:
            sheet.append(row)
    if change:
        change(book.active)
    book.save(BOOK)


def rewrite(*changes, path=BOOK, **added):
    """Makes each replacement in all the parts of the archive."""
    with ZipFile(path) as archive:
        parts = {name: archive.read(name).decode() for name in archive.namelist()}
    for pattern, new in changes:
        assert any(re.search(pattern, text) for text in parts.values()), pattern
        parts = {name: re.sub(pattern, new, text) for name, text in parts.items()}
    with ZipFile(path, "w", ZIP_DEFLATED) as archive:
        for name, text in (parts | added).items():
            archive.writestr(name, text)


def read(path=BOOK):
    """The doubts, if it holds the table."""
    rows, doubts = read_rows(Path(path), ["load", "span"], 100)
    assert rows.T.tolist() == [LOADS, SPANS]
    assert read_measurements(Path(path), "load").values.tolist() == LOADS
    return " ".join(doubts)


def refused(words, path=BOOK):
    with pytest.raises(rbdo.ProblemError, match=words):
        read(path)


def merge(*ranges):
    return lambda sheet: [sheet.merge_cells(own) for own in ranges]


@pytest.mark.parametrize("corner", [(1, 1), (5, 3)])
@pytest.mark.parametrize(
    "rows",
    [
        TABLE,
        [["load"], ["Date", date(2024, 3, 1)], ["span", 3], [], *TABLE],
        [TABLE[0], [None, "kN", "m"], [], *ROWS, [], ["Checked by the laboratory"]],
        [["Specimen", "Load\n[kN]", " span (m)\xa0"], *ROWS],
        [TABLE[0], *([name, f" {load:.4f}", str(span)] for name, load, span in ROWS)],
        [[*row, None, "note", 7] for row in [*TABLE, [None] * 3, [None] * 3]],
        [[*TABLE[0], None, "limit"], [None, "kN", "m", None, 120], *ROWS],
        [[date(2024, 3, k + 1) if k else "day", *row] for k, row in enumerate(TABLE)],
        [[*row, "=1+1" if k else "unused"] for k, row in enumerate(TABLE)],
    ],
)
def test_the_layout_does_not_matter(rows, corner):
    save(rows, corner)
    assert not read()


def test_a_header_may_have_merged_tiers():
    tiers = [["Rig 2"], ["specimen", "load", "geometry"], [None, None, "span", "width"]]
    save([*tiers, *ROWS], change=merge("A1:D1", "A2:A3", "B2:B3", "C2:D2"))
    assert not read()
    save([["span", "load"], [None, "min", "max"], [1, 2, 3]], change=merge("B1:C1"))
    refused("'load' is merged over the columns B to C")


def test_a_merged_value_serves_each_row_but_is_measured_once():
    save()
    rewrite(("(?<=</sheetData>)", '<mergeCells><mergeCell ref="C2:C4"/></mergeCells>'))
    rows, doubts = read_rows(BOOK, ["load", "span"], 100)
    assert rows[:4, 1].tolist() == [2.5, 2.5, 2.5, 3.0] and "rows 3, 4" in doubts[0]
    assert read_measurements(BOOK, "span").values.tolist() == [2.5, *SPANS[3:]]


@pytest.mark.parametrize(
    "changes",
    [
        [('<dimension ref="[^"]*"', '<dimension ref="A1"')],
        [('<dimension ref="[^"]*"', '<dimension ref="A1:XFD1048576"')],
        [("<dimension [^>]*>", "")],
        [(r' r="[A-Z]*\d+"', "")],
        [('<family val="2"', '<family val="34"'), ("<fill>.*?</fill>", "<fill/>")],
        [('Target="/xl/worksheets/sheet1', 'Target="worksheets/Sheet1')],
        [("<t>load</t>", "<r><t>lo</t></r><r><rPr><b/></rPr><t>ad_x000D_</t></r>")],
        [("<v>95.5</v>", "<f>191/2</f><v>9.5500000000000000E1</v>")],
        [
            (r"schemas\.\w+\.org/(spreadsheetml|officeDocument)/2006", r"purl.oclc.org/ooxml/\1"),
            ("<workbook ", '<workbook conformance="strict" '),
        ],
        [
            ("<worksheet xmlns=", "<worksheet xmlns:x="),
            (r"(?s)<worksheet .*", lambda whole: re.sub("<(/?)", r"<\1x:", whole[0])),
        ],
    ],
)  # fmt: skip
def test_the_program_that_saved_it_does_not_matter(changes):
    save()
    rewrite(*changes)
    assert not read()


def test_shared_strings_under_any_file_name():
    save()
    strings = f'<sst xmlns="{package.SHEET_MAIN_NS}"><si><t/></si><si><t>load</t></si></sst>'
    shared = 't="inlineStr"><is><t>load</t></is>', 't="s"><v>1</v>'
    rewrite(shared, **{"xl/sharedStrings.xml": strings})
    assert not read(BOOK.rename("#2 of May.XLSM")) and not read("#2 of May.XLSM#tests")


def test_a_stored_number_has_one_meaning_and_says_nothing_of_a_text():
    save([["load"], [1.234], [1875], [1950.5], [2011], ["1.950"]])
    assert read_measurements(BOOK, "load").values.tolist() == [1.234, 1875, 1950.5, 2011, 1950]


def test_summaries_are_known_by_their_formulas():
    summary = [[None, "=AVERAGE(B2:B8)", "=MAX(C2:C8)"], [None, "=PERCENTILE($B$2:$B$8,0.05)"]]
    save([*TABLE, *summary, [None, "=B10/B9"], ["S8", "=SUBTOTAL(101,[load])"]])
    assert "rows 9, 10, 11, 12 as a summary" in read()
    save([*TABLE, [None, 1, 2]])
    dragged = '<f t="shared" si="0" ref="B9:C9">TRIMMEAN(B2:B8,0.3)</f>', '<f t="shared" si="0"/>'
    rewrite(("(?=<v>1</v>)", dragged[0]), ("(?=<v>2</v>)", dragged[1]))
    assert "row 9 as a summary" in read()


@pytest.mark.parametrize(
    "formula",
    ["B{0}+1", "MAX(B$2:B{0})+1", "SUM(Other!B2:B8)", "C{0}/SUM(C2:C8)", "INDEX(Raw[load],3)"],
)
def test_other_formulas_are_data(formula):
    save()
    for row, load in enumerate(LOADS[1:], 2):
        rewrite((f"(?=<v>{load}</v>)", f"<f>{formula.format(row)}</f>"))
    assert not read()


def test_a_formula_needs_its_value():
    save([*TABLE[:-1], ["S7", "=C8*40", 2.875]], (5, 3))
    words = "b.xlsx#Tests: Row 12, column 'load': its formula has no stored value.*recalculate"
    refused(words)
    rewrite(("</f><v ?(/>|></v>)", "</f><v>0</v>"))  # as XlsxWriter leaves it
    refused(words)
    rewrite((' fullCalcOnLoad="1"', ""))
    assert read_measurements(BOOK, "load").values[-1] == 0
    rewrite(('<c r="D12">(.*?)<v>0</v>', r'<c r="D12" t="str">\1<v></v>'))  # it gave ""
    assert read_measurements(BOOK, "load").values.tolist() == LOADS[:-1]


def test_formulas_that_all_give_zero_are_doubted():
    save([["load"], ["=1+1"], ["=2+2"]])
    rewrite(("</f><v ?(/>|></v>)", "</f><v>0</v>"), (' fullCalcOnLoad="1"', ""))
    assert "rows 2, 3 give 0" in read_measurements(BOOK, "load").doubts[0]


def test_formats_change_no_number_but_a_date_is_none():
    def shown(code):
        return lambda sheet: setattr(sheet["B3"], "number_format", code)

    for code in ("0%", "#,##0", '0.0 "days"', "0.0 mm", "0.00E+00", "[Red]0.0;(0.0)", "@"):
        save(change=shown(code))
        assert not read()
    save([["specimen", "load [%]", "span"], *ROWS], change=shown("0%"))
    assert "5% is read as 0.05" in read()
    for value in (date(2024, 5, 1), time(1, 30)):
        save([*TABLE, ["S8", value, 2]])
        refused("Row 9, column 'load': it holds a date")


def test_errors_and_flags():
    flags = [False, True, False, False, True, False, False]
    save([["load", "runout"], *zip(LOADS, flags, strict=True), ["#DIV/0!", False]])
    found = read_measurements(BOOK, "load", "runout")
    assert (found.values.tolist(), found.censored.tolist()) == (LOADS, flags)
    assert "row 9, with '#DIV/0!'" in found.doubts[0]


def test_hidden_rows_are_read_and_named():
    save(change=lambda sheet: setattr(sheet.row_dimensions[4], "hidden", True))
    assert "row 4 for data, though hidden" in read()


def test_one_column_needs_no_name():
    save([["Rig 2"], [], *([None, load] for load in LOADS), ["Mean", "=AVERAGE(B3:B9)"]])
    assert read_measurements(BOOK).values.tolist() == LOADS
    save()
    with pytest.raises(rbdo.ProblemError, match="not one column"):
        read_measurements(BOOK)


def test_the_worksheet_with_the_columns_is_taken():
    def add_clutter(sheet):
        sheet.parent.create_chartsheet("Chart", 0).add_chart(BarChart())
        sheet.parent["Old"].sheet_state = "hidden"

    old = [["load", "span", "mass"], [1, 2, 3]]
    save([["Notes"]], change=add_clutter, Blank=[], Form=TABLE[:1], Old=old, March=TABLE)
    assert not read() and not read("b.xlsx#march")
    assert read_sheet(Path("b.xlsx#Old"), ["mass"]).numbers("mass") == 3
    refused("Did you mean 'March'", "b.xlsx#Marhc")
    refused("is a chart", "b.xlsx#Chart")
    refused("is empty", "b.xlsx#Blank")
    with pytest.raises(rbdo.ProblemError, match=r"the hidden 'Old' does.*b\.xlsx#Old"):
        read_sheet(BOOK, ["mass"])
    with pytest.raises(rbdo.ProblemError, match=r"No worksheet has the column 'x'.*'March'"):
        read_sheet(BOOK, ["x"])
    save(April=TABLE)
    refused("Several worksheets have the columns 'load', 'span': 'Tests', 'April'")


def test_a_problem_file_names_worksheets():
    save(April=[["load", "span"], *([2 * load, span] for _, load, span in ROWS)])
    Path("p.toml").write_text("""
        inputs.a = { data = "b.xlsx", worksheet = "April", column = "load", family = "normal" }
        inputs.b = { data = "b.xlsx#Tests", column = "load", family = "normal" }
        inputs.c = { samples = "b.xlsx", worksheet = "Tests", columns = ["load", "span"] }
        responses.y = "a + b + c[0] + d[0]"
        [inputs.d]
        distribution = "normal"
        mean = 1
        std = 0.1
        length = 1
        points = { data = "b.xlsx", worksheet = "April", columns = ["span"] }
    """)
    inputs = rbdo.load("p.toml").inputs
    assert inputs["a"].measurements.values.tolist() == [2 * load for load in LOADS]
    assert inputs["b"].measurements.values.tolist() == LOADS == inputs["c"].rows[:, 0].tolist()


def test_known_runs_come_from_the_worksheet_with_the_responses():
    save(Results=[["load", "y[0]"], *([load, 2 * load] for load in LOADS)])
    problem = rbdo.Problem(rbdo.Manual(["y[0]"]), inputs={"load": rbdo.Normal(mean=101, std=1)})
    found = rbdo.analyze(problem, "mean(y[0])", method=rbdo.Adaptive(max_runs=0), known=BOOK)
    assert found["mean(y[0])"].value == pytest.approx(202, rel=1e-3)


def test_other_files_are_refused_with_a_cure():
    save()
    whole, compound = BOOK.read_bytes(), b"\xd0\xcf\x11\xe0" + bytes(600)
    for data, words in [
        (whole[:-100], "damaged"),
        (bytes(4000), "damaged"),
        (compound, r"old format \.xls.*save it as \.xlsx"),
        (compound + "EncryptedPackage".encode("utf-16-le"), "password.*Save a copy"),
        (b"<html><table>", "HTML or XML"),
    ]:
        BOOK.write_bytes(data)
        refused(words)
    for change in [("</sheetData>", ""), ("<v>95.5", "<v>9,5"), ("<worksheet ", "<!DOCTYPE a><w ")]:
        BOOK.write_bytes(whole)
        rewrite(change)
        refused("damaged")
    rewrite(mimetype="application/vnd.oasis.opendocument.spreadsheet")
    refused(r"\.ods")
    Path("b.csv").write_text("load,span\n1,2")
    refused("has no worksheets", "b.csv#Tests")


def test_empty_rows_cost_little_and_size_has_limits(monkeypatch):
    save()
    empty = "".join(f'<row r="{n}" ht="9"><c r="A{n}" s="0"/></row>' for n in range(9, 5000))
    rewrite(("(?=</sheetData>)", empty))
    monkeypatch.setattr(grid, "_OTHER_TAGS", 1000)
    assert not read()
    monkeypatch.setattr(grid, "MAX_CELLS", 20)
    refused("filled cells")
    monkeypatch.setattr(package, "MAX_UNPACKED", 100_000)
    refused("may unpack to")


def test_text_is_written_as_text_and_numbers_in_full():
    texts, numbers = ["=1+1", "#N/A", "007", "1-2"], [0.1 + 0.2, 1 / 3, -1e-300, np.nan]
    BOOK.write_bytes(workbook_bytes("runs", {"=id": texts, "x": numbers}))
    ids, values = openpyxl.load_workbook(BOOK).active.columns
    assert [(cell.value, cell.data_type) for cell in ids] == [(t, "s") for t in ["=id", *texts]]
    assert [cell.value for cell in values[1:]] == [*numbers[:3], None]


def test_ask_and_tell_by_workbook(capsys):
    Path("p.toml").write_text("""
        inputs.force = { distribution = "normal", mean = 100e3, cov = 0.1 }
        model.manual = ["stress"]
        analyze.statistics = ["mean(stress)"]
    """)
    path = Path("p_out/to_run.xlsx")
    while (code := main(["ask", "p.toml", "--workbook"])) == 4:
        book = openpyxl.load_workbook(path)
        for _, force, stress, _ in book.active.iter_rows(min_row=2):
            force.value = float(f"{force.value:.15g}")  # as Excel rounds it
            stress.value = force.value / 400
        book.save(path)
        typed = path.read_bytes()
        for flags in (["--workbook"], []):
            assert main(["ask", "p.toml", *flags]) == 2
            assert "to_run.xlsx holds results that are not stored" in capsys.readouterr().err
        assert path.read_bytes() == typed
        assert main(["tell", "p.toml", f"{path}#runs"]) == 0
    assert code == 0 and not list(path.parent.glob("to_run.*"))
    assert rbdo.load_result("p_out")["mean(stress)"].value == pytest.approx(250, rel=1e-3)
