"""A through-wall-cracked cylinder in four-point bending: Rahman (2009), Example 3.

Units are N, mm and MPa, so J is in N/mm, which is kJ/m².
"""

from collections.abc import Callable
from typing import Any

import numpy as np

import rbdo

RADIUS, WALL, HALF_ANGLE = 50.8, 5.08, np.pi / 8
OUTER_SPAN, INNER_SPAN = 1500.0, 600.0
REFERENCE_STRESS = 154.78


def handbook_j(modulus: Any, alpha: Any, exponent: Any, load: Any) -> dict[str, Any]:
    """Zahoor's estimate (EPRI NP-6301-D), with no plastic-zone correction."""
    moment, share = load * (OUTER_SPAN - INNER_SPAN) / 4, HALF_ANGLE / np.pi
    limit = (
        4 * REFERENCE_STRESS * RADIUS**2 * WALL * (np.cos(HALF_ANGLE / 2) - np.sin(HALF_ANGLE) / 2)
    )
    influence = np.interp(exponent, [1, 2, 3, 5, 7, 10], [0.766, 0.855, 0.897, 0.902, 0.857, 0.816])
    elastic = share * 1.2035**2 * moment**2 / (RADIUS**3 * WALL**2 * modulus)
    plastic = alpha * REFERENCE_STRESS**2 / modulus * np.pi * RADIUS * (1 - share) ** 2 * influence
    return {"J": elastic + plastic * np.abs(moment / limit) ** (exponent + 1)}


def cracked_cylinder(model: Callable[..., Any] = handbook_j) -> rbdo.Problem:
    """The chance that the crack starts to grow. Only the formula reads the toughness."""
    return rbdo.Problem(
        model,
        title="Cracked cylinder",
        inputs={
            "modulus": rbdo.Normal(mean=182_700, std=18_270),
            "alpha": rbdo.LogNormal(mean=8.073, std=3.544),
            "exponent": rbdo.LogNormal(mean=3.8, std=0.5548),
            "load": rbdo.Normal(mean=28_000, std=2_800),
            "toughness": rbdo.LogNormal(mean=1242.6, std=584.02),
        },
        statistics=["probability(J > toughness)"],
        settings={"rdd": {"spacing": "even"}},
        vectorized=True,
    )
