"""Run the loop so that it can be watched, killed and resumed."""

from collections.abc import Callable

from rbdo.analysis.checkpoint import Checkpoint
from rbdo.analysis.cross_validation import settle
from rbdo.analysis.drafts import drafting
from rbdo.confirmation.evidence import Evidence
from rbdo.loop import Aim, converge
from rbdo.methods.method import Method
from rbdo.results.outcome import Outcome
from rbdo.study.study import Study
from rbdo.threads import one_thread


def pursue(
    study: Study, method: Method, aim: Aim, evidence: Evidence, draft: Callable[[], Outcome | None]
) -> None:
    """Meet the aim. `draft` gives the best outcome so far."""
    with one_thread():
        if study.is_offline:
            return settle(study, method, aim, evidence)
        with drafting(study, draft):
            return converge(study, method, aim, evidence, Checkpoint(study, method, aim, evidence))
