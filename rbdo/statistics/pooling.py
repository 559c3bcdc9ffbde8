"""One estimate of a statistic from all the batches of fresh runs that were made near a design.

Each batch was drawn before its runs were seen, so it estimates its own surrogate's error, as far
as its candidates reach. Batches are averaged, weighted by their inverse variances. So no
run is spent twice. The interval is Student's, with the degrees of freedom of Satterthwaite (1946).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from rbdo.arrays import Array
from rbdo.estimators.value import Z95
from rbdo.estimators.verified import SLOPE_ERROR
from rbdo.problem.inputs_at_design import InputsAtDesign
from rbdo.statistics.settings import PoolingSettings

_MOST_FREEDOM = 1000  # degrees; past these Student's t is normal
_NORMAL_KURTOSIS = 3


@dataclass(frozen=True)
class BatchEstimate:
    """At the design `inputs`, the surrogate `predicted` a value, within a sampling `error`.

    Each run gave one of the `corrections`, whose scatter was `expected` to be so large. A control
    variate may have taken the variance `controlled` out of them.
    """

    inputs: InputsAtDesign
    predicted: float
    error: float
    corrections: Array
    expected: float
    controlled: float = 0.0

    @property
    def estimate(self) -> float:
        return self.predicted + float(self.corrections.mean())

    @property
    def variance(self) -> float:
        """Of one run's correction."""
        return float(self.corrections.var(ddof=len(self.corrections) > 1))

    @property
    def own_error(self) -> float:
        """Half its 95 % interval, by the scatter that was seen or that was expected."""
        scatter = np.sqrt((self.variance + self.expected**2) / 2)
        return float(Z95 * scatter / np.sqrt(len(self.corrections)))

    @property
    def freedom(self) -> float:
        """What its variance is worth. Few runs tell it where most corrections are nil, or one rules."""
        squares = (self.corrections / (np.abs(self.corrections).max() or 1.0)) ** 2
        telling = _NORMAL_KURTOSIS * squares.sum() ** 2 / (squares @ squares or 1.0)
        return float(min(len(squares) - 1, telling))


@dataclass(frozen=True)
class Pooled:
    """An estimate, half its 95 % interval, and how many of the latest runs that is worth."""

    estimate: float
    error: float
    runs: float


def pool(
    batches: Sequence[BatchEstimate],
    distances: Array,
    now: float,
    then: Array,
    is_relative: bool,
    room: float,
    settings: PoolingSettings,
) -> Pooled:
    """The estimate at a design where the latest surrogate gives `now`.

    At the batches' own designs, `distances` away, it gives `then`. Its change carries each batch
    over: as a ratio if the statistic `is_relative`, as a probability is, and else as a difference.
    `room` is the error that the tolerance allows.
    """
    counts = np.array([len(batch.corrections) for batch in batches])
    estimates, predicted, errors, seen, expected, freedoms = np.array(
        [[b.estimate, b.predicted, b.error, b.variance, b.expected**2, b.freedom] for b in batches]
    ).T
    ratios = now / then if is_relative else np.ones(len(then))
    changes = now * np.log(ratios) if is_relative else now - then
    shifts = 0.0 if is_relative else changes
    estimates, predicted = estimates * ratios + shifts, predicted * ratios + shifts
    # Surrogates improve. An early batch that scatters less than a later one was only lucky.
    seen = optimize.isotonic_regression(seen * ratios**2, weights=counts, increasing=False).x
    freedoms, priors = np.maximum(freedoms, 1), settings.prior_runs * (expected > 0)
    variances = (freedoms * seen + priors * expected * ratios**2) / (freedoms + priors)
    # Linearising errs by the whole of a residual, whichever model has measured it.
    whole = variances + ratios**2 * [batch.controlled for batch in batches]
    second_order = is_relative * whole / max(now, 1e-150)
    biases = np.sqrt(
        (settings.bias * (np.abs(estimates - predicted) + second_order)) ** 2
        + (SLOPE_ERROR * changes) ** 2
        + (Z95 * settings.drift * distances) ** 2 * variances[-1]
    )
    sampling = (errors * ratios / Z95) ** 2
    squares = (variances + (predicted - now) ** 2) / counts + sampling + (biases / Z95) ** 2
    weights = (squares.min() + 1e-300) / (squares + 1e-300)
    weights /= weights.sum()
    estimate, parts = float(weights @ estimates), weights**2 * (variances / counts + sampling)
    shares = parts / (parts.sum() or 1.0)
    freedom = 1 / max(shares**2 @ (1 / (freedoms + priors)), 1 / _MOST_FREEDOM)
    error = np.hypot(special.stdtrit(freedom, 0.975) * np.sqrt(parts.sum()), weights @ biases)
    # The latest surrogate has also learnt from probes, which no batch accounts for.
    unexplained = max(min(estimate, predicted[-1]) - now, now - max(estimate, predicted[-1]))
    error = max(error, unexplained * settings.covers_last_refit)
    passed = counts[seen + (estimates - predicted) ** 2 <= room**2].sum()
    runs = max(1 / (weights**2 @ (1 / counts)), passed * settings.counts_passed_runs)
    return Pooled(estimate, float(error), float(runs))
