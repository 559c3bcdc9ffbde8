"""What the answers would be if a measured input had another family that fits about as well.

The final surrogate is asked again under each rival, so it takes no run. The warnings and the figure
of each fit are gathered here too.
"""

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from rbdo.errors import ProblemError
from rbdo.formulas.terms import Term, statistics_of
from rbdo.inputs.field import Field
from rbdo.inputs.fits import Fit
from rbdo.inputs.fitted import Fitted
from rbdo.postprocess.asking_again import Question, Variant, differs
from rbdo.postprocess.explorer import Explorer
from rbdo.postprocess.fewness import fewness_of, lacking_moments, own_tails
from rbdo.postprocess.probability_paper import paper_points, poor_fit
from rbdo.results.fits import DataFit, FamilyFit, Fewness
from rbdo.results.outcome import Outcome, Result, SomeOutcome
from rbdo.results.parts import ConstraintResult
from rbdo.results.text import digits_apart, number
from rbdo.study.goal import Constraint, Goal, rising_with
from rbdo.study.summary import Summary
from rbdo.study.worst_goal import at_its_worst

_MOST_FORMULAS = 12
_CURVE_RANKS = np.linspace(-4, 4, 41)
_FAR_TAILS = np.array([0.001, 0.999])


def analysis_with_rivals(found: SomeOutcome, formulas: Mapping[str, Term]) -> SomeOutcome:
    """The analysis with the fit of each measured input, and a warning where its rivals disagree."""

    def question(label: str, formula: Term) -> Question:
        case = _explorer(found).worst_case(statistics_of([formula]))
        return Question(label, formula, case=case, rising=rising_with(formula))

    return _with_rivals(found, lambda: [question(*item) for item in formulas.items()])


def result_with_rivals(found: Result, stated: Callable[[], Goal], is_hurried: bool) -> Result:
    """The same for an optimum: of its objective and its constraints, the active ones first.

    If it `is_hurried`, as after Ctrl-C, nothing is estimated again.
    """

    def questions() -> list[Question]:
        goal = at_its_worst(stated(), _explorer(found).inputs.space, {})
        rows = {one.formula: one for one in found.constraints}
        limits = [_of_limit(c, rows.get(c.formula)) for c in goal.constraints]
        limits.sort(key=lambda question: question.has_room)
        objectives = (
            Question("the objective", one, case=found.worst_case, rising=goal.minimised(one))
            for one in goal.stated
        )
        return [*objectives, *limits]

    return _with_rivals(found, questions, is_hurried)


def _of_limit(limit: Constraint, row: ConstraintResult | None) -> Question:
    label = f"the value in {limit.formula}"
    if row is None:
        return Question(label, limit.left, limit, has_room=True)
    has_room = row.satisfied and not row.active
    return Question(
        label, limit.left, limit, has_room, row.multiplier, row.worst_case, limit.driven
    )


def _explorer(found: Outcome) -> Explorer:
    assert isinstance(found._explorer, Explorer)
    return found._explorer


def _with_rivals(
    found: SomeOutcome, questions: Callable[[], list[Question]], is_hurried: bool = False
) -> SomeOutcome:
    at = _explorer(found)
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
        asked = [question for question in questions() if question.statistics]
        asked, left_out = asked[:_MOST_FORMULAS], asked[_MOST_FORMULAS:]
        own = None if is_hurried else Variant(at, {}).summary(asked)
        # The surrogate reads a field's modes, so its margin is built in.
        plain = {n: one for n, one in measured.items() if study.problem.inputs[n] is one}
        has_one_objective = isinstance(found, Result) and len(study.problem.objectives) == 1
        is_priced = has_one_objective and all(one.has_room for one in left_out)
        fewness, told = fewness_of(at, plain, asked, own, is_priced) if own else (None, [])
        warnings += told
        for name, fitted in measured.items():
            rivals = dict(_under_rivals(at, name, fitted, asked)) if own and name in plain else {}
            summaries = {fitted.fit.name: own, **rivals} if own and rivals else {}
            fits.append(_data_fit(name, fitted, summaries, asked, fewness))
            if asked and (left_out or not fewness or name not in plain):
                warnings += own_tails(name, fitted, at.approximation.tolerance, name in plain)
            warnings += lacking_moments(name, fitted, [*asked, *left_out])
            warnings += poor_fit(name, fitted)
            warnings += _disagreements(at, name, fitted, summaries, asked)
            if left_out or len(rivals) < len(fitted.rivals):
                warnings += _untried(name, fitted)
    return replace(found, warnings=warnings, fits=fits)


def _under_rivals(
    at: Explorer, name: str, fitted: Fitted, asked: list[Question]
) -> Iterator[tuple[str, Summary]]:
    for fit in fitted.rivals:
        with suppress(ProblemError):  # a rival may not reach a stated correlation
            if summary := Variant(at, {name: fitted.with_fit(fit)}).summary(asked):
                yield fit.name, summary


def _disagreements(
    at: Explorer, name: str, fitted: Fitted, summaries: dict[str, Summary], asked: list[Question]
) -> Iterator[str]:
    for question in asked if summaries else ():
        own, *rivals = summaries.values()
        if all(question.is_spared(rival) for rival in rivals):
            continue
        if any(differs(at, s, own, rival) for s in question.statistics for rival in rivals):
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
            f"{fit.name} {' to '.join(number(end, 4) for end in _law(fitted, fit).ppf(_FAR_TAILS))}"
            for fit in (fitted.fit, *fitted.rivals)
        )
        yield (
            f"The {len(fitted.values):,} values of {name} do not settle its family, and not every "
            f"answer was estimated again with each. From 0.1 % to 99.9 % it spans: "
            f"{', '.join(tails)}. State each family in turn to compare."
        )


def _law(fitted: Fitted, fit: Fit) -> Any:
    return (fitted if fit is fitted.fit else fitted.with_fit(fit)).law


def _data_fit(
    name: str,
    fitted: Fitted,
    summaries: dict[str, Summary],
    asked: list[Question],
    fewness: Fewness | None,
) -> DataFit:
    def family(fit: Fit) -> FamilyFit:
        summary = summaries.get(fit.name)
        answers = {one.label: summary.value(one.formula) for one in asked} if summary else {}
        quantiles = _law(fitted, fit).ppf(special.ndtr(_CURVE_RANKS)).tolist()
        return FamilyFit(fit.name, fit.aic - fitted.fits[0].aic, quantiles, answers)

    values, ranks = paper_points(fitted)
    return DataFit(
        name,
        len(fitted.values),
        values.tolist(),
        ranks.tolist(),
        _CURVE_RANKS.tolist(),
        [family(fit) for fit in (fitted.fit, *fitted.rivals)],
        int(fitted.censored.sum()),
        fitted.is_uncertain,
        fewness,
    )
