"""What a constraint costs: its multiplier, as a step that an engineer would think of."""

import math
from statistics import NormalDist
from typing import NamedTuple

from rbdo.results.parts import ConstraintResult
from rbdo.results.text import number


class Price(NamedTuple):
    """The objective's `change` for a `step` that tightens a constraint, to first order."""

    step: str
    change: float

    def share_of(self, objective: float) -> str:
        return f"{number(100 * abs(self.change / objective), 2)} %" if objective else ""

    def in_words(self, objective: float) -> str:
        way, share = "raises" if self.change > 0 else "lowers", self.share_of(objective)
        words = f"{self.step} {way} the objective by about {number(abs(self.change), 3)}"
        return words + f" ({share})" * bool(share)


def price(constraint: ConstraintResult) -> Price | None:
    """None for a constraint that costs nothing, or whose cost is not known."""
    rate, limit = constraint.multiplier, constraint.limit
    if not rate or not math.isfinite(rate):
        return None
    way, verb = (-1, "lowering") if constraint.sense == "<=" else (1, "raising")
    risk = limit if way < 0 else 1 - limit
    if constraint.is_probability and constraint.sense != "==" and 0 < risk < 1:
        # An objective is much more nearly linear in the reliability index than in the risk.
        normal = NormalDist()
        rise = normal.inv_cdf(risk) - normal.inv_cdf(risk / 2)
        return Price("halving the risk", way * rate * normal.pdf(normal.inv_cdf(risk)) * rise)
    if limit:
        return Price(f"{verb} the limit by 1 %", way * rate * abs(limit) / 100)
    return Price(f"{verb} the limit by 1", way * rate)
