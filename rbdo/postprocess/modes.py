"""Which limit fails: the probability of each condition of an event alone, on the surrogate."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from rbdo.arrays import Array
from rbdo.errors import ModelError, OutOfRuns, ProblemError
from rbdo.estimators.effort import Effort
from rbdo.estimators.points import quasi_normal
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
_MOST_UNFITTED = 6  # of a long series, whose elements each need a fit of their own
_MOST_BREAKDOWNS = 4
_SCREEN_POINTS = 128
_LEADING = 4  # modes of an event, which are sampled to 2 %. The others get one small sample
_PRECISION = 0.02
_FINE, _ROUGH = Effort(128, is_rough=True), Effort(64, is_rough=True)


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
        distances = _distances(at, inputs, parts, is_fitted)
        if worse is not None and (rate := differentiate(worse, lambda leaf: 1.0).get(index)):
            is_wanted = rate > 0
        elif system.joins == {"all"}:  # a yield, or else failures that must coincide
            is_wanted = bool(np.median(distances) < 0)
        else:
            is_wanted = len(system.joins) > 1 and self._summary.value(index) < 0
        order = np.argsort(-distances if is_wanted else distances, kind="stable")
        kept = [parts[k] for k in order[: MOST_MODES if is_fitted else _MOST_UNFITTED]]
        estimators = [
            at.sample(term("beta", part.condition), inputs, _FINE if k < _LEADING else _ROUGH)
            for k, part in enumerate(kept)
        ]
        modes = [Mode(part, one.value.value) for part, one in zip(kept, estimators, strict=True)]

        def risk(k: int) -> float:
            return modes[k].chance(modes[k].is_opposite(is_wanted))

        for k in sorted(range(len(modes)), key=risk, reverse=True)[:_LEADING]:
            error = _PRECISION / (1 + abs(modes[k].index))  # of the index
            modes[k] = Mode(kept[k], estimators[k].refined(error).value)
        ranked = sorted(range(len(modes)), key=risk, reverse=True)
        return _Event(system, is_wanted, [modes[k] for k in ranked])


def _distances(
    at: Approximation, inputs: InputsAtDesign, parts: Sequence[Part], is_fitted: bool
) -> Array:
    """How far each part is from holding, in its own standard deviations.

    The elements of a long series have no surrogate yet, so the latest runs rank them.
    """
    study = at.study
    outputs: Array | Mapping[int, Array]
    if is_fitted:
        points = inputs.points(quasi_normal(_SCREEN_POINTS, inputs.count, study.same_rng()))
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
    margins = np.ma.masked_invalid([values(p.left.term) - values(p.right.term) for p in parts])
    with np.errstate(all="ignore"):
        found = margins.mean(axis=1).filled(0) / (margins.std(axis=1).filled(1) + 1e-300)
    return signs * found
