"""The laws of `Fitted(uncertain=True)` and `Fitted(censored=...)`, against closed forms and SciPy."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, optimize, special, stats

import rbdo
from rbdo.formulas.terms import on_points
from rbdo.problem.inputs_at_design import InputsAtDesign

LIVES = np.array([55.0, 130, 72, 98, 41, 160, 88, 110])
SEEN, STOPPED = np.minimum(LIVES, 105), LIVES > 105
RANKS = np.array([-6.0, -3, -0.5, 0.5, 3, 6])
MANY = stats.genextreme(0.1, 100, 10).rvs(60, random_state=3)
FAMILIES = ["normal", "lognormal", "gumbel", "weibull", "gamma", "exponential", "uniform"]


def space_of(fitted):
    return rbdo.Problem(inputs={"x": fitted}, responses={"y": "sum(x)"}).space


def at_ranks(fitted, ranks=RANKS):
    """What the engine draws."""
    return InputsAtDesign(space_of(fitted), np.empty(0)).points(ranks[:, None])[:, 0]


def assert_tails(below, above, rel):
    assert np.where(RANKS < 0, below, above) == pytest.approx(special.ndtr(-abs(RANKS)), rel, 0)


@pytest.mark.parametrize(("family", "link"), [("normal", np.array), ("lognormal", np.log)])
def test_a_normal_becomes_students_t(family, link):
    y = link(LIVES)
    t = stats.t(7, y.mean(), y.std(ddof=1) * np.sqrt(9 / 8))
    x = link(at_ranks(rbdo.Fitted(LIVES, family, uncertain=True)))
    assert_tails(t.cdf(x), t.sf(x), 1e-9)


def test_an_exponential_becomes_lomax_and_a_uniform_gets_power_tails():
    x = at_ranks(rbdo.Fitted(SEEN, "exponential", uncertain=True, censored=STOPPED))
    lomax = stats.lomax(5, scale=SEEN.sum())
    assert_tails(lomax.cdf(x), lomax.sf(x), 1e-4)
    beyond = abs(at_ranks(rbdo.Fitted(LIVES, "uniform", uncertain=True)) - 100.5) / 119 - 0.5
    tail = np.where(beyond > 0, (1 + beyond) ** -7 / 9, 1 / 9 - beyond * 7 / 9)
    assert_tails(tail, tail, 2e-3)


def averaged(log_weight, value, lower=-6, upper=14):
    """Over the logarithm of one parameter, by Simpson's rule."""
    s = np.linspace(lower, upper, 4001)[:, None]
    weights = special.softmax(log_weight(np.exp(s)))
    return integrate.simpson(weights * value(np.exp(s)), axis=0) / integrate.simpson(
        weights, axis=0
    )


@pytest.mark.parametrize(
    ("family", "link", "values", "censored"),
    [
        ("weibull", np.log, SEEN, STOPPED),
        ("gumbel", lambda x: -x / 50, LIVES, np.zeros(8, dtype=bool)),
        (
            "weibull",
            np.log,
            90 * np.random.default_rng(1).weibull(3, 900),
            np.zeros(900, dtype=bool),
        ),
    ],
)
def test_extreme_value_laws_agree_with_their_conditional_integral(family, link, values, censored):
    y, count = link(values), (~censored).sum()
    x = link(at_ranks(rbdo.Fitted(values, family, uncertain=True, censored=censored)))

    def log_sum(sigma):
        return special.logsumexp(y / sigma, axis=1, keepdims=True)

    def log_weight(sigma):
        return (1 - count) * np.log(sigma) + y[~censored].sum() / sigma - count * log_sum(sigma)

    def log_above(sigma):
        return -count * np.logaddexp(0, x / sigma - log_sum(sigma))

    below = averaged(log_weight, lambda sigma: -np.expm1(log_above(sigma)))
    above = averaged(log_weight, lambda sigma: np.exp(log_above(sigma)))
    kept = abs(x) < 100  # values stop at a factor of 1e50
    tails = np.where((RANKS < 0) == (family == "weibull"), below, above)
    assert kept.sum() >= 4
    assert tails[kept] == pytest.approx(special.ndtr(-abs(RANKS))[kept], rel=1e-3, abs=0)


def test_a_gamma_is_a_mixture_of_beta_primes():
    x = at_ranks(rbdo.Fitted(LIVES, "gamma", uncertain=True)) / LIVES.sum()

    def log_weight(k):
        return (
            special.gammaln(8 * k) - 8 * special.gammaln(k) + k * np.log(LIVES / LIVES.sum()).sum()
        )

    tails = (
        averaged(log_weight, lambda k, f=f: f(x, k, 8 * k), -12, 6)
        for f in (stats.betaprime.cdf, stats.betaprime.sf)
    )
    assert_tails(*tails, 2e-3)


@pytest.mark.parametrize("family", ["gev", "weibull3"])
def test_three_parameters_agree_with_a_plain_grid(family):
    values, stopped = np.minimum(MANY[:20], 118), MANY[:20] > 118
    x = at_ranks(rbdo.Fitted(values, family, uncertain=True, censored=stopped), np.array([-2.0, 2]))
    c = np.arange(-0.975 if family == "gev" else 0.025, 1, 0.05)
    grid = np.meshgrid(c, np.linspace(85, 120, 36), np.geomspace(4, 40, 24))
    c, location, scale = (part.reshape(-1, 1) for part in grid)
    law = stats.genextreme(c, location, scale)
    if family == "weibull3":
        law = stats.weibull_min(1 / c, location - scale / c, scale / c)
    weights = law.pdf(values[~stopped]).prod(1) * law.sf(values[stopped]).prod(1) * (1 - c.T**2)[0]
    found = weights @ law.cdf(x) / weights.sum()
    assert [found[0], 1 - found[1]] == pytest.approx([special.ndtr(-2)] * 2, rel=0.02)


@settings(max_examples=6, deadline=None, derandomize=True)
@given(
    st.integers(0, 999),
    st.sampled_from(FAMILIES),
    st.integers(-12, 12),
    st.sampled_from([0.001, 0.1, 2.0]),
    st.integers(0, 2),
)
def test_any_predictive_law_is_finite_invertible_and_free_of_units(
    seed, family, power, scatter, stops
):
    values = np.exp(scatter * np.random.default_rng(seed).normal(size=6))
    one, other = (
        rbdo.Fitted(values * unit, family, uncertain=True, censored=np.arange(6) < stops).law
        for unit in (1.0, 10.0**power)
    )
    far = other.from_normal(np.linspace(-37, 37, 75))
    assert np.isfinite(far**2).all() and (np.diff(far) >= 0).all()
    n = np.array([-2.0, 0.3, 2])
    x = other.from_normal(n)
    assert one.tails(x / 10.0**power)[0] == pytest.approx(special.ndtr(n), rel=2e-3)
    low, high = (other.from_normal(n + step) for step in (-1e-4, 1e-4))
    density = 2e-4 * stats.norm.pdf(n) / (high - low)
    assert np.exp(other.log_density(x)) == pytest.approx(density, rel=1e-2, abs=0)


def test_moments_are_those_of_the_bulk_or_none():
    t = stats.t(7, LIVES.mean(), LIVES.std(ddof=1) * np.sqrt(9 / 8))
    assert rbdo.Fitted(LIVES, "normal", uncertain=True).law.moments() == pytest.approx(
        (t.mean(), t.std())
    )
    wide = InputsAtDesign(space_of(rbdo.Fitted(LIVES, "lognormal", uncertain=True)), np.empty(0))
    assert np.isinf(wide.margins.mean) and wide.centre == pytest.approx(stats.gmean(LIVES))


@pytest.mark.parametrize("family", ["lognormal", "gumbel", "exponential", "uniform", "gev"])
def test_an_element_of_an_array_has_the_law_of_one_value(family):
    how = {"values": MANY[:12], "family": family, "uncertain": True, "censored": MANY[:12] > 115}
    space = space_of(pickle.loads(pickle.dumps(rbdo.Fitted(**how, size=2))))
    u = special.ndtri(stats.qmc.Sobol(space.count, seed=0).random(2**14))
    drawn = on_points(space.derived["x"][1], u, {})
    shares = (drawn[:, None] < at_ranks(rbdo.Fitted(**how), np.array([-2.0, 0, 2]))).mean(axis=0)
    assert shares == pytest.approx(special.ndtr([-2, 0, 2]), abs=0.003)


@pytest.mark.parametrize(
    ("family", "law", "fixed"),
    [
        ("normal", stats.norm, {}),
        ("lognormal", stats.lognorm, {"floc": 0}),
        ("gumbel", stats.gumbel_r, {}),
        ("weibull", stats.weibull_min, {"floc": 0}),
        ("gamma", stats.gamma, {"floc": 0}),
        ("exponential", stats.expon, {"floc": 0}),
    ],
)
def test_censored_fits_are_scipys(family, law, fixed):
    expected = law(*law.fit(stats.CensoredData.right_censored(SEEN, STOPPED), **fixed))
    found = at_ranks(rbdo.Fitted(SEEN, family, censored=STOPPED), RANKS[1:-1])
    assert found == pytest.approx(expected.ppf(special.ndtr(RANKS[1:-1])), rel=1e-3)


def test_a_censored_uniform_spreads_the_survivors_as_the_failures():
    law = rbdo.Fitted(SEEN, "uniform", censored=STOPPED).law
    assert law.support() == pytest.approx((41, 41 + (105 - 41) * 8 / 5))


@pytest.mark.parametrize(
    ("name", "family", "start"),
    [
        ("generalized extreme value", stats.genextreme, (0.1, 100, 10)),
        ("Weibull-3P", stats.weibull_min, (2, 80, 25)),
    ],
)
def test_three_parameters_have_the_greatest_likelihood(name, family, start):
    best = optimize.fmin(family.nnlf, start, (MANY,), disp=False, xtol=1e-6, ftol=1e-9)
    expected = family(*best).ppf(special.ndtr(RANKS[1:-1]))
    assert at_ranks(rbdo.Fitted(MANY, name), RANKS[1:-1]) == pytest.approx(expected, rel=1e-4)
    assert len(rbdo.Fitted(MANY).fits) == 5


@pytest.mark.parametrize(
    ("values", "family", "words"),
    [
        (MANY, "gev", []),
        (MANY[:20], "gev", ["unstable"]),
        (MANY, "weibull3", ["rules out any value below"]),
        (stats.expon(5).ppf(np.arange(0.5, 40) / 40), "weibull3", ["limit", "rules out"]),
    ],
)
def test_three_parameters_are_doubted(values, family, words):
    doubts = rbdo.Fitted(values, family).doubts
    assert len(doubts) == len(words) and all(map(str.__contains__, doubts, words))


@pytest.mark.parametrize(
    ("how", "words"),
    [
        ({"censored": [True] * 8}, "Every value is censored"),
        ({"censored": [1] * 6 + [0] * 2}, "at least 3 values that are not censored; there are 2"),
        ({"censored": [0, 1]}, "8 values, but 2 flags"),
        ({"censored": True}, "for each value"),
        ({"censored": ["no"] * 8}, "True or False"),
        ({"censored": range(8)}, "True or False"),
        ({"censored": [np.nan] + [0] * 7}, "True or False"),
        ({"censored": ~STOPPED}, "wrong way round"),
        ({"family": "gev"}, "at least 10 values"),
        ({"uncertain": "no"}, "True or False"),
    ],
)
def test_bad_options_are_refused(how, words):
    with pytest.raises(rbdo.ProblemError, match=words):
        rbdo.Fitted(SEEN, **how)


def test_a_field_refuses_an_uncertain_margin():
    with pytest.raises(rbdo.ProblemError, match="cannot be uncertain"):
        rbdo.Field(rbdo.Fitted(LIVES, uncertain=True), points=range(5), length=2)


def test_the_fingerprint_follows_the_options_and_is_as_it_was_without():
    ways = [
        {},
        {"censored": [0] * 8},
        {"uncertain": True},
        {"censored": STOPPED},
        {"censored": SEEN < 60},
    ]
    plain, *others = (repr(rbdo.Fitted(SEEN, "normal", **how)) for how in ways)
    assert (
        plain == others[0] == "Fitted(<8 values, 640b5f3e51b2377d>, family=Normal)"
        and len(set(others)) == 4
    )
