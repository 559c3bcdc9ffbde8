"""A response that is cut off at a level, as a loss is at 0: a fit of what it would be without that.

Runs off the plateau give its value, and runs on it give only a bound. Each of those near the edge
takes its expected value under that bound, and the fit is repeated (Schmee and Hahn, 1979).
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import special

from rbdo.arrays import Array
from rbdo.surrogate.fit import Fit, at_runs
from rbdo.surrogate.forms import PieceForm
from rbdo.surrogate.selection import fit_alone
from rbdo.surrogate.settings import FitSettings
from rbdo.surrogate.transforms import Coordinates

_SWEEPS = 3
_SPARE = 5  # runs off a plateau beyond the arguments, for a fit to reach back onto it
_TELLING = 2.5  # deviations; a run that the fit puts further within the plateau teaches it nothing
_STD_PER_ERROR = 1.25  # of a normal error, over its mean size
_NEAREST, _SMALL = 3, 0.2  # so many runs lie within this share of the median height, at a kink


def leaves_gradually(x: Array, heights: Array) -> bool:
    """Whether enough of the runs `x`, at these heights off a plateau, show no jump at its edge."""
    is_small = heights < _SMALL * np.median(heights)
    return bool(len(heights) >= x.shape[1] + _SPARE and is_small.sum() >= _NEAREST)


def fit_censored(
    x: Array,
    y: Array,
    side: float,
    choices: Sequence[Coordinates],
    settings: FitSettings,
    kept: PieceForm | None,
) -> tuple[Fit, Array]:
    """The plateau is the least value (`side` 1) or the greatest. Also gives each run's error."""
    level = side * (side * y).min()
    is_free, settings = y != level, replace(settings, transforms_response=False, retuning=2)
    fit = fit_alone(x[is_free], y[is_free], choices, settings, None, kept)
    assert isinstance(fit, Fit)
    form, used, values = PieceForm.of(fit), is_free, y.copy()
    mean, high = fit.predict(lambda scales: scales(x), np.zeros(1, dtype=int), np.arange(2.0))[0]
    for sweep in range(_SWEEPS + 1):
        left_out = at_runs(fit, x)
        left_out[used] = values[used] - fit.loo_residuals[:, 0] * fit.optimism
        heights = side * (left_out - level)
        errors = np.abs(np.maximum(heights, 0) - side * (y - level))
        std = np.maximum(_STD_PER_ERROR * np.mean(np.abs(left_out - y)[is_free]), high - mean)
        is_near = ~is_free & (heights > -_TELLING * std)
        if sweep == _SWEEPS or not fit.process or not is_near.any():
            break
        z = (heights / std)[is_near]
        below = std[is_near] * (z - np.sqrt(2 / np.pi) / special.erfcx(z / np.sqrt(2)))
        values[is_near], used = level + side * below, is_free | is_near
        trial = replace(form, runs=len(y)).fitted(x[used], values[used], settings)
        if trial is None:
            break
        fit = replace(trial, chosen_on=form.runs)
    return fit, errors
