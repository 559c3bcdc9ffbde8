"""The one loop behind `analyze`, `solve` and `sweep`, for every method."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Protocol

import numpy as np

from rbdo.acquisition.verification_samples import NARROW, next_runs
from rbdo.errors import OutOfRuns
from rbdo.estimators.verified import VerifiedEstimate
from rbdo.formulas.terms import Term
from rbdo.methods.method import Method
from rbdo.problem.inputs_at_design import InputsAtDesign
from rbdo.statistics.prediction import Prediction
from rbdo.study.approximation import Approximation
from rbdo.study.progress_report import ProgressReport
from rbdo.study.study import Study
from rbdo.verification.fresh_runs import Evidence

Findings = Mapping[Term, VerifiedEstimate]


class Aim(Protocol):
    """What a study is after: statistics at a design that is held, or the best design.

    It has `settled` if the design has stopped moving, so that runs are to confirm it and not only
    to steer. It is `closing` if the next round may settle. Each round calls `move` and then
    `is_met`; `standing` and `needs` rest on what those two leave.
    """

    statistics: list[Term]
    inputs: InputsAtDesign
    settled: bool
    closing: bool

    @property
    def travel(self) -> float:
        """The share of its size by which a design variable may soon move. 0 if it is held."""

    def move(self, approximation: Approximation, evidence: Evidence) -> Prediction:
        """Go to the next design, with no run, and predict the statistics there."""

    def is_met(self, findings: Findings) -> bool:
        """Whether to stop: all is within tolerance, or more runs would not help."""

    def needs(self, findings: Findings) -> Mapping[Term, float]:
        """The statistics that want runs, and by what factor each interval must narrow."""

    def standing(self, findings: Findings) -> ProgressReport:
        """What to tell the user."""


class Checkpoints(Protocol):
    """A round on a surrogate that learns follows from the last checkpoint and the runs alone."""

    def save(self) -> None: ...

    def restore(self) -> bool: ...


def converge(
    study: Study, method: Method, aim: Aim, evidence: Evidence, checkpoints: Checkpoints
) -> None:
    """Run the model until the aim is met. Raises OutOfRuns if the budget ends first."""

    def approximate() -> Approximation:
        return method.approximate(study, aim.inputs, aim.statistics, moving=bool(aim.travel))

    if not checkpoints.restore():
        with suppress(OutOfRuns):  # the runs that there are still give an answer
            study.run_what_fits(method.first_points(study, aim.inputs, aim.travel))
    approximation = approximate()
    while True:
        prediction = aim.move(approximation, evidence)
        findings = evidence.findings(prediction, probed=aim.settled)
        if aim.is_met(findings):
            return
        study.progress.report(aim.standing(findings), study.evaluator)

        # Runs confirm nothing until a surprise is followed up, so only idle workers get any.
        width = method.width(study)
        needs = {} if len(evidence.surprises) and width <= NARROW else aim.needs(findings)
        plan = next_runs(prediction, findings, needs, aim.settled, aim.closing, width)
        lessons = method.lessons(prediction, plan, evidence.surprises, aim.travel)
        study.run_what_fits(np.vstack([aim.inputs.points(plan.u), lessons]), plan.only_confirm)
        evidence.add(prediction, plan)  # before the refit, while these runs are still unseen

        if approximation.learns:
            approximation.review()
            checkpoints.save()
            approximation = approximate()
        elif not (aim.settled or approximation.covers(aim.inputs)):
            approximation = approximate()
