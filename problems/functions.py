"""The papers' examples that are plain formulas."""

from collections.abc import Mapping
from typing import Any

import numpy as np

import rbdo
from rbdo.problems.structures.truss import Array

FAILURE = "probability(g < 0)"
MOMENTS = ["mean(y)", "moment(y, 2)", "moment(y, 3)"]


def _identical_normals(count: int, mean: float, std: float) -> dict[str, Any]:
    return {
        "design": {"mu": rbdo.Design(mean), "sigma": rbdo.Design(std, lower=std / 10)},
        "inputs": {"x": rbdo.Normal(mean="mu", std="sigma", size=count)},
        "vectorized": True,
    }


def quadratic(x: Array) -> dict[str, Array]:
    a, b, c = x.T
    return {"y": a**2 + b**2 + c**2 + a * b + 2 * b * c + 4 * c * a}


def quadratic_moments(sigma: float = 0.3) -> rbdo.Problem:
    """Rahman (2009), Example 1."""
    stated = _identical_normals(3, 1, sigma)
    return rbdo.Problem(quadratic, title="Moments of a quadratic", statistics=MOMENTS, **stated)


def hundred_inputs(count: int = 100, correlation: float = 0.0) -> rbdo.Problem:
    """Rahman (2009), Example 2, and Rahman and Ren (2014), Example 3."""

    def reciprocal_sum(x: Array) -> dict[str, Array]:
        return {"g": 1 / (1000 + x.sum(axis=1)) - 1 / (1000 + 3 * np.sqrt(x.shape[1]))}

    return rbdo.Problem(
        reciprocal_sum,
        title=f"Reciprocal of a sum of {count} inputs",
        correlation={("x", "x"): correlation} if correlation else {},
        statistics=[FAILURE],
        **_identical_normals(count, 0, 1),
    )


def ten_inputs() -> rbdo.Problem:
    return hundred_inputs(count=10)


def hundred_inputs_correlated() -> rbdo.Problem:
    return hundred_inputs(correlation=0.5)


def mechanisms(x: Array) -> dict[str, Array]:
    return {
        "g": x @ np.array([[0, 1, 2, 1, 0], [1, 1, 0, 1, 1], [1, 0, 2, 2, 1]]).T - [1.15, 2.4, 3.55]
    }


def portal_frame() -> rbdo.Problem:
    """Three plastic mechanisms in series: Rahman (2009), Example 2."""
    return rbdo.Problem(
        mechanisms,
        title="Portal frame",
        inputs={"x": rbdo.LogNormal(mean=1, std=0.25, size=5)},
        statistics=["probability(any(g < 0))"],
        vectorized=True,
    )


def seeded_coefficients() -> dict[str, Array]:
    """Coefficients for `oakley_ohagan`. They are not the published ones, but of the same sizes."""
    rng = np.random.default_rng(2004)
    vectors = {name: np.sort(rng.uniform(0, 2, 15)) for name in ("a1", "a2", "a3")}
    return vectors | {"M": rng.normal(0, 0.3, (15, 15))}


def oakley_ohagan(coefficients: Mapping[str, Any] | None = None) -> rbdo.Problem:
    """Rahman and Ren (2014), Example 1, for any vectors "a1", "a2", "a3" and matrix "M"."""
    a1, a2, a3, m = _unpacked(coefficients)

    def trigonometric_polynomial(x: Array) -> dict[str, Array]:
        return {"y": x @ a1 + np.sin(x) @ a2 + np.cos(x) @ a3 + ((x @ m) * x).sum(axis=1)}

    return rbdo.Problem(
        trigonometric_polynomial,
        title="Oakley-O'Hagan function",
        statistics=MOMENTS[:2],
        **_identical_normals(len(a1), 0, 1),
    )


def oakley_ohagan_moments(
    mu: Any, sigma: Any, coefficients: Mapping[str, Any] | None = None
) -> Array:
    """The mean and the second raw moment, in closed form."""
    a1, a2, a3, m = _unpacked(coefficients)
    damped, spread = np.exp(-(sigma**2) / 2), sigma**2
    # In w = x - mu it is: constant + linear.w + odd.sin(w) + even.cos(w) + w.M.w
    linear = a1 + mu * (m + m.T).sum(axis=1)
    odd, even = a2 * np.cos(mu) - a3 * np.sin(mu), a2 * np.sin(mu) + a3 * np.cos(mu)
    mean = mu * a1.sum() + mu**2 * m.sum() + damped * even.sum() + spread * np.trace(m)
    variance = spread * (linear @ linear + 2 * damped * linear @ odd)
    variance += odd @ odd * (1 - damped**4) / 2 + even @ even * (1 - damped**2) ** 2 / 2
    variance += spread**2 * (((m + m.T) ** 2).sum() / 2 - 2 * damped * even @ np.diag(m))
    return np.array([mean, variance + mean**2])


def _unpacked(coefficients: Mapping[str, Any] | None) -> list[Array]:
    table = seeded_coefficients() if coefficients is None else coefficients
    return [np.asarray(table[name], dtype=float) for name in ("a1", "a2", "a3", "M")]


def cubic(x: Array) -> dict[str, Array]:
    a, b, c, d = x.T
    return {"y": 500 - (a + b) ** 3 + a - b - c + a * b * c - d}


def cubic_exponential() -> rbdo.Problem:
    """Rahman and Ren (2014), Example 2, case 1."""
    return rbdo.Problem(
        cubic,
        title="Cubic of exponential inputs",
        design={"rate": rbdo.Design(1, lower=0.1)},
        inputs={"x": rbdo.Exponential(rate="rate", size=4)},
        statistics=["probability(y < 0)"],
        vectorized=True,
    )


def cubic_weibull() -> rbdo.Problem:
    """Rahman and Ren (2014), Example 2, case 2."""
    return rbdo.Problem(
        cubic,
        title="Cubic of Weibull inputs",
        design={"scale": rbdo.Design(1, lower=0.1), "shape": rbdo.Design(0.5, lower=0.1)},
        inputs={"x": rbdo.Weibull(scale="scale", shape="shape", size=4)},
        statistics=["probability(y < 0)"],
        vectorized=True,
    )


SUM_MEANS, SUM_WEIGHTS = np.array([120, 120, 120, 120, 50, 40]), np.array([1, 2, 2, 1, -5, -5])


def weighted_sum(x: Array) -> dict[str, Array]:
    return {"g": x @ SUM_WEIGHTS}


def lognormal_sum(c: float = 0.3) -> rbdo.Problem:
    """Rahman and Ren (2014), Example 4, with the coefficient of variation `c`."""
    return rbdo.Problem(
        weighted_sum,
        title="Sum of lognormals",
        parameters={"c": c},
        inputs={"x": rbdo.LogNormal(mean=SUM_MEANS, cov="c")},
        statistics=[FAILURE],
        vectorized=True,
    )


def quartic(x: Array) -> dict[str, Array]:
    return {"g": 2.5 + (x.sum(axis=1) - 20) ** 4 / 216 - 33 / 140 * (x[:, 0] - x[:, 1])}


def wei_quartic() -> rbdo.Problem:
    """Wei and Rahman, Example 1."""
    inputs = {"x": rbdo.Normal(mean=10, std=3, size=2)}
    return rbdo.Problem(
        quartic, title="Quartic margin", inputs=inputs, statistics=[FAILURE], vectorized=True
    )


def skewed_cubic(x: Array) -> dict[str, Array]:
    bend = 0.025 * np.sqrt(2) / 27 * (x.sum(axis=1) - 20) ** 3
    return {"g": 2.2257 - bend + 33 / 140 * (x[:, 0] - x[:, 1])}


def two_variable_cubic() -> rbdo.Problem:
    """The enhanced HDMR paper, Example 1."""
    return rbdo.Problem(
        skewed_cubic,
        title="Cubic of two variables",
        inputs={"x": rbdo.Normal(mean=10, std=3, size=2)},
        statistics=[FAILURE, "mean(g)", "moment(g, 2)", "moment(g, 3)"],
        vectorized=True,
    )
