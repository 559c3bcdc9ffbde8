"""All that the loop carries from one round to the next, beside the runs themselves."""

from dataclasses import dataclass
from typing import Any, Generic

from rbdo.loop.strategy import State
from rbdo.study.known import Retests
from rbdo.surrogate.forms import Forms
from rbdo.verification.verifier import Evidence

VERSION = 2
"""Rises with any change to what a `LoopState` holds or means. Older checkpoints are passed over."""


@dataclass(frozen=True)
class LoopState(Generic[State]):
    """A round follows from this and the runs alone, so a checkpoint is this record."""

    strategy: State
    evidence: Evidence
    forms: Forms
    """Those of the latest surrogate."""
    generator: dict[str, Any]
    """The state of the study's random numbers."""
    retests: Retests
    """Which of the user's known runs have been run again, or are due to be."""
    warnings: tuple[str, ...]
    version: int = VERSION
