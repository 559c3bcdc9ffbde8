"""Warnings about measured inputs: doubts from their sheets, and correlations that are not stated."""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from scipy import special, stats

from rbdo.arrays import Array
from rbdo.errors import ProblemError
from rbdo.inputs.families import Distribution
from rbdo.inputs.fit_values import MIN_VALUES
from rbdo.inputs.fitted import Fitted
from rbdo.problem.problem import Problem
from rbdo.sheets.sheet import Measurements

_WEAKEST = 0.1  # a correlation below this changes little
_BY_CHANCE = 0.01  # the share of problems with independent columns that are warned
_STRONG, _STRONG_BY_CHANCE = 0.8, 0.05  # few rows cannot prove even a strong correlation
_MOST_INPUTS = 100


@dataclass(frozen=True)
class _Pair:
    names: tuple[str, str]
    values: Array  # two rows

    def correlation(self, section: str) -> float:
        values = self.values if section == "correlation" else stats.rankdata(self.values, axis=1)
        found = float(np.clip(np.corrcoef(values)[0, 1], -0.999, 0.999))
        return round(found, 2 if abs(found) < 0.95 else 3)

    def goes_together(self, pairs: int) -> bool:
        """Judged by normal scores, which one outlier cannot sway, as one of so many `pairs`."""
        ranks = stats.rankdata(self.values, axis=1) / (self.values.shape[1] + 1)
        size, chance = stats.pearsonr(*special.ndtri(ranks))
        allowed = _STRONG_BY_CHANCE if abs(size) >= _STRONG else _BY_CHANCE
        return bool(abs(size) >= _WEAKEST and chance * pairs < allowed)


def measurement_warnings(problem: Problem) -> Iterator[str]:
    for name, given in problem.inputs.items():
        if isinstance(given, Distribution):
            yield from (f"inputs.{name}: {doubt}" for doubt in given.doubts)
    pairs = list(_unstated_pairs(problem))
    groups: list[set[str]] = []
    for pair in (pair for pair in pairs if pair.goes_together(len(pairs))):
        joined = set(pair.names).union(*(g for g in groups if not g.isdisjoint(pair.names)))
        groups = [*(group for group in groups if group.isdisjoint(joined)), joined]
    for group in groups:
        # All of a group's pairs are given, since some alone may make no valid matrix.
        yield _warning(problem, [pair for pair in pairs if group.issuperset(pair.names)])


def _unstated_pairs(problem: Problem) -> Iterator[_Pair]:
    stated = set(map(frozenset, [*problem.correlation, *problem.rank_correlation]))
    fitted = [(n, one) for n, one in problem.inputs.items() if isinstance(one, Fitted)]
    for (name, one), (other_name, other) in combinations(fitted[:_MOST_INPUTS], 2):
        if frozenset((name, other_name)) not in stated and one.size == other.size:
            values = _side_by_side(one.measurements, other.measurements)
            if values is not None:
                yield _Pair((name, other_name), values)


def _side_by_side(one: Measurements, other: Measurements) -> Array | None:
    """The values that share a row, or None if they cannot be taken for pairs."""
    if (one.path and one.path.resolve()) != (other.path and other.path.resolve()):
        return None
    if one.rows == other.rows:
        values = np.array([one.values, other.values])
    elif isinstance(one.rows, range) or isinstance(other.rows, range):  # lists of two lengths
        return None
    else:
        by_row = dict(zip(other.rows, other.values, strict=True))
        own = zip(one.rows, one.values, strict=True)
        values = np.array([(value, by_row[row]) for row, value in own if row in by_row]).T
    if values.size < 2 * MIN_VALUES or not np.ptp(values, axis=1).all():
        return None
    steps = np.diff(values)
    are_sorted = ((steps >= 0).all(axis=1) | (steps <= 0).all(axis=1)).all()
    # The same values for two inputs are two draws of one population.
    return None if np.array_equal(*values) or (are_sorted and not one.path) else values


def _warning(problem: Problem, pairs: list[_Pair]) -> str:
    section = "correlation" if _is_attainable(problem, pairs) else "rank_correlation"
    found = {pair.names: pair.correlation(section) for pair in pairs}
    *first, last = dict.fromkeys(name for names in found for name in names)
    size = f"{'up to ' * (len(found) > 1)}{max(found.values(), key=abs)}"
    start = (
        f"{', '.join(first)} and {last} are taken as independent, so a risk may be far off: their "
        f"measurements correlate by {size}"
    )
    path, samples = problem.inputs[last].measurements.path, _as_samples(problem, [*first, last])
    if any(problem.inputs[name].shared for name in (*first, last)):
        return f"{start}. Uncertain arrays take no correlation, so remove uncertain to state one."
    if not path:
        return (
            f"{start}. If these were made in pairs, {samples}add to the problem: {section}={found}"
        )
    # TOML lets a table be opened only once.
    has_table = bool(getattr(problem, section))
    lines = [
        f"{section}." * (not has_table) + f"{_key(one)}.{_key(other)} = {value}"
        for (one, other), value in found.items()
    ]
    place = f"to the problem file's [{section}]" if has_table else "at the top of the problem file"
    add = f"{samples}add"
    start = f"{start} in {path}. {add[0].upper()}{add[1:]}"
    if len(lines) == 1:
        return f"{start} this line {place}: {lines[0]}"
    return f"{start} these lines {place}:\n" + "\n".join(lines)


def _as_samples(problem: Problem, names: list[str]) -> str:
    """The other cure, which would take a censored value for an exact one."""
    inputs = [problem.inputs[name] for name in names]
    if any(one.censored.any() for one in inputs):
        return ""
    stated = "rbdo.Samples(rows)"
    if inputs[0].sheet:
        sheet, columns = (
            json.dumps(part, ensure_ascii=False)
            for part in (inputs[0].sheet, [one.measurements.column for one in inputs])
        )
        stated = f"rbdo.Samples, pair = {{ samples = {sheet}, columns = {columns} }}"
    return f"take the rows as they are, as one input ({stated}), or "


def _is_attainable(problem: Problem, pairs: list[_Pair]) -> bool:
    """Two families may not reach a Pearson correlation. They reach any of ranks."""
    added = {pair.names: pair.correlation("correlation") for pair in pairs}
    try:
        replace(problem, correlation={**problem.correlation, **added})
    except ProblemError:
        return False
    return True


def _key(name: str) -> str:
    return name if re.fullmatch(r"\w+", name, re.ASCII) else json.dumps(name, ensure_ascii=False)
