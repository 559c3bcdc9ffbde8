"""Which responses scatter, and which design variables each depends on, for few runs or none."""

from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property, partial

import numpy as np

from rbdo.arrays import Array
from rbdo.errors import ModelError, OutOfRuns, ProblemError
from rbdo.estimators.points import quasi_normal
from rbdo.formulas.slopes import slopes_on_points
from rbdo.formulas.terms import Term, on_points, substitute
from rbdo.problem.formula_model import FormulaModel
from rbdo.study.study import Study

_SOLVER_NOISE = 1e-9  # of an output's size
_STEP = 1e-3  # of a design variable's travel
_NO_EFFECT = 1e-7  # of the effect of the strongest design variable


class Dependence:
    """What cannot be told is taken to scatter, and to depend on every design variable.

    With `may_run`, it spends two runs on the scatter if the study's own do not show it.
    """

    def __init__(self, study: Study, design: Array, may_run: bool, interrupted: bool) -> None:
        self._study, self._design = study, design
        self._is_live = not (study.is_by_hand or study.is_offline or interrupted)
        self._may_run = may_run and self._is_live

    def scatters(self, response: Term) -> bool:
        response = self._written_out(response)
        if any(column < self._study.space.count for column in response.columns("point")):
            return True
        return any(map(self._output_scatters, response.parts("output")))

    def unread(self, responses: Sequence[Term]) -> list[str]:
        """The random inputs that neither these responses read, nor the model behind them."""
        space, terms = self._study.space, list(map(self._written_out, responses))
        read = {column for one in terms for column in one.columns("point")}
        if any(one.parts("output") for one in terms):
            read.update(self._study.columns.tolist())
        own = {name: space.places[name] for name in space.random if name in space.places}
        return [name for name, columns in own.items() if read.isdisjoint(columns.flat)]

    def _written_out(self, response: Term) -> Term:
        if not isinstance(model := self._study.problem.simulator, FormulaModel):
            return response
        outputs = model.outputs
        return substitute(response, {one: outputs[one.value] for one in response.parts("output")})

    def _output_scatters(self, output: Term) -> bool:
        if self._varied is not None and not np.isnan(self._varied[output.value]):
            return bool(self._varied[output.value])
        with suppress(ModelError, OutOfRuns):
            return not (self._may_run and self._study.is_steady(output))
        return True

    @cached_property
    def _varied(self) -> Array | None:
        """By output, 1 if it differs between runs at one design, 0 if not, or NaN with no such runs."""
        runs = self._study.training()
        x, y = runs.x, runs.y
        if not len(x):
            return None
        fixed = np.column_stack([np.zeros(len(x)), x[:, self._study.arguments.random :]])
        designs = np.unique(fixed, axis=0, return_inverse=True)[1].ravel()
        order = np.argsort(designs, kind="stable")
        y = np.where(np.isfinite(y), y, np.nan)[order]
        gaps = np.abs(np.diff(y, axis=0))[np.diff(designs[order]) == 0]
        widest = np.fmax.reduce(gaps, axis=0, initial=np.nan)
        noise = _SOLVER_NOISE * np.fmax.reduce(np.abs(y), axis=0)
        return np.where(np.isnan(widest), np.nan, widest > noise)

    def on_design(self, responses: Sequence[Term]) -> Array:
        """Whether each response (rows) changes with each continuous variable that is free to move.

        It takes one run with derivatives, or else one more for each such variable.
        """
        space = self._study.space.design
        free = (space.lower < space.upper) & ~space.is_discrete
        found = np.tile(free, (len(responses), 1))
        with suppress(ModelError, OutOfRuns, ProblemError):
            changes = np.abs(self._changes(list(map(self._written_out, responses)), free))
            found[:, free] = ~(changes <= _NO_EFFECT * changes.max(1, keepdims=True, initial=0))
        return found

    def _changes(self, responses: list[Term], free: Array) -> Array:
        study, here, space = self._study, self._design, self._study.space.design
        rooms = np.array([space.upper - here, space.lower - here])
        room = np.where(rooms[0] >= -rooms[1], *rooms)
        steps = np.sign(room) * np.minimum(_STEP * space.sizes(here), np.abs(room))
        # Not at the means, where a factor of zero would hide a variable.
        u = quasi_normal(2, study.space.count, study.same_rng())[:1]
        designs = [here, *(here + np.diag(steps)[free])]
        points = np.vstack([study.inputs_at(design).points(u) for design in designs])
        if not any(response.parts("output") for response in responses):
            outputs = np.empty((len(points), 0))
        elif not self._is_live:
            return np.full((len(responses), len(points) - 1), np.nan)
        elif (
            study.uses_derivatives
            and np.isfinite(slopes := self._slopes(responses, points[:1])).all()
        ):
            return slopes @ (points[1:] - points[0]).T
        else:
            outputs = study.run(points)
        values = np.array([on_points(response, points, outputs.T) for response in responses])
        return values[:, 1:] - values[:, :1]

    def _slopes(self, responses: list[Term], point: Array) -> Array:
        self._study.differentiate(point)
        outputs, of_output = (
            dict(enumerate(self._study.run(point).T)),
            partial(self._study.slopes, point),
        )
        return np.vstack([slopes_on_points(one, point, outputs, of_output) for one in responses])
