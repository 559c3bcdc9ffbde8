"""Expected values come from closed forms. `benchmarks/distributions.py` tries all of SciPy's."""

import math

import numpy as np
import pytest
from scipy import special, stats

import rbdo
from rbdo.problem.inputs_at_design import InputsAtDesign


def problem_of(distribution):
    return rbdo.Problem(lambda x: {"y": x}, inputs={"x": distribution})


def margins_of(distribution):
    return InputsAtDesign(problem_of(distribution).space, np.empty(0)).margins


def own(a=None, b=None, **methods):
    """A user's distribution, which has only these methods."""

    def method(function):
        return lambda self, x: function(x)

    bound = {f"_{name}": method(function) for name, function in methods.items()}
    return type("Own", (stats.rv_continuous,), bound)(a=a, b=b)


def wedge(x):
    return 2 * (1 - x)


GAPPED = stats.rv_histogram(([1, 0, 3], [0, 1, 2, 3]))
ONLY_SLOW_INVERSES = {
    "wedge": (own(0, 1, pdf=wedge)(), stats.triang(0)),
    "moved": (own(0, 1, pdf=wedge)(loc=2e11, scale=1e10), stats.triang(0, 2e11, 1e10)),
    "scalar": (own(0, pdf=lambda x: math.exp(-x)), stats.expon()),
    "pole": (own(0, 1, pdf=lambda x: 0.1 * x**-0.9), stats.powerlaw(0.1)),
    "heavy": (own(pdf=lambda x: 1 / (np.pi * (1 + x**2))), stats.cauchy()),
    "narrow": (
        own(pdf=lambda x: np.exp(-((x - 1e3) ** 2) / 200) / 200**0.5 / np.pi**0.5),
        stats.norm(1e3, 10),
    ),
    "gap": (own(0, 3, pdf=lambda x: 0.25 * (x < 1) + 0.75 * (x > 2)), GAPPED),
    "small cdf": (own(cdf=lambda x: special.ndtr(x / 1e-8)), stats.norm(0, 1e-8)),
    "heavy cdf": (own(cdf=stats.cauchy.cdf), stats.cauchy()),
    "kinked cdf": (own(cdf=lambda x: -np.expm1(-np.maximum(x, 0))), stats.expon()),
    "circle": (stats.vonmises(4, loc=3), stats.vonmises_line(4, loc=3)),
    "searching": (stats.ksone(5), stats.ksone(5)),
    "one-sided": (stats.make_distribution(stats.alpha)(a=3.5), stats.alpha(3.5)),
    "overflowing": (own(pdf=stats.jf_skew_t(8, 4).pdf), stats.jf_skew_t(8, 4)),
    "folded": (stats.abs(stats.Normal(mu=1, sigma=2)), stats.foldnorm(0.5, scale=2)),
}


@pytest.mark.parametrize("name", ONLY_SLOW_INVERSES)
def test_a_table_gives_both_tails(name):
    distribution, truth = ONLY_SLOW_INVERSES[name]
    margins, ranks = margins_of(distribution), np.linspace(0.1, 5.5, 28)[:, None]
    low, high = margins.from_normal(-ranks), margins.from_normal(ranks)
    for tail in (truth.cdf(low), truth.sf(high)):
        np.testing.assert_allclose(tail, special.ndtr(-ranks), rtol=1e-4)
    np.testing.assert_allclose(margins.to_normal(high), ranks, atol=1e-5)


def test_a_density_is_sampled_only_once():
    calls = []
    problem = problem_of(own(0, 1, pdf=lambda x: calls.append(x) or wedge(x)))
    calls.clear()
    truths = {"probability(y > 0.9)": 0.01, "mean(y)": 1 / 3, "variance(y)": 1 / 18}
    found = rbdo.analyze(problem, list(truths), method=rbdo.PDD(1, 3))
    assert {name: found[name].value for name in truths} == pytest.approx(truths, rel=1e-5)
    assert found["probability(y > 0.9)"].gradient["x.mean"] == pytest.approx(0.2, rel=1e-3)
    assert not calls


def test_an_inverse_that_overflows_far_out_still_gives_a_basis():
    found = rbdo.analyze(problem_of(stats.ncf(27, 27, 0.4)), "mean(y)", method=rbdo.PDD(1, 1))
    assert found["mean(y)"].value == pytest.approx(27.4 / 25)


def test_a_rare_narrow_part_of_a_mixture_is_kept():
    parts = [stats.Normal(), stats.Normal(mu=300, sigma=0.01)]
    margins = margins_of(stats.Mixture(parts, weights=[1 - 4e-7, 4e-7]))
    assert margins.from_normal(-special.ndtri([2e-7])) == pytest.approx(300, abs=1e-5)


@pytest.mark.parametrize(("freedom", "std"), [(1, np.inf), (2, np.inf), (5, (5 / 3) ** 0.5)])
def test_a_table_does_not_invent_moments(freedom, std):
    area = freedom**0.5 * special.beta(0.5, freedom / 2)
    student = own(pdf=lambda x: (1 + x**2 / freedom) ** (-(freedom + 1) / 2) / area)
    assert margins_of(student).std == pytest.approx(std)
    with pytest.raises(rbdo.ProblemError, match="moments up to order 7"):
        rbdo.analyze(problem_of(student), "mean(y)", method=rbdo.PDD())


DISCRETE = [(stats.poisson(3), 3, 3), (stats.rv_discrete(values=([1, 2], [0.5, 0.5])), 1.5, 0.25)]
if hasattr(stats, "Binomial"):
    DISCRETE += [
        (stats.Binomial(n=1000, p=0.3), 300, 210),
        (stats.make_distribution(stats.poisson)(mu=1e6), 1e6, 1e6),
    ]


@pytest.mark.parametrize(("distribution", "mean", "variance"), DISCRETE)
def test_a_discrete_distribution_has_its_moments(distribution, mean, variance):
    found = rbdo.analyze(problem_of(distribution), ["mean(y)", "variance(y)"])
    for estimate, truth in zip(found.values(), (mean, variance), strict=True):
        assert estimate.trusted
        assert estimate.value == pytest.approx(truth, abs=estimate.error)


@pytest.mark.parametrize(
    ("distribution", "reason"),
    [
        (own(0, 4, ppf=lambda share: np.ceil(4 * share)), "rbdo.Discrete"),
        (own(0, 4, cdf=lambda x: np.floor(x + 0.5) / 4), "rbdo.Discrete"),
        (stats.poisson, "must have its parameters"),
        (stats.gamma, "must have its parameters"),
        (stats.Normal, "must have its parameters"),
        (stats.norm(0, -1), "one valid number"),
        (stats.foldnorm([1, 2]), "one valid number"),
        (stats.Normal(mu=[1, 2]), "one valid number"),
        (own(0, 1, pdf=lambda x: 1 - x), "integrates to 0.5,"),
        (own(0, cdf=lambda x: -np.expm1(-x) / 2), "from 0 to 1"),
        (own(), "has no density"),
    ],
)
def test_an_unusable_distribution_is_refused_with_its_reason(distribution, reason):
    with pytest.raises(rbdo.ProblemError, match=rf"inputs\.x: .*{reason}"):
        problem_of(distribution)
