"""The objective and the constraints, as stated and in the form that suits a driver."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import optimize

from rbdo.arrays import Array
from rbdo.errors import ProblemError, located
from rbdo.formulas.binding import each
from rbdo.formulas.kinks import hedged, kinks_of
from rbdo.formulas.syntax import canonical, quoted
from rbdo.formulas.terms import (
    LEAVES,
    Term,
    constant,
    difference,
    differentiate,
    evaluate,
    statistics_of,
    substitute,
    term,
)
from rbdo.problem.design import element_names
from rbdo.problem.problem import Problem, comparisons
from rbdo.study.cases import Case
from rbdo.study.study import Study

MOST_LIMITS = 10_000
_MIRRORED = {"<=": ">=", ">=": "<=", "==": "=="}


@dataclass(frozen=True, eq=False)
class Constraint:
    """One scalar comparison, `left sense right`. A `copy_of` another follows a second worst case."""

    formula: str
    left: Term
    sense: str
    right: Term
    copy_of: int | None = None

    @cached_property
    def excess(self) -> Term:
        """Above zero where an inequality is broken."""
        sides = (self.right, self.left) if self.sense == ">=" else (self.left, self.right)
        return difference(*sides)

    @cached_property
    def level(self) -> float | None:
        """The reliability index at which the constraint binds, if it limits a single one."""
        if not _only_index(self.excess):
            return None
        ends = _at_index(self.excess, -9.0), _at_index(self.excess, 9.0)
        if not ends[0] * ends[1] < 0:
            return None
        return float(
            optimize.brentq(lambda index: _at_index(self.excess, index), -9, 9, xtol=1e-12)
        )

    @cached_property
    def driven(self) -> Term:
        """What the driver keeps below zero: an index or a logarithm, never a raw probability."""
        if self.level is not None:
            gap = difference(constant(self.level), self.excess.parts("beta")[0])
            return gap if _at_index(self.excess, 9.0) < 0 else term("negative", gap)
        positive_limit = self.right.op == "constant" and self.right.value > 0
        if self.left.parts("chance") and self.sense == "<=" and positive_limit:
            ratio = term("divide", self.left, self.right)
            return term("log", term("max", ratio, constant(1e-300)))
        return self.excess

    @cached_property
    def response_limit(self) -> tuple[Term, float] | None:
        """Where a limit on one response's mean, quantile, cvar or mean plus deviations lies."""
        leaves = self.excess.parts(*LEAVES)
        if {leaf.op for leaf in leaves} - {"variance"} not in ({"mean"}, {"quantile"}, {"cvar"}):
            return None

        def excess_at(value: float) -> float:
            return evaluate(self.excess, lambda leaf: np.float64(value * (leaf.op != "variance")))

        at = [excess_at(value) for value in (0.0, 1.0, 2.0)]
        straight = at[1] != at[0] and np.isclose(at[2] - at[1], at[1] - at[0])
        alone = len({leaf.args[0] for leaf in leaves}) == 1
        return (leaves[0].args[0], float(at[0] / (at[0] - at[1]))) if straight and alone else None

    @property
    def is_probability(self) -> bool:
        return self.left.op == "chance" and _only_index(self.left)


@dataclass(frozen=True)
class Goal:
    """`sign` is -1 when the objective is maximised.

    A driver keeps clear of a steep kink in the objective, by its statistics' `errors`. In a
    trade-off the objective is some compromise between the two `objectives`.
    """

    objective: Term
    sign: float
    constraints: list[Constraint]
    errors: Mapping[Term, float] = field(default_factory=dict)
    objectives: tuple[Term, ...] = ()
    cases: tuple[Case, ...] = ()

    @classmethod
    def of(cls, study: Study) -> "Goal":
        problem = study.problem
        _require_objective(problem)
        with located(problem.sense):
            objectives = tuple(_objective(study, text) for text in problem.objectives)
        with located("subject_to"):
            constraints: list[Constraint] = []
            for text in problem.subject_to:
                constraints += _constraints(study, text, len(constraints))
        goal = cls(objectives[0], 1.0 if problem.maximize is None else -1.0, constraints)
        if len(objectives) > 1:
            goal = replace(goal, objective=term("add", *objectives), objectives=objectives)
        if study.evaluator.tolerant and not study.evaluator.skips:
            _require_failure_conditions(goal, problem.objectives)
        return goal

    @property
    def formulas(self) -> list[Term]:
        sides = (side for c in self.constraints for side in (c.left, c.right))
        return [self.objective, *self.objectives, *sides]

    @property
    def stated(self) -> tuple[Term, ...]:
        """The one or two objectives, as the user wrote them."""
        return self.objectives or (self.objective,)

    @cached_property
    def equalities(self) -> Array:
        return np.array([constraint.sense == "==" for constraint in self.constraints], dtype=bool)

    @cached_property
    def statistics(self) -> list[Term]:
        return statistics_of(self.formulas)

    @cached_property
    def kinks(self) -> list[Term]:
        """Where the objective or a constraint switches between smooth formulas."""
        return kinks_of([self.driven[0], *self.formulas[1 + len(self.objectives) :]])

    @cached_property
    def driven(self) -> list[Term]:
        """The objective to minimise, then each constraint, as the driver sees them."""
        first = hedged(self.objective, self.errors) if self.errors else self.objective
        return [self.minimised(first), *(c.driven for c in self.constraints)]

    def minimised(self, objective: Term) -> Term:
        """What falls as an objective gets better."""
        return term("multiply", constant(self.sign), rising_with(objective))

    def worst_copies(self, value: Callable[[Term], float]) -> list[int]:
        """For each stated constraint, the place of its copy that is nearest to breaking."""
        found = [k for k, c in enumerate(self.constraints) if c.copy_of is None]
        for k, c in enumerate(self.constraints):
            if c.copy_of is not None and value(c.driven) > value(
                self.constraints[found[c.copy_of]].driven
            ):
                found[c.copy_of] = k
        return found

    def worst_objective(self, value: Callable[[Term], float]) -> list[Term]:
        """The statistics of the objective's worst case, if it has one."""
        own = [case.formula for case in self.cases if not case.row]
        return statistics_of([max(own, key=value)] if own else self.stated)

    @cached_property
    def levels(self) -> dict[Term, float]:
        """The index at which each statistic binds, for those that only one limit reads."""
        readers = [*self.stated, *(c.excess for c in self.constraints)]
        uses = Counter(part for reader in readers for part in reader.parts("beta"))
        found = {
            c.excess.parts("beta")[0]: c.level for c in self.constraints if c.level is not None
        }
        return {statistic: level for statistic, level in found.items() if uses[statistic] == 1}

    def with_known(self, known: Mapping[Term, Term]) -> "Goal":
        """The goal with the values of its `initial(...)` parts filled in."""
        constraints = [
            replace(c, left=substitute(c.left, known), right=substitute(c.right, known))
            for c in self.constraints
        ]
        objectives = tuple(substitute(objective, known) for objective in self.objectives)
        return Goal(substitute(self.objective, known), self.sign, constraints, {}, objectives)


def rising_with(formula: Term) -> Term:
    """The formula or, for a probability, what is made of its index and so never levels off."""
    if _only_index(formula) and formula.parts("chance"):
        steps = np.diff([_at_index(formula, index) for index in range(-5, 6)])
        if abs(np.sign(steps).sum()) == len(steps):
            return term("multiply", constant(np.sign(steps[0])), formula.parts("beta")[0])
    return formula


def require_goal(problem: Problem) -> None:
    """For a study that finds one best design."""
    _require_objective(problem)
    if len(problem.objectives) > 1:
        raise ProblemError(
            "There are two objectives, so no one design is best. Use rbdo.front, or the command "
            "rbdo front, for the trade-off. Or limit one of them under subject_to."
        )
    fixed = {canonical(name) for name in (*problem.design, *problem.space.constants)}
    for text in problem.subject_to if problem.space.intervals else ():
        if any(
            link.kind == "==" and set(link.names()) - fixed - {"pi"} for link in comparisons(text)
        ):
            raise ProblemError(
                f"{quoted(text)} cannot hold for every value of an interval. Make it a limit, or "
                "solve it inside the model, as the driver's states= does."
            )


def require_trade_off(problem: Problem) -> None:
    _require_objective(problem)
    if len(problem.objectives) < 2:
        raise ProblemError(
            f'A front needs two objectives, as in {problem.sense} = ["mean(y)", "std(y)"]. '
            "For one, use solve."
        )


def _require_objective(problem: Problem) -> None:
    if problem.objective is None:
        raise ProblemError(
            "There is nothing to optimise. Give minimize or maximize, or use analyze."
        )
    if not (problem.space.design.lower < problem.space.design.upper).any():
        raise ProblemError("No design variable can move. Add one, with lower below upper.")


def _require_failure_conditions(goal: Goal, objectives: Sequence[str]) -> None:
    """Refuse a goal that a likelier condition would serve, since failed runs make it likelier."""
    stated = [*zip(objectives, map(goal.minimised, goal.stated), strict=True)]
    stated += [(c.formula, c.excess) for c in goal.constraints]
    for text, formula in stated:
        rates = differentiate(formula, lambda leaf: np.float64(1.0))
        if any(rate > 0 for leaf, rate in rates.items() if leaf.op == "beta"):
            raise ProblemError(
                f"A failed run counts as meeting a condition, so {quoted(text)} would take it as "
                "safe. State the chance of failure instead, as in probability(g < 0) <= 0.001."
            )


def _objective(study: Study, text: str) -> Term:
    if (found := study.binder.summary(text)).size != 1:
        raise ProblemError(f"{quoted(text)} is an array. Take its sum().")
    return found.item()


def _constraints(study: Study, text: str, earlier: int) -> list[Constraint]:
    found, links = list[Constraint](), comparisons(text)
    for number, link in enumerate(links, 1):
        left, right = (study.binder.summary(text, side) for side in link.children)
        pairs = each(lambda *sides: sides, left, right)
        if (count := earlier + len(found) + pairs.size) > MOST_LIMITS:
            raise ProblemError(
                f"With {quoted(text)} there are {count:,} limits, and rbdo can follow "
                f"{MOST_LIMITS:,}. Let the model return the worst of each group of elements, or "
                "limit the chance that any fails, as in probability(max(usage) > 1) <= 0.001."
            )
        label = text if len(links) == 1 else f"{text} (part {number})"
        labels = element_names(label + ", element " * bool(pairs.shape), pairs.shape)
        for name, (one, other) in zip(labels, pairs.flat, strict=True):
            sense = link.kind[0] + "="
            if one.op == "constant" or (statistics_of([other]) and not statistics_of([one])):
                one, sense, other = other, _MIRRORED[sense], one
            found.append(Constraint(name, one, sense, other))
            if found[-1].is_probability and other.op == "constant" and found[-1].level is None:
                raise ProblemError(
                    f"In {quoted(text)}: the limit of a probability lies strictly between 0 and 1, "
                    "such as 0.001 for one in a thousand."
                )
    return found


def _only_index(formula: Term) -> bool:
    return [leaf.op for leaf in formula.parts(*LEAVES)] == ["beta"]


def _at_index(formula: Term, index: float) -> float:
    return float(evaluate(formula, lambda leaf: np.float64(index)))
