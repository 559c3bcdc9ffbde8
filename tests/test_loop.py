"""The loop's seams: its state as a record, stopping as a function, and parts from outside."""

import json
from dataclasses import dataclass, replace

import numpy as np
import pytest
from helpers import Counted, Wrapped, adaptive_with, margin_problem
from scipy.stats import norm

import rbdo
from rbdo.errors import OutOfRuns
from rbdo.execution.dataset import Source, Status
from rbdo.loop.codec import Codec
from rbdo.loop.state import LoopState
from rbdo.loop.stopping import StopReason
from rbdo.loop.strategy import Strategy, StrategyState
from rbdo.statistics.prediction import Prediction
from rbdo.strategies.fixed_design import FixedDesign
from rbdo.study.goal import Goal
from rbdo.study.study import Study
from rbdo.workflow.opening import open_session
from rbdo.workflow.session import Session


def session_of(problem=None, method=None):
    return Session(Study(problem or margin_problem()), method or rbdo.Adaptive())


@dataclass(frozen=True)
class RaisingState(StrategyState):
    designs: tuple[float, ...] = ()


@dataclass(frozen=True)
class RaiseUntilSafe(Strategy):
    """Raises the design by whole units, until the index passes the `least`."""

    study: Study
    statistics: tuple = ()
    least: float = 2.5

    def start(self):
        return RaisingState(self.study.inputs_at(np.ones(1)))

    def step(self, state, approximation, verify):
        inputs, (index,) = state.inputs, self.statistics
        while (found := Prediction.at(approximation, inputs, [index], {}))[
            index
        ].value.value < self.least:
            inputs = self.study.inputs_at(inputs.design + 1)
        return replace(state, inputs=inputs, designs=(*state.designs, inputs.design[0])), found

    def stop(self, now):
        return StopReason.CONFIRMED if not now.unknown else None


def finished(session, **settings):
    statistics = tuple(Goal.of(session.study).statistics)
    loop = session.loop(RaiseUntilSafe(session.study, statistics, **settings))
    return loop, session.run(loop)


def test_a_new_strategy_runs_on_the_default_parts():
    loop, reason = finished(session_of())
    (estimate,) = loop.latest.estimates.values()
    assert (reason, loop.state.strategy.designs[-1]) == (StopReason.CONFIRMED, 3)
    assert estimate.value.value == pytest.approx(3, abs=0.01)


def test_a_new_strategy_stops_at_a_bound_and_keeps_to_the_budget():
    assert finished(session_of(), least=11)[1] is StopReason.CONFIRMED
    session = session_of(method=rbdo.Adaptive(max_runs=7))
    assert (finished(session)[1], session.study.evaluator.runs) == (StopReason.OUT_OF_RUNS, 7)


def test_a_checkpoint_of_other_settings_is_not_taken_up():
    def design(least):
        options = {"out": "o", "resume": True}
        with open_session(margin_problem(), rbdo.Adaptive(), 0, "same", options) as session:
            return finished(session, least=least)[0].state.strategy.designs[-1]

    assert (design(3.5), design(1.5)) == (4, 2)


def test_a_collection_of_no_stated_type_is_not_read_as_empty():
    with pytest.raises(TypeError, match="type of the items"):
        Codec([], None).decoded([1.0, 2.0], tuple)


def test_the_state_survives_json():
    loop, _ = finished(session := session_of())
    codec = Codec(loop.strategy.statistics, session.study.inputs_at)
    text = json.dumps(codec.encoded(loop.state))
    again = codec.decoded(json.loads(text), LoopState, RaisingState)
    assert again.strategy.designs == loop.state.strategy.designs
    np.testing.assert_equal(again.evidence.probe_points, loop.state.evidence.probe_points)
    verifier, prediction = loop.parts.verifier, loop.latest.prediction
    for term, estimate in verifier.estimates(again.evidence, prediction, True).items():
        assert estimate.value.interval == loop.latest.estimates[term].value.interval
    assert json.dumps(codec.encoded(again)) == text


def test_stopping_changes_nothing_and_runs_nothing():
    session = session_of()
    study = session.study
    loop = session.loop(FixedDesign(study.first, Goal.of(study).statistics))
    reason, before = session.run(loop), (study.evaluator.runs, study.rng.bit_generator.state)
    assert [loop.strategy.stop(loop.latest) for _ in range(3)] == [reason] * 3
    assert (study.evaluator.runs, study.rng.bit_generator.state) == before


def test_a_new_rule_gets_its_runs_made():
    class AtMinusTwo:
        def propose(self, request, batch):
            return batch.with_training_points(batch.inputs.points(np.full((1, 1), -2.125)))

    method = adaptive_with(lambda usual: {"acquisition": (*usual.acquisition, AtMinusTwo())})
    found = rbdo.analyze(margin_problem(), "probability(g < 0)", {"d": 3}, method)
    assert found["probability(g < 0)"].value == pytest.approx(norm.sf(3), rel=0.02)
    assert 0.875 in found.table()["x"]


def test_a_verifier_that_never_agrees_leaves_a_design_unconfirmed():
    def endless(usual, *arguments, **named):
        found = usual.estimates(*arguments, **named)
        return {s: replace(one, value=one.value.within(np.inf)) for s, one in found.items()}

    method = adaptive_with(
        lambda usual: {"verifier": Wrapped(usual.verifier, estimates=endless)}, {"most_checks": 2}
    )
    assert rbdo.solve(margin_problem(), method).status == "unconfirmed"


def test_the_runs_are_one_record_and_reading_it_runs_nothing():
    model = Counted(lambda x: {"g": x})
    study = Study(replace(margin_problem(), model=model))
    first, second = (study.first.points(np.full((1, 1), u)) for u in (1.0, 2.0))
    study.run(first)
    runs = study.evaluator.history
    assert (runs.status[0], runs.source[0]) == (Status.OK, Source.MODEL)
    assert study.recorded(first)[0, 0] == first[0, 0]
    with pytest.raises(OutOfRuns):
        study.recorded(second)
    assert model.calls == 1


def test_another_seed_probes_other_directions():
    problem = rbdo.Problem(lambda x: {"y": x[0]}, inputs={"x": rbdo.Normal(mean=0, std=1, size=3)})

    def probes(seed):
        session = Session(study := Study(problem, seed), rbdo.Adaptive())
        terms = study.binder.summary("probability(y > 3)").item().parts("beta")
        session.run(session.loop(FixedDesign(study.first, terms)))
        return {tuple(row) for row in session.evidence.probe_points.round(6)}

    assert probes(0) == probes(0)
    assert len(probes(0) - probes(1)) > 1


@pytest.mark.parametrize("seed", range(4))
def test_runs_are_found_again_however_correlated_points_round(seed):
    """A matrix product may round one row otherwise in a larger batch."""
    standard = rbdo.Normal(mean=0, std=1)
    problem = rbdo.Problem(
        lambda x, z: {"y": x + 10 * (x < -3)},
        inputs={"z": standard, "x": standard},
        correlation={("z", "x"): 0.9},
    )
    assert rbdo.analyze(problem, "probability(y > 3.5)", seed=seed).status == "trusted"
