"""Draw the two sketches of how-it-works.md: python docs/images/draw.py"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

plt.switch_backend("agg")
plt.rcParams.update({"font.size": 10, "svg.fonttype": "none", "svg.hashsalt": "rbdo"})
MODEL, FREE, GREY = "#c8501e", "#1f5fa8", "#555555"


def loop():
    figure, axes = plt.subplots(figsize=(11.5, 2.6))
    boxes = [
        (0, 1, "Run the model\nat the first points", MODEL),
        (1, 1, "Fit a surrogate\nto all runs", FREE),
        (2, 1, "Move the design\non the surrogate", FREE),
        (3, 1, "Estimate each risk,\nwith its interval", FREE),
        (3, 0, "Design settled, and\nintervals narrow?", FREE),
        (2, 0, "Choose the runs that\nnarrow them most", FREE),
        (1, 0, "Run the model there,\nand compare", MODEL),
        (3.85, 0, "Result", GREY),
    ]
    drawn = [
        axes.text(
            x,
            y,
            text,
            ha="center",
            va="center",
            color=colour,
            bbox={"boxstyle": "round,pad=0.5", "fc": "white", "ec": colour},
        )
        for x, y, text, colour in boxes
    ]
    for start, end in [(0, 1), (1, 2), (2, 3), (3, 4), (4, 5), (5, 6), (6, 1), (4, 7)]:
        ends = {"patchA": drawn[start].get_bbox_patch(), "patchB": drawn[end].get_bbox_patch()}
        arrow = {"arrowstyle": "-|>", "color": GREY, **ends}
        axes.annotate("", boxes[end][:2], boxes[start][:2], arrowprops=arrow, zorder=4)
    axes.text(2.51, 0.1, "no", ha="center", color=GREY)
    axes.text(3.53, 0.1, "yes", ha="center", color=GREY)
    axes.text(0, 0.1, "costs runs", ha="center", color=MODEL)
    axes.text(0, -0.1, "costs none", ha="center", color=FREE)
    axes.set(xlim=(-0.45, 4.1), ylim=(-0.35, 1.35))
    axes.axis("off")
    return figure


def check():
    figure, axes = plt.subplots(figsize=(6.4, 4.2))
    across, sites = np.linspace(-3, 3, 200), np.array([-1.9, -1.0, -0.35, 0.3, 0.9, 1.7])

    def guessed(at):
        return 2.7 + 0.05 * at**2

    def true(at):
        return guessed(at) - 0.12 - 0.3 * np.sin(1.3 * at)

    axes.plot(*np.random.default_rng(1).normal(size=(2, 700)), ".", ms=2, color="#b0b0b0")
    axes.fill_between(across, true(across), 4.6, color=MODEL, alpha=0.08)
    axes.plot(across, true(across), color=MODEL, label="the model's limit state, unknown")
    axes.plot(across, guessed(across), "--", color=FREE, label="the surrogate's limit state")
    axes.plot(sites, guessed(sites), "o", color="black", label="fresh runs")
    axes.vlines(sites, guessed(sites), true(sites), color="black", label="the gap that each shows")
    axes.text(0, 4.0, "fails", ha="center", color=MODEL)
    axes.text(0, 0, "usual inputs", ha="center", color=GREY, backgroundcolor="white")
    axes.plot([-3.4, 3.4, 0], [0, 0, -3.4], "x", ms=8, mew=2, color=GREY, label="probes")
    axes.set(xlim=(-3.8, 3.8), ylim=(-3.8, 4.6), xticks=[], yticks=[])
    axes.set(xlabel="one input", ylabel="another input")
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.07), ncols=2, frameon=False)
    return figure


if __name__ == "__main__":
    for draw in (loop, check):
        path = Path(__file__).with_name(f"{draw.__name__}.svg")
        draw().savefig(path, bbox_inches="tight", metadata={"Date": None})
