import io
import sys
from types import SimpleNamespace

import pytest
from helpers import margin_problem, standard

import rbdo
from rbdo.estimators.value import Value
from rbdo.estimators.verified import VerifiedEstimate
from rbdo.formulas.terms import term
from rbdo.study import progress
from rbdo.study.progress_report import ProgressReport, Unconfirmed
from rbdo.study.summary import Summary


class Terminal(io.StringIO):
    def isatty(self):
        return True


def test_lines_name_the_constraint_as_written_and_change_nothing():
    said, limit = [], "probability(g<0)  <=  1e-3"
    found = rbdo.solve(margin_problem(subject_to=limit), progress=said.append)
    assert found.design == rbdo.solve(margin_problem(subject_to=limit)).design
    lines = [line for line in said if line.startswith("runs: ")]
    assert all(" running; time: " in line for line in lines)
    assert any("objective: 3.0" in line for line in lines)
    assert any(f"confirmed: {limit} at 0.00" in line for line in said)


def test_a_log_gets_plain_lines_and_a_terminal_a_panel(capfd, monkeypatch):
    problem = rbdo.Problem(lambda x: {"y": x}, inputs={"x": standard(2)}, parameters={"red": 1})
    asked = "probability(y[red] > 2)"
    rbdo.analyze(problem, asked, progress=True)
    out, err = capfd.readouterr()
    assert (out, "\x1b" in err, f"not yet confirmed: {asked} at 0.02" in err) == ("", False, True)
    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    monkeypatch.setenv("TERM", "xterm")
    rbdo.analyze(problem, asked, progress=True)
    assert ("\x1b[" in terminal.getvalue(), asked in terminal.getvalue()) == (True, True)
    assert (capfd.readouterr().out, sys.stderr) == ("", terminal)


def test_a_long_batch_is_told_of_with_the_time_that_is_left(monkeypatch):
    clock, said, evaluator = [0.0], [], SimpleNamespace(runs=0, reused=0, on_run=None)
    monkeypatch.setattr(progress, "time", SimpleNamespace(monotonic=lambda: clock[0]))
    shown = progress.Progress(said.append)
    with shown.shown(evaluator):
        for done in range(5):
            clock[0] = 60.0 * done
            evaluator.on_run(done, 4 - done)
        assert said[-1] == (
            "runs: 3 done, 1 running; time: 3 min 0 s spent, about 1 min 0 s more for this batch"
        )
        shown.report(ProgressReport(runs_wanted=90), evaluator)
        evaluator.on_run(4, 10)
    assert said[-1].endswith("about 1 h 30 min left")


def test_progress_must_be_a_flag_or_a_function():
    with pytest.raises(rbdo.ProblemError, match="such as print"):
        rbdo.solve(margin_problem(), progress="yes")


@pytest.mark.parametrize(
    ("error", "shown"),
    [(1, "18.01 (17.01 to 19.01)"), (0.002, "18.01 (18.008 to 18.012)"), (0, "18.01")],
)
def test_an_interval_has_the_digits_that_tell_its_ends_apart(error, shown):
    mean, value = term("mean", term("output", value=0)), Value(18.01, None).within(error)
    findings = {mean: VerifiedEstimate(value, (17.9, 18.1))}
    assert Unconfirmed.of("y", mean, Summary(None, {mean: value}), findings).value == shown
