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
class DataFit:
    """Some of an input's `count` values in order, with their `ranks` as standard normal values.

    `families` starts with the one that the study used. Its rivals follow.
    """

    input: str
    count: int
    values: list[float]
    ranks: list[float]
    curve_ranks: list[float]
    families: list[FamilyFit]
