from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rbdo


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
