"""Which design is worth runs: the one rule of the global search and of the catalogue search.

A *contender* is an option whose lower confidence bound beats a target. Ranking by how many errors
an option lacks is ranking by its probability of improvement (Jones, 2001).
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from rbdo.arrays import Array
from rbdo.optimization.local_model import LocalModel
from rbdo.optimization.merit import Merit

TIE = 1e-9
"""Of a formula's scale: a smaller difference is rounding."""


@dataclass(frozen=True, eq=False)
class Option:
    """A design on the allowed values.

    `values` are its objective, then each constraint's excess, which is at most 0 where it holds.
    Each may truly be lower by its `errors`.
    """

    design: Array
    values: Array
    errors: Array | float = 0.0

    @classmethod
    def of(cls, local: LocalModel, design: Array, driven: Array, feasible: bool) -> "Option":
        """From what a driver sees. One that it found `feasible` may be off only by noise."""
        excess = np.where(local.goal.equalities, np.abs(driven[1:]), driven[1:]) - local.slacks
        values = np.append(driven[0], np.minimum(excess, 0) if feasible else excess)
        return cls(design, np.nan_to_num(values, nan=np.inf, posinf=np.inf))

    def merit(self, scales: Array) -> Merit:
        return Merit.of(self.values[0], self.values[1:], scales[1:])

    def favoured(self, gain: float) -> "Option":
        """The option as a target, which others must beat by a gain."""
        return replace(self, values=np.append(self.values[0] - gain, self.values[1:]))

    def shortfall(self, target: "Option", scales: Array) -> float:
        """How many times its errors it is from being feasible, and from beating a feasible target."""
        gap = 0.0 if target.merit(scales).violation else self.values[0] - target.values[0]
        gaps = np.append(gap, self.values[1:])
        return float((gaps / (np.minimum(self.errors, scales) + TIE * scales)).max())


def ranked(options: Iterable[Option], target: Option, scales: Array) -> list[Option]:
    """The best first: those that are predicted to beat the target, and then the likeliest to."""
    to_beat = target.merit(scales)
    return sorted(
        options, key=lambda o: (min(o.merit(scales), to_beat), o.shortfall(target, scales))
    )


def contenders(options: Iterable[Option], target: Option, scales: Array) -> list[Option]:
    """Those that may beat the target, ranked."""
    return [
        option
        for option in ranked(options, target, scales)
        if option.merit(scales) < target.merit(scales) or option.shortfall(target, scales) < 1
    ]


def priced(errors: Array, multipliers: Array) -> Array:
    """Where continuous variables follow a limit, its error is one of the objective too."""
    binds = multipliers != 0
    return np.append(errors[0] + np.abs(multipliers[binds]) @ errors[1:][binds], errors[1:])
