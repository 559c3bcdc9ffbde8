"""The strategy of an analysis: the design is fixed, and each statistic is to be trusted."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from rbdo.acquisition.other_designs import direct_steps
from rbdo.acquisition.rule import Needs
from rbdo.acquisition.sample_size import is_hopeless, runs_foreseen
from rbdo.acquisition.sensitivity_runs import FAINT, slope_error
from rbdo.arrays import Array
from rbdo.estimators.verified import FINAL, INCURABLE
from rbdo.formulas.terms import Term, statistics_of
from rbdo.formulas.wording import worded
from rbdo.loop.parts import Parts
from rbdo.loop.stopping import StopReason
from rbdo.loop.strategy import Round, Strategy, StrategyState, Verify
from rbdo.optimization.worst_case import WorstCases
from rbdo.problem.inputs_at_design import InputsAtDesign
from rbdo.statistics.prediction import Prediction
from rbdo.strategies.covering import Covering
from rbdo.study.approximation import Approximation
from rbdo.study.cases import Case
from rbdo.study.progress_report import ProgressReport, Unconfirmed
from rbdo.study.summary import Summary


@dataclass(frozen=True)
class FixedDesignSettings:
    most_rounds: int = 60
    """Of fresh runs. With 0, the first estimates stand."""
    least_rounds: int = 4
    """A first surrogate can be wrong about a tail, so an incurable doubt must last so long."""
    slope_rounds: int = 5
    """More rounds for the gradients alone, once every statistic is known."""


@dataclass(frozen=True)
class FixedDesignState(StrategyState):
    rounds: int = 0
    slope_rounds: int = 0
    slopes: Mapping[Term, Array] = field(default_factory=dict)
    """Each fitted statistic's, by the direct variables, over a typical change of each."""
    slope_change: float = 0.0
    """How much the last refit changed those, over their size."""
    cases: tuple[Array, ...] = ()
    """The intervals' values in each of the strategy's cases."""


Now = Round[FixedDesignState]


@dataclass(frozen=True)
class FixedDesign(Strategy[FixedDesignState]):
    """A probability that lies well past its index in `limits` needs only a bound.

    Progress goes by the `names` of the user's formulas, if there are any.
    """

    inputs: InputsAtDesign
    terms: Sequence[Term]
    limits: Mapping[Term, float] = field(default_factory=dict)
    names: Mapping[str, Term] = field(default_factory=dict)
    settings: FixedDesignSettings = field(default_factory=FixedDesignSettings)
    cases: Sequence[Case] = ()

    @property
    def statistics(self) -> Sequence[Term]:
        return self.terms

    def own_parts(self, usual: Parts) -> Parts:
        return Covering(self.cases, self.limits).applied(usual) if self.cases else usual

    def start(self) -> FixedDesignState:
        return FixedDesignState(self.inputs)

    def step(
        self, state: FixedDesignState, approximation: Approximation, verify: Verify
    ) -> tuple[FixedDesignState, Prediction]:
        worst = WorstCases(self.cases, self.limits, approximation, self.inputs)
        own = worst.inputs_of(cases := tuple(worst.located(state.cases)))
        prediction = Prediction.at(approximation, self.inputs, self.terms, self.limits, own)
        slopes = _direct_slopes(prediction) if self.settings.most_rounds else {}
        change = _change(state.slopes, slopes, prediction)
        return replace(
            state, rounds=state.rounds + 1, slopes=slopes, slope_change=change, cases=cases
        ), prediction

    def stop(self, now: Now) -> StopReason | None:
        settings, state = self.settings, now.state
        if not settings.most_rounds:
            return StopReason.UNCHECKED
        if not (needs := now.unknown):
            may_go_on = state.slope_rounds < settings.slope_rounds and now.remaining > 0
            tolerance = now.prediction.approximation.tolerance
            may_go_on &= state.rounds <= settings.most_rounds
            return (
                None if may_go_on and 2 * gradient_error(now) > tolerance else StopReason.CONFIRMED
            )
        doubts = [now.estimates[s].doubt for s in needs]
        are_incurable = INCURABLE.issuperset(doubts) and state.rounds >= settings.least_rounds
        if are_incurable or not FINAL.isdisjoint(doubts):
            return StopReason.INCURABLE_DOUBT
        if not now.prediction.fitted:
            return StopReason.SAMPLING_LIMIT
        is_late = state.rounds > settings.most_rounds
        if is_late or is_hopeless(now.estimates, needs, now.runs, now.remaining):
            return StopReason.TOO_ROUGH
        return None

    def proceed(self, now: Now) -> tuple[FixedDesignState, Needs]:
        if needs := now.unknown:
            return now.state, needs
        state = replace(now.state, slope_rounds=now.state.slope_rounds + 1)
        return state, dict.fromkeys(now.estimates, 1.0)

    def report(self, now: Now) -> ProgressReport:
        needs, summary = now.unknown, summary_of(now)
        labels = {} if self.names else now.prediction.study.labels
        names = self.names or {worded(term, labels): term for term in self.terms}
        found = [
            Unconfirmed.of(name, formula, summary, now.estimates)
            for name, formula in names.items()
            if not needs.keys().isdisjoint(statistics_of([formula]))
        ]
        found.sort(key=lambda one: -one.error_ratio)
        return ProgressReport("", tuple(found), runs_foreseen(now.estimates, needs), tally(now))


def summary_of(now: Now) -> Summary:
    return Summary(now.state.inputs, {s: estimate.value for s, estimate in now.estimates.items()})


def tally(now: Now) -> str:
    return f"runs {now.runs:<6}{len(now.unknown)} of {len(now.estimates)} not yet confirmed"


def gradient_error(now: Now) -> float:
    """Of the gradients by design variables that the model reads, as a share of them."""
    return max(now.state.slope_change, slope_error(now.prediction, now.prediction.fitted, 0.0))


def _direct_slopes(prediction: Prediction) -> dict[Term, Array]:
    study, inputs = prediction.study, prediction.inputs
    is_direct = np.isin(np.arange(inputs.space.width), study.direct_columns)
    is_direct[inputs.space.case_columns] = False
    spreads = (inputs.spreads * is_direct)[inputs.count :]
    fitted = prediction.fitted if direct_steps(study, inputs, 0.0).any() else []
    return {
        statistic.term: spreads * statistic.value.slopes(is_direct).fixed for statistic in fitted
    }


def _change(earlier: Mapping[Term, Array], later: Mapping[Term, Array], at: Prediction) -> float:
    changes = [0.0]
    for s in (s for s in earlier if not at[s].is_far()):
        faint = FAINT * abs(at[s].value.value) * at.approximation.tolerance
        size = np.linalg.norm(later[s]) + faint + 1e-300
        changes.append(np.linalg.norm(later[s] - earlier[s]) / size)
    return float(np.nanmax(changes))
