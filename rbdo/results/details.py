"""What a report shows beyond the answer. All of it comes from the surrogate, at no model run."""

from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Histogram:
    """A response's density in the bins between `edges`, at the first and the final design."""

    response: str
    limits: list[float]
    edges: list[float]
    first: list[float] | None
    final: list[float]


@dataclass(frozen=True)
class Sensitivity:
    """A quantity's derivative by each input's mean and std, times that input's std."""

    quantity: str
    value: float
    is_probability: bool
    by_mean: list[float]
    by_std: list[float]


@dataclass(frozen=True)
class VarianceShares:
    """Each input's first-order and total Sobol index."""

    response: str
    first: list[float]
    total: list[float]


@dataclass(frozen=True)
class Comparison:
    """A quantity on the model and on the surrogate, at points that the surrogate had not seen.

    `scatter` is the quantity's own standard deviation.
    """

    quantity: str
    model: list[float]
    stand_in: list[float]
    scatter: float


@dataclass(frozen=True)
class Landscape:
    """The objective and some constraints over two design variables. An excess above 0 is broken."""

    x: list[float]
    y: list[float]
    objective: list[list[float]]
    excesses: dict[str, list[list[float]]]


@dataclass(frozen=True)
class Plane:
    """A limit state over two `inputs`, with the others at its design point.

    The `margin` on the grid is negative on the far side. `beyond` says which `runs` ended there.
    `coarse_runs` are those of a coarse model.
    """

    formula: str
    inputs: list[str]
    x: list[float]
    y: list[float]
    margin: list[list[float]]
    design_point: list[float]
    centre: list[float]
    runs: list[list[float]]
    beyond: list[bool]
    coarse_runs: list[list[float]] = field(default_factory=list)


@dataclass(frozen=True)
class Range:
    """A quantity's `values` over one interval, with any others in its worst case.

    `worst` is the interval's value there, and the quantity's as the model confirmed it.
    """

    quantity: str
    interval: str
    at: list[float]
    values: list[float]
    worst: list[float]
    limit: float | None
    is_probability: bool


@dataclass(frozen=True)
class Breakdown:
    """The `ways` in which a formula's event goes wrong, each with its probability alone.

    `risk` is that of the event or, if it `is_yield`, of its opposite. It `is_series` if any one of
    the ways is enough. `left_out` counts those that are less likely, and not listed.
    """

    formula: str
    risk: float
    is_yield: bool
    is_series: bool
    ways: dict[str, float]
    left_out: int = 0

    @property
    def noun(self) -> str:
        return "rejects" if self.is_yield else "failures"

    def share(self, way: str) -> float | None:
        """Of all failures, those in which it takes part. None if the ways do not account for them."""
        most, total = max(self.ways.values()), sum(self.ways.values())
        # The model has corrected the risk, and not the ways, so the two may disagree a little.
        if not self.is_series or not self.risk or (total < self.risk / 2 and not self.left_out):
            return None
        whole = max(self.risk if self.left_out else min(self.risk, total), most)
        return self.ways[way] / whole


@dataclass(frozen=True)
class Nominal:
    """A response with the inputs at their means, and the limits on it."""

    response: str
    value: float
    limits: list[float]


@dataclass(frozen=True)
class Deterministic:
    """The optimum with the inputs at their means, and no margin. `design` is flat.

    Unless it `is_exact` it is the surrogate's, and it `is_far` if it lies well outside the runs.
    """

    objective: float
    design: list[float]
    is_exact: bool
    is_far: bool


@dataclass(frozen=True)
class Details:
    """`left_out` counts the responses that a report has no room for.

    `bound_multipliers` has, for each design variable that lies on a bound, the objective's change
    per unit rise of that bound. `means` are the inputs', under "" and under each formula that has
    a worst case of its own. `indices` holds the reliability index behind each probability.
    If it `has_medians`, the `nominals` take some inputs at their medians.
    """

    inputs: list[str] = field(default_factory=list)
    histograms: list[Histogram] = field(default_factory=list)
    sensitivities: list[Sensitivity] = field(default_factory=list)
    shares: list[VarianceShares] = field(default_factory=list)
    comparisons: list[Comparison] = field(default_factory=list)
    landscape: Landscape | None = None
    left_out: int = 0
    planes: list[Plane] = field(default_factory=list)
    bound_multipliers: dict[str, float] = field(default_factory=dict)
    ranges: list[Range] = field(default_factory=list)
    breakdowns: list[Breakdown] = field(default_factory=list)
    nominals: list[Nominal] = field(default_factory=list)
    has_medians: bool = False
    means: dict[str, dict[str, Any]] = field(default_factory=dict)
    indices: dict[str, float] = field(default_factory=dict)
    deterministic: Deterministic | None = None
