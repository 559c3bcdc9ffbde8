"""The state and the tuning of a search for the best design."""

from dataclasses import dataclass, field

from rbdo.estimators.verified import INCURABLE, Doubt
from rbdo.loop.codec import TRANSIENT
from rbdo.loop.strategy import StrategyState
from rbdo.optimization.iterate import WIDEST, Iterate
from rbdo.optimization.local_model import LocalModel, SamplingSettings, StepRecord
from rbdo.optimization.trust_region import TrustRegion, TrustRegionSettings


@dataclass(frozen=True, kw_only=True)
class SearchState(StrategyState):
    region: TrustRegion
    first_run: int
    """The runs that were spent before this search."""
    runs_before_check: int
    """And those before the design converged."""
    iterates: tuple[Iterate, ...] = ()
    """The designs that runs have been made at."""
    rounds: int = 0
    checks: int = 0
    """The rounds in which the design had converged."""
    steepest: float = 0.0
    """The objective's greatest change across the design's size, by any gradient so far."""
    origin: StepRecord | None = None
    target: StepRecord | None = None
    """The two ends of the last step, as the surrogate predicted them."""
    step_feasible: bool = True
    step_stationary: bool = True
    stuck: bool = False
    """Whether that step brought an infeasible design no nearer to feasible."""
    local: LocalModel | None = field(default=None, metadata=TRANSIENT)
    """The target, on the approximation that the step was made on."""


@dataclass(frozen=True)
class SearchSettings:
    """The defaults suit a surrogate that every run improves.

    Gains and costs are shares of the objective, over the tolerance: 0.004 is 0.02 % by default.
    """

    least_gain: float = 0.004
    """A step that gains less is not made."""
    least_resolved_gain: float = 0.0
    """Nor is one that gains less than this share of what the tolerance lets the objective be off."""
    takes_first_step: bool = False
    """Whether the first step is made whatever it gains, since no run has been spent on the start."""
    back_off_cost: float = 0.01
    """A wide interval is met by keeping further from the limit, if that costs less than this."""
    run_price: float = 2e-4
    """What a run is worth. An interval of n runs costs least in all if its back-off costs 2 n times
    this, as it narrows with their root. So both shares grow with the runs past the usual ones."""
    usual_runs: tuple[int, int] = (10, 6)
    """A base, and so many more for each argument: the runs by which a smooth model has converged."""
    growth_per_check: float = 1.0
    """They also grow by this factor with each check, as where runs do not improve the surrogate."""
    most_given_up: float = 0.1
    """The most that they grow to."""
    most_back_off_cost: float = 0.3
    """A design that gives up more is not called optimal."""
    backs_off_at_last: bool = False
    """Whether the last checks back off at any cost, to end safe even if not optimal."""

    most_rounds: int = 100
    most_checks: int = 30
    """With 0, the design stands unchecked as soon as it converges."""
    lasting_doubts: frozenset[Doubt] = INCURABLE
    """The search ends if one of these outlasts two checks."""

    widest_steering: float = WIDEST
    """Times the tolerance. An estimate with a wider interval does not correct the surrogate."""
    minor_error: float = 0.3
    """Of what the limits' errors cost. An objective that errs less gets no runs until it converges."""
    keeps_corrections: bool = False
    """Whether corrections last from round to round, as they must where refits ignore the runs."""
    region_outgrows_noise: bool = True
    projects_short_steps: bool = True
    """Whether even a step as short as a projection is replaced by one."""
    sees_scatter: bool = True
    """False for a linear surrogate, on which no shift of a mean changes a variance."""

    held_back: float = 3
    """A step that the trust region cut short would have gained so many times more."""
    promising: float = 10
    """Times the least gain. After a step that gains less, the driver tries another box."""
    nearly_converged: float = 0.2
    """After a step that gains less, the next is mostly a projection."""
    stuck: float = 0.01
    """The share of its violation that an infeasible design must shed in a step."""
    sampling: SamplingSettings = field(default_factory=SamplingSettings)
    trust_region: TrustRegionSettings = field(default_factory=TrustRegionSettings)


FOR_A_FIXED_SURROGATE = SearchSettings(
    least_gain=0.02,
    most_given_up=0.2,
    growth_per_check=3.0,
    run_price=0,
    backs_off_at_last=True,
    most_checks=6,
    lasting_doubts=INCURABLE | {Doubt.MISSED_MODE},
    widest_steering=1e9,  # more runs would hardly narrow an interval
    keeps_corrections=True,
    region_outgrows_noise=False,
    projects_short_steps=False,
    sampling=SamplingSettings(lines=256, keeps_regions_within=0.0, is_rough=False),
)
"""Where the runs that verify a design do not improve the surrogate, or there is none."""

FOR_NOISE = SearchSettings(
    most_given_up=0.02,
    lasting_doubts=INCURABLE | {Doubt.MISSED_MODE},
    sampling=SamplingSettings(is_rough=False),
)
"""For a stochastic model. Its many runs must not pass for a reason to give up more objective."""
