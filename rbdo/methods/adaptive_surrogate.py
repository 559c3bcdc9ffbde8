"""The adaptive method's surrogate models."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.spatial import distance

from rbdo.arrays import Array
from rbdo.errors import OutOfRuns
from rbdo.execution.dataset import Runs, Source
from rbdo.formulas.terms import Term, is_condition, on_points
from rbdo.problem.inputs_at_design import InputsAtDesign
from rbdo.study.approximation import Approximation
from rbdo.study.derivative_check import STEP, require_sound_derivatives
from rbdo.study.distance import argument_scales, design_distance, run_distances
from rbdo.study.fitted_runs import AdaptiveApproximation, Exact, as_points
from rbdo.study.study import Study
from rbdo.surrogate.forms import NO_FORMS, Forms
from rbdo.surrogate.gradient_fit import Gradients
from rbdo.surrogate.run_surrogate import RunSurrogate
from rbdo.surrogate.settings import FitSettings


@dataclass(frozen=True)
class NoSurrogate:
    """For formulas, or a model that is cheap enough to sample."""

    tolerance: float

    def fit(
        self,
        study: Study,
        inputs: InputsAtDesign,
        statistics: Sequence[Term],
        moving: bool,
        forms: Forms = NO_FORMS,
    ) -> Approximation:
        return Exact(study, inputs, self.tolerance)

    def needs_refit(self, fitted: Approximation, inputs: InputsAtDesign, converged: bool) -> bool:
        return False


@dataclass(frozen=True)
class AdaptiveSurrogate:
    """Fits all the runs near a design, whatever they were made for."""

    tolerance: float
    settings: FitSettings = field(default_factory=FitSettings)
    within: float = 9.0
    """Standard deviations. Further runs are fitted only if there are too few others."""
    least_runs: tuple[int, int] = (250, 6)
    """A base, and so many more for each argument."""
    most_runs: int = 2500
    may_fail: float = 1.0
    """Of an output's scatter. One that has stayed further from failing needs no fit of its own."""
    refit_beyond: float | None = None
    """Where no runs are added: the move, in standard deviations, after which others are nearer."""

    def needs_refit(self, fitted: Approximation, inputs: InputsAtDesign, converged: bool) -> bool:
        if self.refit_beyond is None:
            return True
        return design_distance(fitted.study, fitted.anchor, inputs) > self.refit_beyond

    def fit(
        self,
        study: Study,
        inputs: InputsAtDesign,
        statistics: Sequence[Term],
        moving: bool,
        forms: Forms = NO_FORMS,
    ) -> Approximation:
        runs = study.training()
        if study.uses_derivatives:
            with suppress(OutOfRuns):
                read = [column for s in statistics for column in s.args[0].columns("output")]
                require_sound_derivatives(study, read)
            runs = _without_near_duplicates(study, runs)
        runs = self._nearest(study, inputs, runs)
        study.evaluator.require_sound(runs.y)
        gaps = _gaps(study, inputs, statistics, runs.x, runs.y)
        read, telling = (
            sorted(gaps, key=gaps.__getitem__),
            sum(g < self.may_fail for g in gaps.values()),
        )
        surrogate = self._learnt(study, inputs, runs, forms, read, telling)
        return AdaptiveApproximation(study, inputs, surrogate, read, self.tolerance)

    def _learnt(
        self,
        study: Study,
        inputs: InputsAtDesign,
        runs: Runs,
        forms: Forms,
        read: Sequence[int],
        telling: int,
    ) -> RunSurrogate:
        """With the outputs that are `read` fitted, of which so many of the first are `telling`."""
        surrogate = self._unfitted(RunSurrogate, study, inputs, runs, forms, len(study.training()))
        surrogate.prepare(read, telling)
        return surrogate

    def _unfitted(
        self,
        kind: type[RunSurrogate],
        study: Study,
        inputs: InputsAtDesign,
        runs: Runs,
        forms: Forms,
        total: int,
    ) -> RunSurrogate:
        centre, spreads, positive = argument_scales(study, inputs)
        known = int((runs.source == Source.KNOWN).sum())

        def gradients(output: int) -> Gradients:
            return Gradients(study.evaluator.slopes(runs.x, output), centre, spreads)

        return kind(
            study.arguments,
            runs.x,
            runs.y,
            study.arguments(study.first.centre[None])[0],
            positive,
            gradients if study.uses_derivatives else None,
            replace(self.settings, seed=study.seed),
            forms,
            total,
            known=known,
            lacking=study.known.lacking(study.evaluator.layout) if study.known and known else (),
        )

    def _nearest(self, study: Study, inputs: InputsAtDesign, runs: Runs) -> Runs:
        apart, (least, per_argument) = run_distances(study, inputs, runs.x), self.least_runs
        least += per_argument * len(study.arguments)
        count = np.clip((apart < self.within).sum(), least, self.most_runs)
        return runs[np.sort(np.argsort(apart, kind="stable")[:count])]


def _without_near_duplicates(study: Study, runs: Runs) -> Runs:
    """The derivatives' test makes runs so close that, if one were left out, the next would give it
    away."""
    scaled = runs.x / argument_scales(study, study.first).spreads
    gaps = distance.squareform(distance.pdist(scaled, "chebyshev"))
    return runs[~np.tril(gaps < 2 * STEP, -1).any(axis=1)]


def _gaps(
    study: Study, inputs: InputsAtDesign, statistics: Sequence[Term], x: Array, y: Array
) -> dict[int, float]:
    """How near each output that is read came to failing in the later runs, over its scatter there."""
    points = as_points(study, inputs, x)
    recent, nearness = slice(len(x) // 2, None), dict[int, float]()
    for statistic in statistics:
        for part in statistic.args[0].parts("below", "not_above") or statistic.args[:1]:
            values = np.nan_to_num(on_points(part, points[recent], y[recent].T))
            gap = np.abs(values).min() / (values.std() + 1e-300) if is_condition(part) else 0.0
            for column in part.columns("output"):
                nearness[column] = min(gap, nearness.get(column, np.inf))
    return nearness
