"""Runs that fail for no fault of the design, and runs that only seem to."""

import itertools
import zlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import rbdo
from rbdo.execution.replacement import Nudge

BEST = (100 + 10 * stats.norm.isf(1e-3)) / 40


def is_lost(share, *values):
    return zlib.crc32(repr(values).encode()) / 2**32 < share


def rod(fails, **more):
    def model(load, area):
        if fails(load, area):
            raise RuntimeError("meshing failed")
        return {"stress": load / area}

    usual = {
        "design": {"area": rbdo.Design(5, 1, 10)},
        "inputs": {"load": rbdo.Normal(mean=100, std=10)},
        "minimize": "area",
        "subject_to": ["probability(stress > 40) <= 0.001"],
    }
    return rbdo.Problem(more.pop("model", model), **usual | more)


def flaky(load, area):
    return is_lost(0.25, load, area)


@pytest.mark.parametrize(
    "fails",
    [flaky, lambda load, area: is_lost(0.2, area), lambda *x: x == (100, 5)],
    ids=["any point", "the design alone", "the first run"],
)
def test_lost_runs_are_replaced(fails):
    result = rbdo.solve(rod(fails), on_failure="skip")
    assert (result.status, result.objective) == ("optimal", pytest.approx(BEST, rel=2e-3))
    assert 0 < result.lost_runs == len(result.failed_runs) and "lost, and replaced" in repr(result)


@pytest.mark.parametrize("method", ["adaptive", rbdo.MonteCarlo(20_000, tolerance=0.1)])
def test_means_and_quantiles_stay_confirmable(method):
    asked = {"mean(y)": 100, "quantile(y, 0.9)": 100 + 10 * stats.norm.isf(0.1)}

    def model(load):
        return {"y": np.nan if is_lost(0.2, load) else load}

    problem = rbdo.Problem(model, inputs={"load": rbdo.Normal(mean=100, std=10)})
    found = rbdo.analyze(problem, list(asked), method=method, on_failure="skip")
    assert found.status == "trusted" and found.lost_runs
    assert [one.value for one in found.values()] == pytest.approx([*asked.values()], rel=5e-3)


@pytest.mark.parametrize(
    "fails",
    [lambda load, area: load / area > 38, lambda x, area: x / area > 36 and is_lost(0.6, x, area)],
    ids=["always", "often"],
)
def test_losses_that_gather_at_the_limit_confirm_nothing_and_say_where(fails):
    inputs = {"load": rbdo.Normal(mean=100, std=10), "wear": rbdo.Normal(mean=0, std=1)}

    def model(load, area, wear):
        return {"stress": np.nan if fails(load, area) else load / area + 0.2 * np.sin(wear)}

    result = rbdo.solve(rod(fails, model=model, inputs=inputs), on_failure="skip")
    assert result.status == "unconfirmed" and "lost just where" in result.message
    assert any("gather near load = 1" in text for text in result.warnings)


def test_an_output_with_no_scatter_is_not_taken_to_scatter_for_a_replacement():
    def model(load, area):
        return {"stress": np.nan if is_lost(0.3, load, area) else load / area, "mass": area**1.5}

    result = rbdo.solve(rod(None, model=model, minimize="mass"), on_failure="skip")
    assert (result.status, result.objective) == ("optimal", pytest.approx(BEST**1.5, rel=3e-3))


def test_losses_well_past_the_limit_hide_nothing():
    result = rbdo.solve(rod(lambda load, area: load / area > 42), on_failure="skip")
    assert (result.status, result.objective) == ("optimal", pytest.approx(BEST, rel=3e-3))


def test_a_resume_repeats_no_run_and_workers_agree(without_figures):
    first = rbdo.solve(rod(flaky), rbdo.Adaptive(max_runs=15), on_failure="skip", out="out")
    again = rbdo.solve(rod(flaky), on_failure="skip", out="out", resume=True)
    spread = rbdo.solve(rod(flaky), rbdo.Adaptive(batch=1), on_failure="skip", workers=2)
    assert again.reused_runs == first.runs
    for result in (again, spread):
        assert (result.status, result.objective) == ("optimal", pytest.approx(BEST, rel=2e-3))


def test_a_resume_replaces_a_run_that_was_lost_as_the_budget_ended(without_figures):
    calls = itertools.count(1)
    problem, options = rod(lambda *x: next(calls) == 11), {"on_failure": "skip", "out": "out"}
    assert rbdo.solve(problem, rbdo.Adaptive(max_runs=11), **options).status == "stopped"
    again = rbdo.solve(problem, resume=True, **options)
    assert (again.status, again.lost_runs) == ("optimal", 1)


def test_stop_and_count_name_the_option():
    with pytest.raises(rbdo.ModelError, match="--on-failure skip"):
        rbdo.solve(rod(flaky))
    problem = rod(lambda load, area: load != 100 and flaky(load, area))
    counted = rbdo.solve(problem, rbdo.Adaptive(max_runs=50), on_failure="count")
    assert any("--on-failure skip" in text for text in counted.warnings)


def test_a_model_that_never_runs_and_a_fixed_plan_are_refused():
    with pytest.raises(rbdo.ModelError, match=r"all of its first \d runs.*meshing failed"):
        rbdo.solve(rod(lambda load, area: True), on_failure="skip")
    with pytest.raises(rbdo.ProblemError, match="can skip none"):
        rbdo.solve(rod(flaky), "form", on_failure="skip")


def test_a_sheet_can_mark_a_run_as_lost(without_figures):
    problem = rod(None, model=rbdo.Manual(["stress"]), minimize="mean(stress) + 10 * area")
    while isinstance(runs := rbdo.ask(problem, "out"), dict):
        lost = [is_lost(0.1, *x) for x in zip(runs["load"], runs["area"], strict=True)]
        runs["stress"] = np.where(lost, np.nan, runs["load"] / runs["area"])
        runs["failed"] = ["Lost in the post" * one for one in lost]
        rbdo.tell(problem, "out", runs)
    assert runs.status == "optimal" and runs.lost_runs
    assert runs.design["area"] == pytest.approx(BEST, rel=3e-3)


@given(st.integers(0, 10**6), st.integers(0, 8))
def test_a_replacement_is_near_valid_and_always_the_same(seed, attempt):
    nudge = Nudge(np.array([1.0, 0.0, 1e6]), np.zeros(3), np.array([1, 1, 1e9]), np.arange(3) == 2)
    x = np.random.default_rng(seed).uniform(0, 1, (5, 3)).round(1) * [1, 1, 1e9]
    found = nudge(x, attempt)
    assert np.array_equal(found[::-1], nudge(x[::-1], attempt))
    assert (np.abs(found - x) <= 0.2 * nudge.spreads + [0, 0, 1]).all() and (found != x)[:, 0].all()
    assert (
        (nudge.low <= found).all() and (found <= nudge.high).all() and not (found[:, 2] % 1).any()
    )
