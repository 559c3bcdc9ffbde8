"""Statistics near one design, from a surrogate for the model."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Protocol, runtime_checkable

import numpy as np

from rbdo.arrays import Array, Sloped, Surface
from rbdo.estimators.catalogue import estimator_of
from rbdo.estimators.cubature import Scatter
from rbdo.estimators.effort import Effort
from rbdo.estimators.points import quasi_normal
from rbdo.estimators.simulation import Simulation
from rbdo.estimators.tails import IndexEstimator
from rbdo.estimators.undefined import Undefined, undefined
from rbdo.estimators.value import Estimator, Value
from rbdo.execution.evaluator import Shift
from rbdo.formulas.slopes import slopes_on_points
from rbdo.formulas.terms import Term, constant, is_affine, is_condition, on_points, substitute, term
from rbdo.problem.formula_model import FormulaModel
from rbdo.problem.inputs_at_design import InputsAtDesign
from rbdo.study.distance import design_offsets
from rbdo.study.jumps import JumpEstimator, between_jumps, switches
from rbdo.study.study import Study
from rbdo.surrogate.forms import NO_FORMS, Forms

_TIE = 1e-9  # of a margin's spread: a surrogate's rounding, where a discrete input meets a limit
_WIDE = 3.0  # a sample so much wider than the inputs holds rare values too
_USUAL_TOLERANCE = 0.05  # for which the precision of an Effort is stated


class Predictor(Protocol):
    def predict(self, points: Array, columns: Sequence[int]) -> Mapping[int, Array]:
        """Some of the model's outputs at each row of `points`."""


@runtime_checkable
class SlopedPredictor(Predictor, Protocol):
    def has_slopes(self, columns: Sequence[int]) -> bool:
        """Whether it can differentiate all of these outputs."""

    def slopes(self, points: Array, column: int) -> Array:
        """One output's derivatives by each column of `points`, at each row."""


@dataclass(frozen=True)
class ModelItself:
    """No surrogate at all, for a model that is cheap enough to sample."""

    run: Callable[[Array], Array]

    def predict(self, points: Array, columns: Sequence[int]) -> Mapping[int, Array]:
        outputs = self.run(points) if columns and len(points) else points
        return {column: outputs[:, column] if len(points) else np.empty(0) for column in columns}


class Approximation:
    """A surrogate for the model near the design `anchor`, with the estimators that sample it.

    By default those are line sampling for tails, and cubature for moments. They draw from `seed`.
    """

    reach = 0.25
    """How far, in standard deviations, a design may lie from the anchor and reuse this."""
    is_exact = False
    """Whether the surrogate is the model itself, so that there is nothing to verify."""
    is_learnt = False
    """Whether it was fitted to all the runs so far, wherever they lie, and not to a plan of its own."""
    earlier_forms: Forms = NO_FORMS
    forms: Forms = NO_FORMS
    """Those that its fit started from, and those that it leaves for the next."""

    def __init__(
        self,
        study: Study,
        anchor: InputsAtDesign,
        surrogate: Predictor,
        tolerance: float,
        seed: int | None = None,
    ) -> None:
        self.study, self.anchor, self.surrogate, self.tolerance = (
            study,
            anchor,
            surrogate,
            tolerance,
        )
        self.seed = study.seed if seed is None else seed
        self.warnings: list[str] = []
        self.undefined_in_samples: dict[Term, Undefined] = {}
        self._balanced: dict[Term, Term] = {}

    @property
    def assumed(self) -> str:
        """What a check on fresh runs takes for granted, in a user's words."""
        return (
            "That assumes a repeatable model, inputs that scatter as stated, and no failure or loss "
            "hidden between the runs."
        ) + " A peak that is narrower than an eighth of an interval may be missed." * bool(
            self.study.space.intervals
        )

    @property
    def shift(self) -> Shift | None:
        """For runs by hand that miss their points, if it can tell what that changes."""
        return None

    @property
    def is_always_defined(self) -> bool:
        """Whether its outputs have a value at every point."""
        return False

    def review_known_runs(self) -> None:
        """Have a known run tested again, if the runs since the fit cast doubt on it."""

    def sample_scatter(self, statistic: Term) -> Scatter | None:
        """Of a statistic's operand, if it has a sample of the model that gives that."""
        return None

    def surface(self, response: Term) -> Surface:
        """A term on the surrogate."""
        columns, surrogate = response.columns("output"), self.surrogate

        def outputs(points: Array) -> Mapping[int, Array]:
            return surrogate.predict(points, columns) if columns else {}

        def values(points: Array) -> Array:
            return on_points(response, points, outputs(points))

        if not (isinstance(surrogate, SlopedPredictor) and surrogate.has_slopes(columns)):
            return values

        def slopes(points: Array) -> Array:
            of_output = partial(surrogate.slopes, points)
            return slopes_on_points(response, points, outputs(points), of_output)

        return Sloped(values, slopes)

    def operand(self, statistic: Term) -> Term:
        """What a statistic is of. The parts of a system are scaled alike, which moves no sign.

        With discrete inputs, a margin of 0 is moved clear of it, to the side where it counts.
        """
        of = statistic.args[0]
        is_system, has_ties = of.op in ("any", "all"), bool(self.study.space.stepped)
        if not (is_system or (has_ties and is_condition(of))):
            return of
        if of not in self._balanced:
            u = quasi_normal(64, self.anchor.count, self.study.same_rng())
            points = self.anchor.points(_WIDE * u if has_ties else u)
            outputs = self.surrogate.predict(points, of.columns("output"))
            scaled = {}
            for part in of.parts("below", "not_above"):
                values = np.nan_to_num(on_points(part, points, outputs))
                spread = max(values.std(), 1e-6 * np.abs(values).max()) or 1.0
                margin, tie = part.args[0], _TIE * spread * (1 if part.op == "below" else -1)
                margin = term("add", margin, constant(tie)) if has_ties else margin
                margin = term("divide", margin, constant(spread)) if is_system else margin
                scaled[part] = term(part.op, margin)
            self._balanced[of] = substitute(of, scaled)
        return self._balanced[of]

    def observed(self, statistic: Term, points: Array, outputs: Array) -> Array:
        """What a statistic is of, in some runs of the model."""
        return on_points(self.operand(statistic), points, self.with_survival(outputs).T)

    def with_survival(self, outputs: Array) -> Array:
        """Some runs' outputs (rows), and any more columns that an operand reads."""
        return outputs

    def band(self, statistic: Term, points: Array, deviations: Array) -> tuple[Array, Array]:
        """The least and the most that a statistic's operand may be, within each number of the
        surrogate's standard deviations (rows). A fixed plan knows of no error."""
        value = np.tile(self.surface(self.operand(statistic))(points), (len(deviations), 1))
        return value, value

    def sample(self, statistic: Term, inputs: InputsAtDesign, effort: Effort) -> Estimator:
        """A statistic of the surrogate itself, free of any further approximation."""
        surface, seed = self.surface(self.operand(statistic)), self.seed
        surface = between_jumps(surface, inputs) if self.switches(statistic) else surface
        effort = replace(effort, precision=effort.precision * self.tolerance / _USUAL_TOLERANCE)
        return estimator_of(surface, statistic, inputs, seed, effort)

    def follow(self, statistic: Term, inputs: InputsAtDesign, effort: Effort) -> Estimator:
        """A statistic as a driver should see it: deterministic and smooth."""
        if not (tests := [self.surface(switch) for switch in self.switches(statistic)]):
            return self.sample(statistic, inputs, effort)
        estimator = self.sample(statistic, inputs, replace(effort, is_rough=False))
        return JumpEstimator(
            estimator, statistic, self.surface(self.operand(statistic)), tests, inputs, self.seed
        )

    def switches(self, statistic: Term) -> list[Term]:
        """Those in a statistic's formula, and in what its outputs are made from, that a gradient
        can move: no gradient is by a derived input's own standard normals."""
        study, terms = self.study, [statistic.args[0]]
        space, model = study.space, study.problem.simulator
        if terms[0].parts("output"):
            terms += study.arguments.terms
            if self.is_exact and isinstance(model, FormulaModel):
                terms += [part for array in model.terms.values() for part in array.flat]
        own = {c for name in space.derived if name in space.places for c in space.places[name].flat}
        found = switches(terms, space)
        return [s for s in found if s.parts("output") or not own.issuperset(s.columns("point"))]

    def estimate(self, statistics: Sequence[Term]) -> dict[Term, Value]:
        """The method's own estimates at the anchor."""
        return {s: self.follow(s, self.anchor, Effort()).value for s in statistics}

    def undefined(self, statistic: Term, inputs: InputsAtDesign) -> Undefined | None:
        """Where the formula of a statistic has no value, if anywhere."""
        if is_affine(statistic.args[0]) and self.is_always_defined:
            return None
        return undefined(self.surface(statistic.args[0]), inputs, self.seed)

    def covers(self, inputs: InputsAtDesign) -> bool:
        """Whether `inputs` is close enough to the anchor to need no new runs."""
        return bool(np.abs(np.concatenate(design_offsets(inputs, self.anchor))).max() <= self.reach)

    def density(self, index: Term) -> float:
        """The probability density, at zero, of the margin behind a reliability index."""
        estimator = self.sample(index, self.anchor, Effort())
        assert isinstance(estimator, IndexEstimator)
        return estimator.density

    def responses(self, operands: Sequence[Term]) -> Callable[[Array], Array]:
        """Several terms on the surrogate at once, one row each."""
        outputs = sorted({column for operand in operands for column in operand.columns("output")})

        def function(points: Array) -> Array:
            predicted = self.surrogate.predict(points, outputs)
            return np.array([on_points(operand, points, predicted) for operand in operands])

        return function

    def simulate(
        self, statistics: Sequence[Term], samples: int, differences: bool = False
    ) -> dict[Term, Value]:
        """Plain Monte Carlo on the surrogate, with one sample for all the statistics."""
        if not statistics:
            return {}
        operands = [self.operand(statistic) for statistic in statistics]
        read = {column for operand in operands for column in operand.columns("point")}
        if any(operand.parts("output") for operand in operands):
            read |= set(self.study.direct_columns.tolist())
        fixed = sorted(column for column in read if column >= self.anchor.count)
        simulation = Simulation(self.anchor, samples, self.seed, fixed, differences)
        found = simulation(statistics, self.responses(operands))
        self.undefined_in_samples |= simulation.undefined
        return found
