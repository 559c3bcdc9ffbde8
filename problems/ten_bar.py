"""The ten-bar truss of Rahman (2009, Example 4) and of Wei and Rahman. Inches and pounds."""

import rbdo
from rbdo.problems.structures.truss import Array, Truss

TRUSS = Truss(
    nodes=[(0, 0), (360, 0), (720, 0), (0, 360), (360, 360), (720, 360)],
    members=[(1, 2), (2, 3), (3, 6), (5, 6), (4, 5), (1, 5), (2, 4), (2, 5), (2, 6), (3, 5)],
    supports={1: "xy", 4: "xy"},
    loads={2: (0, -1e5), 3: (0, -1e5)},
    modulus=1e7,
)


def tip_deflection(section: Array) -> dict[str, Array]:
    return {"tip": -TRUSS.solve(section)[0][..., 2, 1]}


def ten_bar_truss() -> rbdo.Problem:
    """The lightest truss whose tip passes 14 in with probability 0.00621 at most."""
    return rbdo.Problem(
        tip_deflection,
        title="Ten-bar truss",
        design={"area": rbdo.Design([3] * 10, lower=1, upper=10)},
        inputs={"section": rbdo.LogNormal(mean="area", cov=0.1)},
        parameters={"length": TRUSS.lengths, "allowed": 0.00621},
        minimize="sum(length * area)",
        subject_to=["probability(tip > 14) <= allowed"],
        statistics=["mean(tip)", "std(tip)", "probability(tip > 14)"],
        vectorized=True,
        picture=lambda design: TRUSS.picture(design["area"]),
    )
