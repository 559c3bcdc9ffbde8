"""The adaptive method's approximations: a surrogate of the runs so far, or a cheap model itself."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.spatial import distance

from rbdo.arrays import Array
from rbdo.errors import OutOfRuns
from rbdo.estimators.points import quasi_normal
from rbdo.estimators.tails import Effort
from rbdo.estimators.value import Estimator
from rbdo.formulas.terms import Term, on_points, substitute, term
from rbdo.problem.inputs_at_design import InputsAtDesign
from rbdo.study.approximation import Approximation, ModelItself
from rbdo.study.derivative_check import STEP, require_sound_derivatives
from rbdo.study.known import Known
from rbdo.study.study import Study
from rbdo.surrogate.gradient_fit import Gradients
from rbdo.surrogate.run_surrogate import RunSurrogate
from rbdo.surrogate.surrogate import SURVIVAL

_RELEVANT = 9.0  # standard deviations; further runs are fitted only if there are too few others
_LEAST_PER_ARGUMENT, _LEAST_TRAINING, _MOST_TRAINING = 6, 20, 2500
_WIDE, _WIDE_POINTS = 3.0, 256  # a sample so much wider than the inputs shows a derived one's range
_RULED_OUT, _NOTICEABLE = 4.0, 0.005  # deviations of a surrogate; the least, by a response's spread
_TWINS = 2 * STEP
_ROUGHER = 3  # sampling to a third of the tolerance widens an interval by only a twentieth
_MOST_APART = 8  # outputs of one formula whose doubts are added as independent; more move as one


class Exact(Approximation):
    """A cheap model, or formulas, with no surrogate."""

    otherwise, is_exact, reach = "unconfirmed", True, np.inf

    def __init__(self, study: Study, anchor: InputsAtDesign, tolerance: float) -> None:
        super().__init__(study, anchor, ModelItself(study.peek), tolerance)


class AdaptiveApproximation(Approximation):
    """Where runs of the model fail, and are to be counted, every condition holds."""

    otherwise, learns = "unconfirmed", True
    surrogate: RunSurrogate

    def __init__(
        self, study: Study, anchor: InputsAtDesign, surrogate: RunSurrogate, tolerance: float
    ) -> None:
        super().__init__(study, anchor, surrogate, tolerance)
        self.seed = int(study.rng.integers(2**62))  # so the rounds' sampling errors average out

    def operand(self, statistic: Term) -> Term:
        if statistic.op == "beta" and self.surrogate.has_failures:
            fails = term("below", term("output", value=SURVIVAL))
            statistic = term("beta", term("any", statistic.args[0], fails))
        return super().operand(statistic)

    def with_survival(self, outputs: Array) -> Array:
        return np.column_stack([outputs, np.ones(len(outputs))])

    def sample(self, statistic: Term, inputs: InputsAtDesign, effort: Effort) -> Estimator:
        if not self.surrogate.is_exact(statistic.args[0].columns("output")):
            effort = replace(effort, precision=_ROUGHER * effort.precision)
        return super().sample(statistic, inputs, effort)

    def band(self, statistic: Term, points: Array, deviations: Array) -> tuple[Array, Array]:
        operand = self.operand(statistic)
        every = np.concatenate([[0], -deviations, deviations])
        outputs = self.surrogate.bands(points, operand.columns("output"), every)
        # A system rises with each of its parts, so its ends are those of its parts.
        parts = operand.parts("below", "not_above") or [operand]
        system = substitute(operand, {p: term("output", value=k) for k, p in enumerate(parts)})
        ends = np.array([_ends(part, points, outputs) for part in parts])
        return on_points(system, points, ends[:, 0]), on_points(system, points, ends[:, 1])


def _ends(part: Term, points: Array, outputs: dict[int, Array]) -> Array:
    """The least and the most of a formula. Each output's rows: predicted, lowered, then raised."""
    own, count = part.columns("output"), len(next(iter(outputs.values()))) // 2
    middle = {column: outputs[column][0] for column in own}
    value, squares = on_points(part, points, middle), np.zeros((2, count, len(points)))
    for some in [[column] for column in own] if len(own) <= _MOST_APART else [own]:
        moved = on_points(part, points, middle | {column: outputs[column][1:] for column in some})
        changes = np.nan_to_num(moved - value).reshape(2, count, -1)
        squares += np.array([changes.min(axis=0, initial=0), changes.max(axis=0, initial=0)]) ** 2
    return value + np.sqrt(squares) * np.array([-1, 1])[:, None, None]


def learn(
    study: Study,
    inputs: InputsAtDesign,
    statistics: Sequence[Term],
    tolerance: float,
    within: float = _RELEVANT,
) -> AdaptiveApproximation:
    """A surrogate for the neighbourhood of a design, from all runs there, whatever they were for."""
    (x, y), arguments = study.training(), study.arguments
    is_known = np.arange(len(x)) < len(x) - len(study.evaluator.history()[0])
    centre, spreads, positive = scales(study, inputs)
    if study.wants_slopes:
        with suppress(OutOfRuns):
            read = [column for s in statistics for column in s.args[0].columns("output")]
            require_sound_derivatives(study, read)
        # The runs of that test are so close that, if one were left out, the next would give it away.
        gaps = distance.squareform(distance.pdist(x / scales(study, study.first)[1], "chebyshev"))
        is_first = ~np.tril(gaps < _TWINS, -1).any(axis=1)
        x, y, is_known = x[is_first], y[is_first], is_known[is_first]
    apart = distances(study, inputs, x)
    least = _LEAST_PER_ARGUMENT * len(arguments) + _LEAST_TRAINING
    count = np.clip((apart < within).sum(), least, _MOST_TRAINING)
    kept = np.sort(np.argsort(apart, kind="stable")[:count])
    x, y, origin = x[kept], y[kept], arguments(study.first.centre[None])[0]
    study.evaluator.require_sound(y)

    def gradients(output: int) -> Gradients:
        return Gradients(study.evaluator.slopes(x, output), centre, spreads)

    surrogate = RunSurrogate(
        arguments, x, y, origin, positive, gradients if study.wants_slopes else None
    )
    surrogate.prepare(read := _ranked(study, inputs, statistics, x, y))
    study.fitted_at, study.evaluator.shift = inputs, partial(surrogate.change, read)
    found = AdaptiveApproximation(study, inputs, surrogate, tolerance)
    if study.known and is_known.any():
        surrogate.known = int(is_known[kept].sum())
        surrogate.lacking = study.known.lacking(study.evaluator.layout)
        seen = len(study.evaluator.history()[0])
        found.review = partial(_suspect_known, study, study.known, surrogate, read, seen)
    return found


def _suspect_known(
    study: Study, known: Known, surrogate: RunSurrogate, read: list[int], seen: int
) -> None:
    """If a surrogate ruled out a run after the `seen` ones, the known rows near it may be wrong."""
    x, y = study.evaluator.history()
    if len(x) == seen or not read:
        return
    bands = surrogate.at_runs(x[seen:], read, np.array([0.0, 1.0]))
    upsets = [
        np.abs(y[seen:, k] - mean) / (high - mean + _NOTICEABLE * np.nanstd(y[:, k]) + 1e-300)
        for k, (mean, high) in bands.items()
    ]
    if (worst := np.nan_to_num(upsets).max(axis=0)).max() > _RULED_OUT:
        known.suspect(x[seen + worst.argmax()])


def distances(study: Study, inputs: InputsAtDesign, x: Array) -> Array:
    """How far each run lies from a design, in standard deviations, by its furthest argument."""
    (centre, spreads, _), plain = scales(study, inputs), study.arguments.plain
    found, has_margin = (x - centre) / spreads, (plain >= 0) & (plain < inputs.count)
    if has_margin.any():
        found[:, has_margin] = inputs.margins.select(plain[has_margin]).to_normal(x[:, has_margin])
    return np.abs(found).max(axis=1)


def scales(study: Study, inputs: InputsAtDesign) -> tuple[Array, Array, Array]:
    """Each argument's centre and typical change, and whether each random one is positive by nature."""
    arguments, plain = study.arguments, study.arguments.plain
    centre, spreads = arguments(inputs.centre[None])[0], inputs.spreads[plain]
    positive = np.append(inputs.margins.support[0] == 0, np.zeros(len(inputs.fixed), bool))[plain]
    if (is_derived := plain < 0).any():  # by their range, of which a rare value is part
        u = _WIDE * quasi_normal(_WIDE_POINTS, inputs.count, np.random.default_rng(0))
        values = arguments(inputs.points(np.clip(u, -2 * _WIDE, 2 * _WIDE)))[:, is_derived]
        low, high = np.nanmin(values, axis=0), np.nanmax(values, axis=0)
        gaps = np.nanquantile(np.abs(values - centre[is_derived]), 0.9, axis=0) / _WIDE
        spreads[is_derived] = np.where(gaps > 0, gaps, np.where(high > low, high - low, 1.0))
        positive[is_derived] = low > 0
    return centre, spreads, positive[: arguments.random]


def as_points(study: Study, inputs: InputsAtDesign, x: Array) -> Array:
    """Points for some runs. A column that is not itself an argument stays at the design's centre."""
    points = np.tile(inputs.centre, (len(x), 1))
    is_plain = study.arguments.plain >= 0
    points[:, study.arguments.plain[is_plain]] = x[:, is_plain]
    return points


def _ranked(
    study: Study, inputs: InputsAtDesign, statistics: Sequence[Term], x: Array, y: Array
) -> list[int]:
    """The outputs that the statistics read, those that came nearest to failing first."""
    points = as_points(study, inputs, x)
    recent, nearness = slice(len(x) // 2, None), dict[int, float]()
    for statistic in statistics:
        for part in statistic.args[0].parts("below", "not_above") or statistic.args:
            values = np.nan_to_num(on_points(part, points[recent], y[recent].T))
            gap = np.abs(values).min() / (values.std() + 1e-300) if statistic.op == "beta" else 0.0
            for column in part.columns("output"):
                nearness[column] = min(gap, nearness.get(column, np.inf))
    return sorted(nearness, key=nearness.__getitem__)
