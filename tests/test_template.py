"""Numbers on their way into a deck, and back out of a listing."""

import io
import shutil
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rbdo
from rbdo.simulators.command.template import Template

signs = st.sampled_from(["", "-", "+"])
values = st.builds(
    lambda sign, size, exponent: sign * size * 10.0**exponent,
    *(st.sampled_from([-1, 1]), st.floats(1, 10), st.integers(-12, 12) | st.integers(-200, 200)),
)


def as_calculix_reads(text):
    return float(text.replace(" ", "")[:20].replace("D", "E"))


@settings(max_examples=200)
@given(
    values,
    signs,
    st.sampled_from(["", ":20", ":<25", ":030", ":.16E", ":+.17g", ":26.18e", ":030.14E"]),
)
def test_a_signed_field_is_whole_within_twenty_columns(value, sign, form):
    text = Template(f"3,{sign}{{{{x{form}}}}},7").fill({"x": value}).split(",")[1]
    assert as_calculix_reads(text) == pytest.approx(float(sign + "1") * value, rel=1e-12, abs=0)


@settings(max_examples=100)
@given(values, signs, st.sampled_from(["E3", "e-6", "D+02", "D0"]))
def test_an_exponent_after_a_field_scales_it(value, sign, exponent):
    text = Template(f"{sign}{{{{x}}}}{exponent}").fill({"x": value})
    scale = float(f"{sign}1e{exponent[1:]}")
    assert as_calculix_reads(text) == pytest.approx(scale * value, rel=1e-8, abs=0)


@settings(max_examples=100)
@given(values, values, signs, st.integers(12, 24), st.sampled_from(["{}", "<{}", "0{}", "{}.4E"]))
def test_numbers_come_back_from_fixed_columns(a, b, sign, width, form):
    form = form.format(width)
    deck = Template(f"U{{{{a:{form}}}}}{sign}{{{{b:{form}}}}}|").fill({"a": a, "b": b})
    Path("deck").write_text(deck)
    found = rbdo.Pick(rf"^U(.{{{width}}})(.{{{width + len(sign)}}})\|", "deck").read(Path())
    assert list(found) == pytest.approx([a, float(sign + "1") * b], rel=1e-4, abs=0)


@settings(max_examples=100)
@given(values, values, signs, st.sampled_from(["", ":14", ":<22", ":.7E", ":.20g"]))
def test_numbers_come_back_from_free_text(a, b, sign, form):
    deck = Template(f"U = {sign}{{{{a{form}}}}} {sign}{{{{b{form}}}}}").fill({"a": a, "b": b})
    Path("deck").write_text(deck)
    found = rbdo.Pick("U = {number} {number}", "deck").read(Path())
    assert list(float(sign + "1") * found) == pytest.approx([a, b], rel=1e-6, abs=0)


@pytest.mark.parametrize(
    ("deck", "value", "filled"),
    [
        ("3,-{{x}}", -2.5, "3,2.5"),
        ("3,+{{x}}", -2.5, "3,-2.5"),
        ('{"load": -{{x}}}', -2.5, '{"load": 2.5}'),
        ("h = 10-{{x}}", -2.5, "h = 10+2.5"),
        ("h = a -{{x}}", -2.5, "h = a +2.5"),
        ("-{{x:6.2f}}|", 2.5, "  -2.50|"),
        ("-{{x:4.2f}}|", -2.5, " 2.50|"),
        ("-{{x:3d}}|", 7, "  -7|"),
        ("case-{{x:5}}", -2.5, "case- -2.5"),
        ("- {{x}}", -2.5, "- -2.5"),
        ("a = -{{x}}**2 + {{x}}^2", -2.5, "a = -(-2.5)**2 + (-2.5)^2"),
        ("{{x:8}}E1", 2e-9, "2.000E-9E1"),
        ("{{x:.3f}}", 2.5e25, "2.5e+25"),
        ("{{x:.25f}}", 2.5e-19, "2.5e-19"),
    ],
)
def test_the_text_around_a_field_keeps_its_meaning(deck, value, filled):
    assert Template(deck).fill({"x": value}) == filled


@pytest.mark.parametrize(("deck", "value"), [("{{x:d}}", 1e25), ("{{x:5}}", 1e-10)])
def test_a_number_that_would_be_misread_is_not_written(deck, value):
    with pytest.raises(rbdo.ModelError, match="does not fit"):
        Template(deck).fill({"x": value})


BAR = """*NODE, NSET=ALL
1, 0, 0, 0
2, 1, 0, 0
*ELEMENT, TYPE=T3D2, ELSET=BAR
1, 1, 2
*NSET, NSET=TIP
2
*MATERIAL, NAME=UNIT
*ELASTIC
1, 0
*SOLID SECTION, ELSET=BAR, MATERIAL=UNIT
1
*BOUNDARY
1, 1, 3
2, 2, 3
*STEP
*STATIC
*CLOAD
2, 1, LOAD
*NODE PRINT, NSET=TIP
U
*END STEP
"""


@pytest.mark.skipif(not shutil.which("ccx"), reason="CalculiX is not installed")
@pytest.mark.parametrize("load", [2e-5 / 3, -2e-5 / 3])
@pytest.mark.parametrize(
    ("field", "factor"),
    [("-{{x}}", -1), ("-{{x:20}}", -1), ("{{x:.16E}}", 1), ("{{x:25}}", 1), ("-{{x}}E3", -1e3)],
)
def test_calculix_stretches_a_unit_bar_by_its_load(field, factor, load):
    solver = rbdo.Command(
        ["ccx", "job"],
        templates={"job.inp": io.StringIO(BAR.replace("LOAD\n*NODE", field + "\n*NODE"))},
        outputs={"tip": rbdo.Pick("^ +2 {number}", "job.dat")},
    )
    assert solver(x=load)["tip"] == pytest.approx(factor * load, rel=1e-6)
