"""The strategy of a solve with discrete variables. Every design that it visits is on allowed values.

Each move is the usual step in the continuous variables, unless another combination of the discrete
ones is better near by. Before it converges, it visits the *contenders* anywhere: those whose lower
confidence bound beats the present design, by the rule of `optimization/contenders.py`.
"""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from rbdo.arrays import Array
from rbdo.optimization.combinations import Combination, Combinations, combination
from rbdo.optimization.constraint_status import ConstraintStatus
from rbdo.optimization.contenders import TIE, Option, contenders, priced, ranked
from rbdo.optimization.local_model import LocalModel
from rbdo.optimization.merit import Merit
from rbdo.optimization.predicted_errors import predicted_errors
from rbdo.optimization.subproblem import Step
from rbdo.optimization.trust_region import is_projection, valid_box
from rbdo.strategies.convergence import ConvergenceTolerances
from rbdo.strategies.search_state import SearchState
from rbdo.strategies.trust_region_search import Move, TrustRegionSearch
from rbdo.study.approximation import Approximation


@dataclass(frozen=True, kw_only=True)
class DiscreteState(SearchState):
    tested: Mapping[Combination, Option] = field(default_factory=dict)
    """What runs showed of each combination. It overrules the surrogate, which is refitted for each
    neighbourhood, and so keeps the search from going round in circles."""
    arrivals: Mapping[Combination, int] = field(default_factory=dict)
    tries: Mapping[Combination, int] = field(default_factory=dict)
    """The rounds that each has had, as a contender."""
    runs_before_tries: int = 0
    scales: Array | None = None
    """How much the objective and each constraint change across the design's size, at the start."""
    was_global: bool = False
    """Whether the last step looked beyond the trust region."""
    has_contenders: bool = False


@dataclass(frozen=True)
class DiscreteSettings:
    most_tries: int = 3
    """Rounds of runs for one contender, and returns to one combination."""
    least_tries: int = 5
    """Rounds for all contenders. There are more while they add less than `share_of_runs`."""
    share_of_runs: float = 0.5
    shortlist: int = 6
    """Options that get a sample of their own in a round."""
    safety: float = 2.0
    """On a surrogate's own error bound, where that stands in for an interval."""
    effort: tuple[int, int] = (250, 1000)
    """Evaluations of the surrogate for combinations: near by, and anywhere."""


@dataclass(frozen=True)
class DiscreteSearch(TrustRegionSearch[DiscreteState]):
    discrete: DiscreteSettings = field(default_factory=DiscreteSettings)

    def _arrived(
        self, state: DiscreteState, approximation: Approximation
    ) -> tuple[DiscreteState, LocalModel]:
        design, origin, target = self.study.space.design, state.origin, state.target
        if origin is None or target is None:
            state, here = super()._arrived(state, approximation)
            changes = np.abs(here.jacobian) @ design.sizes(state.inputs.design)
            return replace(state, scales=np.where(changes > 0, changes, 1.0)), here
        if (key := combination(design, state.inputs.design)) != combination(
            design, origin.inputs.design
        ):
            here, region = self._refitted(state, approximation), state.region
            if not state.was_global:  # a poor step is kept too, since `tested` leads back from it
                region = region.judged(origin, target, here, self.settings.trust_region)[0]
            arrivals = {**state.arrivals, key: state.arrivals.get(key, 0) + 1}
            return replace(state, region=region, arrivals=arrivals), here
        if np.array_equal(origin.inputs.design, state.inputs.design):
            return state, self._refitted(state, approximation)
        return super()._arrived(state, approximation)

    def _at_rest(
        self, here: LocalModel, step: Step, least_gain: float, held_back: bool
    ) -> LocalModel | None:
        """A limit may nearly bind that no continuous variable can be projected onto."""
        is_still = step.feasible and is_projection(here.inputs, step.local.inputs)
        return super()._at_rest(here, step, least_gain, held_back) or (
            step.local if is_still else None
        )

    def _moved(
        self,
        state: DiscreteState,
        here: LocalModel,
        status: ConstraintStatus,
        tolerances: ConvergenceTolerances,
    ) -> tuple[DiscreteState, Move]:
        state, continuous = super()._moved(state, here, status, tolerances)
        comparison = _Comparison(self, state, continuous, status)
        there, converged = comparison.choice(tolerances.least_gain(status))
        return comparison.state, replace(continuous, there=there, converged=converged)

    def whole(self, here: LocalModel, state: DiscreteState) -> Combinations:
        """Every combination, as far as a variable without bounds may sensibly move."""
        design, at = self.study.space.design, here.inputs.design
        span = design.upper - design.lower
        widths = np.maximum(design.sizes(at), design.gaps(at))
        box = valid_box(here.inputs, np.where(design.is_discrete & np.isfinite(span), span, widths))
        assert state.scales is not None
        return Combinations(here, box, self.driver, state.scales, self.discrete.effort[1])


class _Comparison:
    """One round's choice among the combinations. `state` follows what it finds out."""

    def __init__(
        self, search: DiscreteSearch, state: DiscreteState, move: Move, status: ConstraintStatus
    ) -> None:
        assert state.scales is not None
        self.search, self.state, self.move, self.status = search, state, move, status
        self.settings, self.scales, self.here = search.discrete, state.scales, move.here
        self.design = search.study.space.design

    def _key(self, option: Option) -> Combination:
        return combination(self.design, option.design)

    def _merit(self, option: Option) -> Merit:
        return option.merit(self.scales)

    def choice(self, least_gain: float) -> tuple[LocalModel, bool]:
        """The next design, and whether the search has converged on it."""
        here, move, own = self.here, self.move, self._own()
        key = combination(self.design, here.inputs.design)
        earlier = self._note(key, own)
        is_sure = self.state.converged and move.converged and not self.state.has_contenders
        if is_sure and earlier and _agrees(earlier, own):
            return move.there, True
        others = [option for option in self.state.tested.values() if option is not own]
        whole = self.search.whole(here, self.state)
        if whole.are_few and not whole.is_mixed:  # among few, the very best is wanted
            least_gain = min(least_gain, self.status.errors[1, 0]) + TIE * self.scales[0]
        best = min([own.favoured(least_gain), *others], key=self._merit)
        target = best.favoured(least_gain * (self._key(best) != key))
        self.state = replace(self.state, was_global=False)
        near = self._near()
        if better := self._better(near, near.options({key, *self.state.tested}, target), target):
            return better, False
        if self._key(best) == key and not move.converged:
            return move.there, False
        self.state = replace(self.state, was_global=True)
        far = whole.options({key, self._key(best), *self._closed()}, target)
        contender = self._contender(whole, far, [own, *others], target)
        if self._key(contender or best) == key:
            return move.there, not contender
        return here.at((contender or best).design), False

    def _own(self) -> Option:
        """The present combination, after the step in its continuous variables."""
        here, step, status = self.here, self.move.step, self.status
        ahead = np.abs(step.local.driven - here.driven) * self.search.settings.held_back
        found = Option.of(step.local, step.design, step.local.driven, step.feasible)
        # The interval is that of the surrogate before these runs, and may be endless.
        refitted = self.settings.safety * predicted_errors(here) + status.allowances
        errors = priced(np.minimum(status.errors[0], refitted), status.multipliers)
        return replace(found, errors=errors + ahead * (not self.move.converged))

    def _note(self, key: Combination, own: Option) -> Option | None:
        """Count the present combination as tested once it is known. Returns its earlier entry."""
        tested = dict(self.state.tested)
        earlier, is_known = tested.pop(key, None), np.isfinite(self.status.errors).all()
        is_tired = self.state.arrivals.get(key, 0) >= self.settings.most_tries
        if (self.move.converged and is_known) or is_tired:
            tested[key] = own
        self.state = replace(self.state, tested=tested)
        return earlier

    def _near(self) -> Combinations:
        inputs, effort = self.here.inputs, self.settings.effort[0]
        box = valid_box(
            inputs, np.maximum(self.state.region.widths, self.design.gaps(inputs.design))
        )
        return Combinations(self.here, box, self.search.driver, self.scales, effort)

    def _closed(self) -> list[Combination]:
        """The tabu list. A first visit may rest on few runs and a poor fit, so it closes none."""
        return [
            key
            for key, option in self.state.tested.items()
            if self.state.arrivals.get(key, 0) > 1 or not np.isfinite(option.values).all()
        ]

    def _better(
        self, among: Combinations, options: list[Option], target: Option
    ) -> LocalModel | None:
        """The best of the options, if it still beats the target on a sample of its own."""
        for option in sorted(options, key=self._merit)[: self.settings.shortlist]:
            if not self._merit(option) < self._merit(target):
                break
            precise, local = among.precise(option)
            if self._merit(precise) < self._merit(target):
                return local
        return None

    def _contender(
        self, whole: Combinations, untested: list[Option], visited: list[Option], target: Option
    ) -> Option | None:
        """The option that is likeliest to beat the target, if any may and runs can be spared."""
        settings, scales = self.settings, self.scales

        def is_open(option: Option) -> bool:
            key = self._key(option)
            return key != self._key(target) and self.state.tries.get(key, 0) < settings.most_tries

        def refined(option: Option) -> Option:
            precise, local = whole.precise(option)
            return replace(precise, errors=priced(predicted_errors(local), self.status.multipliers))

        ahead = sum(self._merit(o) < self._merit(target) for o in untested if is_open(o))
        fresh = ranked(filter(is_open, untested), target, scales)
        # The boldest promises are the likeliest to be false, so modest ones are tried too.
        picks = np.linspace(
            0, max(ahead, min(settings.shortlist, len(fresh))) - 1, settings.shortlist
        )
        new = [
            refined(fresh[k])
            for k in np.unique(picks.astype(int))
            if fresh and (k < ahead or self._is_doubtful(fresh[k]))
        ]
        again = [o for o in visited if is_open(o) and self.here.prediction.fitted]
        found = contenders([*new, *again], target, scales)
        self.state = replace(self.state, has_contenders=bool(found))
        if not (found and self._may_try()):
            return None
        self._count_try(self._key(found[0]))
        return found[0]

    def _is_doubtful(self, option: Option) -> bool:
        """Whether only a surrogate says that it is no better."""
        return bool(self.here.prediction.fitted) and self._key(option) not in self.state.tested

    def _may_try(self) -> bool:
        """Whether to spend a round on a contender."""
        if not self.here.prediction.fitted:
            return True
        runs = self.search.study.evaluator.runs - self.state.first_run
        self.state = replace(self.state, runs_before_tries=self.state.runs_before_tries or runs)
        most = (1 + self.settings.share_of_runs) * self.state.runs_before_tries
        return sum(self.state.tries.values()) < self.settings.least_tries or runs < most

    def _count_try(self, key: Combination) -> None:
        self.state = replace(self.state, tries=Counter(self.state.tries) + Counter([key]))


def _agrees(earlier: Option, later: Option) -> bool:
    """Whether new runs have changed nothing that would call for another comparison."""
    is_within = np.abs(later.values - earlier.values) <= earlier.errors
    return bool(is_within.all() and (later.values[1:] <= 0).all())
