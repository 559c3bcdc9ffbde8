"""A base-isolated building under one sine pulse (Gavin and Yau, 2008), in SI units.

Four floors stand on a hysteretic isolator, and isolated equipment hangs on the second. The
isolator's Bouc-Wen constants were not published, so this is a reconstruction.
"""

import numpy as np

import rbdo
from rbdo.problems.structures.truss import Array

INPUTS = {
    "mass": (6000, 0.1),
    "stiffness": (3e7, 0.1),
    "damping": (6e4, 0.2),
    "yield_force": (2e4, 0.2),
    "yield_displacement": (0.05, 0.2),
    "contact": (3e7, 0.3),
    "period": (1.0, 0.2),
    "amplitude": (1.0, 0.5),
}
"""The mean and the coefficient of variation of each lognormal input."""
_LINKS = np.array([(0, 1), (1, 2), (2, 3), (1, 4), (4, 5)])
_STRETCH = np.eye(6)[_LINKS[:, 1]] - np.eye(6)[_LINKS[:, 0]]
DURATION = 5.0


def peak_response(step: float = 0.004, **inputs: Array) -> dict[str, Array]:
    """Classical Runge-Kutta for all points at once, relative to the ground."""
    mass, stiffness, damping, force, reach, contact, period, amplitude = (inputs[n] for n in INPUTS)
    one = np.ones_like(mass)
    masses = np.array([*[mass] * 4, 500 * one, 100 * one])
    springs = np.array([*[stiffness] * 3, 2500 * one, 1e5 * one])
    dampers = np.array([*[damping] * 3, 350 * one, 200 * one])

    def rates(time: float, state: Array) -> tuple[Array, Array]:
        x, v, z = state[:6], state[6:12], state[12]
        forces = -_STRETCH.T @ (springs * (_STRETCH @ x) + dampers * (_STRETCH @ v))
        forces[0] -= force * z + contact * (x[0] - np.clip(x[0], -0.5, 0.5))
        absolute = forces / masses
        ground = amplitude * np.sin(2 * np.pi * np.minimum(time / period, 1))
        yielding = (1 - z**2 * (z * v[0] > 0)) * v[0] / reach
        return np.vstack([v, absolute - ground, yielding]), absolute[5]

    state, peaks = np.zeros((13, len(mass))), np.zeros((6, len(mass)))
    for time in np.arange(0, DURATION, step).tolist():
        first, shaking = rates(time, state)
        peaks = np.maximum(peaks, np.abs(np.vstack([_STRETCH @ state[:6], shaking])))
        second = rates(time + step / 2, state + step / 2 * first)[0]
        third = rates(time + step / 2, state + step / 2 * second)[0]
        state += (
            step / 6 * (first + 2 * (second + third) + rates(time + step, state + step * third)[0])
        )
    drift, travel, shaking = peaks[:3].max(axis=0), peaks[3], peaks[5]
    return {"g": 12.5 * (0.04 - drift) + (0.5 - shaking) + 2 * (0.25 - travel)}


def isolated_building() -> rbdo.Problem:
    """The enhanced HDMR paper, Example 2."""
    return rbdo.Problem(
        peak_response,
        title="Base-isolated building",
        inputs={name: rbdo.LogNormal(mean=mean, cov=cov) for name, (mean, cov) in INPUTS.items()},
        statistics=["probability(g < 0)", "mean(g)"],
        vectorized=True,
    )
