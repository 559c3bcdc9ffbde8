"""A sum times a power law, against the formulas that made the runs."""

import numpy as np
import pytest
from helpers import central_difference
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import rbdo
from rbdo.surrogate.product import fit_product
from rbdo.surrogate.transforms import Coordinates


def runs(seed, count):
    """Three loads, an area, a strength and a modulus."""
    x = np.exp(np.random.default_rng(seed).normal(0, 0.25, (count, 6)))
    return x, Coordinates.fitted(x, np.ones(6), np.full(6, 1e-3), False)


def use(x, weights=(1.0, 0.5, -0.3)):
    return x[:, :3] @ weights / (x[:, 3] * x[:, 4])


def yield_or_buckling(x):
    force = x[:, :3] @ [1, 0.2, -0.9]
    return np.maximum(force / (x[:, 3] * x[:, 4]), -4 * force / (x[:, 3] ** 2 * x[:, 5]))


@given(st.integers(0, 999), st.lists(st.floats(0.2, 2), min_size=3, max_size=3))
def test_it_is_exact_far_from_its_runs(seed, weights):
    (x, scales), far = runs(seed, 30), runs(seed + 1, 20)[0] ** 3
    fitted = fit_product(scales, x, use(x, weights))
    assert fitted(scales(far)) == pytest.approx(use(far, weights), rel=1e-6)


@pytest.mark.parametrize(
    "response", [lambda x: 1 - use(x), yield_or_buckling, lambda x: -yield_or_buckling(x)]
)
def test_margins_and_second_modes_with_their_slopes(response):
    (x, scales), new = runs(0, 80), runs(1, 50)[0]
    fitted = fit_product(scales, x, response(x))
    assert fitted(scales(new)) == pytest.approx(response(new), abs=1e-6)
    true = [central_difference(lambda h, e=e: response(new + h * e), 0, 1e-6) for e in np.eye(6)]
    found = fitted.slopes(scales(new)) * scales.rates(new)
    assert found == pytest.approx(np.transpose(true), abs=1e-4)


def test_a_refit_takes_up_a_mode_that_the_first_runs_lacked():
    (x, scales), new = runs(0, 80), runs(1, 50)[0]
    pulled = x[x[:, :3] @ [1, 0.2, -0.9] > 0]
    first = fit_product(scales, pulled, yield_or_buckling(pulled))
    assert first(scales(new)) != pytest.approx(yield_or_buckling(new), abs=0.1)
    second = first.refitted(scales(x), yield_or_buckling(x))
    assert second(scales(new)) == pytest.approx(yield_or_buckling(new), abs=1e-6)


def test_too_few_runs_fit_nothing():
    x, scales = runs(0, 14)
    assert fit_product(scales, x, use(x)) is None


def test_a_member_is_sized_in_few_runs_and_resumes(without_figures):
    """Its force is normal, so the risk at a given strength has a closed form."""
    problem = rbdo.Problem(
        lambda dead, live, wind, area, strength: {"use": (dead + live - wind) / (area * strength)},
        design={"area": rbdo.Design(5, 0.5, 9)},
        inputs={name: rbdo.Normal(mean=2, std=0.3) for name in ("dead", "live", "wind")}
        | {"strength": rbdo.Uniform(lower=0.8, upper=1.2)},
        minimize="area",
        subject_to=["probability(use > 1) <= 0.001"],
    )
    rbdo.solve(problem, rbdo.Adaptive(max_runs=24), out="o")
    result, force = rbdo.solve(problem, out="o", resume=True), stats.norm(2, 0.3 * 3**0.5)
    risk = stats.uniform(0.8, 0.4).expect(lambda s: force.sf(result.design["area"] * s))
    assert (result.status, risk) == ("optimal", pytest.approx(1e-3, rel=0.05))
    assert result.runs < 60
