"""The parts that results are made of."""

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeVar

from rbdo.arrays import Array

_Key = TypeVar("_Key")
_Item = TypeVar("_Item")
_ELEMENT = re.compile(r" ?\[[\d, ]+\]$")


class LazyMapping(Mapping[_Key, _Item]):
    """A mapping that is worked out when it is first read."""

    def __init__(self, compute: Callable[[], dict[_Key, _Item]]) -> None:
        self._compute = compute

    @cached_property
    def _values(self) -> dict[_Key, _Item]:
        return self._compute()

    def __getitem__(self, name: _Key) -> _Item:
        return self._values[name]

    def __iter__(self) -> Iterator[_Key]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def __repr__(self) -> str:
        return repr(self._values)

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (self._values,)


@dataclass(frozen=True)
class Estimate:
    """One formula at one design. For a formula of arrays, `value` and `error` are arrays.

    `gradient` holds the total derivative by each design variable, and by "x.mean" and "x.std" of
    each input with the other held. `error` is half a 95 % interval, or None; it covers the
    surrogate's error only if `trusted`, which means that the model itself confirmed the value.

    A probability or a `beta` also has, by input, its `design_point`, which is the likeliest point
    on the surrogate's limit state, and `importance` shares that sum to 1. Both are empty if there
    is no surrogate, or if it shows no such event. Its `partial_factors` are each input's value
    there over its mean, unless that is 0. With several conditions, `modes` has the probability of
    each alone, by its text. These are the surrogate's estimates, which the model has not checked.

    With an `Interval`, `value` is the greatest over it and `least` the least. `worst_case` gives
    each interval's value at the greatest, and all else describes that case.
    """

    value: Any
    error: Any
    trusted: bool
    gradient: Mapping[str, Any] = field(repr=False)
    design_point: Mapping[str, Any] = field(default_factory=dict, repr=False, compare=False)
    importance: Mapping[str, Any] = field(default_factory=dict, repr=False, compare=False)
    least: Any = field(default=None, repr=False)
    worst_case: Mapping[str, Any] = field(default_factory=dict, repr=False)
    modes: Mapping[str, float] = field(default_factory=dict, repr=False, compare=False)
    partial_factors: Mapping[str, Any] = field(default_factory=dict, repr=False, compare=False)


@dataclass(frozen=True)
class SobolIndices:
    """Shares of a response's variance: of each input alone, of each pair's interaction, and of each
    input with all its interactions."""

    first: dict[str, float]
    second: dict[tuple[str, str], float]
    total: dict[str, float]


@dataclass(frozen=True)
class Curve:
    """The probability that a response is at most each value in `at`, with its sampling error, its
    density, and its gradient (one row per value)."""

    at: Array
    probability: Array
    error: Array | None
    density: Array
    gradient: dict[str, Array]


@dataclass(frozen=True)
class ConstraintResult:
    """`value sense limit`, at the final design.

    `verdict` is "confirmed", "violated" or "unsettled", by the model itself. `interval` is a 95 %
    interval of `value`. `multiplier` is the objective's change per unit rise of the limit.
    A probability also has, by input, its `design_point`, the likeliest point on the limit state, and
    `importance` shares that sum to 1. Its price is in the result's `tables()["constraints"]`.
    Its `partial_factors` are each input's value at the design point over its mean, unless that is 0.
    With several conditions, `modes` has the probability of each alone, by its text. Both are the
    surrogate's estimates.
    With an `Interval`, all of this holds in its `worst_case`, which gives each interval's value.
    """

    formula: str
    value: float
    sense: str
    limit: float
    error: float | None
    interval: list[float] | None
    satisfied: bool
    verdict: str
    active: bool
    is_probability: bool
    multiplier: float | None = None
    design_point: Mapping[str, Any] = field(default_factory=dict, repr=False, compare=False)
    importance: Mapping[str, Any] = field(default_factory=dict, repr=False, compare=False)
    worst_case: Mapping[str, Any] = field(default_factory=dict, repr=False)
    modes: Mapping[str, float] = field(default_factory=dict, repr=False, compare=False)
    partial_factors: Mapping[str, Any] = field(default_factory=dict, repr=False, compare=False)


@dataclass(frozen=True)
class Iteration:
    """One major iteration, as the surrogate saw it, and the runs spent up to then."""

    iteration: int
    design: dict[str, Any]
    objective: float
    constraints: list[float]
    runs: int


@dataclass(frozen=True)
class Optimum:
    """Another local optimum that a global search met.

    Its `status` is "estimated" if only the surrogate gives it, and else that of a search there.
    """

    design: dict[str, Any]
    objective: float
    status: str


@dataclass(frozen=True)
class FailedRun:
    point: dict[str, Any]
    reason: str


@dataclass(frozen=True)
class Variable:
    """One scalar design variable."""

    name: str
    start: float
    lower: float | None
    upper: float | None


@dataclass(frozen=True)
class Provenance:
    """What it takes to repeat a study. `statement` holds the problem, section by section.

    `units` are by name, and by each formula whose unit follows from those.
    """

    title: str
    statement: dict[str, dict[str, str]]
    variables: list[Variable]
    method: str
    driver: str | None
    seed: int
    versions: dict[str, str]
    seconds: float
    units: dict[str, str] = field(default_factory=dict)

    @property
    def has_model(self) -> bool:
        """Whether there is more than formulas, so that runs mean anything."""
        return self.statement.get("model", {}).get("model") != "formulas"

    def unit(self, name: str) -> str:
        """Of a name, an element of it, or a formula; "" if none is known."""
        return self.units.get(name) or self.units.get(_ELEMENT.sub("", name), "")
