from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import Counted, margin_problem
from scipy.stats import norm

import rbdo
from rbdo.optimization.trust_region import TrustRegion, TrustRegionSettings
from rbdo.problem.inputs_at_design import InputsAtDesign

BEST = norm.isf(1e-3)
METHODS = [rbdo.PDD(1, 2), rbdo.Adaptive()]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("start", "scale"), [(15, 1e9), (-15, 1e-9)])
def test_any_start_and_any_scale(method, start, scale):
    result = rbdo.solve(margin_problem(start, minimize=f"{scale} * d"), method=method)
    assert result.status == "optimal"
    assert result.design["d"] == pytest.approx(BEST, rel=2e-3)
    assert result.constraints[0].multiplier == pytest.approx(-scale / norm.pdf(BEST), rel=0.02)


@pytest.mark.parametrize("method", METHODS)
def test_an_impossible_limit_is_infeasible(method):
    result = rbdo.solve(margin_problem(0, upper=2), method=method)
    assert (result.status, result.design["d"]) == ("infeasible", 2)
    assert result.constraints[0].verdict == "violated"


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "goal",
    [
        {"subject_to": "probability(g > 0) >= 0.999"},
        {"subject_to": f"{BEST} <= beta(g < 0)"},
        {"subject_to": "quantile(g, 0.001) >= 0"},
        {"subject_to": f"mean(g) - {BEST} * std(g) >= 0"},
        {"subject_to": "probability(g < 0) + probability(g > 40) <= 0.001"},
        {"minimize": None, "maximize": "-d"},
        {"minimize": "probability(g < 0)", "subject_to": f"d <= {BEST}"},
        {"minimize": f"d + probability(g < 0) / {norm.pdf(BEST)}", "subject_to": ()},
    ],
    ids=str,
)
def test_every_way_to_state_the_same_design(method, goal):
    result = rbdo.solve(margin_problem(**goal), method=method)
    assert result.status == "optimal"
    assert result.design["d"] == pytest.approx(BEST, rel=0.01)


@pytest.mark.parametrize("method", METHODS)
def test_equalities_hold(method):
    problem = rbdo.Problem(
        lambda x: {"g": x[0] - 2},
        design={"d": rbdo.Design([7, 7], lower=0, upper=10)},
        inputs={"x": rbdo.Normal(mean="d", std=0.5)},
        minimize="2 * d[0] + d[1]",
        subject_to=["beta(g < 0) >= 3", "sum(d) == 10", "d <= 9"],
    )
    result = rbdo.solve(problem, method=method)
    assert (result.status, len(result.constraints)) == ("optimal", 4)
    assert result.design["d"] == pytest.approx([3.5, 6.5], rel=1e-3)
    assert result.design["d"].sum() == pytest.approx(10, rel=1e-7)


def test_a_failure_region_that_the_stand_in_cannot_see_is_not_called_safe():
    problem = rbdo.Problem(
        lambda x, z: {"g": x if z < 2.6 else -5.0},
        design={"d": rbdo.Design(5, lower=0, upper=10)},
        inputs={"x": rbdo.Normal(mean="d", std=1), "z": rbdo.Normal(mean=0, std=1)},
        minimize="d",
        subject_to=["probability(g < 0) <= 0.001"],
    )
    result = rbdo.solve(problem, method=rbdo.PDD())
    assert result.status == "unconfirmed"
    assert not result.constraints[0].satisfied


@pytest.mark.parametrize("method", METHODS)
def test_runs_are_counted_and_a_seed_repeats(method):
    model = Counted(lambda x: {"g": x + 0.1 * np.sin(x)})
    problem = replace(margin_problem(), model=model)
    one = rbdo.solve(problem, method=method, seed=3)
    assert one.runs == model.calls == one.history[-1].runs
    assert rbdo.solve(problem, method=method, seed=3).design == one.design


@pytest.mark.parametrize("method", METHODS)
def test_a_spent_budget_stops_with_the_best_so_far(method):
    result = rbdo.solve(margin_problem(15), method=replace(method, max_runs=9))
    assert (result.status, result.constraints[0].satisfied) == ("stopped", False)
    assert result.runs <= 9
    assert "max_runs" in result.message


def test_a_percentage_is_no_probability():
    with pytest.raises(rbdo.ProblemError, match="between 0 and 1"):
        rbdo.solve(margin_problem(allowed=5))


def with_room(room, *limits, **stated):
    return rbdo.Problem(
        **(stated or {"model": lambda x, d: {"g": x, "room": room(x, d)}}),
        design={"d": rbdo.Design(8, 0, 10)},
        inputs={"x": rbdo.Normal(mean="d", std=1)},
        minimize="d",
        subject_to=["probability(g < 0) <= 0.001", *limits],
    )


@pytest.mark.parametrize("method", METHODS)
def test_a_response_with_no_scatter_takes_a_plain_limit(method):
    result = rbdo.solve(with_room(lambda x, d: 5 - d**1.5 / 2, "room <= 0"), method)
    assert (result.status, result.design["d"]) == ("optimal", pytest.approx(10 ** (2 / 3), 1e-3))


def test_a_formula_with_no_scatter_does_too_and_formulas_never_run_out():
    problem = with_room(None, "room <= 0", responses={"g": "x", "room": "5 - d"})
    result = rbdo.solve(problem, rbdo.Adaptive(max_runs=1))
    assert (result.status, result.design["d"]) == ("optimal", pytest.approx(5))
    assert rbdo.analyze(problem)["room"].value == pytest.approx(-3)


@pytest.mark.parametrize(
    "problem",
    [
        with_room(lambda x, d: 5 - x, "room <= 0"),
        with_room(lambda x, d: max(x - d - 3, 0), "room <= 1"),
        with_room(None, "room <= 1", responses={"g": "x", "room": "max(x - d - 7, 0)"}),
    ],
    ids=["always", "rarely", "in a formula"],
)
def test_a_plain_limit_on_a_response_that_scatters_is_refused(problem):
    with pytest.raises(rbdo.ProblemError, match="'room' differs from run to run"):
        rbdo.solve(problem)


def test_a_limit_that_never_binds_costs_next_to_nothing():
    def room(x, d):
        return -2 - abs(np.sin(5 * d))

    plain, both = (rbdo.solve(with_room(room, *more)) for more in ([], ["mean(room) <= 0"]))
    assert (both.status, both.objective) == ("optimal", pytest.approx(BEST, rel=2e-3))
    assert both.runs <= 1.2 * plain.runs + 5


@pytest.mark.parametrize("seed", [5, 6])
def test_a_fits_wiggle_is_no_rare_loss_of_a_limit_with_no_scatter(seed):
    def model(x1, x2, d1, d2):
        return {
            "g1": x1**2 * x2 / 20 - 1,
            "g2": (x1 + x2 - 5) ** 2 / 30 + (x1 - x2 - 12) ** 2 / 120 - 1,
            "gap": 1 + d1**2 / 20 + abs(np.sin(d1 * d2)),
        }

    problem = rbdo.Problem(
        model,
        design=dict.fromkeys(["d1", "d2"], rbdo.Design(5, 0, 10)),
        inputs={"x1": rbdo.Normal(mean="d1", std=0.3), "x2": rbdo.Normal(mean="d2", std=0.3)},
        minimize="d1 + d2",
        subject_to=[*(f"probability({g} < 0) <= 0.00135" for g in ("g1", "g2")), "mean(gap) >= 0"],
    )
    result = rbdo.solve(problem, seed=seed)
    gap = result.constraints[2]
    assert result.status == "optimal" and result.runs <= 50
    assert gap.interval[0] <= model(0, 0, **result.design)["gap"] <= gap.interval[1]


def test_a_design_that_is_feasible_only_within_tolerance_is_not_called_optimal():
    design = {"d": rbdo.Design(2, 0, 3.088), "e": rbdo.Design(9, 1, 10)}
    result = rbdo.solve(replace(margin_problem(minimize="d"), design=design, minimize="d + e"))
    assert result.status in ("unconfirmed", "infeasible")


@pytest.mark.parametrize(
    "goal",
    [
        {"subject_to": "probability(g > 0) * probability(g < 30) >= 0.98"},
        {"minimize": None, "maximize": "probability(g > 0)"},
    ],
)
def test_no_goal_may_profit_from_failed_runs(goal):
    with pytest.raises(rbdo.ProblemError, match="take it as safe"):
        rbdo.solve(margin_problem(**goal), on_failure="count")


def test_noise_cannot_shrink_the_trust_region_until_any_design_passes_for_settled():
    space = margin_problem().space
    start, size = InputsAtDesign(space, space.design.start), space.design.sizes(space.design.start)
    region = TrustRegion.first(start, TrustRegionSettings())
    for _ in range(20):
        region = region.shrunk()
    low, high = region.outgrown(0.0025, start).box(start)
    assert high - low == pytest.approx(2 * 0.05 * size)  # a parabola changes by 0.05² there


def test_an_objective_that_failed_runs_leave_unknown_is_named():
    problem = replace(
        margin_problem(allowed=0.05, minimize="mean(g)"),
        model=lambda x, other: {"g": x if other < 2.5 else np.nan},
        inputs={"x": rbdo.Normal(mean="d", std=1), "other": rbdo.Normal(mean=0, std=1)},
    )
    result = rbdo.solve(problem, on_failure="count")
    assert result.status == "unconfirmed"
    assert "the objective: some runs have no value" in result.message


def test_a_weak_variable_moves_while_a_strong_one_rests_on_its_bound():
    problem = rbdo.Problem(
        lambda x, strong, weak: {"y": 300 * strong - weak + 0.1 * x},
        design={"strong": rbdo.Design(0, 0, 1), "weak": rbdo.Design(0, 0, 1)},
        inputs={"x": rbdo.Normal(mean=0, std=1)},
        minimize="mean(y)",
    )
    result = rbdo.solve(problem)
    assert result.status == "optimal"
    assert result.design == pytest.approx({"strong": 0, "weak": 1}, abs=1e-3)


@pytest.mark.parametrize(("found", "is_kept"), [(0.5, True), (1.05, True), (1.2, False)])
def test_a_step_that_loses_more_than_it_should_have_gained_is_taken_back(found, is_kept):
    def at(start, objective):
        problem, none = margin_problem(start), np.zeros(1)
        return SimpleNamespace(
            inputs=InputsAtDesign(problem.space, problem.space.design.start),
            goal=SimpleNamespace(constraints=[SimpleNamespace(level=None)]),
            driven=np.array([objective, -9]),
            jacobian=np.ones((2, 1)),
            **dict.fromkeys(("violations", "slacks"), none),
            noise=np.zeros(2),
        )

    settings, origin = TrustRegionSettings(), at(5, 1.0)
    first = TrustRegion.first(origin.inputs, settings)
    region, kept = first.judged(origin, at(4, 0.9), at(4, found), settings)
    assert (kept, bool(region.widths < first.widths)) == (is_kept, not is_kept)
