"""Design problems that the reliability literature uses as benchmarks."""

from typing import Any

import numpy as np
from scipy.special import ndtr

import rbdo
from rbdo.problems.structures.truss import Array

Outputs = dict[str, Array]


def youn_choi_margins(x: Array) -> Outputs:
    a, b = x.T
    curved = (a + b - 5) ** 2 / 30 + (a - b - 12) ** 2 / 120
    return {"g": np.column_stack([a**2 * b / 20, curved, 80 / (a**2 + 8 * b + 5)]) - 1}


def youn_choi() -> rbdo.Problem:
    """Two means and three curved limits, after Youn and Choi."""
    return rbdo.Problem(
        youn_choi_margins,
        title="Youn-Choi problem",
        design={"d": rbdo.Design([5, 5], lower=0, upper=10)},
        inputs={"x": rbdo.Normal(mean="d", std=0.3)},
        parameters={"allowed": float(ndtr(-3))},
        minimize="sum(d)",
        subject_to=["probability(g < 0) <= allowed"],
        vectorized=True,
    )


def column_usage(p: Any, m: Any, y: Any, width: Any, depth: Any) -> Outputs:
    squash_load = width * depth * y
    return {"usage": 4 * m / (squash_load * depth) + (p / squash_load) ** 2}


def short_column() -> rbdo.Problem:
    """A rectangular section under a correlated axial load and moment."""
    return rbdo.Problem(
        column_usage,
        title="Short column",
        design={
            "width": rbdo.Design(10, lower=5, upper=15),
            "depth": rbdo.Design(15, lower=15, upper=25),
        },
        inputs={
            "p": rbdo.Normal(mean=500, std=100),
            "m": rbdo.Normal(mean=2000, std=400),
            "y": rbdo.LogNormal(mean=5, cov=0.1),
        },
        correlation={("p", "m"): 0.5},
        parameters={"allowed": 0.00621},
        minimize="width * depth",
        subject_to=["probability(usage > 1) <= allowed"],
        vectorized=True,
    )


def bending(modulus: Any, sideways: Any, downward: Any, width: Any, depth: Any) -> Outputs:
    length = 100.0
    strong, weak = width * depth**3 / 12, depth * width**3 / 12
    return {
        "stress": length * (downward * depth / strong + sideways * width / weak) / 2,
        "tip": length**3 / (3 * modulus) * np.hypot(downward / strong, sideways / weak),
    }


def cantilever() -> rbdo.Problem:
    """A beam of 100 in with two end loads, limited in stress and in deflection."""
    return rbdo.Problem(
        bending,
        title="Cantilever beam",
        design=dict.fromkeys(("width", "depth"), rbdo.Design(2.5, lower=1, upper=10)),
        inputs={
            "strength": rbdo.Normal(mean=40_000, cov=0.05),
            "modulus": rbdo.Normal(mean=29e6, cov=0.05),
            "sideways": rbdo.Normal(mean=500, std=100),
            "downward": rbdo.Normal(mean=1000, std=100),
        },
        parameters={"allowed": float(ndtr(-3))},
        minimize="width * depth",
        subject_to=[
            "probability(stress > strength) <= allowed",
            "probability(tip > 2.2535) <= allowed",
        ],
        vectorized=True,
    )


def euler_load(factor: Any, modulus: Any, length: Any, width: Any, depth: Any) -> Outputs:
    return {"critical": factor * modulus * width * depth**3 / 12 * (np.pi / length) ** 2}


def column_buckling() -> rbdo.Problem:
    """Lognormal inputs in Euler's formula, so the optimum has a closed form: 238.45 mm square."""
    return rbdo.Problem(
        euler_load,
        title="Column buckling",
        design={
            "width": rbdo.Design(350, lower=150, upper=350),
            "depth": rbdo.Design(300, lower=150, upper=350),
        },
        inputs={
            "factor": rbdo.LogNormal(mean=0.6, cov=0.1),
            "modulus": rbdo.LogNormal(mean=10_000, cov=0.05),
            "length": rbdo.LogNormal(mean=3000, cov=0.01),
        },
        parameters={"allowed": 0.05},
        minimize="width * depth",
        subject_to=["probability(critical < 1.4622e6) <= allowed", "depth <= width"],
        vectorized=True,
    )


def gearbox_usages(x: Array) -> Outputs:
    face, module, teeth = x.T[:3]
    spans, shafts, pitch = x.T[3:5], x.T[5:7], module * teeth
    torques, allowed, rates = np.array([[16.9e6, 157.5e6], [1100, 850], [1.5, 1.1]])[..., None]
    usages = [
        27 / (face * module * pitch),
        397.5 / (face * pitch**2),
        *(1.93 * spans**3 / (pitch * shafts**4)),
        *(np.sqrt((745 * spans / pitch) ** 2 + torques) / (0.1 * shafts**3 * allowed)),
        pitch / 40,
        5 * module / face,
        face / (12 * module),
        *((rates * shafts + 1.9) / spans),
    ]
    return {"usage": np.column_stack(usages)}


def speed_reducer() -> rbdo.Problem:
    """Golinski's gearbox: face width, module, teeth, two spans and two shaft diameters."""
    return rbdo.Problem(
        gearbox_usages,
        title="Speed reducer",
        design={
            "d": rbdo.Design(
                [3.5, 0.7, 17, 7.3, 7.72, 3.35, 5.29],
                lower=[2.6, 0.7, 17, 7.3, 7.3, 2.9, 5.0],
                upper=[3.6, 0.8, 28, 8.3, 8.3, 3.9, 5.5],
            )
        },
        inputs={"x": rbdo.Normal(mean="d", std=0.005)},
        parameters={"allowed": float(ndtr(-3))},
        minimize="0.7854 * d[0] * d[1]**2 * (3.3333 * d[2]**2 + 14.9334 * d[2] - 43.0934)"
        " + sum(d[5:]**2 * (7.477 * d[5:] + 0.7854 * d[3:5] - 1.508 * d[0]))",
        subject_to=["probability(usage > 1) <= allowed"],
        vectorized=True,
    )
