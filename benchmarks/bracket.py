"""The bracket beside the paper's Table VII, checked by direct sampling and by finer meshes.

It also redraws docs/images/bracket.svg.
"""

from pathlib import Path

import matplotlib as mpl
import numpy as np
from matplotlib.figure import Figure
from scipy import stats

import rbdo
from rbdo.problems.bracket import START, STEEL, Bracket
from rbdo.problems.structures import bracket_shape as shape

PRINTED = [13.4031, 17.0003, 27.1802, 30.0056, 12.0004, 12.0, 118.035, -13.8359, 14.9785]
STATISTICS = ["mean(mass)", "std(mass)", "mean(stress)", "std(stress)"]


def draw(path: Path) -> None:
    figure = Figure(figsize=(10, 5.6), layout="constrained")
    s = np.linspace(0, 1, 60)
    panels = figure.subplots(1, 2, sharey=True)
    for axes, design, title in zip(
        panels, (START, PRINTED), ("Start", "Printed optimum"), strict=True
    ):
        o = shape.Outline(design)
        edges = (o.bottom, o.lower_arc, o.outer, o.top_arc, o.floor, o.corner, o.side)
        holes = [
            c + shape.HOLE_RADIUS * np.exp(2j * np.pi * s)
            for c in (shape.LOWER_HOLE, shape.TOP_HOLE)
        ]
        for curve in [edge(s) for edge in edges] + holes:
            axes.plot(curve.real, curve.imag, "k", -curve.real, curve.imag, "k", lw=1)
        axes.set(aspect="equal", title=title, xlabel="x (mm)", xlim=(-100, 125), ylim=(-45, 145))
    o, axes, middle = shape.Outline(START), panels[0], np.array(0.5)
    notes = [
        (1j * o.lift, (8, -30), "y = d1 − 20"),
        (1j * o.floor_level, (8, -8), "y = d2 − 17"),
        (o.widest, (70, 40), "x = 1.2 d3,\n(d4 − 20) / 2 up"),
        (o.lower_arc(middle), (85, -22), "radius d5"),
        (o.top_arc(middle), (30, 134), "radius d6"),
        (o.apex, (38, 105), "y = 99 − 59 ((142 − d7) / 94)²"),
        (o.outer(middle), (66, 82), "bows out 0.57 d8"),
        (o.side(middle), (62, 64), "bows with d9"),
    ]
    for point, place, text in notes:
        axes.annotate(
            text, (point.real, point.imag), place, arrowprops={"arrowstyle": "->"}, size=8
        )
    a, h = shape.HALF_SPAN, shape.HEIGHT
    for start, end, place, text in (
        ((-a, -36), (a, -36), (-30, -34), 2 * a),
        ((-88, 0), (-88, h), (-86, 60), h),
    ):
        axes.annotate("", start, end, arrowprops={"arrowstyle": "<->", "color": "C0"})
        axes.text(*place, f"{text:g}", color="C0")
    axes.set_ylabel("y (mm)")
    panels[1].annotate("15 kN", (0, h), (-55, h), va="center", arrowprops={"arrowstyle": "->"})
    panels[1].text(
        25,
        128,
        f"holes ⌀{2 * shape.HOLE_RADIUS:g}, plate {STEEL.thickness} thick\nlower pins fixed",
        size=8,
    )
    with mpl.rc_context({"svg.hashsalt": "rbdo", "svg.fonttype": "none"}):
        figure.savefig(path, metadata={"Date": None})


def main() -> None:
    draw(Path(__file__).parents[1] / "docs/images/bracket.svg")
    problem, meshes = rbdo.load("three-hole-bracket"), [Bracket(k) for k in (1, 2, 4)]
    designs = {"start": START, "printed optimum": PRINTED}
    for driver in ("slsqp", "feasible-directions"):
        result = rbdo.solve(problem, "pdd", driver)
        designs["optimum"] = result.design["d"]
        print(f"{driver}, {result.runs - result.check_runs} runs before the check\n{result}\n")
    scatter = stats.truncnorm(-10, 10, scale=0.2).ppf(stats.qmc.Sobol(9, seed=0).random(512))
    for name, design in designs.items():
        found = rbdo.analyze(problem, STATISTICS, design={"d": design}, method="pdd")
        runs = np.array([list(meshes[0](x).values()) for x in design + scatter])
        sampled = np.array([runs.mean(axis=0), runs.std(axis=0, ddof=1)]).T.ravel()
        print(name)
        for formula, direct in zip(STATISTICS, sampled, strict=True):
            print(f"  {formula:13} PDD {found[formula].value:<10.5g} 512 runs {direct:.5g}")
        peaks = ", ".join(f"{mesh(np.array(design))['stress']:.1f}" for mesh in meshes)
        print(f"  peak stress on meshes 1, 2 and 4 times as fine: {peaks}")


if __name__ == "__main__":
    main()
