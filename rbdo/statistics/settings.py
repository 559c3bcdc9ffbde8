"""The tuning that the statistics share. Lengths are in standard deviations of the inputs."""

from dataclasses import dataclass

ZONE = 1.0
"""How far a residual over a slope is believed to move the limit state."""
NEGLIGIBLE = 6.4
"""A probability beyond this reliability index, under 1e-10, needs only a bound."""
NEAR = 0.4
"""An index so little past its limit may truly break it."""
MOST_CUT = 10
"""A correction divides a probability or a variance by at most this, so that it stays positive."""
LOSS_RADIUS = 4.5
"""A moment is tested this far out, for losses as rare as three in a million."""
FLAT_RADIUS = 6.0
"""And this far, one in a billion, while no run has seen its response change."""


@dataclass(frozen=True)
class CandidateSettings:
    """How the candidates for a verification sample are laid out and weighted."""

    lines: int = 512
    """Whose crossings of the limit state are candidates."""
    nodes: tuple[int, ...] = (4096, 16_384, 65_536)
    """Of an importance rule. More are taken while few of them carry the expected error."""
    enough_nodes: int = 150
    defensive_share: float = 0.3
    """Of the draws, which ignore the surrogate's standard deviation in case that is wrong."""
    wrong_side: tuple[float, ...] = (0.3, 0.05, 0.003, 0.0)
    """The chance of a wrong sign within 1, 2 and 3 of the surrogate's deviations, and beyond."""


@dataclass(frozen=True)
class PoolingSettings:
    """How batches of fresh runs are combined into one interval."""

    prior_runs: float = 3
    """What the surrogate's own standard deviation weighs, beside the scatter that runs show."""
    bias: float = 0.1
    """Of a correction, and of its second-order term, since both rest on predicted slopes."""
    drift: float = 0.2
    """Of one run's error: how the mean error changes as the design moves one deviation."""
    covers_last_refit: bool = True
    """Whether an interval spans a change of the surrogate that no batch accounts for."""
    counts_passed_runs: bool = True
    """Whether runs that were each within tolerance count in full, however little they weigh."""


@dataclass(frozen=True)
class MissedModeSettings:
    """When a run shows a failure mode, or a loss, that the surrogate lacks."""

    clearance: float = 2 * ZONE
    """A larger error is no mere shift of a known limit state."""
    near_miss: float | None = 3.0
    """A safe run shows one too, if it lies that clearance beyond so many of the surrogate's own
    standard deviations. None where it states no deviation."""
