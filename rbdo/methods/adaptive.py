"""The default method, which chooses its own runs and confirms its answers on the model."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

import numpy as np

from rbdo.acquisition.sensitivity_runs import (
    PER_LESSON,
    at_other_designs,
    direct_steps,
    slope_lessons,
)
from rbdo.acquisition.verification_samples import NARROW, Plan
from rbdo.arrays import Array
from rbdo.errors import OutOfRuns, ProblemError, require_choice, require_integer
from rbdo.estimators.points import quasi_normal
from rbdo.formulas.terms import Term
from rbdo.inputs.discrete import FEW_VALUES
from rbdo.methods.adaptive_surrogate import Exact, distances, learn
from rbdo.methods.method import Method
from rbdo.problem.discrete_design import require_continuous
from rbdo.problem.inputs_at_design import InputsAtDesign
from rbdo.problem.problem import Problem
from rbdo.statistics.prediction import Prediction
from rbdo.study.approximation import Approximation
from rbdo.study.derivative_check import trial_step
from rbdo.study.study import Study

MAX_BATCH = 1000
_CUT = 2.5  # standard deviations: near a usual limit state, and short of where models break
_SCATTER, _FURTHEST = 1.4, 3.0  # of the few points that first show interactions
_MOST_SCATTERED = 20
_SWEEP, _SWEEP_RUNS = 2.2, (3, 6)  # with derivatives: so far each way, in the least and most runs
_MANY_FEED_FEW = 2  # random columns per argument, past which a cut along each is wasted
_FAINT_MODE = 0.01  # standard deviations, by which a mode must move some input to get a cut
_NEAR = 4.0  # standard deviations within which earlier runs replace a first cut
_WAY_BACK = (0.55, 0.78)  # a mode that a probe has met begins somewhere past half the way to it
_MOST_FOLLOWED = 4


@dataclass(frozen=True, repr=False)
class Adaptive(Method):
    """The default method. It chooses its own runs, and confirms its answers on the model.

    It fits a *surrogate*, a sparse polynomial and a Gaussian process, to all runs so far. The runs
    that confirm one surrogate train the next, so every check is on unseen points and no run is
    wasted.

    Parameters
    ----------
    tolerance
        The relative error allowed, at 95 % confidence.
    max_runs
        The most runs to spend. By default 600, plus 100 for each of the model's first 40 arguments
        and 10 for each further one, plus 20 for each statistic. With 0, the answer comes from
        `known` runs alone, and is never trusted.
    batch
        How many runs can go at once; by default, as many as there are workers. Wide batches need
        fewer rounds and more runs. The result depends on the batch, as it does on the seed.
    cheap
        Whether the model is vectorized and so quick that millions of runs are no matter. It is then
        sampled itself, with no surrogate.

    Examples
    --------
    >>> import rbdo
    >>> problem = rbdo.Problem(
    ...     lambda x: {"y": x.prod()}, inputs={"x": rbdo.Normal(mean=0, std=1, size=2)}
    ... )
    >>> found = rbdo.analyze(problem, "variance(y)", method=rbdo.Adaptive(tolerance=0.02))
    >>> round(found["variance(y)"].value, 1), found.status
    (1.0, 'trusted')
    """

    tolerance: float = 0.05
    max_runs: int | None = None
    _: KW_ONLY
    batch: int | None = None
    cheap: bool = False
    confirms: ClassVar[bool] = True
    revision: ClassVar[int] = 1

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.batch is not None:
            require_integer("batch", self.batch, 1, MAX_BATCH)
        require_choice("value of cheap", self.cheap, (True, False))

    def _batch(self, study: Study) -> int:
        return self.batch or min(study.workers, MAX_BATCH)

    def width(self, study: Study) -> int:
        batch, direct = self._batch(study), len(study.direct_columns)
        return max(batch - (max(direct + 1, batch // (1 + PER_LESSON)) if direct else 0), 1)

    def open(self, study: Study, inputs: InputsAtDesign, travel: float) -> None:
        if self._batch(study) > NARROW:
            with suppress(OutOfRuns):
                study.run_what_fits(self.first_points(study, inputs, travel))

    @property
    def uses_derivatives(self) -> bool:
        return not self.cheap

    def planned_runs(self, problem: Problem) -> int:
        return 30 if problem.has_derivatives else 30 + 10 * sum(problem.dimensions)

    def solve_cost(self, problem: Problem) -> tuple[int, int]:
        if problem.has_derivatives:
            return 25, 150
        count = sum(problem.dimensions)
        return 10 + 8 * count, 40 + 20 * count

    def require_affordable(self, problem: Problem) -> None:
        """It answers within any budget, and says how far to trust that."""
        if self.cheap:
            require_continuous(problem, repr(self))
        if self.cheap and not (problem.simulator.vectorized and self.max_runs is None):
            raise ProblemError(
                "cheap=True runs the model millions of times. It needs a problem with "
                "vectorized=True, and no max_runs."
            )

    def _samples_model(self, study: Study) -> bool:
        return self.cheap or study.problem.model is None

    def set_budget(self, study: Study, statistics: int) -> None:
        if self._samples_model(study):
            study.evaluator.budget = None
        elif self.max_runs is None:
            count = len(study.columns)
            allowed = 600 + 90 * min(count, 40) + 10 * count + 20 * statistics
            study.evaluator.budget = study.evaluator.runs + allowed

    def advice(self, study: Study) -> str:
        quick = study.problem.simulator.vectorized and not self._samples_model(study)
        return (
            "Raise max_runs or the tolerance, return each failure mode as a response of its own, "
            "or make the model smoother, as by tighter solver tolerances."
        ) + " If millions of runs are no matter, use Adaptive(cheap=True)." * quick

    def first_points(self, study: Study, inputs: InputsAtDesign, travel: float) -> Array:
        """A cut along each argument and a few points more, unless runs lie near the design."""
        count = len(study.arguments)
        made = study.training()[0]
        enough = _SWEEP_RUNS[1] if study.wants_slopes else 2 * count + 2
        if self._samples_model(study) or (distances(study, inputs, made) < _NEAR).sum() > enough:
            return super().first_points(study, inputs, travel)
        if study.wants_slopes:
            sweep = _sweep(study, inputs, int(np.clip(count, *_SWEEP_RUNS)), travel)
            planned, more = np.vstack([inputs.centre, trial_step(study), sweep]), 0
        else:
            cut = _cut(study, inputs)
            if len(cut) > 2 * _MANY_FEED_FEW * count:
                cut = _sweep(study, inputs, 2 * count, travel)
            steps = direct_steps(study, inputs, travel)
            planned = np.vstack([inputs.centre, cut, steps, _each_value(study, inputs)])
            varied = min(count, len(cut) // 2 + len(study.direct_columns))
            more = 2 + min(varied // 2, _MOST_SCATTERED)
        if not (more := max(more, self._batch(study) - len(planned))):
            return planned
        u = np.clip(_SCATTER * quasi_normal(more, inputs.count, study.rng), -_FURTHEST, _FURTHEST)
        return np.vstack([planned, at_other_designs(study, inputs, u, travel)])

    def approximate(
        self, study: Study, inputs: InputsAtDesign, statistics: Sequence[Term], moving: bool
    ) -> Approximation:
        if self._samples_model(study):
            return Exact(study, inputs, self.tolerance)
        return learn(study, inputs, statistics, self.tolerance)

    def lessons(self, prediction: Prediction, plan: Plan, surprises: Array, travel: float) -> Array:
        """Runs on the way back from each surprise, and at other values of the direct variables."""
        u = surprises[:_MOST_FOLLOWED]
        way_back = [prediction.inputs.points(share * u) for share in _WAY_BACK if len(u)]
        return np.vstack([*way_back, slope_lessons(prediction, plan, travel)])


def _cut(study: Study, inputs: InputsAtDesign) -> Array:
    """Each input moved up and then down, or each mode of inputs that cannot move alone."""
    columns, along_modes = study.random_columns, np.empty((0, inputs.space.width))
    if inputs.joint.is_singular:
        assert inputs.joint.factor is not None
        moves = np.abs(inputs.joint.factor[study.random_columns]).max(axis=0, initial=0)
        axes = _CUT * np.eye(inputs.count)[moves > _FAINT_MODE]
        columns = columns[inputs.moving[columns]]  # only a run apart shows the design's effect
        along_modes = inputs.points(np.vstack([axes, -axes]))
    axes = _CUT * np.eye(inputs.count)[columns]
    axes = np.vstack([axes, -axes])
    cut = np.tile(inputs.centre, (len(axes), 1))
    cut[:, : inputs.count] = np.where(axes, inputs.margins.from_normal(axes), inputs.margins.centre)
    return np.vstack([along_modes, cut])


def _sweep(study: Study, inputs: InputsAtDesign, count: int, travel: float) -> Array:
    """A Latin hypercube. With derivatives, it does the work of a cut along every input at once."""
    levels = np.linspace(-_SWEEP, _SWEEP, count)
    u = study.rng.permuted(np.tile(levels[:, None], inputs.count), axis=0)
    return at_other_designs(study, inputs, u, travel)


def _each_value(study: Study, inputs: InputsAtDesign) -> Array:
    """Points at the rarer values of each discrete input that has few, since any may be a case apart."""
    found = [np.empty((0, inputs.space.width))]
    for column, given in inputs.space.discrete.items():
        if column in study.random_columns and len(given.values) <= FEW_VALUES:
            ranks = given.ranks[1:]
            found.append(inputs.points(quasi_normal(len(ranks), inputs.count, study.rng)))
            found[-1][:, column] = ranks
    return np.vstack(found)
