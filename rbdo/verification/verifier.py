"""What a verifier does, and the evidence that it keeps from round to round."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np

from rbdo.acquisition.rule import Batch
from rbdo.arrays import Array
from rbdo.estimators.verified import VerifiedEstimate
from rbdo.formulas.terms import Term
from rbdo.problem.inputs_at_design import InputsAtDesign
from rbdo.problem.space import Space
from rbdo.statistics.pooling import BatchEstimate
from rbdo.statistics.prediction import Estimates, Prediction


@dataclass(frozen=True)
class Residuals:
    """A statistic's true less its predicted operand, at one round's runs (n,) near a design."""

    inputs: InputsAtDesign
    values: Array


@dataclass(frozen=True)
class Sample:
    """The `points` (n, width) of the runs of a stochastic model that were drawn at a design."""

    inputs: InputsAtDesign
    points: Array


@dataclass(frozen=True)
class Resample:
    """The estimates from a fresh sample of the model, at a design."""

    inputs: InputsAtDesign
    estimates: Mapping[Term, VerifiedEstimate]


@dataclass(frozen=True)
class Evidence:
    """What fresh runs showed, each time before the surrogate had learnt from them."""

    probe_points: Array
    """The exploration runs so far, as points (n, width)."""
    missed_modes: Array
    """The latest probes that the surrogate has yet to learn a mode from, as normals (n, inputs)."""
    batches: Mapping[Term, tuple[BatchEstimate, ...]] = field(default_factory=dict)
    residuals: Mapping[Term, tuple[Residuals, ...]] = field(default_factory=dict)
    """The latest, for each combination of the discrete variables that the model reads."""
    comparisons: Mapping[Term, Array] = field(default_factory=dict)
    """The true and the predicted operand (2, n) at the latest draw."""
    resample: Resample | None = None
    samples: Mapping[Term, tuple[Sample, ...]] = field(default_factory=dict)

    @classmethod
    def none(cls, space: Space) -> "Evidence":
        return cls(np.empty((0, space.width)), np.empty((0, space.count)))

    def with_probe_points(self, points: Array) -> "Evidence":
        return replace(self, probe_points=np.vstack([self.probe_points, points]))

    def only_probes(self) -> "Evidence":
        """What holds for any other statistics of the same model."""
        return Evidence(self.probe_points, self.missed_modes[:0])


class Verifier(Protocol):
    """A frozen dataclass whose fields are its tuning. All that it remembers is in the `Evidence`."""

    def update(self, evidence: Evidence, prediction: Prediction, batch: Batch) -> Evidence:
        """Take in a batch that has been run, against the prediction that it was chosen for."""

    def estimates(self, evidence: Evidence, prediction: Prediction, converged: bool) -> Estimates:
        """An interval for each statistic. Doubts are looked for only if the design has converged."""

    def final(self, prediction: Prediction, estimates: Estimates) -> Estimates:
        """The estimates after any test that is made only once, at the end. It may cost runs."""

    def comparisons(self, evidence: Evidence, prediction: Prediction) -> Mapping[Term, Array]:
        """True and predicted operands (2, n), for a report."""
