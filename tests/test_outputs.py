"""Only an output that a formula uses can fail a run."""

import os
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import Counted, standard
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm

import rbdo
from rbdo.cli.check import check

QUADRATIC = rbdo.PDD(1, 2)
ABSENT = object()
REMARKS = [ABSENT, None, "ok", np.nan, np.inf, 1j, 7, [], [1, 2], [[1], [2, 3]], {"a": 1}, len]


@pytest.fixture(autouse=True)
def _run_folders_here(tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))


def of(model, **more):
    return rbdo.Problem(model, inputs={"x": standard()}, **more)


def command(outputs):
    Path("solver.py").write_text(
        "import json\nx, nan = json.load(open('inputs.json'))['x'], float('nan')\n"
        f"print('last words')\njson.dump({outputs}, open('outputs.json', 'w'))"
    )
    return rbdo.Command([sys.executable, "-S", "solver.py"])


def patchy(x):
    return {"a": x if x < 1 else np.nan, "y": 2 * x, "z": 3 * x}


@given(st.lists(st.sampled_from(REMARKS), min_size=6, max_size=6), st.booleans())
def test_whatever_else_a_function_returns_changes_no_result(remarks, vectorized):
    def model(x):
        others = {"a": remarks.pop(), "z": remarks.pop()} if remarks else {}
        return {"y": 2 * x} | {name: v for name, v in others.items() if v is not ABSENT}

    found = rbdo.analyze(of(model, vectorized=vectorized), "variance(y)", method=QUADRATIC)
    assert (found["variance(y)"].value, found.failed_runs) == (pytest.approx(4), [])


@pytest.mark.parametrize("workers", [1, 2])
def test_remarks_in_the_json_fail_no_run(workers):
    solver = command(
        "{'y': 2 * x, 'x': 'echo', 'note': None, 'rest': nan, 'steps': [[1], [2, 'a']], "
        "'big': 10**400, 'history': [1] * (3 + int(x)), 'a' if x else 'b': 1}"
    )
    found = rbdo.analyze(of(solver), "variance(y + x)", method=QUADRATIC, workers=workers)
    assert found["variance(y + x)"].value == pytest.approx(9)
    assert os.listdir() == ["solver.py"]


@pytest.mark.parametrize(
    ("value", "cause"),
    [
        ("None", "'y' is None, not a real number(.|\n)*files are in(.|\n)*last words"),
        ("'1.5'", "'y' is '1.5', not a real number"),
        ("[[1], [2, 3]]", r"'y' is \[\[1\], \[2, 3\]\]"),
        ("nan if x else 1", "'y' is nan(.|\n)*files are in"),
        ("[1, 2] if x else 1", r"'y' has shape \(2,\), but earlier \(\)"),
    ],
)
def test_a_used_key_fails_the_run_with_the_cause(value, cause):
    with pytest.raises(rbdo.ModelError, match=cause):
        rbdo.analyze(of(command(f"{{'y': {value}, 'z': 1}}")), "mean(y)", method=QUADRATIC)


def test_a_command_called_by_hand_hands_out_no_broken_value():
    found = command("{'y': x, 'rest': nan, 'note': None}")(x=2)
    assert found == {"y": 2}
    with pytest.raises(rbdo.ModelError, match="'rest' is nan"):
        found["rest"]


def test_a_gap_counts_as_no_failure():
    found = rbdo.analyze(of(patchy), "probability(y > 4)", on_failure="count")
    assert found["probability(y > 4)"].value == pytest.approx(norm.sf(2), rel=0.05)
    assert not found.failed_runs


def test_later_questions_read_whole_outputs_and_never_a_gap():
    found = rbdo.analyze(of(patchy), "mean(y)", method=QUADRATIC)
    assert found.sobol("z").total == pytest.approx({"x": 1})
    with pytest.raises(rbdo.ModelError, match="'a', which not every run gave"):
        found.sobol("a")


def test_a_sweep_passes_its_gaps_on():
    problem = rbdo.Problem(
        lambda x: {"y": x, "a": x if x < 3.5 else None},
        design={"d": rbdo.Design(3, 0, 10)},
        inputs={"x": rbdo.Normal(mean="d", std=1)},
        parameters={"least": 3},
        minimize="d",
        subject_to=["mean(y) >= least"],
    )
    last = rbdo.sweep(problem, "least", [3, 3], method=QUADRATIC).points[-1]
    assert (last.reused_runs > 0, last.failed_runs) == (True, [])
    with pytest.raises(rbdo.ModelError, match="not every run gave"):
        last.sobol("a")


def test_a_resume_judges_stored_runs_by_its_own_formulas():
    model, options = Counted(patchy), {"method": QUADRATIC, "out": "o", "resume": True}
    runs = rbdo.analyze(of(model), "mean(y)", **options).runs
    found = rbdo.analyze(of(model), "variance(z)", **options)
    assert (found["variance(z)"].value, model.calls) == (pytest.approx(9), runs)
    with pytest.raises(rbdo.ModelError, match=r"x = 1\.73(.|\n)*'a' is nan"):
        rbdo.analyze(of(model), "mean(a)", **options)


def test_an_output_named_as_an_input_is_no_less_used():
    with pytest.raises(rbdo.ModelError, match="'x' is nan"):
        rbdo.analyze(of(lambda x: {"x": np.nan, "y": 1}), "mean(x)", method=QUADRATIC)


def test_check_shows_no_number_for_a_gap():
    text = check(of(lambda x: {"y": x, "residual": np.nan}, statistics=["mean(y)"]), QUADRATIC)
    assert "residual" not in text


@pytest.mark.parametrize("first", ["a", "z"])
def test_a_resume_joins_studies_whose_outputs_differ(first):
    def problem():
        def model(x):
            return {"y": 2 * x, first if x < 5 else "b" if first == "z" else "z": 7}

        inputs = {"x": rbdo.Normal(mean="d", std=1)}
        return rbdo.Problem(model, design={"d": rbdo.Design(0)}, inputs=inputs)

    options = {"method": QUADRATIC, "out": "o"}
    for d in (0, 10):
        rbdo.analyze(problem(), "mean(y)", {"d": d}, **options)
    found = rbdo.analyze(problem(), "mean(y)", {"d": 10}, resume=True, **options)
    assert (found["mean(y)"].value, found.reused_runs) == (pytest.approx(20), found.runs)
