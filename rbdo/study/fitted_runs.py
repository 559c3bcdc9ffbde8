"""The adaptive method's approximations: a surrogate of the runs so far, or a cheap model itself."""

from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from rbdo.arrays import Array
from rbdo.estimators.effort import Effort
from rbdo.estimators.value import Estimator
from rbdo.execution.evaluator import Shift
from rbdo.formulas.terms import Term, is_condition, on_points, substitute, term
from rbdo.problem.inputs_at_design import InputsAtDesign
from rbdo.study.approximation import Approximation, ModelItself
from rbdo.study.distance import argument_scales
from rbdo.study.study import Study
from rbdo.surrogate.run_surrogate import RunSurrogate
from rbdo.surrogate.surrogate import SURVIVAL

_RULED_OUT, _NOTICEABLE = 4.0, 0.005  # deviations of a surrogate; the least, by a response's spread
_ROUGHER = 3  # sampling to a third of the tolerance widens an interval by only a twentieth
_MOST_APART = 8  # outputs of one formula whose errors are added as independent; more move as one


class Exact(Approximation):
    """A cheap model, or formulas, with no surrogate."""

    is_exact, reach = True, np.inf

    def __init__(self, study: Study, anchor: InputsAtDesign, tolerance: float) -> None:
        super().__init__(study, anchor, ModelItself(study.peek), tolerance)


class AdaptiveApproximation(Approximation):
    """The formulas read the outputs `read`. Where runs of the model fail, every condition holds."""

    surrogate: RunSurrogate
    is_learnt = True

    def __init__(
        self,
        study: Study,
        anchor: InputsAtDesign,
        surrogate: RunSurrogate,
        read: list[int],
        tolerance: float,
    ) -> None:
        # Each has its own seed, so that the rounds' sampling errors average out.
        super().__init__(study, anchor, surrogate, tolerance, study.new_seed())
        self.earlier_forms, self.forms = surrogate.earlier, dict(surrogate.forms)
        self._read, self._runs_seen = read, len(study.evaluator.history)

    @cached_property
    def shift(self) -> Shift:
        spreads = argument_scales(self.study, self.anchor).spreads
        return Shift(partial(self.surrogate.change, self._read), spreads)

    @property
    def is_always_defined(self) -> bool:
        return not self.study.space.derived

    def review_known_runs(self) -> None:
        """If it ruled out one of the later runs, the known row nearest to that may be wrong."""
        known, runs = self.study.known, self.study.evaluator.history
        if not (
            known and self.surrogate.known and self._read and len(new := runs[self._runs_seen :])
        ):
            return
        errors = [
            np.abs(new.y[:, k] - mean)
            / (high - mean + _NOTICEABLE * np.nanstd(runs.y[:, k]) + 1e-300)
            for k, (mean, high) in self.surrogate.at_runs(new.x, self._read, np.arange(2.0)).items()
        ]
        if (worst := np.nan_to_num(errors).max(axis=0)).max() > _RULED_OUT:
            known.suspect(new.x[worst.argmax()])

    def operand(self, statistic: Term) -> Term:
        if is_condition(statistic.args[0]) and self.surrogate.has_failures:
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


def as_points(study: Study, inputs: InputsAtDesign, x: Array) -> Array:
    """Points for some runs. A column that is not itself an argument stays at the design's centre."""
    points = np.tile(inputs.centre, (len(x), 1))
    is_plain = study.arguments.plain >= 0
    points[:, study.arguments.plain[is_plain]] = x[:, is_plain]
    return points
