"""The `check` command: one run of the model, and the problem as it was understood."""

from collections.abc import Iterator, Sequence
from functools import cache
from itertools import islice

import numpy as np
from scipy import special

from rbdo.arrays import Array
from rbdo.errors import ModelError, located
from rbdo.estimators.points import quasi_normal
from rbdo.execution.evaluator import Evaluator
from rbdo.execution.workers import Workers
from rbdo.formulas.terms import on_points
from rbdo.inputs.discrete import Discrete
from rbdo.inputs.fitted import Fitted
from rbdo.inputs.samples import Samples
from rbdo.inputs.seed import Seeds
from rbdo.methods.method import Method
from rbdo.problem.design import element_names
from rbdo.problem.inputs_at_design import InputsAtDesign
from rbdo.problem.problem import Problem
from rbdo.problem.wording import in_words
from rbdo.results.text import aligned, number
from rbdo.simulators.manual import Manual
from rbdo.simulators.outputs import output_places
from rbdo.study.goal import Goal
from rbdo.study.study import Study

_MOST_ROWS = 40
_TAILS = np.array([0.001, 0.999])
_FRONT = 3  # solves, for the runs of a front
_SAMPLES = 16_384  # sixteen lie in each tail
_SUSPECT_COV = 1.9  # likelier a percentage than a fraction


def check(problem: Problem, method: Method) -> str:
    method.require_affordable(problem)
    study = Study(problem)
    if isinstance(problem.simulator, Manual):
        study.evaluator.layout = problem.simulator.layout
    study.responses  # noqa: B018  (a failed run is the first thing to report)
    if problem.objective:
        Goal.of(study)
    with located("statistics"):
        for text in problem.statistics:
            study.binder.summary(text)
    lines = [f"{problem.title or 'The problem'} is valid."]
    for name, section in in_words(problem).items():
        lines += [f"{name.capitalize()}:", aligned([[key, text] for key, text in section.items()])]
    lines += _inputs_at(study.first)
    lines += [f"Warning: {warning}" for warning in study.warn_of_setup()]
    if problem.model is not None:
        lines.append(f"The model takes {', '.join(problem.arguments)}.")
    return "\n".join(lines + (_by_hand if study.is_by_hand else _one_run)(study, method))


def _by_hand(study: Study, method: Method) -> list[str]:
    return [f"{study.problem.simulator!r}. {_cost(study.problem, method)[0]} Next: rbdo ask."]


def _one_run(study: Study, method: Method) -> list[str]:
    problem, centre, seconds = study.problem, study.first.centre[None], study.evaluator.seconds
    outputs = study.run(centre).T
    values = [
        [name, number(np.squeeze([on_points(t, centre, outputs) for t in terms.flat]))]
        for name, terms in study.responses.items()
    ]
    if problem.model is None:
        price = "It has only formulas, so a study makes no run of a model."
    elif getattr(method, "cheap", False):
        price = f"{method!r} samples the model itself, in millions of runs."
    else:
        cost, most = _cost(problem, method)
        price = (
            f"{cost} One run took {_duration(seconds)}, so that is up to "
            f"{_duration(most * seconds)} of the model's time on one worker."
        )
    where = "a central point" if problem.space.derived else "the means"
    return [
        f"Responses at {where}:",
        aligned(values),
        *_coarse_run(study),
        price,
    ]


def _coarse_run(study: Study) -> list[str]:
    """The same run of the coarse model, with the cost that it shows."""
    if (call := study.problem.coarse_call) is None:
        return []
    own = Evaluator(Workers(call, 1))
    try:
        (outputs,) = own(study.arguments(study.first.centre[None]))
    except ModelError as error:
        raise ModelError(f"In the coarse model: {error}") from error.__cause__
    rows = [[name, number(outputs[at])] for name, at in output_places(own.layout).items()]
    share = own.seconds / study.evaluator.seconds
    return [f"The coarse model took {share:.2g} of that run's time, and gives:", aligned(rows)]


def _cost(problem: Problem, method: Method) -> tuple[str, int]:
    """In words, and the most runs to expect."""
    each = method.planned_runs(problem)
    fewest, most = method.solve_cost(problem) if problem.objective else (each, each)
    work = "A solve" if problem.objective else "An analysis"
    if len(problem.objectives) > 1:
        work, fewest, most = "A front of 7 points", _FRONT * fewest, _FRONT * most
    runs = f"{fewest:,} to {most:,}" if fewest < most else f"{fewest:,}"
    return f"{work} with {method!r} will cost about {runs} runs.", most


def _inputs_at(inputs: InputsAtDesign) -> list[str]:
    spans = dict(islice(_spans(inputs), _MOST_ROWS))
    rows = [[name, *map(number, span)] for name, span in spans.items()]
    sampled = " (sampled for fields and those that depend on others)" * any(
        not isinstance(inputs.space.inputs[name], Discrete | Samples | Seeds)
        for name in inputs.space.derived
    )
    notes = [
        f"Note: {name} scatters by {std / mean:.0%} of its mean. "
        "A cov is a fraction: for 15 %, write 0.15."
        for name, (mean, std, least, _) in spans.items()
        if least >= 0 and std > _SUSPECT_COV * mean and _has_cov(inputs, name)
    ]
    heading = ["", "mean", "std", "0.1 %", "99.9 %"]
    return [f"Inputs at the start{sampled}:", aligned([heading, *rows]), *notes[:5]]


def _has_cov(inputs: InputsAtDesign, label: str) -> bool:
    return not isinstance(
        inputs.space.inputs[label.partition("[")[0]], Discrete | Fitted | Samples | str
    )


def _spans(inputs: InputsAtDesign) -> Iterator[tuple[str, Sequence[float]]]:
    """The mean, std and far quantiles of each random input. Of a field, only its two ends."""
    space, margins = inputs.space, inputs.margins
    ends = margins.from_normal(np.outer(special.ndtri(_TAILS), np.ones(len(margins))))
    samples = cache(
        lambda: inputs.points(quasi_normal(_SAMPLES, inputs.count, np.random.default_rng(0)))
    )
    for name, given in space.inputs.items():
        if isinstance(given, Seeds):
            continue
        if name in space.derived:
            terms = space.derived[name]
            parts = list(zip(element_names(name, terms.shape), terms.flat, strict=True))
            for k, (label, part) in enumerate(
                [parts[0], parts[-1]] if name in space.bases else parts
            ):
                if isinstance(given, Discrete):
                    yield label, _span(given.values, given.probabilities)
                elif isinstance(given, Samples):
                    yield label, _span(given.rows[:, k], np.ones(len(given.rows)))
                elif isinstance(given, Fitted):
                    yield label, (*given.law.moments(), *given.law.ppf(_TAILS))
                else:
                    yield label, _span(on_points(part, samples(), {}), np.ones(_SAMPLES))
        elif name in space.random:
            for k in space.places[name][space.places[name] < space.count]:
                yield margins.names[k], (margins.mean[k], margins.std[k], *ends[:, k])


def _span(values: Array, weights: Array) -> Sequence[float]:
    mean = np.average(values, weights=weights)
    std = np.sqrt(np.average((values - mean) ** 2, weights=weights))
    order = np.argsort(values)
    ends = np.searchsorted(np.cumsum(weights[order]), _TAILS * weights.sum())
    return mean, std, *values[order[ends]]


def _duration(seconds: float) -> str:
    size, unit = next(
        pair
        for pair in ((3600, "h"), (60, "min"), (1, "s"), (1e-3, "ms"))
        if seconds >= pair[0] or pair[0] < 1
    )
    return f"{number(seconds / size, 2)} {unit}"
