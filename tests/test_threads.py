import pytest
from helpers import Wrapped, adaptive_with
from threadpoolctl import threadpool_info, threadpool_limits

import rbdo


def threads():
    return {found["num_threads"] for found in threadpool_info() if found["user_api"] == "blas"}


@pytest.mark.parametrize("cheap", [False, True])
def test_the_loop_takes_one_thread_and_the_model_keeps_its_own(cheap):
    in_model, in_loop = set(), set()

    def model(x):
        in_model.update(threads())
        return {"y": x**2}

    def estimates(usual, *arguments, **named):
        in_loop.update(threads())
        return usual.estimates(*arguments, **named)

    method = adaptive_with(
        lambda usual: {"verifier": Wrapped(usual.verifier, estimates=estimates)}, cheap=cheap
    )
    problem = rbdo.Problem(model, inputs={"x": rbdo.Normal(mean=0, std=1)}, vectorized=cheap)
    with threadpool_limits(2):
        rbdo.analyze(problem, "mean(y)", method=method)
        assert (in_model, threads()) == ({2}, {2})
    assert in_loop == {1}


def test_a_failed_study_gives_the_threads_back():
    problem = rbdo.Problem(
        lambda x: {"y": 1 / int(x < 2)}, inputs={"x": rbdo.Normal(mean=0, std=1)}
    )
    with threadpool_limits(2):
        with pytest.raises(rbdo.ModelError):
            rbdo.analyze(problem, "mean(y)")
        assert threads() == {2}
