"""Which of two designs is better."""

from typing import NamedTuple

import numpy as np

from rbdo.arrays import Array


class Merit(NamedTuple):
    """Less is better, field by field: the feasibility rule of Deb (2000)."""

    violation: float
    """The sum of the constraints' excesses, each over its scale."""
    is_rough: bool
    """Whether the objective is so roughly known that it may look best by luck."""
    objective: float

    @classmethod
    def of(
        cls,
        objective: float,
        excess: Array,
        scales: Array | float = 1.0,
        is_rough: bool = False,
        feasible_within: float = 0.0,
    ) -> "Merit":
        with np.errstate(all="ignore"):
            violation = float(np.maximum(excess / scales, 0).sum())
        violation = 0.0 if violation <= feasible_within else violation
        return cls(violation, is_rough, 0.0 if is_rough else float(objective))
