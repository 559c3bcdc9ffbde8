import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rbdo
from rbdo.simulators.command.pick import mismatch_hint


def picked(pattern, text, every=False):
    Path("stdout.txt").write_text(text, encoding="utf-8")
    return rbdo.Pick(pattern, every=every).read(Path())


def is_refused(pattern, text, every=False):
    try:
        return not np.isfinite(picked(pattern, text, every)).all()
    except rbdo.ModelError:
        return True


def test_fortran_numbers_and_tables():
    found = picked("a {number} {number}", "a 1.5D+02 -2.5-101\na 3 .5", every=True)
    np.testing.assert_array_equal(found, [[150, -2.5e-101], [3, 0.5]])


@pytest.mark.parametrize("every", [False, True])
@pytest.mark.parametrize(
    "pattern", ["s = {number}", "{number} MPa", "s.*{number}", r"=\s*{number}"]
)
def test_a_broken_value_is_never_replaced_by_an_earlier_one(pattern, every):
    for broken in (
        *("NaN", "nan", "-nan", "-nan(ind)", "NaNQ", "nan(0x8000)", "1.#QNAN", "-1.#IND00"),
        *("Inf", "-inf", "+Infinity", "1.#INF00e+000", "******", "*" * 40),
    ):
        assert is_refused(pattern, f"s = 1.0 MPa\ns = {broken} MPa\n", every), broken


@given(
    st.floats(allow_nan=False, allow_infinity=False, width=32),
    st.sampled_from(["", ".3f", "+.6E", "g", ".0f"]),
    st.sampled_from(
        ["s.*{number}", r"s\D*{number}", "s = {number}", "{number} MPa", "=.*?{number}"]
    ),
)
def test_a_number_is_picked_whole(value, form, pattern):
    text = format(value, form)
    assert picked(pattern, f"s = {text} MPa\n") == float(text)


@pytest.mark.parametrize(
    ("pattern", "text", "value"),
    [
        ("s = {number}", "s = NaN\ns = 2", 2),
        ("s {number}", "s 2\ns information", 2),
        ("s = {number}", "s = 2\nstatus = done", 2),
        ("s = {number}", "s = 100.0\ns =  95.0", 95),
        ("s = {number}", "s = 100.0\ns =-150.0", -150),
        ("s {number}", "s 100.0\ns  95.0", 95),
        ("s = {number} MPa", "s = 2 MPa\ns = 3 mm", 2),
        ("s.*{number}", "s (N/mm**2) = 5", 5),
        ("s = {number}", "s = 0.15E 03", 150),
        (r"s\D*{number}", "s = \u22121.5", -1.5),
        (r"^\s*{number}", f"2.5\n{'*' * 72}\n*** Job finished ***\n", 2.5),
        ("node-{number}", "node-7", 7),
        (r"s\.+{number}", "s.......1.5", 1.5),
        ("{number}{number}", "1.0E+00-2.0E+00", [1, -2]),
        ("s.*{number}", "s 1.0E+00-2.0E+00", -2),
        ("s,{number}", "s,1,5", 1),
        ("s = {number}", "s = 1, 5 steps, 2,500 nodes", 1),
        ("{number}$", "0.1,5.2", 5.2),
        ("s {number}$", "s 100.0\ns 95.0 ", 95),
        ("^s {number}", "s 1.0\rs 2.0\r", 2),
    ],
)
def test_text_around_a_sound_value_does_no_harm(pattern, text, value):
    np.testing.assert_array_equal(picked(pattern, text), value)


@pytest.mark.parametrize("pattern", ["s = {number}", "{number} MPa", "= {1,3}{number}"])
@pytest.mark.parametrize("number", ["1,5", "-1,5E+02", "1,234.5", "1.234,5"])
def test_a_comma_inside_a_number_is_named(pattern, number):
    with pytest.raises(rbdo.ModelError, match="comma"):
        picked(pattern, f"s = {number} MPa")


@pytest.mark.parametrize(
    ("pattern", "text"),
    [
        (r"s\D*{number}", "s = NaN\nm = 5"),
        ("s.*{number}", "s = ***** at 5"),
        (r"s {number}\D*{number}", "s 1 NaN 5"),
        ("s = {number}", "s = 1\ns = ERROR"),
        (r"s:\s*{number} MPa", "s: 1 MPa\ns:"),
        ("s = {number}", "s = 1.5E+"),
    ],
)
def test_no_other_number_stands_in_for_a_missing_one(pattern, text):
    assert is_refused(pattern, text)


@pytest.mark.parametrize(
    ("pattern", "text", "value"),
    [
        ("y = {number}", "y =   1.2500-105.2500", 1.25),
        ("y = {number}", "y =   1.2500-1052.500", 1.25),
        ("y = {number}", "y =   1.2500-105.2500-106.0000", 1.25),
        ("y = {number}", "y =  12-105", 12),
        ("y = {number}", "y = 1.2500-105 2.0", 1.25e-105),
        ("y.*{number}", "y =   1.2500-105.2500", -105.25),
        ("{number}{number}", "1.2500-105-2.5000+101", [1.25e-105, -2.5e101]),
        (r"{number}\s*{number}", "1.2500-105.2500", [1.25, -105.25]),
        ("u {number} {number}", "u 1.0 2.0\nu 1.2500-105.2500", [1.25, -105.25]),
        (r"^ +3 +\S+ +{number}", " 3 1.0 2.0\n 3-1.00000E+00-2.50000E+00", -2.5),
        ("{number}-{number}", "1.5-3", [1.5, 3]),
        ("{number}E{number}", "1.5E+03", [1.5, 3]),
        ("^.{8}{number}", "  1.25001105.2500", 1105.25),
        ("^(.{8})(.{9})", "  1.25001105.2500", [1.25, 1105.25]),
        (r"^\S+ \S+ {number}", "2024-10-05 12.03.2024 7.5", 7.5),
        (r"^\S+ +{number}", "beam-0.5  12.0", 12),
        ("s = {number}", "s = 1.5.", 1.5),
        ("s = {number}", "s = 1.5+-0.2", 1.5),
    ],
)
def test_columns_that_touch_are_read_as_printed(pattern, text, value):
    np.testing.assert_array_equal(picked(pattern, text), value)


@pytest.mark.parametrize(
    ("pattern", "text"),
    [
        ("y = {number}", "y =   1.25001105.2500"),
        ("y = {number}", "y = 1.2500E+002.5000E+00"),
        ("y = {number}", "y = 0.1250-1050.2500E+00"),
        ("y = {number}", "y =  12.5000-105"),
        ("y = {number}", "y = 1.2500-999"),
        ("y = {number}", "y = 1.5-3"),
        ("y = {number}", "y = 1.5 E+03"),
        ("y = {number}", "y = 1.5x10^3"),
        ("y = {number}", "y = 1'234.5"),
        ("y.*{number}", "y =  12-105"),
        (r"y = ([-\d.]+)", "y = 1.5E-05"),
        ("{number} MPa", "1.25001105.2500 MPa"),
        ("{number}$", "1.2500E+002.5000E+00"),
        (r"{number}\s*{number}", "12.5"),
        (r"^ +3 +\S+ +{number}", " 3 1.0-2.0 3.0"),
        ("u {number} {number}", "u 1.0 2.0\nu 1.25001105.2500"),
        ("TIP {number}", "TIP 99.000\nTIP-105.25"),
    ],
)
def test_a_number_with_no_clear_border_fails_the_run(pattern, text):
    with pytest.raises(rbdo.ModelError, match="unclear where a number starts or ends"):
        picked(pattern, text)


def test_an_overflow_that_touches_its_neighbour_hides_no_line():
    assert is_refused("u {number} {number}", "u 1.0 2.0\nu 1.2500********")


def fortran(value, kind, width, digits):
    """A value as Fortran's Fw.d or 1PEw.d prints it, and the number that this stands for."""
    text = format(value, f".{digits}{kind}")
    meant = float(text)
    if kind == "E" and text[-4] in "+-":
        text = text.replace("E", "")
    return (text.rjust(width), meant) if len(text) <= width else ("*" * width, np.nan)


@st.composite
def fortran_tables(draw):
    """Rows of three columns so narrow that they often touch, and now and then overflow."""
    kind, digits = draw(st.sampled_from("fE")), draw(st.integers(2, 6))
    width = digits + draw(st.integers(5, 6) if kind == "f" else st.integers(6, 8))
    exponents = st.integers(-1, 3) if kind == "f" else st.sampled_from([-120, -7, 0, 2, 11, 105])
    values = st.builds(
        lambda sign, size, exponent: sign * size * 10.0**exponent,
        *(st.sampled_from([-1, 1]), st.floats(1, 9.9), exponents),
    )
    rows = draw(st.lists(st.tuples(values, values, values), min_size=1, max_size=3))
    return width, [[fortran(value, kind, width, digits) for value in row] for row in rows]


@settings(max_examples=300)
@given(
    fortran_tables(),
    st.booleans(),
    st.sampled_from(
        [
            ("^U {number}", 0),
            (r"^U +\S+ +{number}", 1),
            (r"^U\s+\S+\s+\S+\s+{number}", 2),
            ("^U.*{number}", 2),
            ("{number}$", 2),
            ("^U {number} {number} {number}", slice(3)),
            (r"^U\s*{number}\s*{number}\s*{number}", slice(3)),
        ]
    ),
)
def test_a_fortran_table_is_read_as_meant_or_refused(table, every, pick):
    (width, rows), (pattern, columns) = table, pick
    text = "".join("U " + "".join(cell for cell, _ in row) + "\n" for row in rows)
    meant = np.array([[value for _, value in row] for row in rows])
    if not is_refused(pattern, text, every):
        wanted = meant[:, columns] if every else meant[-1, columns]
        np.testing.assert_array_equal(picked(pattern, text, every), wanted)
    else:
        assert any(cell[0] != " " for row in rows for cell, _ in row)
    if np.isfinite(meant).all():
        by_width = "^U " + f"(.{{{width}}})" * 3
        np.testing.assert_array_equal(picked(by_width, text, every=True), meant)


@pytest.mark.parametrize(
    ("pick", "words"),
    [
        (rbdo.Pick("Tip = {number}"), "nearest line is 'tip \\(mm\\) = 3'"),
        (rbdo.Pick("tip (mm) = {number}"), "backslash"),
        (rbdo.Pick("tip = {number}", file="job.out"), "the file of outputs.y"),
    ],
)
def test_a_pick_that_finds_nothing_is_not_blamed_on_the_model(pick, words, monkeypatch, tmp_path):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    solver = rbdo.Command(
        [sys.executable, "-S", "-c", "print('tip (mm) = 3')"], outputs={"y": pick}
    )
    problem = rbdo.Problem(solver, inputs={"x": rbdo.Normal(mean=0, std=1)})
    with pytest.raises(rbdo.ModelError, match=words) as caught:
        rbdo.analyze(problem, "mean(y)", out="o")
    assert "Correct the pick" in str(caught.value)
    assert not any(wrong in str(caught.value) for wrong in ("Mend the model", "--resume"))


def test_a_pattern_through_a_table_is_told_where_it_stops():
    Path("job.out").write_text("POWER (WATTS)\n 1  11  0.5  7.25\n")
    assert rbdo.Pick(r"WATTS\)\s+(?:\S+\s+){3}{number}", file="job.out").read(Path()) == 7.25
    hint = mismatch_hint(rbdo.Pick(r"WATTS\)\s+1\s+11 \S+ {number}", file="job.out"), Path())
    assert r"as far as 'WATTS\)\s+1\s+11 '" in hint and "' 0.5" in hint
