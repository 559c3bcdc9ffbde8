"""A strip footing on clay whose strength varies along the ground and with depth."""

import numpy as np
from scipy.interpolate import interpn

import rbdo

_ACROSS, _DEPTHS = np.linspace(-9, 9, 37), np.linspace(0, 5, 11)  # m, from the footing's middle
_CHORDS = 24
_HALF_ANGLES = np.radians([55.0, 67.0, 80.0])  # of the arcs; 67° is Fellenius's in uniform clay


def bearing(strength: np.ndarray, width: float, load: float) -> dict[str, float]:
    """The factor of safety against the weakest circular slip, turning about a point above an edge."""
    grid, factors = strength.reshape(len(_ACROSS), len(_DEPTHS)), []
    for side in (-1, 1):
        for half in _HALF_ANGLES:
            radius, angles = width / np.sin(half), half * np.linspace(-1, 1, 2 * _CHORDS + 1)[1::2]
            x = side * (width / 2 + radius * np.sin(angles))
            depth = radius * (np.cos(angles) - np.cos(half))
            resisting = 2 * half * radius**2 * _between(grid, x, depth).mean()
            factors.append(resisting / (load * width / 2))
    return {"safety": min(factors)}


def _between(grid: np.ndarray, x: np.ndarray, depth: np.ndarray) -> np.ndarray:
    return interpn((_ACROSS, _DEPTHS), grid, np.column_stack([x, depth]))


def footing() -> rbdo.Problem:
    """The narrowest footing that slips once in a thousand, in kN, kPa and metres."""
    points = np.stack(np.meshgrid(_ACROSS, _DEPTHS, indexing="ij"), axis=-1).reshape(-1, 2)
    clay = rbdo.Field(rbdo.LogNormal(mean=60, cov=0.25), points=points, length=[15, 4])
    return rbdo.Problem(
        bearing,
        title="Strip footing on a random field",
        design={"width": rbdo.Design(4, lower=1, upper=5.5)},
        inputs={"strength": clay, "load": rbdo.Gumbel(mean=400, cov=0.15)},
        minimize="width",
        subject_to=["probability(safety < 1) <= 0.001"],
    )
