"""How well the families fit an input's measurements, and what each would have answered."""

from dataclasses import dataclass


@dataclass(frozen=True)
class FamilyFit:
    """One family. Its `aic` is counted from that of the best one.

    `quantiles` go with the `curve_ranks` of its DataFit. `answers` are formulas on the surrogate,
    with this family in the input's place.
    """

    name: str
    aic: float
    quantiles: list[float]
    answers: dict[str, float]


@dataclass(frozen=True)
class Fewness:
    """What it means that the values of all the fitted inputs are few. All of it is an estimate.

    `answers` are formulas on the surrogate: as the study took the inputs, by their predictive laws,
    and by those of twice as many values that scatter alike. Of a solve, `cost` is the objective's
    change from the first to the second, and `saving` its change from the second to the third.
    """

    answers: dict[str, list[float]]
    cost: float | None = None
    saving: float | None = None


@dataclass(frozen=True)
class DataFit:
    """Some of an input's `count` values in order, with their `ranks` as standard normal values.

    `families` starts with the one that the study used. Its rivals follow. The `count`
    includes the `censored` values, which are not among `values`. `fewness` is the same for each input.
    """

    input: str
    count: int
    values: list[float]
    ranks: list[float]
    curve_ranks: list[float]
    families: list[FamilyFit]
    censored: int = 0
    is_uncertain: bool = False
    fewness: Fewness | None = None
