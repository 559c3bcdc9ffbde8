"""Plain Monte Carlo with score-function gradients, as in the papers, in bounded memory."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from rbdo.arrays import Array, chunks
from rbdo.errors import ProblemError
from rbdo.estimators.undefined import Undefined, undefined_in
from rbdo.estimators.value import Z95, Value, index_value
from rbdo.formulas.terms import Term
from rbdo.problem.inputs_at_design import InputsAtDesign, Slopes

Responses = Callable[[Array], Array]
"""Maps points (rows) to an array with one row per statistic and one column per point."""
NEED_A_QUANTILE = "quantile", "cvar"
"""The statistics that pass over the sample twice."""

_LEAST_IN_A_TAIL = 50  # samples; the scatter of fewer, so skewed, gives too narrow an interval
_TRIAL_POINTS, _TRIAL_STEP = 64, 1e-3  # enough to gauge a slope; of the column's spread
_STEP = 0.1  # of the scatter: short for the curvature, and long enough for some counts to change
_RATES = 1e-3, 100  # keep a step within a tenth of the column's spread, and above rounding
_WINDOW, _NARROWING = 2, -0.3  # of the rarer side, for a density; it narrows as samples grow
_FULL_ENDS = 4  # moving bounds that each get the whole sample; more share that cost
_NO_DENSITY = 1e-9  # per standard deviation: a bound with less sweeps in nothing
_UNSEEN = 3  # the rule of three: an event that no sample met may have been due so often, at 95 %


@dataclass(frozen=True)
class Simulation:
    """`fixed` lists the columns, not random, that the responses read.

    With `differences`, gradients come from central differences on the same random numbers. They
    also do where no score exists: a moving bound with infinite density or with correlation.
    A call leaves in `undefined` the statistics whose response had no value at some samples.
    """

    inputs: InputsAtDesign
    samples: int
    seed: int
    fixed: Sequence[int] = ()
    differences: bool = False
    undefined: dict[Term, Undefined] = field(default_factory=dict)

    def __call__(self, statistics: Sequence[Term], responses: Responses) -> dict[Term, Value]:
        self._require_tails(statistics)
        quantiles = self._quantiles(statistics, responses)
        draws = self._draws()
        u = next(draws)
        points = self.inputs.points(u)
        values = responses(points)
        integrands = _Integrands(statistics, values, quantiles)
        steps = {
            c: _step(self.inputs, responses, points[:_TRIAL_POINTS], values, c) for c in self.fixed
        }

        def elsewhere(at: Array) -> Array:
            is_moved = (at[0, self.inputs.count :] != self.inputs.fixed).any()
            return integrands(responses(at), is_moved)

        sums = _Sums(self, elsewhere, 2 * len(values), steps)
        sums.add(u, points, integrands(values))
        self._note_undefined(statistics, points, values)
        for u in draws:
            values = responses(points := self.inputs.points(u))
            sums.add(u, points, integrands(values))
            self._note_undefined(statistics, points, values)
        return {s: integrands.value(k, sums) for k, s in enumerate(statistics)}

    def _note_undefined(self, statistics: Sequence[Term], points: Array, values: Array) -> None:
        for k in np.flatnonzero(np.isnan(values).any(axis=1)).tolist():
            found = undefined_in(values[k], points, np.full(len(points), 1 / self.samples))
            assert found is not None
            earlier = self.undefined.get(statistics[k], replace(found, probability=0.0))
            total = earlier.probability + found.probability
            self.undefined[statistics[k]] = replace(earlier, probability=total)

    def _require_tails(self, statistics: Sequence[Term]) -> None:
        for level in (statistic.value for statistic in statistics if statistic.op == "cvar"):
            if self.samples < (least := round(_LEAST_IN_A_TAIL / (1 - level))):
                raise ProblemError(
                    f"{self.samples:,} samples leave too few in the tail of cvar() at {level}. "
                    f"Give at least {least:,}, or use the adaptive method."
                )

    def _draws(self) -> Iterator[Array]:
        rng = np.random.default_rng([self.seed, 4])
        for rows in chunks(self.samples, self.inputs.space.width):
            yield rng.standard_normal((self.inputs.count, rows.stop - rows.start)).T

    def _quantiles(self, statistics: Sequence[Term], responses: Responses) -> dict[int, Array]:
        """Each quantile, and the response's density there. Only these need the whole sample."""
        rows = [k for k, statistic in enumerate(statistics) if statistic.op in NEED_A_QUANTILE]
        if not rows:
            return {}
        kept = np.hstack([responses(self.inputs.points(u))[rows] for u in self._draws()])
        found = {}
        for row, values in zip(rows, kept, strict=True):
            level = statistics[row].value
            rare = min(level, 1 - level)
            gap = rare * min(_WINDOW * (rare * self.samples) ** _NARROWING, 1)
            low, middle, high = np.quantile(values, [level - gap, level, level + gap])
            found[row] = np.array([middle, 2 * gap / (high - low) if high > low else np.inf])
        return found


class _Integrands:
    """Two functions of each response, whose means give its statistic.

    They are centred on the first chunk, which cuts the noise of the score-function gradient.
    """

    def __init__(self, statistics: Sequence[Term], first: Array, quantiles: dict[int, Array]):
        self.statistics = statistics
        self.quantiles = quantiles
        self.on_a_plateau = {k for k in quantiles if (first[k] == quantiles[k][0]).sum() > 1}
        self.centres = np.zeros((len(statistics), 2))
        for k, statistic in enumerate(statistics):
            self.centres[k, 0] = np.mean(self._plain(k, first[k]))
            self.centres[k, 1] = np.var(first[k]) if statistic.op == "variance" else 0.0
            if statistic.op in ("beta", "quantile"):
                self.centres[k, 0] = np.round(self.centres[k, 0])

    def _plain(self, k: int, values: Array, is_moved: bool = False) -> Array:
        statistic = self.statistics[k]
        if statistic.op == "beta":
            return 1.0 - (values >= 0)  # so that an undefined margin fails
        if statistic.op == "quantile":
            return 1.0 * (values <= self.quantiles[k][0])
        if statistic.op == "cvar":
            quantile = self.quantiles[k][0]
            if is_moved and k in self.on_a_plateau:
                quantile = _nearest_plateau(values, quantile)
            return quantile + np.maximum(values - quantile, 0.0) / (1 - statistic.value)
        return values ** (statistic.value or 1)

    def __call__(self, values: Array, is_moved: bool = False) -> Array:
        """With `is_moved`, the values are at another design, where a plateau has another height."""
        found = np.zeros((len(values), 2, values.shape[1]))
        for k, statistic in enumerate(self.statistics):
            found[k, 0] = self._plain(k, values[k], is_moved) - self.centres[k, 0]
            if statistic.op == "variance":
                found[k, 1] = found[k, 0] ** 2 - self.centres[k, 1]
        return found.reshape(-1, values.shape[1])

    def value(self, k: int, sums: "_Sums") -> Value:
        op, (centre, second_centre) = self.statistics[k].op, self.centres[k]
        mean, error, slopes = sums.result(2 * k)
        if op == "beta":
            sign = 1 - 2 * centre
            error = max(error, _UNSEEN / sums.count)
            return index_value(sign * mean, sign, lambda _: slopes * sign, error)
        if op == "quantile":
            quantile, density = self.quantiles[k]
            return Value(quantile, lambda _: slopes * (-1 / density)).within(error / density)
        if op == "variance":
            second, error, second_slopes = sums.result(2 * k + 1)
            both = second_slopes + slopes * (-2 * mean)
            return Value(second + second_centre - mean**2, lambda _: both).within(error)
        # For a loss of the response's own size that no sample met.
        unseen = _UNSEEN / sums.count * (abs(mean + centre) or 1.0)
        unseen /= 1 - self.statistics[k].value if op == "cvar" else 1
        return Value(mean + centre, lambda _: slopes).within(error or unseen)


class _Sums:
    """Running sums of some integrands and of their derivatives."""

    def __init__(
        self, simulation: Simulation, function: Responses, rows: int, steps: dict[int, float]
    ) -> None:
        self.inputs = inputs = simulation.inputs
        self.function = function
        self.count = self.end_count = 0
        self.sums = np.zeros((2, rows))
        self.natural = np.zeros((rows, inputs.count, 4))
        self.boundary = np.zeros_like(self.natural)
        self.fixed = np.zeros((rows, len(inputs.fixed)))
        self.steps = steps
        self.flows = _boundary_flows(inputs)
        self.ends = np.argwhere(self.flows.any(axis=2))
        linked = np.zeros(inputs.count, dtype=bool)
        if inputs.space.correlation is not None:
            linked = np.count_nonzero(inputs.space.correlation, axis=1) > 1
        irregular = not np.isfinite(self.flows).all() or linked[self.ends[:, 1]].any()
        self.differences = simulation.differences or irregular

    def add(self, u: Array, points: Array, integrands: Array) -> None:
        self.count += len(u)
        self.sums += integrands.sum(axis=1), (integrands**2).sum(axis=1)
        for column, step in self.steps.items():
            rise = self._with(points, column, points[:, column] + step)
            rise -= self._with(points, column, points[:, column] - step)
            self.fixed[:, column - self.inputs.count] += rise.sum(axis=1) / (2 * step)
        if self.differences:
            self._add_differences(u, points)
            return
        used = np.flatnonzero(integrands.any(axis=0))  # few, when failure is rare
        self.natural += np.tensordot(integrands[:, used], self.inputs.joint.scores(u[used]), 1)
        few = points[: max(_FULL_ENDS * len(points) // max(len(self.ends), _FULL_ENDS), 1)]
        self.end_count += len(few)
        for end, column in self.ends:
            there = self._with(few, column, self.inputs.margins.support[end, column])
            self.boundary[:, column] += np.outer(there.sum(axis=1), self.flows[end, column])

    def _with(self, points: Array, column: int, values: Array) -> Array:
        moved = points.copy(order="F")
        moved[:, column] = values
        return self.function(moved)

    def _add_differences(self, u: Array, points: Array) -> None:
        joint = self.inputs.joint
        above, below = (joint.margins.from_normal(joint.ranks(u) + h) for h in (_STEP, -_STEP))
        by_value = np.zeros((len(self.natural), *u.shape))
        for i in range(self.inputs.count):
            rise = self._with(points, i, above[:, i]) - self._with(points, i, below[:, i])
            by_value[..., i] = rise / np.maximum(above[:, i] - below[:, i], 1e-300)
        for row, slopes in enumerate(by_value):
            used = np.flatnonzero(slopes.any(axis=1))
            self.natural[row] += joint.pull_back(u[used], slopes[used])

    def result(self, row: int) -> tuple[float, float, Slopes]:
        """The mean, half its 95 % interval, and its derivatives."""
        mean, square = self.sums[:, row] / self.count
        natural = self.natural[row] / self.count + self.boundary[row] / max(self.end_count, 1)
        error = Z95 * np.sqrt(max(square - mean**2, 0) / self.count)
        return float(mean), float(error), Slopes(natural, self.fixed[row] / self.count)


def _nearest_plateau(values: Array, near: float) -> float:
    """Of the values that repeat, the one nearest to `near`."""
    distinct, counts = np.unique(values, return_counts=True)
    return float(min(distinct[counts > 1], key=lambda value: abs(value - near), default=near))


def _boundary_flows(inputs: InputsAtDesign) -> Array:
    """The probability that each end of each support sweeps in, per unit of a natural parameter."""
    margins = inputs.margins
    finite = np.isfinite(margins.ends)
    density = np.nan_to_num(margins.density(np.where(finite, margins.ends, 0.0)), posinf=np.inf)
    density = np.where(finite & (density * margins.spread > _NO_DENSITY), density, 0.0)
    moved = inputs.natural_by_design.any(axis=2) | inputs.natural_by_moments.any(axis=2)
    speeds = margins.end_velocities() * moved * np.array([-1.0, 1.0])[:, None, None]
    return np.where(speeds != 0, density[..., None], 0.0) * speeds


def _step(
    inputs: InputsAtDesign, responses: Responses, few: Array, values: Array, column: int
) -> float:
    """A step in one column that moves no response by more than a tenth of its scatter."""
    moved, trial = few.copy(), _TRIAL_STEP * inputs.spreads[column]
    moved[:, column] += trial
    with np.errstate(all="ignore"):
        rates = np.abs(responses(moved) - values[:, : len(few)]).mean(axis=1) / values.std(axis=1)
    return float(trial * _STEP / np.clip(np.nan_to_num(rates).max(), *_RATES))
