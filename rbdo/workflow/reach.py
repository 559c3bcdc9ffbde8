"""Whether the scatter reaches what a solve claims about it.

An equality holds for the mean only. If it stands in for a solver, as in IDF, SAND or collocation,
its states are design variables, and the scatter that should pass through them is lost. A trim
condition has the same form, and only the user can tell the two apart.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import maximum_bipartite_matching

from rbdo.arrays import Array
from rbdo.errors import listed
from rbdo.formulas.syntax import quoted
from rbdo.formulas.terms import STATISTICS, Term
from rbdo.postprocess.provenance import spent
from rbdo.postprocess.run_table import run_table
from rbdo.results.outcome import Result
from rbdo.study.dependence import Dependence
from rbdo.study.goal import Goal
from rbdo.workflow.session import Session

PlainRisks = Mapping[str, bool]
"""The constraints that were given a risk, but are stated as plain limits since they do not scatter.

By formula, it holds whether the risk was for that constraint by name, and not for all.
"""

STATE_CURE = (
    "have it solved in each run: by ReliabilityDriver's option states=, by a solver such as "
    "om.NewtonSolver or, in dymos, by solve_segments"
)


@dataclass(frozen=True)
class _Row:
    """The objective or a constraint.

    `responses` are all that it reads. Of those whose risk or spread it asks for, the scatter reaches
    some if it `has_risk`, and misses those in `missed`.
    """

    name: str
    responses: list[Term]
    scatters: bool
    has_risk: bool
    missed: list[Term]
    is_equality: bool = False
    is_active: bool = True
    is_named: bool = True


def checked_for_reach(result: Result, session: Session, plain: PlainRisks | None = None) -> Result:
    """The result with warnings of scatter that is lost, and unconfirmed if a risk is lost with it.

    `plain` is given for a problem that was declared with no scatter in mind, as an OpenMDAO one is.
    """
    if result.status == "stopped" or not session.study.space.random:
        return result
    study, reach = session.study, _Reach(session, result, plain)
    doubt, warnings = reach.conclusions()
    result = replace(result, warnings=[*result.warnings, *warnings])
    if study.evaluator.runs > result.runs:
        result = replace(result, _table=run_table(study), **spent(study))
    if doubt and result.status == "optimal":
        return replace(result, status="unconfirmed", message=doubt)
    return replace(result, warnings=[*result.warnings, doubt]) if doubt else result


def idle_scatter(inputs: Iterable[str]) -> str:
    """The warning for inputs whose scatter changes nothing."""
    return (
        f"The scatter in {', '.join(inputs)} reaches no objective or constraint. Check that it is "
        "on the variables that the model reads, and that these are connected."
    )


class _Reach:
    def __init__(self, session: Session, result: Result, plain: PlainRisks | None) -> None:
        self._study = study = session.study
        goal = Goal.of(study)
        self._design = study.space.design.flat(result.design)
        may_run = bool(goal.equalities.any()) or not _shows_scatter(result)
        self._dependence = Dependence(study, self._design, may_run, session.interrupted)
        self._objective = self._row("the objective", goal.objective, False)
        self._constraints = []
        for stated, found in zip(goal.constraints, result.constraints, strict=True):
            text = stated.formula.partition(", element ")[0]
            named = (plain or {}).get(text)
            row = self._row(quoted(text), stated.excess, named is not None)
            is_equality = stated.sense == "=="
            self._constraints.append(
                replace(
                    row,
                    is_equality=is_equality,
                    is_active=found.active,
                    is_named=named is not False,
                )
            )
        self._is_bare = not any(row.has_risk for row in self._constraints)  # no risk is limited
        self._weighs_risk = bool(goal.objective.parts("beta", "quantile", "cvar"))
        if plain == {} and all(row.is_equality for row in self._rows if row.scatters):
            # With no risk at all, the scatter can only have been meant for the objective.
            self._objective = replace(self._objective, missed=self._objective.responses)

    @property
    def _rows(self) -> list[_Row]:
        return [self._objective, *self._constraints]

    def _row(self, name: str, formula: Term, is_at_risk: bool) -> _Row:
        responses, at_risk = formula.parts("point"), list[Term]()
        for statistic in formula.parts(*STATISTICS):
            parts = statistic.args[0].parts("below", "not_above") or [statistic.args[0]]
            responses += parts
            at_risk += parts * (statistic.op != "mean")
        at_risk = responses if is_at_risk else at_risk
        reached = set(filter(self._dependence.scatters, responses))
        missed = [response for response in at_risk if response not in reached]
        return _Row(name, responses, bool(reached), len(missed) < len(at_risk), missed)

    def conclusions(self) -> tuple[str | None, list[str]]:
        """Why the design cannot be confirmed, if it cannot, and the warnings."""
        rows = self._rows
        if not (any(row.scatters for row in rows) or self._study.evaluator.failed):
            return None, [
                f"This is the deterministic design. {idle_scatter(self._study.space.random)}"
            ]
        idle = self._dependence.unread([response for row in rows for response in row.responses])
        warnings = [idle_scatter(idle)] if idle else []
        if doubt := self._lost_risk():
            return doubt, warnings
        return None, [*warnings, *self._of_equalities(), *self._of_means(), *self._of_missed()]

    def _lost_risk(self) -> str | None:
        """Of a risk that the scatter can reach only through design variables that equalities set."""
        # Where no risk is reached at all, an inequality that binds may stand for an equality.
        ties = [
            row
            for row in self._constraints
            if row.is_equality or (self._is_bare and row.scatters and row.is_active)
        ]
        missing = [row for row in self._rows if row.missed]
        if not (missing and any(tie.scatters for tie in ties)):
            return None
        steady = [] if self._objective.scatters else self._objective.responses
        *reads, by_objective = self._reads(
            [*(tie.responses for tie in ties), *(row.missed for row in missing), steady]
        )
        by_ties, by_missing = np.array(reads[: len(ties)]), np.array(reads[len(ties) :])
        sources = np.array([tie.scatters for tie in ties])
        chain = _chained(by_ties, sources)
        states = by_ties[chain].any(axis=0)
        is_trim = not self._is_bare and self._has_own_variables(
            by_ties[chain], by_missing.any(axis=0) | by_objective
        )
        lost = np.array([row.is_named or row.is_active or not is_trim for row in missing])
        lost &= (by_missing & states).any(axis=1)
        if not lost.any():
            return None
        read = by_missing[lost].any(axis=0) & states
        causes = sources & _chained(by_ties, (by_ties & read).any(axis=1))
        equalities = listed(ties[k].name for k in np.flatnonzero(causes))
        return (
            f"The scatter reaches {listed(missing[k].name for k in np.flatnonzero(lost))} only "
            f"through design variables that an equality or a binding limit sets: {equalities}. That "
            "holds for the mean only, so the scatter is lost, and the design may fail far more often "
            f"than stated. If it defines a state of the model, {STATE_CURE}. If instead "
            f"{listed(np.array(self._study.space.design.names)[read].tolist())} will stay as "
            "designed whatever the scatter, the design stands, and needs no such risk."
        )

    def _reads(self, groups: Sequence[Sequence[Term]]) -> list[Array]:
        """For each group of responses, the design variables that any of them depends on."""
        found = self._dependence.on_design([response for group in groups for response in group])
        ends = np.cumsum([len(group) for group in groups])
        return [np.asarray(part.any(axis=0)) for part in np.split(found, ends[:-1])]

    def _has_own_variables(self, by_ties: Array, taken: Array) -> bool:
        """Whether each equality can be met by a variable of its own, as lift is by an angle.

        One that is `taken` cannot serve, nor one at a bound, nor one that sets an input's scatter.
        """
        space, inputs = self._study.space.design, self._study.inputs_at(self._design)
        at_bound = np.isclose(self._design, [space.lower, space.upper], atol=0).any(axis=0)
        free = ~(taken | at_bound | inputs.natural_by_design.any(axis=(0, 1)))
        return bool(
            (maximum_bipartite_matching(sparse.csr_array(by_ties & free), "column") >= 0).all()
        )

    def _of_equalities(self) -> list[str]:
        """An equality on the only response, such as a target for its mean, passes nothing on."""
        ties = [row for row in self._constraints if row.is_equality and row.scatters]
        others = {one for row in self._rows if not row.is_equality for one in row.responses}
        if not ties or others <= {
            one for tie in ties for one in tie.responses if self._dependence.scatters(one)
        }:
            return []
        return [
            f"The equality {listed(tie.name for tie in ties)} scatters, and holds for the mean "
            "only. That is right for a trim or a target, whose variables stay as designed. If it "
            "defines a state of the model, as in IDF, SAND or collocation, the state's scatter is "
            f"lost, so that risks may be far too low and means off. Then {STATE_CURE}."
        ]

    def _of_means(self) -> list[str]:
        limits = [row for row in self._constraints if row.scatters and not row.is_equality]
        if not limits or self._weighs_risk or not self._is_bare:
            return []
        return [
            f"No risk is limited: {listed(row.name for row in limits)} holds for the mean only, "
            "and where it binds, it is broken about half the time. Limit the probability, as in "
            "probability(stress > 200) <= 0.001, or give ReliabilityDriver a risk."
        ]

    def _of_missed(self) -> list[str]:
        """One risk for all constraints may well cover some that have no scatter."""
        missed = [row for row in self._constraints if row.missed and not row.has_risk]
        if not (names := [row.name for row in missed if row.is_named or self._is_bare]):
            return []
        return [
            f"The scatter does not reach {listed(names)}, so its risk has no effect on the design. "
            "If it should, check which inputs that response reads."
        ]


def _shows_scatter(result: Result) -> bool:
    """Whether its numbers alone prove some scatter, as a sample's do."""
    limits = (0 < c.value < 1 if c.is_probability else c.error for c in result.constraints)
    return bool(result.objective_error) or any(limits)


def _chained(reads: Array, start: Array) -> Array:
    """The rows that are linked to those at the `start`, by a chain of shared columns."""
    while not np.array_equal(more := start | (reads & reads[start].any(axis=0)).any(axis=1), start):
        start = more
    return start
