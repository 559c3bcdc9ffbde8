"""What it means that the measurements are few, and what twice as many would save.

The final surrogate is asked again with the predictive laws of all the fitted inputs together.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress

import numpy as np
from scipy import special

from rbdo.errors import ModelError, OutOfRuns, ProblemError
from rbdo.estimators.cubature import order_of
from rbdo.formulas.terms import STATISTICS, Term, difference, term
from rbdo.inputs.fitted import Fitted
from rbdo.postprocess.asking_again import Question, Variant, differs
from rbdo.postprocess.explorer import Explorer
from rbdo.results.fits import Fewness
from rbdo.results.text import digits_apart, number
from rbdo.study.summary import Summary

_OPTION = "uncertain=True (in a problem file, uncertain = true)"
_TAIL = 0.001
_STEP = 0.1  # of a reliability index, for a slope
_MOST_TOLD = 3  # answers, in one warning


def fewness_of(
    at: Explorer, fitted: Mapping[str, Fitted], asked: list[Question], own: Summary, is_priced: bool
) -> tuple[Fewness | None, list[str]]:
    """With a warning where a plain fit's answers move. None if they cannot be estimated again."""
    if not (fitted and asked):
        return None, []
    plain = {name: one for name, one in fitted.items() if not one.is_uncertain}
    try:
        variants = [
            Variant(at, {}),
            Variant(at, {name: one.predictive() for name, one in plain.items()}),
            Variant(at, {name: one.predictive(times=2) for name, one in fitted.items()}),
        ]
    except ProblemError:
        return None, []
    few, twice = variants[1].summary(asked) if plain else own, variants[2].summary(asked)
    if few is None or twice is None:
        return None, []
    summaries = own, few, twice
    answers = {one.label: [summary.value(one.formula) for summary in summaries] for one in asked}
    changes = _objective_changes(asked, variants, summaries) if is_priced else (None, None)
    moved = [
        question
        for question in asked
        if not question.is_spared(few)
        and any(differs(at, s, own, few) for s in question.statistics)
    ]
    told = [_warning(plain, {one.label: answers[one.label] for one in moved})] if moved else []
    return Fewness(answers, *changes), told


def _warning(plain: Mapping[str, Fitted], moved: Mapping[str, list[float]]) -> str:
    def change(label: str, own: float, few: float) -> str:
        digits = digits_apart([own, few], 3)
        if np.isnan(few):
            return f"{label} has no finite value, so ask for a quantile"
        times = f", {number(few / own, 2)} times as much" if own > 0 and few > 2 * own else ""
        return f"{label} is about {number(few, digits)} in place of {number(own, digits)}{times}"

    counts = " and ".join(f"{_count(one)} of {name}" for name, one in plain.items())
    changes = [change(label, *values[:2]) for label, values in moved.items()]
    more = len(changes) - _MOST_TOLD
    return (
        f"The answers take as exact a fit to only {counts}. Allowing for so few, "
        f"{'; '.join(changes[:_MOST_TOLD])}{f'; and {more} more move' * (more > 0)}. "
        f"Fit with {_OPTION}, or measure more."
    )


def _count(fitted: Fitted) -> str:
    censored = int(fitted.censored.sum())
    return f"{len(fitted.values):,} values" + f" ({censored:,} censored)" * bool(censored)


def own_tails(name: str, fitted: Fitted, tolerance: float, can_be_set: bool) -> Iterator[str]:
    """Where the answers cannot all be estimated again, the input's own tails must do."""
    if fitted.is_uncertain:
        return
    lower, upper = fitted.law.ppf([_TAIL, 1 - _TAIL])
    law = fitted.predictive(as_one=True).law
    below, above = float(law.tails(lower)[0]), float(law.tails(upper)[1])
    if max(below, above) > (1 + tolerance) * _TAIL:
        cure = f"Fit with {_OPTION}, or measure more."
        yield (
            f"The answers take as exact a fit to only {_count(fitted)} of {name}, and not all were "
            f"estimated again. It puts 0.1 % below {number(lower, 4)} and above {number(upper, 4)}; "
            f"allowing for so few, those are {number(100 * below, 2)} % and {number(100 * above, 2)} %. "
            + (cure if can_be_set else "A field cannot take uncertain=True, so measure more.")
        )


def lacking_moments(name: str, fitted: Fitted, asked: list[Question]) -> Iterator[str]:
    """A sample of a moment that does not exist still gives a number."""
    moments = [s for one in asked for s in one.statistics if s.op not in ("beta", "quantile")]
    if not (moments and fitted.is_uncertain):
        return
    mean, std = fitted.law.moments()
    if np.isinf(mean) or (np.isinf(std) and max(map(order_of, moments)) > 1):
        yield (
            f"Allowing for its few values, {name} has no finite "
            f"{'mean' if np.isinf(mean) else 'variance'}. A moment of a response that grows with it "
            "may not exist either, whatever is estimated. Ask for a quantile, or measure more."
        )


def _objective_changes(
    asked: list[Question], variants: Sequence[Variant], summaries: Sequence[Summary]
) -> tuple[float | None, float | None]:
    """From each variant to the next, at the optimum: to first order, by the multipliers."""
    own, totals = summaries[0], np.zeros(len(summaries))
    with suppress(OutOfRuns, ProblemError, ModelError):
        for question in asked:
            if question.limit is None:
                totals += [summary.value(question.formula) for summary in summaries]
            elif not question.has_room and question.multiplier is None:
                return None, None
            elif question.multiplier:
                rates = own.rates(difference(question.limit.left, question.limit.right))
                for statistic in (leaf for leaf in rates if leaf.op in STATISTICS):
                    values = _equivalents(statistic, question.case, variants, summaries)
                    totals -= question.multiplier * rates[statistic] * np.array(values)
        cost, saving = (float(step) if np.isfinite(step) else None for step in np.diff(totals))
        return cost, saving
    return None, None


def _equivalents(
    statistic: Term,
    case: Mapping[str, float],
    variants: Sequence[Variant],
    summaries: Sequence[Summary],
) -> list[float]:
    """A statistic in each variant, on the scale that the study's own multiplier prices.

    In a heavier tail the same fall of a reliability index costs much more. So each variant gets the
    index that would shift the margin's quantile as far in the study's own law.
    """
    values = [summary.value(statistic) for summary in summaries]
    if statistic.op != "beta":
        return values

    def margin(variant: Variant, index: float) -> float:
        quantile = term("quantile", statistic.args[0], value=float(special.ndtr(-index)))
        return variant.estimator(quantile, case).value.value

    index, own = values[0], variants[0]
    slope = (margin(own, index - _STEP) - margin(own, index + _STEP)) / (2 * _STEP)
    return [margin(one, index) / slope for one in variants] if slope > 0 else values
