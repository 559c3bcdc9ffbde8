"""The coarse model as a control variate for a draw of fresh runs.

The surrogate's error has two parts: from the surrogate to the corrected coarse model, which many
coarse runs measure, and from there to the model, which its few runs do. A coarse model that is
biased, or lacks a mode, only moves error from the first part into the second.
"""

from dataclasses import replace

import numpy as np

from rbdo.acquisition.rule import Control
from rbdo.arrays import Array
from rbdo.estimators.value import half_width
from rbdo.formulas.terms import on_points
from rbdo.statistics.candidates import Draw
from rbdo.statistics.pooling import BatchEstimate
from rbdo.statistics.statistic import Statistic
from rbdo.study.coarse import coarse_outputs
from rbdo.surrogate.aided import AidedSurrogate


def controlled(
    found: BatchEstimate, statistic: Statistic, draw: Draw, points: Array, control: Control
) -> BatchEstimate:
    """The estimate `found` from a draw, which was run at some points, with less scatter."""

    def corrections(own: Draw, at: Array) -> Array:
        return statistic.corrections(own, _guided(statistic, at), statistic.predicted(at))

    wide = corrections(control.draw, control.points)
    return replace(
        found,
        corrections=found.corrections - corrections(draw, points) + wide.mean(),
        error=float(np.hypot(found.error, half_width(wide))),
        expected=found.expected * control.share,
        controlled=float(wide.var()),
    )


def _guided(statistic: Statistic, points: Array) -> Array:
    """The operand by the coarse model's runs, corrected as the surrogate would."""
    approximation, study = statistic.approximation, statistic.approximation.study
    assert isinstance(approximation.surrogate, AidedSurrogate)
    operand = approximation.operand(statistic.term)
    coarse = coarse_outputs(study, study.arguments(points), may_run=False)
    outputs = approximation.surrogate.guided(points, operand.columns("output"), coarse)
    return on_points(operand, points, outputs)
