"""Measurements beside their fit, by the share of the population that lies below each."""

from collections.abc import Iterator

import numpy as np
from scipy import special, stats

from rbdo.arrays import Array
from rbdo.inputs.fitted import Fitted

_MOST_DRAWN = 300  # measurements, in a figure
_POOR_FIT = 0.01  # a p-value of the Kolmogorov-Smirnov test


def _steps(fitted: Fitted) -> tuple[Array, Array]:
    """The exact values, and the middle of Kaplan and Meier's step at each.

    If none is censored, those are Hazen's plotting positions.
    """
    at_risk = np.arange(len(fitted.values), 0, -1)[~fitted.censored]
    above = np.append(1, np.cumprod(1 - 1 / at_risk))
    return fitted.values[~fitted.censored], 1 - (above[1:] + above[:-1]) / 2


def paper_points(fitted: Fitted) -> tuple[Array, Array]:
    """Values to draw, and their ranks as standard normal values."""
    values, shares = _steps(fitted)
    ranks, drawn = special.ndtri(shares), np.arange(len(values))
    if len(values) > _MOST_DRAWN:  # evenly along the paper, which keeps the tails whole
        drawn = np.unique(np.searchsorted(ranks, np.linspace(ranks[0], ranks[-1], _MOST_DRAWN)))
    return values[drawn], ranks[drawn]


def poor_fit(name: str, fitted: Fitted) -> Iterator[str]:
    """Rounded readings form steps, so the fit need only come near each step's middle."""
    values, shares = _steps(fitted)
    distinct, which, counts = np.unique(values, return_inverse=True, return_counts=True)
    gap = np.abs(fitted.fit.law.cdf(distinct) - np.bincount(which, shares) / counts).max()
    if stats.kstwo.sf(gap, len(values)) < _POOR_FIT:
        yield (
            f"{fitted.fit.name} fits the values of {name} poorly: it misses their cumulative share "
            f"by up to {gap:.0%}. Look at the report's probability paper for outliers or two groups."
        )
