"""Run the loop so that it can be watched, killed and resumed."""

from collections.abc import Callable

from rbdo.loop.loop import Aim, converge
from rbdo.methods.method import Method
from rbdo.results.outcome import Outcome
from rbdo.study.study import Study
from rbdo.threads import one_thread
from rbdo.verification.cross_validation import settle
from rbdo.verification.fresh_runs import Evidence
from rbdo.workflow.checkpoint import Checkpoint
from rbdo.workflow.drafts import drafting


def pursue(
    study: Study, method: Method, aim: Aim, evidence: Evidence, draft: Callable[[], Outcome | None]
) -> None:
    """Meet the aim. `draft` gives the best outcome so far."""
    with one_thread():
        if study.is_offline:
            return settle(study, method, aim, evidence)
        with drafting(study, draft):
            return converge(study, method, aim, evidence, Checkpoint(study, method, aim, evidence))
