"""Rows that sum up measurements are known by their values."""

import statistics

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rbdo.sheets import read_measurements

STATISTICS = {
    "Moyenne": statistics.fmean,
    "Σ": sum,
    "Odchylenie": statistics.stdev,
    "Varianz": statistics.pvariance,
    "最小": min,
    "Suurin": max,
    "Mediana": statistics.median,
    "Anzahl": len,
    "V [%]": lambda values: 100 * statistics.stdev(values) / statistics.fmean(values),
}
LOADS = np.random.default_rng(4).normal(1500, 350, 20).round().tolist()
ROWS = [f"{k},{load:g}" for k, load in enumerate(LOADS, 1)]


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("summaries") / "loads.csv"

    def save_and_read(*lines):
        path.write_text("\n".join(lines), encoding="utf-8")
        return read_measurements(path, "load")

    return save_and_read


@settings(max_examples=100, deadline=None, derandomize=True)
@given(
    seed=st.integers(0, 999),
    count=st.integers(5, 60),
    names=st.lists(st.sampled_from(list(STATISTICS)), min_size=1, unique=True),
    label=st.sampled_from(["{}", "S-{}"]),
    is_labelled=st.booleans(),
    mark=st.sampled_from(".,"),
)
def test_any_footer_is_passed_over(read, seed, count, names, label, is_labelled, mark):
    values = np.random.default_rng(seed).normal(300, 40, count).round(1).tolist()
    rows = [f"{label.format(k)};{value}" for k, value in enumerate(values)]
    rows += [f"{name * is_labelled};{STATISTICS[name](values):.2f}" for name in names]
    found = read("n;load", *(row.replace(".", mark) for row in rows))
    assert found.values.tolist() == values
    assert len(found.doubts) == 1 and "summary" in found.doubts[0]


MEAN, STD = statistics.fmean(LOADS), statistics.stdev(LOADS)


@pytest.mark.parametrize(
    "lines",
    [
        ["load", *map(str, LOADS), str(sum(LOADS))],
        ["load", *map(str, LOADS), f"{MEAN:.0f}", f"{STD:.0f}"],
        ["load", *map(str, LOADS), "", str(min(LOADS))],
        ["load", *map(str, LOADS), "Mittel", f"{MEAN:.1f}"],
        ["n,load", *ROWS, f"20,{sum(LOADS)}"],
        ["n,load", *ROWS, f"21,{sum(LOADS)}"],
        ["n,load", *ROWS, "Nominal,1400", f"Mean,{MEAN}", "5 % fractile,950", "CoV,23%"],
        ["load", *(f"{x:g}" for x in LOADS), f"{MEAN:.2f}"],
        ["n,load", *ROWS, f"Mean,{round(MEAN, -1):g}", f"SD,{round(STD, -1):g}"],
        ["lot,load", *(f"{'AB'[k > 9]},{x}" for k, x in enumerate(LOADS)), f"Mean,{MEAN:.0f}"],
        ["t,load", *(f"{k * k / 4},{x}" for k, x in enumerate(LOADS)), f"Mean,{MEAN:.0f}"],
        ["n,load", f"Mean,{MEAN}", f"SD,{STD}", *ROWS],
        [
            "n,load",
            *ROWS[:8],
            f"A,{sum(LOADS[:8])}",
            *ROWS[8:],
            f"B,{sum(LOADS[8:])}",
            f"All,{sum(LOADS)}",
        ],
    ],
)
def test_other_places_and_no_labels(read, lines):
    assert read(*lines).values.tolist() == LOADS


def test_a_numbered_measurement_may_equal_a_statistic(read):
    for value in (round(MEAN), max(LOADS)):
        found = read("n,load", *ROWS, f"21,{value:g}")
        assert (found.values.tolist(), found.doubts) == ([*LOADS, value], ())


@pytest.mark.parametrize("std", [1, 10, 300])
def test_plain_measurements_are_seldom_taken_for_a_summary(read, std):
    samples = np.random.default_rng(std).gumbel(5 * std, std, (200, 12)).round()
    assert sum(bool(read("load", *(f"{x:g}" for x in own)).doubts) for own in samples) <= 2
