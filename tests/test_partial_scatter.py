"""Arrays of which only some elements scatter."""

import numpy as np
import pytest
from scipy.stats import norm

import rbdo

pytestmark = pytest.mark.usefixtures("without_figures")

RISK = "probability(y > 20)"


def model(x, w):
    return {"y": x[..., 0] + x[..., 1] ** 2 + 3 * x[..., 2] + x[..., 3] + w}


def with_slopes(x, w):
    return model(x, w), {"y": {"x": [1, 2 * x[1], 3, 1], "w": 1}}


def problem(function=model, held=2, **more):
    return rbdo.Problem(
        function,
        design={"d": rbdo.Design(2, 1, 9)},
        inputs={
            "x": rbdo.Normal(mean=[5, "d", held, 1], std=[1, 0, 0, 2]),
            "w": rbdo.Normal(mean=0, std=1),
        },
        correlation={("x", "x"): 0.5},
        **more,
    )


@pytest.mark.parametrize(
    ("method", "options"),
    [
        *((name, {}) for name in ("adaptive", "pdd", "rdd", "hdmr", "form")),
        ("pdd", {"vectorized": True}),
        ("adaptive", {"function": with_slopes, "derivatives": True}),
        ("form", {"function": None, "responses": {"y": "x[0] + x[1]^2 + 3 * x[2] + x[3] + w"}}),
    ],
)
def test_a_probability_and_its_gradient(method, options):
    found, std = rbdo.analyze(problem(**options), [RISK], method=method)[RISK], np.sqrt(8)
    slope = norm.pdf(4 / std) / std
    assert found.value == pytest.approx(norm.sf(4 / std), rel=0.01)
    assert found.gradient["d"] == pytest.approx(4 * slope, rel=0.02)
    by_mean, by_std = slope * np.array([[1, 4, np.nan, 1], [1, 0, 0, 1.25]])
    assert found.gradient["x.mean"] == pytest.approx(by_mean, rel=0.02, nan_ok=True)
    assert found.gradient["x.std"] == pytest.approx(by_std, rel=0.03)


def constant_but_two(x, **more):
    total = rbdo.Problem(lambda x: {"y": np.sum(x)}, inputs={"x": x}, **more)
    return rbdo.analyze(total, ["mean(y)", "variance(y)"], method="pdd")


@pytest.mark.parametrize(
    "x",
    [
        rbdo.LogNormal(mean=[[0, 3], [4, 0]], cov=0.1),
        rbdo.LogNormal(mean=[-1, 3, 1, 4], cov=[0, 0.1, 0, 0.1]),
    ],
)
def test_constant_elements_cost_no_runs(x):
    found = constant_but_two(x)
    assert (found["mean(y)"].value, found["variance(y)"].value) == pytest.approx((7, 0.25))
    assert found.runs == constant_but_two(rbdo.LogNormal(mean=[3, 4], cov=0.1)).runs


def test_the_store_knows_the_constant_elements(tmp_path):
    first = rbdo.analyze(problem(), [RISK], method="form", out=tmp_path)
    again = rbdo.analyze(problem(), [RISK], method="form", out=tmp_path, resume=True)
    assert again.reused_runs == first.runs
    assert "NaN" not in (tmp_path / "result.json").read_text()
    with pytest.raises(rbdo.ProblemError, match="has changed"):
        rbdo.analyze(problem(held=3), [RISK], method="form", out=tmp_path, resume=True)


@pytest.mark.parametrize(
    ("x", "correlation", "words"),
    [
        (rbdo.Normal(mean=1, std=0), {}, "above 0"),
        (rbdo.Normal(mean=[1, 2], std=[0, 0]), {}, "above 0"),
        (rbdo.Normal(mean=[1, 2], std=[0, -1]), {}, r"x\[1\]: std must be above 0"),
        (rbdo.Normal(mean=[1, 0], cov=[0.1, 0.2]), {}, "needs std in place of cov"),
        (rbdo.Normal(mean=1, std=[1, 0]), {("x[0]", "x[1]"): 0.5}, "no scatter"),
    ],
)
def test_mistakes(x, correlation, words):
    with pytest.raises(rbdo.ProblemError, match=words):
        constant_but_two(x, correlation=correlation)
