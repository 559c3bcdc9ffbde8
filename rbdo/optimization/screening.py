"""Formulas at hundreds of designs or cases, roughly, from a few dozen points of the surrogate each.

Moments come from one small sample. A probability or a quantile is read along the line on which that
sample changes most, as in the advanced mean value method (Wu, Millwater and Cruse, 1990).
"""

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np
from scipy import special

from rbdo.arrays import Array
from rbdo.estimators.points import quasi_normal
from rbdo.formulas.terms import STATISTICS, Term, evaluate, is_condition, statistics_of
from rbdo.inputs.shapes import normal_density
from rbdo.optimization.many_limits import MANY_LIMITS
from rbdo.problem.inputs_at_design import InputsAtDesign
from rbdo.study.approximation import Approximation

_PAIRS = 16  # of opposite points in the sample, and one more for each input
_RADII = np.arange(0.0, 6.1, 0.75)  # along a line, each way
_MOST_LINES = 6  # for a system: one for each of its parts
_DEVIATIONS = np.full(1, 2.0)
_FURTHEST_RUN = 3.5  # standard deviations; further out a model may break
_OFF_THE_LINE = 0.5  # standard deviations, so that runs teach the other directions too


class Screening:
    """Its values are smooth in the design, since all designs share one sample."""

    def __init__(
        self, formulas: Sequence[Term], levels: Mapping[Term, float], approximation: Approximation
    ) -> None:
        self.formulas, self.levels, self.approximation = formulas, levels, approximation
        study = approximation.study
        half = quasi_normal(_PAIRS + study.space.count, study.space.count, study.same_rng())
        half = half @ np.linalg.inv(np.linalg.cholesky(half.T @ half / len(half))).T
        self._u = np.vstack([half, -half])  # its first three moments are exact
        self._operands = {s: approximation.operand(s) for s in statistics_of(formulas)}

    def decisive_point(
        self, inputs: InputsAtDesign, formulas: Sequence[Term], rng: np.random.Generator
    ) -> Array:
        """Where a run says most about some formulas: near one's limit state, or else at random."""
        u = np.clip(rng.standard_normal(inputs.count), -_FURTHEST_RUN, _FURTHEST_RUN)
        if tails := [s for f in formulas for s in f.parts("beta", "quantile", "cvar")]:
            tail = tails[rng.integers(len(tails))]
            line = self._direction(self._sample([self._operands[tail]], [inputs])[0])[0]
            radius = -self.levels.get(tail, _FURTHEST_RUN) if tail.op == "beta" else _radius(tail)
            across = _OFF_THE_LINE * (u - (u @ line) * line)
            u = across + np.clip(radius, -_FURTHEST_RUN, _FURTHEST_RUN) * line
        return inputs.points(u[None])[0]

    def values(
        self, inputs: list[InputsAtDesign], with_errors: bool, side: int = -1
    ) -> tuple[Array, Array]:
        """The formulas (designs, formulas), and how much lower each may be; with `side` 1, higher."""
        points = np.vstack([one.points(self._u) for one in inputs])
        operands = [*self._operands.values()]
        samples = self.approximation.responses(operands)(points) if operands else np.empty(0)
        with np.errstate(all="ignore"):
            found = {
                s: self._statistic(s, inputs, points, sample.reshape(len(inputs), -1), with_errors)
                for s, sample in zip(self._operands, samples, strict=True)
            }
        fixed = np.array([one.fixed for one in inputs])

        def value(formula: Term, moved: Term | None = None) -> Array:
            def leaf(part: Term) -> Array:
                if part.op == "point":
                    return fixed[:, part.value - inputs[0].count]
                return found[part][1:] if part is moved else found[part][0]

            return evaluate(formula, leaf) + np.zeros(len(inputs))

        values = np.array([value(formula) for formula in self.formulas])
        errors = np.zeros(values.shape)
        for row, formula in enumerate(self.formulas if with_errors else ()):
            for statistic in formula.parts(*STATISTICS):
                errors[row] += np.fmax((side * (value(formula, statistic) - values[row])).max(0), 0)
        return np.nan_to_num(values.T, nan=np.inf, posinf=np.inf), np.nan_to_num(errors.T)

    def _statistic(
        self,
        statistic: Term,
        inputs: list[InputsAtDesign],
        points: Array,
        sample: Array,
        with_errors: bool,
    ) -> Array:
        """Its value at each design and then, `with_errors`, its least and its most: (rows, designs)."""
        if statistic.op == "beta":
            if statistic in self._followed:
                return self._index(statistic, inputs, sample, with_errors)
            return np.tile(_moment_index(sample), (3, 1))
        if statistic.op in ("quantile", "cvar"):
            u = _radius(statistic) * self._direction(sample)
            on_line = self._bands(statistic, _each_at(inputs, u[:, None]), with_errors)
            # At the bottom of a well no line is steep, and only the sample shows the tail.
            further = np.maximum if statistic.value > 0.5 else np.minimum
            return on_line + further(np.quantile(sample, statistic.value, axis=1) - on_line[0], 0)
        bands = (
            self._bands(statistic, points, True).reshape(3, *sample.shape)
            if with_errors
            else sample[None]
        )
        if statistic.op == "variance":
            # An error that is common to a design's points leaves their scatter as it is.
            std = sample.std(axis=1)
            error = np.minimum(np.ptp(bands, axis=0).mean(axis=1) / 2, std) / 2
            return np.array([std, std - error, std + error]) ** 2
        return (bands ** (statistic.value or 1)).mean(axis=2)

    @cached_property
    def _followed(self) -> list[Term]:
        """The probabilities that get lines: of very many, the nearest to failing at the anchor."""
        every = [s for s in self._operands if s.op == "beta"]
        samples = self._sample([self._operands[s] for s in every], [self.approximation.anchor])
        nearness = [
            _moment_index(one)[0] - self.levels.get(s, 0)
            for s, one in zip(every, samples, strict=True)
        ]
        return [every[k] for k in np.argsort(nearness)[:MANY_LIMITS]]

    def _index(
        self, statistic: Term, inputs: list[InputsAtDesign], sample: Array, with_errors: bool
    ) -> Array:
        """From the nearest crossing of the limit state, on a line through each of its parts."""
        parts = self._operands[statistic].parts("below", "not_above")
        samples = self._sample(parts, inputs) if 1 < len(parts) <= _MOST_LINES else sample[None]
        lines = np.stack([way * self._direction(one) for one in samples for way in (1, -1)], axis=1)
        u = (lines[:, :, None] * _RADII[:, None]).reshape(len(inputs), -1, lines.shape[2])
        margins = self._bands(statistic, _each_at(inputs, u), with_errors)
        margins = margins.reshape(len(margins), len(inputs), -1, len(_RADII))
        sides = np.where(margins[..., :1] < 0, -1.0, 1.0)
        slopes = sample.std(axis=1)[:, None] + 1e-6 * np.abs(margins[..., 0]) + 1e-300
        return sides[..., 0, 0] * _first_zeros(sides * margins, slopes).min(axis=2)

    def _sample(self, operands: list[Term], inputs: list[InputsAtDesign]) -> Array:
        """(operands, designs, points)."""
        points = np.vstack([one.points(self._u) for one in inputs])
        return self.approximation.responses(operands)(points).reshape(
            len(operands), len(inputs), -1
        )

    def _direction(self, sample: Array) -> Array:
        """For each design, the unit normal along which its sample rises most."""
        slopes = np.nan_to_num(sample - sample[:, :1]) @ self._u + 1e-150
        return slopes / np.linalg.norm(slopes, axis=1, keepdims=True)

    def _bands(self, statistic: Term, points: Array, with_errors: bool) -> Array:
        """The operand at some points and then, `with_errors`, its least and its most."""
        operand = self._operands[statistic]
        values = self.approximation.surface(operand)(points)[None]
        values = np.nan_to_num(values, nan=-1.0) if is_condition(operand) else values
        if not with_errors:
            return values
        if not operand.parts("output"):
            return np.tile(values, (3, 1))
        return np.vstack([values, *self.approximation.band(statistic, points, _DEVIATIONS)])


def _each_at(inputs: list[InputsAtDesign], u: Array) -> Array:
    """The points of each design's own normals (designs, n, inputs), one design after another."""
    return np.vstack([one.points(own) for one, own in zip(inputs, u, strict=True)])


def _radius(statistic: Term) -> float:
    """The quantile or the cvar of a standard normal."""
    z = float(special.ndtri(statistic.value))
    return z if statistic.op == "quantile" else float(normal_density(z)) / (1 - statistic.value)


def _moment_index(sample: Array) -> Array:
    mean = sample.mean(axis=1)
    return mean / (sample.std(axis=1) + 1e-6 * np.abs(mean) + 1e-300)


def _first_zeros(values: Array, slopes: Array) -> Array:
    """The radius at which each line (last axis) first falls to 0. Past its end it has the `slopes`."""
    after = np.maximum((values <= 0).argmax(axis=-1), 1)[..., None]
    high, low = (np.take_along_axis(values, at, axis=-1)[..., 0] for at in (after - 1, after))
    between = _RADII[after[..., 0] - 1] + _RADII[1] * high / (high - low + 1e-300)
    return np.where((values <= 0).any(axis=-1), between, _RADII[-1] + values.min(axis=-1) / slopes)
