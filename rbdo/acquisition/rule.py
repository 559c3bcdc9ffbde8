"""What an acquisition rule is given, what it returns, and how several make one batch."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from rbdo.arrays import Array
from rbdo.formulas.terms import Term
from rbdo.problem.inputs_at_design import InputsAtDesign
from rbdo.statistics.candidates import Draw
from rbdo.statistics.prediction import Estimates, Prediction

Needs = Mapping[Term, float]
"""The statistics that want runs, the most urgent first, and by what factor each interval must
narrow. 1 or less asks only for a test."""

NARROW = 8
"""A batch that is wider than this has room for runs that may prove needless."""


@dataclass(frozen=True)
class Request:
    """All that a rule may go by. Random numbers come from `prediction.study.rng`."""

    prediction: Prediction
    estimates: Estimates
    needs: Needs
    converged: bool
    """Whether the design has stopped moving, so that runs are to verify it and not only to steer."""
    nearly_converged: bool
    relative_radius: float
    """The share of its size by which a design variable may soon move; 0 if the design is fixed."""
    probe_points: Array
    """The exploration runs so far, as points (n, width)."""
    missed_modes: Array
    """Those of the last round that showed a mode which the surrogate lacked, as normals (n, inputs)."""
    at_once: int = 1
    """How many runs can go at once."""
    idle_rounds: int = 0
    """How many rounds have gone by since the last run."""


@dataclass(frozen=True)
class Control:
    """A larger draw, for the coarse model, at whole `points`. It is expected to leave this `share`
    of the surrogate's error."""

    draw: Draw
    points: Array
    share: float


@dataclass(frozen=True)
class Batch:
    """The runs of one round, by their purpose. Each of them also trains the next surrogate.

    All but `training_points` are standard normals (n, inputs) at the design `inputs`.
    """

    inputs: InputsAtDesign
    converged: bool
    probes: Array
    """They look for failure modes that the surrogate lacks."""
    training_points: Array
    """Whole points (n, width), so they may lie at other designs. They verify nothing."""
    coarse_points: Array
    """Whole points for the coarse model."""
    draws: Mapping[Term, Draw] = field(default_factory=dict)
    """They estimate the surrogate's error in a statistic."""
    approaches: Mapping[Term, Array] = field(default_factory=dict)
    """They only bound that error."""
    controls: Mapping[Term, Control] = field(default_factory=dict)
    """They make some of the draws more precise."""
    improves_surrogate: bool = True
    """Whether the surrogate has yet to improve, so that derivatives are worth their cost."""
    in_other_cases: int = 0
    """So many of the last training points explore the intervals."""

    @classmethod
    def empty(cls, inputs: InputsAtDesign, converged: bool) -> "Batch":
        points = np.empty((0, inputs.space.width))
        return cls(inputs, converged, np.empty((0, inputs.count)), points, points)

    def with_probes(self, u: Array) -> "Batch":
        """`u` are standard normals (n, inputs) at the batch's design."""
        return replace(self, probes=np.vstack([self.probes, u]))

    def with_training_points(self, points: Array) -> "Batch":
        """`points` are whole rows (n, width), as `inputs.points(u)` gives them at any design."""
        return replace(self, training_points=np.vstack([self.training_points, points]))

    @cached_property
    def samples(self) -> Array:
        """The draws and the approaches. Statistics that share a draw count it once."""
        draws = {id(draw.picks): draw for draw in self.draws.values()}
        return np.vstack(
            [self.probes[:0], *(draw.u for draw in draws.values()), *self.approaches.values()]
        )

    @property
    def u(self) -> Array:
        """All that lie at its design."""
        return np.vstack([self.probes, self.samples])

    @cached_property
    def points(self) -> Array:
        """All of its runs, the most needed first."""
        return np.vstack([self.inputs.points(self.u), self.training_points])

    def points_at(self, u: Array) -> Array:
        """Those of some of its `u`. Worked out anew they may round otherwise, and match no run."""
        return self.points[[self._rows[row.tobytes()] for row in u]]

    @cached_property
    def _rows(self) -> dict[bytes, int]:
        return {row.tobytes(): k for k, row in enumerate(self.u)}

    @property
    def without_derivatives(self) -> int:
        """How many of the first `points` need none."""
        return len(self.probes) if self.improves_surrogate else len(self.u)

    def testing(self, statistic: Term) -> Array:
        """The standard normals whose residuals say most about a statistic."""
        if statistic in self.draws:
            return self.draws[statistic].u
        return self.approaches.get(statistic, self.samples if len(self.samples) else self.probes)


class AcquisitionRule(Protocol):
    """A rule is a frozen dataclass whose fields are its tuning. It keeps no state, and runs nothing."""

    def propose(self, request: Request, batch: Batch) -> Batch:
        """The `batch` of the rules before it, with its own runs added."""


def next_batch(rules: Sequence[AcquisitionRule], request: Request) -> Batch:
    """Ask each rule in turn."""
    if len(request.missed_modes) and request.at_once <= NARROW:
        # Verification waits until that mode is learnt, unless a wide batch has room to spare.
        request = replace(request, needs={})
    batch = Batch.empty(request.prediction.inputs, request.converged)
    for rule in rules:
        batch = rule.propose(request, batch)
    return batch


@dataclass(frozen=True)
class OnceConverged:
    """A rule that waits for the design to converge, as where runs cannot improve the surrogate."""

    rule: AcquisitionRule

    def propose(self, request: Request, batch: Batch) -> Batch:
        return self.rule.propose(request, batch) if request.converged else batch
