"""Inputs that are discrete, fields, or depend on other inputs, and singular correlations."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import central_difference, sobol_normals, standard
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.stats import norm

import rbdo
from rbdo.problem.inputs_at_design import InputsAtDesign


def drawn(name, power=16, **stated):
    """The values that a model gets, at evenly spread standard normals."""
    problem = rbdo.Problem(lambda **values: {"y": 0.0}, **stated)
    inputs, call = InputsAtDesign(problem.space, problem.space.design.start), problem.call
    x = problem.argument_map(inputs.points(sobol_normals(inputs.count, power)))
    return call.completed(x)[:, call.places[name]]


def estimate(problem, formula, **options):
    return rbdo.analyze(problem, formula, **options)[formula]


@settings(max_examples=20, derandomize=True, deadline=None)
@given(st.lists(st.floats(1e-3, 1), min_size=2, max_size=7))
def test_each_discrete_value_has_its_probability(weights):
    chances = np.array(weights) / sum(weights)
    x = drawn("x", 14, inputs={"x": rbdo.Discrete(np.arange(len(chances)) * 2.5, chances)})
    assert np.bincount((x / 2.5).astype(int), minlength=len(chances)) / len(x) == pytest.approx(
        chances, abs=2e-4
    )


@pytest.mark.parametrize(
    "law",
    [
        stats.poisson(1.5),
        stats.binom(10, 0.3, loc=2),
        stats.geom(0.01),
        stats.Binomial(n=9, p=0.4),
        stats.rv_discrete(values=([1, 5, 6], [0.2, 0.5, 0.3])),
    ],
)
def test_a_discrete_scipy_distribution_keeps_its_law(law):
    x = drawn("x", inputs={"x": law})
    values, counts = np.unique(x, return_counts=True)
    assert counts / len(x) == pytest.approx(law.pmf(values), abs=1e-4)


@pytest.mark.parametrize("seed", range(2))
def test_a_rare_value_in_the_middle_that_carries_the_risk_is_found(seed):
    def model(mode, a, b):
        assert mode in (0, 1, 2)
        return {"g": (1.0 if mode == 1 else 5.5 + mode) - (a + b) / np.sqrt(2)}

    mode = rbdo.Discrete([0, 1, 2], [0.6, 1e-4, 0.3999])
    problem = rbdo.Problem(model, inputs={"mode": mode, "a": standard(), "b": standard()})
    found = estimate(problem, "probability(g < 0)", seed=seed)
    assert found.trusted
    assert found.value == pytest.approx(norm.sf([5.5, 1, 7.5]) @ [0.6, 1e-4, 0.3999], rel=0.05)


def chain():
    inputs = {
        "late": rbdo.Normal(mean="d * early", std=0.5),
        "early": rbdo.Normal(mean="d", std=1),
        "total": "late + early",
    }
    design = {"d": rbdo.Design(2.0, 0.5, 4)}
    return rbdo.Problem(lambda total: {"y": total}, design=design, inputs=inputs, vectorized=True)


@pytest.mark.parametrize("method", [None, rbdo.PDD(2, 2), rbdo.FORM(), rbdo.MonteCarlo(40_000)])
def test_a_design_gradient_passes_through_a_chain_of_inputs(method):
    def truth(d):
        return norm.sf(10, (1 + d) * d, np.hypot(1 + d, 0.5))

    found = estimate(chain(), "probability(y > 10)", method=method)
    assert found.value == pytest.approx(truth(2.0), rel=0.03)
    assert found.gradient["d"] == pytest.approx(central_difference(truth, 2.0), rel=0.06)


def test_a_parameter_follows_another_input():
    inputs = {"h": rbdo.Uniform(lower=1, upper=3), "t": rbdo.Gamma(mean="2 * h", cov=0.3)}
    rng = np.random.default_rng(0)
    plain = rng.gamma(1 / 0.09, 2 * rng.uniform(1, 3, 400_000) * 0.09)
    levels = [0.01, 0.5, 0.99]
    assert np.quantile(drawn("t", inputs=inputs), levels) == pytest.approx(
        np.quantile(plain, levels), rel=0.01
    )


def test_a_design_under_an_occasional_load():
    problem = rbdo.Problem(
        lambda load, area: {"stress": load / area},
        design={"area": rbdo.Design(12, 1, 20)},
        inputs={
            "storm": rbdo.Discrete([0, 1], [0.99, 0.01]),
            "gust": rbdo.Normal(mean=5, std=1),
            "load": "4 + where(storm == 1, gust, 0)",
        },
        minimize="area",
        subject_to=["probability(stress > 1) <= 0.001"],
    )
    result = rbdo.solve(problem)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(9 + norm.isf(0.1), rel=0.004)


@pytest.mark.parametrize(
    ("kernel", "margin", "law"),
    [
        ("gaussian", rbdo.LogNormal(mean=1, cov=0.6), stats.lognorm(0.5545, scale=0.8575)),
        ("exponential", stats.uniform(2, 3), stats.uniform(2, 3)),
    ],
)
def test_a_field_has_its_margin_and_its_correlation(kernel, margin, law):
    points = np.random.default_rng(0).random((30, 2))
    field = rbdo.Field(margin, points=points, length=[0.8, 1.5], kernel=kernel)
    values = drawn("f", inputs={"f": field})
    apart = np.linalg.norm((points[:, None] - points) / [0.8, 1.5], axis=2)
    wanted = np.exp(-(apart ** (2 if kernel == "gaussian" else 1)))
    assert np.corrcoef(values.T) == pytest.approx(wanted, abs=0.015)
    assert np.quantile(values, [0.02, 0.98]) == pytest.approx(law.ppf([0.02, 0.98]), rel=0.01)


@pytest.mark.parametrize("derivatives", [False, True])
def test_runs_follow_a_fields_modes_and_its_mean_follows_the_design(derivatives):
    def model(soil):
        values = {"y": soil.mean()}
        return (values, {"y": {"soil": np.full(1500, 1 / 1500)}}) if derivatives else values

    points = np.linspace(0, 1, 1500)
    spread = np.sqrt(np.exp(-((np.subtract.outer(points, points) / 0.5) ** 2)).mean())
    field = rbdo.Field(rbdo.Normal(mean="d", std=1), points=points, length=0.5)
    problem = rbdo.Problem(
        model, design={"d": rbdo.Design(2, 1, 5)}, inputs={"soil": field}, derivatives=derivatives
    )
    found = rbdo.analyze(problem, "probability(y < 0)")
    (failure,) = found.values()
    assert failure.value == pytest.approx(norm.sf(2 / spread), rel=0.01)
    assert failure.gradient["d"] == pytest.approx(-norm.pdf(2 / spread) / spread, rel=0.01)
    assert failure.trusted
    assert found.runs < 60


def test_a_field_that_is_cut_short_says_so():
    field = rbdo.Field(standard(), points=range(50), length=3, kernel="exponential", modes=3)
    problem = rbdo.Problem(lambda f: {"y": f.max()}, inputs={"f": field})
    assert "3 modes hold" in rbdo.analyze(problem, "mean(y)", method=rbdo.PDD()).warnings[0]


def test_spearmans_correlation_is_met():
    inputs = {"x": rbdo.LogNormal(mean=1, cov=1, size=2)}
    x = drawn("x", inputs=inputs, rank_correlation={("x", "x"): -0.8})
    assert stats.spearmanr(x).statistic == pytest.approx(-0.8, abs=0.002)


def test_a_singular_correlation_is_accepted():
    problem = rbdo.Problem(
        lambda a, b, c: {"y": a + 2 * b + c},
        design={"d": rbdo.Design(0, -1, 1)},
        inputs={"a": rbdo.Normal(mean="d", std=1), "b": standard(), "c": standard()},
        correlation={("a", "b"): 1.0},
    )
    found, spread = estimate(problem, "probability(y > 9)"), np.sqrt(10)
    assert found.trusted
    assert found.value == pytest.approx(norm.sf(9 / spread), rel=0.01)
    assert found.gradient["d"] == pytest.approx(norm.pdf(9 / spread) / spread, rel=0.01)


def test_an_input_that_only_a_statistic_uses_is_kept_and_an_unused_one_is_refused():
    problem = rbdo.Problem(lambda a: {"y": a}, inputs={"a": standard(), "b": standard()})
    assert estimate(problem, "variance(y + b)").value == pytest.approx(2, rel=0.01)
    with pytest.raises(rbdo.ProblemError, match=r"inputs\.b: the model does not take it"):
        rbdo.analyze(problem, "variance(y)")


TWO = rbdo.Discrete([0, 1])


@pytest.mark.parametrize(
    ("stated", "message"),
    [
        ({"inputs": {"a": "b + c", "b": rbdo.Normal(mean="a", std=1), "c": TWO}}, "a -> b -> a"),
        (
            {"inputs": {"a": TWO, "b": standard()}, "correlation": {("a", "b"): 0.5}},
            "takes no corr",
        ),
        (
            {"inputs": {"a": standard(), "b": rbdo.LogNormal(mean="a - 1", cov=1)}},
            "mean must be above",
        ),
        (
            {
                "inputs": {name: standard() for name in "abcde"},
                "correlation": {
                    ("b", "c"): 0.9,
                    ("c", "e"): 0.9,
                    ("b", "e"): -0.9,
                    ("a", "d"): 0.3,
                },
            },
            "of b, c and e contradict",
        ),
    ],
)
def test_a_wrong_statement_names_the_inputs_at_fault(stated, message):
    with pytest.raises(rbdo.ProblemError, match=message):
        rbdo.Problem(lambda **values: {"y": 0.0}, **stated)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: rbdo.Discrete([0, 1], [98, 2]), "Write 2 % as 0.02"),
        (lambda: rbdo.Discrete([0, 1, 2], [0.5, 0.5]), "Give one for each"),
        (lambda: rbdo.Discrete(["dry", "wet"]), "Number any named cases"),
        (lambda: rbdo.Field(standard(), points=np.zeros((5, 4)), length=1), "two or three numbers"),
        (lambda: rbdo.Field(standard(), points=range(30_000), length=1), "20,000 points at most"),
        (lambda: rbdo.Field(standard(), points=[0, 1], length=1, kernel="gauss"), "'gaussian'"),
    ],
)
def test_a_wrong_distribution_names_the_cure(make, message):
    with pytest.raises(rbdo.ProblemError, match=message):
        make()


def test_the_model_never_gets_an_invalid_value():
    inputs = {"a": rbdo.Normal(mean=1, std=1), "b": rbdo.LogNormal(mean="a", cov=0.1)}
    with pytest.raises(rbdo.ProblemError, match=r"inputs\.b has no valid value at .*a = -"):
        rbdo.analyze(rbdo.Problem(lambda b: {"y": b}, inputs=inputs), "mean(y)")


def test_a_fixed_plan_refuses_a_discrete_input_and_monte_carlo_takes_it():
    problem = replace(chain(), inputs={"total": TWO})
    with pytest.raises(rbdo.ProblemError, match="Use the adaptive method"):
        rbdo.analyze(problem, "mean(y)", method=rbdo.PDD())
    found = estimate(problem, "mean(y)", method=rbdo.MonteCarlo(4000))
    assert found.value == pytest.approx(0.5, abs=0.03)


def test_a_count_that_equals_its_limit_does_not_exceed_it():
    problem = rbdo.Problem(lambda n: {"y": n}, inputs={"n": stats.binom(15, 0.2)})
    found = rbdo.analyze(problem, ["probability(y > 7)", "probability(y >= 7)"])
    values = [found[f"probability(y {sign} 7)"].value for sign in (">", ">=")]
    assert values == pytest.approx(stats.binom(15, 0.2).sf([7, 6]), rel=1e-3)


def test_the_largest_of_equally_likely_values_is_found():
    problem = rbdo.Problem(inputs={"k": rbdo.Discrete(np.arange(200))}, responses={"y": "k"})
    assert estimate(problem, "probability(y > 198.5)").value == pytest.approx(1 / 200, rel=1e-3)


def switched(load):
    inputs = {"w": rbdo.Normal(mean=0, std=1), "e": rbdo.Normal(mean=0, std=0.5), "load": load}
    return rbdo.Problem(lambda load: {"y": load}, design={"d": rbdo.Design(2)}, inputs=inputs)


@pytest.mark.parametrize(
    ("formula", "gain"),
    [
        ("mean(y)", 3),
        ("variance(y)", 9 * (1 - 2 * norm.sf(2))),
        ("probability(y > 2)", norm.sf(-2) - norm.sf(4)),
    ],
)
def test_a_gradient_counts_the_probability_that_crosses_a_switch(formula, gain):
    found = estimate(switched("e + where(w > d, 1, 0) + where(w - d <= 0, 0, 2)"), formula)
    assert found.gradient["d"] == pytest.approx(-norm.pdf(2) * gain, rel=0.02)


def under_a_rare_load(model, **options):
    inputs = {
        "u": rbdo.Uniform(lower=0, upper=1),
        "b": rbdo.Normal(mean=5, std=0.5),
        "load": "b + where(u < 0.05, 4, 0)",
        "r": rbdo.Normal(mean="m", std=1),
    }
    return rbdo.Problem(model, design={"m": rbdo.Design(13, 5, 20)}, inputs=inputs, **options)


RARE_LOADS_GRADIENT = -0.05 * norm.pdf(4, scale=np.hypot(1, 0.5))


def test_runs_on_the_limit_state_are_no_plateau_if_an_input_is_positive():
    problem = under_a_rare_load(lambda load, r: {"g": r - load})
    found = rbdo.analyze(problem, "probability(g < 0)")
    assert found["probability(g < 0)"].gradient["m"] == pytest.approx(RARE_LOADS_GRADIENT, 0.03)
    assert found.predict(load=12.0, r=9.0)["g"] == pytest.approx(-3)


def test_a_switch_leaves_a_gradient_at_the_edge_of_a_plateau():
    problem = under_a_rare_load(lambda load, r: {"y": np.maximum(load - r, 0)}, vectorized=True)
    found = estimate(problem, "probability(y > 0)", method=rbdo.Adaptive(cheap=True))
    assert found.gradient["m"] == pytest.approx(RARE_LOADS_GRADIENT, 0.03)


def test_the_papers_methods_refuse_a_jump_but_not_a_kink():
    with pytest.raises(rbdo.ProblemError, match=r"inputs\.load jumps.*adaptive method"):
        estimate(switched("e + where(w > d, 3, 0)"), "mean(y)", method=rbdo.PDD())
    kinked = switched("e + where(w > -d, w, -d)")
    found = estimate(kinked, "beta(y > 3)", method=rbdo.FORM())
    assert found.value == pytest.approx(3 / np.hypot(1, 0.5), rel=1e-3)


@pytest.mark.parametrize("method", [rbdo.FORM(), rbdo.SORM(), rbdo.MPPDecomposition()])
def test_the_design_may_move_an_input_across_a_singular_correlation(method):
    problem = rbdo.Problem(
        lambda a, b: {"y": a + 2 * b},
        design={"d": rbdo.Design(3)},
        inputs={"a": rbdo.Normal(mean="d", std=1), "b": rbdo.Normal(mean=3, std=1)},
        correlation={("a", "b"): 1},
    )
    found = estimate(problem, "beta(y < 0)", method=method)
    assert (found.value, found.gradient["d"]) == pytest.approx((3, 1 / 3), rel=1e-3)


def test_a_rare_value_between_others_as_rare_is_not_stepped_over():
    chances = np.array([3e-4, 3.1e-4, 3.2e-4, 1e-3, 0.99807])
    inputs = {"k": rbdo.Discrete(range(5), chances), "x": rbdo.Normal(mean=0, std=0.5)}
    problem = rbdo.Problem(inputs=inputs, responses={"y": "x + where(k == 1, 5, 0)"})
    found = rbdo.analyze(problem, "probability(y > 3)")["probability(y > 3)"]
    assert found.value == pytest.approx(chances[1] * norm.sf(-4), rel=0.02)
