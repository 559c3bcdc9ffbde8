"""The aim of a solve with discrete variables. Every design that it visits is on allowed values.

Each move is the usual step in the continuous variables, unless another combination of the discrete
ones is better. Before it settles, it visits the *rivals*: those that may be better, within doubt.
"""

from collections import Counter
from dataclasses import replace
from itertools import compress

import numpy as np

from rbdo.arrays import Array
from rbdo.optimization.combinations import Combination, Combinations, Option, combination
from rbdo.optimization.constraint_status import ConstraintStatus
from rbdo.optimization.doubt import surrogate_doubts
from rbdo.optimization.local_model import LocalModel
from rbdo.optimization.screening import plainly_unsafe
from rbdo.optimization.subproblem import Driver, Step
from rbdo.optimization.trust_region import valid_box
from rbdo.problem.inputs_at_design import InputsAtDesign
from rbdo.strategies.trust_region_search import HELD_BACK, Search, is_nudge
from rbdo.study.approximation import Approximation
from rbdo.study.goal import Goal
from rbdo.study.study import Study

_MOST_TRIES = 3  # rounds of runs for one rival, and returns to one combination
_LEAST_RIVALS, _RIVALS_SHARE = 3, 0.5  # rounds for them; more while they add this share of the runs
_LEAST_LEAPS = 5  # the same for those that are predicted to be better
_SHORTLIST = 6  # rivals whose doubt is worked out in a round
_UNFORESEEN = 0.1  # of a predicted change: the least doubt, as a surrogate may be wrongly sure
_EFFORT_NEAR, _EFFORT_WHOLE = 250, 1000  # evaluations: in each round, and before it settles
_CAUTION = 2.0  # on a surrogate's own doubt, where that stands in for an interval
_TIE = 1e-9  # of the objective's size


class ChoiceSearch(Search):
    """`tested` holds what runs showed of each combination. It overrules the surrogate, which is
    refitted for each neighbourhood, and so keeps the search from going round in circles."""

    not_carried = (*Search.not_carried, "design")

    def __init__(
        self, study: Study, goal: Goal, start: InputsAtDesign, tolerance: float, driver: Driver
    ):
        super().__init__(study, goal, start, tolerance, driver)
        self.design = study.space.design
        self.tested: dict[Combination, Option] = {}
        self.left_in_doubt = self._leapt = False
        self._arrivals, self._tries = Counter[Combination](), Counter[Combination]()
        self._runs_before_rivals = 0

    def _key(self, option: Option | InputsAtDesign) -> Combination:
        return combination(self.design, option.design)

    def _merit(self, option: Option) -> tuple[float, float]:
        return option.merit(self._scales)

    def _arrive(self, approximation: Approximation) -> LocalModel:
        if self._from and self._to and self._key(self._from.inputs) != self._key(self.inputs):
            self._arrivals[self._key(self.inputs)] += 1
            here = self._refitted(approximation)
            if not self._leapt:  # a poor step is kept too, since `tested` leads back from it
                self.region.judge(self._from, self._to, here)
            return here
        if self._from and self._to and np.array_equal(self._from.inputs.design, self.inputs.design):
            return self._refitted(approximation)
        here = super()._arrive(approximation)
        if not self.visits:
            travel = np.abs(here.jacobian) @ self.design.sizes(self.inputs.design)
            self._scales = np.where(travel > 0, travel, 1.0)
        return here

    def _affordable(self, verdict: ConstraintStatus) -> Array:
        """Only a continuous variable can buy a little margin at a little cost."""
        return np.where(verdict.prices != 0, super()._affordable(verdict), 0.0)

    def _held(self, here: LocalModel, verdict: ConstraintStatus, step: Step) -> LocalModel | None:
        """A limit may nearly bind that no continuous variable can be nudged onto."""
        is_still = step.feasible and is_nudge(here.inputs, step.local.inputs)
        return super()._held(here, verdict, step) or (step.local if is_still else None)

    def _next(self, here: LocalModel, verdict: ConstraintStatus) -> tuple[LocalModel, bool]:
        there, at_rest = super()._next(here, verdict)
        key, own = self._key(here.inputs), self._own(here, verdict, at_rest)
        earlier = self.tested.pop(key, None)
        if (at_rest and np.isfinite(verdict.errors).all()) or self._arrivals[key] >= _MOST_TRIES:
            self.tested[key] = own
        is_sure = self.settled and at_rest and not self.left_in_doubt
        if is_sure and earlier and _agrees(earlier, own):
            return there, True
        others = [option for option in self.tested.values() if option is not own]
        whole = self.whole(here)
        gain = self._gain(verdict, whole)
        best = min([_favoured(own, gain), *others], key=self._merit)
        known = {key, *self.tested}
        widths = np.maximum(self.region.widths, self.design.gaps(here.inputs.design))
        box = valid_box(here.inputs, widths)
        near = Combinations(here, box, self.driver, self._scales, _EFFORT_NEAR)
        target = _favoured(best, gain * (self._key(best) != key))
        self._leapt = False
        if better := self._better(near, near.options(known, target), target):
            return better, False
        if self._key(best) == key and not at_rest:
            return there, False
        self._leapt, far = True, whole.options({key, self._key(best), *self._closed}, target)
        if leap := self._leap(whole, far, target):
            return leap, False
        rival = self._rival(whole, far, [own, *others], target, verdict)
        if self._key(rival or best) == key:
            return there, not rival
        return here.at((rival or best).design), False

    @property
    def _closed(self) -> list[Combination]:
        """Those that are not to be visited again, even if a later surrogate thinks better of them.

        A first visit may rest on few runs, and a poor fit.
        """
        return [
            key
            for key, option in self.tested.items()
            if self._arrivals[key] > 1 or not np.isfinite(option.values).all()
        ]

    def whole(self, here: LocalModel) -> Combinations:
        """Every combination, as far as a variable without bounds may sensibly travel."""
        span = self.design.upper - self.design.lower
        is_listed = self.design.is_discrete & np.isfinite(span)
        widths = np.maximum(*(f(here.inputs.design) for f in (self.design.sizes, self.design.gaps)))
        box = valid_box(here.inputs, np.where(is_listed, span, widths))
        return Combinations(here, box, self.driver, self._scales, _EFFORT_WHOLE)

    def _own(self, here: LocalModel, verdict: ConstraintStatus, at_rest: bool) -> Option:
        """The present combination, after the step in its continuous variables."""
        step = self.step
        ahead = np.abs(step.local.driven - here.driven) * HELD_BACK * (not at_rest)
        found = Option.of(step.local, step.design, step.local.driven, step.feasible)
        # The interval is that of the surrogate before these runs, and may be endless.
        refitted = _CAUTION * surrogate_doubts(here) + verdict.allowances
        errors = np.minimum(verdict.errors[0], refitted)
        return replace(found, doubts=_priced(errors, verdict) + ahead)

    def _gain(self, verdict: ConstraintStatus, whole: Combinations) -> float:
        """What another combination must gain. Among few, the very best is wanted."""
        if whole.is_mixed or not whole.are_few:
            return self._least_gain(verdict)
        return min(self._least_gain(verdict), verdict.errors[1, 0]) + _TIE * self._scales[0]

    def _better(
        self, among: Combinations, options: list[Option], target: Option
    ) -> LocalModel | None:
        """The best of the options, if it still beats the target on a sample of its own."""
        for option in sorted(options, key=self._merit)[:_SHORTLIST]:
            if not self._merit(option) < self._merit(target):
                break
            precise, local = among.precise(option)
            if self._merit(precise) < self._merit(target):
                return local
        return None

    def _leap(self, whole: Combinations, far: list[Option], target: Option) -> LocalModel | None:
        """A far-off option that is predicted to beat the target, unless leaps keep failing."""
        better = sorted((o for o in far if self._merit(o) < self._merit(target)), key=self._merit)
        if not better or not self._is_patient(whole, _LEAST_LEAPS):
            return None
        # The boldest promises are the likeliest to be false, so modest ones are tried too.
        picks = np.unique(np.linspace(0, len(better) - 1, _SHORTLIST).astype(int))
        widened = self._scouted(whole, [better[k] for k in picks], target)
        found = self._better(whole, widened, target)
        self._tries.update([self._key(found.inputs)] if found else [])
        return found

    def _scouted(self, whole: Combinations, options: list[Option], target: Option) -> list[Option]:
        """Those that one run does not rule out. It cannot, if other variables might mend them."""
        if whole.is_mixed or self._merit(target)[0]:
            return options
        unsafe = plainly_unsafe(whole.local, [option.design for option in options])
        for option in compress(options, unsafe):
            ruled_out = replace(option, values=option.values + np.inf, doubts=0.0)
            self.tested[self._key(option)] = ruled_out
        return list(compress(options, ~unsafe))

    def _rival(
        self,
        whole: Combinations,
        untested: list[Option],
        visited: list[Option],
        target: Option,
        verdict: ConstraintStatus,
    ) -> Option | None:
        """The option that is likeliest to beat the target, if any may and runs can be spared."""
        here = whole.local
        if not here.prediction.fitted:
            return None

        def is_open(option: Option) -> bool:
            key = self._key(option)
            return key != self._key(target) and self._tries[key] < _MOST_TRIES

        def shortfall(option: Option) -> float:
            """How many times its doubts an option is from feasible and from beating the target."""
            gaps = option.values.copy()
            gaps[0] = gaps[0] - target.values[0] if not self._merit(target)[0] else 0.0
            doubts = np.minimum(option.doubts, self._scales) + _TIE * self._scales
            return float((gaps / doubts).max())

        is_fitted = np.array([bool(formula.parts("output")) for formula in self.goal.driven])
        slopes, rivals = _UNFORESEEN * np.abs(here.jacobian) * is_fitted[:, None], list[Option]()
        rough = [
            replace(o, doubts=_priced(slopes @ np.abs(o.design - here.inputs.design), verdict))
            for o in untested
            if is_open(o) and self._key(o) not in self.tested
        ]
        for option in sorted(rough, key=shortfall)[:_SHORTLIST]:
            precise, local = whole.precise(option)
            doubts = option.doubts + _priced(surrogate_doubts(local), verdict)
            rivals.append(replace(precise, doubts=doubts))
        rivals = [o for o in rivals if shortfall(o) < 1]
        again = [o for o in visited if is_open(o) and shortfall(o) < 1]
        self.left_in_doubt = bool(rivals or again)
        if not (self.left_in_doubt and self._is_patient(whole, _LEAST_RIVALS)):
            return None
        rival = min([*self._scouted(whole, rivals, target), *again], key=shortfall, default=None)
        self._tries.update([self._key(rival)] if rival else [])
        return rival

    def _is_patient(self, whole: Combinations, least: int) -> bool:
        """Whether to spend a round on an option, given that it allows at `least` so many."""
        if not whole.local.prediction.fitted:
            return True
        runs = self.study.evaluator.runs - self._first_run
        self._runs_before_rivals = self._runs_before_rivals or runs
        most = (1 + _RIVALS_SHARE) * self._runs_before_rivals
        return self._tries.total() < least or runs < most


def _agrees(earlier: Option, later: Option) -> bool:
    """Whether new runs have changed nothing that would call for another comparison."""
    is_within = np.abs(later.values - earlier.values) <= earlier.doubts
    return bool(is_within.all() and (later.values[1:] <= 0).all())


def _favoured(option: Option, gain: float) -> Option:
    """The option, as others must beat it."""
    return replace(option, values=np.append(option.values[0] - gain, option.values[1:]))


def _priced(doubts: Array, verdict: ConstraintStatus) -> Array:
    """Where continuous variables follow a limit, its doubt is one of the objective too."""
    binds = verdict.prices != 0
    return np.append(doubts[0] + np.abs(verdict.prices[binds]) @ doubts[1:][binds], doubts[1:])
