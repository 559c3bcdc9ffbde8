import numpy as np
import pytest
from helpers import Counted, standard

import rbdo

LINEAR = rbdo.PDD(1, 1)


def echo(x):
    return {"y": x}


@pytest.mark.parametrize(
    ("build", "hint"),
    [
        (lambda: rbdo.Normal(0, 1), "by name"),
        (lambda: rbdo.Normal(mean=0, sigma=1), "'std'"),
        (lambda: rbdo.Normal(mean=1, std=1, cov=1), "needs"),
        (lambda: rbdo.Design(5, lower=6, upper=7), "must lie"),
        (lambda: rbdo.Problem(echo, inputs={"x": rbdo.LogNormal(mean=-1, std=1)}), "above 0"),
        (lambda: rbdo.Problem(echo, inputs={"x": rbdo.Normal(mean=0, cov=0.1)}), "std in place"),
        (lambda: rbdo.Problem(echo, inputs={"x": rbdo.Normal(mean="dd", std=1)}), "inputs.x"),
        (lambda: rbdo.Problem(echo, inputs={"xx": standard()}), "'xx'"),
        (
            lambda: rbdo.analyze(
                rbdo.Problem(echo, inputs={"x": standard(), "z": standard()}), "mean(x)"
            ),
            "does not take",
        ),
        (lambda: rbdo.Problem(echo, inputs={"x": 3}), "No input is random"),
        (
            lambda: rbdo.Problem(echo, inputs={"x": standard()}, design={"x": rbdo.Design(1)}),
            "taken",
        ),
        (lambda: rbdo.Problem(echo, inputs={"x": standard()}, subject_to=["mean(y)"]), "compare"),
        (lambda: rbdo.PDD(order=0), "whole number"),
        (lambda: rbdo.RDD(estimator="sadle"), "saddlepoint"),
    ],
)
def test_bad_statements_are_refused_with_the_cure(build, hint):
    with pytest.raises(rbdo.ProblemError, match=hint):
        build()


@pytest.mark.parametrize(("formula", "hint"), [("y", r"mean\(y\)"), ("mean(yy)", "'y'")])
def test_bad_formulas_cost_one_run_at_most(formula, hint):
    model = Counted(echo)
    with pytest.raises(rbdo.ProblemError, match=hint):
        rbdo.analyze(rbdo.Problem(model, inputs={"x": standard()}), formula)
    assert model.calls <= 1


@pytest.mark.parametrize(
    ("model", "hint"),
    [
        (lambda x: 1 / 0, "ZeroDivisionError"),
        (lambda x: x, "dict"),
        (lambda x: {"y": np.nan if x > 0 else x}, "nan"),
        (lambda x: {"y": "high"}, "not a real number"),
        (lambda x: {"y": x} if x == 0 else {"z": x}, "earlier"),
    ],
)
def test_a_failing_model_is_reported_with_its_point(model, hint):
    with pytest.raises(rbdo.ModelError, match=hint) as caught:
        rbdo.analyze(rbdo.Problem(model, inputs={"x": standard()}), "mean(y)", method=LINEAR)
    assert "x = " in str(caught.value)


def test_the_model_gets_inputs_and_the_design_variables_it_names():
    seen = []

    def model(x, count, twice, width, option="default"):
        seen.append((x.shape, count, option))
        x *= 0  # it must not reach the engine's own arrays
        return {"y": twice + width}

    problem = rbdo.Problem(
        model,
        design={"width": rbdo.Design(2), "unnamed": rbdo.Design(1)},
        inputs={"x": standard(3), "count": 7, "twice": "2 * width"},
    )
    formula = "mean(y) / initial(mean(y))"
    found = rbdo.analyze(problem, formula, design={"width": 4}, method=LINEAR)[formula]
    assert set(seen) == {((3,), 7, "default")}
    assert (found.value, found.gradient["width"]) == pytest.approx((2, 0.5))


def test_a_vectorized_model_gives_the_same_answer_in_few_calls():
    model = Counted(lambda x: {"y": (x**2).sum(axis=1)})
    problem = rbdo.Problem(model, inputs={"x": standard(6)}, vectorized=True)
    found = rbdo.analyze(problem, "variance(y)", method=rbdo.PDD())
    assert found["variance(y)"].value == pytest.approx(12)
    assert (found.runs, model.calls) == (265, 2)


def test_an_input_that_only_a_formula_reads_costs_no_runs():
    problem = rbdo.Problem(
        echo, inputs={"x": standard(), "limit": standard()}, responses={"g": "limit - y"}
    )
    found = rbdo.analyze(problem, "std(g)", method=LINEAR)
    assert (found["std(g)"].value, found.runs) == (pytest.approx(np.sqrt(2)), 3)


def test_a_name_that_reaches_no_response_is_pointed_out():
    problem = rbdo.Problem(
        lambda x, width=1.0, load=1.0: {"y": x * load / width},
        design={name: rbdo.Design(2, 1, 9) for name in ("Width", "centre", "bound")},
        inputs={"x": rbdo.Normal(mean="centre", std="noise"), "noise": 0.1, "Load": 5, "cap": 9},
        parameters={"Kt": 2},
        minimize="Width + bound - centre",
        subject_to=["mean(y) + std(y) <= bound", "bound <= cap"],
    )
    for found in (rbdo.solve(problem, "pdd"), rbdo.analyze(problem, "mean(y)", method="pdd")):
        assert [text.split()[0] for text in found.warnings] == [
            "design.Width",
            "inputs.Load",
            "parameters.Kt",
        ]
