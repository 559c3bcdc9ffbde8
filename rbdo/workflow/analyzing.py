"""Statistics and their gradients at one design."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Unpack

import numpy as np

from rbdo.errors import OutOfRuns, ProblemError, located
from rbdo.estimators.value import Value
from rbdo.formulas.binding import each
from rbdo.formulas.syntax import compared_sides, parse
from rbdo.formulas.terms import Term, statistics_of, substitute
from rbdo.loop.strategy import StrategyState
from rbdo.methods.catalogue import chosen
from rbdo.methods.method import Method
from rbdo.postprocess.broken_limits import broken_limits
from rbdo.postprocess.design_point import causes
from rbdo.postprocess.details import gather
from rbdo.postprocess.explorer import Explorer
from rbdo.postprocess.modes import Asked, Modes
from rbdo.postprocess.pictures import draw
from rbdo.postprocess.provenance import provenance, spent
from rbdo.postprocess.ranges import over_the_ranges
from rbdo.postprocess.rivals import analysis_with_rivals
from rbdo.postprocess.run_table import run_table
from rbdo.postprocess.units import unit_warnings
from rbdo.problem.design import element_names, plain
from rbdo.problem.inputs_at_design import InputsAtDesign, Slopes
from rbdo.problem.problem import Problem, formula_list
from rbdo.results.outcome import Analysis
from rbdo.results.parts import Estimate, LazyMapping
from rbdo.study.approximation import ModelItself
from rbdo.study.summary import Summary
from rbdo.study.worst_goal import extremes
from rbdo.workflow.finished import answered
from rbdo.workflow.fixed_design import estimated
from rbdo.workflow.initial import initial_values
from rbdo.workflow.opening import RunOptions, open_session, saved
from rbdo.workflow.session import Session


def analyze(
    problem: Problem,
    statistics: str | Sequence[str] | None = None,
    design: Mapping[str, Any] | None = None,
    method: Method | str | None = None,
    seed: int = 0,
    **options: Unpack[RunOptions],
) -> Analysis:
    """Estimate statistics of the responses at one design, with their errors and gradients.

    The tolerance and the budget of runs belong to the method: `method=rbdo.Adaptive(tolerance=0.02)`.

    Parameters
    ----------
    problem
        An `rbdo.Problem`.
    statistics
        A formula such as "mean(y)" or "probability(y > 14)", or a list of them. By default the
        problem's own, or else its objective and the sides of its constraints.
    design
        Values of the design variables by name, such as a result's `design`. By default, the start.
    method
        A method such as `rbdo.PDD()`, or its name: "adaptive", which is the default, "pdd", "rdd",
        "hdmr", "form", "sorm", "mpp" or "monte-carlo".
    seed
        The same seed and settings give the same result.
    workers
        How many local processes run the model; 1 by default. Or a `concurrent.futures.Executor`, or
        a Dask client, cluster or address.
    out
        A folder in which each run is stored as it finishes, and then the result and its report. By
        default nothing is written.
    resume
        Whether to go on from the runs that are stored in `out`, and repeat none of them.
    retries
        How often to repeat a failed run; 0 by default.
    on_failure
        At a failed run, "stop" with a `ModelError`, which is the default; "count" the run as a
        failure of the design; or "skip" it as lost, and make another in its place.
    known
        Earlier runs to learn from: the path of a CSV file, a dict of columns or a DataFrame. They
        train the surrogate, and confirm nothing.
    progress
        True for a live display, or a function that is given a line now and then, such as `print`.

    Returns
    -------
    Analysis
        It maps each formula, as written, to its estimate.

    Examples
    --------
    >>> import rbdo
    >>> problem = rbdo.Problem(
    ...     lambda load: {"stress": load / 3}, inputs={"load": rbdo.Normal(mean=100, std=10)}
    ... )
    >>> risk = rbdo.analyze(problem, "probability(stress > 40)")["probability(stress > 40)"]
    >>> round(risk.value, 3), risk.trusted
    (0.023, True)
    """
    method = chosen(method, problem)
    texts = formula_list("statistics", statistics) or default_statistics(problem)
    for text in texts:
        parse(text)
    with open_session(problem, method, seed, texts, options, design, statistics=texts) as session:
        try:
            found = answered(
                session,
                lambda: [
                    part for text in texts for part in session.study.binder.summary(text).flat
                ],
                lambda: _analyze(session, texts),
            )
        except OutOfRuns:
            raise ProblemError(
                f"{method!r} needs more than max_runs runs here. Raise it."
            ) from None
        return saved(found, options)


def default_statistics(problem: Problem) -> tuple[str, ...]:
    """The problem's own statistics, or else its objective and the sides of its constraints."""
    sides = [side for text in problem.subject_to for side in compared_sides(text)]
    asked = [text for text in (*problem.objectives, *sides) if text and any(parse(text).names())]
    found = tuple(problem.statistics) or tuple(dict.fromkeys(asked))
    if not found:
        raise ProblemError("There is nothing to estimate. Name statistics, such as ['mean(y)'].")
    return found


def _analyze(session: Session, texts: Sequence[str]) -> Analysis:
    study, method = session.study, session.method
    inputs, of_setup = study.first, study.warn_of_setup(texts)
    session.open(StrategyState(inputs))

    def at_start(start: InputsAtDesign, terms: list[Term]) -> tuple[Mapping[Term, Value], bool]:
        found = estimated(session, start, terms)
        session.evidence = session.evidence.only_probes()
        return found.values, found.trusted.issuperset(terms)

    binder = study.binder
    with located("statistics"):
        formulas = {text: binder.summary(text) for text in texts}
    terms = [part for array in formulas.values() for part in array.flat]
    start = study.inputs_at(study.space.design.start)
    initial, start_trusted = initial_values(terms, start, at_start)
    asked = {text: each(lambda part: substitute(part, initial), f) for text, f in formulas.items()}
    asked, least, cases = extremes(asked, study.space)
    statistics = statistics_of(
        [part for one in (*asked.values(), *least.values()) for part in one.flat]
    )
    study.say(f"Estimating {len(statistics)} statistic(s) with {method!r}")
    result = estimated(session, inputs, statistics, asked=asked, cases=cases)
    approximation, summary = result.approximation, Summary(inputs, result.values)
    warnings = [*result.warnings, *of_setup, *approximation.warnings, *unit_warnings(study)]
    known: dict[Term, Slopes] = {}
    explorer = Explorer.of(result.last.prediction, statistics, summary.values)
    estimates, modes, questions = {}, Modes(explorer, summary), list[Asked]()
    for text, array in asked.items():
        parts, lowest = list(array.flat), list(least[text].flat) if least else []
        trusted = result.trusted.issuperset(statistics_of([*parts, *lowest])) and (
            start_trusted or not any(part.parts("initial") for part in formulas[text].flat)
        )
        estimate = _estimate(summary, explorer, parts, lowest, array.shape, trusted, known)
        if not statistics_of(parts):  # it is the same in every case
            estimate = replace(estimate, least=None, worst_case={})
        labels = element_names(text, array.shape)
        own = [Asked(label, text, part) for label, part in zip(labels, parts, strict=True)]
        of_point = causes(explorer.design_point, explorer.means, parts, array.shape)
        estimates[text] = replace(estimate, modes=modes.of(own), **of_point)
        questions += own
        if isinstance(approximation.surrogate, ModelItself) and study.problem.model:
            len(estimates[text].gradient)  # it runs the model, so it must be counted now
    status = "trusted" if all(e.trusted for e in estimates.values()) else method.unverified_status
    named, labelled = study.space.design.named, {one.label: one.formula for one in questions}
    if not np.array_equal(inputs.design, start.design):  # nobody takes a start for a design
        warnings = [*broken_limits(study, estimates, method.tolerance), *warnings]
    found = Analysis(
        status=status,
        message=_MESSAGES[status]
        + f" {approximation.assumed}" * (status == "trusted" and approximation.is_learnt),
        design=named(inputs.design),
        warnings=warnings,
        pictures=draw(study.problem, [named(inputs.design)], warnings),
        about=provenance(study, method, None, {text: f.flat[0] for text, f in asked.items()}),
        estimates=estimates,
        _table=run_table(study),
        _explorer=explorer,
        _details=lambda: replace(
            gather(explorer, None, summary, labelled, result.comparisons, modes, questions),
            ranges=over_the_ranges(explorer, summary, labelled, {}),
        ),
        _breakdowns=lambda: modes.breakdowns(questions),
        **spent(study),
    )
    return analysis_with_rivals(found, labelled)


_MESSAGES = {
    "trusted": "The model itself confirms every estimate.",
    "unchecked": "This method makes no check on the model, so its own error is unknown.",
    "unconfirmed": "The model itself did not confirm every estimate.",
}


def _estimate(
    summary: Summary,
    explorer: Explorer,
    parts: list[Term],
    lowest: list[Term],
    shape: tuple[int, ...],
    trusted: bool,
    known: dict[Term, Slopes],
) -> Estimate:
    """With intervals, the `parts` are at their greatest, and the same are at their `lowest`."""

    def gathered(items: Sequence[Any]) -> Any:
        return plain(np.reshape(items, (*shape, *np.shape(items[0]))))

    def by_name(each: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
        return {name: gathered([one[name] for one in each]) for name in each[0]}

    def gradient(part: Term) -> dict[str, Any]:
        own = replace(summary, inputs=explorer.inputs_of(statistics_of([part])))
        return own.inputs.by_name(own.slopes(part, np.ones(own.inputs.space.width, bool), known))

    value, errors = gathered([summary.value(p) for p in parts]), [summary.error(p) for p in parts]
    return Estimate(
        value,
        None if None in errors else gathered(errors),
        trusted and bool(np.isfinite(value).all()),
        LazyMapping(lambda: by_name([*map(gradient, parts)])),
        least=gathered([*map(summary.value, lowest)]) if lowest else None,
        worst_case=by_name([explorer.inputs_of(statistics_of([p])).named_case for p in parts]),
    )
