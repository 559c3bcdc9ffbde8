"""Which limit fails: the probability of each condition of an event alone, on the surrogate."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np

from rbdo.arrays import Array
from rbdo.errors import ModelError, OutOfRuns, ProblemError
from rbdo.estimators.effort import Effort, Refinable
from rbdo.estimators.points import quasi_normal
from rbdo.estimators.regions import FailureDomain, Region
from rbdo.estimators.subset import Cloud
from rbdo.formulas.systems import Part, System, Systems
from rbdo.formulas.terms import OPERATIONS, Term, differentiate, on_points, term
from rbdo.postprocess.explorer import Explorer
from rbdo.postprocess.forecast import at_no_cost
from rbdo.problem.inputs_at_design import InputsAtDesign
from rbdo.results.details import Breakdown
from rbdo.results.parts import LazyMapping
from rbdo.study.approximation import Approximation
from rbdo.study.fitted_runs import as_points
from rbdo.study.summary import Summary
from rbdo.threads import one_thread

MOST_MODES = 100
"""Of one event. Past that, those that matter most are kept."""
_MOST_UNFITTED = 8  # of a long series, whose elements each need a fit of their own
_MOST_BREAKDOWNS = 4
_SCREEN_POINTS = 128
_LEADING = 4  # modes of an event, which are sampled to 2 %. The others get one small sample
_PRECISION = 0.02
_FINE, _ROUGH = Effort(128, is_rough=True), Effort(64, is_rough=True)
_MANY_EVENTS = 24  # with more, no mode gets more than a still smaller sample
_NEARLY_PLANE = 0.15  # of a margin's scatter, which a plane may leave unexplained
_QUICK = Effort(32, level=4.5, is_rough=True)  # it seeks no event rarer than about 1e-10


@dataclass(frozen=True)
class Mode:
    """A comparison, and the reliability index of it as written."""

    part: Part
    index: float

    def chance(self, opposite: bool = False) -> float:
        return float(OPERATIONS["chance"](self.index if opposite else -self.index))

    def is_opposite(self, is_wanted: bool) -> bool:
        """Whether the design fails where the comparison does not hold."""
        return self.part.is_negated != is_wanted


@dataclass(frozen=True)
class _Event:
    """It `is_wanted` if it is a success, as a yield is. The likeliest ways to fail come first."""

    system: System
    is_wanted: bool
    modes: list[Mode]


@dataclass(frozen=True)
class Asked:
    """A scalar `formula` by its `label`, and the `text` that it is from.

    `worse` rises as the design gets worse, if the study knows which way that is.
    """

    label: str
    text: str
    formula: Term
    worse: Term | None = None


class Modes:
    """The modes of a study's probabilities. Each event is worked out once, when it is first read."""

    def __init__(self, explorer: Explorer, summary: Summary) -> None:
        self._explorer, self._summary = explorer, summary
        self._study = study = explorer.approximation.study
        self._systems = cache(lambda text: Systems(text, study.binder))
        self._events: dict[tuple[str, Term], _Event | None] = {}

    def of(self, asked: Sequence[Asked]) -> Mapping[str, float]:
        """The probability of each comparison as written, by its text."""

        def found() -> dict[str, float]:
            events = (self._event(one, s) for one in asked for s in one.formula.parts("beta"))
            modes = [mode for event in events if event for mode in event.modes]
            return self._by_text(modes, lambda mode: False)

        return LazyMapping(found)

    def breakdowns(self, asked: Sequence[Asked]) -> list[Breakdown]:
        """Those of the first few formulas that have any."""
        found: dict[Term, Breakdown] = {}
        for one in asked:
            for index in one.formula.parts("beta"):
                if len(found) < _MOST_BREAKDOWNS and (event := self._event(one, index)):
                    found.setdefault(index, self._breakdown(one.label, index, event))
        return [*found.values()]

    def leading(self, index: Term) -> list[Term]:
        """The conditions of an event that is worked out, the likeliest to fail first."""
        events = (event for (_, own), event in self._events.items() if own is index and event)
        return [mode.part.condition for event in events for mode in event.modes]

    def _breakdown(self, label: str, index: Term, event: _Event) -> Breakdown:
        ways = self._by_text(event.modes, lambda mode: mode.is_opposite(event.is_wanted))
        value = self._summary.value(index)
        return Breakdown(
            formula=label,
            risk=float(OPERATIONS["chance"](value if event.is_wanted else -value)),
            is_yield=event.is_wanted,
            is_series=event.system.joins == {"all" if event.is_wanted else "any"},
            ways=ways,
            left_out=len(event.system.parts) - len(event.modes),
        )

    @cached_property
    def _are_many(self) -> bool:
        events = (statistic.args[0] for statistic in self._summary.values if statistic.op == "beta")
        return sum(bool(event.parts("any", "all", "max", "min")) for event in events) > _MANY_EVENTS

    @cached_property
    def _labels(self) -> dict[Term, str]:
        return self._study.labels

    def _by_text(self, modes: list[Mode], opposite: Callable[[Mode], bool]) -> dict[str, float]:
        found, owners = dict[str, float](), dict[str, Term]()
        for place, mode in enumerate(modes, 1):
            is_typed = mode.part.left.text and mode.part.right.text
            text = mode.part.text({} if is_typed else self._labels, opposite(mode))
            if owners.setdefault(text, mode.part.condition) is not mode.part.condition:
                text += f" (mode {place})"  # two long ones were shortened alike
            found[text] = mode.chance(opposite(mode))
        return found

    def _event(self, asked: Asked, index: Term) -> _Event | None:
        """None for one comparison, and for a method that would have to run the model."""
        if (key := (asked.text, index)) not in self._events:
            self._events[key] = None
            at, study = at_no_cost(self._explorer.approximation), self._study
            with study.no_more_runs(), suppress(OutOfRuns, ProblemError, ModelError):
                if at and (system := self._systems(asked.text).of(index.args[0])):
                    with one_thread():
                        self._events[key] = self._estimated(at, system, index, asked.worse)
        return self._events[key]

    def _estimated(
        self, at: Approximation, system: System, index: Term, worse: Term | None
    ) -> _Event:
        inputs, parts = self._explorer.inputs_of([index]), system.parts
        fitted = set(index.args[0].parts("output"))
        is_fitted = all(
            fitted.issuperset(side.term.parts("output"))
            for p in parts
            for side in (p.left, p.right)
        )
        margins = _margins(at, inputs, parts, is_fitted)
        with np.errstate(all="ignore"):
            distances = margins.mean(axis=1).filled(0) / (margins.std(axis=1).filled(1) + 1e-300)
        if worse is not None and (rate := differentiate(worse, lambda leaf: 1.0).get(index)):
            is_wanted = rate > 0
        elif system.joins == {"all"}:  # a yield, or else failures that must coincide
            is_wanted = bool(np.median(distances) < 0)
        else:
            is_wanted = len(system.joins) > 1 and self._summary.value(index) < 0
        order = np.argsort(-distances if is_wanted else distances, kind="stable")
        places = order[:MOST_MODES].tolist()
        if not is_fitted:
            governing = _governing(-margins if is_wanted else margins)
            places = [*dict.fromkeys([*governing, *places])][:_MOST_UNFITTED]
        kept, leading = [parts[k] for k in places], 0 if self._are_many else _LEADING
        efforts = [_FINE if k < leading else _ROUGH for k in range(len(kept))]
        if self._are_many and is_fitted:
            u = _screening_sample(at, inputs)
            signs = [-1 if part.is_negated else 1 for part in kept]
            efforts = [_quick(u, sign * margins[k]) for sign, k in zip(signs, places, strict=True)]
        estimators = [
            at.sample(term("beta", part.condition), inputs, effort)
            for part, effort in zip(kept, efforts, strict=True)
        ]
        modes = [Mode(part, one.value.value) for part, one in zip(kept, estimators, strict=True)]

        def risk(k: int) -> float:
            return modes[k].chance(modes[k].is_opposite(is_wanted))

        for k in sorted(range(len(modes)), key=risk, reverse=True)[:leading]:
            error = _PRECISION / (1 + abs(modes[k].index))  # of the index
            if isinstance(estimator := estimators[k], Refinable):
                modes[k] = Mode(kept[k], estimator.refined(error).value)
        ranked = sorted(range(len(modes)), key=risk, reverse=True)
        return _Event(system, is_wanted, [modes[k] for k in ranked])


def _screening_sample(at: Approximation, inputs: InputsAtDesign) -> Array:
    return quasi_normal(_SCREEN_POINTS, inputs.count, at.study.same_rng())


def _quick(u: Array, margin: np.ma.MaskedArray) -> Effort:
    """Lines along a nearly plane margin's gradient spare the search for its failure regions."""
    if np.ma.is_masked(margin) or 2 * u.shape[1] > len(u):
        return _QUICK
    values, basis = margin.filled(), np.column_stack([np.ones(len(u)), u])
    plane = np.linalg.lstsq(basis, values, rcond=None)[0]
    if not np.std(values - basis @ plane) < _NEARLY_PLANE * (slope := np.linalg.norm(plane[1:])):
        return _QUICK
    sign = 1.0 if plane[0] > 0 else -1.0
    region = Region(-sign * plane[1:] / slope, np.ones(u.shape[1] - 1), None, 1.0)
    domain = FailureDomain(sign, [region], Cloud(u, sign * values, np.inf, 1.0), float(slope), ())
    return replace(_QUICK, earlier=domain, reuse=True)


def _governing(margins: np.ma.MaskedArray) -> list[int]:
    """The part with the least margin in each run, from the run that came nearest to the limit."""
    known = margins.filled(np.inf)
    return known.argmin(axis=0)[np.abs(known.min(axis=0)).argsort(kind="stable")].tolist()


def _margins(
    at: Approximation, inputs: InputsAtDesign, parts: Sequence[Part], is_fitted: bool
) -> np.ma.MaskedArray:
    """How far each part (rows) is from holding, at a sample of the inputs.

    The elements of a long series have no surrogate yet, so the latest runs stand in for that.
    """
    study = at.study
    outputs: Array | Mapping[int, Array]
    if is_fitted:
        points = inputs.points(_screening_sample(at, inputs))
        sides = (side.term for part in parts for side in (part.left, part.right))
        read = sorted({column for side in sides for column in side.columns("output")})
        outputs = at.surrogate.predict(points, read) if read else {}
    else:
        runs = study.training()
        runs = runs[len(runs) // 2 :][-_SCREEN_POINTS // 4 :]
        points, outputs = as_points(study, inputs, runs.x), runs.y.T

    @cache
    def values(side: Term) -> Array:
        return outputs[side.value] if side.op == "output" else on_points(side, points, outputs)

    signs = np.array([1 if (p.sign[0] == "<") != p.is_negated else -1 for p in parts])
    gaps = np.array([values(p.left.term) - values(p.right.term) for p in parts])
    return np.ma.masked_invalid(signs[:, None] * gaps)
