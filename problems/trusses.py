"""The papers' trusses, in inches and pounds."""

from itertools import pairwise

import numpy as np

import rbdo
from rbdo.problems.structures.truss import Array, Truss

TEN_BARS = Truss(
    nodes=[(0, 0), (360, 0), (720, 0), (0, 360), (360, 360), (720, 360)],
    members=[(1, 2), (2, 3), (3, 6), (5, 6), (4, 5), (1, 5), (2, 4), (2, 5), (2, 6), (3, 5)],
    supports={1: "xy", 4: "xy"},
    loads={2: (0, -1e5), 3: (0, -1e5)},
    modulus=1e7,
)
# A reconstruction: the chords, the posts, then the diagonals, each from left to right.
TWENTY_ONE_BARS = Truss(
    nodes=list(
        zip(
            [0, 10, 10, 20, 20, 30, 30, 40, 40, 50, 50, 60],
            [0, 5, 0, 8, 0, 9, 0, 8, 0, 5, 0, 0],
            strict=True,
        )
    ),
    members=[
        *pairwise([1, 3, 5, 7, 9, 11, 12]),
        *pairwise([1, 2, 4, 6, 8, 10, 12]),
        *[(2, 3), (4, 5), (6, 7), (8, 9), (10, 11)],
        *[(2, 5), (4, 7), (7, 8), (9, 10)],
    ],
    supports={1: "xy", 12: "y"},
    loads={**dict.fromkeys((3, 5, 9, 11), (0, -1e4)), 7: (0, -1.6e4)},
    modulus=1e7,
)
TWENTY_ONE_AREAS = np.repeat([2.0, 10.0, 3.0, 1.0], [6, 6, 5, 4])
STOCK = [1, 1.4, 2, 2.7, 3.5, 4.4, 5.4, 6.5, 8, 10]


def tip_deflection(section: Array) -> dict[str, Array]:
    return {"tip": -TEN_BARS.solve(section)[0][..., 2, 1]}


def ten_bar_truss() -> rbdo.Problem:
    """The lightest truss whose tip passes 14 in with probability 0.00621 at most (Rahman 2009)."""
    return rbdo.Problem(
        tip_deflection,
        title="Ten-bar truss",
        design={"area": rbdo.Design([3] * 10, lower=1, upper=10)},
        inputs={"section": rbdo.LogNormal(mean="area", cov=0.1)},
        parameters={"length": TEN_BARS.lengths, "allowed": 0.00621},
        minimize="sum(length * area)",
        subject_to=["probability(tip > 14) <= allowed"],
        statistics=["mean(tip)", "std(tip)", "probability(tip > 14)"],
        vectorized=True,
        picture=lambda design: TEN_BARS.picture(design["area"]),
    )


def loaded_tip(section: Array, load: Array) -> dict[str, Array]:
    """`load` is a multiple of the paper's."""
    return {"tip": load * tip_deflection(section)["tip"]}


def ten_bar_from_stock() -> rbdo.Problem:
    """The lightest truss from ten stock sizes, under a load that is heavier one time in twenty."""
    return rbdo.Problem(
        loaded_tip,
        title="Ten-bar truss from stock, under an occasional load",
        design={"area": rbdo.Design([4.4] * 10, choices=STOCK)},
        inputs={
            "section": rbdo.LogNormal(mean="area", cov=0.1),
            "present": rbdo.Discrete(values=[0, 1], probabilities=[0.95, 0.05]),
            "extra": rbdo.LogNormal(mean=0.25, cov=0.3),
            "load": "1 + present * extra",
        },
        parameters={"length": TEN_BARS.lengths, "allowed": 0.00621},
        minimize="sum(length * area)",
        subject_to=["probability(tip > 14) <= allowed"],
        statistics=["mean(tip)", "std(tip)", "probability(tip > 14)"],
        vectorized=True,
        picture=lambda design: TEN_BARS.picture(design["area"]),
    )


def wei_ten_bar() -> rbdo.Problem:
    """Wei and Rahman, Example 2."""
    return rbdo.Problem(
        tip_deflection,
        title="Ten-bar truss with normal areas",
        inputs={"section": rbdo.Normal(mean=2.5, std=0.5, size=10)},
        statistics=["probability(tip > 18)"],
        vectorized=True,
    )


def sag_and_stresses(section: Array) -> dict[str, Array]:
    displacements, stresses = TWENTY_ONE_BARS.solve(section)
    return {"sag": -displacements[..., 6, 1], "stress": np.abs(stresses)}


def twenty_one_bar_truss() -> rbdo.Problem:
    """Rahman and Ren (2014), Example 5. The paper's figures count the third member's stress alone."""
    return rbdo.Problem(
        sag_and_stresses,
        title="Twenty-one-bar truss",
        design={"area": rbdo.Design(TWENTY_ONE_AREAS, lower=0.5, upper=20)},
        inputs={"section": rbdo.LogNormal(mean="area", cov=0.1)},
        statistics=[
            "probability(sag > 0.266 or stress[2] > 37680)",
            "probability(sag > 0.266 or any(stress > 37680))",
        ],
        vectorized=True,
        picture=lambda design: TWENTY_ONE_BARS.picture(design["area"]),
    )
