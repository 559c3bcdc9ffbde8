"""Few and censored values in whole studies: warnings, savings, sheets, reports and resumes."""

import json
import re

import numpy as np
import openmdao.api as om
import pytest
from scipy import stats

import rbdo
from rbdo.cli.check import check
from rbdo.components import ReliabilityDriver
from rbdo.sheets import read_measurements

TESTS = np.array([312.0, 298, 331, 305, 289, 322, 317, 301])
LIVES = [55, 105, 72, 98, 41, 105, 88, 105]
STOPPED = [life == 105 for life in LIVES]


def student(values, count=1):
    """The predictive law of the sum of so many normal values."""
    scale = values.std(ddof=1) * np.sqrt(count + count**2 / len(values))
    return stats.t(len(values) - 1, count * values.mean(), scale)


def alone(fitted):
    """With no rivals, which take time."""
    fitted.fits = [fitted.fit]
    return fitted


def of_fewness(found):
    return [warning for warning in found.warnings if "uncertain=True" in warning]


def told(found):
    return float(re.search(r"is about (\S+) in place", of_fewness(found)[0])[1])


@pytest.mark.parametrize("is_uncertain", [False, True])
def test_the_elements_of_an_array_share_their_parameters(is_uncertain):
    calls = []

    def model(x):
        calls.append(x)
        return {"y": x.sum()}

    inputs = {"x": alone(rbdo.Fitted(TESTS, "normal", size=3, uncertain=is_uncertain))}
    found = rbdo.analyze(rbdo.Problem(model, inputs=inputs), risk := "probability(y < 830)")
    few, twice = (student(np.repeat(TESTS, times), 3).cdf(830) for times in (1, 2))
    assert len(calls) == found.runs and len(of_fewness(found)) == (not is_uncertain)
    assert (found[risk].value if is_uncertain else told(found)) == pytest.approx(few, rel=0.02)
    assert found.fits[0].fewness.answers[risk][2] == pytest.approx(twice, rel=0.03)


def test_inputs_act_together_and_many_values_need_no_warning():
    def analysed(values, statistic):
        inputs = {"a": rbdo.Fitted(values, "normal"), "b": rbdo.Fitted(np.sort(values), "normal")}
        return rbdo.analyze(rbdo.Problem(inputs=inputs, responses={"y": "a + b"}), statistic)

    few = analysed(TESTS, "std(y)")
    assert told(few) == pytest.approx(np.sqrt(2) * student(TESTS).std(), rel=0.01)
    assert not of_fewness(
        analysed(np.random.default_rng(0).normal(size=5000), "probability(y > 3)")
    )


def test_with_no_surrogate_the_inputs_own_tails_are_told():
    problem = rbdo.Problem(lambda x: {"y": x}, inputs={"x": rbdo.Fitted(TESTS, "normal")})
    (warning,) = of_fewness(rbdo.analyze(problem, "mean(y)", method=rbdo.MonteCarlo(50)))
    assert (
        f"{student(TESTS).cdf(stats.norm(*stats.norm.fit(TESTS)).ppf(0.001)):.1%}"[:-1] in warning
    )


def test_a_mean_that_does_not_exist_is_not_confirmed():
    inputs = {"x": rbdo.Fitted(LIVES, "lognormal", uncertain=True, censored=STOPPED)}
    found = rbdo.analyze(rbdo.Problem(inputs=inputs, responses={"y": "x"}), "mean(y)")
    assert not found["mean(y)"].trusted and "no finite mean" in " ".join(found.warnings)


def test_an_uncertain_input_takes_a_correlation_and_another_method():
    inputs = {
        "x": alone(rbdo.Fitted(TESTS, "normal", uncertain=True)),
        "z": rbdo.Normal(mean=0, std=9),
    }
    problem = rbdo.Problem(inputs=inputs, responses={"y": "x + z"}, correlation={("x", "z"): 0.6})
    spread = student(TESTS).std()
    found = rbdo.analyze(problem, "std(y)", method=rbdo.PDD())["std(y)"].value
    assert found == pytest.approx(np.sqrt(spread**2 + 81 + 1.2 * 9 * spread), rel=0.01)


def test_the_saving_of_a_solve_is_that_of_its_worst_case(tmp_path):
    problem = rbdo.Problem(
        inputs={"load": alone(rbdo.Fitted(TESTS, "normal")), "gust": rbdo.Interval(1, 2)},
        design={"area": rbdo.Design(5, 0.5, 20)},
        responses={"y": "gust * load / area"},
        minimize="area",
        subject_to=["probability(y <= 100) >= 0.999"],
    )
    result = rbdo.solve(problem)
    few, twice = (student(np.repeat(TESTS, times)).ppf(0.999) / 50 for times in (1, 2))
    fewness = result.fits[0].fewness
    assert [fewness.cost, fewness.saving] == pytest.approx(
        [few - result.objective, twice - few], rel=0.03
    )
    assert told(result) == pytest.approx(student(TESTS).cdf(50 * result.objective), abs=0.001)

    (tmp_path / "result.json").write_text(result.to_json())
    again = rbdo.load_result(tmp_path)
    assert again.fits == result.fits
    saved = re.search(
        r"likely lower the objective by about (0\.\d+)", again.save(tmp_path).read_text("utf-8")
    )
    assert float(saved[1]) == pytest.approx(few - twice, rel=0.04)
    older = json.loads(result.to_json())
    for key in ("fewness", "censored", "is_uncertain"):
        del older["fits"][0][key]
    (tmp_path / "result.json").write_text(json.dumps(older))
    assert rbdo.load_result(tmp_path).fits[0].fewness is None


def test_the_driver_takes_an_uncertain_input():
    problem = om.Problem(reports=False)
    problem.model.add_subsystem("bar", om.ExecComp("y = load / area"), promotes=["*"])
    problem.model.add_design_var("area", lower=1, upper=9)
    problem.model.add_objective("area")
    problem.model.add_constraint("y", upper=100)
    problem.driver = ReliabilityDriver(
        scatter={"load": alone(rbdo.Fitted(TESTS, "normal", uncertain=True))}, risk=0.001
    )
    problem.setup()
    problem.set_val("area", 5)
    problem.run_driver()
    assert problem.get_val("area") == pytest.approx(student(TESTS).ppf(0.999) / 100, rel=0.005)


def sheet(folder, flags, header="stopped", lives=LIVES):
    rows = "".join(
        f"{k};{life};{flag}\n" for k, (life, flag) in enumerate(zip(lives, flags, strict=True))
    )
    (folder / "lives.csv").write_text(f"Nr;life;{header}\n{rows}", "utf-8")
    return folder / "lives.csv"


def test_a_problem_file_is_checked_analysed_and_resumed(tmp_path):
    sheet(tmp_path, ["x" * flag for flag in STOPPED])
    (tmp_path / "model.py").write_text("def model(x):\n    return {'y': x}\n")

    def loaded(keys):
        entry = f'x = {{ data = "lives.csv", family = "exponential", {keys} }}'
        (tmp_path / "p.toml").write_text(f'[model]\npython = "model.py:model"\n[inputs]\n{entry}\n')
        return rbdo.load(tmp_path / "p.toml")

    problem = loaded('column = "life", censored = "stopped", uncertain = true')
    assert re.search("of which 3 censored.*how few", check(problem, rbdo.Adaptive()))
    risk = "probability(y > 900)"
    first, again = (
        rbdo.analyze(problem, risk, out=tmp_path / "out", resume=k) for k in (False, True)
    )
    assert first[risk].value == pytest.approx(stats.lomax(5, scale=sum(LIVES)).sf(900), rel=0.01)
    assert again[risk].value == first[risk].value and again.reused_runs == again.runs
    # Five failures come before any test is stopped, so each step is an eighth.
    assert stats.norm.cdf(again.fits[0].ranks) == pytest.approx(np.arange(0.5, 5) / 8)
    for keys, words in {
        'censored = "stopped"': "name the values",
        'column = "life", censored = "life"': "holds flags",
        'column = "life", censored = "stoped"': "Did you mean 'stopped'",
        'column = "life", censored = true': "text in quotes",
        'column = "life", uncertain = "yes"': "true or false",
    }.items():
        with pytest.raises(rbdo.ProblemError, match=words):
            loaded(keys)


@pytest.mark.parametrize(
    ("yes", "no"),
    [("1", "0"), ("1,0", "0,0"), ("Yes", "no"), ("TRUE", "FALSE"), ("x", ""), ("Run-out", "failed"),
     ("runout", "-"), ("S", "F"), ("Durchläufer", "Bruch"), ("not failed", "failed")],
)  # fmt: skip
def test_flags_are_read_as_people_write_them(tmp_path, yes, no):
    found = read_measurements(
        sheet(tmp_path, [yes if f else no for f in STOPPED]), "life", "stopped"
    )
    assert found.censored.tolist() == STOPPED and not found.doubts


@pytest.mark.parametrize(
    ("flags", "header", "words"),
    [
        ("0 1 0 0 0 2 0 1", "stopped", "Row 7, column 'stopped': '2' is no flag"),
        ("no yes no maybe no yes no yes", "stopped", "'maybe' is no flag"),
        ("1 0 1 1 1 0 1 0", "failed", "seems to mark a failure"),
        ("failed  failed failed failed  failed ", "result", "no flag in rows"),
    ],
)
def test_unclear_flags_are_refused(tmp_path, flags, header, words):
    with pytest.raises(rbdo.ProblemError, match=words):
        read_measurements(sheet(tmp_path, flags.split(" "), header), "life", header)


def test_flags_that_may_be_misread_are_doubted(tmp_path):
    flags = [int(flag) for flag in STOPPED]
    assert (
        "a stopped test"
        in read_measurements(sheet(tmp_path, flags, "status"), "life", "status").doubts[0]
    )
    assert (
        "no flag"
        in read_measurements(sheet(tmp_path, ["", *flags[1:]]), "life", "stopped").doubts[0]
    )
    assert "is empty" in read_measurements(sheet(tmp_path, [""] * 8), "life", "stopped").doubts[0]
    with pytest.raises(rbdo.ProblemError, match="has no value"):
        read_measurements(sheet(tmp_path, flags, lives=[55, "", *LIVES[2:]]), "life", "stopped")
    assert "not the failures" in rbdo.Fitted(LIVES, censored=[1, 0, 1, 1, 1, 0, 0, 0]).doubts[0]


def test_the_samples_that_a_correlation_warning_offers_load(tmp_path):
    rows = "".join(f"{a},{2 * a + k % 3}\n" for k, a in enumerate(TESTS))
    (tmp_path / "s.csv").write_text(f"Load,b\n{rows}")
    path, fits = tmp_path / "p.toml", 'a = { data = "s.csv", column = "load" }\n'
    path.write_text(
        f'[inputs]\n{fits}b = {{ data = "s.csv", column = "b" }}\n[responses]\ny = "a + b"'
    )
    offered = re.search(r"rbdo.Samples, (pair = {.*?})", check(rbdo.load(path), rbdo.Adaptive()))[1]
    path.write_text(f'[inputs]\n{offered}\n[responses]\ny = "pair[0]"')
    assert rbdo.load(path).inputs["pair"].rows[:, 0] == pytest.approx(TESTS)
