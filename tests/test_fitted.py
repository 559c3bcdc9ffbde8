"""Inputs from data: the fit, its rivals, and what a result says of them."""

import json
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

import rbdo
from rbdo.postprocess.provenance import statement
from rbdo.problem.inputs_at_design import InputsAtDesign

RANKS = (np.arange(400) + 0.5) / 400
FEW = stats.gumbel_r(90, 15).rvs(40, random_state=1)
BY_SCIPY = {
    "Normal": lambda x: stats.norm(*stats.norm.fit(x)),
    "LogNormal": lambda x: stats.lognorm(*stats.lognorm.fit(x, floc=0)),
    "Gumbel": lambda x: stats.gumbel_r(*stats.gumbel_r.fit(x)),
    "Weibull": lambda x: stats.weibull_min(*stats.weibull_min.fit(x, floc=0)),
    "Gamma": lambda x: stats.gamma(*stats.gamma.fit(x, floc=0)),
    "Exponential": lambda x: stats.expon(*stats.expon.fit(x, floc=0)),
    "Uniform": lambda x: stats.uniform(x.min(), np.ptp(x)),
}


def problem_of(load, **more):
    return rbdo.Problem(inputs={"load": load}, responses={"y": "load"}, **more)


@pytest.mark.parametrize(
    ("name", "law"),
    [
        ("Normal", stats.norm(-3, 2)),
        ("LogNormal", stats.lognorm(0.6)),
        ("Gumbel", stats.gumbel_r(90, 15)),
        ("Weibull", stats.weibull_min(12, scale=4e8)),
        ("Gamma", stats.gamma(2)),
    ],
)
def test_the_family_behind_the_values_is_chosen(name, law):
    fit = rbdo.Fitted(law.ppf(RANKS)).fit
    assert fit.name == name
    assert fit.law.ppf(0.99) == pytest.approx(law.ppf(0.99), rel=0.01)


@pytest.mark.parametrize("name", BY_SCIPY)
def test_the_engine_sees_the_greatest_likelihood(name):
    problem, normals = problem_of(rbdo.Fitted(FEW, getattr(rbdo, name))), np.array([-3.0, 0, 3])
    seen = InputsAtDesign(problem.space, np.empty(0)).points(normals[:, None])[:, 0]
    assert seen == pytest.approx(BY_SCIPY[name](FEW).ppf(special.ndtr(normals)), rel=1e-4)


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.integers(0, 999), st.integers(-12, 12), st.sampled_from([0.001, 0.1, 1.0]))
def test_the_fit_follows_a_change_of_units(seed, power, scatter):
    values = np.exp(scatter * np.random.default_rng(seed).normal(size=12))
    one, other = (
        {fit.name: fit.law.std() / unit for fit in rbdo.Fitted(values * unit).fits}
        for unit in (1.0, 10.0**power)
    )
    assert len(one) == 5 and other == pytest.approx(one, rel=1e-5)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (([1, 2, 3],), "at least 5"),
        (([2] * 9,), "fixed input"),
        (([1, 2, np.nan, 4, 5],), "index 2"),
        (("loads.csv",), "list of numbers"),
        ((np.ones((5, 2)),), "one list"),
        (([-1, 2, 3, 4, 5], "lognormal"), "the least is -1"),
        ((FEW, "gumble"), "'gumbel'"),
    ],
)
def test_bad_values_are_refused(arguments, words):
    with pytest.raises(rbdo.ProblemError, match=words):
        rbdo.Fitted(*arguments)


def test_the_stores_question_follows_the_data_but_not_their_order():
    asked = [statement(problem_of(rbdo.Fitted(x))) for x in (FEW, FEW[::-1], FEW + 1e-9)]
    assert asked[0] == asked[1] != asked[2]


def test_rivals_are_estimated_again_at_no_run_and_reported(tmp_path):
    calls = []

    def model(load):
        calls.append(load)
        return {"y": 2 * load}

    asked = ["probability(y > 340)", "quantile(y, 0.999)", "mean(y)"]
    found = rbdo.analyze(rbdo.Problem(model, inputs={"load": rbdo.Fitted(FEW)}), asked)
    assert len(calls) == found.runs
    families = found.fits[0].families
    assert [family.name for family in families] == ["LogNormal", "Gamma", "Gumbel", "Normal"]
    for family in families:
        law = BY_SCIPY[family.name](FEW)
        expected = [law.sf(170), 2 * law.ppf(0.999), 2 * law.mean()]
        assert list(family.answers.values()) == pytest.approx(expected, rel=0.01)
    assert [any(text in w for w in found.warnings) for text in asked] == [True, True, False]
    told = float(re.search(r"(\S+) with Gumbel", found.warnings[1])[1])
    assert told == pytest.approx(BY_SCIPY["Gumbel"](FEW).sf(170), rel=0.01)

    (tmp_path / "result.json").write_text(found.to_json())
    again = rbdo.load_result(tmp_path)
    assert again.fits == found.fits
    points = again.figures()["fits"].axes[0].lines[0]
    assert points.get_xdata() == pytest.approx(np.sort(FEW))
    assert "LogNormal (used)" in again.save(tmp_path).read_text(encoding="utf-8")

    older = json.loads(found.to_json())
    del older["fits"]
    (tmp_path / "result.json").write_text(json.dumps(older))
    assert rbdo.load_result(tmp_path).fits == []


def test_a_solve_warns_of_the_limits_that_a_rival_would_move_or_break():
    result = rbdo.solve(
        rbdo.Problem(
            inputs={"load": rbdo.Fitted(FEW)},
            design={"area": rbdo.Design(5, 0.5, 10)},
            responses={"y": "load / area"},
            minimize="area",
            subject_to=[f"probability(y > {y}) <= 0.001" for y in (100, 105, 160)],
        )
    )
    gumbel, area = BY_SCIPY["Gumbel"](FEW), result.design["area"]
    assert gumbel.sf(105 * area) > 0.001 > gumbel.sf(160 * area)
    of_rivals = [warning for warning in result.warnings if "settle its family" in warning]
    assert [re.search(r"y > (\d+)", warning)[1] for warning in of_rivals] == ["100", "105"]
    rival = next(family for family in result.fits[0].families if family.name == "Gumbel")
    assert next(iter(rival.answers.values())) == pytest.approx(gumbel.sf(100 * area), rel=0.01)


def test_with_no_surrogate_the_inputs_own_tails_are_told():
    problem = rbdo.Problem(lambda load: {"y": load}, inputs={"load": rbdo.Fitted(FEW)})
    found = rbdo.analyze(problem, "mean(y)", method=rbdo.MonteCarlo(200))
    assert f"{BY_SCIPY['Gumbel'](FEW).ppf(0.999):.4g}" in found.warnings[-1]


def test_two_groups_of_values_are_called_a_poor_fit_but_rounded_ones_are_not():
    normal = special.ndtri(RANKS)
    for values, is_poor in ((np.r_[normal - 5, normal + 5], True), (np.round(normal), False)):
        found = rbdo.analyze(problem_of(rbdo.Fitted(values)), "mean(y)")
        assert any("poorly" in warning for warning in found.warnings) == is_poor


def test_a_problem_file_names_a_sheet_beside_it(tmp_path):
    (tmp_path / "data").mkdir()
    rows = "".join(f"{k};{load!r}\r\n".replace(".", ",") for k, load in enumerate(FEW.tolist()))
    (tmp_path / "data" / "loads.csv").write_bytes(f"Prüfung\r\nNr;Load\r\n{rows}".encode("cp1252"))

    def loaded(keys):
        (tmp_path / "p.toml").write_text(f'[inputs]\nx = {{ {keys} }}\n[responses]\ny = "x"\n')
        return rbdo.load(tmp_path / "p.toml").inputs["x"]

    found = loaded('data = "data/loads.csv", column = "load", family = "Gaussian"')
    assert found.parameters == pytest.approx({"mean": FEW.mean(), "std": FEW.std()})
    for keys, words in {
        'data = "loads.csv"': "inputs.x: .*loads.csv: It cannot be read",
        'data = "data/loads.csv", column = "lod"': "Did you mean 'Load'",
        'data = "data/loads.csv", colum = "load"': "Did you mean 'column'",
        'data = "data/loads.csv", distribution = "normal"': "family",
        'column = "load"': "name the sheet",
    }.items():
        with pytest.raises(rbdo.ProblemError, match=words):
            loaded(keys)
