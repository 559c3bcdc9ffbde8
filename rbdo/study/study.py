"""A problem with a seed and an evaluator: what every method works from."""

import time
import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from rbdo.arrays import Array, Surface
from rbdo.errors import ModelError, OutOfRuns, ProblemError, require_integer
from rbdo.estimators.points import quasi_normal
from rbdo.execution.dataset import Runs, Source, Status
from rbdo.execution.evaluator import Evaluator
from rbdo.execution.workers import Workers
from rbdo.formulas.binding import Binder, leaves
from rbdo.formulas.syntax import Node, canonical, compared_sides
from rbdo.formulas.terms import Term, on_points, substitute, term
from rbdo.formulas.wording import labels_of, worded
from rbdo.inputs.interval import pair_hint
from rbdo.problem.discrete_design import discrete_and_read
from rbdo.problem.formula_model import FormulaModel, bind_responses
from rbdo.problem.inputs_at_design import InputsAtDesign
from rbdo.problem.measured import measurement_warnings
from rbdo.problem.problem import Problem
from rbdo.problem.unused import unused_warnings
from rbdo.simulators.manual import Manual
from rbdo.simulators.outputs import output_places
from rbdo.study.cases import unmarked
from rbdo.study.known import Known, Retests
from rbdo.study.progress import Listener, Progress
from rbdo.study.reductions import Reductions

_SOLVER_NOISE, _ROUNDED = 1e-9, 1e-3
_ENOUGH_VARIANCE = 0.99  # a loss of the rest cuts a probability of 1e-3 by 5 %


class Study:
    """What is fixed for a whole study, and its three services: the `evaluator`, `rng` and `progress`.

    No other module assigns to it. Points here are rows (n, width) of `problem.space`. The model's
    `arguments` depend on their `columns`, of which the *direct* ones do not scatter. It
    `is_offline` if it answers from the `known` runs alone. It `is_restated` if its problem was
    declared with no scatter in mind, as an OpenMDAO one is.
    """

    def __init__(
        self,
        problem: Problem,
        seed: int = 0,
        design: Any = None,
        evaluator: Evaluator | None = None,
        progress: Listener = None,
        *,
        workers: int = 1,
        uses_derivatives: bool = False,
        is_offline: bool = False,
        is_restated: bool = False,
        read_known: Callable[["Study"], Known | None] = lambda study: None,
    ) -> None:
        require_integer("seed", seed, 0, 2**63 - 1)
        self.problem, self.space, self.seed = problem, problem.space, seed
        self.workers, self.uses_derivatives, self.is_offline = workers, uses_derivatives, is_offline
        self.is_restated = is_restated
        self.is_by_hand = isinstance(problem.simulator, Manual)
        self.rng = np.random.default_rng([seed, 0])
        self.progress = Progress(progress)
        self.say = self.progress.say
        self.warnings: list[str] = []
        self.started = time.perf_counter()
        self.first = self.inputs_at(self.space.design.flat(design))
        self.arguments, self.columns = problem.argument_map, problem.model_columns
        self.random_columns = self.columns[self.columns < self.space.count]
        self.direct_columns = self.columns[self.columns >= self.space.count]
        self.evaluator = evaluator or Evaluator(Workers(problem.call, 1))
        self.evaluator.width = len(self.arguments)
        self._reductions: Reductions | None = None
        self.known = read_known(self)

    @cached_property
    def read_choices(self) -> Array:
        """Which design variables are discrete, and reach the model itself."""
        return discrete_and_read(self.problem)

    def reseed(self) -> None:
        """Draw other points than the studies whose runs were adopted, so that checks stay fresh."""
        known = [zlib.crc32(self.known.x.astype("<f8").tobytes())] if self.known else []
        self.rng = np.random.default_rng([self.seed, 0, self.evaluator.reused, *known])

    def same_rng(self) -> np.random.Generator:
        """The seed's numbers from their start, for a sample that must not change between calls."""
        return np.random.default_rng(self.seed)

    def new_seed(self) -> int:
        return int(self.rng.integers(2**62))

    @property
    def retests(self) -> Retests:
        return self.known.retests if self.known else Retests()

    def take_up(self, generator: dict[str, Any], retests: Retests, warnings: Sequence[str]) -> None:
        """Go on as from a checkpoint."""
        self.rng.bit_generator.state, self.warnings[:] = generator, warnings
        if self.known:
            self.known.retests = retests

    def training(self) -> Runs:
        """The runs to learn from: the known ones, and then the study's own."""
        own = self.evaluator.history
        own = own[own.status != Status.LOST] if self.evaluator.lost else own
        if not self.known:
            return replace(own, y=self.with_reductions(own.y))
        known = Runs.of(*self.known.training(self.evaluator.layout, own.x, own.y), Source.KNOWN)
        return Runs.joined([known, own])

    def warn_of_setup(self, statistics: Sequence[str] = ()) -> list[str]:
        """The warnings for the result. They are said now too, before the runs are spent."""
        call, normals = self.problem.call, np.linspace(-1.5, 1.4, 7)
        points = self.first.points(np.outer(normals, np.ones(self.space.count)))
        samples = [call.named(point) | call.constants for point in self.arguments(points)]
        for warning in [
            *unused_warnings(self.problem, statistics),
            *measurement_warnings(self.problem),
            *call.model.warnings(samples),
            *self._truncations(),
        ]:
            self.warn(warning)
        return self.warnings

    def _truncations(self) -> Iterator[str]:
        for name, basis in self.space.bases.items():
            if (kept := (basis**2).sum(axis=1).mean()) < _ENOUGH_VARIANCE:
                yield (
                    f"inputs.{name}: its {basis.shape[1]} modes hold {kept:.1%} of the field's "
                    "variance. That does for averages, but understates local extremes. Raise its "
                    "modes if those matter."
                )

    def warn(self, warning: str) -> None:
        """Say it now, and keep it for the result."""
        if warning not in self.warnings:
            self.warnings.append(warning)
            self.say(f"Warning: {warning}")

    def inputs_at(self, design: Array) -> InputsAtDesign:
        """The values of a case may follow those of the design."""
        design, case = np.split(np.asarray(design), [len(self.space.design)])
        return InputsAtDesign(self.space, design, case if len(case) else None)

    def run(self, points: Array, slopes: Array | bool = False) -> Array:
        """The model's outputs, one row per point. Where `slopes`, it also gives its derivatives."""
        return self.with_reductions(self.evaluator(self.arguments.checked(points), slopes))

    def recorded(self, points: Array) -> Array:
        """The same at points that have been run. It never runs the model."""
        return self.with_reductions(self.evaluator.recorded(self.arguments(points)))

    def with_reductions(self, outputs: Array, are_kept: bool = True) -> Array:
        """The model's outputs (rows), and then those that stand for its long series."""
        return self._reductions.appended(outputs, are_kept) if self._reductions else outputs

    def reduced(self, formula: Term, may_add: bool) -> Term:
        """A formula of one run, as the study follows it."""
        if self._reductions is None:
            count = sum(at.size for at in output_places(self.evaluator.layout).values())
            # Those others read the model's own columns alone.
            is_plain = not (self.uses_derivatives or self.known or self.is_by_hand)
            self._reductions = Reductions(count, is_plain and self.problem.model is not None)
        return self._reductions.applied(formula, may_add)

    @property
    def labels(self) -> dict[Term, str]:
        """The name of each term that has one."""
        found = labels_of(self.binder.names)
        reductions = self._reductions.columns if self._reductions else {}
        return found | {column: worded(part, found) for part, column in reductions.items()}

    def has_run(self, points: Array) -> Array:
        return self.evaluator.has_run(self.arguments(points))

    def differentiate(self, points: Array) -> None:
        """See that each point has been run with derivatives."""
        self.evaluator.differentiate(self.arguments.checked(points))

    def slopes(self, points: Array, output: int) -> Array:
        """An output's derivatives by each column, at points that were run. NaN where none came."""
        return self.arguments.pull_back(
            points, self.evaluator.slopes(self.arguments(points), output)
        )

    @property
    def remaining(self) -> float:
        """How many more runs the budget allows."""
        unspent = self.evaluator.unspent
        return unspent if unspent == np.inf else int(np.floor(unspent))

    @contextmanager
    def no_more_runs(self) -> Iterator[None]:
        """Whatever would need the model raises OutOfRuns."""
        budget, self.evaluator.budget = self.evaluator.budget, self.evaluator.runs
        try:
            yield
        finally:
            self.evaluator.budget = budget

    def run_what_fits(self, points: Array, without_derivatives: int = 0) -> None:
        """Run the points at once or, if the budget is too small for that, the first of them.

        So many of the first `without_derivatives` need no derivatives.
        """
        slopes = (np.arange(len(points)) >= without_derivatives) & self.uses_derivatives
        try:
            # A test of the known runs is not worth a round by hand of its own.
            is_round = len(points) or not self.is_by_hand
            if (
                is_round
                and self.known
                and 0 < len(self.retests.due) <= self.remaining - len(points)
            ):
                tests = self.known.take_due()
                x = np.vstack([tests, self.arguments.checked(points)])
                self.evaluator(x, np.append(np.zeros(len(tests), bool), slopes))
            elif len(points):
                self.run(points, slopes)
        except OutOfRuns:
            count = max(int(self.remaining), 1)
            self.run(points[:count], slopes[:count])

    def run_whole(self, points: Array) -> Array:
        """`run` for a method with a fixed plan, which has no use for part of it."""
        outputs = self.run(points)
        if np.isnan(outputs).any():
            reason = self.evaluator.failed[-1].reason
            raise ModelError(
                f"A run that this method cannot do without has failed. {reason} "
                "Only the adaptive method and Monte Carlo can count such runs as failures."
            )
        return outputs

    def sample(self, points: Array) -> Array:
        """`run` for random points, which are counted but are too many to keep."""
        return self.with_reductions(self.evaluator.sample(self.arguments.checked(points)), False)

    def peek(self, points: Array) -> Array:
        """`run` for a cheap model in place of a surrogate. Far out, its values may be NaN."""
        found = self.evaluator.peek(self.arguments(points), counted=self.problem.model is not None)
        return self.with_reductions(found, False)

    def exact(self, formula: Term) -> Surface:
        """A term on the model itself."""
        return lambda points: on_points(formula, points, self.run_whole(points).T)

    @cached_property
    def responses(self) -> dict[str, Array]:
        """The terms of each output and response formula. One run, mostly at the means, names them."""
        # A resume has the names from the start, but must take the same way as the first time.
        is_named = self.is_by_hand or self.is_offline or len(self.evaluator.history)
        if self.known and not is_named and self.retests.due:
            self.evaluator(self.known.take_due(), self.uses_derivatives)
        elif not (is_named and (self.known or self.is_by_hand)):
            self.run(self.first.centre[None], self.uses_derivatives)
        reserved = {canonical(name) for name in (*self.problem.design, *self.problem.parameters)}
        outputs = {
            canonical(name): leaves("output", at)
            for name, at in output_places(self.evaluator.layout).items()
            if canonical(name) not in reserved and canonical(name) not in self.evaluator.used.gaps
        }
        self._warn_of_pairs(outputs)
        if self.problem.model is None:
            return outputs
        for name in self.problem.responses:
            if canonical(name) in outputs:
                raise ProblemError(
                    f"responses.{name}: the model returns this name too. Rename one."
                )
        known = self.space.names() | outputs
        return outputs | bind_responses(self.problem.responses, known, self.space)

    def _warn_of_pairs(self, outputs: Mapping[str, Array]) -> None:
        """A model that wants one number may take a pair without complaint, and give two of each."""
        fixed = {n: v for n, v in self.space.constants.items() if n in self.problem.inputs}
        are_all_pairs = all(terms.shape == (2,) for terms in outputs.values())
        has_arrays = any(at.ndim for at in self.space.places.values())
        if are_all_pairs and not has_arrays and (hint := pair_hint(fixed)):
            self.warn(f"Each response has two values, and none for what lies between.{hint}")

    def is_steady(self, output: Term) -> bool:
        """Whether an output depends on the design alone. It takes two runs to tell."""
        if isinstance(model := self.problem.simulator, FormulaModel):
            return not any(map(self.space.is_random, model.outputs[output.value].parts("point")))
        if self.is_by_hand or self.is_offline:
            return not self._has_scattered(output)
        u = quasi_normal(2, self.space.count, self.same_rng())
        points = np.vstack([self.first.centre, self.first.points(u)])
        self.run(points)
        return not self._varies_among(points, output)

    def _varies_among(self, points: Array, output: Term) -> bool:
        """The replacement of a lost run lies at another design, so it does not count."""
        is_own = ~self.evaluator.are_stood_in_for(self.arguments(points))
        return _varies(self.recorded(points)[is_own, output.value])

    def is_plain_value(self, mean: Term) -> bool:
        """Whether it is a mean only as rbdo made it one, so that nobody asked for rare losses."""
        if self.binder.steady.issuperset(mean.args[0].parts("output")):
            return True
        objective = self.problem.objective
        own = self.binder.summary(objective or "0").item().parts("mean") if self.is_restated else ()
        return self.is_restated and unmarked(mean) not in own

    def require_steady(self, points: Array) -> None:
        """Refuse runs at one design that show scatter in an output which a formula takes as steady."""
        for output in self.binder.steady if len(points) else ():
            if (
                self._has_scattered(output)
                if self.is_by_hand
                else self._varies_among(points, output)
            ):
                self.binder.refuse_scatter(output)

    def _has_scattered(self, output: Term) -> bool:
        """Whether the runs at hand differ in an output, by more than rounding, at any one design."""
        runs = self.training() if self.is_offline else self.evaluator.history
        x, y = runs.x, runs.y
        designs: dict[bytes, list[float]] = {}
        for fixed, value in zip(x[:, self.arguments.random :], y[:, output.value], strict=True):
            designs.setdefault(fixed.tobytes(), []).append(value)
        return any(_varies(np.array(values), _ROUNDED) for values in designs.values())

    @cached_property
    def binder(self) -> "_NotingBinder":
        return _NotingBinder(self)


def _varies(values: Array, noise: float = _SOLVER_NOISE) -> bool:
    finished = values[~np.isnan(values)]
    return not np.allclose(finished, finished[:1], rtol=noise, atol=0)


class _NotingBinder(Binder):
    """Tells the evaluator of each output that a formula reads, so that none with a gap is read.

    In the goal, an output with no scatter may stand outside a statistic, and is its own mean.
    Those are `steady`.
    """

    def __init__(self, study: Study) -> None:
        super().__init__(study.space.names() | study.responses, study.space.is_random)
        self._problem, self._used = study.problem, study.evaluator.used
        self._study, self._is_goal, self._is_asked = study, False, False
        self.steady: set[Term] = set()

    def summary(self, text: str, tree: Node | None = None) -> Array:
        limits = self._problem.subject_to
        self._is_goal = text in (*self._problem.objectives, *limits) or any(
            text in compared_sides(limit) for limit in limits
        )
        self._is_asked = True
        try:
            return super().summary(text, tree)
        finally:
            self._is_asked = False

    def per_run(self, part: Term) -> Term:
        """A question that comes after the study gets no new output, as no surrogate would have it."""
        return self._study.reduced(super().per_run(part), self._is_asked)

    def per_design(self, part: Term) -> Term:
        steady = [
            one for one in part.parts("output") if self._is_goal and self._study.is_steady(one)
        ]
        self.steady.update(steady)
        return super().per_design(substitute(part, {one: term("mean", one) for one in steady}))

    def look_up(self, name: str) -> Array:
        if name in self._problem.outputs_read([Node("name", value=name)]):
            self._used.add(name)
        return super().look_up(name)


class ProblemFound(BaseException):
    """Ends a script at its first study, when only its problem is wanted."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem


_looking = ContextVar("looking", default=False)


@contextmanager
def only_looking() -> Iterator[None]:
    token = _looking.set(True)
    try:
        yield
    finally:
        _looking.reset(token)


def require_problem(problem: Any) -> None:
    if _looking.get():
        raise ProblemFound(problem)
    if not isinstance(problem, Problem):
        raise ProblemError(
            f"Expected an rbdo.Problem, not {problem!r}. rbdo.load() opens a file or a packaged name."
        )
