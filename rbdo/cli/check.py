"""The `check` command: one run of the model, and the problem as it was understood."""

import numpy as np

from rbdo.analysis.wording import in_words
from rbdo.errors import located
from rbdo.formulas.terms import on_points
from rbdo.methods.method import Method
from rbdo.problem.problem import Problem
from rbdo.results.text import aligned, number
from rbdo.study.goal import Goal
from rbdo.study.study import Study


def check(problem: Problem, method: Method) -> str:
    method.require_affordable(problem)
    study = Study(problem)
    centre, margins = study.first.centre[None], study.first.margins
    outputs = study.run(centre).T
    if problem.objective:
        Goal.of(study)
    with located("statistics"):
        for text in problem.statistics:
            study.binder.summary(text)
    lines = [f"{problem.title or 'The problem'} is valid."]
    for name, section in in_words(problem).items():
        lines += [f"{name.capitalize()}:", aligned([[key, text] for key, text in section.items()])]
    ranges = margins.from_normal(np.outer([-3.0902, 3.0902], np.ones(len(margins))))
    rows = [
        [name, *map(number, row)]
        for name, *row in zip(margins.names, margins.mean, margins.std, *ranges, strict=True)
    ]
    lines += ["Inputs at the start:", aligned([["", "mean", "std", "0.1 %", "99.9 %"], *rows[:40]])]
    lines += [
        f"Note: {margins.names[k]} scatters by {margins.std[k] / margins.mean[k]:.0%} of its mean. "
        "A cov is a fraction: for 15 %, write 0.15."
        for k in np.flatnonzero((ranges[0] >= 0) & (margins.std > 1.9 * margins.mean))[:5]
    ]
    lines += [f"Warning: {warning}" for warning in study.warn_of_setup()]
    if problem.model is not None:
        lines.append(f"The model takes {', '.join(problem.arguments)}.")
    values = [
        [name, number(np.squeeze([on_points(t, centre, outputs) for t in terms.flat]))]
        for name, terms in study.responses.items()
    ]
    lines += ["Responses at the means:", aligned(values)]
    each, seconds = method.planned_runs(problem), study.runner.seconds
    fewest, most = method.solve_cost(problem) if problem.objective else (each, each)
    runs = f"{fewest:,} to {most:,}" if fewest < most else f"{each:,}"
    work = "A solve" if problem.objective else "An analysis"
    lines.append(
        f"{work} with {method!r} will cost about {runs} runs. One run took {_duration(seconds)}, "
        f"so that is up to {_duration(most * seconds)} of the model's time on one worker."
    )
    return "\n".join(lines)


def _duration(seconds: float) -> str:
    size, unit = next(
        pair
        for pair in ((3600, "h"), (60, "min"), (1, "s"), (1e-3, "ms"))
        if seconds >= pair[0] or pair[0] < 1
    )
    return f"{number(seconds / size, 2)} {unit}"
