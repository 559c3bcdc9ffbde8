import io
import os
import shutil
import sys
from pathlib import Path

import pytest
from helpers import standard
from hypothesis import given
from hypothesis import strategies as st

import rbdo
from rbdo.cli.main import main
from rbdo.simulators.command.template import Template


@pytest.fixture(autouse=True)
def _run_folders_here(tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))


def script(code, **options):
    Path("solver.py").write_text(f"import json, os, subprocess, sys, time\n{code}")
    return rbdo.Command([sys.executable, "-S", "solver.py"], **options)


def test_the_json_protocol_in_fresh_folders():
    solver = script(
        "assert not os.path.exists('outputs.json')\n"
        "given = json.load(open('inputs.json'))\n"
        "json.dump({'y': given['w'] * sum(given['x']), 'note': 'fine'}, open('outputs.json', 'w'))"
    )
    problem = rbdo.Problem(solver, design={"w": rbdo.Design(3)}, inputs={"x": standard(2)})
    found = rbdo.analyze(problem, "variance(y)", method=rbdo.PDD(1, 1))["variance(y)"]
    assert (found.value, found.gradient["w"]) == pytest.approx((18, 12))
    assert os.listdir() == ["solver.py"]


def test_the_environment_names_the_runs_folder(monkeypatch):
    for name in ("PWD", "OLDPWD"):
        monkeypatch.setenv(name, os.getcwd())
    solver = script(
        "print(int(os.environ['PWD'] == os.getcwd() and 'OLDPWD' not in os.environ))",
        outputs={"y": rbdo.Pick("{number}")},
    )
    assert solver() == {"y": 1}


def test_a_program_from_a_relative_folder_of_the_path_gets_the_filled_deck(monkeypatch):
    Path("bin").mkdir()
    if os.name == "nt":
        Path("bin/show.bat").write_text("@type %1")
    else:
        Path("bin/show").symlink_to(shutil.which("cat"))
    monkeypatch.setenv("PATH", "bin")
    Path("job.inp").write_text("y = 1")
    solver = rbdo.Command(
        ["show", os.path.join(".", "job.inp")],
        templates={"job.inp": io.StringIO("y = {{x}}")},
        outputs={"y": rbdo.Pick("y = {number}")},
    )
    assert solver(x=2.5) == {"y": 2.5}


def test_templates_and_patterns_from_a_file(capsys):
    Path("deck.txt").write_text("LOAD {{x:8}}{{w:6.2f}} $HOME; ls\n")
    script(
        "line = open('job.inp').read()\nprint('Y= 0\\nY=', float(line[5:13]) * float(line[13:19]))"
    )
    Path("p.toml").write_text(
        f"""[parameters]\nw = 2.5\n[inputs]\nx = {{distribution = "normal", mean = 4, std = 1}}
[model]\ncommand = ['{sys.executable}', "solver.py"]\ntemplates = {{"job.inp" = "deck.txt"}}
[model.outputs]\ny = {{pattern = 'Y=\\s*{{number}}'}}"""
    )
    found = rbdo.analyze(rbdo.load("p.toml"), "mean(y)", method=rbdo.PDD(1, 1), out="o")
    assert found["mean(y)"].value == pytest.approx(10)
    Path("deck.txt").write_text("LOAD {{x:8}}{{w:6.3f}}\n")
    assert main(["analyze", "p.toml", "mean(y)", "--out", "o", "--resume"]) == 2
    assert "model has changed" in capsys.readouterr().err


@given(st.floats(-1e30, 1e30).filter(lambda x: abs(x) > 1e-30), st.integers(10, 20))
def test_a_field_keeps_its_width_and_its_digits(value, width):
    text = Template(f"{{{{x:{width}}}}}").fill({"x": value})
    assert (len(text), "." in text) == (width, True)
    assert float(text) == pytest.approx(value, rel=10.0 ** max(7 - width, -14))


@given(st.floats(-1e30, 1e30).filter(lambda x: abs(x) > 1e-30))
def test_a_plain_field_stays_within_the_twenty_columns_that_solvers_read(value):
    assert float(Template("{{x}}").fill({"x": value})[:20]) == pytest.approx(value, rel=1e-13)


@pytest.mark.parametrize("form", ["010", "<010", ">010.2f", "<010.1E"])
def test_padding_with_zeros_leaves_the_value(form):
    text = Template(f"{{{{x:{form}}}}}").fill({"x": -2.5})
    assert (len(text), float(text)) == (10, -2.5)


def test_a_format_that_rounds_a_value_away_is_pointed_out():
    deck = io.StringIO("{{x:8.3f}} {{x:8.0f}} {{alpha:8.3f}} {{alpha:8}} {{count:3d}}")
    solver = script("print(1)", templates={"a": deck}, outputs={"y": rbdo.Pick("{number}")})
    problem = rbdo.Problem(solver, inputs={"x": standard(), "alpha": 1.2e-5, "count": 4})
    found = rbdo.analyze(problem, "mean(y)", method=rbdo.PDD(1, 1))
    assert [text.split()[1] for text in found.warnings] == ["{{x:8.0f}}", "{{alpha:8.3f}}"]


@pytest.mark.skipif(os.name == "nt", reason="Windows starts no script by its first line")
@pytest.mark.parametrize("text", [b"echo 1\n", b"#!/bin/sh\r\necho 1\r\n"])
def test_a_script_that_cannot_start_gets_the_cure(text):
    Path("run").touch(0o755)
    Path("run").write_bytes(text)
    with pytest.raises(rbdo.ModelError, match="Unix line endings"):
        rbdo.Command(["./run"])()


def test_a_number_too_wide_for_its_field_is_an_error():
    with pytest.raises(rbdo.ModelError, match="does not fit"):
        Template("{{x[1]:5.2f}}").fill({"x": [1, 1234.5]})


def test_a_solver_that_diverges_after_a_sound_step_has_failed():
    solver = script("print('s = 1.0\\ns = NaN')", outputs={"s": rbdo.Pick("s = {number}")})
    with pytest.raises(rbdo.ModelError, match="not a finite"):
        solver()


def test_a_copied_result_does_not_pass_as_the_runs_own():
    Path("case").mkdir()
    Path("case/result.txt").write_text("s = 1")
    options = {"files": ["case"], "outputs": {"s": rbdo.Pick("s = {number}", "case/result.txt")}}
    with pytest.raises(rbdo.ModelError, match=r"wrote no result\.txt"):
        script("pass", **options)()
    assert script("open('case/result.txt', 'w').write('s = 1')", **options)() == {"s": 1}


def test_the_fingerprint_covers_a_scripts_imports_and_a_linked_or_distant_program():
    def fingerprints():
        solvers = [script("import mesh"), rbdo.Command(["./link"])]
        solvers.append(rbdo.Command([Path("build/solver").resolve()], folder="home"))
        return {solver.fingerprint() for solver in solvers}

    for folder in ("build", "home"):
        Path(folder).mkdir()
    Path(program := "build/solver.exe" if os.name == "nt" else "build/solver").touch(0o755)
    if os.name == "nt":  # ordinary users may make only hard links
        Path("link.exe").hardlink_to(program)
    else:
        Path("link").symlink_to(program)
    before = fingerprints()
    assert before == fingerprints()
    for file in ("mesh.py", program):
        Path(file).write_text("changed = 1")
    assert not before & fingerprints()


@pytest.mark.parametrize(
    ("code", "hint"),
    [
        ("print('diverged at step 7'); sys.exit(4)", "code 4(.|\n)*diverged at step 7"),
        ("pass", "no outputs.json"),
        ("open('outputs.json', 'w').write('{\"y\": NaN}')", "not a finite"),
        ("open('outputs.json', 'w').write('[1')", "named numbers"),
    ],
)
def test_a_failed_run_shows_the_point_and_the_solvers_output(code, hint):
    with pytest.raises(rbdo.ModelError, match=f"x = 0(.|\n)*{hint}"):
        rbdo.analyze(rbdo.Problem(script(code), inputs={"x": standard()}), "mean(y)")


@pytest.mark.parametrize(
    ("options", "hint"),
    [
        ({"templates": {"a": io.StringIO("{{xx}}")}}, "'x'"),
        ({"templates": {"a": io.StringIO("{{x.real}}")}}, "no input .* 'x.real'"),
        ({"templates": {"a": io.StringIO("{{x + 1}}")}}, "no field"),
        ({"templates": {"../a": io.StringIO("{{x}}")}}, "inside"),
        ({"files": ["mesh.inp"]}, "no file"),
    ],
)
def test_a_bad_setup_is_refused_before_any_run(options, hint):
    with pytest.raises(rbdo.ProblemError, match=hint):
        rbdo.Problem(script("", **options), inputs={"x": standard()})
