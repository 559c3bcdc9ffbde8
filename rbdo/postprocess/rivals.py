"""What the answers would be if a measured input had another family that fits about as well.

The final surrogate is asked again under each rival, so it takes no run.
"""

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from scipy import special, stats

from rbdo.errors import ModelError, OutOfRuns, ProblemError
from rbdo.estimators.effort import Effort
from rbdo.estimators.points import quasi_normal
from rbdo.formulas.terms import Term, statistics_of
from rbdo.inputs.field import Field
from rbdo.inputs.fitted import Fit, Fitted
from rbdo.postprocess.explorer import Explorer
from rbdo.problem.inputs_at_design import InputsAtDesign
from rbdo.results.fits import DataFit, FamilyFit
from rbdo.results.outcome import Result, SomeOutcome
from rbdo.results.text import digits_apart, number
from rbdo.study.goal import Constraint, Goal
from rbdo.study.summary import Summary

_MOST_FORMULAS = 12
_MOST_DRAWN = 300  # measurements, in a figure
_CURVE_RANKS = np.linspace(-4, 4, 41)
_EFFORT = Effort(precision=0.01)  # well inside a disagreement worth telling
_DISAGREEMENT = 0.05  # of a probability, or of a response's scatter: the default tolerance
_POOR_FIT = 0.01  # a p-value of the Kolmogorov-Smirnov test
_FAR_TAILS = np.array([0.001, 0.999])


@dataclass(frozen=True)
class _Question:
    """A formula to estimate again. `limit` is its constraint, if that has room to spare."""

    label: str
    formula: Term
    limit: Constraint | None = None


def analysis_with_rivals(found: SomeOutcome, formulas: Mapping[str, Term]) -> SomeOutcome:
    """The analysis with the fit of each measured input, and a warning where its rivals disagree."""
    return _with_rivals(found, lambda: [_Question(*item) for item in formulas.items()])


def result_with_rivals(found: Result, stated: Callable[[], Goal], is_hurried: bool) -> Result:
    """The same for an optimum: of its objective and its constraints, the active ones first.

    If it `is_hurried`, as after Ctrl-C, nothing is estimated again.
    """

    def questions() -> list[_Question]:
        goal = stated()
        active = {one.formula for one in found.constraints if one.active or not one.satisfied}
        limits = [
            _Question(f"the value in {c.formula}", c.left, None if c.formula in active else c)
            for c in goal.constraints
        ]
        limits.sort(key=lambda question: question.limit is not None)
        return [*(_Question("the objective", one) for one in goal.stated), *limits]

    return _with_rivals(found, questions, is_hurried)


def _with_rivals(
    found: SomeOutcome, questions: Callable[[], list[_Question]], is_hurried: bool = False
) -> SomeOutcome:
    at = found._explorer
    assert isinstance(at, Explorer)
    study = at.approximation.study
    margins = {
        name: one.margin if isinstance(one, Field) else one
        for name, one in study.problem.inputs.items()
    }
    measured = {name: one for name, one in margins.items() if isinstance(one, Fitted)}
    if not measured:
        return found
    fits, warnings = [], list(found.warnings)
    with study.no_more_runs():
        asked = [question for question in questions() if statistics_of([question.formula])]
        asked, left_out = asked[:_MOST_FORMULAS], len(asked[_MOST_FORMULAS:])
        has_rivals = any(fitted.rivals for fitted in measured.values())
        own = _summary(at, at.inputs, asked) if has_rivals and not is_hurried else None
        for name, fitted in measured.items():
            rivals = dict(_under_rivals(at, name, fitted, asked)) if own else {}
            summaries = {fitted.fit.name: own, **rivals} if own and rivals else {}
            fits.append(_data_fit(name, fitted, summaries, asked))
            warnings += _poor_fit(name, fitted)
            warnings += _disagreements(at, name, fitted, summaries, asked)
            if left_out or len(rivals) < len(fitted.rivals):
                warnings += _untried(name, fitted)
    return replace(found, warnings=warnings, fits=fits)


def _summary(at: Explorer, inputs: InputsAtDesign, asked: list[_Question]) -> Summary | None:
    """None for a method that has no surrogate, and so would run the model."""
    statistics = statistics_of([question.formula for question in asked])
    with suppress(OutOfRuns, ProblemError, ModelError):
        return Summary(
            inputs, {s: at.approximation.sample(s, inputs, _EFFORT).value for s in statistics}
        )
    return None


def _under_rivals(
    at: Explorer, name: str, fitted: Fitted, asked: list[_Question]
) -> Iterator[tuple[str, Summary]]:
    problem = at.approximation.study.problem
    if isinstance(problem.inputs[name], Field):
        return  # the surrogate reads a field's modes, so its margin is built in
    for fit in fitted.rivals:
        with suppress(ProblemError):  # a rival may not reach a stated correlation
            other = replace(problem, inputs={**problem.inputs, name: fitted.with_fit(fit)})
            if summary := _summary(
                at, InputsAtDesign(other.space, at.inputs.design, at.inputs.case), asked
            ):
                yield fit.name, summary


def _differs(at: Explorer, statistic: Term, own: Summary, rival: Summary) -> bool:
    one, other = own.value(statistic), rival.value(statistic)
    if statistic.op == "beta":
        rarer = special.ndtr(-np.sign(one or 1) * np.array([one, other]))
        return bool(np.ptp(rarer) > _DISAGREEMENT * rarer.min())
    if statistic.op == "variance":
        return bool(abs(abs(other) ** 0.5 - abs(one) ** 0.5) > _DISAGREEMENT * abs(one) ** 0.5)
    u = quasi_normal(256, at.inputs.count, at.approximation.study.same_rng())
    values = at.approximation.surface(at.approximation.operand(statistic))(at.inputs.points(u))
    return bool(abs(other - one) > _DISAGREEMENT * np.nanstd(values))


def _disagreements(
    at: Explorer, name: str, fitted: Fitted, summaries: dict[str, Summary], asked: list[_Question]
) -> Iterator[str]:
    for question in asked if summaries else ():
        own, *rivals = summaries.values()
        if question.limit and all(rival.value(question.limit.excess) <= 0 for rival in rivals):
            continue
        statistics = statistics_of([question.formula])
        if any(_differs(at, s, own, rival) for s in statistics for rival in rivals):
            values = {family: one.value(question.formula) for family, one in summaries.items()}
            yield (
                f"The {len(fitted.values):,} values of {name} do not settle its family, and "
                f"{question.label} depends on it. On the surrogate it is {_listed(values)}. "
                "Measure more, or state the most cautious family."
            )


def _listed(values: Mapping[str, float]) -> str:
    """The first is the study's own. There are enough digits to tell them apart."""
    digits = digits_apart(values.values(), 3)
    own, *others = (f"{number(v, digits)} with {family}" for family, v in values.items())
    return f"{own}, as used here, but {', '.join(others)}"


def _untried(name: str, fitted: Fitted) -> Iterator[str]:
    """Where the answers cannot all be estimated again, the input's own tails must do."""
    if fitted.rivals:
        tails = (
            f"{fit.name} {' to '.join(number(end, 4) for end in fit.law.ppf(_FAR_TAILS))}"
            for fit in (fitted.fit, *fitted.rivals)
        )
        yield (
            f"The {len(fitted.values):,} values of {name} do not settle its family, and not every "
            f"answer was estimated again with each. From 0.1 % to 99.9 % it spans: "
            f"{', '.join(tails)}. State each family in turn to compare."
        )


def _poor_fit(name: str, fitted: Fitted) -> Iterator[str]:
    """Rounded readings form steps, so the fit need only come near each step's middle."""
    values, counts = np.unique(fitted.values, return_counts=True)
    middles = (np.cumsum(counts) - counts / 2) / counts.sum()
    gap = np.abs(fitted.fit.law.cdf(values) - middles).max()
    if stats.kstwo.sf(gap, counts.sum()) < _POOR_FIT:
        yield (
            f"{fitted.fit.name} fits the values of {name} poorly: it misses their cumulative share "
            f"by up to {gap:.0%}. Look at the report's probability paper for outliers or two groups."
        )


def _data_fit(
    name: str, fitted: Fitted, summaries: dict[str, Summary], asked: list[_Question]
) -> DataFit:
    def family(fit: Fit) -> FamilyFit:
        summary = summaries.get(fit.name)
        answers = {one.label: summary.value(one.formula) for one in asked} if summary else {}
        quantiles = fit.law.ppf(special.ndtr(_CURVE_RANKS)).tolist()
        return FamilyFit(fit.name, fit.aic - fitted.fits[0].aic, quantiles, answers)

    count = len(fitted.values)
    ranks = special.ndtri((np.arange(count) + 0.5) / count)  # Hazen's plotting positions
    drawn = np.arange(count)
    if count > _MOST_DRAWN:  # evenly along the paper, which keeps the tails whole
        drawn = np.unique(np.searchsorted(ranks, np.linspace(ranks[0], ranks[-1], _MOST_DRAWN)))
    points = fitted.values[drawn].tolist(), ranks[drawn].tolist(), _CURVE_RANKS.tolist()
    return DataFit(name, count, *points, [family(fit) for fit in (fitted.fit, *fitted.rivals)])
