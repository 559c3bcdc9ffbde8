"""The runs of a study's coarse model, in the columns of the model itself."""

from dataclasses import replace

import numpy as np

from rbdo.arrays import Array
from rbdo.errors import ModelError
from rbdo.execution.dataset import Runs, Source
from rbdo.simulators.outputs import rearranged
from rbdo.study.study import Study


def coarse_outputs(study: Study, x: Array, may_run: bool = True) -> Array:
    """At rows of arguments. They are NaN where a run failed, or where none was made.

    It makes those that are lacking, as far as the budget goes.
    """
    own, fine = study.evaluator.coarse, study.evaluator
    assert own is not None
    if may_run and len(x) and len(new := np.flatnonzero(~own.has_run(x))):
        try:
            own(x[new[: int(min(len(new), max(fine.unspent, 0) / fine.coarse_cost))]])
        except ModelError as error:
            raise ModelError(f"In the coarse model: {error}") from error.__cause__
    has_run = own.has_run(x) if len(x) else np.empty(0, bool)
    found = np.full((len(x), fine.history.y.shape[1]), np.nan)
    if has_run.any():
        found[has_run] = rearranged(own.recorded(x[has_run]), own.layout, fine.layout)
    return study.with_reductions(found, False)


def run_coarse(study: Study, points: Array) -> None:
    if len(points):
        coarse_outputs(study, study.arguments.checked(points))


def coarse_runs(study: Study) -> Runs:
    """All of them, in order."""
    assert study.evaluator.coarse is not None
    runs = study.evaluator.coarse.history
    y = rearranged(runs.y, study.evaluator.coarse.layout, study.evaluator.layout)
    return replace(runs, y=study.with_reductions(y, False), source=np.full(len(y), Source.COARSE))
