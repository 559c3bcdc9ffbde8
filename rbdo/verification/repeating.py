"""Whether a model that looks noisy gives the same answer twice, and whether it matters if not."""

from contextlib import suppress

import numpy as np

from rbdo.errors import OutOfRuns
from rbdo.estimators.verified import VerifiedEstimate
from rbdo.execution.dataset import Status
from rbdo.results.text import number
from rbdo.simulators.outputs import output_labels
from rbdo.statistics.prediction import Prediction
from rbdo.statistics.statistic import Statistic
from rbdo.study.fitted_runs import as_points
from rbdo.surrogate.forms import Form

_NOISY = 1e-4  # a process's nugget: so much of its variance is left to chance
_RIPPLE = 0.5  # a process's length, over the runs' scatter, that joins no two of them
_NOTICEABLE = 2e-3  # of an output's scatter: a fit that errs less leaves no room for noise
_DIFFERENT = 1e-4  # of that scatter: more than the order of a parallel sum explains
_FURTHER = 3  # repeats, to measure a scatter that the first has shown
_SPARE_RUNS = 10  # beyond a star's, for a fit to tell noise from curvature


def repeat_if_rough(prediction: Prediction, is_last: bool) -> None:
    """Make the latest run again, once in a study, if the fit errs as it would on noise.

    A study that ends on too few runs to tell does so whenever the fit errs.
    """
    study, evaluator = prediction.study, prediction.study.evaluator
    if len(evaluator.repeated) or study.is_by_hand:
        return
    runs = evaluator.history
    runs = runs[runs.status == Status.OK]
    are_few = len(runs) < 2 * len(study.arguments) + _SPARE_RUNS
    if len(runs) < 2 or (are_few and not is_last):
        return
    scatter, labels = runs.y.std(axis=0), output_labels(evaluator.layout)
    rough = [
        k
        for k, form in prediction.approximation.forms.items()
        if 0 <= k < len(labels)
        and form.error > _NOTICEABLE * scatter[k]
        and (are_few or _is_noisy(form))
    ]
    with suppress(OutOfRuns):
        first = runs.y[-1]
        again = evaluator.repeat(runs.x[-1], 1)[0] if rough else first
        gaps = np.nan_to_num(np.abs(again - first))[rough] / scatter[rough]
        if gaps.max(initial=0) > _DIFFERENT:
            k = rough[gaps.argmax()]
            study.warn(
                f"The model does not repeat itself: at one point, {labels[k]} was "
                f"{number(first[k], 6)} and then {number(again[k], 6)}. If it draws random numbers "
                "of its own, give the problem stochastic=True, so that their scatter counts in full."
            )
            evaluator.repeat(runs.x[-1], _FURTHER)


def is_too_noisy(statistic: Statistic, estimate: VerifiedEstimate) -> bool:
    """Whether the scatter among the repeated runs would move a statistic past its tolerance."""
    study = statistic.approximation.study
    runs = study.evaluator.repeated
    if len(runs := runs[runs.status == Status.OK]) < _FURTHER or statistic.is_far():
        return False
    points = as_points(study, statistic.inputs, runs.x)
    outputs = study.with_reductions(runs.y, False)
    variance = float(statistic.approximation.observed(statistic.term, points, outputs).var(ddof=1))
    bias = np.sqrt(variance / study.evaluator.runs)
    return statistic.effect(bias, variance) > estimate.allowed_error


def _is_noisy(form: Form) -> bool:
    """Noise also passes for a ripple, or for a jump between the runs that fell high and low."""
    kernels = [piece.kernel for piece in form.pieces if piece and piece.kernel]
    return bool(form.split) or any(
        kernel.nugget > _NOISY or kernel.lengths.min() < _RIPPLE for kernel in kernels
    )
