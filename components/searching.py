"""A search in which an OpenMDAO driver makes each step."""

from collections.abc import Callable
from typing import Any

from rbdo.arrays import Array
from rbdo.components.drivers import drive
from rbdo.optimization.subproblem import Subproblem
from rbdo.postprocess.rivals import result_with_rivals
from rbdo.problem.inputs_at_design import InputsAtDesign
from rbdo.problem.problem import Problem
from rbdo.results.outcome import Outcome, Result
from rbdo.study.goal import Goal
from rbdo.workflow.optimizing import Task, optimum
from rbdo.workflow.reach import PlainRisks, checked_for_reach
from rbdo.workflow.session import Session

Whole = Callable[[Result], Outcome]
"""Makes the whole outcome of one result, as a sweep does of its latest point."""


def searched(
    session: Session,
    driver: str,
    start: InputsAtDesign,
    new_group: Callable[[Problem], Any],
    task: Task,
    whole: Whole = lambda own: own,
    plain: PlainRisks | None = None,
) -> Result:
    """The best design from `start`. Each step is a new DesignGroup under the named driver."""

    def step(subproblem: Subproblem) -> tuple[Array, bool]:
        group = new_group(session.study.problem)
        group._step = subproblem
        return drive(driver, group)

    found = optimum(session, step, driver, start, whole, task)
    return result_with_rivals(
        checked_for_reach(found, session, plain),
        lambda: Goal.of(session.study).with_known(session.initial),
        session.interrupted,
    )
