"""A study's runs, by the names of the model's arguments and outputs."""

from collections.abc import Callable, Mapping
from functools import cache

import numpy as np

from rbdo.arrays import Array
from rbdo.execution.dataset import Runs
from rbdo.problem.design import element_names
from rbdo.results.runs import Columns
from rbdo.simulators.outputs import output_places
from rbdo.study.study import Study

_MOST_FIELD_POINTS = 1000  # a larger field is given by its modes alone


def run_table(study: Study) -> Callable[[], Columns]:
    """The runs up to now. They are named when they are first asked for."""
    evaluator = study.evaluator
    runs, repeats = evaluator.history, evaluator.repeated[1:]
    runs = Runs.joined([runs, repeats]) if len(repeats) else runs
    x, y = runs.x, runs.y

    @cache
    def table() -> Columns:
        found = _arguments(study, x)
        outputs = _named(
            output_places(evaluator.layout), evaluator.used.reopened(evaluator.layout, y)
        )
        for name, values in outputs.items():
            if name not in found:
                found[name] = values
            elif ((values != found[name]) & ~np.isnan(values)).any():  # no mere echo
                found[f"{name} (output)"] = values
        return found

    return table


def _arguments(study: Study, x: Array) -> Columns:
    call, space = study.evaluator.call, study.space
    stored = dict(zip(study.arguments.labels, x.T, strict=True))
    if study.problem.model is None:  # formulas take a derived input's rank, not its value
        ranked = space.derived.keys() - space.bases.keys()
        return {n + ".rank" * (n.partition("[")[0] in ranked): v for n, v in stored.items()}
    places = {
        name: at
        for name, at in call.places.items()
        if name not in space.bases or at.size <= _MOST_FIELD_POINTS
    }
    is_completed = any(np.max(at) >= x.shape[1] for at in places.values())
    return _named(places, call.completed(x) if is_completed else x) | stored


def _named(places: Mapping[str, Array], rows: Array) -> Columns:
    return {
        label: rows[:, column]
        for name, at in places.items()
        for label, column in zip(element_names(name, np.shape(at)), np.ravel(at), strict=True)
    }
